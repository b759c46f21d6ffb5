// A bundle is unpacked to a temporary directory, but symlinks, packages and receipts reference the unpacked files
// after the bundle exits. This module copies the files to a persistent directory and lists them in `COPY_RECORD_FILE`.
import fs from "node:fs";
import path from "node:path";
import { compareEntry, readEntry, type Entry, type RecordedEntry } from "../../../../core/storage/entries.ts";
import { pathExists } from "../../../../core/util/file-system.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { isObject } from "../../../../core/util/json-file.ts";
import { readRecord, type RecordType } from "../../../../core/storage/records.ts";
import { replaceFile } from "../../../../core/storage/replace-file.ts";
import type { Installation } from "../../../../sdk/contract/state.ts";
import { FORMAT_VERSION, COPY_RECORD_FILE } from "../layout.ts";
import { toPortableMode, collectEntries } from "../script/entries.ts";

/** The record of one path that a bundle copied. */
interface CopiedEntry {
  /** The type and the digest or symlink target of the entry, as returned by `serializeEntry`. */
  content: string;
  /**
   * The file size in bytes. `size` and `copiedAt` (a timestamp in milliseconds) are used to detect truncation.
   * Both fields are undefined in records that release 0.1.0 wrote.
   */
  size?: number;
  copiedAt?: number;
  /** The suffix of the backup file, such as `.orig`. Set only if a user's file at this path was renamed. */
  original?: string;
}

interface CopyRecord {
  format: typeof FORMAT_VERSION;
  /** The installation's id. */
  id: string;
  name: string;
  /** Whether the bundle created the destination directory. If `true`, `removeCopy` removes the emptied directory. */
  created: boolean;
  files: Record<string, CopiedEntry>;
}

const isContainedPath = (name: string) => !path.isAbsolute(name) && !name.split("/").includes("..");

function createRecordError(file: string, reason: string): FitoutError {
  return new FitoutError("EINVALID", `cannot read ${file}: ${reason}`, {
    hint: "Run the latest bundle, or remove this file; uninstall then keeps the files that it lists.",
  });
}

const recordType: RecordType<CopyRecord> = {
  parse(stored) {
    const isValid =
      isObject(stored.files) &&
      Object.entries(stored.files).every(
        ([name, copied]) => isContainedPath(name) && isObject(copied) && typeof copied.content === "string",
      );
    return isValid ? (stored as unknown as CopyRecord) : undefined;
  },
  onCorruptFile(file) {
    throw createRecordError(file, 'the record is corrupt: expected a JSON object with a valid "files" field');
  },
  createNewerFormatError: (file) =>
    createRecordError(
      file,
      `the record's "format" is newer than ${FORMAT_VERSION}, the format that this release of fitout supports`,
    ),
};

function readCopyRecord(directory: string): CopyRecord | undefined {
  const file = path.join(directory, COPY_RECORD_FILE);
  // `removeCopy` reads every ancestor directory. `existsSync` returns `false` if `directory` lacks search permission.
  return fs.existsSync(file) ? readRecord(file, recordType) : undefined;
}

function serializeEntry(entry: Entry): string {
  if (entry.type === "link") return `link ${entry.to}`;
  return entry.type === "file" ? `${entry.mode & 0o100 ? "program" : "file"} ${entry.sha256}` : entry.type;
}

function deserializeEntry({ content, size }: CopiedEntry): RecordedEntry {
  const [type] = content.split(" ", 1);
  const value = content.slice(content.indexOf(" ") + 1);
  if (type === "folder") return { type };
  if (type === "link") return { type, to: value };
  return { type: "file", sha256: value, size, mode: type === "program" ? 0o100 : 0 };
}

/** Compares `file` with the record `copied`, and returns the status. Ignores all mode bits except owner execute. */
const getCopiedFileStatus = (file: string, copied: CopiedEntry) =>
  compareEntry(file, deserializeEntry(copied), { thorough: true, recordedAt: copied.copiedAt, modeMask: 0o100 });

/** Returns whether `file` has no user edits: `file` either matches `copied` or was truncated by a power failure. */
function isFileUnmodifiedByUser(file: string, copied: CopiedEntry): boolean {
  const entry = readEntry(file);
  // An unreadable file has no digest, so its serialized entry never equals `copied.content`.
  if (entry && serializeEntry(entry) === copied.content) return true;
  return entry?.type === "file" && entry.size === 0 && getCopiedFileStatus(file, copied) === "truncated";
}

function removeEmptyDirectory(directory: string): void {
  if (fs.readdirSync(directory).length === 0) fs.rmdirSync(directory);
}

