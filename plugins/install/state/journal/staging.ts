import fs from "node:fs";
import path from "node:path";
import { inheritOwner, createPrivateDirectory } from "../../../../core/storage/stored-files.ts";
import { isUnmovableDirectory, listMountsBelow, isOnSameMount } from "../disk/mounts.ts";
import { isWritable, findNearestDirectory } from "../disk/paths.ts";
import type { Layout } from "../layout.ts";
import type { Journal } from "./journal.ts";

/** Allocates paths for staged files and backups, each on the same file system as its target. */
export class Staging {
  readonly #workDirectoryCache = new Map<string, string>();
  #pathCount = 0;
  readonly #layout: Layout;
  readonly #journal: Journal;
  readonly #runId: string;

  constructor(layout: Layout, journal: Journal, runId: string) {
    this.#layout = layout;
    this.#journal = journal;
    this.#runId = runId;
  }

  /** Returns an unused path on the same mount as `directory`, which need not exist yet. */
  allocatePath(directory: string): string {
    return `${this.getWorkDirectory(directory)}/${++this.#pathCount}`;
  }

  /**
   * Returns an unused path for a backup of `file`. If `file` is a directory that cannot be renamed, the backup is
   * restored by copying and may therefore be on any mount.
   */
  allocateBackupPath(file: string): string {
    return isUnmovableDirectory(file) ? this.allocateStatePath() : this.allocatePath(path.dirname(file));
  }

  /** Returns the paths to exclude from a copy of `directory`: mount points and the session's work directories. */
  listExcludedPaths(directory: string): string[] {
    return [...listMountsBelow(directory), ...this.#journal.workDirectories];
  }

  allocateStatePath(): string {
    createPrivateDirectory(this.#layout.work);
    return this.allocatePath(this.#layout.work);
  }

  getWorkDirectory(directory: string): string {
    let workDirectory = this.#workDirectoryCache.get(directory);
    if (workDirectory === undefined) {
      const existing = findNearestDirectory(directory);
      workDirectory =
        this.#journal.workDirectories.find((candidate) => isOnSameMount(candidate, existing)) ??
        this.#createWorkDirectory(existing);
      this.#workDirectoryCache.set(directory, workDirectory);
    }
    return workDirectory;
  }

  #createWorkDirectory(existingDirectory: string): string {
    createPrivateDirectory(this.#layout.work);
    // Prefer the state directory. If it is on another mount, use the highest writable ancestor, which no step replaces.
    const workDirectory = isOnSameMount(this.#layout.work, existingDirectory)
      ? path.join(this.#layout.work, this.#runId)
      : path.join(findHighestWritableDirectory(existingDirectory), `.fitout-${this.#runId}`);
    this.#journal.append({ op: "work", path: workDirectory });
    try {
      fs.mkdirSync(workDirectory, { mode: 0o700 });
      // The journal's owner needs access for recovery. If root owns `layout.work`, only root may have write access.
      if (fs.statSync(this.#layout.work).uid !== 0) inheritOwner(workDirectory);
    } catch (error) {
      this.#journal.workDirectories.pop();
      throw Object.assign(error as Error, { path: existingDirectory });
    }
    return workDirectory;
  }
}

function findHighestWritableDirectory(existingDirectory: string): string {
  let highest = existingDirectory;
  for (let directory = existingDirectory; directory !== "/" && isOnSameMount(directory, path.dirname(directory));) {
    directory = path.dirname(directory);
    if (isWritable(directory)) highest = directory;
  }
  return highest;
}
