import fs from "node:fs";
import { decodeLeniently, FitoutError, stat } from "fitout/sdk";

const MAX_TEXT_BYTES = 1024 * 1024;

export function createInvalidFileError(message: string, file: string, line?: number, hint?: string): FitoutError {
  return new FitoutError("EINVALID", message, { place: { file, line }, hint });
}

/** Returns the size of the user-specified `file` in bytes. Throws EINVALID unless `file` is a regular file. */
export function getInputFileSize(file: string): number {
  const stats = stat(file);
  if (!stats) throw createInvalidFileError("no such file", file);
  if (!stats.isFile())
    throw createInvalidFileError(
      `expected a regular file, not a ${stats.isDirectory() ? "directory" : "special file"}`,
      file,
    );
  return stats.size;
}

export function readText(file: string): string {
  if (getInputFileSize(file) > MAX_TEXT_BYTES)
    throw createInvalidFileError(`the file exceeds the ${MAX_TEXT_BYTES}-byte limit for a spec or a skeleton`, file);
  return decodeLeniently(fs.readFileSync(file));
}
