import pLimit, { type LimitFunction } from "p-limit";
import { FitoutError, throwIfCancelled } from "../../../../core/util/errors.ts";
import { raceWithSignal } from "../../../../core/util/async.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import type { StepItem } from "../../manifest/tree.ts";
import type { JournalledFiles } from "../../state/service.ts";
import { TrackedResult, validateDependencies, type DependencySet } from "./dependencies.ts";
import {
  COMMAND_KEY_PREFIX,
  createEmptyStepSources,
  callPrepareHook,
  createPrepareContext,
  startCommand,
  type Sources,
  type StepEvent,
} from "./context.ts";
import type { RegisteredManager } from "../registry.ts";
import type { WorkspaceSession } from "../run/session.ts";
import { computeCacheKey, type Scope } from "../context/scope.ts";
import type { PrepareContext } from "../types.ts";
import { EventBuffer } from "./event-buffer.ts";

/** The timeout of `stop`, which applies if a manager ignores its abort signal. */
const STOP_TIMEOUT_MS = 2_000;

/** One manager call that has not run yet. */
export interface PendingStep {
  scope: Scope;
  manager: RegisteredManager;
  items: StepItem[];
}

export interface PrefetchResult {
  value: unknown;
  sources: Sources;
  files: JournalledFiles;
}

interface JobState {
  step: PendingStep;
  controller: AbortController;
  files: JournalledFiles;
  events: EventBuffer;
  /** True if the hook requested terminal access or root privileges, which only the running step may use. */
  requiresForeground: boolean;
}

type Job = JobState & { result: TrackedResult<PrefetchResult> };

const getTaskIndex = ({ subject }: Scope) => subject?.task.summary.index ?? 0;

/** Runs `prepare` hooks before their steps start, and returns only results that a serial run would have produced. */
export class Prefetcher {
  readonly #limit: LimitFunction;
  /** `#queuedItems`, `#seenItems` and `#jobs` identify a step by its first item. */
  readonly #queuedItems = new Set<StepItem>();
  /** Steps that were queued or have started, and must not be queued again. */
  readonly #seenItems = new Set<StepItem>();
  readonly #jobs = new Map<StepItem, Job>();
  readonly #unfinishedJobs = new Set<Promise<unknown>>();
  readonly #runningCommands = new Set<Promise<unknown>>();
  readonly #stopController = new AbortController();
  #nextIteration = Promise.resolve();
  readonly #session: WorkspaceSession;

  constructor(session: WorkspaceSession, concurrency: number) {
    this.#session = session;
    this.#limit = pLimit(concurrency);
  }

