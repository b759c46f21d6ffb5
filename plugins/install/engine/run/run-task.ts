import { toFitoutError } from "../../../../core/util/errors.ts";
import { runWhenIdle } from "../../../../core/util/async.ts";
import { locateKeys, type ParsedTask } from "../../manifest/installer.ts";
import { findOverwrittenCommands } from "./command-conflicts.ts";
import { addOtherMissingTools, listInstalledCommands } from "./hints.ts";
import type { InstallState } from "./install.ts";
import type { PrefetchScheduler } from "../prepare/prefetch-scheduler.ts";
import { createEmptyRemoval, removeOrphanedComponents } from "../uninstall/remove-receipts.ts";
import type { WorkspaceSession } from "./session.ts";
import { recordOverlappingReceipts } from "../uninstall/supersede.ts";
import { hasScriptSteps, TaskRunner } from "./task-runner.ts";
import { createTaskTimeout } from "./timeout.ts";

/**
 * Runs `task` in a transaction, which is committed with the receipt on success and rolled back on failure. Returns
 * whether `task` made changes.
 */
export async function runTask(state: InstallState, scheduler: PrefetchScheduler, task: ParsedTask, reason: string) {
  const { session, installer, assessor, header, result } = state;
  const { name, index } = task.summary;
  session.currentTask = { task: name, index };
  session.emit({ type: "task-start", task: name, index, reason });
  const rollBack = session.createSavepoint("task");
  const timeout = createTaskTimeout(task, session.signal);
  const scope = { ...assessor.createTaskScope(task), signal: timeout.signal };
  const runner = new TaskRunner(session, scope, installer.source, scheduler);
  const commandCount = session.activity.commands;
  try {
    await runner.installTask(assessor, task, timeout.clear);
    recordOverlappingReceipts(session, assessor, task);
    if (runner.mayLeaveOrphans) await removeOrphans(session);
    header.markInstallPartial();
    session.commitUnlessAtomic();
  } catch (thrown) {
    const error = toFitoutError(thrown, { task: name, place: locateKeys(installer.source, ["tasks", index]) });
    if (error.code === "ENOTAVAILABLE") await addOtherMissingTools(assessor, error, index);
    scheduler.resolver.pendingSteps?.markTaskFailed(task);
    await scheduler.stop();
    await rollBack(error);
    // A command of the failed task may have corrupted files, so receipts are refreshed only if no command ran.
    if (session.activity.commands === commandCount) recordScriptEffects(session);
    throw error;
  } finally {
    timeout.clear();
    session.currentTask = {};
  }
  result.changed ||= runner.changed;
  for (const command of listInstalledCommands(runner.draft, scope)) session.commands.add(command);
  for (const conflict of findOverwrittenCommands(runner.draft, name)) session.notify("warning", conflict);
  if (runner.changed) await scheduler.endTask(assessor, task);
  return runner.changed;
}

/** Schedules `proc.warmUp` for idle time if a task at or after `taskIndex` has a script step. */
export function warmUpShell({ session, installer }: InstallState, taskIndex: number): void {
  const hasScripts = installer.tasks.slice(taskIndex).some(({ tree }) => hasScriptSteps(tree));
  if (hasScripts) runWhenIdle(() => session.engine.proc.warmUp());
}

async function removeOrphans(session: WorkspaceSession): Promise<void> {
  const removal = createEmptyRemoval();
  await removeOrphanedComponents(session, removal);
  for (const failure of removal.failures) session.notify("warning", failure);
}

/** Updates the receipts of committed tasks, which persist after a failure, with the file changes of later scripts. */
function recordScriptEffects(session: WorkspaceSession): void {
  try {
    session.transaction.scripts.refreshReceipts();
    session.commitUnlessAtomic();
  } catch {
    // The likely cause is a full disk. This error is ignored, and the caller reports the task's error.
  }
}
