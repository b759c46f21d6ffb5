// Reads the current state of a receipt's claimed paths before they are released.
import type fs from "node:fs";
import path from "node:path";
import { disk, listDirectory, lstat, stat } from "../disk/calls.ts";
import { readEntry } from "../disk/entries.ts";
import { MountTable } from "../disk/mounts.ts";
import type { Entry } from "../../../../sdk/contract/state.ts";
import type { Ledger } from "./ledger.ts";
import type { Claim } from "./receipt.ts";

/** `mount` is a mount point that now shadows the path, so the visible entry is not the one that the task installed. */
export type PathStatus = { entry: Entry; stats: fs.Stats; mount?: undefined } | { mount: string };

/**
 * Returns the current status of the path of each claim in `claims`, which must be sorted with parents first.
 * A symlink or mount that has replaced a claimed directory is not traversed.
 */
export function statClaimedPaths(claims: readonly Claim[]): Map<Claim, PathStatus> {
  const mounts = new MountTable();
  const nonDirectories = new Set<string>();
  const shadowingMounts = new Map<string, string>();
  const statuses = new Map<Claim, PathStatus>();
  for (const claim of claims) {
    const parent = path.dirname(claim.path);
    const mount = shadowingMounts.get(parent) ?? (!claim.shared && mounts.has(claim.path) ? claim.path : undefined);
    const stats = mount !== undefined || nonDirectories.has(parent) ? undefined : lstat(claim.path);
    const entry = stats && readEntry(claim.path, stats);
    if (entry?.type !== "folder") nonDirectories.add(claim.path);
    if (stats && entry) statuses.set(claim, { entry, stats });
    if (mount === undefined) continue;
    shadowingMounts.set(claim.path, mount);
    statuses.set(claim, { mount });
  }
  return statuses;
}

/** Returns whether `backup` still matches `earlierStats`, to detect a modification after the earlier `lstat` call. */
export function isUnchangedSinceStat(backup: string, earlierStats: fs.Stats): boolean {
  const stats = disk.lstat(backup);
  if (stats.isDirectory()) return listDirectory(backup).length === 0;
  return stats.ino === earlierStats.ino && stats.size === earlierStats.size && stats.mtimeMs === earlierStats.mtimeMs;
}

/** Returns the outermost missing, unclaimed ancestors of `claims`, such as a project directory that was moved. */
export function findMissingDirectories(ledger: Ledger, claims: readonly Claim[]): Set<string> {
  const missingDirectories = new Set<string>();
  for (let directory of new Set(claims.map((claim) => path.dirname(claim.path)))) {
    if (lstat(directory)) continue;
    while (!lstat(path.dirname(directory))) directory = path.dirname(directory);
    if (ledger.index.claims.getStack(directory).length === 0) missingDirectories.add(directory);
  }
  return missingDirectories;
}

/** Returns whether `directory` exists or can be created. A symlink at one of `retainedPaths` is not followed. */
export function canRestoreInto(directory: string, retainedPaths: ReadonlySet<string>): boolean {
  if (!lstat(directory)) return !retainedPaths.has(directory) && canRestoreInto(path.dirname(directory), retainedPaths);
  return (
    stat(directory)?.isDirectory() === true &&
    (!retainedPaths.has(directory) || disk.resolveRealPath(directory) === directory)
  );
}
