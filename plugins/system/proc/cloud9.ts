import { EventEmitter, once } from "node:events";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { collectOutput, startProcess, type StartedProcess } from "./child.ts";
import {
  requireExecutable,
  type Machine,
  removeDirectory,
  createTempDirectory,
  resolveCommandEnvironment,
} from "./machine.ts";
import { getProcessIdentity } from "../../../core/util/process-table.ts";
import { createProcessTreeFilter } from "./process-tree.ts";
import { trackProcess } from "./query.ts";
import { signalProcesses, stopProcessTrees, stopOnAbort } from "./stop.ts";
import { createSudoAccess } from "./sudo.ts";
import type { KillOptions, Proc, Pty, PtyOptions, SpawnOptions } from "../../../sdk/contract/proc.ts";

export type Ambient = Parameters<Proc["supervise"]>[0];

/** The idle time after which an unattended `pty` receives EOF. The delay lets the manager write input first. */
const UNATTENDED_EOF_DELAY_MS = 1000;

function buildRequest(options: SpawnOptions, ambient: Ambient | undefined) {
  return { ...ambient, cwd: options.cwd ?? undefined, env: { ...ambient?.env, ...options.env } };
}

async function startSupervisedProcess(
  machine: Machine,
  command: string,
  options: SpawnOptions,
  ambient: Ambient | undefined,
  streams: { buffer?: boolean; input?: string } = {},
): Promise<StartedProcess> {
  const request = buildRequest(options, ambient);
  const { terminal, signal } = request;
  throwIfCancelled(signal);
  const environment = resolveCommandEnvironment(machine, request);
  let directory: string | undefined;
  const sudo = await createSudoAccess(
    machine,
    environment,
    () => (directory = createTempDirectory(machine)),
    terminal?.ask.bind(terminal),
  );
  const releaseResources = () => {
    sudo.close();
    if (directory) removeDirectory(directory);
  };
  try {
    const env = { ...environment.env, ...sudo.env };
    const file = requireExecutable(command, { ...environment, env });
    const started = await startProcess(file, options.args ?? [], { cwd: environment.cwd, env, ...streams });
    const { child } = started;
    if (options.stdoutEncoding) child.stdout!.setEncoding(options.stdoutEncoding);
    if (options.stderrEncoding) child.stderr!.setEncoding(options.stderrEncoding);
    const roots = await trackProcess(machine, child.pid!, environment, request);
    stopOnAbort(machine, roots, signal, once(child, "exit")).then(releaseResources, releaseResources);
    return started;
  } catch (error) {
    releaseResources();
    throw error;
  }
}

export async function spawnProcess(machine: Machine, command: string, options: SpawnOptions, ambient?: Ambient) {
  const { child } = await startSupervisedProcess(machine, command, options, ambient);
  // execa discards output that has no reader by the next event loop iteration, but a plugin may start reading later.
  for (const stream of [child.stdout!, child.stderr!]) {
    const retainOutput = () => {};
    stream.on("readable", retainOutput);
    setImmediate(() => stream.off("readable", retainOutput));
  }
  return child;
}

export async function execFile(
  machine: Machine,
  command: string,
  options: SpawnOptions,
  ambient?: Ambient,
): Promise<[stdout: string, stderr: string]> {
  const streams = { buffer: true, input: "" };
  const started = await startSupervisedProcess(machine, command, options, ambient, streams).catch((error: Error) => {
    throw Object.assign(error, { stdout: "", stderr: "" });
  });
  const { exitCode, stdout, stderr } = await collectOutput(started);
  const { child } = started;
  if (exitCode === 0) return [stdout, stderr];
  const outcome = child.signalCode ? `was killed by ${child.signalCode}` : `failed with exit code ${exitCode}`;
  const error = new Error(`${command} ${outcome}\n${stderr}`.trimEnd());
  throw Object.assign(error, { code: exitCode, signal: child.signalCode, stdout, stderr });
}

export async function spawnPty(
  machine: Machine,
  command: string,
  options: PtyOptions,
  ambient?: Ambient,
): Promise<Pty> {
  const { launchCommand } = await import("./launch.ts");
  const events = new EventEmitter();
  const size = ambient?.terminal?.size();
  const request = buildRequest(options, ambient);
  let eofTimer: NodeJS.Timeout | undefined;
  const { pid, roots, keyboard, finished } = await launchCommand(machine, {
    ...request,
    env: { ...request.env, ...(options.name && { TERM: options.name }) },
    command,
    args: () => options.args ?? [],
    screen: { columns: options.cols ?? size?.columns ?? 80, rows: options.rows ?? size?.rows ?? 24 },
    onOutput(text) {
      eofTimer?.refresh();
      events.emit("data", text);
    },
  });
  const { write, resize, sendEndOfFile } = keyboard!;
  if (ambient && !ambient.terminal) eofTimer = setInterval(sendEndOfFile, UNATTENDED_EOF_DELAY_MS);

  const onExit = (code: number, signal?: string) => {
    clearInterval(eofTimer);
    for (const name of ["exit", "close"]) process.nextTick(() => events.emit(name, code, signal));
  };
  finished.then(
    ({ exitCode, signal }) => onExit(exitCode, signal),
    () => onExit(1),
  );
  return Object.assign(events, {
    pid,
    write,
    resize,
    end(text = "") {
      write(text);
      // After an unterminated line, the first EOF only flushes that line.
      if (/[^\r\n]$/.test(text)) sendEndOfFile();
      sendEndOfFile();
    },
    kill(signal?: NodeJS.Signals) {
      (signal
        ? signalProcesses(machine, createProcessTreeFilter(roots)(), signal)
        : stopProcessTrees(machine, roots)
      ).catch((error: Error) => events.emit("data", `${error.message}\n`));
    },
  });
}

export async function killTree(machine: Machine, pid: number, options: KillOptions): Promise<void> {
  if (!Number.isInteger(pid) || pid <= 1)
    throw new FitoutError("EINVALID", `killtree: "pid" must be an integer greater than 1, not ${pid}`);
  const id = getProcessIdentity(pid);
  if (!id) return;
  const roots = { marks: [], known: [id] };
  if (options.graceful) await stopProcessTrees(machine, roots, { graceMs: options.timeout });
  else await signalProcesses(machine, createProcessTreeFilter(roots)(), options.code ?? "SIGKILL");
}
