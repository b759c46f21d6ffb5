// Under `sudo -E`, root writes to a user's home and state directories. The created files must be owned by that user.
import { realPath } from "../../../../core/util/real-path.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { disk, listDirectory, lstat, stat } from "./calls.ts";
import { listMountsBelow } from "./mounts.ts";
import { isInside } from "./paths.ts";

/** Assigns root-owned files in `directory` to the owner of `directory`, if the process runs as root. */
export class OwnershipFixer {
  readonly #directory: string;
  readonly #ids: [user: number, group: number] | undefined;

  constructor(directory: string) {
    const stats = isRoot() ? stat(directory) : undefined;
    this.#ids = stats && stats.uid !== 0 ? [stats.uid, stats.gid] : undefined;
    this.#directory = this.#ids ? realPath(directory) : directory;
  }

  /** Changes the owner of `tree` recursively, if the destination `targetPath` is inside `#directory`. */
  restoreOwnership(tree: string, targetPath = tree, excludedPaths: readonly string[] = []): void {
    if (!this.#ids || !isInside(targetPath, this.#directory)) return;
    chownTree(tree, this.#ids, [...excludedPaths, ...listMountsBelow(tree)]);
  }
}

function chownTree(file: string, ids: [number, number], excludedPaths: readonly string[]): void {
  const stats = excludedPaths.includes(file) ? undefined : lstat(file);
  if (stats?.isDirectory()) for (const name of listDirectory(file)) chownTree(`${file}/${name}`, ids, excludedPaths);
  // Skip hard-linked files, whose other paths may require root ownership, and set-ID files, whose bits `chown` clears.
  else if (stats && (stats.nlink > 1 || stats.mode & 0o6000)) return;
  if (stats?.uid === 0) disk.chown(file, ...ids);
}
