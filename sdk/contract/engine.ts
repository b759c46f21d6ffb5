import type { Owner, PluginApi } from "../../core/host/types.ts";
import type { FitoutError } from "../../core/util/errors.ts";
import type { Installation, Json, Problem, RecordedChange } from "./state.ts";
import type { Context, PrepareContext } from "./context.ts";
import type {
  AnyManagerDefinition,
  EnvironmentChanges,
  ItemSyntax,
  ManagerInfo,
  OutdatedItem,
  StepResult,
  TaskOptions,
} from "./manager.ts";
import type { Plan } from "./plan.ts";
import type { Installable, InstallOptions, InstallResult, Pins, RunOptions, Source, StepRef, Tree } from "./session.ts";

/** A step of any branch, in the form that `visitSteps` passes to the `visit` callback. */
export interface VisitedStep extends StepRef {
  task: string;
  definition: AnyManagerDefinition;
  /** The item as parsed by its manager's schema. */
  parsed: unknown;
  available: boolean;
  /** Whether the step is in one of several OR branches. */
  alternative: boolean;
  /** Whether the step comes from a `compose` hook rather than from the installer. */
  composed: boolean;
  /** The parsed items of the list that contains this item. */
  list: readonly unknown[];
  /** Rejects with EPENDING if an earlier step may reconfigure the package index. Call this before an index query. */
  requireIndexConfigured(): Promise<void>;
  context: PrepareContext;
}

export interface VisitOptions extends RunOptions, Pick<InstallOptions, "upgrade" | "prefix"> {
  /** The pins to apply, instead of the installer's own lockfile. */
  pins?: Pins;
  offline?: boolean;
  /** Evaluates the installer for another `platform`, `arch` and `libc`. */
  platform?: string;
  arch?: string;
  libc?: "glibc" | "musl";
  /** Receives the error of a step's `compose` hook, which then does not fail the visit. */
  onError?(step: VisitedStep, error: FitoutError): void;
}

/** An installer that has been read and validated. */
export interface LoadedInstaller extends Installable {
  /** The id of this installer's installation. */
  readonly id: string;
  readonly source: Source;
  /** Computes what `install` would do, without changing anything. */
  plan(options?: InstallOptions): Promise<Plan>;
  /** Calls `visit` for each step in every branch of each applicable task. A composing step precedes its child steps. */
  visitSteps(visit: (step: VisitedStep) => Promise<void>, options?: VisitOptions): Promise<void>;
  /**
   * Resolves to the installed tasks' environment changes, including each prefix's `bin` directory, as absolute
   * paths.
   */
  environment(options?: Pick<InstallOptions, "signal" | "onEvent" | "prefix">): Promise<Required<EnvironmentChanges>>;
  /** Resolves to the available upgrades of the installed tasks. */
  outdated(
    options?: Pick<InstallOptions, "signal" | "onEvent" | "prefix">,
  ): Promise<(OutdatedItem & { task: string })[]>;
  /** Resolves to the files, links and directories that the installation's receipts claim. */
  installedPaths(): Promise<string[]>;
  /** Unloads the plugins that the installer declared. */
  close(): void;
}

