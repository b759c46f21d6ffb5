import { listDirectory, lstat } from "fitout/sdk";

/** Yields a fingerprint for each file and symlink below `file`, with paths relative to `originalPath`. */
function* listFingerprints(file: string, originalPath: string): Generator<string> {
  const stats = lstat(file);
  if (stats?.isDirectory()) {
    for (const name of listDirectory(file)) yield* listFingerprints(`${file}/${name}`, `${originalPath}/${name}`);
  } else if (stats) yield [originalPath, stats.size, Math.round(stats.mtimeMs)].join("\0");
}

/**
 * Fingerprints the files in `directory`, and returns a `keepIf` predicate that detects a file modified afterwards.
 * Call this function before checking `directory` for local changes.
 */
export function trackLateChanges(directory: string): (backup: string, originalPath: string) => boolean {
  const fingerprints = new Set(listFingerprints(directory, directory));
  return (backup, originalPath) =>
    [...listFingerprints(backup, originalPath)].some((fingerprint) => !fingerprints.has(fingerprint));
}
