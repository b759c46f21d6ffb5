import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { getCanonicalPath, realPath } from "../../../core/util/real-path.ts";
import type { Warn } from "../../../core/storage/stored-files.ts";
import { isRoot } from "../../../core/util/user.ts";
import { listDirectory, lstat, stat } from "./disk/calls.ts";
import { readEntry, readInventory } from "./disk/entries.ts";
import { isUnmovableDirectory, MountTable } from "./disk/mounts.ts";
import type { OwnershipFixer } from "./disk/owners.ts";
import { isInside } from "./disk/paths.ts";
import type { Draft, FileEffect } from "./draft.ts";
import type { RescueStore } from "./journal/rescue-store.ts";
import { listWrittenEntries } from "./journal/fingerprints.ts";
import type { WorkspaceWriter } from "./journal/workspace-writer.ts";
import { planMerge } from "./merge.ts";
import { findUnmountedVolumeError } from "./receipts/unmounted-volumes.ts";
import type { Ledger } from "./receipts/ledger.ts";
import type { Entry, Inventory, PlaceOptions, RemoveOptions } from "../../../sdk/contract/state.ts";

export interface PlacementDependencies {
  writer: WorkspaceWriter;
  ledger: Ledger;
  kept: RescueStore;
  warn: Warn;
  /** The draft receipt of the running task, or `undefined` while a receipt is being reverted. */
  draft: Draft | undefined;
  /** Restores the ownership of files in the home directory. */
  owner: OwnershipFixer;
  /** Returns the directories that must never be replaced or removed, each with its name for error messages. */
  listProtectedDirectories: () => readonly (readonly [directory: string, name: string])[];
}

/** Moves staged files and directories to their targets. Each method returns the effects to record in the receipt. */
export class Placement {
  readonly #dependencies: PlacementDependencies;

  constructor(dependencies: PlacementDependencies) {
    this.#dependencies = dependencies;
  }

  assertPathNotProtected(targetPath: string): void {
    this.#assertVolumeMounted(targetPath, true);
    if (!stat(targetPath)?.isDirectory()) return;
    for (const [directory, name] of this.#dependencies.listProtectedDirectories()) {
      if (!isInside(realPath(directory), targetPath) && !isInside(getCanonicalPath(directory), targetPath)) continue;
      throw new FitoutError("EUNSAFE", `refusing to replace ${targetPath}, which is or contains ${name}`, {
        hint: "Choose a target that only this task uses.",
      });
    }
  }

  createDirectories(directory: string): FileEffect[] {
    this.#assertVolumeMounted(directory);
    const createdDirectories = this.#dependencies.writer.createDirectories(directory);
    if (createdDirectories[0] !== undefined) this.#dependencies.owner.restoreOwnership(createdDirectories[0]);
    return createdDirectories.map((createdDirectory) => ({
      path: createdDirectory,
      after: readEntry(createdDirectory),
      container: true,
    }));
  }

  /**
   * Returns a shared claim on `directory` if a task created it, which retains `directory` while this task is installed.
   */
  shareDirectory(directory: string): FileEffect[] {
    const entry =
      this.#dependencies.ledger.index.claims.getStack(directory).length > 0 ? readEntry(directory) : undefined;
    return entry ? [{ path: directory, after: entry, before: entry, shared: true }] : [];
  }

