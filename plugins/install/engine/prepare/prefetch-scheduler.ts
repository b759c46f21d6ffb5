import type { Assessor } from "../plan/assess.ts";
import { findDelegatedTree } from "../run/delegation.ts";
import {
  collectAdditions,
  NO_ADDITIONS,
  applyEnvironmentAdditions,
  type EnvironmentAdditions,
} from "../context/environment.ts";
import { listChosenSteps, findUnmetTreePrecondition } from "../tree/walk.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { collectSteps, type StepItem, type Steps, type TreeNode } from "../../manifest/tree.ts";
import { PendingSteps } from "./pending-steps.ts";
import { createReadContext } from "../context/read-context.ts";
import type { RegisteredManager } from "../registry.ts";
import { hasResolverHooks, createComposedScope, StepResolver } from "./resolver.ts";
import type { Scope } from "../context/scope.ts";
import { Prefetcher, type PendingStep } from "./prefetch.ts";
import type { WorkspaceSession } from "../run/session.ts";

/** The default prefetch concurrency. Exceeds a typical core count, since downloads are I/O-bound. */
const DEFAULT_JOBS = 8;

/** Groups `items` by step: one group if the manager has `executeAll`, otherwise one group per item. */
export const groupItemsByStep = ({ definition }: RegisteredManager, items: StepItem[]) =>
  definition.executeAll ? [items] : items.map((item) => [item]);

export const canPrepare = ({ manager }: Pick<Steps, "manager">) =>
  manager?.definition[manager.definition.executeAll ? "prepareAll" : "prepare"] !== undefined;

const isPrefetchable = (steps: Steps) => canPrepare(steps) || steps.manager?.definition.compose !== undefined;

/**
 * Returns whether the `isSatisfied` hook allows `item` to be skipped. Returns false for a manager with `executeAll`,
 * because that hook skips satisfied items.
 */
export async function isPendingStepSatisfied({ scope, manager, items: [item] }: PendingStep): Promise<boolean> {
  const { definition } = manager;
  if (!item || definition.executeAll || scope.force || (scope.subject?.upgrade && definition.outdated)) return false;
  return (await definition.isSatisfied?.(item.parsed, createReadContext(scope, manager, item))) ?? false;
}

/** Finds the steps that will run if no step fails, and enqueues those steps in the `Prefetcher`. */
export class PrefetchScheduler {
  readonly resolver: StepResolver;
  #prefetcher: Prefetcher | undefined;
  readonly #scannedTasks = new Set<ParsedTask>();
  /** Tasks that require a missing command, which an earlier task may install. */
  readonly #unavailableTasks = new Set<ParsedTask>();
  /** Maps each blocked task to the index of the earlier task that may reconfigure the blocked task's package index. */
  readonly #blockerIndexByTask = new Map<ParsedTask, number>();
  #assessor: Assessor | undefined;
  /** The index of the first task that has not ended. */
  #taskIndex = 0;
  readonly #session: WorkspaceSession;

  constructor(session: WorkspaceSession) {
    this.#session = session;
    this.resolver = new StepResolver({
      ...session.options,
      pins: session.pins,
      activity: session.activity,
      onEvent: session.emit,
      stage: (target, { engine, cwd }) =>
        session.transaction.createFiles({ resolve: (file) => engine.c9.resolve(file, cwd) }).stage(target),
    });
  }