/** Removes the unmodified `files` from `directory`, children before parents, and restores their backups. */
function removeUnmodifiedFiles(directory: string, files: [name: string, copied: CopiedEntry][]): void {
  for (const [name, copied] of files.sort(([a], [b]) => (a < b ? 1 : -1))) {
    const file = path.join(directory, name);
    const { content, original } = copied;
    if (isFileUnmodifiedByUser(file, copied)) (content === "folder" ? removeEmptyDirectory : fs.unlinkSync)(file);
    if (original && !pathExists(file) && pathExists(file + original)) fs.renameSync(file + original, file);
  }
}

/** Renames `file` by appending the first unused suffix (`.orig`, `.orig2`, …), and returns that suffix. */
function backUpFile(file: string): string {
  let suffix = ".orig";
  for (let index = 2; pathExists(file + suffix); index++) suffix = `.orig${index}`;
  fs.renameSync(file, file + suffix);
  return suffix;
}

function copyEntry(source: string, target: string): void {
  const stats = fs.lstatSync(source);
  if (stats.isDirectory()) return void fs.mkdirSync(target, { recursive: true });
  replaceFile(target, (tempFile) => {
    if (stats.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(source), tempFile);
    fs.copyFileSync(source, tempFile);
    fs.chmodSync(tempFile, toPortableMode(stats.mode));
  });
}

/**
 * Plans the synchronization of `targetDirectory` with `sourceDirectory`. Returns the number of `changes`,
 * whether this is the first copy (`isFirst`), and an `apply` function that performs the changes.
 */
export function planCopy(sourceDirectory: string, targetDirectory: string, name: string, force = false) {
  const record = readCopyRecord(targetDirectory);
  if (record && record.name !== name) {
    throw new FitoutError("EUSAGE", `${targetDirectory} contains the files of the bundle "${record.name}"`, {
      hint: "Specify another directory with --into.",
    });
  }
  const previousEntries = new Map(Object.entries(record?.files ?? {}));
  const [, ...entries] = collectEntries(sourceDirectory, ".");
  const bundled = new Map(
    entries.map(({ name }): [string, CopiedEntry] => {
      const entry = readEntry(path.join(sourceDirectory, name))!;
      return [name, { content: serializeEntry(entry), size: entry.type === "file" ? entry.size : undefined }];
    }),
  );
  const stale = [...previousEntries].filter(
    ([file, { content }]) => !bundled.has(file) || (content === "folder") !== (bundled.get(file)?.content === "folder"),
  );

  function isFileOutdated([file, expected]: [string, CopiedEntry]): boolean {
    const copied = previousEntries.get(file);
    const isSameVersion = copied?.content === expected.content;
    const status = getCopiedFileStatus(path.join(targetDirectory, file), isSameVersion ? copied : expected);
    // A modified `file` is overwritten only if `force` is set or the bundle contains a different version.
    return status === "modified" ? force || !isSameVersion : status !== "intact";
  }

  /**
   * Copies the outdated files, and writes the copy record for the installation `id`.
   * Returns the backup paths of the user's files that were renamed.
   */
  function applyChanges(id: string): string[] {
    const created = record?.created ?? !fs.existsSync(targetDirectory);
    removeUnmodifiedFiles(targetDirectory, stale);
    for (const [file] of stale) previousEntries.delete(file);
    const files = new Map<string, CopiedEntry>();
    const renamed = [];
    for (const [file, expected] of bundled) {
      const target = path.join(targetDirectory, file);
      const copied = previousEntries.get(file);
      // A preexisting file with the expected content is not added to `files`, so `removeCopy` does not delete it.
      if (copied) files.set(file, { ...copied, ...expected });
      if (!isFileOutdated([file, expected])) continue;
      const suffix =
        pathExists(target) && !(copied && isFileUnmodifiedByUser(target, copied)) ? backUpFile(target) : undefined;
      if (suffix) renamed.push(target + suffix);
      copyEntry(path.join(sourceDirectory, file), target);
      files.set(file, { original: copied ? copied.original : suffix, ...expected, copiedAt: Date.now() });
    }
    const next: CopyRecord = { format: FORMAT_VERSION, id, name, created, files: Object.fromEntries(files) };
    if (JSON.stringify(next) !== JSON.stringify(record)) {
      replaceFile(path.join(targetDirectory, COPY_RECORD_FILE), (tempFile) =>
        fs.writeFileSync(tempFile, JSON.stringify(next), { flush: true }),
      );
    }
    return renamed;
  }
  return { changes: [...bundled].filter(isFileOutdated).length + stale.length, isFirst: !record, apply: applyChanges };
}

/** Removes the files that a bundle copied for the installation `id`, if there are any. */
export function removeCopy({ id, folder: directory }: Pick<Installation, "id" | "folder">): void {
  for (let current = directory; current && current !== path.dirname(current); current = path.dirname(current)) {
    const record = readCopyRecord(current);
    if (record?.id !== id) continue;
    removeUnmodifiedFiles(current, Object.entries(record.files));
    fs.unlinkSync(path.join(current, COPY_RECORD_FILE));
    if (record.created) removeEmptyDirectory(current);
    return;
  }
}
