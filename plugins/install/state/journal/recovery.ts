import path from "node:path";
import { listDirectory } from "../../../../core/util/file-system.ts";
import { toFitoutError } from "../../../../core/util/errors.ts";
import { quarantineFile } from "../../../../core/storage/records.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { isMountPoint } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import { removeTree } from "../disk/trees.ts";
import type { Layout } from "../layout.ts";
import type { Lock } from "../../../../core/storage/lock.ts";
import type { ReceiptStore } from "../receipts/store.ts";
import { Journal } from "./journal.ts";
import { RescueStore } from "./rescue-store.ts";
import { stopProcesses, undoOperations, getUndoMark, type UndoReport, type UndoTools } from "./undo.ts";

export interface RecoveryResult extends UndoReport {
  installation?: string;
  name?: string;
}

/**
 * Returns the journal paths of terminated sessions, newest first.
 * With `includeStuck`, the result includes sessions whose undo has failed.
 */
export function listAbandonedJournals(layout: Layout, lock: Lock, includeStuck: boolean): string[] {
  const isAbandoned = (name: string) =>
    name.endsWith(".jsonl")
      ? !lock.isRunning(path.parse(name).name)
      : name.endsWith(".unsaved") || (includeStuck && name.endsWith(".stuck"));
  const names = listDirectory(layout.journals).filter(isAbandoned);
  return names
    .sort()
    .reverse()
    .map((name) => path.join(layout.journals, name));
}

/** Stops the processes of terminated sessions without acquiring `lock`, which one of the processes may still hold. */
export async function stopAbandonedProcesses(layout: Layout, lock: Lock, { proc }: UndoTools): Promise<void> {
  for (const file of listAbandonedJournals(layout, lock, false)) {
    const journal = Journal.read(file);
    if (!journal) continue;
    await stopProcesses(proc, journal.pending);
    if (journal.pending.some(({ operation }) => operation.op === "command"))
      await proc.stopMarked([getUndoMark(journal)], []);
  }
}

/**
 * Saves the commits in the journal `files` to `store` and undoes the pending operations. The caller must hold the lock.
 * Returns one result per readable journal.
 */
export async function recoverJournals(
  layout: Layout,
  files: readonly string[],
  store: ReceiptStore,
  tools: UndoTools,
  discard: boolean,
): Promise<RecoveryResult[]> {
  const results: RecoveryResult[] = [];
  store.removeTemporaryFiles();
  for (const file of files) {
    const journal = Journal.read(file);
    if (!journal) {
      quarantineFile(
        file,
        "Its session cannot be undone; the backups remain at the paths that the journal lists.",
        tools.warn,
      );
      continue;
    }
    const failures = findUnmountedDirectories(layout, journal).map(
      (directory) =>
        `${directory} is empty or missing. If it is a mount point, mount it: the session's backups are on that volume`,
    );
    const report =
      failures.length > 0 ? { undone: 0, left: failures } : await undoOperations(journal, 0, tools, tools.inform);
    // The session may have been killed after moving files to `kept/` and before reporting the move.
    const { directory } = new RescueStore(layout, journal);
    if (listDirectory(directory).length > 0) tools.inform(`Files from the interrupted run are kept in ${directory}`);
    if (discard && report.left.length > 0) {
      // Keep the work directories: their backups are the only copies of the files that could not be restored.
      if (journal.pending.some(({ operation }) => "backup" in operation || "spare" in operation))
        journal.workDirectories.length = 0;
      journal.pending.length = 0;
    }
    closeJournal(journal, store, tools.warn);
    results.push({ ...report, installation: journal.head.installation, name: journal.head.name });
  }
  return results;
}

/**
 * Returns the parent directories of `workDirectories` that appear to be unmounted.
 * An undo cannot access the backups in those directories.
 */
function findUnmountedDirectories(layout: Layout, { workDirectories, pending }: Journal): string[] {
  const wasChanged = (directory: string) =>
    pending.some(({ operation }) => operation.op === "change" && isInside(operation.path, directory));
  return workDirectories
    .map((workDirectory) => path.dirname(workDirectory))
    .filter((directory) => directory !== layout.work && wasChanged(directory))
    .filter((directory) => listDirectory(directory).length === 0 && !isMountPoint(directory));
}

export function saveReceipts(journal: Journal, store: ReceiptStore): void {
  if (journal.unsaved.length === 0) return;
  store.applyDeltas(journal.unsaved);
  journal.append({ op: "saved" });
}

/** Saves the commits of `journal` to `store`. Removes the journal unless it has pending operations. */
export function closeJournal(journal: Journal, store: ReceiptStore, warn: Warn): void {
  const isStuck = journal.pending.length > 0;
  try {
    if (isStuck) {
      saveReceipts(journal, store);
      return journal.closeAndRenameFile(".stuck");
    }
    // Flush the commit first. If a power failure lost the commit, recovery would undo the task without the backups.
    if (journal.hasFlushedBackups) journal.flush();
    // Remove the work directories first, to free space for the receipts on a full disk.
    for (const directory of journal.workDirectories) removeWorkDirectory(directory, warn);
    store.applyDeltas(journal.unsaved);
    journal.remove();
  } catch (error) {
    journal.closeAndRenameFile(".unsaved");
    throw error;
  }
}

function removeWorkDirectory(directory: string, warn: Warn): void {
  try {
    removeTree(directory);
  } catch (error) {
    warn(`could not remove the work directory ${directory} (${toFitoutError(error).message}). It is safe to delete.`);
  }
}
