import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { raceWithSignal } from "../../../../core/util/async.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import { ResultCache, type DependencySet } from "./dependencies.ts";
import { findUnmetTreePrecondition, type ObstacleFinder, type ObstacleReason } from "../tree/walk.ts";
import { parseDynamicTree, type DynamicTree } from "../tree/parse-tree.ts";
import { collectSteps, type StepItem, type Steps, type TreeNode } from "../../manifest/tree.ts";
import type { PendingSteps } from "./pending-steps.ts";
import { findMissingPin } from "../plan/pins.ts";
import type { RegisteredManager } from "../registry.ts";
import { EventBuffer } from "./event-buffer.ts";
import {
  createEmptyStepSources,
  createPrepareContext,
  startCommand,
  type Preparation,
  type Sources,
  type StepEvent,
} from "./context.ts";
import { computeCacheKey, type Activity, type Scope } from "../context/scope.ts";
import type { Composition, InstallOptions, Pins, PrepareContext } from "../types.ts";

/** The maximum nesting depth of `compose` hooks. Only a recursive `compose` hook reaches this limit. */
const MAX_DEPTH = 16;

export interface ComposedTree extends DynamicTree, Omit<Composition, "install"> {
  sources: Sources;
  /** The events that the hook emitted, buffered until the step starts. */
  events: EventBuffer;
}

export interface ResolverOptions extends Pick<InstallOptions, "offline" | "locked" | "onEvent" | "jobs"> {
  pins?: Pins;
  /** The session's counters. Unset if no step runs, in which case cached results are never invalidated. */
  activity?: Activity;
  /** If true and `locked` is set, an unpinned item is unavailable, since no step runs to throw the error. */
  isPlanning?: boolean;
  /** Creates a staging directory. Defaults to a temporary directory that `close` removes. */
  stage?(target: string, scope: Scope): Promise<string>;
}

/** Returns the scope for the steps of a composed tree, with its `cwd` and `env` applied. */
export function createComposedScope(scope: Scope, { cwd = ".", env }: ComposedTree): Scope {
  const options = env ? { ...scope.options, env: { ...scope.options.env, ...env } } : scope.options;
  return { ...scope, cwd: scope.engine.c9.resolve(cwd, scope.cwd), options, depth: scope.depth + 1 };
}

export const hasResolverHooks = ({ manager }: Steps) =>
  manager?.definition.compose !== undefined || manager?.definition.obstacle !== undefined;

/** The step whose `compose` hook returned an item. */
interface Parent {
  item: StepItem;
  tree: TreeNode;
  innerScope: Scope;
}

/** Calls and caches the managers' `obstacle` and `compose` hooks, which may run before an item's step starts. */
export class StepResolver {
  /** Unset for a step that runs outside an installer. */
  pendingSteps: PendingSteps | undefined;
  readonly #parents = new WeakMap<StepItem, Parent>();
  readonly #options: ResolverOptions;
  readonly #getRevision = () => this.#options.activity?.steps ?? 0;
  readonly #compositions = new ResultCache<ComposedTree>(this.#getRevision);
  readonly #obstacles = new ResultCache<ObstacleReason | undefined>(this.#getRevision);
  readonly #closeController = new AbortController();
  #tempDirectory: string | undefined;

  constructor(options: ResolverOptions) {
    this.#options = options;
  }

