// Prevents a query to a package index until the earlier steps that may reconfigure that index have run.
import { isWithin } from "../../../../core/util/file-system.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { getCanonicalPath, realPath } from "../../../../core/util/real-path.ts";
import type { Assessor } from "../plan/assess.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import { applyEnvironmentAdditions } from "../context/environment.ts";
import { matchesMachine, type ParsedTask } from "../../manifest/installer.ts";
import {
  getChildren,
  foldTree,
  formatLabel,
  collectSteps,
  type StepItem,
  type Steps,
  type TreeNode,
} from "../../manifest/tree.ts";
import { createReadContext } from "../context/read-context.ts";
import type { RegisteredManager } from "../registry.ts";
import { createComposedScope, type StepResolver } from "./resolver.ts";
import type { Scope } from "../context/scope.ts";
import type { IndexConfiguration } from "../types.ts";

/** The paths and environment variables that one pending step may change. */
interface Effect {
  label: string;
  /** Canonical paths, or `undefined` if the step may write anywhere. */
  paths: string[] | undefined;
  variables: Readonly<Record<string, string>>;
}

/** A pending step that may change the configuration of a later step's index. */
export interface Blocker {
  /** The index of the step's task, -1 for the pre-install script, or `Infinity` if the task has failed. */
  taskIndex: number;
  error: FitoutError;
}

/**
 * The command that `PendingSteps` is used for. "install" and "plan" consider only the selected tasks, and run no
 * `unless` test. "resolve" considers all tasks, since a lockfile must cover every selection and platform.
 */
type Purpose = "install" | "plan" | "resolve";

const arePathsOverlapping = (a: string, b: string) => isWithin(a, b) || isWithin(b, a);

/** Returns the steps that run before `item` in its branch, or `undefined` if `tree` does not contain `item`. */
function findPrecedingNodes(tree: TreeNode, item: StepItem): TreeNode[] | undefined {
  return foldTree<TreeNode[] | undefined>(tree, {
    steps(steps) {
      const index = steps.items.indexOf(item);
      return index < 0 ? undefined : [{ ...steps, items: steps.items.slice(0, index) }];
    },
    all(results, node) {
      const index = results.findIndex(Boolean);
      return index < 0 ? undefined : [...getChildren(node).slice(0, index), ...results[index]!];
    },
    // An earlier branch is rolled back before the next one starts.
    any: (results) => results.find(Boolean),
  });
}

/** Tracks the steps of an installer that have not run yet, and the paths and variables that each step may change. */
export class PendingSteps {
  readonly #assessor: Assessor;
  readonly #resolver: StepResolver;
  readonly #purpose: Purpose;
  #finishedItems = new WeakSet<StepItem>();
  readonly #failedTasks = new Set<ParsedTask>();
  #firstTaskIndex = 0;
  #taskStates = new Map<ParsedTask, Promise<boolean>>();
  #taskEffects = new Map<ParsedTask, Promise<Effect[]>>();

  constructor(assessor: Assessor, resolver: StepResolver, purpose: Purpose) {
    this.#assessor = assessor;
    this.#resolver = resolver;
    this.#purpose = purpose;
  }

