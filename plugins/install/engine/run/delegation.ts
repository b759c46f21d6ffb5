import { foldTree, isReversible, collectSteps, type StepItem, type TreeNode } from "../../manifest/tree.ts";
import type { Scope } from "../context/scope.ts";
import { toStorableEnv } from "../context/stored-env.ts";
import type { InstallOptions, TaskToDelegate, Tree } from "../types.ts";

/** Returns the tree that a plugin's `delegate` hook substitutes for the task of `scope`, or `undefined`. */
export function findDelegatedTree(scope: Scope, installOptions: InstallOptions): Tree | undefined {
  const subject = scope.subject!;
  const { options, tree, key, summary, isFromScript, references } = subject.task;
  const task: TaskToDelegate = {
    name: summary.name,
    key,
    options,
    install: serializeTree(tree, ({ raw }) => raw),
    isFromScript,
    get isRerun() {
      return subject.isRerun();
    },
    hasReversibleScripts: collectSteps(tree).some(
      ({ manager, items }) => manager?.definition.script && items.some((item) => isReversible(manager, item)),
    ),
    storable: {
      install: serializeTree(tree, ({ raw, storable }) => storable ?? raw),
      env: toStorableEnv(scope, scope.options.env),
    },
    referencedValues: references.values,
  };
  for (const { delegate } of scope.engine.hooks) {
    const replacementTree = delegate?.(task, subject.installer.source, installOptions);
    if (replacementTree) return replacementTree;
  }
  return undefined;
}

/** Serializes `tree` to the manifest format, using `getItem` for each item. This is the inverse of `buildTree`. */
function serializeTree(tree: TreeNode, getItem: (item: StepItem) => unknown): unknown {
  return foldTree<unknown>(tree, {
    steps: ({ items }) => items.map(getItem),
    all: (children) => children,
    any: (children, { branches }) => Object.fromEntries(branches.map(({ name }, index) => [name, children[index]])),
  });
}
