import fs from "node:fs";
import path from "node:path";
import { getErrorCode } from "./errors.ts";
import { getStoredName, getStoredPath } from "./path-spelling.ts";

const MISSING_PATH_CODES = new Set(["ENOENT", "ENOTDIR", "ELOOP"]);

export function ignoreMissingPath<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (MISSING_PATH_CODES.has(getErrorCode(error) ?? "")) return undefined;
    throw error;
  }
}

/**
 * Returns `file` with its longest existing prefix resolved through symlinks and converted to the on-disk spelling.
 */
export function realPath(file: string): string {
  // Calls `statSync` first, because `realpathSync` throws for a missing file and an exception is much slower.
  const resolveExistingPath = () => {
    const stats = fs.statSync(file, { throwIfNoEntry: false });
    return stats && getStoredPath(fs.realpathSync.native(file), stats);
  };
  return ignoreMissingPath(resolveExistingPath) ?? getCanonicalPath(file);
}

/** Returns the canonical path of `file`. Resolves symlinks in its parent directories, but not `file` itself. */
export function getCanonicalPath(file: string): string {
  const directory = realPath(path.dirname(file));
  return path.join(directory, getStoredName(directory, path.basename(file)));
}
