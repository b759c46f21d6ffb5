import type { FitoutError } from "../../core/util/errors.ts";
import type { PluginApi } from "../../core/host/types.ts";
import type { Installable, ManagerApi, Manifest, TaskOptions, Tree } from "../install/engine/types.ts";

export type Version = string | number;
export type SessionCallback = (error?: FitoutError) => void;

/** A task's options. The `install` property holds the task's install tree. */
export type SessionTask = Manifest["tasks"][number];

/** The function that an installer script exports. */
export interface InstallerScript {
  (session: Session, options: { platform: string; arch: string }): unknown;
  /** The installer's version. Incrementing `version` makes the installer's scripts run again. */
  version?: Version;
}

export interface EachEvent {
  session: Session;
  task: SessionTask;
  options: TaskOptions;
}

export interface SessionEvents {
  run: void;
  /** Emitted when a task with pending steps starts. */
  each: EachEvent;
  data: { data: string; process: unknown };
  stop: FitoutError | undefined;
}

/** The public API of a single installer run. */
export interface Session extends PluginApi<SessionEvents> {
  readonly package: { readonly name: string; readonly version?: Version };
  /** The path of the file that called `createSession`, stored in the installation as `metadata.requestedBy`. */
  readonly requestedBy: string | undefined;
  /** The introduction that a front end shows before the install, as HTML. */
  introduction: string | null | undefined;
  preInstallScript: string | null | undefined;
  postInstallScript: string | null | undefined;
  readonly tasks: readonly SessionTask[];
  readonly executing: boolean;
  /** The session's output, truncated to the last `limits.logBytes` characters. */
  readonly output: string;
  /** The process that the running Cloud9-style manager passed to `onData`. */
  readonly process: unknown;
  readonly lastTask: SessionTask | undefined;
  install(options: TaskOptions, tree: Tree): void;
  install(tree: Tree): void;
  /** Signals that all tasks have been added. With `force: true`, skips `beforeStart` or resumes a deferred session. */
  start(callback?: SessionCallback | null, force?: boolean): void;
  /** Cancels the session, and calls `callback` after the session has stopped. */
  abort(callback?: () => void): void;
}

export interface InstallerEvents {
  /** A sticky event: listeners that are added later are called immediately. */
  ready: void;
  /**
   * Emitted before a session starts. A listener that returns `false` defers the session until
   * `session.start(callback, true)` or `installable.install()` is called. `requested` is true if a plugin called
   * `createSession` or `reinstall`, and false if the caller of the install already displays the progress.
   */
  beforeStart: { session: Session; installable: Installable; requested: boolean };
  start: { session: Session };
  each: EachEvent;
  stop: { session: Session; error?: FitoutError };
  reinstall: { name: string };
}

export type Cloud9Manager = Pick<ManagerApi, "execute"> & Partial<ManagerApi>;

export interface PtyExecOptions {
  /** The script's name in error messages. */
  name?: string;
  code: string;
  /** The positional parameters for `code`. `args[0]` is assigned to `$0`. */
  args?: readonly string[];
  cwd?: string | null;
  bash?: string;
}

/** Cloud9's `installer` service. */
export interface Installer extends PluginApi<InstallerEvents> {
  /** Maps the name of each complete installation to its version, or to 0 if the installation has no version. */
  readonly installed: Record<string, Version>;
  /** Maps each `name` passed to `createSession` to the `version` and `populate` arguments of that call. */
  readonly packages: Record<string, { version?: Version; populate: InstallerScript }>;
  /** The sessions that have not stopped. */
  readonly sessions: Session[];
  /** The sessions that a `beforeStart` listener has deferred. */
  readonly pending: Installable[];
  /**
   * Creates and returns a session that runs `populate`. If `version` of `name` is already installed and `force` is not
   * true, calls `callback` and returns `undefined` instead.
   */
  createSession(
    name: string,
    version: Version | undefined,
    populate: InstallerScript,
    callback?: SessionCallback | null,
    force?: boolean,
  ): Session | undefined;
  createSession(
    name: string,
    populate: InstallerScript,
    callback?: SessionCallback | null,
    force?: boolean,
  ): Session | undefined;
  /**
   * Returns true if `name` is installed. Otherwise returns false, and calls `callback` once a session
   * installs `name`.
   */
  isInstalled(name: string, version?: Version, callback?: (installed: true) => void): boolean;
  isInstalled(name: string, callback: (installed: true) => void): boolean;
  /** Reruns every task of the installer `name`. Returns false if there is no such installer. */
  reinstall(name: string, silent?: boolean): boolean;
  /** Waits until every requested session is stopped or deferred. Returns the errors that no callback received. */
  idle(): Promise<FitoutError[]>;
  /** Registers `manager` as `name`. A manager without `isAvailable` is always available. */
  addPackageManager(name: string, manager: Cloud9Manager): void;
  addPackageManagerAlias(name: string, ...aliases: string[]): void;
  removePackageManager(name: string): void;
  ptyExec(
    options: PtyExecOptions,
    onData: (chunk: string, process: unknown) => void,
    callback: (error?: Error | null) => void,
  ): void;
}

declare module "../../core/host/types.ts" {
  interface Services {
    installer: Installer;
  }
}
