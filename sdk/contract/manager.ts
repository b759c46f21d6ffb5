import type { z } from "zod";
import type { PluginApi, Services } from "../../core/host/types.ts";
import type { DownloadRequest } from "./downloads.ts";
import type { FileFormat } from "./parts.ts";
import type { Change, Json, Problem } from "./state.ts";
import type { Context, PrepareContext, ReadContext } from "./context.ts";

/** A schema from any copy of zod. Only its Standard Schema interface is used. */
export interface Schema<Task> {
  readonly "~standard": {
    readonly validate: (value: unknown) => unknown;
    readonly types?: { readonly output: Task } | undefined;
  };
}

/** The result of a step. `{ changed: false }` means that the step made no change. */
export type StepResult = void | { changed: boolean };

type Awaitable<Value> = Value | Promise<Value>;

/** A path that a step would write. */
export interface Target {
  path: string;
  /** `replace` and `remove` back up the existing path, `merge` adds to a directory, and `edit` changes part of a file. */
  action: "replace" | "merge" | "edit" | "remove";
  /** Whether a `merge` may replace files in `path` that cannot be listed before the install. */
  overwrites?: boolean;
  /** The file's new text, for `plan --diff`. */
  content?: string;
  /**
   * Whether the step creates a symbolic link. A link cannot preserve the managed blocks and keys of a replaced file.
   */
  isLink?: boolean;
  /** The file mode that the item specifies. If omitted, a file that contains a secret is readable only by its owner. */
  mode?: number;
}

/** The result of `compose`: the tree of other managers' steps to which a step expands. */
export interface Composition<Prepared = unknown> {
  install: unknown;
  /** The working directory of the tree's steps. The default is the task's working directory. */
  cwd?: string;
  /** Variables that override the task's `env`. */
  env?: Record<string, string>;
  /** Passed to the manager's own `execute` as `context.prepared`. */
  prepared?: Prepared;
}

/** The changes that a step makes to the environment. */
export interface EnvironmentChanges {
  /** Directories to prepend to PATH, in order of precedence. */
  path?: readonly string[];
  set?: Readonly<Record<string, string>>;
}

/** The result of `revert`, which is added to the uninstall's result. */
export interface Reverted {
  /** The reason why the change was not reverted, or a list of the items that were not removed, each with a reason. */
  kept?: string | { subject: string; reason: string }[];
  /** `removed` and `restored` count the files that the hook removed and restored without using `context.files`. */
  removed?: number;
  restored?: number;
}

export interface OutdatedItem {
  name: string;
  current: string;
  latest: string;
}

/** The files and variables that determine which package index a step queries. */
export interface IndexConfiguration {
  /** The paths of configuration files and local package sources, including paths that do not exist. */
  paths: readonly string[];
  /** Matches the names of the environment variables. */
  variables?: RegExp;
}

/**
 * The type of a manifest field, which determines how the loader parses and validates the value.
 * - `inputPath`, `outputPath`: a path that the step reads or writes. A shell variable, as in `$HOME/x`, is rejected.
 * - `identifier`: a URL, a name or a version, in which an undeclared `{{name}}` is probably a typo.
 * - `text`: a string. A number such as `1.10` is converted to its source text.
 * - `json`: a JSON value. A number is parsed as a number, without rounding.
 * - `content`: free text, for which the loader emits no warnings.
 */
export type FieldType = "inputPath" | "outputPath" | "identifier" | "text" | "json" | "content";

/** How the manifest loader reads a manager's items. */
export interface ItemSyntax {
  /** The types of top-level fields. Conventional names, such as `source`, `target` and `url`, have defaults. */
  fields?: Readonly<Record<string, FieldType>>;
  /** The type of the fields that are neither in `fields` nor conventional. */
  otherFields?: FieldType;
  /** The type of an item that is a string. Default: `identifier`. */
  stringItem?: FieldType;
  /** If `true`, an undeclared `{{name}}` in an `identifier` or `inputPath` field is an error instead of a warning. */
  strictVars?: boolean;
  /** Whether the step configures what another step installs. If so, the loader warns if the step is an OR fallback. */
  configures?: boolean;
}

/** The fields that most managers define in addition to `execute` or `executeAll`. */
export interface ManagerBasics<Task> {
  /** The manager's name. The manager shadows a built-in of that name, which remains available as `fitout:NAME`. */
  name: string;
  aliases?: readonly string[];
  /** A one-line description that `fitout managers` prints. */
  description?: string;
  /**
   * The schema that validates each item before any change is made. If `schema` is a function, it receives fitout's zod,
   * and is called only if there is an item to validate. Errors for unknown `z.strictObject` keys suggest a spelling.
   */
  schema?: Schema<Task> | ((zod: typeof z) => Schema<Task>);
  /** How the manifest loader reads the items, before `schema` checks them. */
  syntax?: ItemSyntax;
  /** The schemas, by name, of the task options that the manager reads from `context.options`. */
  taskOptions?(zod: typeof z): Record<string, z.ZodType>;
  /** The services to inject into `context.services`. */
  consumes?: readonly (keyof Services)[];
  /**
   * Returns whether the manager can run on this machine. The result is cached per PATH value, and a `false` result is
   * re-evaluated after a step has run. A manager without this hook is always available.
   */
  isAvailable?(context: ReadContext): boolean | Promise<boolean>;
  /** Returns the unmet precondition that prevents installing `task`, if any. An OR then tries its next branch. */
  obstacle?(task: Task, context: PrepareContext): Awaitable<string | undefined>;
  /** Returns the environment changes of `task` for later steps. It must be fast, since unchanged tasks call it too. */
  environment?(task: Task, context: ReadContext): Awaitable<EnvironmentChanges>;
  /** Returns a short label for the item, shown in progress output and plans. */
  describe?(task: Task): string;
  /** Returns the `FileFormat` of the files in which the manager claims parts with `context.editParts`. */
  loadFileFormat?(): Awaitable<FileFormat>;
}

