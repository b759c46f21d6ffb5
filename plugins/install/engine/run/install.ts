// The install pipeline. An install without changes also runs this file, so `operations.ts` is imported lazily.
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { raceWithSignal } from "../../../../core/util/async.ts";
import { matchesMachine, type ParsedInstaller, type ParsedTask } from "../../manifest/installer.ts";
import { Assessor } from "../plan/assess.ts";
import { findPins } from "../plan/pins.ts";
import { selectTasks, type Selection } from "../plan/selection.ts";
import type { InstallResult, TaskStatus } from "../types.ts";
import { HeaderWriter } from "./header.ts";
import type { PrefetchScheduler } from "../prepare/prefetch-scheduler.ts";
import { getElapsedSeconds, type WorkspaceSession } from "./session.ts";

/** No task may run after these errors: the user has cancelled, or a rollback is incomplete. */
const FATAL_ERROR_CODES = new Set(["ECANCELLED", "EUNDO"]);

/** The state that the phases of one install share. */
export interface InstallState {
  readonly session: WorkspaceSession;
  readonly installer: ParsedInstaller;
  readonly selection: Selection;
  readonly header: HeaderWriter;
  readonly result: InstallResult;
  assessor: Assessor;
  /** Created on first use by `loadScheduler`. */
  scheduler?: PrefetchScheduler;
}

interface TaskOutcome {
  status: TaskStatus;
  reason?: string;
  error?: FitoutError;
}

/** Installs `installer` and returns the result. Emits `start` before the pipeline runs, and `done` afterwards. */
export async function runInstall(session: WorkspaceSession, installer: ParsedInstaller): Promise<InstallResult> {
  const { engine, options } = session;
  const { name, version, source } = installer;
  const result: InstallResult = { name, version, changed: false, tasks: [] };
  const startTime = Date.now();
  let error: FitoutError | undefined;
  try {
    const selection = await selectTasks(installer, options);
    session.pins = await findPins(engine, source);
    if (options.locked && !session.pins) {
      throw new FitoutError(
        "EINVALID",
        `--locked was specified, but there is no lockfile for the installer "${name}"`,
        { hint: 'Run "fitout lock".' },
      );
    }
    const tasks = installer.tasks.map((task) => ({
      ...task.summary,
      selected: selection.selected.has(task) && matchesMachine(task.options, engine.c9),
    }));
    session.emit({ type: "start", name, version, tasks });
    await session.withLock(() => runPipeline(session, installer, selection, result));
  } catch (thrown) {
    error = toFitoutError(thrown);
    if (options.atomic && error.code !== "EUNDO") result.changed = false;
  }
  const log = session.log.path;
  const seconds = getElapsedSeconds(startTime);
  session.emit({ type: "done", ok: !error, changed: result.changed, seconds, error: error?.toJSON(), log });
  session.log.close();
  if (error) throw error;
  return { ...result, log };
}

async function runPipeline(
  session: WorkspaceSession,
  installer: ParsedInstaller,
  selection: Selection,
  result: InstallResult,
): Promise<void> {
  const { options } = session;
  const createAssessor = () => new Assessor(session.scope, installer, selection, session.pins);
  const hasLock = await session.access.tryAcquireLock();
  const header = new HeaderWriter(session, installer, selection);
  const state: InstallState = { session, installer, selection, header, result, assessor: createAssessor() };
  try {
    // Load the receipts under the lock. An install without changes does not wait for the lock.
    if (!hasLock) {
      if (await finishInstallIfUnchanged(state)) return;
      await prefetchAndAcquireLock(state);
      // `acquireLock` discards the receipts that were read without the lock, so the assessor is recreated.
      state.assessor = createAssessor();
    }
    const { assessor } = state;

    // Collect the prunable receipts first: a receipt that a task supersedes later must not be pruned in this session.
    const prunable = new Set(options.prune ? assessor.listObsoleteReceipts() : []);
    let operations = hasInstallerChanges(state) ? await runPreInstallPhase(state, 0) : undefined;
    // Save the choices before running tasks, so that they persist if a task fails.
    if (!options.atomic) header.saveChoices();

    const failures: FitoutError[] = [];
    for (const task of installer.tasks) {
      // Plan each task just before it runs, since earlier tasks can change its inputs.
      const startTime = Date.now();
      const assessment = await assessor.assessTask(task).catch(toFitoutError);
      let outcome: TaskOutcome | FitoutError;
      if (assessment instanceof FitoutError) outcome = assessment;
      else if (assessment.status === "pending") {
        // Run the task and record its receipt in one transaction.
        operations ??= await runPreInstallPhase(state, task.summary.index);
        outcome = await operations
          .runTask(state, await loadScheduler(state), task, assessment.reason ?? "new")
          .then((changed): TaskOutcome => ({ status: changed ? "installed" : "unchanged" }), toFitoutError);
      } else {
        if (assessment.status === "unchanged" && assessor.mayExposeSecrets(task)) {
          const { protectExposedFiles } = await import("../../state/migrations/exposed-secrets.ts");
          if (await protectExposedFiles(session, assessor, task)) result.changed = true;
        }
        outcome = { status: assessment.status, reason: assessment.reason };
      }
      if (outcome instanceof FitoutError) {
        if ((await handleTaskFailure(state, task, startTime, outcome)) === "failed") failures.push(outcome);
        if (operations) await startPrefetch(state, task.summary.index + 1);
      } else reportTaskEnd(state, task, startTime, outcome);
    }
    if (failures.length > 1) throw new FitoutError("EFAILED", `${failures.length} tasks failed`, { errors: failures });
    if (failures[0]) throw failures[0];

    // Record the installation. Without changes, only the header of an edited manifest needs an update.
    if (operations || header.isStale) {
      const hasBegun = operations !== undefined;
      operations ??= await loadOperations(state);
      const obsoleteReceipts = assessor.listObsoleteReceipts().filter((receipt) => prunable.has(receipt));
      await operations.pruneReceipts(state, obsoleteReceipts);
      const isComplete = !assessor.hasDeferredTasks();
      if (hasBegun && isComplete) await operations.runInstallScript(state, "post");
      throwIfCancelled(session.signal);
      await operations.reportHints(state);
      session.transaction.scripts.refreshReceipts();
      header.markInstallFinished(assessor, { hasBegun, isComplete });
      session.commit();
    }
    header.saveChoices();
  } finally {
    state.scheduler?.resolver.close();
    await state.scheduler?.stop();
  }
}

