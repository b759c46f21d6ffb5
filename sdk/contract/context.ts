import type { Services } from "../../core/host/types.ts";
import type { Listing, Unpacked, UnpackRequest } from "./archives.ts";
import type { Environment } from "./c9.ts";
import type { Download, DownloadRequest, Reply, RequestOptions } from "./downloads.ts";
import type { CommandOptions, CommandResult, QueryOptions, QueryResult, ScriptOptions } from "./proc.ts";
import type { PartPreview, PartSelector } from "./parts.ts";
import type { Change, Component, Files, InputOptions, Installation, Json, Problem, UndoCommand } from "./state.ts";
import type { StepProgress } from "./events.ts";
import type { TaskOptions } from "./manager.ts";

/** Read-only access to the installed state. */
export interface InstallationReader {
  /** Returns every installation and component, including the entries of the running task. */
  installations(): Installation[];
  /** Resolves to the problems that a quick check finds in the installation with this `id`. */
  problemsOf(id: string): Promise<Problem[]>;
}

/** Identifies an item independently of its content. All fields are empty outside a task. */
export interface Origin {
  /** The installation's id. */
  id: string;
  installer: string;
  task: string;
  /** False if `task` was derived from the first step, so that other tasks may have the same name. */
  isTaskNamed: boolean;
  /** The item's index among this manager's items in all tasks named `task`. The index is 0 in a composed tree. */
  nth: number;
  /** All of this manager's items in the task, excluding the items of composed trees. */
  items: readonly unknown[];
}

/** The context that every hook receives. None of its members modifies the machine. */
export interface ReadContext extends InstallationReader {
  /** The task's absolute working directory. The directory is guaranteed to exist when `execute` is called. */
  readonly cwd: string;
  /** The installer's directory. */
  readonly folder: string;
  readonly home: string;
  readonly platform: string;
  readonly arch: string;
  /** The C library, on Linux. */
  readonly libc: "glibc" | "musl" | undefined;
  /** The `ID` and `ID_LIKE` values from os-release. The list is empty if that file is missing. */
  readonly distro: readonly string[];
  /** The vars in this task's scope. A step that reads `vars` runs again when a value changes. */
  readonly vars: Readonly<Record<string, string>>;
  readonly origin: Origin;
  /**
   * The unparsed item, in which secrets and environment values are replaced by references, so that it is safe to store.
   * `script` and `undoWith` accept strings from this item in `args`, and resolve the references to current values.
   */
  readonly storableItem: unknown;
  /** Whether the item is from a manifest. `false` if a Cloud9 installer or another manager supplied the item. */
  readonly isManifestStep: boolean;
  /** The prefix for tools. `--prefix` overrides the default of `~/.local`, or `/usr/local` with `root: true`. */
  readonly installPrefix: string;
  /** The changes that this manager recorded when the task, or its previous version, last ran. */
  readonly previous: readonly Change[];
  /** Whether `--force` was given. */
  readonly force: boolean;
  /** Whether the task is being upgraded. If `true`, the manager must resolve version ranges again. */
  readonly upgrade: boolean;
  /** The workspace's environment, overridden by earlier steps' additions and then by the task's `env`. */
  readonly env: Environment;
  readonly options: Readonly<TaskOptions>;
  /** The options of the manager's entry in config.json. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** The services that the manager `consumes`. */
  readonly services: Readonly<Partial<Services>>;
  readonly signal: AbortSignal;
  /** Expands `~` in `path`, and resolves the result against `cwd`. */
  resolve(path: string): string;
  /** Expands `{{platform}}` and `{{arch}}` in `text`, a string that the manager built. Items are already expanded. */
  expand(text: string): string;
  which(command: string): string | undefined;
  /** Runs the read-only `command` and resolves to its output, even if the exit code is non-zero. */
  query(command: string, args: readonly string[], options?: QueryOptions): Promise<QueryResult>;
  /** Resolves to the paths in the local archive `file`. Each directory precedes its contents. */
  listArchive(file: string, format: UnpackRequest["format"]): Promise<Listing>;
  /** Resolves to the text of `file` before and after `editParts`. Rejects if the file cannot be edited. */
  previewParts(file: string, select: PartSelector): Promise<PartPreview>;
  /** Memoizes `make` under `key` for this manager, until a step runs a command. A rejection is not cached. */
  once<Result>(key: string, make: () => Promise<Result>): Promise<Result>;
}

/** The members that a manager uses to apply a lockfile or a bundle. */
export interface LockingContext {
  readonly offline: boolean;
  /** Whether `--locked` was given: install only what the lockfile pins. */
  readonly locked: boolean;
  /** The directory that the manager's `vendor` hook populated, or `undefined` if not running from a bundle. */
  readonly vendored: string | undefined;
  /** Returns the locked result of the manager's `pin` hook for `task`, or `undefined` if there is no lockfile. */
  pin(task: unknown): Json | undefined;
}