/** Hooks that describe a step's effects to `plan` and to later sessions. */
export interface PlanningHooks<Task> {
  /** Whether a failure or an uninstall reverts the step. Default: true. */
  reversible?: boolean | ((task: Task) => boolean);
  /** Whether the step runs user code. If so, a new installer version runs the step again. */
  script?: boolean;
  /**
   * Whether the step removes its `targets`, and records each removal with the path as the `key`. If a later step of the
   * installer recreates such a path, that change is not passed to `check`.
   */
  removesPaths?: boolean;
  /**
   * Whether the step installs nothing. If a task falls back to a placeholder step, the next install retries the
   * task.
   */
  placeholder?: boolean;
  /** Returns whether `task` is already installed, in which case `execute` is skipped. This hook must be read-only. */
  isSatisfied?(task: Task, context: ReadContext): boolean | Promise<boolean>;
  /** Returns whether `execute` would make no change for `task`. Only `plan` calls this read-only hook. */
  isUnchanged?(task: Task, context: ReadContext & { readonly prefix: string | undefined }): boolean | Promise<boolean>;
  /** Returns the paths that `task` would write, so that `plan` can report conflicts. This hook must be read-only. */
  targets?(task: Task, context: ReadContext): Awaitable<Target[]>;
  /**
   * Returns the paths at which `task` may write another tool's configuration. A directory path includes its contents.
   * This hook must be read-only. The default is the paths from `targets`, or `"unknown"` for a script or for a manager
   * without `targets`.
   */
  writtenPaths?(task: Task, context: ReadContext): Awaitable<readonly string[] | "unknown" | undefined>;
  /**
   * Returns the configuration of the package index that `task` queries. This hook must be read-only. `prepare`,
   * `compose`, `pin`, `vendor` and `outdated` are not called while an earlier pending step may change the configuration.
   */
  indexConfiguration?(task: Task, context: PrepareContext): Awaitable<IndexConfiguration>;
}

/** The identity of a step that has an undo script. */
export interface UndoScript {
  /** A short label for the undo script, shown in plans. */
  label: string;
  /** `code` is the source code of the step, and `undo` is the source code of its undo script. */
  code: string;
  undo: string;
  /** The stored arguments. An argument that the undo script does not read is `undefined`. */
  args: (string | undefined)[];
}

/** Hooks for changes other than files, which a manager records with `context.record`. */
export interface RecordingHooks<Data, Task = unknown> {
  /** Returns the problems found in the recorded `changes`. This hook must be fast, because every session calls it. */
  check?(changes: Change<Data>[], context: ReadContext): Problem[] | Promise<Problem[]>;
  /** Whether the manager records many small changes. If `true`, individual reverts are shown only with `--verbose`. */
  fineGrainedChanges?: boolean;
  /** Returns the problems that a thorough check finds in `changes`. `fitout verify` calls this instead of `check`. */
  verify?(changes: Change<Data>[], context: ReadContext): Problem[] | Promise<Problem[]>;
  /**
   * Removes packages during `uninstall --packages`, for a manager without `revert`. `changes` lists the changes that have
   * no `before` value and that no other installation shares. Resolves to the packages not removed, each with a reason.
   */
  removePackages?(
    changes: Change<Data>[],
    context: Context<undefined, Data>,
  ): Promise<void | { subject: string; reason: string }[]>;
  /**
   * Restores `change.before`, or returns the reason for not doing so in `kept`. If this hook is undefined, the change is
   * not reverted, and is reported to the user unless `change.before` is set.
   */
  revert?(change: Change<Data>, context: Context<undefined, Data>): Awaitable<void | Reverted>;
  /**
   * Identifies the undo script of a step, for a manager that runs a potentially destructive user script in `revert`.
   * A change from `context.recordUndo` is reverted only when the last installation that contains the step is removed.
   */
  undoScript?: {
    fromItem(task: Task, context: ReadContext): Awaitable<UndoScript | undefined>;
    fromChange(change: Change<Data>): UndoScript;
  };
}

