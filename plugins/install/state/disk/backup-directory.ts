import path from "node:path";
import { inheritOwner } from "../../../../core/storage/stored-files.ts";
import { disk, lstat } from "./calls.ts";

/** A directory that stores each backup under the file's absolute path, so that a user can find and restore it. */
export class BackupDirectory {
  readonly #knownDirectories = new Set<string>();

  constructor(readonly root: string) {
    this.#knownDirectories.add(path.dirname(root));
  }

  /**
   * Returns an unused backup path for `file` and creates the parent directory of that path.
   * Further backups of the same `file` are stored in the subdirectories `again-2`, `again-3` and so on.
   */
  allocatePath(file: string): string {
    for (let attempt = 1; ; attempt++) {
      const backupPath = (attempt === 1 ? this.root : `${this.root}/again-${attempt}`) + file;
      if (this.#ensureDirectory(path.dirname(backupPath)) && !lstat(backupPath)) return backupPath;
    }
  }

  /**
   * Creates `directory` if necessary, without following symlinks.
   * Returns `false` if `directory` exists but is not a writable directory.
   */
  #ensureDirectory(directory: string): boolean {
    if (this.#knownDirectories.has(directory)) return true;
    if (!this.#ensureDirectory(path.dirname(directory))) return false;
    const stats = lstat(directory);
    if (stats && (!stats.isDirectory() || (stats.mode & 0o700) !== 0o700)) return false;
    if (!stats) {
      disk.mkdir(directory);
      inheritOwner(directory);
    }
    this.#knownDirectories.add(directory);
    return true;
  }
}