/** The context of `prepare`, `prepareAll`, `pin` and `vendor`, which may download and build in staging. */
export interface PrepareContext extends ReadContext, LockingContext {
  readonly files: Pick<Files, "stage">;
  download(request: DownloadRequest): Promise<Download>;
  /** Sends a GET request to `url` with the proxies, certificates and retries of `download`. Resolves for any status. */
  request(
    url: string,
    options?: Pick<RequestOptions, "headers" | "network" | "cache" | "maxBytes" | "retries">,
  ): Promise<Reply>;
  /** Stores `text` under `key` in the download cache, for use by later sessions. Only a digest of `key` is stored. */
  remember(key: string, text: string): Promise<void>;
  /** Resolves to the text that this manager last passed to `remember` for `key`, if it is still cached. */
  recall(key: string): Promise<string | undefined>;
  /** Writes the content of a gzip, xz, lzma, bzip2 or zstd file to the new file `into`, in staging. */
  decompress(file: string, into: string): Promise<Download>;
  unpack(request: UnpackRequest): Promise<Unpacked>;
  /**
   * Runs `command` and streams its output. Rejects on a non-zero exit code. Outside `execute`, `executeAll` and `revert`,
   * `command` must write only to staging directories and caches. If `options.onOutput` is set, that callback receives the
   * output, which is then neither displayed nor logged.
   */
  run(
    command: string,
    args: readonly string[],
    options?: CommandOptions & { onOutput?(text: string): void },
  ): Promise<CommandResult>;
  /** Makes the task run again when the local file or directory `path` changes. Call this before reading `path`. */
  dependOn(path: string, options?: InputOptions): void;
  /**
   * Declares a value that the result of `prepare`, `prepareAll` or `compose` depends on. If other steps run between the
   * hook and its step, the hook runs again unless `getFingerprint` still returns the same JSON value. `observed` is the
   * fingerprint of the value that the hook used, and defaults to the current result of `getFingerprint`. Later calls with
   * the same `key` are ignored. The dependency applies only to the current session.
   */
  trackDependency(key: string, getFingerprint: () => unknown, observed?: unknown): void;
  /** Declares a precondition, like `trackDependency`. The calling hook runs again unless `holds` returns true. */
  assume(holds: () => boolean | Promise<boolean>): void;
  /** Adds raw text to the step's output. */
  log(text: string): void;
  /** Reports the step's progress. Each call replaces the previous report. */
  progress(progress: StepProgress): void;
  /** Shows `text` to the user. With the `level` "wait", `text` explains why the step is blocked. */
  notify(level: "info" | "warning" | "wait", text: string): void;
}

/** Components are installed units that are listed, shared and uninstalled under their own name. */
export interface ComponentContext {
  /**
   * Calls `install`, and attributes all changes made through its `context` to `component`. When the task ends, these
   * changes replace the previous version of `component`. The calling task then depends on `component`.
   */
  component<Result>(component: Component, install: (context: this) => Promise<Result>): Promise<Result>;
  /** Declares a dependency on the component `id`, which is then not removed while the calling task is installed. */
  need(id: string): void;
}

/** The context of one executing step. Paths may be relative or start with `~`. */
export interface Context<Prepared = unknown, Data = Json> extends PrepareContext, ComponentContext {
  readonly files: Files;
  readonly prepared: Prepared;
  /** Whether `uninstall --packages` was given. */
  readonly packages: boolean;
  /** The absolute value of `--prefix`, if it was given. */
  readonly prefix: string | undefined;
  /** Runs `code` in bash. */
  script(code: string, options?: ScriptOptions): Promise<CommandResult>;
  /** Links `file` as `bin/<name>` in `installPrefix`. Shows a hint once if that directory is not on PATH. */
  addCommand(name: string, file: string): Promise<void>;
  /**
   * Writes and claims the parts of `file` that `select` returns, using the format from the `loadFileFormat` hook.
   * fitout verifies, rolls back and uninstalls the claimed parts. Resolves to whether `file` changed.
   */
  editParts(file: string, select: PartSelector): Promise<boolean>;
  /** Adds a change to the task's receipt. */
  record(change: Change<Data>): void;
  /** Registers `command` to run on rollback, including crash recovery. Call this method before making the change. */
  undoWith(command: UndoCommand): void;
  /** Calls `callback` after the step's changes are committed. `callback` is not called after a rollback. */
  onCommit(callback: () => void): void;
  /**
   * Calls `record(change)` for a manager that defines `undoScript`. Also calls `undoWith(command)`, unless the task was
   * installed before or another task has the same step. Call this method before making the change.
   */
  recordUndo(change: Change<Data>, command: UndoCommand): void;
  /** Runs `tree`, a tree of other managers' steps, as part of the current step. */
  install(tree: unknown): Promise<void>;
}
