import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { getAssetPath } from "../../../core/util/package-files.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { isRoot } from "../../../core/util/user.ts";
import { findElevator, findRealSudo } from "./elevator.ts";
import { MARKS_VARIABLE } from "../../../core/util/process-table.ts";
import { type Machine, type CommandEnvironment, STANDARD_PATH } from "./machine.ts";
import { createAskpassPrompt, createNoTerminalError, PasswordProvider } from "./passwords.ts";
import type { Terminal, TerminalInput } from "../../../sdk/contract/proc.ts";

const PROXY = /^(https?|ftp|all|no)_proxy$/i;
const NEEDS_TERMINAL = /^sudo: sorry, you must have a tty to run sudo\s*$/;
/** doas exits after one wrong password, whereas sudo prompts again. */
const DOAS_AUTH_FAILED = /^\s*doas \(.*\) password:\s*doas: Authentication failed\s*$/;
const NEEDS_PASSWORD =
  /^(doas|sudo|sudo-rs): (Auth\w+ required|interactive authentication is required|a password is required)/;

/** The messages that sudo and doas print when they did not start the command and a retry may succeed. */
const RETRYABLE_MESSAGES = ["sudo: sorry, you must have a tty to run sudo\n", "doas: Authentication failed\n"];

export const isRetryableMessagePrefix = (output: string) =>
  RETRYABLE_MESSAGES.some((message) => message.startsWith(output));

/**
 * Returns `searchPath` with the sbin directories appended. dpkg and package scripts require these directories, which
 * are missing under plain `su` and under sudo without `secure_path`.
 */
export const appendSbinDirectories = (searchPath = STANDARD_PATH) =>
  [...new Set([...searchPath.split(":"), "/usr/local/sbin", "/usr/sbin", "/sbin"])].join(":");

/** Returns a PATH that ends in the directory of the shim `kind`, so that a sudo installed later takes precedence. */
const createShimEnv = (kind: string, { env }: CommandEnvironment) => ({
  PATH: `${env.PATH ?? STANDARD_PATH}:${getAssetPath("proc", kind)}`,
});

export function createRootShimEnv(environment: CommandEnvironment): Record<string, string> {
  return isRoot() && !findRealSudo(environment) ? createShimEnv("as-root", environment) : {};
}

export interface SudoAccess {
  /** Overrides for the command's environment. */
  env: Record<string, string>;
  /** Whether a privileged command needs a controlling terminal, for `requiretty` or for a password prompt. */
  needsTerminal: boolean;
  /** Returns the command line that runs `argv` as root, preserving `variableNames`, the marks and proxy variables. */
  buildElevatedCommand(argv: string[], variableNames: string[], hasTerminal: boolean): string[];
  /** Returns a listener for the command's output. `input` writes to the command's terminal. */
  createOutputListener(input: TerminalInput | undefined): (text: string) => void;
  /**
   * Returns, after the command exits, any `passwordError` and `shouldRetry`: whether elevation may succeed
   * on retry.
   */
  getOutcome(wasElevated: boolean): { passwordError?: FitoutError; shouldRetry?: boolean };
  close(): void;
}

/**
 * Returns the `SudoAccess` for one command, using a shim if sudo is not installed. fitout supplies the password for
 * every command, because sudo caches credentials per session and each command runs in a new session.
 */
