// Converts a step's `env` to the form that receipts and journals store.
import { createChecksummedReference, inferOmittedEnv } from "../../../../core/util/env-references.ts";
import { EnvReferences } from "../../manifest/references.ts";
import type { Scope } from "./scope.ts";

/** Returns `env` with secrets and inherited values replaced by variable references. */
export function toStorableEnv<Value extends string | undefined>(
  scope: Scope,
  env: Readonly<Record<string, Value>> | undefined,
): Record<string, Value> | undefined {
  const task = scope.subject?.task;
  const references = task?.references ?? new EnvReferences();
  const [expanded, storable] = task ? [task.options.env, task.storableEnv] : [scope.options.env, scope.storedEnv];
  const entries = Object.entries(env ?? {}).map(([name, value]) => {
    // The task's PATH has been expanded further, so `storable.PATH` is no longer equivalent to `value`.
    const storableValue = name !== "PATH" && expanded?.[name] === value ? storable?.[name] : undefined;
    return [name, (value && references.toStorable(name, value, storableValue)) as Value] as const;
  });
  return env && Object.fromEntries(entries);
}

/** Returns references for the variables that the script `undo` expands and that the step inherits from the user. */
export function referenceInheritedEnv({ engine, options, subject }: Scope, undo: string): Record<string, string> {
  // The user cannot set the environment variables of a delegated root process later, so no reference is stored.
  if (subject?.installer.source.delegation) return {};
  // `${NAME:-default}` is also matched: with the default value, `undo` would modify a target that was not installed.
  const names = Object.keys(inferOmittedEnv(undo.replace(/\$\{(\w+):?[-=+?]/g, "$$$1 ")));
  return Object.fromEntries(
    names.flatMap((name) => {
      const value = engine.c9.env[name];
      return value && options.env?.[name] === undefined ? [[name, createChecksummedReference(name, value, false)]] : [];
    }),
  );
}
