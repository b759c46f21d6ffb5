import path from "node:path";
import { summarizeList } from "../../../../core/util/quantities.ts";
import { createPrivateDirectory } from "../../../../core/storage/stored-files.ts";
import { disk, lstat } from "../disk/calls.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import { BackupDirectory } from "../disk/backup-directory.ts";
import { linkOrCopyTree } from "../disk/trees.ts";
import type { FileEffect } from "../draft.ts";
import type { Journal } from "../journal/journal.ts";
import type { RescueStore } from "../journal/rescue-store.ts";
import type { WorkspaceWriter } from "../journal/workspace-writer.ts";
import type { Layout } from "../layout.ts";
import { isVerifiedByClaim } from "./ownership.ts";
import type { Ledger } from "./ledger.ts";
import type { Claim, Receipt } from "./receipt.ts";
import { canRestoreInto } from "./path-status.ts";

interface RestoreResult {
  isRestored?: true;
  /** The reason why the original file cannot be restored. `backupPath` is then the path of the backup. */
  obstacle?: string;
  backupPath?: string;
}

/** Stores the files that tasks replaced. Restorable files are in `originals/`, and other files are in `kept/`. */
export class Originals {
  /** Maps each new claim to the temporary path of its `before` content, until the content is saved to `originals/`. */
  readonly #sources = new WeakMap<Claim, string>();
  #batchCount = 0;
  readonly #layout: Layout;
  readonly #journal: Journal;
  readonly #ledger: Ledger;
  readonly #kept: RescueStore;
  readonly #writer: WorkspaceWriter;

  constructor(layout: Layout, journal: Journal, ledger: Ledger, kept: RescueStore, writer: WorkspaceWriter) {
    this.#layout = layout;
    this.#journal = journal;
    this.#ledger = ledger;
    this.#kept = kept;
    this.#writer = writer;
  }

  registerSource(claim: Claim, source: string): void {
    this.#sources.set(claim, source);
  }

  /**
   * Saves the files that `receipt` replaced to `originals/`.
   * Returns messages about the replaced files that belonged to the user or to other installations.
   */
  saveOriginalsAndListNotices(id: string, receipt: Receipt): string[] {
    const replaced = receipt.claims.filter(
      (claim) =>
        claim.saved === undefined &&
        claim.before &&
        claim.before.type !== "folder" &&
        !isSameEntry(claim.before, claim.after),
    );
    const directory = this.#saveOriginalFiles(id, receipt);
    const getPreviousClaim = (claim: Claim) => this.#ledger.index.claims.getStack(claim.path).at(-2);
    const userFileClaims = replaced.filter((claim) => !isVerifiedByClaim(getPreviousClaim(claim)?.item, claim.before));
    const takenOverClaims = replaced.filter((claim) => (getPreviousClaim(claim)?.id ?? id) !== id);
    const formatPaths = (claims: Claim[]) => summarizeList(claims.map((claim) => claim.path));
    const locationSuffix = userFileClaims.some((claim) => claim.saved !== undefined)
      ? `, which is in ${directory}`
      : "";
    const isReplacement = ({ path: claimPath, after, shared }: Claim) =>
      after && !shared && isInside(userFileClaims[0]?.path ?? "", claimPath);
    const verb = receipt.claims.some(isReplacement) ? "Replaced" : "Removed";
    return [
      ...(userFileClaims[0]
        ? [`${verb} ${formatPaths(userFileClaims)}. An uninstall restores the original${locationSuffix}`]
        : []),
      ...(takenOverClaims[0]
        ? [
            `Took over ${formatPaths(takenOverClaims)} from ${this.#ledger.formatInstallationName(getPreviousClaim(takenOverClaims[0])?.id ?? id)}`,
          ]
        : []),
    ];
  }

