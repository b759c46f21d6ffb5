import fs from "node:fs";
import path from "node:path";
import { encodeText, decodeBytes } from "../../../core/util/surrogate-escape.ts";
import { sha256 } from "../../../core/util/digest.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { getCanonicalPath, realPath } from "../../../core/util/real-path.ts";
import { containsSecret, countSecrets } from "../../../core/util/redact.ts";
import { isRoot } from "../../../core/util/user.ts";
import { disk, listDirectory, lstat, stat } from "./disk/calls.ts";
import { getMode, readEntry, readInventory, isSameEntry } from "./disk/entries.ts";
import { isUnmovableDirectory } from "./disk/mounts.ts";
import { inheritGroup, isInside } from "./disk/paths.ts";
import { copyTree, removeTree } from "./disk/trees.ts";
import type { Draft, FileEffect } from "./draft.ts";
import type { EditLock } from "./edit-lock.ts";
import { followLinks, shouldRewriteInPlace } from "./edit.ts";
import { findUnverifiedPaths, listWrittenEntries } from "./journal/fingerprints.ts";
import { makeFilePrivate, restrictEntry, restrictTree, toPrivateMode } from "./permissions.ts";
import { Placement, type PlacementDependencies } from "./placement.ts";
import { PreviousWrites } from "./previous-writes.ts";
import type { Originals } from "./receipts/originals.ts";
import type { Entry, Files, PlaceOptions, RemoveOptions } from "../../../sdk/contract/state.ts";
import { computeProgramEffects } from "./watch.ts";

export interface FilesDependencies extends PlacementDependencies {
  originals: Originals;
  lockFile: EditLock;
  /** If `draft` is `undefined`, changes are written to the journal but not recorded in a receipt. */
  draft: Draft | undefined;
  resolve(file: string): string;
  /** Called when an external program writes to `targetPath` and no receipt records the written files. */
  onUntrackedWrite(targetPath: string, flush?: boolean): void;
  /** Overrides `files.release` while a receipt is being reverted. */
  release?(file: string | undefined): Promise<void>;
}

/** Implements `context.files`: each change is journalled and recorded in the task's draft receipt. */
export class JournalledFiles implements Files {
  readonly #stagingDirectories: string[] = [];
  readonly #dependencies: FilesDependencies;
  readonly #placement: Placement;

  constructor(dependencies: FilesDependencies) {
    this.#dependencies = dependencies;
    this.#placement = new Placement(dependencies);
  }

