// The record store. A record is one JSON file with a `format` number, replaced atomically, so readers need no lock.
import fs from "node:fs";
import path from "node:path";
import { listDirectory } from "../util/file-system.ts";
import { FitoutError } from "../util/errors.ts";
import { replaceFile } from "./replace-file.ts";
import { inheritOwner, createPrivateDirectory, parseJson, readFileIfPresent, type Warn } from "./stored-files.ts";

/** The format version of all records. Incrementing it requires a migration, and a fixture of the previous format. */
export const FORMAT = 1;

const EXTENSION = ".json";

export interface RecordType<Value> {
  /** Converts the parsed JSON object `stored` to a `Value`. Returns `undefined` if `stored` is invalid. */
  parse(stored: Record<string, unknown>): Value | undefined;
  /** If `true`, a record without a `format` key is accepted. */
  isFormatOptional?: boolean;
  /** Called if `file` has invalid content. Unless this callback throws, the record is treated as missing. */
  onCorruptFile?(file: string): void;
  /** Creates the error to throw instead of ENEWERSTATE. Used when `file` is outside the state directory. */
  createNewerFormatError?(file: string, format: number): Error;
}

function createNewerStateError(file: string, format: number): Error {
  const message = `the state file has format ${format}, but this version of fitout supports up to format ${FORMAT}`;
  return new FitoutError("ENEWERSTATE", message, {
    place: { file },
    hint: "Nothing was changed. Upgrade fitout, or set FITOUT_HOME to another directory.",
  });
}

/**
 * Parses `text`, the content of `file`, as a record of `type`. Returns `undefined` if the record is invalid.
 * Throws if the record's `format` is greater than `FORMAT`.
 */
export function parseRecord<Value>(text: string, file: string, type: RecordType<Value>): Value | undefined {
  const stored = parseJson(text);
  const fields = typeof stored === "object" && stored !== null ? (stored as Record<string, unknown>) : undefined;
  const format = fields?.format ?? (type.isFormatOptional ? FORMAT : undefined);
  if (typeof format === "number" && format > FORMAT) {
    throw (type.createNewerFormatError ?? createNewerStateError)(file, format);
  }
  const value = fields && format === FORMAT ? type.parse(fields) : undefined;
  if (value === undefined) type.onCorruptFile?.(file);
  return value;
}

/** Reads and parses the record in `file`. Returns `undefined` if `file` is missing or corrupt. */
export function readRecord<Value>(file: string, type: RecordType<Value>): Value | undefined {
  const text = readFileIfPresent(file);
  return text === undefined ? undefined : parseRecord(text, file, type);
}

/** Returns the JSON text of `value`, with `format` as its first key. */
export function formatRecord(value: object, { compact = false } = {}): string {
  return `${JSON.stringify({ format: FORMAT, ...value }, null, compact ? undefined : 2)}\n`;
}

/** Writes `value` to `file` as a record that only the directory's owner can read, and flushes `file` to disk. */
export function writeRecord(file: string, value: object, options?: { compact?: boolean }): void {
  createPrivateDirectory(path.dirname(file));
  replaceFile(file, (temporaryPath) => {
    fs.writeFileSync(temporaryPath, formatRecord(value, options), { mode: 0o600, flush: true });
    inheritOwner(temporaryPath);
  });
}

/** Returns the names of the records in `directory`, without the `.json` extension. */
export function listRecordNames(directory: string): string[] {
  return listDirectory(directory).flatMap((name) => (name.endsWith(EXTENSION) ? name.slice(0, -EXTENSION.length) : []));
}

/** Renames the corrupt `file` to a backup and reports `consequence` through `warn`. Throws if `warn` is undefined. */
export function quarantineFile(file: string, consequence: string, warn: Warn | undefined): void {
  const backupPath = `${file}.damaged-${Date.now()}`;
  fs.renameSync(file, backupPath);
  const text = `${file} is corrupt and was backed up as ${path.basename(backupPath)}`;
  if (!warn) throw new FitoutError("EDAMAGEDSTATE", text, { details: [consequence], hint: "Run the command again." });
  warn(`${text}. ${consequence}`);
}
