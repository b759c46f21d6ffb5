import type { Entry } from "../../core/storage/entries.ts";

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json | undefined };

export type { Entry };

/** The relative path and `Entry` of every descendant of a directory. Each directory precedes its contents. */
export type Inventory = [path: string, entry: Entry][];

export interface RemoveOptions {
  /** If `false`, the change is rolled back on failure but omitted from the receipt, so the manager must record it. */
  track?: boolean;
  /**
   * With `track: false`, called after the entry at `path` has been moved to `backup`. If `keepIf` returns true, `backup`
   * is moved to `kept/` instead of being deleted. This preserves a file that the user saved after the manager's check.
   */
  keepIf?(this: void, backup: string, path: string): boolean;
}

export interface PlaceOptions extends RemoveOptions {
  /** If `true`, preserves the existing contents of the target directory. Otherwise the whole target is replaced. */
  merge?: boolean;
  /**
   * If `true`, preserves the staged modes, even if a file contains a secret or replaces a file with a stricter mode.
   */
  exactModes?: boolean;
  /** Lets a merge follow symbolic links that point outside the target. */
  followLinks?: boolean;
  /**
   * The staged entries, which avoid reading the tree again. Passing `inventory` with `track: false` also skips the disk
   * flush, so the manager's `check` hook must then detect files that a power failure has truncated.
   */
  inventory?: Inventory;
  /**
   * With `unit: true`, the tree is treated as indivisible, as a git clone requires. If the user has modified any file in
   * the tree, undo, upgrade and uninstall preserve the whole tree.
   */
  unit?: boolean;
  /** With `unit: true`, the relative paths that are ignored when detecting user edits, such as `.git/index`. */
  volatile?: string[];
}

/**
 * Transactional file operations. Each operation is journaled, applied by rename, and reverted on undo and uninstall.
 * Missing parent directories are created. A boolean result indicates whether anything changed. Unless `mode` is set, a
 * file that contains a secret is readable only by its owner, and a replacement file never has wider read permissions.
 */
export interface Files {
  /** Creates an empty staging directory on the file system of `target`. It is deleted automatically. */
  stage(target: string): Promise<string>;
  /** Moves the file or directory `staged` to `target`. */
  place(staged: string, target: string, options?: PlaceOptions): Promise<void>;
  write(path: string, content: string | Uint8Array, options?: { mode?: number; track?: boolean }): Promise<boolean>;
  /** Copies a file, a link or a directory tree. */
  copy(source: string, target: string, options?: { mode?: number; merge?: boolean }): Promise<void>;
  /** Creates a symbolic link at `path` with the literal target `to`. Resolves to whether `path` changed. */
  link(to: string, path: string): Promise<boolean>;
  mkdir(path: string): Promise<boolean>;
  remove(path: string, options?: RemoveOptions): Promise<boolean>;
  /**
   * Edits the user-owned file `path`. `change` receives the current text and returns the new text; `undefined` denotes a
   * missing file. The edit follows symlinks, and preserves the mode, the owner and non-UTF-8 bytes. `options.mode`
   * applies only to a new file. With `keepCopy: true`, the old content is backed up, for an edit that overwrites user
   * data. The receipt does not list the edit, so the manager must record and revert the edit itself.
   */
  edit(
    path: string,
    change: (text: string | undefined) => string | undefined,
    options?: { mode?: number; keepCopy?: boolean },
  ): Promise<boolean>;
  /**
   * Backs up `paths` before an external program writes to them. Resolves to a function that must be called after the
   * program exits, and that adds the written files to the receipt. With `reset: true`, first removes the files that the
   * task's previous run wrote.
   */
  watch(paths: readonly string[], options?: { reset?: boolean }): Promise<() => Promise<void>>;
  /**
   * Moves `paths` permanently to `kept/` in the state directory, and notifies the user. Before removing or replacing a
   * directory with `track: false`, pass every path in that directory that the manager cannot verify as its own output.
   */
  setAside(paths: readonly string[]): Promise<void>;
  /**
   * Backs up `path` before another program modifies `path` in place. A rollback restores the backup, or removes `path` if
   * it did not exist. The receipt does not list `path`. `hardLinks: true` speeds up the backup of a large directory, and
   * is safe if the program replaces files instead of rewriting them. The file system is flushed when the task ends. Pass
   * `flush: false` only if the manager's `check` hook detects corruption from a power failure.
   */
  protect(path: string, options?: { hardLinks?: boolean; flush?: boolean }): Promise<void>;
  /**
   * Immediately releases the claims on `path`, or all claims if `path` is omitted, as an uninstall would. In `revert`,
   * releases the claims of the task that is being removed. In other hooks, releases the claims of the running task.
   */
  release(path?: string): Promise<void>;
}

