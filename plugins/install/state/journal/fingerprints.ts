// Distinguishes the files that fitout wrote from other files, using only content digests and inode numbers.
import { disk, listDirectory, lstat } from "../disk/calls.ts";
import { readEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import type { Entry, Inventory } from "../../../../sdk/contract/state.ts";

/** The entries that a change writes. `name` is "" for the changed path itself, and otherwise starts with a slash. */
export type WrittenEntries = [name: string, fingerprint: string][];

export const truncateDigest = (sha256: string) => sha256.slice(0, 32);

/** Returns a string that identifies the content of `entry`, or "" if `entry` is `undefined` or an unreadable file. */
export function getFingerprint(entry: Entry | undefined): string {
  if (entry?.type === "file") return truncateDigest(entry.sha256);
  return entry?.type === "link" ? `to ${entry.to}` : (entry?.type ?? "");
}

export function listWrittenEntries(rootEntry: Entry, contents: Inventory = []): WrittenEntries {
  return [
    ["", getFingerprint(rootEntry)],
    ...contents.map(([name, entry]): WrittenEntries[0] => [`/${name}`, getFingerprint(entry)]),
  ];
}

export interface OwnershipEvidence {
  wrote?: WrittenEntries;
  /** The path of a retained tree. A file with an identical copy at the same relative path there needs no backup. */
  referenceTree?: string;
  /** Paths, such as mount points, that are neither traversed nor reported. */
  skippedPaths?: readonly string[];
}

/**
 * Returns the relative paths in `tree` that match neither `wrote` nor `referenceTree`.
 * An unmatched directory is returned without being traversed.
 */
export function findUnverifiedPaths(
  tree: string,
  { wrote, referenceTree, skippedPaths = [] }: OwnershipEvidence,
): string[] {
  const written = new Map(wrote);
  function visitPath(name: string, copy: string | undefined): string[] {
    const file = tree + name;
    const stats = skippedPaths.includes(file) ? undefined : lstat(file);
    const copyStats = copy === undefined ? undefined : lstat(copy);
    if (!stats) return [];
    if (stats.isDirectory()) {
      const isInCopy = copyStats?.isDirectory();
      if (!isInCopy && written.get(name) !== "folder" && !skippedPaths.some((mountPoint) => isInside(mountPoint, file)))
        return [name];
      return listDirectory(file).flatMap((child) =>
        visitPath(`${name}/${child}`, isInCopy ? `${copy}/${child}` : undefined),
      );
    }
    if (copyStats?.ino === stats.ino && copyStats.dev === stats.dev) return [];
    const actualFingerprint = getFingerprint(readEntry(file, stats));
    if (actualFingerprint && actualFingerprint === written.get(name)) return [];
    const isCopied = copy !== undefined && copyStats?.size === stats.size;
    return actualFingerprint && isCopied && actualFingerprint === getFingerprint(readEntry(copy, copyStats))
      ? []
      : [name];
  }
  return visitPath("", referenceTree);
}

/** Returns whether an entry of `wrote` no longer exists in `tree`. */
export function hasMissingEntries(tree: string, wrote: WrittenEntries = []): boolean {
  return wrote.some(([name]) => !lstat(tree + name));
}

export function hasSameBytes(a: string, b: string): boolean {
  return disk.readFile(a).equals(disk.readFile(b));
}
