import type { ChildProcess } from "node:child_process";
import type { PluginApi } from "../../core/host/types.ts";
import type { Environment } from "./c9.ts";

/** The input side of a running command's terminal. */
export interface TerminalInput {
  write(text: string): void;
  resize(columns: number, rows: number): void;
}

/** The user's native or browser terminal. If there is no terminal, commands read end-of-file and cannot prompt. */
export interface Terminal {
  size(): { columns: number; rows: number };
  /** Forwards keys and resizes to `input` until the returned function is called. Ctrl-C cancels and is not forwarded. */
  attach(input: TerminalInput): () => void;
  ask(question: { prompt: string; secret: boolean }, signal?: AbortSignal): Promise<string>;
}

/** Identifies a process by `pid` and start time, which is safe against pid reuse. */
export interface ProcessId {
  pid: number;
  started: string;
}

export interface QueryOptions {
  cwd?: string;
  /** Variables that override the workspace's environment; `undefined` removes a variable. */
  env?: Environment;
  /** Text for standard input. */
  input?: string;
  /** Runs the query as this user, which requires root. */
  user?: { uid: number; gid: number };
}

export interface QueryResult {
  /** The exit code. It is 128 plus the signal number if a signal killed the command, and 127 for a missing command. */
  exitCode: number;
  stdout: string;
  stderr: string;
}

export interface CommandOptions extends Omit<QueryOptions, "user"> {
  /** Runs the command as root, through sudo or doas unless the process is already root. */
  privileged?: boolean;
  /**
   * If `true`, cancellation and recovery wait for the command to exit instead of killing the command.
   * dpkg, rpm, pacman and apk are always treated as critical.
   */
  critical?: boolean;
  /** If `true`, cancellation, undo and recovery do not stop the daemons that the command starts. */
  keepDaemons?: boolean;
  /** If `true`, attaches the command to the user's terminal, if available, so that the command can prompt. */
  interactive?: boolean;
  /** If `true`, a non-zero exit code resolves the promise. Termination by a signal still rejects the promise. */
  allowFailure?: boolean;
  /** Receives each chunk of output. `stop` terminates the command as cancellation does, and rejects with `reason`. */
  monitor?(text: string, stop: (reason: Error) => void): void;
}

export interface CommandResult {
  exitCode: number;
  /** The last 64 KiB of the combined standard output and standard error. */
  output: string;
}

/** The options that the engine adds to the `CommandOptions` of a manager's command. */
export interface Supervision {
  /**
   * Aborting `signal` stops the process tree. The call rejects with `signal.reason` after all processes have exited.
   */
  signal?: AbortSignal;
  terminal?: Terminal;
  onOutput?(text: string): void;
  /** A marker that every descendant inherits, so that `stopMarked` can find them after fitout was killed. */
  mark?: string;
  onSpawn?(process: ProcessId): void;
}

export interface ScriptOptions extends CommandOptions {
  /** The script's arguments. `args[0]` becomes `$0`. */
  args?: readonly string[];
}

/** The options of Cloud9's `execFile`, `spawn` and `pty`. */
export interface SpawnOptions {
  args?: readonly string[];
  cwd?: string | null;
  /** Variables that override the workspace's environment. */
  env?: Environment;
  /** If omitted, `spawn` emits Buffers and `execFile` returns UTF-8 text. */
  stdoutEncoding?: BufferEncoding;
  stderrEncoding?: BufferEncoding;
}

export interface PtyOptions extends Pick<SpawnOptions, "args" | "cwd" | "env"> {
  cols?: number;
  rows?: number;
  /** The value of `TERM`. */
  name?: string;
}

/** A command that runs in a pseudoterminal, or with pipes if node-pty is not installed. */
export interface Pty extends TerminalInput {
  readonly pid: number;
  on(event: "data", listener: (text: string) => void): this;
  /** Emitted after the last `data`. If a signal killed the command, `code` is 128 plus the signal number. */
  on(event: "exit" | "close", listener: (code: number, signal?: string) => void): this;
  /** Writes `text`, then end-of-file. */
  end(text?: string): void;
  /** Stops the command and its descendants. If `signal` is passed, only sends `signal` to those processes. */
  kill(signal?: NodeJS.Signals): void;
}

export interface ExecError extends Error {
  /** The exit code, or a system error such as ENOENT. */
  code: number | string;
  stdout: string;
  stderr: string;
}

export interface KillOptions {
  /** Sends SIGTERM before SIGKILL, and waits for dpkg and rpm to finish. */
  graceful?: boolean;
  /** Milliseconds between SIGTERM and SIGKILL. */
  timeout?: number;
  /** The signal to send if `graceful` is not set. The default is SIGKILL. */
  code?: NodeJS.Signals;
}

export interface Cloud9Proc {
  execFile(
    path: string,
    options: SpawnOptions,
    callback: (error: ExecError | null, stdout: string, stderr: string) => void,
  ): void;
  execFile(path: string, callback: (error: ExecError | null, stdout: string, stderr: string) => void): void;
  spawn(path: string, callback: (error: Error | null, child?: ChildProcess) => void): void;
  spawn(path: string, options: SpawnOptions, callback: (error: Error | null, child?: ChildProcess) => void): void;
  pty(path: string, callback: (error: Error | null, pty?: Pty) => void): void;
  pty(path: string, options: PtyOptions, callback: (error: Error | null, pty?: Pty) => void): void;
  killtree(pid: number, options?: KillOptions, callback?: (error: Error | null) => void): void;
}

export interface Proc extends Cloud9Proc, PluginApi {
  /**
   * Runs `command` to completion, and streams its output. Rejects with EEXIT on a non-zero exit code, with ESIGNAL on
   * termination by a signal, with ENOENT if `command` does not exist, or with ESUDO if privilege elevation fails.
   */
  run(command: string, args: readonly string[], options?: CommandOptions & Supervision): Promise<CommandResult>;
  /** Runs `code` in bash. `code` may call `sudo` even when running as root. `options.interactive` defaults to true. */
  script(code: string, options?: ScriptOptions & Supervision): Promise<CommandResult>;
  /** Runs a read-only command and collects its output. */
  query(
    command: string,
    args: readonly string[],
    options?: QueryOptions & { signal?: AbortSignal },
  ): Promise<QueryResult>;
  /** Preloads the modules that run commands, so that the first command has no import delay. */
  warmUp(): Promise<void>;
  /** Returns the path of `command` in the PATH of `env`, or `undefined` if not found. Does not start a process. */
  which(command: string, env?: Environment): string | undefined;
  /** Returns the `ProcessId` of `pid`, or `undefined` if the process does not exist or is a zombie. */
  identify(pid: number): ProcessId | undefined;
  /** Stops the processes that have one of `marks` or descend from `known`. Waits for critical processes to exit. */
  stopMarked(marks: readonly string[], known: readonly (ProcessId & { critical?: boolean })[]): Promise<void>;
  /**
   * Runs `action`, and applies `supervision` to its synchronous and asynchronous `execFile`, `spawn` and `pty` calls.
   * A call's `env` overrides `supervision.env`. A `pty` reads from `supervision.terminal`, or end-of-file if it is unset.
   */
  supervise<Result>(supervision: Omit<Supervision, "onOutput"> & { env?: Environment }, action: () => Result): Result;
}

declare module "../../core/host/types.ts" {
  interface Services {
    proc: Proc;
  }
}