  /** Marks the tasks before `taskIndex` as ended, and clears the cached states and effects of the other tasks. */
  advanceToTask(taskIndex: number): void {
    if (taskIndex <= this.#firstTaskIndex) return;
    this.#firstTaskIndex = taskIndex;
    this.#taskStates = new Map();
    this.#taskEffects = new Map();
  }

  markItemsFinished(items: readonly StepItem[]): void {
    for (const item of items) this.#finishedItems.add(item);
  }

  /** Marks `task` as failed and rolled back, so its configuration changes remain pending if the session continues. */
  markTaskFailed(task: ParsedTask): void {
    this.#failedTasks.add(task);
    this.#finishedItems = new WeakSet();
  }

  get hasFailedTasks(): boolean {
    return this.#failedTasks.size > 0;
  }

  async findBlocker(scope: Scope, manager: RegisteredManager, item: StepItem): Promise<Blocker | undefined> {
    const currentTask = scope.subject?.task;
    if (!currentTask || !manager.definition.indexConfiguration) return undefined;
    const context = this.#resolver.createContext(scope, manager, item);
    let isConflict: ReturnType<typeof createConflictTest> | undefined;

    for await (const [task, effects] of this.#listEffectsBefore(currentTask, item)) {
      isConflict ??= createConflictTest(await manager.definition.indexConfiguration(item.parsed, context), scope);
      // A script in a task that is skipped on this machine blocks only the other skipped tasks.
      const ignoresUnknown =
        task !== undefined &&
        !this.#isSelectedOnThisMachine(task, scope) &&
        this.#isSelectedOnThisMachine(currentTask, scope);
      const effect = effects.find((candidate) => !(ignoresUnknown && !candidate.paths) && isConflict!(candidate));
      if (!effect) continue;
      const blockerLabel = task ? `${effect.label} in task "${task.summary.name}"` : effect.label;
      const message = `${manager.name} ${formatLabel(manager, item)} cannot be resolved yet: ${blockerLabel} has not run, and may change its package source`;
      if (task && this.#failedTasks.has(task)) {
        const hint = `Correct the failure of task "${task.summary.name}" first.`;
        return { taskIndex: Infinity, error: new FitoutError("EPENDING", message, { hint }) };
      }
      const flags = task?.summary.optional ? ` --with ${JSON.stringify(task.summary.name)}` : "";
      const hint =
        !task || matchesMachine(task.options, scope.engine.c9)
          ? `Run "fitout install${flags}" first, or move this step before that one.`
          : "Run this command on a machine where that task is installed, or move this step before that one.";
      return { taskIndex: task?.summary.index ?? -1, error: new FitoutError("EPENDING", message, { hint }) };
    }
    return undefined;
  }

  /** Yields the pending effects before `item` in installer order, so the caller can stop at the first blocker. */
  async *#listEffectsBefore(
    currentTask: ParsedTask,
    item: StepItem,
  ): AsyncGenerator<[ParsedTask | undefined, Effect[]]> {
    const assessor = this.#assessor;
    const { tasks, source } = assessor.installer;
    // An install starts prefetching only after the pre-install script has succeeded.
    if (this.#purpose !== "install" && source.manifest.preInstallScript && assessor.isInstallerOutdated())
      yield [undefined, [{ label: "the pre-install script", paths: undefined, variables: {} }]];

    // A failed script is not a blocker. Otherwise `--keep-going` could install no package after such a failure.
    for (const task of this.#failedTasks) {
      // Listing a task's effects resolves its composed steps, which would recurse if the task could block itself.
      if (task.summary.index >= currentTask.summary.index) continue;
      const effects = await this.#listEffects([task.tree], assessor.createTaskScope(task));
      yield [task, effects.filter(({ paths }) => paths)];
    }

    const writtenPaths: string[] = [];
    for (const task of tasks.slice(this.#firstTaskIndex, currentTask.summary.index + 1)) {
      const isInvalidated = () => this.#isDependentOnPaths(task, writtenPaths);
      if (!(await getCachedValue(this.#taskStates, task, () => this.#isTaskPending(task))) && !isInvalidated())
        continue;
      const listNodeEffects = async (nodes: TreeNode[]) =>
        this.#listEffects(
          nodes,
          applyEnvironmentAdditions(assessor.createTaskScope(task), await assessor.getAdditionsAfter(task)),
        );
      const effects =
        task === currentTask
          ? await this.#listEffectsInTask(item, (topLevelItem) =>
              listNodeEffects(findPrecedingNodes(task.tree, topLevelItem) ?? []),
            )
          : await getCachedValue(this.#taskEffects, task, () => listNodeEffects([task.tree]));
      if (effects.length > 0) yield [task, effects];
      for (const { paths = [] } of effects) for (const path of paths) writtenPaths.push(path);
    }
  }

  /**
   * Returns the effects of the steps before the parent of `item`, then of the steps before `item` in the composed tree.
   */
  async #listEffectsInTask(item: StepItem, listTopLevel: (item: StepItem) => Promise<Effect[]>): Promise<Effect[]> {
    const parent = this.#resolver.findParent(item);
    if (!parent) return listTopLevel(item);
    const outerEffects = await this.#listEffectsInTask(parent.item, listTopLevel);
    return outerEffects.concat(await this.#listEffects(findPrecedingNodes(parent.tree, item) ?? [], parent.innerScope));
  }

  async #isTaskPending(task: ParsedTask): Promise<boolean> {
    const assessor = this.#assessor;
    const isResolving = this.#purpose === "resolve";
    if (assessor.getSkipReason(task) !== undefined) return isResolving && !assessor.getReceipt(task);
    if (task.options.unless !== undefined) {
      if (!isResolving) return true;
      // A task with a receipt has applied its effects, even if its `unless` test makes it run on every install.
      if (assessor.getReceipt(task)) return false;
    }
    return (await assessor.assessTask(task).catch(() => undefined))?.status !== "unchanged";
  }

  /** Returns whether `writtenPaths` overlap the `inputs` or `worksIn` paths of `task`, which causes `task` to rerun. */
  #isDependentOnPaths(task: ParsedTask, writtenPaths: readonly string[]): boolean {
    const receipt = this.#assessor.getSkipReason(task) === undefined ? this.#assessor.getReceipt(task) : undefined;
    const dependencies = [...(receipt?.inputs.map(({ path }) => path) ?? []), ...(receipt?.worksIn ?? [])];
    return dependencies.some((dependency) => writtenPaths.some((path) => arePathsOverlapping(path, dependency)));
  }

  #isSelectedOnThisMachine(task: ParsedTask, { engine }: Scope): boolean {
    return matchesMachine(task.options, engine.c9) && this.#assessor.getSkipReason(task) === undefined;
  }

  #isTreeFinished(tree: TreeNode): boolean {
    return foldTree<boolean>(tree, {
      steps: ({ items }) => items.every((item) => this.#finishedItems.has(item)),
      all: (results) => results.every(Boolean),
      any: (results) => results.some(Boolean),
    });
  }

  /** Returns the effects of the unfinished steps in `nodes`. Includes every branch, since any branch may succeed. */
  async #listEffects(nodes: readonly TreeNode[], scope: Scope): Promise<Effect[]> {
    const effects: Effect[] = [];
    for (const steps of nodes.filter((node) => !this.#isTreeFinished(node)).flatMap(collectSteps)) {
      for (const item of steps.items.filter((candidate) => !this.#finishedItems.has(candidate)))
        effects.push(...(await this.#listStepEffects(steps, item, scope)));
    }
    return effects;
  }

  async #listStepEffects(steps: Steps, item: StepItem, scope: Scope): Promise<Effect[]> {
    const { manager } = steps;
    if (!manager) return [];
    const { definition } = manager;
    const context = Object.assign(createReadContext(scope, manager, item), { prefix: scope.prefix });
    const label = `${manager.name} ${formatLabel(manager, item)}`;
    try {
      const variables = (await definition.environment?.(item.parsed, context))?.set ?? {};
      const listTargets = async () =>
        definition.script ? undefined : (await definition.targets?.(item.parsed, context))?.map(({ path }) => path);
      const declared = await (definition.writtenPaths?.(item.parsed, context) ?? listTargets());
      const paths =
        declared === "unknown" ? undefined : declared?.map((path) => getCanonicalPath(context.resolve(path)));
      const effect = { label, variables, paths: paths?.concat(paths.map(realPath)) };
      if (!paths || !definition.compose || (await createManagerAvailabilityChecker(scope)(steps))) return [effect];
      // A step whose `compose` hook fails writes no files. EPENDING is rethrown: the package index is not configured yet.
      const composed = await this.#resolver.composeTree(scope, manager, item).catch((error: unknown) => {
        if (error instanceof FitoutError && error.code === "EPENDING") throw error;
      });
      return [
        effect,
        ...(composed ? await this.#listEffects([composed.tree], createComposedScope(scope, composed)) : []),
      ];
    } catch {
      return [{ label, paths: undefined, variables: {} }];
    }
  }
}

function createConflictTest({ paths, variables }: IndexConfiguration, { engine, cwd, options, subject }: Scope) {
  const absolutePaths = paths.map((path) => engine.c9.resolve(path, cwd));
  // A configuration file may be a symlink, and a step may replace either the symlink or the target file.
  const configurationPaths = [...new Set([...absolutePaths.map(getCanonicalPath), ...absolutePaths.map(realPath)])];
  // The step's environment already has the variables of the branches that are expected to run.
  const isUnexpectedVariable = ([name, value]: [string, string]) =>
    variables?.test(name) && options.env?.[name] !== value && subject?.task.options.env?.[name] === undefined;
  return (effect: Effect) =>
    Object.entries(effect.variables).some(isUnexpectedVariable) ||
    configurationPaths.some((file) => effect.paths?.some((path) => arePathsOverlapping(path, file)) ?? true);
}

function getCachedValue<Key, Value>(cache: Map<Key, Value>, key: Key, compute: () => Value): Value {
  if (!cache.has(key)) cache.set(key, compute());
  return cache.get(key) as Value;
}
