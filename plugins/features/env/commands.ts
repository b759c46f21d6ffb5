import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import os from "node:os";
import path from "node:path";
import type { Services } from "../../../core/host/types.ts";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { type ShellDialect, formatShellExports } from "../../../core/util/shell-exports.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";

type EnvServices = Pick<Services, "c9">;

const SIGNALS = ["SIGINT", "SIGQUIT", "SIGTERM", "SIGHUP"] as const;

async function loadEnvironmentChanges({ args, flags, signal, trust, report }: Invocation) {
  const installer = await trust.open(args[0] ?? ".");
  try {
    return await installer.environment({ signal, prefix: flags.prefix as string | undefined, onEvent: report });
  } finally {
    installer.close();
  }
}

function resolveShellDialect(requestedShell: string | undefined, defaultShell = ""): ShellDialect {
  const shell = path.basename(requestedShell ?? defaultShell);
  if (shell === "fish") return "fish";
  if (requestedShell === undefined || /^(ba|z|da|k|a)?sh$/.test(shell)) return "sh";
  throw new FitoutError("EUSAGE", `--shell: unsupported shell "${requestedShell}"`, {
    hint: 'Specify bash, zsh, sh or fish. For another shell, use "fitout exec" or --json.',
  });
}

export async function runEnvCommand(services: EnvServices, invocation: Invocation): Promise<void> {
  const dialect = resolveShellDialect(invocation.flags.shell as string | undefined, services.c9.env.SHELL);
  const changes = await loadEnvironmentChanges(invocation);
  if (invocation.json) return invocation.print(changes, () => []);
  // Write to stdout directly, because `print` would alter control characters in the values. Each line ends with a
  // semicolon, so that the output is also valid in an unquoted `eval`.
  const lines = formatShellExports(changes, dialect).map((line) => `${line};\n`);
  invocation.streams.stdout.write(lines.join(""));
}

/**
 * Replaces the process's listeners for `SIGNALS` with listeners that forward each signal to `child`.
 * Returns a function that restores the previous listeners.
 */
function forwardSignals(child: ChildProcess, hasTerminal: boolean): () => void {
  const restoreCallbacks = SIGNALS.map((signal) => {
    const previousListeners = process.listeners(signal);
    // The terminal already sends SIGINT and SIGQUIT to `child`, because `child` is in the foreground process group.
    const isFromKeyboard = hasTerminal && (signal === "SIGINT" || signal === "SIGQUIT");
    const forwardSignal = () => void (isFromKeyboard || child.kill(signal));
    process.on(signal, forwardSignal);
    for (const listener of previousListeners) process.off(signal, listener);
    return () => {
      for (const listener of previousListeners) process.on(signal, listener);
      process.off(signal, forwardSignal);
    };
  });
  return () => restoreCallbacks.forEach((restore) => restore());
}

/**
 * Runs the command in `invocation.rest` with the installer's environment, and returns the command's exit status.
 * Like a shell, returns 127 if the command is not found and 126 if the command is not executable.
 */
export async function runExecCommand(services: EnvServices, invocation: Invocation): Promise<number> {
  const { c9 } = services;
  const [command = "", ...args] = invocation.rest;
  const changes = await loadEnvironmentChanges(invocation);
  const inheritedPath =
    c9.env.PATH?.split(path.delimiter).filter((directory) => !changes.path.includes(directory)) ?? [];
  const env = {
    ...c9.env,
    ...changes.set,
    PATH: [...changes.path, ...inheritedPath].join(path.delimiter) || undefined,
  };
  const child = spawn(command, args, { cwd: c9.cwd, env, stdio: "inherit" });
  const restoreSignalHandlers = forwardSignals(
    child,
    invocation.streams.stderr.isTTY || invocation.streams.stdout.isTTY,
  );
  try {
    const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
    return code ?? 128 + os.constants.signals[signal];
  } catch (error) {
    const isMissing = getErrorCode(error) === "ENOENT";
    const text = `${command}: ${isMissing ? "command not found" : `cannot execute (${getErrorCode(error)})`}`;
    invocation.report({ type: "message", level: "warning", text });
    return isMissing ? 127 : 126;
  } finally {
    restoreSignalHandlers();
  }
}
