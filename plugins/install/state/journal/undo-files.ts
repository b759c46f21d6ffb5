// Undoes changes to files. Only content that fitout verifiably wrote is deleted; other content is moved to `kept/`.
// The user is notified before each move, so that a kill cannot leave a moved file unreported.
import path from "node:path";
import { sha256 } from "../../../../core/util/digest.ts";
import { getErrorCode } from "../../../../core/util/errors.ts";
import { summarizeList } from "../../../../core/util/quantities.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { disk, listDirectory, lstat, stat } from "../disk/calls.ts";
import { isUnmovableDirectory, MountTable, listMountsBelow, isOnSameMount } from "../disk/mounts.ts";
import { isInside, findNearestDirectory } from "../disk/paths.ts";
import { copyTree, removeEmptyDirectories, removeTree, renamePath, tryHardLink } from "../disk/trees.ts";
import type { Layout } from "../layout.ts";
import type { Journal, Operation } from "./journal.ts";
import { RescueStore } from "./rescue-store.ts";
import { truncateDigest, hasMissingEntries, findUnverifiedPaths, type OwnershipEvidence } from "./fingerprints.ts";

type Change = Extract<Operation, { op: "change" }>;

export class FileUndo {
  readonly #layout: Layout;
  readonly #kept: RescueStore;
  readonly #workDirectories: readonly string[];
  readonly #notify: Warn;

  constructor(layout: Layout, journal: Journal, notify: Warn) {
    this.#layout = layout;
    this.#kept = RescueStore.createUndoStore(layout, journal);
    this.#workDirectories = journal.workDirectories;
    this.#notify = notify;
  }

  /** Returns whether `change` had been applied and was undone. */
  undoChange(change: Change): boolean {
    const { path: target, backup, staged } = change;
    const backupRoot = [this.#layout.kept, this.#layout.originals].find((directory) => isInside(target, directory));
    if (backupRoot !== undefined && backup === undefined && staged === undefined) {
      // `target` is a copy of a backup that this undo restores.
      removeTree(target);
      removeEmptyDirectories(path.dirname(target), backupRoot);
      return false;
    }
    // Rename `target` into the work directory first, so that no process can modify the content after the comparison.
    const spare = backup ?? change.spare;
    const removedPath = spare === undefined ? undefined : `${spare}.undone`;
    const hasBackup = backup !== undefined && lstat(backup) !== undefined;
    const wasMoved = removedPath !== undefined && lstat(removedPath) !== undefined;
    if (wasMoved) this.#discardTree(removedPath, change, hasBackup ? backup : target);
    const isNew = backup === undefined && !wasMoved && (staged === undefined || !lstat(staged)) && lstat(target);
    if (!hasBackup && !isNew) return wasMoved;
    if (isShadowedByMount(change)) {
      this.#notify(`${target} was not restored: a volume has been mounted over it`);
      if (hasBackup) this.#preserveOriginal(backup, target);
      return false;
    }
    if (hasBackup && lstat(target)?.isFile() && new MountTable().has(target)) {
      return this.undoRewrite({ op: "rewrite", path: target, backup, wrote: "" });
    }

    const isInPlace = lstat(target) !== undefined && !this.#tryMoveTarget(target, removedPath, backup);
    if (isInPlace) this.#clearTargetInPlace(change);
    if (backup !== undefined) this.#restoreBackup(backup, target, isInPlace);
    if (removedPath !== undefined && lstat(removedPath)) this.#discardTree(removedPath, change, backup && target);
    return true;
  }

  undoRewrite({ path: target, backup, wrote }: Extract<Operation, { op: "rewrite" }>): boolean {
    if (!lstat(backup)) return false;
    if (!lstat(target)?.isFile()) return this.undoChange({ op: "change", path: target, backup });
    const original = disk.readFile(backup);
    // Repeat until two consecutive reads are equal, because `target` can be modified again during the backup.
    for (
      let previousContent: Buffer | undefined, currentContent = disk.readFile(target);
      !previousContent?.equals(currentContent);
      currentContent = disk.readFile(target)
    ) {
      previousContent = currentContent;
      if (currentContent.equals(original)) return false;
      if (truncateDigest(sha256(currentContent)) === wrote) break;
      this.#notify(this.#kept.formatNotice([target]));
      this.#kept.backUpContent(currentContent, target);
    }
    disk.overwriteFile(target, original);
    return true;
  }

  /** Moves `target` to `removedPath`. Returns `false` if `target` cannot be renamed. */
  #tryMoveTarget(target: string, removedPath: string | undefined, backup: string | undefined): boolean {
    if (removedPath === undefined) return false;
    const isDirectory = disk.lstat(target).isDirectory();
    if (isDirectory && (isUnmovableDirectory(target) || listMountsBelow(target).length > 0)) return false;
    // With a hard link at `removedPath`, `backup` can replace `target` atomically.
    const isAtomic = backup !== undefined && !disk.lstat(backup).isDirectory() && !isDirectory;
    try {
      if (!isAtomic || !tryHardLink(target, removedPath)) renamePath(target, removedPath);
      return true;
    } catch (error) {
      if (getErrorCode(error) === "EXDEV") return false;
      if (!lstat(target)) return true;
      throw error;
    }
  }

