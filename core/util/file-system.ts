import fs from "node:fs";
import path from "node:path";
import { toFsPath, decodeBytes } from "./surrogate-escape.ts";
import { ignoreMissingPath } from "./real-path.ts";

// These functions accept paths that are not valid UTF-8 (see surrogate-escape.ts).
// `throwIfNoEntry` handles a missing file, and `ignoreMissingPath` handles a path with a non-directory parent.

export function stat(file: string): fs.Stats | undefined {
  return ignoreMissingPath(() => fs.statSync(toFsPath(file), { throwIfNoEntry: false }));
}

export function lstat(file: string): fs.Stats | undefined {
  return ignoreMissingPath(() => fs.lstatSync(toFsPath(file), { throwIfNoEntry: false }));
}

/** Returns whether `file` exists. A dangling symlink counts as existing. */
export const pathExists = (file: string) => lstat(file) !== undefined;

export function listDirectory(directory: string): string[] {
  const names = ignoreMissingPath(() => fs.readdirSync(toFsPath(directory))) ?? [];
  const hasInvalidUtf8 = names.some((name) => name.includes("\ufffd"));
  return hasInvalidUtf8 ? fs.readdirSync(toFsPath(directory), "buffer").map(decodeBytes) : names;
}

export const readLink = (file: string) => decodeBytes(fs.readlinkSync(toFsPath(file), "buffer"));

/** Yields the content of `descriptor` in blocks from offset 0, regardless of its current file position. */
export function* readBlocks(descriptor: number): Generator<Buffer> {
  for (let position = 0; ;) {
    const block = Buffer.allocUnsafe(2 ** 18);
    const bytesRead = fs.readSync(descriptor, block, 0, block.length, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield block.subarray(0, bytesRead);
  }
}

/** Returns whether `file` is equal to `directory` or is a descendant of `directory`. */
export function isWithin(file: string, directory: string): boolean {
  return path.relative(directory, file).split(path.sep)[0] !== "..";
}

/** Returns the text of `file`, or "" if `file` is missing or unreadable. Other tools treat config files this way. */
export function readTextIfReadable(file: string): string {
  try {
    return fs.readFileSync(file, "utf8");
  } catch {
    return "";
  }
}