/** Hooks for lockfiles. */
export interface LockingHooks<Task> {
  /** Returns the step's downloads, so that a lockfile can pin them and a bundle can include them. */
  downloads?(task: Task, context: ReadContext): DownloadRequest[];
  /**
   * Resolves `task` to a pin for the lockfile, or to `undefined` if `task` needs no pin. `context.pin` later returns the
   * pin. `list` contains all items that are installed together, including `task`.
   */
  pin?(task: Task, context: PrepareContext, list?: readonly Task[]): Promise<Json | undefined>;
  /** Returns `false` to skip `pin` for a `task` that has nothing to pin, such as a local directory. Default: true. */
  needsPin?(task: Task, context: ReadContext): boolean;
  /**
   * Returns whether `context.previous` shows that `pin` is installed. Without this hook, a changed pin reruns the task.
   * `item` is unparsed, because a session with no pending tasks calls this hook without running schemas.
   */
  isAtPin?(item: unknown, pin: Json, context: ReadContext): Awaitable<boolean>;
  /** Resolves to the item's installed packages that have a newer version within its range. */
  outdated?(task: Task, context: PrepareContext): Promise<OutdatedItem[]>;
}

/** Hooks for bundles. */
export interface BundlingHooks<Task> {
  /** Returns the local files and directories that the step reads, so that a bundle can include them. */
  inputs?(task: Task, context: ReadContext): string[];
  /** Returns the files that the step has created and that no receipt lists, so that a bundle excludes them. */
  outputs?(task: Task, context: ReadContext): string[] | Promise<string[]>;
  /** Fills `directory`, shared by all this manager's items, so that the step can run offline from `context.vendored`. */
  vendor?(task: Task, directory: string, context: PrepareContext): Promise<void>;
  /** Whether the step may require network access even in a bundle. Default: false. */
  needsNetwork?: boolean | ((task: Task) => boolean);
}

interface CommonHooks<Task, Data>
  extends
    ManagerBasics<Task>,
    PlanningHooks<Task>,
    RecordingHooks<Data, Task>,
    LockingHooks<Task>,
    BundlingHooks<Task> {}

/** A manager that takes one item at a time. */
export interface ManagerDefinition<Task = unknown, Prepared = unknown, Data = Json> extends CommonHooks<Task, Data> {
  /**
   * Runs the slow operations of `task`, which may write only to staging directories. The engine may call this hook long
   * before the step, and more than once. `execute` receives the result as `context.prepared`.
   */
  prepare?(task: Task, context: PrepareContext): Promise<Prepared>;
  execute(task: Task, context: Context<Prepared, Data>): StepResult | Promise<StepResult>;
  /** Installs a list of items in one call, instead of `isSatisfied`, `prepare` and `execute`. */
  executeAll?(tasks: Task[], context: Context<undefined, Data>): Promise<StepResult>;
}

/** A manager that installs a list of items in one step. */
export interface ListManagerDefinition<Task = unknown, Prepared = unknown, Data = Json> extends CommonHooks<
  Task,
  Data
> {
  /** Runs the slow operations of `tasks`, like `prepare`. `executeAll` receives the result as `context.prepared`. */
  prepareAll?(tasks: Task[], context: PrepareContext): Promise<Prepared>;
  executeAll(tasks: Task[], context: Context<Prepared, Data>): Promise<StepResult>;
}

/** A manager whose step expands to a tree of other managers' steps. */
export interface ComposingManagerDefinition<Task = unknown, Prepared = unknown, Data = Json> extends CommonHooks<
  Task,
  Data
> {
  /**
   * Returns the tree of steps for `task`, which plans, prefetching, lockfiles and bundles use. This hook may download
   * files, but must write only to caches. Throwing an error with the code ENOTAVAILABLE marks `task` as unavailable.
   */
  compose(task: Task, context: PrepareContext): Awaitable<Composition<Prepared> | undefined>;
  /** Runs after the composed tree has been installed. */
  execute?(task: Task, context: Context<Prepared, Data>): StepResult | Promise<StepResult>;
}

/** The engine's internal type for all three kinds of definition. */
export type AnyManagerDefinition = ManagerDefinition &
  Pick<ListManagerDefinition, "prepareAll"> &
  Partial<Pick<ComposingManagerDefinition, "compose">>;

/** The first argument of `session.install`. Unrecognized keys are passed through to managers. */
export interface TaskOptions {
  name?: string;
  description?: string;
  cwd?: string;
  optional?: boolean;
  ignore?: boolean;
  env?: Record<string, string>;
  /** The task's timeout in seconds. */
  timeout?: number;
  when?: {
    platform?: string | string[];
    arch?: string | string[];
    distro?: string | string[];
    libc?: string | string[];
  };
  unless?: string;
  [other: string]: unknown;
}

/** The callback API that every manager's service exposes, regardless of how the manager was defined. */
export interface ManagerApi {
  isAvailable(callback: (available: boolean) => void): void;
  execute(
    task: unknown,
    options: TaskOptions,
    onData: (chunk: string, process?: unknown) => void,
    callback: (error?: Error | null) => void,
  ): void;
}

export type Manager = ManagerApi & PluginApi;

export interface ManagerInfo {
  name: string;
  aliases: string[];
  description?: string;
  available: boolean;
}
