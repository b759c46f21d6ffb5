import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { toFsPath } from "../../../core/util/surrogate-escape.ts";
import type { Limits } from "../../../sdk/contract/c9.ts";
import type { Entry, Inventory } from "../../../sdk/contract/state.ts";
import { MAX_PATH_LENGTH, createLimitError, createEntryError, validatePathLength } from "./errors.ts";
import {
  DEFAULT_DIRECTORY_MODE,
  sanitizeFileMode,
  sanitizeDirectoryMode,
  restrictMode,
  SET_GROUP_ID,
} from "./modes.ts";
import { type FileEntry, OutputFile } from "./output-file.ts";
import { Selection, normalizeEntryName } from "./selection.ts";
import type { UnpackRequest } from "../../../sdk/contract/archives.ts";

export interface Destination extends Pick<UnpackRequest, "into" | "dir" | "times"> {
  limits: Pick<Limits, "unpackedBytes" | "archiveEntries">;
}

/** An entry of an archive. `mtime` is in seconds. */
export interface ArchiveMember {
  name: string;
  mode: number;
  mtime: number;
}

const MAX_SYMLINK_DEPTH = 40;
const ABSOLUTE_OR_PARENT_PATH = /^\/|(^|\/)\.\.(\/|$)/;

/**
 * Writes one archive's entries to an empty directory, and builds the inventory. Symlinks are created last, after all
 * directories, so no entry can be written through a symlink, even on a case-insensitive file system.
 */
export class TreeWriter {
  /** Maps each file outside `dir` to its hard link paths inside `dir`. A second pass extracts these files. */
  readonly externalLinkTargets = new Map<string, string[]>();
  readonly #outputDirectory: string;
  readonly #selection: Selection;
  readonly #keepsTimes: boolean;
  readonly #limits: Destination["limits"];
  readonly #entries = new Map<string, Entry>();
  readonly #nonEmptyDirectories = new Set<string>();
  /** The mtimes of directories and symlinks, which `finalizeTree` applies. */
  readonly #mtimes = new Map<string, number>();
  /** Maps the mode passed to `open` to the resulting mode, which saves one `fstat` per file. */
  readonly #createdFileModes = new Map<number, number>();
  #createdDirectoryMode: number | undefined;
  #rootMode = DEFAULT_DIRECTORY_MODE;
  #hasLinks = false;
  #entryCount = 0;
  #totalBytes = 0;
  #currentFile: OutputFile | undefined;

  constructor({ into: outputDirectory, dir, times = true, limits }: Destination) {
    this.#outputDirectory = `${outputDirectory}/`;
    this.#selection = new Selection(dir);
    this.#keepsTimes = times;
    this.#limits = limits;
  }

