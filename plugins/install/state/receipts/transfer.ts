// When a claim is removed from the middle of a stack, the next claim in the stack inherits its `before` entry.
import path from "node:path";
import { isSameEntry } from "../disk/entries.ts";
import { isVerifiedByClaim } from "./ownership.ts";
import type { OwnedItem, Ledger } from "./ledger.ts";
import type { Claim, Receipt } from "./receipt.ts";
import type { ReleaseTools } from "./release.ts";

const MAX_NAMED_FILES = 10;

/** Returns the claims that were transferred to a later task. `claims` must be sorted parents first. */
export function transferClaims(tools: ReleaseTools, receipt: Receipt, claims: readonly Claim[]): Claim[] {
  const { ledger } = tools;
  const nextClaims = new Map<Claim, OwnedItem<Claim>>();
  const replacers = new Map<string, OwnedItem<Claim> | undefined>([["/", undefined]]);
  /** Returns the claim of the first task after `receipt` that replaced `directory` or one of its ancestors. */
  function findReplacingClaim(directory: string): OwnedItem<Claim> | undefined {
    if (!replacers.has(directory)) {
      const later = ledger.index.claims
        .getStack(directory)
        .find((ownedClaim) => ownedClaim.receipt.time > receipt.time && !ownedClaim.item.shared);
      replacers.set(directory, pickEarlierClaim(later, findReplacingClaim(path.dirname(directory))));
    }
    return replacers.get(directory);
  }
  const transferredClaims = claims.filter((claim) => {
    // A shared claim on a directory inherits nothing from a claim whose `before` is also a directory.
    const isSharingOnly = (other: Claim) =>
      other.shared && other.before?.type === "folder" && claim.before?.type === "folder";
    const next = ledger.index.claims.listItemsAbove(claim).find(({ item }) => !isSharingOnly(item));
    const replacer = findReplacingClaim(path.dirname(claim.path));
    if (next && pickEarlierClaim(next, replacer) === next) nextClaims.set(claim, next);
    // `claim.path` was absent when its parent was replaced, so `claim.before` is restored together with the parent.
    else if (replacer && claim.before) ledger.addClaim(replacer.id, replacer.receipt, { ...claim, after: undefined });
    return next ?? replacer;
  });

  const children = new Map<Receipt, Map<string, Claim[]>>();
  const willRestoreChildren = ({ receipt: holder, item }: OwnedItem<Claim>) => {
    if (!children.has(holder)) children.set(holder, groupClaimsByDirectory(holder.claims));
    return (
      children
        .get(holder)
        ?.get(item.path)
        ?.some((child) => child.before) ?? false
    );
  };
  const backups: BackedUpFile[] = [];
  // Process children first, to determine whether a replaced directory contained files that `receipt` does not own.
  for (const [claim, next] of [...nextClaims].reverse()) {
    const losesDirectory = next.item.before?.type === "folder" && claim.before?.type !== "folder";
    if (losesDirectory && !next.item.shared && willRestoreChildren(next)) retainDirectory(tools, receipt, claim, next);
    else backups.push(...transferOriginalEntry(tools, claim, next));
  }
  reportBackups(tools, backups);
  return transferredClaims;
}

/**
 * Transfers `claim` to a task that has files in the directory `claim.path`, so that uninstalling that task removes the
 * directory. Returns whether such a task satisfies `isCandidate`.
 */
export function transferDirectoryClaim(
  ledger: Ledger,
  claim: Claim,
  isCandidate: (receipt: Receipt) => boolean,
): boolean {
  const { claims } = ledger.index;
  const holders = new Set(claims.getStack(claim.path).map(({ receipt }) => receipt));
  const dependentClaim = claims.find(
    ({ receipt, item }) => item.path.startsWith(`${claim.path}/`) && !holders.has(receipt) && isCandidate(receipt),
  );
  if (dependentClaim) ledger.addClaim(dependentClaim.id, dependentClaim.receipt, { ...claim, shared: true });
  return dependentClaim !== undefined;
}

