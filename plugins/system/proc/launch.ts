import os from "node:os";
import type { Options } from "execa";
import { isRoot } from "../../../core/util/user.ts";
import { type FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { toExitStatus, startProcess } from "./child.ts";
import { requireExecutable, type Machine, resolveCommandEnvironment } from "./machine.ts";
import { openPipe } from "./pipe.ts";
import type { ProcessRoots } from "./process-tree.ts";
import { trackProcess } from "./query.ts";
import { stopOnAbort } from "./stop.ts";
import { createSudoAccess, appendSbinDirectories } from "./sudo.ts";
import { CONCEAL, type Keyboard, createLineEditor, openTerminal, REVEAL } from "./terminal.ts";
import type { CommandOptions, Supervision, Terminal } from "../../../sdk/contract/proc.ts";

export interface LaunchRequest extends CommandOptions, Supervision {
  command: string;
  /** Returns the command's arguments. `directory` is the temporary directory that contains `files`. */
  args(directory: string): readonly string[];
  files?: Record<string, string>;
  /** If set, the command runs interactively in a terminal of this size. */
  screen?: { columns: number; rows: number };
}

export interface Exit {
  exitCode: number;
  signal?: string;
  /** The reason why a password that sudo requested could not be supplied. */
  passwordError?: FitoutError;
  /** Set if sudo or doas did not start the command, and a retry may succeed. */
  shouldRetry?: boolean;
}

export interface LaunchedCommand {
  pid: number;
  roots: ProcessRoots;
  keyboard?: Keyboard;
  /** Resolves when the command has exited and all of its output has been passed to `onOutput`. */
  finished: Promise<Exit>;
}

export async function launchCommand(machine: Machine, request: LaunchRequest): Promise<LaunchedCommand> {
  const { signal, terminal, screen, input, onOutput, files = {} } = request;
  throwIfCancelled(signal);
  const environment = resolveCommandEnvironment(machine, request);

  const cleanUps: (() => unknown)[] = [];
  const releaseResources = async () => {
    for (const action of cleanUps.splice(0).reverse()) await action();
  };
  try {
    let concealed = false;
    let sudoListener: ((text: string) => void) | undefined = undefined;
    const onText = (text: string) => {
      if (screen && /\[2?8m/.test(text)) concealed = text.lastIndexOf(CONCEAL) > text.lastIndexOf(REVEAL);
      sudoListener?.(text);
      onOutput?.(text);
    };
    const pty = screen && (await openTerminal(machine, screen, { files, onText }));
    const { fd, directory, close } = pty ?? (await openPipe(machine, { files, onText }));
    cleanUps.push(close);

    const userTerminal = terminal && wrapTerminalForPrompts(terminal);
    const sudo = await createSudoAccess(machine, environment, () => directory, userTerminal?.ask);
    cleanUps.push(sudo.close);
    const env = { ...environment.env, ...sudo.env };
    if (request.privileged) env.PATH = appendSbinDirectories(env.PATH);
    const file = requireExecutable(request.command, { ...environment, env });
    let argv = [file, ...request.args(directory)];
    const shouldElevate = Boolean(request.privileged) && !isRoot();
    const notifySudoListener = (text: string) => sudoListener?.(text);
    const needsAuxiliaryTerminal = shouldElevate && !pty && sudo.needsTerminal;
    const auxiliaryTerminal = needsAuxiliaryTerminal
      ? await openTerminal(machine, { columns: 80, rows: 24 }, { files: {}, onText: notifySudoListener })
      : undefined;
    if (auxiliaryTerminal) cleanUps.push(auxiliaryTerminal.close);
    const promptInput = (pty ?? auxiliaryTerminal)?.keyboard;
    if (shouldElevate)
      argv = sudo.buildElevatedCommand(argv, Object.keys(request.env ?? {}), promptInput !== undefined);
    sudoListener = sudo.createOutputListener(promptInput);
    throwIfCancelled(signal);

    const [program, ...args] = [...(pty?.prefix ?? auxiliaryTerminal?.auxiliaryPrefix ?? []), ...argv];
    const hasInput = !pty && (screen !== undefined || input !== undefined);
    const { child } = await startProcess(program!, args, {
      cwd: environment.cwd,
      env: { ...(pty && { TERM: "xterm-256color" }), ...env },
      stdio: [hasInput ? "pipe" : "ignore", fd, fd] as Options["stdio"],
    });
    const pid = child.pid!;
    const roots = await trackProcess(machine, pid, environment, request);

    const stdin = child.stdin?.on("error", () => {});
    if (!screen) stdin?.end(input);
    const echoInput = (text: string) => text && !concealed && onOutput?.(text);
    const keyboard = pty?.keyboard ?? (screen && stdin && createLineEditor(stdin, echoInput));
    if (keyboard && userTerminal) cleanUps.push(userTerminal.attach(keyboard));

    const exited = new Promise<Exit>((resolve) =>
      child.once("exit", (code, killedBy) => {
        // The terminal's session leader is a shell, which reports a signal only as exit code 128 + n.
        const signal = killedBy ?? (promptInput && getSignalName((code ?? 0) - 128));
        resolve({ exitCode: toExitStatus(code, killedBy), signal });
      }),
    );
    const onWait = (name: string) => onOutput?.(`\r\nWaiting for ${name} to finish: it must not be interrupted.\r\n`);
    const finished = stopOnAbort(machine, roots, signal, exited, { onWait })
      .finally(releaseResources)
      .then((exit) => ({ ...exit, ...sudo.getOutcome(shouldElevate) }));
    return { pid, roots, keyboard, finished };
  } catch (error) {
    await releaseResources();
    throw error;
  }
}

function getSignalName(signalNumber: number): string | undefined {
  return Object.entries(os.constants.signals).find(([, value]) => value === signalNumber)?.[0];
}

/** Wraps `terminal` to detach the command's input during `ask`, so that the command never receives a password. */
function wrapTerminalForPrompts(terminal: Terminal): Pick<Terminal, "ask" | "attach"> {
  let keyboard: Parameters<Terminal["attach"]>[0] | undefined;
  let detach: (() => void) | undefined;
  const detachInput = () => {
    detach?.();
    detach = undefined;
  };
  return {
    attach(input) {
      detach = terminal.attach((keyboard = input));
      return () => {
        keyboard = undefined;
        detachInput();
      };
    },
    async ask(question, signal) {
      detachInput();
      try {
        return await terminal.ask(question, signal);
      } finally {
        if (keyboard) detach ??= terminal.attach(keyboard);
      }
    },
  };
}