/** The extension points that a plugin passes to `engine.extend`. */
export interface EngineHooks {
  /**
   * Reads `file` as an installer, or resolves to `undefined` if `file` is unsupported. The last registered hook is called
   * first, and the engine itself reads JSON and YAML manifests. A missing name or version is read from package.json.
   */
  read?(file: string): Promise<Source | undefined>;
  /** Additional top-level manifest fields. Each function throws, or returns the value for the receipt's `metadata`. */
  fields?: Record<string, (value: unknown, source: Source) => Json>;
  /** Resolves to the pins for `source`. The most recent hook with a result takes precedence. */
  pins?(source: Source): Promise<Pins | undefined>;
  /** Called with the `names` of required managers that are not registered. The hook may load the providing plugins. */
  missingManagers?(names: string[]): Promise<void>;
  /** Returns reasons why a manager may still be unknown after `missingManagers`, such as a plugin's load error. */
  whyUnknown?(): string[];
  /** Returns a tree to run instead of the tree of `task`. Plans, lockfiles and bundles still use the original tree. */
  delegate?(task: TaskToDelegate, source: Source, options: InstallOptions): Tree | undefined;
  /** Returns the delegated task's records for a `change` of the `delegate` tree, for `verify` and `outdated`. */
  delegatedWork?(change: RecordedChange): DelegatedWork | undefined;
  /** Called before `uninstall` changes anything. Throwing aborts the uninstall. */
  beforeUninstall?(installation: Installation): void;
  /** Called for each installation that has been removed completely. */
  uninstalled?(installation: Installation): Promise<void>;
  /**
   * Wraps every install. The hook may delay the install, or pass modified `options` to `proceed` to observe or cancel it.
   * `onCommit` registers a callback with the install's transaction, and is valid only while the install is running.
   */
  around?(
    installer: LoadedInstaller,
    options: InstallOptions,
    proceed: (options: InstallOptions) => Promise<InstallResult>,
    onCommit: (callback: () => void) => void,
  ): Promise<InstallResult>;
}

export interface TaskToDelegate {
  name: string;
  key: string;
  options: TaskOptions;
  install: unknown;
  isFromScript: boolean;
  /** Whether the task was installed before, in which case a failure must not run an undo script. */
  isRerun: boolean;
  /** Whether any step of the task has an undo script or declares the paths that the step writes. */
  hasReversibleScripts: boolean;
  /** The task's `install` and `env`, including earlier steps' variables, with environment values as references. */
  storable: { install: unknown; env: TaskOptions["env"] };
  /** The values of the environment variables that `storable` references. */
  referencedValues: Readonly<Record<string, string>>;
}

export interface DelegatedWork {
  /** The changes that the task's own steps recorded. */
  changes: RecordedChange[];
  /** The labels of the steps that recorded no change. */
  permanent: string[];
  /** Whether the task fell back to a placeholder step, and so must be retried. */
  usedPlaceholder?: boolean;
  /** Recorded changes that the current user has no permission to read. */
  unseen: Omit<Unchecked, "task">[];
}

/** A change that `verify` cannot check because it was not recorded, such as the effect of a script. */
export interface Unchecked {
  task: string;
  subject: string;
  reason: string;
}

export interface Verification {
  ok: boolean;
  installations: {
    name: string;
    id: string;
    problems: (Problem & { task: string })[];
    /** The changes that could not be verified. The field is omitted if the list is empty. */
    unchecked?: Unchecked[];
  }[];
}

export interface UninstallResult {
  name: string;
  /** `removed` counts the removed files and links, and `restored` counts the restored original files. */
  removed: number;
  restored: number;
  /** The items that were not removed, each with the reason. */
  kept: { subject: string; reason: string }[];
  /** Additional messages, such as the paths of restored files. The field is omitted if there are no messages. */
  notes?: string[];
}

export interface RecoveryResult {
  /** The number of interrupted sessions that were recovered. */
  recovered: number;
  /** The changes that could not be undone. */
  left: string[];
}

export interface ManagerRegistration {
  definition: AnyManagerDefinition;
  /** The plugin that owns the manager, named in conflict errors. The manager is removed when this plugin unloads. */
  owner?: Owner;
  settings?: Record<string, unknown>;
  services?: Context["services"];
}

export interface OpenOptions extends Pick<InstallOptions, "vars"> {
  /**
   * With `trusted: false`, no installer code or command runs. `open` rejects with EUNTRUSTED if reading the installer
   * requires a plugin or a script, and `install` always rejects with EUNTRUSTED. The default is `true`.
   */
  trusted?: boolean;
}

export interface TrustedInstaller {
  file: string;
  installed: boolean;
}