  /**
   * Restores `claim.before`. If that is not possible, backs up `claim.before` and returns the reason. `retainedPaths`
   * contains the paths that the release did not remove. `prepareParent` is called if `claim.path` does not exist.
   */
  restoreOrBackUpOriginal(
    claim: Claim,
    retainedPaths: ReadonlySet<string> = new Set(),
    prepareParent?: () => void,
  ): RestoreResult {
    const backUpWithReason = (obstacle: string) => ({ obstacle, backupPath: this.backUpOriginal(claim) });
    if (!claim.before) return {};
    if (!canRestoreInto(path.dirname(claim.path), retainedPaths))
      return backUpWithReason("its parent directory was replaced");
    if (!lstat(claim.path)) prepareParent?.();
    if (this.#writer.restoreOriginal(claim, this.getContentPath(claim))) return { isRestored: true };
    const actualEntry = readEntry(claim.path);
    if (isSameEntry(actualEntry, claim.before)) return {};
    return backUpWithReason(
      actualEntry ? "you added it" : "its original is missing from fitout's state, so it could not be restored",
    );
  }

  /** Stores `claim.before` permanently in `kept/`. Returns the backup path, or `undefined` if there is no content. */
  backUpOriginal(claim: Claim): string | undefined {
    const content = this.getContentPath(claim);
    if (claim.before?.type === "link") return this.#backUpSymlink(claim.path, claim.before.to);
    if (!claim.before || claim.before.type === "folder" || content === undefined || !lstat(content)) return undefined;
    return this.#kept.preserveBackup(content, claim.path);
  }

  /** Stores the `before` entries of `claims`, at and below `root`, as one tree in `kept/`. Returns the backup path. */
  backUpOriginalTree(root: string, claims: readonly Claim[]): string {
    const backupPath = this.#kept.reservePath(root);
    const nonDirectories = new Set<string>();
    const isBelowNonDirectory = (file: string): boolean =>
      file !== root && (nonDirectories.has(path.dirname(file)) || isBelowNonDirectory(path.dirname(file)));
    let isSingleTree = true;
    for (const claim of claims.toSorted(compareParentsFirst)) {
      // A path may have been a symlink and a directory at different times, and one tree cannot contain both entries.
      if (isBelowNonDirectory(claim.path)) isSingleTree = this.backUpOriginal(claim) === undefined && isSingleTree;
      else this.#copyOriginalEntry(claim, backupPath + claim.path.slice(root.length));
      if (claim.before?.type !== "folder") nonDirectories.add(claim.path);
    }
    return isSingleTree ? backupPath : this.#kept.directory;
  }

  discardOriginal(claim: Claim): void {
    if (claim.saved !== undefined) this.#ledger.releaseOriginal(claim.saved);
  }

  getContentPath(claim: FileEffect): string | undefined {
    if (claim.saved !== undefined) return path.join(this.#layout.originals, claim.saved);
    return claim.source ?? this.#sources.get(claim);
  }

  /** Moves the files that `receipt` replaced from the work directory to `originals/`. Returns the backup directory. */
  #saveOriginalFiles(id: string, receipt: Receipt): string | undefined {
    const unsaved = receipt.claims.filter(
      (claim) =>
        claim.before && claim.saved === undefined && this.#sources.has(claim) && !isDirectoryOverDirectory(claim),
    );
    if (unsaved.length === 0) return undefined;
    const backupDirectory = new BackupDirectory(
      path.join(this.#layout.originals, `${this.#journal.id}-${++this.#batchCount}`),
    );
    createPrivateDirectory(this.#layout.originals);
    this.#journal.append({ op: "change", path: backupDirectory.root });
    for (const item of unsaved.sort(compareParentsFirst)) {
      const backupPath = backupDirectory.allocatePath(item.path);
      this.#copyOriginalEntry(item, backupPath);
      this.#ledger.updateItem({ id, receipt, item }, { saved: path.relative(this.#layout.originals, backupPath) });
    }
    return backupDirectory.root;
  }

  #copyOriginalEntry(claim: Claim, backupPath: string): void {
    const content = this.getContentPath(claim);
    disk.mkdir(path.dirname(backupPath), { recursive: true });
    if (claim.before?.type === "folder") disk.mkdir(backupPath, { mode: claim.before.mode | 0o700 });
    else if (claim.before?.type === "link") disk.symlink(claim.before.to, backupPath);
    else if (claim.before && content !== undefined && lstat(content)) linkOrCopyTree(content, backupPath);
  }

  #backUpSymlink(file: string, linkTarget: string): string {
    const backupPath = this.#kept.reservePath(file);
    disk.symlink(linkTarget, backupPath);
    return backupPath;
  }
}

export const compareParentsFirst = (a: Claim, b: Claim) => (a.path < b.path ? -1 : 1);

const isDirectoryOverDirectory = ({ before, after }: Claim) => before?.type === "folder" && after?.type === "folder";
