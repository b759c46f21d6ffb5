import { isObject } from "../../../core/util/json-file.ts";
import { redact } from "../../../core/util/redact.ts";
import type { RegisteredManager, ManagerRegistry } from "../engine/registry.ts";
import { toCanonicalString, collectStrings } from "./canonical.ts";

export type Keys = readonly PropertyKey[];

export interface StepItem {
  raw: unknown;
  /** The output of the manager's schema, set by `InstallerValidator`. */
  parsed: unknown;
  /** `raw` with references instead of environment values. Undefined if the installer reads no environment variable. */
  storable?: unknown;
  keys: Keys;
  /** True if the item references a variable that has no value. Schema validation is then skipped. */
  incomplete?: boolean;
}

/** A manager and its items. `manager` is `undefined` if `name` is not a registered manager. */
export interface Steps {
  type: "steps";
  name: string;
  manager: RegisteredManager | undefined;
  items: StepItem[];
  keys: Keys;
}

export interface Branch {
  name: string;
  node: TreeNode;
}

export type TreeNode =
  | Steps
  | { type: "all"; nodes: TreeNode[] }
  | { type: "any"; branches: Branch[]; keys: Keys }
  /** An invalid node, which the validator reports. */
  | { type: "malformed"; raw: unknown; keys: Keys };

/**
 * Returns `keys` with `key` appended. Uses `concat`, because spread syntax allocates excess capacity, and each step
 * retains its `keys` array.
 */
export const appendKey = (keys: Keys, key: PropertyKey): Keys => keys.concat(key);

export function buildTree(raw: unknown, keys: Keys, registry: ManagerRegistry): TreeNode {
  if (Array.isArray(raw))
    return { type: "all", nodes: raw.map((child, index) => buildTree(child, appendKey(keys, index), registry)) };
  if (!isObject(raw)) return { type: "malformed", raw, keys };
  const branches = Object.entries(raw).map(([name, value]): Branch => {
    const branchKeys = appendKey(keys, name);
    if (name === "install") return { name, node: buildTree(value, branchKeys, registry) };
    const items = Array.isArray(value)
      ? value.map((item: unknown, index) => ({ raw: item, parsed: item, keys: appendKey(branchKeys, index) }))
      : [{ raw: value, parsed: value, keys: branchKeys }];
    return { name, node: { type: "steps", name, manager: registry.findManager(name), items, keys: branchKeys } };
  });
  return { type: "any", branches, keys };
}

export function getChildren(node: TreeNode): TreeNode[] {
  if (node.type === "all") return node.nodes;
  return node.type === "any" ? node.branches.map((branch) => branch.node) : [];
}

/** The callbacks with which `foldTree` computes the result of each node type from the children's results. */
export interface TreeReducer<Result> {
  steps(steps: Steps): Result;
  /** Reduces an AND node. A malformed node is treated as an AND node without children. */
  all(results: Result[], node: Extract<TreeNode, { type: "all" | "malformed" }>): Result;
  any(results: Result[], node: Extract<TreeNode, { type: "any" }>): Result;
}

/**
 * Reduces `node` bottom-up with `reducer`. Visits every branch, whereas `walkTree` visits only branches that would run.
 */
export function foldTree<Result>(node: TreeNode, reducer: TreeReducer<Result>): Result {
  if (node.type === "steps") return reducer.steps(node);
  const results = getChildren(node).map((child) => foldTree(child, reducer));
  return node.type === "any" ? reducer.any(results, node) : reducer.all(results, node);
}

/**
 * Returns `tree` with each item replaced by the result of `map`. An item is removed if `map` returns `[]`. Unchanged
 * subtrees are reused.
 */
export function mapItems(tree: TreeNode, map: (item: StepItem, manager: Steps["manager"]) => StepItem | []): TreeNode {
  return foldTree<TreeNode>(tree, {
    steps(node) {
      const items = node.items.flatMap((item) => map(item, node.manager));
      return areListsShallowEqual(items, node.items) ? node : { ...node, items };
    },
    all: (nodes, node) => (areListsShallowEqual(nodes, getChildren(node)) ? node : { type: "all", nodes }),
    any: (nodes, node) =>
      areListsShallowEqual(nodes, getChildren(node))
        ? node
        : { ...node, branches: node.branches.map(({ name }, index) => ({ name, node: nodes[index]! })) },
  });
}

const areListsShallowEqual = (a: readonly unknown[], b: readonly unknown[]) =>
  a.length === b.length && a.every((element, index) => element === b[index]);

const flattenLists = <Element>(lists: Element[][]) => (lists.length === 1 ? lists[0]! : lists.flat());

export const collectSteps = (tree: TreeNode) =>
  foldTree<Steps[]>(tree, { steps: (steps) => [steps], all: flattenLists, any: flattenLists });

/** Returns the steps below every OR node that has more than one branch. */
export const listAlternativeSteps = (tree: TreeNode) =>
  foldTree<Steps[]>(tree, {
    steps: () => [],
    all: flattenLists,
    any: (results, node) => (results.length > 1 ? collectSteps(node) : flattenLists(results)),
  });

export const hasFallback = (tree: TreeNode) => listAlternativeSteps(tree).length > 0;

/** Serializes `tree` for the task's key. Branch order affects the result; field order and manager aliases do not. */
export function serializeTree(tree: TreeNode): string {
  const formatNode = (results: string[], { type }: TreeNode) => `${type}(${results.join()})`;
  return foldTree(tree, {
    steps: ({ manager, name, items }) => `${manager?.name ?? name}${toCanonicalString(items.map((item) => item.raw))}`,
    all: formatNode,
    any: formatNode,
  });
}

export function isReversible({ definition: { reversible = true } }: RegisteredManager, { parsed }: StepItem): boolean {
  return typeof reversible === "function" ? reversible(parsed) : reversible;
}

/** Returns the first non-empty line of `text`, redacted and truncated to 72 characters. */
export function shortenText(text: string): string {
  const lines = text.split("\n").filter((line) => line.trim() && !line.startsWith("#!"));
  const first = [...redact(lines[0]?.trim() ?? "")];
  return first.length > 72 || lines.length > 1 ? `${first.slice(0, 71).join("")}…` : first.join("");
}

export const summarizeItem = (item: unknown) => shortenText(collectStrings(item)[0] ?? "");

export function formatLabel(manager: RegisteredManager | undefined, { raw, parsed }: StepItem): string {
  const described = manager?.definition.describe?.(parsed);
  return described === undefined ? summarizeItem(raw) : shortenLabel(String(described));
}

/** Truncates each side of a `URL → TARGET` label separately, so that a long URL does not hide the target. */
function shortenLabel(label: string): string {
  const sides = label.split(" → ");
  return sides.length === 2 ? sides.map(shortenText).join(" → ") : shortenText(label);
}
