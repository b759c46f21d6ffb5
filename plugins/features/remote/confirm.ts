import { FitoutError } from "../../../core/util/errors.ts";
import type { InstallOptions, Plan, PlanNode, Replacement } from "../../install/engine/types.ts";

function listReplacedDirectories(node: PlanNode): Replacement[] {
  if (node.type === "all") return node.steps.flatMap(listReplacedDirectories);
  if (node.type === "any")
    return node.branches.flatMap(({ chosen, tree }) => (chosen ? listReplacedDirectories(tree) : []));
  return [
    ...(node.replaces ?? []).filter(({ folder: isDirectory }) => isDirectory),
    ...(node.tree ? listReplacedDirectories(node.tree) : []),
  ];
}

/**
 * Calls `options.confirm` for each task that replaces a directory in the plan from `createPlan`, and throws
 * `ECANCELLED` if the user declines. The prompt is local, because the remote session cannot prompt.
 */
export async function confirmReplacements(
  options: InstallOptions,
  createPlan: (options: InstallOptions) => Promise<Plan>,
) {
  if (!options.confirm) return;
  for (const { name, status, tree } of (await createPlan(options)).tasks) {
    const replaces = status === "pending" || status === "blocked" ? listReplacedDirectories(tree) : [];
    if (replaces.length > 0 && !(await options.confirm({ task: name, replaces }))) {
      throw new FitoutError("ECANCELLED", `cancelled, so ${replaces[0]!.path} was not replaced by the task "${name}"`);
    }
  }
}
