// Uses the receipts to determine whether a file on disk was written by fitout or by the user.
import fs from "node:fs";
import path from "node:path";
import { getErrorCode } from "../../../../core/util/errors.ts";
import { getCanonicalPath } from "../../../../core/util/real-path.ts";
import { listDirectory, lstat } from "../disk/calls.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { isMountPoint } from "../disk/mounts.ts";
import { isWritable, findNearestDirectory } from "../disk/paths.ts";
import type { Draft } from "../draft.ts";
import type { Entry } from "../../../../sdk/contract/state.ts";
import { findUnmountedVolumeError } from "./unmounted-volumes.ts";
import type { Ledger } from "./ledger.ts";
import type { Claim } from "./receipt.ts";

/**
 * Returns whether `claim` shows that fitout wrote `actualEntry`, in which case the entry may be deleted. Returns
 * `false` for a file with a `loose` or `patched` claim, because the user may have written the file while a command was
 * running.
 */
export function isVerifiedByClaim(claim: Claim | undefined, actualEntry: Entry | undefined): boolean {
  if (!claim || !isSameEntry(actualEntry, claim.after)) return false;
  if (actualEntry?.type === "folder") return true;
  const isUnreadable = [actualEntry, claim.after].some((entry) => entry?.type === "file" && !entry.sha256);
  return !claim.loose && !claim.patched && !isUnreadable;
}

/** Returns the number of unclaimed or edited files and symlinks at or below `file`. Counting stops at `limit`. */
export function countUserFiles(ledger: Ledger, file: string, draft?: Draft, limit = Infinity): number {
  const draftEffects = draft?.getNetEffects();
  function countFiles(targetPath: string): number {
    const stats = lstat(targetPath);
    if (!stats) return 0;
    if (stats.isDirectory()) {
      try {
        const children = listDirectory(targetPath).map((name) => `${targetPath}/${name}`);
        return children.reduce((sum, child) => sum + (sum >= limit || isMountPoint(child) ? 0 : countFiles(child)), 0);
      } catch (error) {
        // An unreadable directory counts as one file.
        if (getErrorCode(error) === "EACCES") return 1;
        throw error;
      }
    }
    const installed = (draftEffects?.get(targetPath) ?? ledger.index.claims.getStack(targetPath).at(-1)?.item)?.after;
    return installed && isSameEntry(readEntry(targetPath, stats), installed) ? 0 : 1;
  }
  return countFiles(getCanonicalPath(file));
}

/** Returns the reason why a write to `file` would fail, or `undefined` if no failure can be predicted. */
export function findWriteObstacle(file: string, ledger: Ledger): string | undefined {
  const targetPath = getCanonicalPath(file);
  const absentDiskError = findUnmountedVolumeError(ledger, targetPath);
  if (absentDiskError) return absentDiskError.message;
  // If the directory cannot be renamed, its entries are replaced instead, so write access to it is sufficient.
  if (lstat(targetPath)?.isDirectory() && isWritable(targetPath)) return undefined;
  const directory = findNearestDirectory(path.dirname(targetPath));
  const blockingPath = path.join(directory, path.relative(directory, targetPath).split("/")[0] ?? "");
  if (blockingPath !== targetPath && lstat(blockingPath)) return `${blockingPath} is not a directory`;
  return findAccessProblem(isMountPoint(targetPath) ? targetPath : directory);
}

function findAccessProblem(directory: string): string | undefined {
  try {
    fs.accessSync(directory, fs.constants.W_OK | fs.constants.X_OK);
    return undefined;
  } catch (error) {
    return getErrorCode(error) === "EROFS"
      ? `${directory} is on a read-only file system`
      : `no permission to write to ${directory}`;
  }
}
