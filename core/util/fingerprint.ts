import { stat } from "./file-system.ts";

function computeStatFingerprint(file: string): string {
  try {
    const stats = stat(file);
    return [file, stats?.ino, stats?.size, stats?.mtimeMs, stats?.ctimeMs].join();
  } catch {
    // If `stat` cannot access `file`, the programs that depend on `file` cannot access it either.
    return file;
  }
}

/**
 * Returns a string that changes when any of `files` is created, modified or removed. Directories are not
 * traversed.
 */
export const getFileFingerprint = (files: readonly string[]) => files.map(computeStatFingerprint).join("\n");