/** Returns whether there are receipts to prune, a new version or a new install script. Ignores pending tasks. */
function hasInstallerChanges({ session, selection, assessor }: InstallState): boolean {
  if (session.options.prune && assessor.listObsoleteReceipts().length > 0) return true;
  return !selection.isPartial && assessor.isInstallerOutdated();
}

/**
 * If no change is pending, emits `task-end` for every task and returns true. Otherwise returns false. Does not require
 * the lock.
 */
async function finishInstallIfUnchanged(state: InstallState): Promise<boolean> {
  const { session, installer, assessor, header } = state;
  const stateService = session.engine.state;
  if (hasInstallerChanges(state) || header.hasUnsavedChoices || stateService.needsRecovery()) return false;
  if (stateService.listStuckSessions().some(({ installation }) => installation === installer.id)) return false;
  const outcomes = new Map<ParsedTask, TaskOutcome>();
  for (const task of installer.tasks) {
    // A concurrent session can cause `assessTask` to fail. The assessment is then repeated while the lock is held.
    const assessment = await assessor.assessTask(task).catch(() => undefined);
    if (!assessment || assessment.status === "pending") return false;
    outcomes.set(task, { status: assessment.status, reason: assessment.reason });
  }
  for (const [task, outcome] of outcomes) reportTaskEnd(state, task, Date.now(), outcome);
  return true;
}

async function prefetchAndAcquireLock(state: InstallState): Promise<void> {
  const { session, installer } = state;
  // Prefetching must not start until `preInstallScript` has succeeded.
  if (!installer.source.manifest.preInstallScript) await startPrefetch(state, 0);
  await session.access.acquireLock();
  // Other sessions may have made changes, so prefetched results must be validated again.
  session.advanceRevision();
}

/**
 * Runs the pre-install phase and returns the `operations.ts` module. `taskIndex` is the index of the first task that
 * may be pending.
 */
async function runPreInstallPhase(state: InstallState, taskIndex: number) {
  const { session, assessor, header } = state;
  const operations = await loadOperations(state);
  operations.warnIfInstallerMoved(state);
  header.markInstallStarted();
  session.commitUnlessAtomic();
  await operations.runInstallScript(state, "pre");
  // A removed task's undo script runs first. Otherwise the script could delete files that a new task installs.
  if (session.options.prune)
    await operations.pruneReceipts(state, await operations.selectReceiptsToPruneFirst(session, assessor));
  await startPrefetch(state, taskIndex);
  operations.warmUpShell(state, taskIndex);
  return operations;
}

async function loadOperations({ session, installer }: InstallState) {
  await installer.validate();
  for (const warning of installer.warnings) session.notify("warning", warning);
  return import("./operations.ts");
}

async function loadScheduler(state: InstallState): Promise<PrefetchScheduler> {
  await state.installer.validate();
  return (state.scheduler ??= new (await import("../prepare/prefetch-scheduler.ts")).PrefetchScheduler(state.session));
}

async function startPrefetch(state: InstallState, taskIndex: number): Promise<void> {
  await (await loadScheduler(state)).start(state.assessor, state.installer.tasks.slice(taskIndex));
}

/** Reports the failure of `task` after rollback. Returns the task status, or throws `error` if the session must end. */
async function handleTaskFailure(state: InstallState, task: ParsedTask, startTime: number, error: FitoutError) {
  const { options, signal } = state.session;
  const canContinue = !FATAL_ERROR_CODES.has(error.code) && !signal.aborted;
  let outcome: TaskOutcome = { status: "failed", error };
  try {
    const failureAction = canContinue ? options.onFailure?.(task.summary, error) : undefined;
    const isSkipRequested =
      failureAction !== undefined && (await raceWithSignal(Promise.resolve(failureAction), signal)) === "skip";
    if (isSkipRequested && task.summary.optional)
      outcome = { status: "skipped", reason: `it failed: ${error.message}`, error };
  } finally {
    reportTaskEnd(state, task, startTime, outcome);
  }
  if (outcome.status === "failed" && !(canContinue && options.keepGoing)) throw error;
  return outcome.status;
}

function reportTaskEnd({ session, result }: InstallState, task: ParsedTask, startTime: number, outcome: TaskOutcome) {
  const { name, index } = task.summary;
  const { status, reason, error } = outcome;
  result.tasks.push({ name, status });
  const seconds = getElapsedSeconds(startTime);
  session.emit({ type: "task-end", task: name, index, status, reason, seconds, error: error?.toJSON() });
}
