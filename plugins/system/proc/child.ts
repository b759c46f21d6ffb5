import type { ChildProcess } from "node:child_process";
import os from "node:os";
import path from "node:path";
import { execa, type Options, type Result } from "execa";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import type { QueryResult } from "../../../sdk/contract/proc.ts";

/** The time in milliseconds to continue reading after a command exits, if a daemon holds the output stream open. */
const LINGER_MS = 100;

export interface StartedProcess {
  child: ChildProcess;
  /** Resolves when the command has exited and its output is closed, whether or not it succeeded. */
  result: Promise<Result>;
}

/**
 * Spawns `file` in a new session, so that the child does not receive SIGINT from the terminal. execa's `cleanup` is
 * disabled, because only `stopProcessTrees` tracks the entire process tree and waits for critical processes.
 */
export function spawnChild(file: string, args: readonly string[], options: Options): StartedProcess {
  const child = execa(file, args, {
    detached: true,
    cleanup: false,
    forceKillAfterDelay: false,
    extendEnv: false,
    reject: false,
    buffer: false,
    maxBuffer: Infinity,
    stripFinalNewline: false,
    ...options,
  });
  const result = child.then((outcome) => outcome as Result);
  // `child` is a thenable, so resolving a promise with `child` would wait for the process to exit.
  for (const method of ["then", "catch", "finally"]) Reflect.deleteProperty(child, method);
  return { child, result };
}

/** Spawns `file` with `spawnChild` and returns the process. Rejects with a `FitoutError` if `file` cannot start. */
export async function startProcess(file: string, args: readonly string[], options: Options): Promise<StartedProcess> {
  try {
    const started = spawnChild(file, args, options);
    if (started.child.pid === undefined) throw (await started.result).cause;
    return started;
  } catch (cause) {
    const code = getErrorCode(cause) ?? "EFAILED";
    // Callers have already resolved `file`, so ENOENT refers to its interpreter.
    const reason =
      code === "ENOENT" ? "the interpreter in its shebang or ELF header does not exist" : (cause as Error).message;
    throw new FitoutError(code, `could not start ${path.basename(file)}: ${reason}`, { cause });
  }
}

/** Waits for `child`, started with `buffer: true`, and returns its exit code and output. Does not wait for daemons. */
export async function collectOutput({ child, result }: StartedProcess): Promise<QueryResult> {
  let timer: NodeJS.Timeout | undefined;
  const destroyStreams = () => [child.stdout, child.stderr].forEach((stream) => stream?.destroy());
  // `setImmediate` lets a busy event loop read the pending output first.
  child.once("exit", () => (timer = setTimeout(() => setImmediate(destroyStreams), LINGER_MS)));
  const { stdout, stderr } = await result;
  clearTimeout(timer);
  return { exitCode: toExitStatus(child.exitCode, child.signalCode), stdout: String(stdout), stderr: String(stderr) };
}

export function toExitStatus(code: number | null, signal: NodeJS.Signals | null): number {
  return signal ? 128 + os.constants.signals[signal] : (code ?? 1);
}
