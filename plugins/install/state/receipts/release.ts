import path from "node:path";
import { compareEntry } from "../../../../core/storage/entries.ts";
import { toFitoutError } from "../../../../core/util/errors.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { disk, listDirectory, lstat } from "../disk/calls.ts";
import { getMode, readEntry, isSameEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import type { RescueStore } from "../journal/rescue-store.ts";
import type { WorkspaceWriter } from "../journal/workspace-writer.ts";
import { findUnmountedVolumes } from "./unmounted-volumes.ts";
import { isVerifiedByClaim } from "./ownership.ts";
import { findDirectoriesInUse, transferClaims, transferDirectoryClaim } from "./transfer.ts";
import type { Ledger } from "./ledger.ts";
import { compareParentsFirst, type Originals } from "./originals.ts";
import type { Claim, Receipt, Unit } from "./receipt.ts";
import { findMissingDirectories, isUnchangedSinceStat, statClaimedPaths, type PathStatus } from "./path-status.ts";
import { isUnitUnchanged, backUpUnitIfReplaced } from "./units.ts";

export interface Removal {
  removed: number;
  restored: number;
  kept: { subject: string; reason: string }[];
  /** One error message per failure. The receipt retains the affected claims. */
  failures: string[];
}

export interface ReleaseTools {
  ledger: Ledger;
  writer: WorkspaceWriter;
  originals: Originals;
  kept: RescueStore;
  warn: Warn;
}

/**
 * Removes a receipt's claims from their stacks. A claim that is not at the top is transferred to the next claim.
 * For a top claim, the `before` entry is restored, unless the user has modified the path after the install.
 */
export class ClaimReleaser {
  readonly #settledClaims = new Set<Claim>();
  /** The retained paths for which a reason has already been reported. */
  readonly #reportedPaths = new Set<string>();
  /** The directories into which an original file is about to be restored. */
  readonly #restoredParents = new Set<string>();
  readonly #modesToRestore = new Map<string, number>();
  readonly #postponedClaims = new Set<Claim>();
  /** The paths whose content has been moved to `kept/`. */
  readonly #backedUpPaths: string[] = [];
  #directoriesInUse: Set<string> | undefined;
  readonly #tools: ReleaseTools;
  readonly #id: string;
  readonly #receipt: Receipt;
  readonly #removal: Removal;

  constructor(tools: ReleaseTools, id: string, receipt: Receipt, removal: Removal) {
    this.#tools = tools;
    this.#id = id;
    this.#receipt = receipt;
    this.#removal = removal;
  }

  /**
   * Releases the claims at or below `rootPath`.
   * If `isFinal` is false, non-empty directories remain claimed for a retry.
   */
  run(isFinal: boolean, rootPath = "/"): void {
    const { ledger, kept, warn } = this.#tools;
    const selectedClaims = this.#receipt.claims
      .filter((claim) => isInside(claim.path, rootPath))
      .sort(compareParentsFirst);
    const units = this.#receipt.units?.filter((unit) => isInside(unit.path, rootPath)) ?? [];
    const listPendingClaims = () =>
      selectedClaims.filter((claim) => !this.#settledClaims.has(claim) && !this.#postponedClaims.has(claim));
    for (const { subject } of this.#removal.kept) this.#reportedPaths.add(subject);
    this.#reportSharedFiles(selectedClaims);
    for (const unit of units) backUpUnitIfReplaced(this.#tools, this.#receipt, unit);
    for (const claim of transferClaims(this.#tools, this.#receipt, selectedClaims)) this.#settledClaims.add(claim);
    for (const mountPoint of findUnmountedVolumes(this.#receipt)) {
      const unreachableClaims = listPendingClaims().filter((claim) => isInside(claim.path, mountPoint));
      if (unreachableClaims.length > 0)
        warn(`${mountPoint} is not mounted, so the files installed on that volume were not removed`);
      for (const claim of unreachableClaims) this.#retainPath(claim, undefined);
    }
    for (const directory of findMissingDirectories(ledger, listPendingClaims())) {
      warn(
        `${directory} no longer exists. If it was moved, the installed files remain at the new path, and the originals are restored at the old path`,
      );
    }
    for (const unit of units) this.#removeUnit(unit, listPendingClaims());
    this.#revertClaims(listPendingClaims(), isFinal);
    if (this.#backedUpPaths.length > 0) warn(kept.formatNotice(this.#backedUpPaths));
    ledger.removeClaims(this.#id, this.#receipt, this.#settledClaims);
  }

  #revertClaims(claims: readonly Claim[], isFinal: boolean): void {
    const statuses = statClaimedPaths(claims);
    const toRestore: Claim[] = [];
    for (const claim of claims.toReversed()) {
      this.#runAndRecordFailure(
        claim,
        () => this.#removeOwnedPath(claim, statuses.get(claim), isFinal) && toRestore.push(claim),
      );
      if (claim.before && toRestore.at(-1) === claim) this.#restoredParents.add(path.dirname(claim.path));
    }
    for (const claim of toRestore.toReversed())
      this.#runAndRecordFailure(claim, () => this.#restoreOriginalEntry(claim));
    const restoredDirectories = toRestore.filter((claim) => !claim.shared && lstat(claim.path)?.isDirectory());
    for (const claim of restoredDirectories) {
      const { before, time } = claim;
      if (before?.type === "folder") this.#modesToRestore.set(claim.path, before.mode);
      if (time !== undefined) this.#runAndRecordFailure(claim, () => disk.setTimes(claim.path, time, time));
    }
    for (const [directory, mode] of [...this.#modesToRestore].sort(([a], [b]) => (a < b ? 1 : -1))) {
      if (lstat(directory)?.isDirectory()) this.#tools.writer.chmod(directory, mode);
    }
  }

  /** Removes `unit` with one rename, or retains the entire tree. */
  #removeUnit(unit: Unit, unsettledClaims: readonly Claim[]): void {
    const claims = unsettledClaims.filter((claim) => isInside(claim.path, unit.path));
    const [root] = claims;
    if (root?.path !== unit.path || !lstat(unit.path)?.isDirectory()) return;
    if (!isUnitUnchanged(unit, claims)) {
      const originals = claims.filter((claim) => claim.before);
      const backupPath = originals.length > 0 && this.#tools.originals.backUpOriginalTree(unit.path, originals);
      if (backupPath) this.#tools.warn(`The original of ${unit.path} cannot be restored, and is at ${backupPath}`);
      this.#removal.kept.push({ subject: unit.path, reason: "you changed something in it" });
      for (const claim of claims) this.#dropClaim(claim);
      return;
    }
    this.#runAndRecordFailure(root, () => {
      const backup = this.#tools.writer.removePath(unit.path);
      const isVerified =
        claims.every((claim) => isVerifiedByClaim(claim, claim.after)) && isUnitUnchanged(unit, claims, backup);
      if (!isVerified) this.#preserveBackup(backup, root);
      this.#removal.removed += claims.filter(({ after }) => after && after.type !== "folder").length;
    });
    if (!lstat(unit.path)) return;
    // The rename failed, and a unit must not be removed partially.
    for (const claim of claims) this.#postponedClaims.add(claim);
  }

  #reportSharedFiles(claims: readonly Claim[]): void {
    const { ledger } = this.#tools;
    const getNextOwner = (claim: Claim) => ledger.index.claims.listItemsAbove(claim).at(-1)?.id ?? this.#id;
    const files = claims.filter(
      (claim) => claim.after && claim.after.type !== "folder" && getNextOwner(claim) !== this.#id,
    );
    for (const nextOwner of new Set(files.map(getNextOwner))) {
      const [first, ...remaining] = files.filter((claim) => getNextOwner(claim) === nextOwner);
      const reason = `${ledger.formatInstallationName(nextOwner)} needs it${remaining.length > 0 ? `, and ${remaining.length} more` : ""}`;
      if (first) this.#removal.kept.push({ subject: first.path, reason });
    }
  }

  #runAndRecordFailure(claim: Claim, action: () => unknown): void {
    try {
      action();
    } catch (thrown) {
      const { message } = toFitoutError(thrown);
      this.#removal.failures.push(message.includes(claim.path) ? message : `${claim.path}: ${message}`);
    }
  }

  /** Removes the installed entry at `claim.path`. Returns whether `claim.before` can be restored. */
  #removeOwnedPath(claim: Claim, status: PathStatus | undefined, isFinal: boolean): boolean {
    if (status?.mount !== undefined)
      return this.#retainPath(claim, status.mount === claim.path ? "it is a mount point" : undefined);
    if (!status || isSameEntry(status.entry, claim.before)) return true;
    const { entry, stats } = status;
    const wasEmptied =
      stats.size === 0 &&
      claim.after &&
      compareEntry(claim.path, claim.after, { recordedAt: this.#receipt.time }, stats) === "truncated";
    if (!wasEmptied && !isSameEntry(entry, claim.after)) {
      return this.#retainPath(claim, claim.after ? "you edited it" : "you added it");
    }
    const isInUse =
      entry.type === "folder" && (this.#restoredParents.has(claim.path) || listDirectory(claim.path).length > 0);
    if (isInUse) return this.#retainDirectory(claim, isFinal);
    if (!lstat(claim.path)) return true;
    this.#makeParentWritable(claim);
    const isVerified = wasEmptied || isVerifiedByClaim(claim, entry);
    const backup = this.#tools.writer.removePath(claim.path, true);
    if (!isVerified || !isUnchangedSinceStat(backup, stats)) this.#preserveBackup(backup, claim);
    if (entry.type !== "folder") this.#removal.removed++;
    return true;
  }

  #preserveBackup(backup: string, claim: Claim): void {
    this.#tools.kept.preserveBackup(backup, claim.path);
    this.#backedUpPaths.push(claim.path);
  }

  #retainDirectory(claim: Claim, isFinal: boolean): false {
    if (!isFinal || this.#removal.failures.length > 0) return false;
    // Cache the result, because `transferDirectoryClaim` scans every claim and is too slow to call for each directory.
    this.#directoriesInUse ??= findDirectoriesInUse(this.#tools.ledger, this.#receipt);
    if (
      this.#directoriesInUse.has(claim.path) &&
      transferDirectoryClaim(this.#tools.ledger, claim, (other) => other !== this.#receipt)
    ) {
      this.#settledClaims.add(claim);
      this.#reportedPaths.add(claim.path);
      return false;
    }
    const contents = claim.container ? [] : listDirectory(claim.path).map((name) => `${claim.path}/${name}`);
    for (const subject of contents.filter((file) => !this.#reportedPaths.has(file))) {
      this.#removal.kept.push({ subject, reason: "fitout did not put it there" });
    }
    return this.#retainPath(claim, claim.before && "it is not empty");
  }

  #retainPath(
    claim: Claim,
    reason: string | undefined,
    backupPath = this.#tools.originals.backUpOriginal(claim),
  ): false {
    if (backupPath) this.#backedUpPaths.push(claim.path);
    if (reason)
      this.#removal.kept.push({
        subject: claim.path,
        reason: backupPath ? `${reason}; the original is at ${backupPath}` : reason,
      });
    this.#dropClaim(claim);
    return false;
  }

  /** Discards `claim` without modifying `claim.path`. The caller must already have reported the reason. */
  #dropClaim(claim: Claim): void {
    this.#tools.originals.discardOriginal(claim);
    this.#reportedPaths.add(claim.path);
    this.#settledClaims.add(claim);
  }

  #restoreOriginalEntry(claim: Claim): void {
    const { originals } = this.#tools;
    const { isRestored, obstacle, backupPath } = originals.restoreOrBackUpOriginal(claim, this.#reportedPaths, () => {
      this.#makeParentWritable(claim);
      this.#recreateParents(claim);
    });
    if (obstacle) return void this.#retainPath(claim, obstacle, backupPath);
    if (isRestored && claim.before?.type !== "folder") this.#removal.restored++;
    originals.discardOriginal(claim);
    this.#settledClaims.add(claim);
  }

  /**
   * Recreates the missing parents of `claim.path`.
   * If an earlier task claims that path, the task also claims the parents.
   */
  #recreateParents(claim: Claim): void {
    const { ledger, writer } = this.#tools;
    const previousClaim = ledger.index.claims.getStack(claim.path).findLast(({ receipt }) => receipt !== this.#receipt);
    for (const directory of writer.createDirectories(path.dirname(claim.path))) {
      const isClaimed = ledger.index.claims
        .getStack(directory)
        .some(({ receipt }) => receipt === previousClaim?.receipt);
      if (previousClaim && !isClaimed)
        ledger.addClaim(previousClaim.id, previousClaim.receipt, {
          path: directory,
          after: readEntry(directory),
          shared: true,
          container: true,
        });
    }
  }

  /** Temporarily makes the parent of `claim.path` writable if `#receipt` installed it read-only, as archives can. */
  #makeParentWritable(claim: Claim): void {
    const parent = path.dirname(claim.path);
    const stats = lstat(parent);
    if (!stats || (stats.mode & 0o700) === 0o700) return;
    const installedEntry = this.#tools.ledger.index.claims
      .getStack(parent)
      .findLast((owned) => owned.receipt === this.#receipt)?.item.after;
    if (installedEntry?.type !== "folder" || installedEntry.mode !== getMode(stats)) return;
    this.#modesToRestore.set(parent, getMode(stats));
    this.#tools.writer.chmod(parent, getMode(stats) | 0o700);
  }
}
