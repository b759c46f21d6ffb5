import type { FitoutError, Place } from "../../core/util/errors.ts";
import type { Terminal } from "./proc.ts";
import type { Json } from "./state.ts";
import type { InstallEvent, TaskStatus, TaskSummary } from "./events.ts";
import type { TaskOptions } from "./manager.ts";
import type { Plan, Replacement } from "./plan.ts";
import type { Tree } from "./tree.ts";

export type { Tree };

export interface Manifest {
  name?: string;
  version?: string | number;
  introduction?: string | null;
  preInstallScript?: string | null;
  postInstallScript?: string | null;
  plugins?: string[];
  tasks: (TaskOptions & { install: Tree })[];
  [added: string]: unknown;
}

/** An installer that has been read but not validated. */
export interface Source {
  manifest: Manifest;
  /** The base directory of relative paths. */
  folder: string;
  file?: string;
  /** The files of the included manifests. */
  included?: string[];
  /** Set if vars are already expanded, so that `{{name}}` is literal text. */
  expanded?: true;
  /** Whether a Cloud9 installer script produced the manifest. If `true`, shell code runs without `-e -o pipefail`. */
  isScript?: boolean;
  /**
   * Set for a single task that another fitout process delegated. That task replaces the installation's previous
   * task.
   */
  delegation?: {
    isRerun: boolean;
    /** The installation ids of the task's earlier versions, which are uninstalled after this version is installed. */
    replacedIds?: string[];
  };
  /** The names of the environment variables that the vars read. */
  variables?: string[];
  /** Returns the file and line of the manifest value at `keys`. */
  locate?(keys: readonly PropertyKey[]): Place;
  /** The string that identifies the installation. By default, the directory and name identify the installation. */
  identity?: string;
  /** Reuses the installation with this id, regardless of `identity`. */
  id?: string;
  /** If `true`, the installer has no receipt, runs on every invocation, and installs only components. */
  anonymous?: boolean;
}

/** The versions and checksums that a lockfile or a bundle pins. */
export interface Pins {
  /** Returns the pinned SHA-256 of the download at `url`. */
  download(url: string): string | undefined;
  /** Returns the result of the manager's `pin` hook for an unparsed item. */
  step(step: StepRef): Json | undefined;
  /** Whether the `pin` hook was called for the item, even if it returned no pin. */
  isResolved?(step: StepRef): boolean;
  /** Directories of downloads named by their SHA-256. */
  stores?: readonly string[];
  vendored?(manager: string): string | undefined;
}

export interface StepRef {
  /** The manager's own name, not an alias. */
  manager: string;
  item: unknown;
  /** The task's unresolved `cwd`. */
  cwd?: string;
}

/** The options of every operation that changes the workspace. */
export interface RunOptions {
  signal?: AbortSignal;
  onEvent?(event: InstallEvent): void;
  terminal?: Terminal;
  force?: boolean;
  /**
   * If `true`, `uninstall` also removes the system packages that the installation added, unless they have
   * dependents.
   */
  packages?: boolean;
  /** Whether `--yes` was passed. With `yes: false`, a dependency that cannot be authenticated is rejected. */
  yes?: boolean;
}

export type FailureChoice = "skip" | "stop" | undefined;

export interface InstallOptions extends RunOptions {
  /** Optional tasks to select (`with`) or deselect (`without`), by name or index. The selection is stored. */
  with?: readonly (string | number)[];
  without?: readonly (string | number)[];
  /** Optional tasks to exclude from this session only. */
  skip?: readonly (string | number)[];
  /** Discards the stored `with` and `without` selection of the installation. */
  reset?: boolean;
  /** Overrides the manifest's vars, as `--var` does. */
  vars?: Record<string, string>;
  /** The names or indexes of the tasks to run. All other tasks are excluded. */
  only?: readonly (string | number)[];
  /** The tasks to rerun with `context.upgrade` set, which re-resolves version ranges. `true` selects all tasks. */
  upgrade?: readonly (string | number)[] | boolean;
  /** Runs the remaining tasks after a task has failed and been rolled back. The install still fails at the end. */
  keepGoing?: boolean;
  /** If `true`, `plan` includes a diff of each text file that would change. */
  diff?: boolean;
  /** Called before a task replaces directories that contain the user's files. Returning `false` cancels the install. */
  confirm?(question: { task: string; replaces: Replacement[] }): boolean | Promise<boolean>;
  /** Called after `task` has failed and been rolled back. Returning `"skip"` skips an optional task and continues. */
  onFailure?(task: TaskSummary, error: FitoutError): FailureChoice | Promise<FailureChoice>;
  atomic?: boolean;
  prune?: boolean;
  offline?: boolean;
  locked?: boolean;
  /** Adds the missing pins to an existing fitout.lock, which is written after the install has succeeded. */
  extendLock?: boolean;
  prefix?: string;
  /** The maximum number of concurrent prefetch jobs; 0 disables prefetching. */
  jobs?: number;
}

export interface InstallResult {
  name: string;
  version?: string | number;
  changed: boolean;
  tasks: { name: string; status: TaskStatus }[];
  log?: string;
}

/** The interface through which a front end uses an installer, whether local or on a remote host. */
export interface Installable {
  readonly name: string;
  readonly version?: string | number;
  /** The wizard's introduction, as HTML. */
  readonly introduction?: string;
  readonly tasks: readonly TaskSummary[];
  /** Runs the install. On failure, rejects with a `FitoutError` after the `done` event. Calling it again resumes. */
  install(options?: InstallOptions): Promise<InstallResult>;
  plan?(options?: InstallOptions): Promise<Plan>;
  /** Closes this installer and opens its file again. */
  reload?(): Promise<Installable>;
  close?(): void;
}
