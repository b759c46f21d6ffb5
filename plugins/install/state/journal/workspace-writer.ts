import path from "node:path";
import { sha256 } from "../../../../core/util/digest.ts";
import { getErrorCode, FitoutError } from "../../../../core/util/errors.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { disk, lstat, stat } from "../disk/calls.ts";
import { getMode } from "../disk/entries.ts";
import { isUnmovableDirectory, MountTable } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import {
  copyTree,
  copyTreeAtomically,
  linkOrCopyTree,
  removeTree,
  renamePath,
  tryHardLink,
  type CopyOptions,
} from "../disk/trees.ts";
import type { Claim } from "../receipts/receipt.ts";
import type { Journal } from "./journal.ts";
import {
  truncateDigest,
  getFingerprint,
  hasSameBytes,
  listWrittenEntries,
  type WrittenEntries,
} from "./fingerprints.ts";
import type { Staging } from "./staging.ts";

/** Only Linux can hard-link a symlink. On other platforms, the `link` system call follows the symlink. */
const CAN_HARD_LINK_SYMLINKS = process.platform === "linux";

export interface Move {
  staged: string;
  target: string;
  /** The entries that an undo may delete. */
  wrote: WrittenEntries;
  unit?: { volatile: string[] };
}

/**
 * Implements the primitive operations that modify the workspace. Each operation first appends to the journal. The
 * journal is flushed before user data is moved, because only the journal records the backup paths after a power loss.
 */
export class WorkspaceWriter {
  readonly #journal: Journal;

  constructor(
    journal: Journal,
    readonly staging: Staging,
  ) {
    this.#journal = journal;
  }

  /** Creates `directory` and its missing ancestors. Returns the created directories, outermost first. */
  createDirectories(directory: string): string[] {
    if (stat(directory)?.isDirectory()) return [];
    const createdDirectories = this.createDirectories(path.dirname(directory));
    if (lstat(directory)) {
      throw new FitoutError("ENOTDIR", `${directory} exists and is not a directory`, {
        hint: `Move or remove ${directory}, or choose another target.`,
      });
    }
    this.#journal.append({ op: "mkdir", path: directory });
    disk.mkdir(directory);
    return [...createdDirectories, directory];
  }

  chmod(directory: string, mode: number): void {
    const oldMode = getMode(disk.lstat(directory));
    if (oldMode === mode) return;
    this.#journal.append({ op: "chmod", path: directory, mode: oldMode });
    disk.chmod(directory, mode);
  }

  /** Renames each `staged` path to its `target`, whose parent must exist. Returns the backup path of each target. */
  applyMoves(moves: readonly Move[]): (string | undefined)[] {
    let mounts: MountTable | undefined;
    const planned = moves.map(({ staged, target, wrote, unit }) => {
      const directory = path.dirname(target);
      const oldStats = lstat(target);
      if (oldStats && !oldStats.isSymbolicLink()) assertNoMounts(target, (mounts ??= new MountTable()));
      if (!isInside(staged, this.staging.getWorkDirectory(directory)))
        copyTree(staged, (staged = this.staging.allocatePath(directory)));
      const backup = oldStats && this.staging.allocatePath(directory);
      const spare = backup ? undefined : this.staging.allocatePath(directory);
      const line = this.#journal.append({ op: "change", path: target, backup, spare, staged, wrote, unit });
      return { staged, target, oldStats, backup, line };
    });
    if (planned.some(({ oldStats }) => oldStats && !oldStats.isSymbolicLink())) this.#journal.flush();
    return planned.map(({ staged, target, backup }, index) => {
      try {
        this.#replacePath(staged, target, backup);
      } catch (error) {
        // Cancel the remaining moves.
        // Their staged paths will be deleted, which an undo would treat as completed renames.
        for (const move of planned.slice(index)) if (!move.backup) this.#journal.cancelOperation(move.line);
        throw error;
      }
      return backup;
    });
  }

  /**
   * Moves `target` to a backup and returns the backup path.
   * If `isInstalled` is true, the mount point check and the journal flush are skipped.
   */
  removePath(target: string, isInstalled = false): string {
    if (!isInstalled) assertNoMounts(target, new MountTable());
    const backup = this.staging.allocatePath(path.dirname(target));
    this.#journal.append({ op: "change", path: target, backup, movable: !isInstalled || undefined });
    if (!isInstalled) this.#journal.flush();
    this.#moveToBackup(target, backup);
    return backup;
  }