  stage = async (target: string) => {
    const targetPath = this.#resolveTarget(target);
    const directory = this.#dependencies.writer.staging.allocatePath(
      isUnmovableDirectory(realPath(targetPath)) ? realPath(targetPath) : path.dirname(targetPath),
    );
    fs.mkdirSync(directory);
    inheritGroup(directory, realPath(targetPath));
    this.#stagingDirectories.push(directory);
    return directory;
  };

  place = async (staged: string, target: string, options: PlaceOptions = {}) => {
    const targetPath = this.#resolveTarget(target);
    const { draft, owner, onUntrackedWrite } = this.#dependencies;
    const { merge, track = true } = options;
    let entry = readEntry(staged);
    if (!entry) throw new FitoutError("ENOENT", `files.place: the "staged" path does not exist: ${staged}`);
    owner.restoreOwnership(staged, targetPath);
    if (!options.exactModes) entry = restrictEntry(staged, targetPath, entry, true);
    if (entry.type === "file" && !track) disk.flushFile(staged);
    if (entry.type !== "folder")
      return this.#recordEffects(
        this.#placement.replacePath(staged, targetPath, entry, [], { track, keepIf: options.keepIf }),
        track,
      );

    let inventory = options.inventory ?? readInventory(staged);
    // With `track: false` and an `inventory`, `staged` is a package tree, and the package manager records the modes.
    if (!options.exactModes && (track || !options.inventory)) {
      inventory = restrictTree(staged, targetPath, inventory, track && !options.inventory);
    }
    if (!track && !options.inventory && inventory.length > 0) onUntrackedWrite(targetPath);
    if (merge && lstat(targetPath)) {
      return this.#recordEffects(
        this.#placement.mergeTree(staged, realPath(targetPath), inventory, options.followLinks),
        track,
      );
    }
    this.#recordEffects(this.#placement.replacePath(staged, targetPath, entry, inventory, options), track);
    if (!merge && track) draft?.addRecords("ownedDirectories", [targetPath]);
    if (options.unit && track) draft?.addRecords("units", [{ path: targetPath, volatile: options.volatile ?? [] }]);
  };

  write = async (file: string, content: string | Uint8Array, options: { mode?: number; track?: boolean } = {}) => {
    const targetPath = this.#resolveTarget(file);
    const oldStats = lstat(targetPath);
    // Flush an untracked file, because without a receipt, truncation by a power failure cannot be detected.
    const { staged, after } = this.#stageFile(targetPath, content, oldStats, {
      mode: options.mode,
      isPrivate: containsSecret(content),
      flush: options.track === false,
    });
    const isUnchanged = isSameEntry(readEntry(targetPath, oldStats), after);
    const effects = isUnchanged
      ? [{ path: targetPath, after, before: after, source: staged }]
      : this.#placement.replacePath(staged, targetPath, after, [], options);
    this.#recordEffects(effects, options.track);
    return !isUnchanged;
  };

  edit: Files["edit"] = async (file, change, options) => {
    const target = followLinks(this.#dependencies.resolve(file));
    return this.#dependencies.lockFile(target, () => this.editLockedFile(target, change, options));
  };

  /**
   * Applies `change` to the text of `targetPath` and returns whether the file changed. The caller must resolve symlinks
   * in `targetPath` and hold the edit lock. `options.isPrivate` is read after `change` returns.
   */
  editLockedFile(
    targetPath: string,
    change: Parameters<Files["edit"]>[1],
    options: Parameters<Files["edit"]>[2] & { isPrivate?: boolean } = {},
  ): boolean {
    const { writer } = this.#dependencies;
    const stats = lstat(targetPath);
    if (stats && !stats.isFile())
      throw new FitoutError("EFAILED", `cannot edit ${targetPath}: it is not a regular file`);
    const oldContent = stats && disk.readFile(targetPath);
    const oldText = oldContent && decodeBytes(oldContent);
    const text = change(oldText);
    if (text !== undefined) this.#recordEffects(this.#placement.ensureParentDirectories(targetPath));
    if (text === oldText) return false;

    const content = encodeText(text ?? "");
    const isPrivate = options.isPrivate || countSecrets(content) > countSecrets(oldContent ?? "");
    let backup: string | undefined;
    if (stats && shouldRewriteInPlace(targetPath, stats)) {
      if (isPrivate) makeFilePrivate(targetPath, stats);
      backup = writer.rewriteFile(targetPath, content);
    } else if (text === undefined) backup = writer.removePath(targetPath);
    else {
      const mode = stats ? undefined : options.mode;
      const { staged, after } = this.#stageFile(targetPath, content, stats, { mode, isPrivate, flush: true });
      if (stats) disk.chown(staged, stats.uid, stats.gid);
      if (stats) disk.chmod(staged, isPrivate ? toPrivateMode(getMode(stats)) : getMode(stats));
      [backup] = writer.applyMoves([{ staged, target: targetPath, wrote: listWrittenEntries(after) }]);
    }
    const wasModifiedConcurrently =
      backup !== undefined && !(lstat(backup)?.isFile() && oldContent?.equals(disk.readFile(backup)));
    if (backup !== undefined && (wasModifiedConcurrently || options.keepCopy))
      this.#preserveBackups([[backup, targetPath]]);
    return true;
  }

  copy = async (source: string, target: string, options: { mode?: number; merge?: boolean } = {}) => {
    const staged = path.join(await this.stage(target), "copy");
    copyTree(this.#dependencies.resolve(source), staged, { dropOwners: true });
    if (options.mode !== undefined && !fs.lstatSync(staged).isSymbolicLink()) fs.chmodSync(staged, options.mode);
    await this.place(staged, target, { merge: options.merge, exactModes: options.mode !== undefined });
  };

  link = async (to: string, file: string) => {
    const targetPath = this.#resolveTarget(file);
    const after: Entry = { type: "link", to };
    const isUnchanged = lstat(targetPath)?.isSymbolicLink() === true && disk.readLink(targetPath) === to;
    if (isUnchanged) {
      this.#recordEffects([{ path: targetPath, after, before: after }]);
    } else {
      const staged = this.#dependencies.writer.staging.allocatePath(path.dirname(targetPath));
      disk.symlink(to, staged);
      this.#applyDefaultOwnership(staged, targetPath);
      this.#recordEffects(this.#placement.replacePath(staged, targetPath, after));
    }
    if (stat(targetPath)) this.#recordEffects([{ path: targetPath, after, live: true }]);
    return !isUnchanged;
  };

  mkdir = async (directory: string) => {
    const targetPath = realPath(this.#dependencies.resolve(directory));
    const createdEffects = this.#placement.createDirectories(targetPath);
    this.#recordEffects(createdEffects.length > 0 ? createdEffects : this.#placement.shareDirectory(targetPath));
    return createdEffects.length > 0;
  };

  remove = async (file: string, options: RemoveOptions = {}) => {
    const targetPath = this.#resolveTarget(file);
    if (!lstat(targetPath)) {
      if (options.track !== false) this.#recordEffects(this.#placement.claimRemovedPaths(targetPath));
      return false;
    }
    this.#placement.assertPathNotProtected(targetPath);
    this.#recordEffects(this.#placement.removePath(targetPath, options));
    return true;
  };

  setAside = async (paths: readonly string[]) => {
    const targetPaths = paths.map((file) => this.#resolveTarget(file));
    for (const targetPath of targetPaths) this.#placement.assertPathNotProtected(targetPath);
    this.#preserveBackups(
      targetPaths.flatMap((targetPath) =>
        lstat(targetPath) ? [[this.#dependencies.writer.removePath(targetPath), targetPath] as const] : [],
      ),
    );
  };

  protect = async (file: string, options: { hardLinks?: boolean; flush?: boolean } = {}) => {
    const { targetPath } = this.#snapshotPath(file, options.hardLinks);
    this.#dependencies.onUntrackedWrite(targetPath, options.flush);
  };

  watch: Files["watch"] = async (paths, { reset } = {}) => {
    const { draft, ledger, owner, writer } = this.#dependencies;
    const targetPaths = [...new Set(paths.map((file) => followLinks(this.#dependencies.resolve(file))))];
    const outermost = targetPaths.filter(
      (targetPath) => !targetPaths.some((other) => other !== targetPath && isInside(targetPath, other)),
    );
    const watched = outermost.map((file) => {
      const { targetPath, backup } = this.#snapshotPath(file);
      const previous = reset && draft ? new PreviousWrites(this.#dependencies, draft, targetPath, backup) : undefined;
      previous?.resetPaths();
      return { targetPath, backup, previous };
    });
    return async () => {
      const netEffects = draft?.getNetEffects();
      const getClaim = (file: string) => netEffects?.get(file) ?? ledger.index.claims.getStack(file).at(-1)?.item;
      for (const { targetPath, backup, previous } of watched) {
        previous?.restoreUnmodifiedPaths();
        owner.restoreOwnership(targetPath);
        const effects = computeProgramEffects(
          targetPath,
          backup,
          writer.staging.listExcludedPaths(targetPath),
          getClaim,
        );
        previous?.annotateEffects(effects);
        this.#recordEffects(effects.concat(this.#placement.claimRemovedPaths(targetPath)));
        writer.recordWrittenEntries(targetPath, effects);
      }
    };
  };

  release = async (file?: string) => {
    const { draft, kept, originals, release, writer, warn } = this.#dependencies;
    const targetPath = file === undefined ? undefined : this.#resolveTarget(file);
    if (release) return release(targetPath);
    const effects = [...(draft?.getNetEffects().values() ?? [])];
    const selectedEffects = effects.filter((effect) => targetPath === undefined || isInside(effect.path, targetPath));
    const changed = selectedEffects.toReversed().flatMap(({ path: target, before, after }) => {
      const stats = lstat(target);
      if (!stats || (stats.isDirectory() && (before?.type === "folder" || listDirectory(target).length > 0))) return [];
      const backup = writer.removePath(target, true);
      return findUnverifiedPaths(backup, { wrote: after && listWrittenEntries(after) }).length > 0
        ? [[backup, target] as const]
        : [];
    });
    this.#preserveBackups(changed);
    const backedUpEffects = selectedEffects.filter((effect) => originals.restoreOrBackUpOriginal(effect).backupPath);
    if (backedUpEffects.length > 0) warn(kept.formatNotice(backedUpEffects.map((effect) => effect.path)));
    const releasedEffects = selectedEffects.filter((effect) => effect.before || !lstat(effect.path));
    this.#recordEffects(releasedEffects.map((effect) => ({ path: effect.path, released: true })));
  };

  /** Removes the staging directories of a failed step to free disk space. */
  discardStages(): void {
    for (const directory of this.#stagingDirectories.splice(0)) removeTree(directory);
  }

  #resolveTarget(file: string): string {
    return getCanonicalPath(this.#dependencies.resolve(file));
  }

  #recordEffects(effects: FileEffect[], track = true): void {
    if (track && effects.length > 0) this.#dependencies.draft?.addRecords("files", effects);
  }

  #preserveBackups(backups: (readonly [backup: string, targetPath: string])[]): void {
    const { kept, warn } = this.#dependencies;
    if (backups.length > 0) warn(kept.formatNotice(backups.map(([, targetPath]) => targetPath)));
    for (const [backup, targetPath] of backups) kept.preserveBackup(backup, targetPath);
  }

  /**
   * Writes `content` to a staging path for `targetPath`, and returns that path and the resulting entry.
   * An explicit `mode` overrides both `isPrivate` and the mode in `oldStats`.
   */
  #stageFile(
    targetPath: string,
    content: string | Uint8Array,
    oldStats: fs.Stats | undefined,
    { mode, isPrivate, flush }: { mode?: number; isPrivate: boolean; flush: boolean },
  ) {
    const staged = this.#dependencies.writer.staging.allocatePath(path.dirname(targetPath));
    try {
      fs.writeFileSync(staged, content, { flush, mode: isPrivate ? 0o600 : 0o666 });
    } catch (error) {
      throw Object.assign(error as Error, { path: targetPath });
    }
    if (!oldStats?.isFile()) this.#applyDefaultOwnership(staged, targetPath);
    else if (isRoot()) fs.chownSync(staged, oldStats.uid, oldStats.gid);
    if (mode !== undefined) fs.chmodSync(staged, mode);
    else if (oldStats?.isFile()) fs.chmodSync(staged, isPrivate ? toPrivateMode(getMode(oldStats)) : getMode(oldStats));
    const stats = fs.lstatSync(staged);
    const after: Entry = { type: "file", mode: getMode(stats), size: stats.size, sha256: sha256(content) };
    return { staged, after: mode === undefined ? restrictEntry(staged, targetPath, after) : after };
  }

  /** Assigns to `staged` the owner and group that a new file at `targetPath` would have. */
  #applyDefaultOwnership(staged: string, targetPath: string): void {
    this.#dependencies.owner.restoreOwnership(staged, targetPath);
    inheritGroup(staged, path.dirname(targetPath));
  }

  #snapshotPath(file: string, hardLinks = false) {
    // Snapshot the resolved path, because a program that modifies `file` in place follows symlinks.
    const targetPath = realPath(this.#dependencies.resolve(file));
    this.#placement.assertPathNotProtected(targetPath);
    this.#recordEffects(this.#placement.ensureParentDirectories(targetPath));
    return {
      targetPath,
      backup: this.#dependencies.writer.snapshotPath(targetPath, hardLinks ? { linkFromDepth: 2 } : {}),
    };
  }
}
