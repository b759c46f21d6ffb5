import { expandMachinePlaceholders } from "../../manifest/expand.ts";
import { buildTree, collectSteps, type TreeNode } from "../../manifest/tree.ts";
import { loadMissingManagers } from "../engine-services.ts";
import type { Scope } from "../context/scope.ts";
import type { Source } from "../types.ts";

/** A tree supplied by a manager or plugin instead of the installer. `source` names the supplier in errors. */
export interface DynamicTree {
  tree: TreeNode;
  source: Source;
}

/** Builds, validates and returns a tree from `raw`. Rejects with EINVALID if `raw` is invalid. */
export async function parseDynamicTree(scope: Scope, raw: unknown, origin: string): Promise<DynamicTree> {
  const { engine, directory, machine, depth } = scope;
  const source = { manifest: { tasks: [] }, folder: directory, file: origin };
  const names = collectSteps(buildTree(raw, [], engine.registry)).map(({ name }) => name);
  await loadMissingManagers(engine, names);
  const unexpandedTree = buildTree(raw, [], engine.registry);
  // A composed tree is built from an item that is already expanded.
  const tree = depth > 0 ? unexpandedTree : expandMachinePlaceholders(unexpandedTree, engine.c9, machine);
  const checker = new (await import("../../manifest/validate.ts")).InstallerValidator(engine, source);
  await checker.validateTree(tree);
  checker.throwIfInvalid();
  return { tree, source };
}
