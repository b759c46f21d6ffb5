// The `walkTree` visitor that executes steps. A failed branch is rolled back before the next branch starts.
import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { FitoutError, throwIfCancelled, toFitoutError, type Place } from "../../../../core/util/errors.ts";
import type { Branch, Keys, Steps, TreeNode } from "../../manifest/tree.ts";
import { walkTree, type BranchOutcome, type ObstacleFinder } from "../tree/walk.ts";

export interface TreeExecutor {
  signal: AbortSignal;
  findObstacle: ObstacleFinder;
  runSteps(steps: Steps): Promise<void>;
  /** Creates a savepoint and returns a rollback function, which rejects if the rollback is incomplete. */
  createSavepoint(): (failure: FitoutError) => Promise<void>;
  /** Called on a fallback from branch `from` to branch `to`. `failed` is false if `from` was skipped as unavailable. */
  onFallback(from: Branch, to: Branch, reason: string, failed: boolean): void;
  locate(keys: Keys): Place | undefined;
}

/** Error codes that prevent a fallback: the next branch would also fail, or would run after an incomplete rollback. */
const FATAL_ERROR_CODES = new Set(["ECANCELLED", "ELOCKED", "EUNDO"]);

/** Executes `tree` with `executor`, and returns the steps that ran and were not rolled back. */
export function runTree(tree: TreeNode, executor: TreeExecutor): Promise<Steps[]> {
  const { signal } = executor;
  throwIfCancelled(signal);
  return walkTree<Steps[]>(tree, {
    findObstacle: executor.findObstacle,
    async steps(steps) {
      throwIfCancelled(signal);
      await executor.runSteps(steps);
      return [steps];
    },
    all: (results) => results.flat(),
    any(outcomes, { keys }) {
      const result = outcomes.at(-1)?.result;
      if (result) return result;
      throwIfCancelled(signal);
      throw createNoBranchError(outcomes, keys, executor);
    },
    beginBranch(hasNext) {
      const rollBack = executor.createSavepoint();
      return async (thrown) => {
        const error = toFitoutError(thrown);
        if (FATAL_ERROR_CODES.has(error.code) || signal.aborted) throw error;
        // The last branch is rolled back with its enclosing branch or task.
        if (hasNext) await rollBack(error);
        return error;
      };
    },
    onFallback: ({ branch, obstacle, error }, next) =>
      executor.onFallback(branch, next, (error ?? obstacle)!.message, error !== undefined),
  });
}

function createNoBranchError(outcomes: BranchOutcome<unknown>[], keys: Keys, { locate }: TreeExecutor): FitoutError {
  const errors = outcomes.map(({ branch, obstacle, error }) => {
    if (error) return error;
    const { message, hint, details } = obstacle!;
    return new FitoutError("ENOTAVAILABLE", message, { hint, details, place: locate([...keys, branch.name]) });
  });
  if (errors.length === 1) return errors[0]!;
  const location = locate(keys);
  const names = outcomes.map(({ branch }) => unqualifyName(branch.name));
  for (const [index, error] of errors.entries()) {
    if (!error.message.startsWith(`${names[index]}`)) error.message = `${names[index]}: ${error.message}`;
  }
  return errors.every(({ code }) => code === "ENOTAVAILABLE")
    ? new FitoutError("ENOTAVAILABLE", `no branch is available (${names.join(", ")})`, {
        place: location,
        errors,
        hint: "Install one of these tools, or add a branch for this machine.",
      })
    : new FitoutError("ENOBRANCH", `no branch succeeded (${names.join(", ")})`, { place: location, errors });
}
