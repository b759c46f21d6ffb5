import {
  assertReferencesResolvable,
  inferOmittedEnv,
  resolveEnv,
  resolveReferences,
} from "../../../../core/util/env-references.ts";
import type { Environment } from "../../../../sdk/contract/c9.ts";
import type { UndoCommand } from "../../../../sdk/contract/state.ts";

/**
 * An undo command whose `env` and `args` may contain variable references.
 * With `requiresEnv: true`, a reference to an unset variable is an error.
 */
export type StoredCommand = UndoCommand & { requiresEnv?: boolean };

/** Maps each command that this process journalled to its reference values. The values are never written to disk. */
export const valuesInMemory = new WeakMap<StoredCommand, Environment>();

/** Resolves the references in `command`. Throws EUNSET if a required variable is unset. */
export function resolveCommand(command: StoredCommand, label: string, environment: Environment): UndoCommand {
  const variables = { ...environment, ...valuesInMemory.get(command) };
  // Release 0.1.0 wrote no `requiresEnv`, and omitted the secrets of a script's `env`.
  const isIncomplete = command.requiresEnv === undefined && "script" in command && label.startsWith("bash: ");
  const env = isIncomplete ? inferOmittedEnv(command.script, command.env) : command.env;
  if (isIncomplete || command.requiresEnv) assertReferencesResolvable([env, command.args], variables);
  const args = command.args?.map((text) => resolveReferences(text, variables)) ?? [];
  return { ...command, args, env: resolveEnv(env, variables) };
}
