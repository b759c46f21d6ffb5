import path from "node:path";
import { type PrepareContext, type ReadContext, redact } from "fitout/sdk";
import { getLocation } from "../shared/node-modules.ts";
import { parseSpecs } from "../shared/npm-specs.ts";
import { getPrefix, type Item } from "./item.ts";

export function findUnmetPrecondition({ packages }: Item, context: PrepareContext): string | undefined {
  if (context.which("npm") || context.vendored) return undefined;
  const gitSpec = parseSpecs(packages, context).find(({ kind }) => kind === "git");
  return gitSpec && `the git package ${redact(gitSpec.specifier)} requires npm, which is not on PATH`;
}

/**
 * Returns the paths that `item` writes. Command names and the name of a non-registry package are unknown before the
 * download, so their parent directories are returned instead.
 */
export function listTargets(item: Item, context: ReadContext) {
  const prefix = getPrefix(item, context);
  const lib = path.join(prefix, "lib");
  const packages = parseSpecs(item.packages, context).map(({ name }) => ({
    path: path.join(lib, getLocation(name ?? "")),
    action: name ? ("replace" as const) : ("edit" as const),
  }));
  return [
    ...packages,
    ...["bin", "share/man"].map((name) => ({ path: path.join(prefix, name), action: "merge" as const })),
  ];
}
