// Collects the variables and PATH entries that managers' `environment` hooks add for later steps.
import { collectSteps, type Steps, type TreeNode } from "../../manifest/tree.ts";
import { createReadContext } from "./read-context.ts";
import type { Scope } from "./scope.ts";
import type { EnvironmentChanges } from "../types.ts";

export type EnvironmentAdditions = Required<EnvironmentChanges>;

export const NO_ADDITIONS: EnvironmentAdditions = { path: [], set: {} };

export const hasEnvironmentHook = ({ manager }: Steps) => manager?.definition.environment !== undefined;

export const canAddToEnvironment = (tree: TreeNode) => collectSteps(tree).some(hasEnvironmentHook);

/**
 * Returns a copy of `scope` with `additions` merged into `options.env`. Existing values in `options.env` take
 * precedence. `additions.path` is inserted wherever the task's PATH includes the inherited PATH.
 */
export function applyEnvironmentAdditions(scope: Scope, additions: EnvironmentAdditions): Scope {
  if (additions === NO_ADDITIONS) return scope;
  const env = { ...additions.set, ...scope.options.env };
  if (additions.path.length > 0) {
    const inheritedPath = scope.engine.c9.env.PATH ?? "";
    const extendedPath = [...additions.path, additions.set.PATH ?? inheritedPath].join(":");
    const searchPath = `:${scope.options.env?.PATH ?? inheritedPath}:`.replace(
      `:${inheritedPath}:`,
      () => `:${extendedPath}:`,
    );
    env.PATH = [...new Set(searchPath.split(":").filter(Boolean))].join(":");
  }
  return { ...scope, options: { ...scope.options, env } };
}

/** Returns `additions` merged with the result of the manager's `environment` hook for each of `items`. */
export async function collectAdditions(
  { manager, items }: Steps,
  scope: Scope,
  additions: EnvironmentAdditions,
): Promise<EnvironmentAdditions> {
  if (!manager?.definition.environment) return additions;
  for (const item of items) {
    const context = createReadContext(applyEnvironmentAdditions(scope, additions), manager, item);
    const { path = [], set } = await manager.definition.environment(item.parsed, context);
    additions = {
      path: [...new Set([...path.map(context.resolve), ...additions.path])],
      set: { ...additions.set, ...set },
    };
  }
  return additions;
}
