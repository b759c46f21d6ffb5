import { throwIfCancelled } from "../../../core/util/errors.ts";
import { collectOutput, startProcess } from "./child.ts";
import { type Machine, type CommandEnvironment, resolveCommandEnvironment, findExecutable } from "./machine.ts";
import { getProcessIdentity } from "../../../core/util/process-table.ts";
import type { ProcessRoots } from "./process-tree.ts";
import { stopProcessTrees, stopOnAbort } from "./stop.ts";
import { createRootShimEnv } from "./sudo.ts";
import type { QueryOptions, QueryResult, Supervision } from "../../../sdk/contract/proc.ts";

export async function queryCommand(
  machine: Machine,
  command: string,
  args: readonly string[],
  options: QueryOptions & { signal?: AbortSignal },
): Promise<QueryResult> {
  throwIfCancelled(options.signal);
  const environment = resolveCommandEnvironment(machine, options);
  const { cwd } = environment;
  const env = { ...environment.env, ...createRootShimEnv(environment) };
  const file = findExecutable(command, env, cwd);
  if (!file) return { exitCode: 127, stdout: "", stderr: `${command}: command not found\n` };

  const { uid, gid } = options.user ?? {};
  const started = await startProcess(file, args, { cwd, env, buffer: true, input: options.input ?? "", uid, gid });
  const roots = await trackProcess(machine, started.child.pid!, environment, {});
  const result = await stopOnAbort(machine, roots, options.signal, collectOutput(started));
  throwIfCancelled(options.signal);
  return result;
}

/** Passes the identity of the process `pid` to `onSpawn`, and returns the `ProcessRoots` of its process tree. */
export async function trackProcess(
  machine: Machine,
  pid: number,
  { commandMark }: CommandEnvironment,
  { onSpawn, critical }: Supervision & { critical?: boolean },
): Promise<ProcessRoots> {
  const id = getProcessIdentity(pid);
  const roots = { marks: [commandMark], known: id ? [{ ...id, critical }] : [] };
  try {
    if (id) onSpawn?.(id);
  } catch (error) {
    // Stop the process now: `onSpawn` failed to record it in the journal, so crash recovery could not stop it.
    await stopProcessTrees(machine, roots);
    throw error;
  }
  return roots;
}
