// Merges and validates var values from `--var` or from the library's `vars` option.
import { FitoutError } from "../../../core/util/errors.ts";
import { isObject } from "../../../core/util/json-file.ts";
import type { ParsedInstaller } from "./installer.ts";
import { isScalar, listVarNames } from "./vars.ts";

export type VarOverrides = ReadonlyMap<string, string>;

const formatTypeName = (value: unknown) =>
  value === null ? "null" : Array.isArray(value) ? "an array" : `of type ${typeof value}`;

export function mergeVarOverrides(vars: unknown, previous: VarOverrides = new Map()): VarOverrides {
  const entries = Object.entries(vars ?? {}).filter(([, value]) => value !== undefined);
  if (vars != null && !(isObject(vars) && entries.every(([, value]) => isScalar(value)))) {
    const invalidName = isObject(vars) ? entries.find(([, value]) => !isScalar(value))?.[0] : undefined;
    const actual = isObject(vars)
      ? `"${invalidName}" is ${formatTypeName(vars[invalidName!])}`
      : `the value is ${formatTypeName(vars)}`;
    throw new FitoutError("EUSAGE", `"vars" must be an object of strings, but ${actual}`);
  }
  const changed = entries.filter(([name, value]) => previous.get(name) !== String(value));
  return changed.length === 0
    ? previous
    : new Map([...previous, ...changed.map(([name, value]) => [name, String(value)] as const)]);
}

/** Throws if `overrides` contains an undeclared variable. A misspelled name would otherwise be silently ignored. */
export async function assertVarsDeclared(
  overrides: VarOverrides,
  { name, source, tasks }: ParsedInstaller,
): Promise<void> {
  if (overrides.size === 0) return;
  const scopes = new Set(tasks.map(({ expansion }) => expansion.scope));
  const declared = [...Object.keys(source.manifest?.vars ?? {}), ...[...scopes].flatMap(listVarNames)];
  const unknownName = [...overrides.keys()].find((varName) => !declared.includes(varName));
  if (unknownName === undefined) return;
  const { formatSuggestion } = await import("../../../core/util/suggest.ts");
  throw new FitoutError("EUSAGE", `--var: ${name} has no var named "${unknownName}"`, {
    hint: formatSuggestion(unknownName, declared) ?? 'Declare it under "vars".',
  });
}
