import type { Owner, PluginApi } from "../../core/host/types.ts";
import type { LoadedInstaller, UninstallResult } from "./engine.ts";
import type { InstallEvent } from "./events.ts";
import type { Terminal } from "./proc.ts";
import type { Installable, InstallOptions } from "./session.ts";

export interface Streams {
  stdin: NodeJS.ReadStream;
  stdout: NodeJS.WriteStream;
  stderr: NodeJS.WriteStream;
}

export interface Flag {
  /** The flag syntax, such as `--check` or `-o, --output <file>`. `--no-cache` defines `cache`, true by default. */
  flags: string;
  description: string;
  repeatable?: boolean;
  required?: boolean;
}

export type Style = "bold" | "dim" | "red" | "green" | "yellow" | "cyan";
export type Paint = (style: Style, text: string) => string;

/** Applies the user's trust decisions and `--trust`. Rejects with EUNTRUSTED if a prompt has no terminal. */
export interface TrustPolicy {
  /** Opens the installer at `path` for a read-only command. An untrusted installer runs no code. */
  open(path: string): Promise<LoadedInstaller>;
  /** Rejects unless the installer at `path` is already trusted, or the user confirms trust at a prompt. */
  require(path: string): Promise<void>;
  /** Records the installer in `file` as trusted. Used by commands that imply consent, as an install does. */
  grant(file: string | undefined): void;
}

/** The parsed arguments and I/O of one command call. */
export interface Invocation {
  args: (string | undefined)[];
  /** The arguments after `--`, for a command that declares `rest`. */
  rest: string[];
  /** The values of `--var`, for a command that sets `takesVars`. Pass these values to `engine.open`. */
  vars: Record<string, string>;
  /** Flag values by camel-cased name, including global flags. A repeatable flag is always a list, even if absent. */
  flags: Record<string, unknown>;
  json: boolean;
  readonly trust: TrustPolicy;
  /** Whether a terminal is available for prompts. */
  interactive: boolean;
  streams: Streams;
  /** The signal that is aborted on Ctrl-C, SIGTERM or SIGHUP. */
  signal: AbortSignal;
  /** The terminal for prompts and sudo, set if `interactive` is true. Pass `terminal` and `report` to the engine. */
  terminal: Terminal | undefined;
  /** Styles text for standard output, if color is enabled. */
  paint: Paint;
  /** Cancels the command as SIGINT does, for code that reads the keyboard in raw mode. */
  interrupt(): void;
  /** Prints `document` if `--json` is set. Otherwise prints the result of `lines` with control characters escaped. */
  print(document: unknown, lines: () => string[]): void;
  /** Prints an event of a secondary operation to standard error. */
  report(event: InstallEvent): void;
  /** Asks the yes/no `question`. Resolves to `true` if `--yes` is set, and to `unattended` if there is no terminal. */
  confirm(question: string, unattended: boolean): Promise<boolean>;
  /**
   * Runs `installer` as `fitout install` does, prints any error, and resolves to the exit status. With `--json`, events
   * are written to standard output only if the command sets `printsEvents`.
   */
  install(installer: Installable, options?: InstallOptions): Promise<number>;
}

export interface Command {
  /** The full command name, such as `plugin add`. The command shadows a built-in command or group of that name. */
  name: string;
  /** Positional arguments, such as `<source>`, `[path]` or, in last position, `[files...]`. */
  args?: readonly string[];
  /** A placeholder such as `<command...>`. If set, arguments after `--` are passed unparsed in `Invocation.rest`. */
  rest?: string;
  description: string;
  /** The section of `fitout --help` that lists the command. Default: the last section. */
  section?: "everyday" | "installed" | "sharing" | "extending";
  /** Whether the command opens an installer, and so accepts `--var NAME=VALUE` and `--trust`. */
  takesVars?: boolean;
  /** The command's own flags, which override global flags of the same name. */
  flags?: readonly Flag[];
  /** Whether `--json` prints one event per line, ending with `done`, instead of a single document. */
  printsEvents?: boolean;
  /** The usage examples that are printed at the end of `--help`. */
  examples?: readonly string[];
  /** Loads the plugin that implements this placeholder command. The CLI then parses the arguments again. */
  load?(): Promise<void>;
  /** Returns the exit status (default 0), or throws a FitoutError. */
  run(invocation: Invocation): Promise<number | void>;
}

/** A user interface for `fitout install`. If no front end's `suits` returns true, plain lines are printed. */
export interface Frontend {
  /** The selection priority. Among the front ends for which `suits` returns true, the highest priority is used. */
  priority: number;
  flags?: readonly Flag[];
  suits(invocation: Invocation): boolean;
  /** Runs `installer`, forwarding every event to `options.onEvent`. Rejects with the install error for the CLI. */
  run(installer: Installable, options: InstallOptions, invocation: Invocation): Promise<void>;
}

/** Lets a plugin run `fitout install` and `fitout plan` on another target, such as a remote host. */
export interface InstallTarget {
  flags: readonly Flag[];
  /**
   * Opens `path` on this target, before `engine.open` is tried. Resolves to `undefined` if `path` and the flags do not
   * select this target. If `isReadOnly` is true, this method must check `invocation.trust` before running installer code.
   */
  open(path: string, invocation: Invocation, isReadOnly: boolean): Promise<Installable | undefined>;
  /** The handler for `fitout uninstall`, which is used if one of `flags` is given. */
  uninstall?: {
    flags: readonly Flag[];
    run(path: string, invocation: Invocation): Promise<UninstallResult>;
  };
}

/** The `cli` service. The service does not access the console or modify the process until `run` is called. */
export interface Cli extends PluginApi {
  addCommand(command: Command, owner: Owner): void;
  addFrontend(frontend: Frontend, owner: Owner): void;
  addInstallTarget(target: InstallTarget, owner: Owner): void;
  /**
   * Runs `argv`, the arguments after `fitout`, and resolves to the exit status. `alias` is the program name that help
   * texts show instead of `fitout COMMAND`.
   */
  run(argv: readonly string[], streams: Streams, options?: { alias?: string }): Promise<number>;
  /** Cancels the running command, which fails with `reason`. A second call prints the operations still pending. */
  interrupt(reason?: unknown): void;
}

declare module "../../core/host/types.ts" {
  interface Services {
    cli: Cli;
  }
}
