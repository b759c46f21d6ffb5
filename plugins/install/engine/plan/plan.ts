import { pathExists } from "../../../../core/util/file-system.ts";
import { redactStrings } from "../../../../core/util/redact.ts";
import type { Receipt } from "../../state/service.ts";
import { Assessor, type Assessment } from "./assess.ts";
import { findUnmetTreePrecondition } from "../tree/walk.ts";
import type { ParsedInstaller, ParsedTask } from "../../manifest/installer.ts";
import { hasFallback } from "../../manifest/tree.ts";
import type { EngineServices } from "../engine-services.ts";
import { PendingSteps } from "../prepare/pending-steps.ts";
import { findPins } from "./pins.ts";
import { planModifiedFiles } from "./modified-files.ts";
import { listPlannedSteps, TreePlanner, type PlanningContext } from "./tree-planner.ts";
import { StepResolver } from "../prepare/resolver.ts";
import { createBaseScope, type Scope } from "../context/scope.ts";
import { selectTasks } from "./selection.ts";
import type { InstallOptions, Plan, PlannedTask, PlanNode } from "../types.ts";
import { createUntrustedError } from "../../manifest/untrusted-error.ts";
import { planUndoScripts } from "./undo-plan.ts";

export async function createPlan(
  engine: EngineServices,
  installer: ParsedInstaller,
  options: InstallOptions,
): Promise<Plan> {
  const { name, version, source } = installer;
  const { signal, prefix, force, offline, locked } = options;
  await installer.validate();
  const selection = await selectTasks(installer, options);
  const warnings = [...installer.warnings];
  const addWarning = (text: string) => void warnings.push(text);
  const mustRecover = engine.state.needsRecovery();
  if (mustRecover)
    addWarning('An interrupted run needs a rollback. "fitout install" and "fitout recover" perform it first');
  const ledger = engine.state.peek(addWarning);
  const scope = createBaseScope(engine, {
    directory: source.folder,
    signal,
    prefix,
    force,
    prune: options.prune,
    ledger: () => ledger,
  });
  const pins = await findPins(engine, source);
  const assessor = new Assessor(scope, installer, selection, pins);
  const resolver = new StepResolver({ pins, offline, locked, isPlanning: true });
  resolver.pendingSteps = new PendingSteps(assessor, resolver, "plan");
  const planning = { resolver, diff: options.diff === true, warn: addWarning };
  const tasks = await planTasks(planning, assessor, installer).finally(() => resolver.close());

  const refusedActions = [...(engine.untrusted?.refusedActions ?? [])];
  if (refusedActions.length > 0) {
    const { message, hint } = createUntrustedError(refusedActions.join(", "));
    addWarning(`This plan may list work that is not needed: ${message}. ${hint}`);
  }
  const leftovers = assessor.listObsoleteReceipts().map((receipt) => receipt.name);
  const hasWork = tasks.some(shouldRunTask) || (options.prune === true && leftovers.length > 0);
  const isOutdated = !selection.isPartial && assessor.isInstallerOutdated();
  const scripts = (["pre", "post"] as const).filter(
    (script) =>
      (hasWork || isOutdated) &&
      source.manifest[`${script}InstallScript`] &&
      !(script === "post" && assessor.hasDeferredTasks()),
  );
  // A new version must be recorded, so the plan is pending. A first install with only satisfied tasks is not pending.
  const pending =
    hasWork || mustRecover || scripts.length > 0 || (ledger.get(installer.id) !== undefined && isOutdated);
  const undoScripts = await planUndoScripts(scope, assessor);
  return redactStrings({
    name,
    version,
    pending,
    tasks,
    scripts,
    leftovers,
    ...(undoScripts.length > 0 && { undoScripts }),
    warnings,
  });
}

const shouldRunTask = ({ status }: Assessment | PlannedTask) => status !== "unchanged" && status !== "skipped";