  /** Overwrites `target` in place with `content`. Returns the path of a backup of the previous content. */
  rewriteFile(target: string, content: Uint8Array): string {
    const backup = this.staging.allocateStatePath();
    this.#journal.append({ op: "rewrite", path: target, backup, wrote: truncateDigest(sha256(content)) });
    this.#journal.flush();
    copyTreeAtomically(target, backup, { flush: true, dropOwners: true });
    if (!hasSameBytes(target, backup)) {
      removeTree(backup);
      throw createConcurrentChangeError(target);
    }
    disk.overwriteFile(target, content);
    return backup;
  }

  /**
   * Restores the entry `before` at `target`. The content of a regular file is read from `contentPath`.
   * Returns `false` if the entry cannot be restored or `target` already exists.
   */
  restoreOriginal({ path: target, before, owner, time }: Claim, contentPath: string | undefined): boolean {
    if (!before || lstat(target)) return false;
    const directory = path.dirname(target);
    const staged = this.staging.allocatePath(directory);
    // The directory must be writable until its entries are restored. The caller then restores `before.mode`.
    if (before.type === "folder") disk.mkdir(staged, { mode: before.mode | 0o700 });
    else if (before.type === "link") disk.symlink(before.to, staged);
    else if (contentPath !== undefined && lstat(contentPath)) linkOrCopyTree(contentPath, staged);
    if (!lstat(staged)) return false;
    if (owner && isRoot()) disk.chown(staged, ...owner);
    if (time !== undefined) disk.setTimes(staged, time, time);
    this.createDirectories(directory);
    if (lstat(target)) return false;
    this.applyMoves([{ staged, target, wrote: listWrittenEntries(before) }]);
    return true;
  }

  /** Snapshots `target`, so that an undo can revert changes by any process. Returns the backup path. */
  snapshotPath(target: string, options?: CopyOptions): string | undefined {
    const spare = this.staging.allocateBackupPath(target);
    const backup = lstat(target) && spare;
    const movable = !isUnmovableDirectory(target) || undefined;
    this.#journal.append({ op: "change", path: target, movable, ...(backup ? { backup } : { spare }) });
    if (!backup) return undefined;
    copyTreeAtomically(target, backup, { ...options, except: this.staging.listExcludedPaths(target) });
    this.#journal.flush();
    return lstat(backup) && backup;
  }

  /** Journals the entries in `claims` that a program wrote at `target`, which the undo of `snapshotPath` may delete. */
  recordWrittenEntries(target: string, claims: readonly Claim[]): void {
    const writtenClaims = claims.filter(({ after, patched }) => after && !patched);
    const wrote: WrittenEntries = writtenClaims.map(({ path: file, after }) => [
      file.slice(target.length),
      getFingerprint(after),
    ]);
    this.#journal.append({ op: "wrote", path: target, wrote });
  }

  #replacePath(staged: string, target: string, backup: string | undefined): void {
    // Checking `target` again limits the race with a concurrent write to the interval between two system calls.
    const oldStats = lstat(target);
    if (!oldStats !== !backup) throw createConcurrentChangeError(target);
    if (oldStats && backup) {
      // With a hard link as the backup, the rename below replaces `target` atomically.
      const isAtomic = !oldStats.isDirectory() && !disk.lstat(staged).isDirectory();
      if (isAtomic && oldStats.isSymbolicLink() && !CAN_HARD_LINK_SYMLINKS) copyTree(target, backup);
      else if (!isAtomic || !tryHardLink(target, backup)) this.#moveToBackup(target, backup);
    }
    renamePath(staged, target);
  }

  #moveToBackup(target: string, backup: string): void {
    try {
      renamePath(target, backup);
    } catch (error) {
      // overlayfs cannot rename a directory from a lower layer, such as an earlier step of a Docker build.
      if (getErrorCode(error) !== "EXDEV") throw Object.assign(error as Error, { dest: target });
      copyTreeAtomically(target, backup);
      removeTree(target);
    }
  }
}

function createConcurrentChangeError(target: string): FitoutError {
  return new FitoutError("EFAILED", `another process modified ${target} concurrently`, {
    hint: "Run the command again.",
  });
}

function assertNoMounts(target: string, mounts: MountTable): void {
  const [mountPoint] = mounts.listMountPointsWithin(target);
  if (mountPoint === undefined) return;
  const reason = mountPoint === target ? "it is a mount point" : `${mountPoint} is mounted below it`;
  throw new FitoutError("EBUSY", `${target} cannot be replaced or removed: ${reason}`, {
    hint: `Unmount ${mountPoint}, or choose another target.`,
  });
}