  createObstacleFinder(scope: Scope): ObstacleFinder {
    return async (steps) => {
      const { manager, items } = steps;
      const { isPlanning, locked, pins } = this.#options;
      const managerReason =
        (await createManagerAvailabilityChecker(scope)(steps)) ??
        (isPlanning && locked ? findMissingPin(steps, scope, pins) : undefined);
      if (managerReason || !manager || !hasResolverHooks(steps)) return managerReason;
      const findUnmetPrecondition = (item: StepItem) => this.#findUnmetItemPrecondition(scope, manager, item);
      if (this.#options.jobs !== 0) return (await Promise.all(items.map(findUnmetPrecondition))).find(Boolean);
      for (const item of items) {
        const reason = await findUnmetPrecondition(item);
        if (reason) return reason;
      }
      return undefined;
    };
  }

  /** Returns the cached result of the `compose` hook for `item`, or `undefined` if `manager` has no such hook. */
  async composeTree(scope: Scope, manager: RegisteredManager, item: StepItem): Promise<ComposedTree | undefined> {
    if (!manager.definition.compose) return undefined;
    await this.requireIndexConfigured(scope, manager, item);
    // A background scan may still be running after the session has ended.
    throwIfCancelled(this.#closeController.signal);
    const revision = this.#getRevision();
    const composition = this.#compositions.get(item, computeCacheKey(scope), ({ dependencies }) =>
      this.#callComposeHook(scope, manager, item, dependencies),
    );
    // Uses a derived signal, since Node warns about too many listeners if every item listens to `scope.signal`.
    await raceWithSignal(Promise.allSettled([composition]), AbortSignal.any([scope.signal]));
    // A step that ended during the wait may have invalidated the result.
    return revision === this.#getRevision() ? composition : this.composeTree(scope, manager, item);
  }

  async requireIndexConfigured(scope: Scope, manager: RegisteredManager, item: StepItem): Promise<void> {
    const blocker = await this.pendingSteps?.findBlocker(scope, manager, item);
    if (blocker) throw blocker.error;
  }

  findParent(item: StepItem): Parent | undefined {
    return this.#parents.get(item);
  }

  /** Returns a context for `item` that does not journal commands. Used for hooks that modify only caches. */
  createContext(parentScope: Scope, manager: RegisteredManager, item: StepItem, overrides: Partial<Preparation> = {}) {
    const { sources = createEmptyStepSources(), emit = this.#createEmitter(parentScope), dependencies } = overrides;
    const scope = { ...parentScope, signal: AbortSignal.any([parentScope.signal, this.#closeController.signal]) };
    const runCommand: PrepareContext["run"] = (command, args, commandOptions = {}) =>
      startCommand(
        scope,
        { ...commandOptions, env: { ...scope.options.env, ...commandOptions.env } },
        emit,
        (fullOptions) => scope.engine.proc.run(command, args, fullOptions),
      );
    const stage = async (target: string) => {
      throwIfCancelled(scope.signal);
      return this.#options.stage?.(target, scope) ?? this.#createTempDirectory();
    };
    return createPrepareContext(scope, {
      ...this.#options,
      manager,
      items: [item],
      sources,
      dependencies,
      stage,
      run: runCommand,
      emit,
    });
  }

  close(): void {
    this.#closeController.abort();
    if (this.#tempDirectory) fs.rmSync(this.#tempDirectory, { recursive: true, force: true });
  }

  #createTempDirectory(): string {
    this.#tempDirectory ??= fs.mkdtempSync(path.join(os.tmpdir(), "fitout-visit-"));
    return fs.mkdtempSync(`${this.#tempDirectory}/`);
  }

  #createEmitter({ subject }: Scope): (event: StepEvent) => void {
    const taskReference = subject && { task: subject.task.summary.name, index: subject.task.summary.index };
    return (event) => {
      if (!this.#closeController.signal.aborted) this.#options.onEvent?.({ ...event, ...taskReference });
    };
  }

  async #findUnmetItemPrecondition(
    scope: Scope,
    manager: RegisteredManager,
    item: StepItem,
  ): Promise<ObstacleReason | undefined> {
    try {
      // The availability of a step with a `compose` hook can depend on the response of the package index.
      if (manager.definition.compose) await this.requireIndexConfigured(scope, manager, item);
      const itemReason = await this.#obstacles.get(item, JSON.stringify(scope.options.env ?? {}), async (result) => {
        result.trackRevision();
        const message = await manager.definition.obstacle?.(item.parsed, this.createContext(scope, manager, item));
        return message ? { message } : undefined;
      });
      const composed = itemReason ? undefined : await this.composeTree(scope, manager, item);
      return composed
        ? await findUnmetTreePrecondition(
            composed.tree,
            this.createObstacleFinder(createComposedScope(scope, composed)),
          )
        : itemReason;
    } catch (thrown) {
      throwIfCancelled(scope.signal);
      // Errors other than ENOTAVAILABLE are ignored, because the step throws and reports the same error when it runs.
      const error = toFitoutError(thrown);
      return error.code === "ENOTAVAILABLE" ? error : undefined;
    }
  }

  async #callComposeHook(scope: Scope, manager: RegisteredManager, item: StepItem, dependencies: DependencySet) {
    if (scope.depth >= MAX_DEPTH)
      throw new FitoutError("EFAILED", `${manager.name} composes itself recursively (depth limit: ${MAX_DEPTH})`);
    const sources = createEmptyStepSources();
    const events = new EventBuffer();
    const emitImmediately = this.#createEmitter(scope);
    const emit = (event: StepEvent) =>
      event.type === "download" || (event.type === "message" && event.level === "wait")
        ? emitImmediately(event)
        : events.addEvent(event);
    const composition = await manager.definition.compose?.(
      item.parsed,
      this.createContext(scope, manager, item, { sources, dependencies, emit }),
    );
    const { install = [], ...rest } = composition ?? {};
    const composed = {
      ...rest,
      ...(await parseDynamicTree({ ...scope, depth: scope.depth + 1 }, install, `manager ${manager.name}`)),
      sources,
      events,
    };
    const parent = { item, tree: composed.tree, innerScope: createComposedScope(scope, composed) };
    for (const innerItem of collectSteps(composed.tree).flatMap(({ items }) => items))
      this.#parents.set(innerItem, parent);
    return composed;
  }
}
