// Implements the semantics of AND and OR nodes. Running, planning and prefetching are visitors of `walkTree`.
import type { FitoutError } from "../../../../core/util/errors.ts";
import { getChildren, type Branch, type Steps, type TreeNode } from "../../manifest/tree.ts";

export type ObstacleReason = Pick<FitoutError, "message" | "hint" | "details">;

/** Returns the reason why `steps` cannot run, or `undefined` if all preconditions are met. */
export type ObstacleFinder = (steps: Steps) => Promise<ObstacleReason | undefined>;

/** The outcome of one branch. `obstacle` is set if the branch was unavailable, and `error` if the branch failed. */
export interface BranchOutcome<Result> {
  branch: Branch;
  isChosen: boolean;
  obstacle?: ObstacleReason;
  error?: FitoutError;
  result?: Result;
}

export interface TreeVisitor<Result> {
  findObstacle: ObstacleFinder;
  steps(steps: Steps): Promise<Result>;
  /** Combines the results of an AND node's children. */
  all(results: Result[]): Result;
  /** Combines the outcomes of an OR node's branches. Without `alternatives`, `outcomes` ends at the chosen branch. */
  any(outcomes: BranchOutcome<Result>[], node: Extract<TreeNode, { type: "any" }>): Result;
  /** Visits the branches that are not chosen. */
  alternatives?: TreeVisitor<Result>;
  /**
   * Returns the branch's error handler. If the handler returns, the next branch is tried. Without this hook, an error
   * aborts the traversal.
   */
  beginBranch?(hasNext: boolean): (thrown: unknown) => Promise<FitoutError>;
  onFallback?(outcome: BranchOutcome<Result>, next: Branch): void;
}

/**
 * Traverses `node` with `visitor` and returns the result. Visits every child of an AND node in order, and the branches
 * of an OR node until a branch is available and succeeds.
 */
export async function walkTree<Result>(node: TreeNode, visitor: TreeVisitor<Result>): Promise<Result> {
  if (node.type === "steps") return visitor.steps(node);
  if (node.type !== "any") {
    const results: Result[] = [];
    for (const child of getChildren(node)) results.push(await walkTree(child, visitor));
    return visitor.all(results);
  }
  const { alternatives } = visitor;
  const outcomes: BranchOutcome<Result>[] = [];
  let isDecided = false;
  for (const [index, branch] of node.branches.entries()) {
    const activeVisitor = isDecided ? alternatives : visitor;
    if (!activeVisitor) break;
    const next = node.branches[index + 1];
    const obstacle = await findBranchSkipReason(node.branches, index, activeVisitor.findObstacle);
    const outcome: BranchOutcome<Result> = { branch, isChosen: false, obstacle };
    outcomes.push(outcome);
    if (!isDecided && !obstacle) {
      const handleError = visitor.beginBranch?.(next !== undefined);
      try {
        outcome.result = await walkTree(branch.node, visitor);
        outcome.isChosen = isDecided = true;
      } catch (thrown) {
        if (!handleError) throw thrown;
        outcome.error = await handleError(thrown);
      }
    } else if (alternatives) outcome.result = await walkTree(branch.node, alternatives);
    if (!isDecided && next) visitor.onFallback?.(outcome, next);
  }
  return visitor.any(outcomes, node);
}

/** Returns the reason why `node` cannot run, or `undefined`. If `firstStepOnly` is true, checks only the first step. */
export async function findUnmetTreePrecondition(
  node: TreeNode,
  findObstacle: ObstacleFinder,
  firstStepOnly = false,
): Promise<ObstacleReason | undefined> {
  if (node.type === "steps") return findObstacle(node);
  const reasons: ObstacleReason[] = [];
  if (node.type === "all") {
    for (const child of firstStepOnly ? node.nodes.slice(0, 1) : node.nodes) {
      const reason = await findUnmetTreePrecondition(child, findObstacle, firstStepOnly);
      if (reason !== undefined) return reason;
    }
  } else if (node.type === "any") {
    for (const branch of node.branches) {
      const reason = await findUnmetTreePrecondition(branch.node, findObstacle, firstStepOnly);
      if (reason === undefined) return undefined;
      reasons.push(reason);
    }
  }
  return reasons.length > 1 ? { message: [...new Set(reasons.map(({ message }) => message))].join("; ") } : reasons[0];
}

/**
 * Returns the reason to skip `branches[index]`, or `undefined`. A branch that lacks a tool for a later step is still
 * tried if no later branch is fully available, because its earlier steps may install that tool.
 */
async function findBranchSkipReason(
  branches: Branch[],
  index: number,
  findObstacle: ObstacleFinder,
): Promise<ObstacleReason | undefined> {
  const { node } = branches[index] as Branch;
  const reason = await findUnmetTreePrecondition(node, findObstacle);
  if (reason === undefined || (await findUnmetTreePrecondition(node, findObstacle, true)) !== undefined) return reason;
  for (const laterBranch of branches.slice(index + 1))
    if ((await findUnmetTreePrecondition(laterBranch.node, findObstacle)) === undefined) return reason;
  return undefined;
}

/** Returns the steps of `tree` that would run if no step failed. */
export function listChosenSteps(tree: TreeNode, findObstacle: ObstacleFinder): Promise<Steps[]> {
  return walkTree<Steps[]>(tree, {
    findObstacle,
    steps: async (steps) => ((await findObstacle(steps)) ? [] : [steps]),
    all: (results) => results.flat(),
    any: (outcomes) => outcomes.at(-1)?.result ?? [],
  });
}
