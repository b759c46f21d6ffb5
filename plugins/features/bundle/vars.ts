import { isObject } from "../../../core/util/json-file.ts";
import type { Source } from "../../install/engine/types.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";

/** Returns the unmerged manifests of `source` and of its `include` entries. */
export function listManifests(source: Source): Pick<Source, "manifest" | "folder" | "file">[] {
  return (source as { includes?: { parts: Source[] } }).includes?.parts ?? [source];
}

/**
 * Returns the variable declarations in `source` and the predicate `isUsed`. `isUsed` returns `true` if a variable
 * is referenced outside `headers`, or if any step has `template: true`.
 */
function analyzeVarUsage(source: Source) {
  const declared = new Map<string, unknown[]>();
  const texts: string[] = [];
  let hasTemplate = false;
  function visitValue(value: unknown): void {
    if (typeof value === "string") texts.push(value);
    if (typeof value !== "object" || value === null) return;
    for (const [key, child] of Object.entries(value)) {
      hasTemplate ||= key === "template" && child === true;
      texts.push(key);
      if (key !== "headers") visitValue(child);
      if (key !== "vars" || !isObject(child)) continue;
      for (const [name, declaration] of Object.entries(child))
        declared.set(name, [...(declared.get(name) ?? []), declaration]);
    }
  }
  for (const { manifest } of listManifests(source)) visitValue(manifest);
  const used = new Set(texts.flatMap((text) => [...text.matchAll(/\{\{\s*([\w-]+)\s*\}\}/g)].map((match) => match[1])));
  return { declared, isUsed: (name: string) => hasTemplate || used.has(name) };
}

/** Returns `vars` without the variables that `source` declares `secret`, because a bundle must not store secrets. */
export function omitSecretVars(vars: Record<string, string>, source: Source): Record<string, string> {
  const { declared } = analyzeVarUsage(source);
  const isSecret = (declaration: unknown): boolean =>
    isObject(declaration) && (declaration.secret === true || Object.values(declaration).some(isSecret));
  return Object.fromEntries(Object.entries(vars).filter(([name]) => !declared.get(name)?.some(isSecret)));
}

/**
 * Returns a default value of `""` for each variable of `source` that is unset in `env` and is referenced only in
 * `headers`. Bundled downloads are not fetched again, so they require no authentication token.
 */
export function createUnusedTokenDefaults(source: Source, env: Environment): Record<string, string> {
  const { declared, isUsed } = analyzeVarUsage(source);
  const isVarUnset = (declaration: unknown) =>
    isObject(declaration) &&
    typeof declaration.env === "string" &&
    env[declaration.env] === undefined &&
    declaration.default == null;
  const names = [...declared].filter(([name, declarations]) => declarations.every(isVarUnset) && !isUsed(name));
  return Object.fromEntries(names.map(([name]) => [name, ""]));
}