  async start(assessor: Assessor, tasks: readonly ParsedTask[]): Promise<void> {
    if (tasks[0]) await this.#advanceToTask(assessor, tasks[0].summary.index);
    for (const task of tasks) {
      // A task with `unless` is not prefetched: the `unless` test runs only when the task is reached.
      if (task.options.unless !== undefined || !this.#isPrefetchCandidate(assessor, task)) continue;
      if ((await assessor.assessTask(task)).status === "pending") await this.#prefetchTask(assessor, task);
    }
  }

  /** Marks all tasks before `task` as ended, and prefetches `task`. Must be called when `task` starts. */
  async beginTask(assessor: Assessor, task: ParsedTask): Promise<void> {
    await this.#advanceToTask(assessor, task.summary.index);
    await this.#prefetchTask(assessor, task);
  }

  /** Sets the current task index to `taskIndex`, and rescans the tasks blocked by a task with a lower index. */
  async #advanceToTask(assessor: Assessor, taskIndex: number): Promise<void> {
    if (assessor !== this.#assessor) this.resolver.pendingSteps = new PendingSteps(assessor, this.resolver, "install");
    this.#assessor = assessor;
    this.#taskIndex = taskIndex;
    this.resolver.pendingSteps?.advanceToTask(taskIndex);
    for (const [task, blockerIndex] of [...this.#blockerIndexByTask]) {
      if (blockerIndex >= taskIndex) continue;
      this.#blockerIndexByTask.delete(task);
      this.#scannedTasks.delete(task);
      if (task.summary.index >= taskIndex) await this.#prefetchTask(assessor, task);
    }
  }

  /** Enqueues the prefetch jobs of `task`. The caller must have determined that `task` will run. */
  async #prefetchTask(assessor: Assessor, task: ParsedTask): Promise<void> {
    if (!this.#isPrefetchCandidate(assessor, task)) return;
    this.#scannedTasks.add(task);
    const { jobs = DEFAULT_JOBS } = this.#session.options;
    const { downloads, archives } = this.#session.engine;
    // Loads the services' modules first. Otherwise the first job's imports would resolve after all other jobs started.
    if (!this.#prefetcher) await Promise.allSettled([downloads, archives].map(async (service) => service?.warmUp()));
    this.#prefetcher ??= new Prefetcher(this.#session, jobs);
    await this.#scanTask(assessor, task);
  }

  /**
   * Prefetches the later tasks that use a command that `finishedTask` installed or replaced. Must be called after
   * `finishedTask` has made changes.
   */
  async endTask(assessor: Assessor, finishedTask: ParsedTask): Promise<void> {
    await this.#prefetcher?.restartStaleJobs(finishedTask);
    await this.#advanceToTask(assessor, finishedTask.summary.index + 1);
    for (const task of [...this.#unavailableTasks]) {
      this.#unavailableTasks.delete(task);
      this.#scannedTasks.delete(task);
      if (task.summary.index > finishedTask.summary.index) await this.#prefetchTask(assessor, task);
    }
  }

  takeResult: Prefetcher["takeResult"] = async (...args) => this.#prefetcher?.takeResult(...args);

  /** Cancels all prefetch jobs. `start` may be called again afterwards. */
  async stop(): Promise<void> {
    const prefetcher = this.#prefetcher;
    this.#prefetcher = undefined;
    this.#scannedTasks.clear();
    await prefetcher?.stop();
  }

  #isPrefetchCandidate(assessor: Assessor, task: ParsedTask): boolean {
    const { options } = this.#session;
    if (options.jobs === 0 || this.#scannedTasks.has(task) || !collectSteps(task.tree).some(isPrefetchable))
      return false;
    return findDelegatedTree(assessor.createTaskScope(task), options) === undefined;
  }

  async #scanTask(assessor: Assessor, task: ParsedTask): Promise<void> {
    const runScan = async () => {
      const [scope, additions] = [assessor.createTaskScope(task), await assessor.getAdditionsBefore(task)];
      const findObstacle = this.resolver.createObstacleFinder(applyEnvironmentAdditions(scope, additions));
      if (await findUnmetTreePrecondition(task.tree, findObstacle)) this.#unavailableTasks.add(task);
      await this.#scanTree(task.tree, scope, additions);
    };
    // A scan error is ignored, because the same error is thrown and reported when `task` runs.
    const scanning = runScan().catch(() => {});
    // Resolving an item or the effects of an earlier item may require a download, which must not block earlier tasks.
    const mayDownload = (steps: Steps) => hasResolverHooks(steps) || steps.manager?.definition.indexConfiguration;
    if (!collectSteps(task.tree).some(mayDownload)) await scanning;
  }

  async #scanTree(tree: TreeNode, rootScope: Scope, additions: EnvironmentAdditions): Promise<void> {
    for (const steps of await listChosenSteps(
      tree,
      this.resolver.createObstacleFinder(applyEnvironmentAdditions(rootScope, additions)),
    )) {
      const { manager, items } = steps;
      const scope = applyEnvironmentAdditions(rootScope, additions);
      if (manager && items.length > 0 && isPrefetchable(steps))
        for (const group of groupItemsByStep(manager, items)) await this.#scanStep({ scope, manager, items: group });
      additions = await collectAdditions(steps, rootScope, additions);
    }
  }

  async #scanStep(step: PendingStep): Promise<void> {
    const { scope, manager, items } = step;
    if (!this.#prefetcher || (await isPendingStepSatisfied(step).catch(() => true))) return;
    for (const item of items) {
      const blocker = await this.resolver.pendingSteps?.findBlocker(scope, manager, item);
      // The blocker's task may have ended during the scan.
      if (blocker && blocker.taskIndex < this.#taskIndex) return this.#scanStep(step);
      if (blocker) return void this.#blockerIndexByTask.set(scope.subject!.task, blocker.taskIndex);
    }
    if (canPrepare(step)) return this.#prefetcher?.enqueueStep(step);
    const composed = await this.resolver.composeTree(scope, manager, items[0] as StepItem);
    if (composed) await this.#scanTree(composed.tree, createComposedScope(scope, composed), NO_ADDITIONS);
  }
}