/** A change other than a file, such as an installed package. It is passed to its manager's `check` and `revert`. */
export interface Change<Data = Json> {
  /**
   * Identifies the changed resource within the manager. Tasks with the same `key` share the resource. When the last such
   * task is removed, the resource is reverted to the `before` value that the first task recorded. A change without a
   * `key` belongs to one task, and is reverted before that task runs again.
   */
  key?: string;
  /** The display name, such as `tmux`. */
  label: string;
  before?: Data;
  after: Data;
  /** The absolute paths of the installed commands, used to report conflicts with the commands of other tasks. */
  commands?: string[];
}

/**
 * A change as stored in a receipt. Except for adding optional fields, editing this type changes the stored format.
 */
export interface RecordedChange extends Change {
  manager: string;
  /** The task's working directory, which is passed to `check` and `revert`. */
  cwd: string;
  /** The task's `env`, with references instead of secrets and environment variable values. */
  env?: Record<string, string>;
  /** Set whenever `env` is set. Release 0.1.0 did not set this flag, and omitted `env` entries that held a secret. */
  hasCompleteEnv?: true;
  /** Marks the undo script of a step that was removed from its task. The script runs on uninstall or `--prune`. */
  superseded?: true;
  /** If the change removed a path, holds the receipt key of the task that has since recreated that path. */
  refilledBy?: string;
}

/** A command stored as data, so that recovery can run the command without loading the manager. */
export type UndoCommand = {
  cwd?: string;
  env?: Record<string, string | undefined>;
  /** If the command succeeds, each line of its output is shown to the user as a message. */
  announce?: boolean;
} & ({ script: string; args?: readonly string[] } | { command: string; args: readonly string[]; privileged?: boolean });

/** Selects which changes to a local input, in addition to content changes, cause the task to run again. */
export interface InputOptions {
  /** Matches the relative paths to ignore. The pattern's flags are ignored, and a directory path ends with a slash. */
  exclude?: RegExp;
  /** If `true`, removing the input is a change. By default, an installed task does not require its input to exist. */
  tracksRemoval?: boolean;
  /** If `true`, also tracks changes to the symbolic links in a directory and to their target files. */
  tracksLinks?: boolean;
  /** If `true`, also tracks file modes and the `.git` and `node_modules` directories, since a copy includes them. */
  isCopied?: boolean;
}

export interface Problem {
  kind: "missing" | "modified" | "wrong-link" | "absent";
  /** A path, or the label of a change. */
  subject: string;
  detail?: string;
}

/** An installation as `fitout list` shows it. */
export interface Installation {
  id: string;
  name: string;
  /** The installed version. Recorded only after all tasks and the post-install script have succeeded. */
  version?: string | number;
  /** Whether the last run succeeded. */
  complete: boolean;
  /** The paths of the installer's file and directory. Both fields are undefined for a component. */
  file?: string;
  folder?: string;
  updatedAt: string;
  /** The names of the installation's completed tasks. */
  tasks: string[];
  /** The ids of the components that the installation depends on. */
  needs: string[];
  /** A component's own data, or the installer's fields that plugins added, such as `repository`. */
  metadata: Record<string, Json | undefined>;
}

/** A unit that a step installs under its own name, and that is listed, shared, upgraded and uninstalled separately. */
export interface Component {
  /** The identifier, which is stable across versions. */
  id: string;
  name: string;
  version?: string;
  metadata?: Record<string, Json | undefined>;
}