  /**
   * Returns claims on the paths at or below `targetPath` that any task has removed,
   * so that uninstalling that task does not restore the paths.
   */
  claimRemovedPaths(targetPath: string): FileEffect[] {
    const removed = new Set<string>();
    this.#dependencies.ledger.index.claims.forEach(({ item }) => {
      if (!item.after && isInside(item.path, targetPath) && !lstat(item.path)) removed.add(item.path);
    });
    return [...removed].map((file) => ({ path: file, staysAbsent: true }));
  }

  /** Creates the missing ancestors of `targetPath`. Returns their effects and shared claims on claimed ancestors. */
  ensureParentDirectories(targetPath: string): FileEffect[] {
    const sharedParents: FileEffect[] = [];
    for (let directory = path.dirname(targetPath); directory !== "/"; directory = path.dirname(directory))
      sharedParents.unshift(...this.shareDirectory(directory));
    return sharedParents.concat(this.createDirectories(path.dirname(targetPath)));
  }

  replacePath(
    staged: string,
    targetPath: string,
    rootEntry: Entry,
    contents: Inventory = [],
    options: PlaceOptions = {},
  ) {
    this.assertPathNotProtected(targetPath);
    const isDirectoryOverDirectory = rootEntry.type === "folder" && lstat(targetPath)?.isDirectory();
    if (
      isDirectoryOverDirectory &&
      (isUnmovableDirectory(targetPath) || new MountTable().listMountPointsWithin(targetPath).length > 0)
    ) {
      const removed = this.claimRemovedPaths(targetPath).concat(
        this.#clearDirectory(targetPath, new MountTable().listMountPointsWithin(targetPath), options),
      );
      return removed.concat(this.mergeTree(staged, targetPath, contents));
    }
    const parents = this.createDirectories(path.dirname(targetPath));
    const unit = options.unit ? { volatile: options.volatile ?? [] } : undefined;
    const [backup] = this.#dependencies.writer.applyMoves([
      { staged, target: targetPath, wrote: listWrittenEntries(rootEntry, contents), unit },
    ]);
    const removed = backup ? this.#recordRemovedPath(targetPath, backup, options) : [];
    if (options.track === false) return [];
    return parents.concat(
      removed,
      { path: targetPath, after: rootEntry },
      contents.map(([name, after]) => ({ path: `${targetPath}/${name}`, after })),
    );
  }

  mergeTree(staged: string, root: string, inventory: Inventory, followLinks?: boolean): FileEffect[] {
    this.#assertVolumeMounted(root);
    this.#dependencies.writer.createDirectories(root);
    const { moves, placed, existingDirectories } = planMerge(staged, root, inventory, followLinks);
    for (const { target } of moves) this.assertPathNotProtected(target);
    // Apply all moves in one call, so that the journal is flushed once.
    const backups = this.#dependencies.writer.applyMoves(moves);
    const replaced = moves.flatMap(({ target }, index) =>
      backups[index] ? listRemovalEffects(target, backups[index]) : [],
    );
    return existingDirectories.flatMap((directory) => this.shareDirectory(directory)).concat(replaced, placed);
  }

  removePath(target: string, options: RemoveOptions): FileEffect[] {
    return this.#recordRemovedPath(target, this.#dependencies.writer.removePath(target), options);
  }

  /**
   * Returns the effects of moving `target` to `backup`. With `track: false`, returns no effects,
   * and `backup` is preserved only if `keepIf` returns `true`.
   */
  #recordRemovedPath(target: string, backup: string, { track, keepIf }: RemoveOptions): FileEffect[] {
    if (track !== false) return listRemovalEffects(target, backup);
    if (keepIf?.(backup, target)) {
      const { kept, warn } = this.#dependencies;
      warn(kept.formatNotice([target]));
      kept.preserveBackup(backup, target);
    }
    return [];
  }

  #assertVolumeMounted(target: string, isRecursive = false): void {
    const { draft, ledger } = this.#dependencies;
    const error = draft && findUnmountedVolumeError(ledger, target, isRecursive);
    if (error) throw error;
  }

  /** Removes the contents of `directory`, except for `mounts` and their ancestors. */
  #clearDirectory(directory: string, mounts: readonly string[], options: RemoveOptions): FileEffect[] {
    const { writer } = this.#dependencies;
    const workDirectory = writer.staging.getWorkDirectory(directory);
    return listDirectory(directory).flatMap((name) => {
      const file = `${directory}/${name}`;
      if (file === workDirectory || mounts.includes(file)) return [];
      return mounts.some((mountPoint) => isInside(mountPoint, file))
        ? this.#clearDirectory(file, mounts, options)
        : this.removePath(file, options);
    });
  }
}

/** Returns one effect for each entry that was moved from `targetPath` to `backup`. */
export function listRemovalEffects(targetPath: string, backup: string): FileEffect[] {
  const rootEntry = readEntry(backup);
  const descendants = rootEntry?.type === "folder" ? readInventory(backup, "/") : [];
  return [["", rootEntry] as const, ...descendants].map(([name, before]) => {
    const stats = before?.type === "file" ? undefined : lstat(backup + name);
    const owner: FileEffect["owner"] =
      stats && isRoot() && stats.uid + stats.gid > 0 ? [stats.uid, stats.gid] : undefined;
    return { path: targetPath + name, before, source: backup + name, owner, time: stats?.mtimeMs };
  });
}
