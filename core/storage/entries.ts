// Reads file system entries and compares them with recorded entries. All records of installed files use this module.
import type fs from "node:fs";
import { toFsPath } from "../util/surrogate-escape.ts";
import { sha256File } from "../util/digest.ts";
import { lstat, readLink } from "../util/file-system.ts";
import { getErrorCode } from "../util/errors.ts";

/** A file system entry. `mode` holds only the permission bits. */
export type Entry =
  | { type: "file"; mode: number; size: number; sha256: string }
  | { type: "link"; to: string }
  | { type: "folder"; mode: number }
  | { type: "special" };

/** An entry from a record that may omit sizes and modes. An omitted field is not compared. */
export type RecordedEntry = Entry | { type: "file"; sha256: string; mode?: number; size?: number } | { type: "folder" };

/** `truncated` means that content was lost in a power failure, and `modified` means any other difference. */
export type EntryStatus = "missing" | "truncated" | "modified" | "intact";

export interface CompareOptions {
  /** If `true`, also compares a file's size, mode and digest. If `false`, an edited file is reported as `intact`. */
  thorough?: boolean;
  /** The time when the entry was recorded, in milliseconds. A file written after this time is never `truncated`. */
  recordedAt?: number;
  /** The permission bits to compare. By default, all permission bits are compared. */
  modeMask?: number;
}

const PERMISSION_BITS = 0o7777;
const SECTOR_SIZE = 512;
const PAGE_SIZE = 4096;

export const getMode = (stats: fs.Stats) => stats.mode & PERMISSION_BITS;

/** Returns the SHA-256 digest of `file`. Returns "" on EACCES, so that only the size and mode are compared. */
function readDigest(file: string): string {
  try {
    return sha256File(toFsPath(file));
  } catch (error) {
    if (getErrorCode(error) === "EACCES") return "";
    throw error;
  }
}

export function readEntry(file: string, stats = lstat(file)): Entry | undefined {
  if (!stats) return undefined;
  if (stats.isSymbolicLink()) return { type: "link", to: readLink(file) };
  if (stats.isDirectory()) return { type: "folder", mode: getMode(stats) };
  if (stats.isFile()) return { type: "file", mode: getMode(stats), size: stats.size, sha256: readDigest(file) };
  return { type: "special" };
}

/**
 * Returns whether entries `a` and `b` are equal. Two directories are equal regardless of their modes and contents.
 */
export function isSameEntry(a: Entry | undefined, b: RecordedEntry | undefined, modeMask = PERMISSION_BITS): boolean {
  if (a?.type === "file" && b?.type === "file") {
    const { mode = a.mode, size = a.size } = b;
    const isSameDigest = a.sha256 === b.sha256 || !a.sha256 || !b.sha256;
    return ((a.mode ^ mode) & modeMask) === 0 && a.size === size && isSameDigest;
  }
  if (a?.type === "link" && b?.type === "link") return a.to === b.to;
  return a?.type === b?.type;
}

/** Returns the status of `file` compared with `expected`. Pass `stats` to reuse an existing `lstat` result. */
export function compareEntry(
  file: string,
  expected: RecordedEntry,
  { thorough, recordedAt, modeMask }: CompareOptions = {},
  stats = lstat(file),
): EntryStatus {
  if (!stats) return "missing";
  const isDifferent = () => !isSameEntry(readEntry(file, stats), expected, modeMask);
  if (!stats.isFile()) return isDifferent() ? "modified" : "intact";
  if (expected.type !== "file") return "modified";

  // `recordedAt` is in whole milliseconds, but file times are fractional. The minimum of ctime and mtime is used,
  // because archive extraction can set an mtime in the future.
  const isWrittenLater = recordedAt !== undefined && Math.min(stats.ctimeMs, stats.mtimeMs) >= recordedAt + 1;
  if (expected.size && !isWrittenLater) {
    // A disk writes whole sectors. Without `recordedAt`, an edit could also be sector-aligned, so `PAGE_SIZE` is used.
    const blockSize = recordedAt === undefined ? PAGE_SIZE : SECTOR_SIZE;
    if (stats.size < expected.size && stats.size % blockSize === 0) return "truncated";
    // Some file systems persist a file's size before its data, and return zeros for the unallocated blocks.
    if (recordedAt !== undefined && stats.size >= expected.size && stats.blocks === 0 && isDifferent())
      return "truncated";
  }
  return thorough && isDifferent() ? "modified" : "intact";
}
