import path from "node:path";
import { summarizeList } from "../../../../core/util/quantities.ts";
import { createPrivateDirectory } from "../../../../core/storage/stored-files.ts";
import { disk, lstat } from "../disk/calls.ts";
import { BackupDirectory } from "../disk/backup-directory.ts";
import { linkOrCopyTree, renamePath } from "../disk/trees.ts";
import type { Layout } from "../layout.ts";
import type { Journal } from "./journal.ts";

/** A session's directory in `kept/`, which permanently stores replaced or removed files that may contain user data. */
export class RescueStore {
  readonly directory: string;
  readonly #journal: Journal;

  constructor(layout: Layout, journal: Journal, name = journal.id) {
    this.directory = path.join(layout.kept, name);
    this.#journal = journal;
  }

  /**
   * Returns the store for undoing `journal`.
   * It needs a separate directory, because a rollback deletes reserved paths.
   */
  static createUndoStore(layout: Layout, journal: Journal): RescueStore {
    const hasReservations = lstat(path.join(layout.kept, journal.id)) !== undefined;
    return new RescueStore(layout, journal, hasReservations ? `${journal.id}-undone` : journal.id);
  }

  /** Returns the message to show to the user before `files` are moved. */
  formatNotice(files: readonly string[]): string {
    return `Set aside ${summarizeList(files)}, which may be your work, in ${this.directory}`;
  }

  /** Returns an unused backup path for `file`. A rollback restores `file` and therefore deletes the backup. */
  reservePath(file: string): string {
    const backupPath = this.#allocatePath(file);
    this.#journal.append({ op: "change", path: backupPath });
    return backupPath;
  }

  /** Stores `backup`, the previous content of `file`, permanently. Returns the new path. */
  preserveBackup(backup: string, file: string): string {
    const backupPath = this.reservePath(file);
    linkOrCopyTree(backup, backupPath);
    return backupPath;
  }

  /**
   * Moves `source`, the content of `file`, into `directory` during an undo, without writing a journal entry.
   * If the rename fails, `source` is copied, and the caller must remove `source`.
   */
  moveToBackup(source: string, file: string): void {
    const backupPath = this.#allocatePath(file);
    try {
      renamePath(source, backupPath);
    } catch {
      linkOrCopyTree(source, backupPath);
    }
  }

  backUpContent(content: Buffer, file: string): void {
    disk.overwriteFile(this.#allocatePath(file), content);
  }

  #allocatePath(file: string): string {
    createPrivateDirectory(path.dirname(this.directory));
    return new BackupDirectory(this.directory).allocatePath(file);
  }
}