  /**
   * Adds `entries` and `bytes` to the totals, and throws ELIMIT if a limit is exceeded. Readers call this method for
   * every entry, including unselected entries, before reading the content.
   */
  countEntries(entries: number, bytes: number): void {
    const { archiveEntries, unpackedBytes } = this.#limits;
    this.#entryCount += entries;
    this.#totalBytes += bytes;
    if (Math.max(this.#entryCount, this.#entries.size) > archiveEntries) {
      throw createLimitError(`${archiveEntries} entries`, "FITOUT_MAX_ARCHIVE_ENTRIES");
    }
    if (this.#totalBytes > unpackedBytes) throw createLimitError(`${unpackedBytes} bytes`, "FITOUT_MAX_UNPACKED_BYTES");
  }

  addDirectory({ name, mode, mtime }: ArchiveMember): void {
    const selected = this.#selection.selectPath(`${normalizeEntryName(name)}/`);
    if (selected === undefined) return;
    const path = this.#resolveParentSymlinks(selected.slice(0, -1));
    if (path !== "") {
      if (this.#entries.get(path)?.type !== "folder") this.#removeEntry(path);
      this.#createDirectory(path, name).mode = sanitizeDirectoryMode(mode);
    } else if (!this.#selection.selectsAll) this.#rootMode = sanitizeDirectoryMode(mode);
    this.#mtimes.set(path, mtime);
  }

  /** Returns whether `member` is selected. If `true`, the caller must pass `size` bytes to `write` and `writeHole`. */
  addFile(member: ArchiveMember, size: number): boolean {
    const path = this.#resolveEntryPath(member.name);
    if (path !== undefined) this.#createFile(path, member, size);
    return path !== undefined;
  }

  /** Replaces `addFile` during the second pass, which extracts only the `externalLinkTargets`. */
  addExternalLinkTarget(member: ArchiveMember, size: number): boolean {
    const source = normalizeEntryName(member.name);
    const [first, ...others] = this.externalLinkTargets.get(source) ?? [];
    if (first === undefined) return false;
    this.externalLinkTargets.delete(source);
    this.#createFile(first, member, size);
    for (const path of others) this.#createHardLink(first, path, member.name);
    return true;
  }

  write(bytes: Buffer): void {
    try {
      this.#currentFile!.write(bytes);
    } catch (error) {
      // Node omits `path` from errors on a file descriptor. Add `path` so that the user can identify a full volume.
      throw Object.assign(error as Error, { path: this.#outputDirectory });
    }
  }

  writeHole(length: number): void {
    this.#currentFile!.writeHole(length);
  }

  addSymbolicLink({ name, mtime }: ArchiveMember, target: string): void {
    const path = this.#resolveEntryPath(name);
    if (path === undefined) return;
    if (target === "" || target.includes("\0"))
      throw createEntryError(name, `is a link with an invalid target: ${JSON.stringify(target)}`);
    this.#preparePath(path, name);
    this.#entries.set(path, { type: "link", to: target });
    this.#mtimes.set(path, mtime);
    this.#hasLinks = true;
  }

  addHardLink({ name }: ArchiveMember, target: string): void {
    const path = this.#resolveEntryPath(name);
    if (path === undefined) return;
    if (target.split("/").includes(".."))
      throw createEntryError(name, "is a hard link that resolves outside the target directory");
    const source = this.#resolveEntryPath(target);
    if (source === undefined)
      this.externalLinkTargets.set(normalizeEntryName(target), [
        ...(this.externalLinkTargets.get(normalizeEntryName(target)) ?? []),
        path,
      ]);
    else if (source !== path) this.#createHardLink(source, path, name);
  }

  finalizeTree(): Inventory {
    this.#selection.assertDirectoryFound();
    for (const [source, [path]] of this.externalLinkTargets)
      throw createEntryError(path!, `is a hard link to "${source}", which is missing`);
    const createdMode = this.#createdDirectoryMode ?? this.#probeDirectoryMode();
    this.#entries.forEach((entry, path) => {
      if (entry.type === "link") fs.symlinkSync(toFsPath(entry.to), this.#toDiskPath(path));
      if (entry.type !== "folder") return;
      entry.mode = restrictMode(createdMode, entry.mode);
      if (entry.mode === createdMode) return;
      fs.chmodSync(this.#toDiskPath(path), entry.mode);
      // The kernel clears the setgid bit if the user is not a member of the group.
      if (createdMode & SET_GROUP_ID) entry.mode = fs.statSync(this.#toDiskPath(path)).mode & 0o7777;
    });
    fs.chmodSync(this.#outputDirectory, restrictMode(createdMode, this.#rootMode));
    if (this.#keepsTimes)
      for (const [path, mtime] of this.#mtimes) fs.lutimesSync(this.#toDiskPath(path), mtime, mtime);
    return [...this.#entries];
  }

  close(): void {
    this.#currentFile?.close();
  }

  #toDiskPath(path: string) {
    return toFsPath(this.#outputDirectory + path);
  }

  #resolveEntryPath(name: string): string | undefined {
    const selected = this.#selection.selectPath(normalizeEntryName(name));
    return selected === undefined ? undefined : this.#resolveParentSymlinks(selected);
  }

  /** Returns `path` with its parent symlinks resolved, like tar. Only relative targets without ".." are followed. */
  #resolveParentSymlinks(path: string, depth = 0): string {
    if (!this.#hasLinks || depth === MAX_SYMLINK_DEPTH || path.length > MAX_PATH_LENGTH) return path;
    for (let start = 0, slashIndex; (slashIndex = path.indexOf("/", start)) !== -1; start = slashIndex + 1) {
      const entry = this.#entries.get(path.slice(0, slashIndex));
      if (entry?.type === "folder") continue;
      if (entry?.type !== "link" || ABSOLUTE_OR_PARENT_PATH.test(entry.to)) break;
      return this.#resolveParentSymlinks(
        normalizeEntryName(path.slice(0, start) + entry.to + path.slice(slashIndex)),
        depth + 1,
      );
    }
    return path;
  }

  #createFile(path: string, member: ArchiveMember, size: number): void {
    this.#preparePath(path, member.name);
    const mode = sanitizeFileMode(member.mode);
    const entry: FileEntry = { type: "file", mode, size, sha256: "" };
    const fd = fs.openSync(this.#toDiskPath(path), "wx", mode);
    this.#currentFile = new OutputFile(fd, entry, this.#keepsTimes ? member.mtime : undefined);
    this.#entries.set(path, entry);
    const createdMode = this.#createdFileModes.get(mode) ?? fs.fstatSync(fd).mode & 0o777;
    this.#createdFileModes.set(mode, createdMode);
    entry.mode = restrictMode(createdMode, mode);
    if (entry.mode !== createdMode) fs.fchmodSync(fd, entry.mode);
    if (size === 0) this.write(Buffer.alloc(0));
  }

  #createHardLink(source: string, path: string, name: string): void {
    const entry = this.#entries.get(source);
    if (!entry || entry.type === "folder")
      throw createEntryError(name, `is a hard link to "${source}", which is missing`);
    this.#preparePath(path, name);
    if (entry.type === "file") fs.linkSync(this.#toDiskPath(source), this.#toDiskPath(path));
    this.#entries.set(path, entry);
  }

  /** Removes an earlier entry at `path`, as tar does, or creates the parent. Throws for a non-empty directory. */
  #preparePath(path: string, name: string): void {
    if (path === "" || this.#nonEmptyDirectories.has(path)) throw createEntryError(name, "would replace a directory");
    if (!this.#removeEntry(path)) this.#createParent(path, name);
  }

  #removeEntry(path: string): boolean {
    const existing = this.#entries.get(path);
    if (!existing) return false;
    if (existing.type === "file") fs.unlinkSync(this.#toDiskPath(path));
    if (existing.type === "folder") fs.rmdirSync(this.#toDiskPath(path));
    this.#mtimes.delete(path);
    return this.#entries.delete(path);
  }

  #createParent(path: string, name: string): void {
    const slashIndex = path.lastIndexOf("/");
    validatePathLength(path, name);
    const parent = path.slice(0, slashIndex);
    if (slashIndex === -1 || this.#nonEmptyDirectories.has(parent)) return;
    this.#createDirectory(parent, name);
    this.#nonEmptyDirectories.add(parent);
  }

  #createDirectory(path: string, name: string): { mode: number } {
    const existing = this.#entries.get(path);
    if (existing?.type === "folder") return existing;
    if (existing) throw createEntryError(name, `would be written through the ${existing.type} "${path}"`);
    this.#createParent(path, name);
    const entry: Entry = { type: "folder", mode: DEFAULT_DIRECTORY_MODE };
    // `recursive` avoids EEXIST for "Doc" and "doc" on a case-insensitive file system.
    fs.mkdirSync(this.#toDiskPath(path), { recursive: true });
    this.#createdDirectoryMode ??= fs.statSync(this.#toDiskPath(path)).mode & 0o7777;
    this.#entries.set(path, entry);
    return entry;
  }

  /** Returns the mode of a new directory in the output directory. Used if the archive contains no directory. */
  #probeDirectoryMode(): number {
    const probe = this.#outputDirectory + randomUUID();
    fs.mkdirSync(probe);
    const { mode } = fs.statSync(probe);
    fs.rmdirSync(probe);
    return mode & 0o7777;
  }
}