/** Returns every directory that contains, at any depth, a path claimed by a receipt other than `releasedReceipt`. */
export function findDirectoriesInUse(ledger: Ledger, releasedReceipt: Receipt): Set<string> {
  const directories = new Set<string>();
  ledger.index.claims.forEach(({ receipt, item }) => {
    if (receipt === releasedReceipt) return;
    for (let directory = path.dirname(item.path); !directories.has(directory); directory = path.dirname(directory))
      directories.add(directory);
  });
  return directories;
}

/** Returns the claim whose task finished first, or `a` if `a` and `b` have the same receipt. */
function pickEarlierClaim(
  a: OwnedItem<Claim> | undefined,
  b: OwnedItem<Claim> | undefined,
): OwnedItem<Claim> | undefined {
  return a && b && b.receipt.time < a.receipt.time ? b : (a ?? b);
}

function groupClaimsByDirectory(claims: readonly Claim[]): Map<string, Claim[]> {
  const groups = new Map<string, Claim[]>();
  for (const claim of claims) {
    const directory = path.dirname(claim.path);
    if (!groups.get(directory)?.push(claim)) groups.set(directory, [claim]);
  }
  return groups;
}

/**
 * Handles the release of `claim` when `next` replaced the directory `claim.path` while it contained other files.
 * `next` must still restore the directory, so `claim` is transferred to another task or `claim.before` is backed up.
 */
function retainDirectory(
  { ledger, originals, warn }: ReleaseTools,
  releasedReceipt: Receipt,
  claim: Claim,
  next: OwnedItem<Claim>,
): void {
  if (transferDirectoryClaim(ledger, claim, (other) => other !== releasedReceipt && other.time < next.receipt.time))
    return;
  const backupPath = originals.backUpOriginal(claim);
  if (backupPath)
    warn(`${claim.path} is now a directory that contains your files. The original file is at ${backupPath}`);
  originals.discardOriginal(claim);
}

interface BackedUpFile {
  file: string;
  backupPath: string;
  wasEdited: boolean;
}

/** Transfers `claim.before` to `next`. Backs up the content that `next` replaced, unless `claim` wrote that content. */
function transferOriginalEntry(
  { ledger, originals }: ReleaseTools,
  claim: Claim,
  next: OwnedItem<Claim>,
): BackedUpFile[] {
  const replacedEntry = next.item.before;
  const wasEdited = !isSameEntry(replacedEntry, claim.after);
  // A `replacedEntry` of another type was created by the user and is not an edit, so an uninstall restores it.
  if (replacedEntry && wasEdited && !claim.before && replacedEntry.type !== claim.after?.type) return [];
  // An empty file, such as one truncated by a power failure, needs no backup.
  const isEmpty = replacedEntry?.type === "file" && replacedEntry.size === 0;
  const backupPath =
    isEmpty || isVerifiedByClaim(claim, replacedEntry) ? undefined : originals.backUpOriginal(next.item);
  originals.discardOriginal(next.item);
  ledger.updateItem(next, { before: claim.before, saved: claim.saved, owner: claim.owner, time: claim.time });
  if (next.item.shared && claim.container) ledger.updateItem(next, { container: true });
  return backupPath === undefined ? [] : [{ file: claim.path, backupPath, wasEdited }];
}

function reportBackups({ kept, warn }: ReleaseTools, backups: readonly BackedUpFile[]): void {
  const edited = backups.filter(({ wasEdited }) => wasEdited);
  const named = edited.slice(0, MAX_NAMED_FILES);
  for (const { file, backupPath } of named)
    warn(`${file} had been edited, and was replaced. Your version is at ${backupPath}`);
  const others = backups.filter((backup) => !named.includes(backup)).map(({ file }) => file);
  if (others.length > 0) warn(kept.formatNotice(others));
}