async function planTasks(
  planning: PlanningContext,
  assessor: Assessor,
  installer: ParsedInstaller,
): Promise<PlannedTask[]> {
  const tasks: PlannedTask[] = [];
  const directoriesToReplace: string[] = [];
  for (const task of installer.tasks) {
    let assessment = await assessor.assessTask(task);
    const directory =
      assessment.status === "unchanged" &&
      directoriesToReplace.find((candidate) => isDependentOnDirectory(assessor.getReceipt(task), candidate));
    if (directory) assessment = { status: "pending", reason: `${directory} will be replaced` };
    if (shouldRunTask(assessment))
      directoriesToReplace.push(
        ...assessor.listReplacedReceipts(task).flatMap(({ folders: directories = [] }) => directories),
      );
    tasks.push(await planTask(planning, assessor, task, assessment, tasks.some(shouldRunTask)));
  }
  return tasks;
}

function isDependentOnDirectory(receipt: Receipt | undefined, directory: string): boolean {
  return (
    receipt?.worksIn?.includes(directory) ||
    receipt?.claims.some(({ path }) => path.startsWith(`${directory}/`)) ||
    false
  );
}

async function planTask(
  planning: PlanningContext,
  assessor: Assessor,
  task: ParsedTask,
  assessment: Assessment,
  hasEarlierPendingTask: boolean,
): Promise<PlannedTask> {
  const planner = new TreePlanner(planning, assessor.createTaskScope(task), await assessor.getAdditionsBefore(task));
  const tree = await planner.planTree(task.tree, shouldRunTask(assessment));
  const installed = assessor.listReplacedReceipts(task).length > 0 && { installed: true as const };
  const planned = { ...task.summary, ...installed, selected: assessment.status !== "skipped", ...assessment, tree };
  if (assessment.status === "unchanged" && planning.diff)
    return { ...planned, ...(await planModifiedFiles(planning, assessor, task)) };
  if (!shouldRunTask(assessment)) return planned;
  if (planner.scope.engine.untrusted && task.options.unless !== undefined) return { ...planned, status: "undecided" };

  const obstacle = await findUnmetTreePrecondition(task.tree, planning.resolver.createObstacleFinder(planner.scope));
  if (obstacle) {
    const mayBecomeAvailable =
      (hasEarlierPendingTask || listPlannedSteps(tree).length > 0) && hasMissingPathDirectory(planner.scope);
    if (mayBecomeAvailable)
      return { ...planned, reason: `${assessment.reason}, once an earlier step has put its tool on PATH` };
    return { ...planned, status: "blocked", reason: [obstacle.message, obstacle.hint].filter(Boolean).join(". ") };
  }
  if (assessor.listReplacedReceipts(task).length === 0 && isPlanNodeSatisfied(tree))
    return { ...planned, status: "unchanged", reason: "it is there already" };

  const [firstUnwritable] = listPlannedSteps(tree).flatMap(({ unwritable = [] }) => unwritable);
  const unwritable = firstUnwritable ?? findUnwritableDirectory(planner.scope);
  if (!unwritable || hasFallback(task.tree)) return planned;
  return { ...planned, status: "blocked", reason: `${unwritable.path} cannot be written: ${unwritable.reason}` };
}

/** Returns whether `options.env.PATH` adds a directory that does not exist yet. */
function hasMissingPathDirectory({ options, engine }: Scope): boolean {
  const inherited = engine.c9.env.PATH?.split(":") ?? [];
  return (options.env?.PATH?.split(":") ?? []).some(
    (directory) => !inherited.includes(directory) && !pathExists(directory),
  );
}

/**
 * Returns `{ path, reason }` if `cwd` cannot be created, or else `undefined`. Every step creates `cwd`, even if the
 * manager's `targets` hook omits that directory.
 */
function findUnwritableDirectory({ cwd, engine, options, ledger }: Scope) {
  const reason = options.root === true || pathExists(cwd) ? undefined : engine.state.findWriteObstacle(cwd, ledger());
  return reason === undefined ? undefined : { path: cwd, reason };
}

function isPlanNodeSatisfied(node: PlanNode): boolean {
  if (node.type === "step") return node.satisfied;
  if (node.type === "all") return node.steps.every(isPlanNodeSatisfied);
  return node.branches.some((branch) => branch.chosen && isPlanNodeSatisfied(branch.tree));
}
