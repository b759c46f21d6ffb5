// Reverts the previous writes of a script before the script runs again, so that appended lines are not duplicated.
import path from "node:path";
import { sha256 } from "../../../core/util/digest.ts";
import { getErrorCode } from "../../../core/util/errors.ts";
import { disk, listDirectory, lstat } from "./disk/calls.ts";
import { readEntry, isSameEntry } from "./disk/entries.ts";
import { isInside } from "./disk/paths.ts";
import { copyTree } from "./disk/trees.ts";
import type { Draft, FileEffect } from "./draft.ts";
import type { FilesDependencies } from "./files.ts";
import { findInsertion, readSmallFile, removeAppendedText, removeInsertions } from "./insertions.ts";
import { compareParentsFirst } from "./receipts/originals.ts";
import type { Claim } from "./receipts/receipt.ts";

/** The effects on files that a script did not modify. A later step of the task must still reset these files. */
const restoredEffects = new WeakSet<FileEffect>();

function listFiles(file: string): string[] {
  const stats = lstat(file);
  if (!stats?.isDirectory()) return stats ? [file] : [];
  return listDirectory(file).flatMap((name) => listFiles(`${file}/${name}`));
}

/**
 * Removes, in place, the content that a task's previous run wrote at `root`. `backup` is a journalled copy of `root`
 * for rollback. The user's additions and edits are preserved, and claims are transferred as for any replaced receipt.
 */
export class PreviousWrites {
  /** Maps each reset path to its `claim` and, for a small file, to the `content` after the reset. */
  readonly #resets = new Map<string, { claim: Claim; content: Buffer | undefined; mtimeMs: number | undefined }>();
  readonly #restoredPaths = new Set<string>();
  #remainingFiles: string[] = [];
  readonly #dependencies: FilesDependencies;
  readonly #draft: Draft;
  readonly #root: string;
  readonly #backup: string | undefined;

  constructor(dependencies: FilesDependencies, draft: Draft, root: string, backup: string | undefined) {
    this.#dependencies = dependencies;
    this.#draft = draft;
    this.#root = root;
    this.#backup = backup;
  }