  #clearTargetInPlace(change: Change): void {
    const { path: target, backup } = change;
    const mounts = listMountsBelow(target);
    const skippedPaths = [
      ...mounts,
      ...this.#workDirectories.filter((workDirectory) => isInside(workDirectory, target)),
    ];
    this.#backUpUserFiles(target, change, { referenceTree: backup, skippedPaths });
    const isRefilled = backup !== undefined && lstat(backup)?.isDirectory() && lstat(target)?.isDirectory();
    const pathsToRemove = isRefilled ? listDirectory(target).map((name) => `${target}/${name}`) : [target];
    for (const file of pathsToRemove) if (!skippedPaths.includes(file)) removeTree(file);
    if (mounts.length > 0) this.#notify(`${summarizeList(mounts)} was not removed: it is a mount point`);
  }

  #restoreBackup(backup: string, target: string, isInPlace: boolean): void {
    const hasParent = tryCreateDirectory(path.dirname(target));
    const targetStats = lstat(target);
    // A directory that was cleared in place contains only mount points and the work directory.
    if (isInPlace && targetStats?.isDirectory() && disk.lstat(backup).isDirectory()) {
      return copyTree(backup, target, { except: mapMountsToBackup(target, backup), flush: true });
    }
    if (hasParent && (!targetStats || targetStats.ino === lstat(`${backup}.undone`)?.ino))
      return renamePath(backup, target);
    this.#preserveOriginal(backup, target);
  }

  #preserveOriginal(backup: string, target: string): void {
    this.#notify(`Another entry blocks restoring ${target}, so the original is in ${this.#kept.directory}`);
    this.#kept.moveToBackup(backup, target);
  }

  /** Deletes `removedPath`, after moving the files that fitout did not write to `kept/`. */
  #discardTree(removedPath: string, change: Change, referenceTree: string | undefined): void {
    try {
      this.#backUpUserFiles(removedPath, change, { referenceTree });
    } catch {
      // The state volume is full, or the tree is unreadable. A rename works in both cases.
      const workDirectory = path.dirname(removedPath);
      const parentDirectory =
        path.dirname(workDirectory) === this.#layout.work ? this.#layout.root : path.dirname(workDirectory);
      const fallbackPath = `${parentDirectory}/fitout-kept-${path.basename(this.#kept.directory)}-${path.parse(removedPath).name}`;
      this.#notify(
        `Could not separate user files from installed files in ${change.path}, so all are kept at ${fallbackPath}`,
      );
      return renamePath(removedPath, fallbackPath);
    }
    removeTree(removedPath);
  }

  #backUpUserFiles(tree: string, { path: target, wrote, unit }: Change, evidence: OwnershipEvidence): void {
    const isVolatile = (name: string) => unit?.volatile.includes(name.slice(1));
    let names = findUnverifiedPaths(tree, { ...evidence, wrote }).filter((name) => !isVolatile(name));
    const canBackUpAsUnit = unit && !evidence.skippedPaths?.length;
    if (canBackUpAsUnit && (names.length > 0 || hasMissingEntries(tree, wrote))) names = [""];
    if (names.length === 0) return;
    this.#notify(this.#kept.formatNotice(names.map((name) => target + name)));
    for (const name of names) this.#kept.moveToBackup(tree + name, target + name);
  }
}

/** Returns whether `target` is now on a different mount than the work directory that contains `spare`. */
function isShadowedByMount({ path: target, backup, spare = backup, staged, movable }: Change): boolean {
  if (spare === undefined || !lstat(path.dirname(spare))) return false;
  // The backup of an unmovable directory is in the state directory, which may be on any volume.
  if (staged === undefined && !movable && isUnmovableDirectory(target)) return false;
  const directory = lstat(target)?.isDirectory() ? target : findNearestDirectory(path.dirname(target));
  return !isOnSameMount(directory, path.dirname(spare));
}

/** Creates `directory` recursively. Returns `false` if `directory` or an ancestor exists and is not a directory. */
function tryCreateDirectory(directory: string): boolean {
  if (stat(directory)?.isDirectory()) return true;
  if (lstat(directory) || !tryCreateDirectory(path.dirname(directory))) return false;
  disk.mkdir(directory);
  return true;
}

/** Returns the paths in `backup` that correspond to the mount points below `target`. */
function mapMountsToBackup(target: string, backup: string): string[] {
  return listMountsBelow(target).map((mountPoint) => backup + mountPoint.slice(target.length));
}