/** The installers that the user trusts, each identified by its file. Only the CLI enforces trust. */
export interface TrustStore {
  /** Resolves `path` to the path of the installer file, without reading that file. */
  findFile(path: string): Promise<string>;
  list(): TrustedInstaller[];
  isTrusted(file: string): boolean;
  grant(file: string): void;
  /** Revokes trust for `path` and resolves to the affected files. Rejects with EUSAGE if any of these is installed. */
  revoke(path: string): Promise<string[]>;
}

/** The `engine` service. Every `name` parameter also accepts an installation's id or its installer's path. */
export interface Engine extends PluginApi {
  /** Reads the installer at `path`, a file or directory, and resolves to the unvalidated `Source`. */
  read(path: string): Promise<Source>;
  /**
   * Reads and validates the installer `pathOrSource`, and loads its plugins. Rejects with EINVALID if it is invalid.
   */
  open(pathOrSource: string | Source, options?: OpenOptions): Promise<LoadedInstaller>;
  readonly trust: TrustStore;
  /**
   * Resolves to all installations. Like every read-only method, `list` first recovers interrupted sessions and reports
   * the recovery to `options.onEvent`.
   */
  list(options?: RunOptions): Promise<Installation[]>;
  /** Returns all installations synchronously, without recovering interrupted sessions. */
  listNow(): Installation[];
  /**
   * Resolves to the installation `name`. Rejects with EUSAGE if no installation matches, or if several installations
   * match and none is in the working directory.
   */
  find(name: string, options?: RunOptions): Promise<Installation>;
  verify(name?: string, options?: RunOptions): Promise<Verification>;
  /** Resolves to the problems that the managers find in `changes`, which come from a receipt stored elsewhere. */
  checkChanges(
    changes: readonly RecordedChange[],
    options?: { thorough?: boolean; signal?: AbortSignal },
  ): Promise<Problem[]>;
  /**
   * Uninstalls the installation `name`. With `force: true`, a change that cannot be reverted is removed from the receipt
   * instead of being retained for a retry.
   */
  uninstall(name: string, options?: RunOptions): Promise<UninstallResult>;
  /**
   * Rolls back interrupted sessions, as every other command does at startup. With `discard: true`, deletes the undo steps
   * that fail again.
   */
  recover(options?: RunOptions & { discard?: boolean }): Promise<RecoveryResult>;
  /** Resolves to the latest log of the installation `name`, or to the latest log overall if `name` is omitted. */
  log(name?: string, options?: RunOptions): Promise<{ name: string; path: string; text: string }>;
  extend(hooks: EngineHooks, owner: Owner): void;

  /** Resolves to the manifest's JSON Schema, with the item schemas of the loaded managers. */
  schema(): Promise<Record<string, unknown>>;
  managers(): Promise<ManagerInfo[]>;
  /** Resolves to the `syntax` of the manager `name`, or to `{}` if the manager is unknown or defines no `syntax`. */
  getItemSyntax(name: string): Promise<ItemSyntax>;
  /** Returns the names and aliases of the registered managers synchronously, without checking their availability. */
  managerNames(): {
    name: string;
    aliases: string[];
    builtIn?: true;
  }[];
  /** Returns the definition of `manager`. Throws EUSAGE if `manager` is not registered. */
  definitionOf(manager: string): AnyManagerDefinition;
  /** Registers a manager. Throws an error that names both plugins if another plugin has registered the same name. */
  addManager(registration: ManagerRegistration): void;
  addAliases(name: string, aliases: readonly string[]): void;
  removeManager(name: string): void;
  /** Resolves to the cached result of the manager's `isAvailable` hook. */
  isAvailable(manager: string): Promise<boolean>;
  /**
   * Validates and runs one `item` with `manager`. If called from a running step, runs `item` as part of that step.
   * Otherwise runs `item` as a separate task, which is rolled back on failure and has no receipt.
   */
  runStep(manager: string, item: unknown, options: TaskOptions, run?: RunOptions): Promise<StepResult>;
  /** Returns the context of the calling step, which is tracked across asynchronous calls. */
  currentContext(): Context | undefined;
}

declare module "../../core/host/types.ts" {
  interface Services {
    engine: Engine;
  }
}