  resetPaths(): void {
    const latestEffects = new Map(this.#draft.notes.files.map((effect) => [effect.path, effect]));
    const claims = this.#draft.replacedReceipts
      .flatMap(({ claims }) => claims)
      .filter((claim) => isInside(claim.path, this.#root) && !claim.loose && !claim.container)
      .filter(({ path: file }) => !latestEffects.has(file) || restoredEffects.has(latestEffects.get(file)!));
    for (const claim of claims.sort(compareParentsFirst).reverse()) {
      try {
        if (!this.#hasOnlyDirectoryAncestors(claim.path) || !this.#resetPath(claim)) continue;
        this.#resets.set(claim.path, {
          claim,
          content: readSmallFile(claim.path),
          mtimeMs: lstat(claim.path)?.mtimeMs,
        });
      } catch (error) {
        // Ignore permission errors, because the script also cannot append to a read-only file.
        if (getErrorCode(error) !== "EACCES" && getErrorCode(error) !== "EPERM") throw error;
      }
    }
    if (this.#resets.size > 0) this.#remainingFiles = listFiles(this.#root);
  }

  /**
   * Restores the reset paths that the script did not write again, unless the script recreated `root`.
   * Must be called after the script, which may have skipped writes because of user files or external state.
   */
  restoreUnmodifiedPaths(): void {
    const remaining = this.#remainingFiles;
    if (this.#resets.size === 0) return;
    if (remaining.length > 0 ? !remaining.every((file) => lstat(file)) : listFiles(this.#root).length > 0) return;
    for (const [file, { content, mtimeMs }] of [...this.#resets].reverse()) {
      const copy = this.#backup === undefined ? undefined : this.#backup + file.slice(this.#root.length);
      const stats = lstat(file);
      const isUntouched = stats?.mtimeMs === mtimeMs && (!content || readSmallFile(file)?.equals(content));
      if (copy === undefined || !lstat(copy) || !isUntouched || stats?.isDirectory()) continue;
      if (!lstat(path.dirname(file))?.isDirectory()) continue;
      if (lstat(copy)?.isDirectory()) disk.mkdir(file, { mode: disk.lstat(copy).mode });
      else this.#replaceFileWithCopy(file, copy);
      this.#restoredPaths.add(file);
    }
  }

  /**
   * Sets `insertions` on each of `effects` to the text that the script inserted, so the next run can remove the text.
   */
  annotateEffects(effects: FileEffect[]): void {
    for (const effect of effects) {
      const reset = this.#resets.get(effect.path);
      if (this.#restoredPaths.has(effect.path)) {
        restoredEffects.add(effect);
        effect.insertions = reset?.claim.insertions;
        continue;
      }
      const base = reset ? reset.content : effect.source && effect.after ? readSmallFile(effect.source) : undefined;
      const content = base && readSmallFile(effect.path);
      const insertion = content && findInsertion(base, content);
      if (!insertion) continue;
      effect.insertions = [insertion];
      if (reset && base.length + insertion.size === (effect.before as { size?: number } | undefined)?.size)
        this.#adoptUserEdit(effect, reset.claim, base);
    }
  }

  /**
   * Stores `base` as the original content of `effect.path`, which an uninstall restores.
   * `base` includes the user's edit and excludes the text that the script inserted.
   */
  #adoptUserEdit(effect: FileEffect, claim: Claim, base: Buffer): void {
    const { ledger, originals, writer } = this.#dependencies;
    const topClaim = ledger.index.claims.getStack(claim.path).at(-1);
    const isWrittenByTask = this.#draft.notes.files.some(({ path: file }) => file === claim.path);
    if (
      topClaim?.item !== claim ||
      isWrittenByTask ||
      effect.before?.type !== "file" ||
      isSameEntry(effect.before, claim.after)
    )
      return;
    const source = writer.staging.allocatePath(path.dirname(effect.path));
    copyTree(effect.source!, source);
    disk.overwriteFile(source, base);
    Object.assign(effect, { source, before: { ...effect.before, size: base.length, sha256: sha256(base) } });
    originals.discardOriginal(claim);
    ledger.removeClaims(topClaim.id, topClaim.receipt, new Set([claim]));
  }

  /** Reverts the previous run's write to `claim.path`. Returns whether the path was modified. */
  #resetPath(claim: Claim): boolean {
    const { path: file, before, after, insertions } = claim;
    const actualEntry = readEntry(file);
    if (isSameEntry(before, after) && !insertions) return false;
    const isTop = this.#dependencies.ledger.index.claims.listItemsAbove(claim).every(({ item }) => item.shared);
    const isAsWritten = isTop && isSameEntry(actualEntry, after);
    if (isAsWritten && !before) {
      if (actualEntry?.type === "folder" && listDirectory(file).length > 0) return false;
      (actualEntry?.type === "folder" ? disk.rmdir : disk.unlink)(file);
      return true;
    }
    const original = this.#dependencies.originals.getContentPath(claim);
    const content = actualEntry?.type === "file" ? readSmallFile(file) : undefined;
    let stripped = content && insertions && removeInsertions(content, insertions);
    if (content && !insertions && !isAsWritten && after?.type === "file") {
      const prefix = before ? original !== undefined && readSmallFile(original) : Buffer.alloc(0);
      if (prefix) stripped = removeAppendedText(content, prefix, after);
    }
    if (stripped) return (disk.overwriteFile(file, stripped), true);
    const canRestore = isAsWritten && before?.type !== "folder" && actualEntry?.type !== "folder";
    if (!canRestore || original === undefined || !lstat(original)) return false;
    this.#replaceFileWithCopy(file, original);
    return true;
  }

  /** Returns whether every ancestor of `file` in `#root` is a directory. A symlink could point outside `#root`. */
  #hasOnlyDirectoryAncestors(file: string): boolean {
    if (file.length <= this.#root.length) return true;
    const parent = path.dirname(file);
    return lstat(parent)?.isDirectory() === true && this.#hasOnlyDirectoryAncestors(parent);
  }

  /** Copies `copy` to `file`, preserving the inode if possible: `file` may be a bind mount or have other hard links. */
  #replaceFileWithCopy(file: string, copy: string): void {
    const [stats, copyStats] = [lstat(file), disk.lstat(copy)];
    if (stats?.isFile() && copyStats.isFile() && stats.mode & 0o200) {
      disk.copyFile(copy, file);
      disk.setTimes(file, copyStats.atimeMs, copyStats.mtimeMs);
    } else {
      if (stats) disk.unlink(file);
      copyTree(copy, file);
    }
  }
}