  enqueueStep(step: PendingStep): void {
    const item = step.items[0] as StepItem;
    if (this.#seenItems.has(item) || this.#stopController.signal.aborted) return;
    this.#seenItems.add(item);
    this.#queuedItems.add(item);
    const completion = this.#limit(async () => {
      await this.#waitForNextIteration();
      if (!this.#queuedItems.delete(item)) return;
      const job = this.#startJob(step);
      this.#jobs.set(item, job);
      await job.result.value.catch(() => {});
    });
    this.#unfinishedJobs.add(completion);
    void completion.finally(() => this.#unfinishedJobs.delete(completion));
  }

  /**
   * Restarts each job of a task after `finishedTask` if a command that the job uses was installed or replaced. Validating
   * other dependencies may require a request or a directory scan, so `takeResult` validates them only once.
   */
  async restartStaleJobs(finishedTask: ParsedTask): Promise<void> {
    for (const [item, job] of [...this.#jobs]) {
      if (getTaskIndex(job.step.scope) <= finishedTask.summary.index) continue;
      const commands = job.result.dependencies
        .listDependencies()
        .filter(({ key }) => key.startsWith(COMMAND_KEY_PREFIX));
      if (await validateDependencies(commands)) continue;
      this.#discardJob(job);
      this.#jobs.delete(item);
      this.#seenItems.delete(item);
      this.enqueueStep(job.step);
    }
  }

  /** Returns the result for the step that starts with `item`, or `undefined` if the step must call the hook itself. */
  async takeResult(item: StepItem, scope: Scope, emit: (event: StepEvent) => void) {
    this.#seenItems.add(item);
    this.#queuedItems.delete(item);
    const job = this.#jobs.get(item);
    if (!job) return undefined;
    this.#jobs.delete(item);
    const isValid =
      computeCacheKey(job.step.scope) === computeCacheKey(scope) &&
      (await raceWithSignal(job.result.isValid(), scope.signal));
    if (!isValid || job.requiresForeground) return void this.#discardJob(job);
    // If no step has ended since `job` started, `job` may still be running. The step reports its output and error.
    job.events.flushEvents(emit);
    await raceWithSignal(Promise.allSettled([job.result.value]), scope.signal);
    if (job.requiresForeground) return void this.#discardJob(job);
    return job.result.value.catch((error: unknown) => {
      job.files.discardStages();
      throw error;
    });
  }

  async stop(): Promise<void> {
    this.#queuedItems.clear();
    this.#stopController.abort();
    await Promise.allSettled(this.#runningCommands);
    await raceWithSignal(Promise.all(this.#unfinishedJobs), AbortSignal.timeout(STOP_TIMEOUT_MS)).catch(() => {});
  }

  /**
   * Returns a promise that resolves one event loop iteration after the previous caller's promise, so that a job's
   * requests are sent before the next job blocks the thread.
   */
  #waitForNextIteration(): Promise<void> {
    const iteration = this.#nextIteration;
    this.#nextIteration = iteration.then(() => new Promise(setImmediate));
    return iteration;
  }

  #discardJob({ controller, result, files }: Job): void {
    controller.abort();
    // After `stop`, the session removes the remaining staging directories.
    void result.value.finally(() => this.#stopController.signal.aborted || files.discardStages()).catch(() => {});
  }

  #startJob(step: PendingStep): Job {
    const { engine, cwd } = step.scope;
    const job: JobState = {
      step,
      controller: new AbortController(),
      files: this.#session.transaction.createFiles({ resolve: (file) => engine.c9.resolve(file, cwd) }),
      events: new EventBuffer(),
      requiresForeground: false,
    };
    const result = new TrackedResult<PrefetchResult>(
      () => this.#session.activity.steps,
      ({ dependencies }) => this.#runPrepareHook(job, dependencies),
    );
    return Object.assign(job, { result });
  }

  async #runPrepareHook(job: JobState, dependencies: DependencySet): Promise<PrefetchResult> {
    const session = this.#session;
    const { step, files } = job;
    const { manager, items } = step;
    const signal = AbortSignal.any([step.scope.signal, this.#stopController.signal, job.controller.signal]);
    const scope = { ...step.scope, signal };
    const taskReference = { task: scope.subject?.task.summary.name, index: getTaskIndex(scope) };
    const emit = (event: StepEvent) =>
      event.type === "download" ? session.emit({ ...event, ...taskReference }) : job.events.addEvent(event);
    const commands: Promise<unknown>[] = [];
    const runCommand: PrepareContext["run"] = async (command, args, options = {}) => {
      throwIfCancelled(signal);
      job.requiresForeground ||= Boolean(options.privileged || options.interactive);
      if (job.requiresForeground)
        throw new FitoutError("EFAILED", `the privileged or interactive command ${command} cannot run during prefetch`);
      const { end, ...supervision } = session.transaction.supervisePrefetch(options.critical);
      const env = session.access.buildEnvironment({ ...scope.options.env, ...options.env });
      const commandPromise = startCommand(scope, { ...options, ...supervision, env }, emit, (fullOptions) =>
        scope.engine.proc.run(command, args, fullOptions),
      );
      commands.push(commandPromise);
      this.#runningCommands.add(commandPromise);
      return commandPromise.finally(() => (end(), this.#runningCommands.delete(commandPromise)));
    };
    const createStagingDirectory = async (target: string) => (throwIfCancelled(signal), files.stage(target));
    const sources = createEmptyStepSources();
    const { options, pins } = session;
    const context = createPrepareContext(scope, {
      ...options,
      manager,
      items,
      sources,
      dependencies,
      pins,
      stage: createStagingDirectory,
      run: runCommand,
      emit,
    });
    const value = await callPrepareHook(manager, items, context);
    await Promise.allSettled(commands);
    return { value, sources, files };
  }
}
