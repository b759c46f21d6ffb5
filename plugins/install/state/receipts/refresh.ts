import path from "node:path";
import { listDirectory, lstat, stat } from "../disk/calls.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { isMountPoint } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import { getFingerprint } from "../journal/fingerprints.ts";
import type { Ledger } from "./ledger.ts";
import type { Receipt } from "./receipt.ts";

/** The tolerance for comparing file timestamps, whose clock has a lower resolution than `Date.now()`. */
export const CLOCK_TOLERANCE_MS = 12;

export interface TrackedReceipt {
  id: string;
  receipt: Receipt;
  /** A file whose ctime is before this timestamp is assumed to match `receipt`. */
  since: number;
  /** The paths that the user edited or added before the commands started. They are never attributed to a command. */
  userChangedPaths?: ReadonlySet<string>;
}

export interface ScriptEdit {
  path: string;
  time: number;
}

/**
 * Updates a new receipt after commands have run, so that files that the installer's scripts patch, delete or build
 * count as installed and not as drift. Returns the files that the scripts patched.
 */
export function refreshClaims(ledger: Ledger, { id, receipt, since, userChangedPaths }: TrackedReceipt): ScriptEdit[] {
  const edits: ScriptEdit[] = [];
  const getTopClaim = (file: string) =>
    ledger.index.claims.getStack(file).findLast((owned) => owned.receipt === receipt || !owned.item.shared);
  const nonDirectories = new Set<string>();

  function adoptContents(directory: string): void {
    for (const name of listDirectory(directory)) {
      const file = `${directory}/${name}`;
      const topClaim = getTopClaim(file);
      if (topClaim && (topClaim.receipt === receipt ? topClaim.item.after : topClaim.receipt.time > receipt.time))
        continue;
      // A file created before `since` is a user file, even if a script has just moved it into `directory`.
      const stats = lstat(file);
      if (
        !stats ||
        userChangedPaths?.has(file) ||
        isMountPoint(file) ||
        (stats.birthtimeMs || stats.ctimeMs) < since - CLOCK_TOLERANCE_MS
      )
        continue;
      const after = readEntry(file, stats);
      if (topClaim?.receipt === receipt) ledger.updateItem(topClaim, { after, loose: true });
      else ledger.addClaim(id, receipt, { path: file, after, loose: true });
      if (after?.type === "folder") adoptContents(file);
    }
  }

  for (const claim of [...receipt.claims]) {
    if (!claim.after || userChangedPaths?.has(claim.path) || getTopClaim(claim.path)?.item !== claim) continue;
    const stats =
      nonDirectories.size > 0 && nonDirectories.has(path.dirname(claim.path)) ? undefined : lstat(claim.path);
    if (claim.after.type === "folder" && !stats?.isDirectory()) nonDirectories.add(claim.path);
    if (claim.live && !stat(claim.path)) ledger.updateItem({ id, receipt, item: claim }, { live: undefined });
    if (stats && stats.ctimeMs < since - CLOCK_TOLERANCE_MS) continue;
    const after = stats && readEntry(claim.path, stats);
    if (!isSameEntry(after, claim.after)) {
      if (stats) edits.push({ path: claim.path, time: stats.ctimeMs });
      const hasNewContent = getFingerprint(after) !== getFingerprint(claim.after);
      ledger.updateItem({ id, receipt, item: claim }, hasNewContent ? { after, patched: true } : { after });
    }
    if (after?.type === "folder" && receipt.folders?.some((ownedDirectory) => isInside(claim.path, ownedDirectory)))
      adoptContents(claim.path);
  }
  return edits;
}

/** Returns the claimed paths that the user has edited, and the paths that the user added to `receipt.folders`. */
export function findUserChanges(receipt: Receipt): Set<string> {
  const changedPaths = new Set<string>();
  let claimedPaths: Set<string> | undefined;
  for (const { path: file, after } of receipt.claims) {
    const stats = after && lstat(file);
    // The ctime check is only an optimization. An undetected edit is later marked `patched` and is never deleted.
    if (!stats || stats.ctimeMs < receipt.time) continue;
    if (getFingerprint(readEntry(file, stats)) !== getFingerprint(after)) changedPaths.add(file);
    if (!stats.isDirectory() || !receipt.folders?.some((ownedDirectory) => isInside(file, ownedDirectory))) continue;
    claimedPaths ??= new Set(receipt.claims.map((claim) => claim.path));
    for (const name of listDirectory(file))
      if (!claimedPaths.has(`${file}/${name}`)) changedPaths.add(`${file}/${name}`);
  }
  return changedPaths;
}

/** Returns a function that lists the `folders` of `receipts` in which an entry has changed after this call. */
export function watchDirectories(receipts: readonly Receipt[]): () => { receipt: Receipt; directory: string }[] {
  const watched = receipts.flatMap((receipt) =>
    (receipt.folders ?? []).map((directory) => {
      const directoryClaims = receipt.claims.filter(
        (claim) => claim.after?.type === "folder" && isInside(claim.path, directory),
      );
      const computeFingerprint = () => directoryClaims.map((claim) => lstat(claim.path)?.ctimeMs).join();
      return { receipt, directory, computeFingerprint, before: computeFingerprint() };
    }),
  );
  return () => watched.filter(({ computeFingerprint, before }) => computeFingerprint() !== before);
}
