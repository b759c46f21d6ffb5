import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import {
  collectAdditions,
  NO_ADDITIONS,
  applyEnvironmentAdditions,
  type EnvironmentAdditions,
} from "../context/environment.ts";
import { walkTree, type ObstacleFinder, type TreeVisitor } from "../tree/walk.ts";
import { isReversible, formatLabel, type StepItem, type Steps, type TreeNode } from "../../manifest/tree.ts";
import { createReadContext } from "../context/read-context.ts";
import type { RegisteredManager } from "../registry.ts";
import { findRemovalOfRecreatedPath } from "../run/removed-paths.ts";
import { createComposedScope, type StepResolver } from "../prepare/resolver.ts";
import type { Scope } from "../context/scope.ts";
import { computeEffects } from "./targets.ts";
import type { PlannedStep, PlanNode } from "../types.ts";

export interface PlanningContext {
  resolver: StepResolver;
  diff: boolean;
  warn(text: string): void;
}

/** Returns the steps under `node` that would run if no step failed, including the steps of composed trees. */
export function listPlannedSteps(node: PlanNode): PlannedStep[] {
  if (node.type === "step") return [node, ...(node.tree ? listPlannedSteps(node.tree) : [])];
  if (node.type === "all") return node.steps.flatMap(listPlannedSteps);
  return node.branches.flatMap(({ chosen, tree }) => (chosen ? listPlannedSteps(tree) : []));
}

/** Plans one tree. The managers' per-item hooks are called only if `willRun` is true. */
export class TreePlanner {
  readonly #planning: PlanningContext;
  readonly #baseScope: Scope;
  #additions: EnvironmentAdditions;

  constructor(planning: PlanningContext, scope: Scope, additions: EnvironmentAdditions) {
    this.#planning = planning;
    this.#baseScope = scope;
    this.#additions = additions;
  }

  /** The base scope with the environment additions of the steps planned so far. */
  get scope(): Scope {
    return applyEnvironmentAdditions(this.#baseScope, this.#additions);
  }

  planTree(tree: TreeNode, willRun: boolean): Promise<PlanNode> {
    const alternatives = this.#createVisitor(false);
    alternatives.alternatives = alternatives;
    return walkTree(tree, { ...this.#createVisitor(willRun), alternatives });
  }

  #createVisitor(willRun: boolean): TreeVisitor<PlanNode> {
    return {
      findObstacle: (steps) => this.#createAvailabilityChecker(willRun)(steps),
      steps: (steps) => this.#planSteps(steps, willRun),
      all: (steps) => ({ type: "all", steps }),
      any: (outcomes) => ({
        type: "any",
        branches: outcomes.map(({ branch, isChosen, obstacle, result }) => {
          const tree = result!;
          if (tree.type === "step" && obstacle) tree.available = false;
          const reason = isChosen ? undefined : (obstacle?.message ?? "only if an earlier branch fails");
          return { name: unqualifyName(branch.name), chosen: isChosen, reason, tree };
        }),
      }),
    };
  }

  #createAvailabilityChecker(willRun: boolean): ObstacleFinder {
    return willRun
      ? this.#planning.resolver.createObstacleFinder(this.scope)
      : createManagerAvailabilityChecker(this.scope);
  }

  async #planSteps(node: Steps, willRun: boolean): Promise<PlanNode> {
    const { manager } = node;
    const available = (await this.#createAvailabilityChecker(willRun)(node)) === undefined;
    const steps: PlannedStep[] = [];
    for (const item of node.items) {
      const step: PlannedStep = {
        type: "step",
        manager: manager?.name ?? node.name,
        label: formatLabel(manager, item),
        available,
        reversible: manager !== undefined && isReversible(manager, item),
        satisfied: false,
      };
      if (willRun && available && manager) await this.#addStepDetails(step, manager, item);
      steps.push(step);
    }
    if (willRun) this.#additions = await collectAdditions(node, this.#baseScope, this.#additions);
    return steps.length === 1 ? (steps[0] as PlanNode) : { type: "all", steps };
  }

  async #addStepDetails(step: PlannedStep, manager: RegisteredManager, item: StepItem): Promise<void> {
    const { scope } = this;
    const { resolver, diff, warn } = this.#planning;
    // If the hook throws, the step is treated as unsatisfied: an earlier step may not have created an input file yet.
    step.satisfied = await isStepSatisfied(scope, manager, item).catch(() => false);
    if (step.satisfied) return;
    try {
      const composed = await resolver.composeTree(scope, manager, item);
      if (composed) {
        const innerPlanner = new TreePlanner(this.#planning, createComposedScope(scope, composed), NO_ADDITIONS);
        step.tree = await innerPlanner.planTree(composed.tree, true);
        step.reversible &&= listPlannedSteps(step.tree).every(({ reversible }) => reversible);
      }
      const targets = await manager.definition.targets?.(item.parsed, createReadContext(scope, manager, item));
      const undo = await manager.definition.undoScript?.fromItem(item.parsed, createReadContext(scope, manager, item));
      if (undo) step.undo = undo.label;
      step.satisfied = Boolean(
        manager.definition.removesPaths &&
        targets?.[0] &&
        findRemovalOfRecreatedPath(scope, manager.id, targets[0].path),
      );
      if (!step.satisfied) Object.assign(step, await computeEffects(scope, targets ?? [], diff));
    } catch (error) {
      throwIfCancelled(scope.signal);
      warn(`${step.manager}: ${step.label} could not be fully planned: ${toFitoutError(error).message}`);
    }
  }
}

async function isStepSatisfied(scope: Scope, manager: RegisteredManager, item: StepItem): Promise<boolean> {
  const { definition } = manager;
  if (scope.force || (scope.subject?.upgrade && definition.outdated)) return false;
  const context = Object.assign(createReadContext(scope, manager, item), { prefix: scope.prefix });
  return Boolean(
    (await definition.isSatisfied?.(item.parsed, context)) || (await definition.isUnchanged?.(item.parsed, context)),
  );
}