export async function createSudoAccess(
  machine: Machine,
  environment: CommandEnvironment,
  getDirectory: () => string,
  ask: Terminal["ask"] | undefined,
): Promise<SudoAccess> {
  const elevator = isRoot() ? undefined : await findElevator(machine, environment);
  const passwordProvider = new PasswordProvider(machine, ask ?? createAskpassPrompt(environment));
  const usesTerminalPrompt = elevator?.hasAskpass === false;
  const env = elevator?.name === "doas" ? createShimEnv("through-doas", environment) : createRootShimEnv(environment);
  if (elevator?.hasAskpass) {
    Object.assign(env, {
      PATH: `${getAssetPath("proc", "as-user")}:${environment.env.PATH ?? STANDARD_PATH}`,
      FITOUT_SUDO: elevator.file,
    });
    Object.assign(env, { SUDO_ASKPASS: await passwordProvider.startAskpassServer(getDirectory()) });
  }
  const hadTerminal = machine.requiresTerminal;
  let outputHead = "";
  let variablesFile: string | undefined;

  return {
    env,
    needsTerminal: Boolean(machine.requiresTerminal || (usesTerminalPrompt && passwordProvider.canProvidePassword)),

    buildElevatedCommand(argv, variableNames, hasTerminal) {
      if (!elevator) throw createNoElevatorError(argv[0]!);
      // Do not preserve PATH, which would override `secure_path` in sudoers.
      const shouldPreserve = (name: string) =>
        (variableNames.includes(name) && name !== "PATH") || name === MARKS_VARIABLE || PROXY.test(name);
      const preserved = Object.keys(environment.env).filter(shouldPreserve);
      const promptFlags = !usesTerminalPrompt
        ? ["-A"]
        : hasTerminal && passwordProvider.canProvidePassword
          ? []
          : ["-n"];
      if (elevator.name === "sudo")
        return [elevator.file, ...promptFlags, "-H", `--preserve-env=${preserved.join(",")}`, "--", ...argv];
      // doas has no option to preserve variables. Write them to a file, since arguments appear in the process list.
      variablesFile = path.join(getDirectory(), "variables");
      const lines = preserved
        .filter((name) => /^[A-Za-z_]\w*$/.test(name))
        .map((name) => `export ${name}=${quoteShellArg(environment.env[name]!)}\n`);
      fs.writeFileSync(variablesFile, lines.join(""), { mode: 0o600 });
      return [elevator.file, ...promptFlags, "--", "/bin/sh", "-c", '. "$0" && exec "$@"', variablesFile, ...argv];
    },

    createOutputListener(input) {
      const promptListener = usesTerminalPrompt && input ? passwordProvider.createPromptListener(input) : undefined;
      return (text) => {
        if (outputHead.length < 200) outputHead += text;
        promptListener?.(text);
      };
    },

    getOutcome(wasElevated) {
      if (passwordProvider.passwordError || !wasElevated || !elevator)
        return { passwordError: passwordProvider.passwordError };
      if (usesTerminalPrompt && NEEDS_PASSWORD.test(outputHead))
        return { passwordError: createNoTerminalError(elevator.name) };
      if (!NEEDS_TERMINAL.test(outputHead)) return { shouldRetry: DOAS_AUTH_FAILED.test(outputHead) };
      machine.requiresTerminal = true;
      return hadTerminal ? { passwordError: createNoPtyError() } : { shouldRetry: true };
    },

    close() {
      passwordProvider.close();
      if (variablesFile) fs.rmSync(variablesFile, { force: true });
    },
  };
}

function createNoElevatorError(command: string): FitoutError {
  return new FitoutError(
    "ESUDO",
    `${path.basename(command)} must run as root, and neither sudo nor doas is installed`,
    {
      hint: "Run fitout as root.",
    },
  );
}

function createNoPtyError(): FitoutError {
  return new FitoutError(
    "ESUDO",
    'sudoers sets "requiretty", and fitout could not allocate a pseudo-terminal for sudo',
    {
      hint: "Run fitout as root, or install it with its optional dependency node-pty.",
    },
  );
}

/** Sends `signal` to `pids` as root. Never prompts or rejects: the caller checks whether the processes exit. */
export async function sendSignalAsRoot(machine: Machine, pids: number[], signal: NodeJS.Signals): Promise<void> {
  const { runCommand } = await import("./run.ts");
  const args = ["-c", 'kill -s "$0" "$@"', signal.slice(3), ...pids.map(String)];
  // Do not wait for a password prompt that is still pending.
  const settled = await Promise.race([Promise.all(machine.passwords.values()), new Promise(setImmediate)]).catch(
    () => undefined,
  );
  const nonPromptingMachine = settled
    ? machine
    : { ...machine, passwords: new Map(), sparePipe: undefined, unloaded: true };
  await runCommand(nonPromptingMachine, "/bin/sh", args, { cwd: "/", privileged: true, allowFailure: true }).catch(
    () => {},
  );
}
