import type { TaskSummary } from "./events.ts";

/** An existing user-owned path that a step would back up and replace. */
export interface Replacement {
  path: string;
  /** The number of the user's files and links at `path`. */
  files: number;
  /** Set if `path` is a directory. An install requests confirmation before replacing a directory. */
  folder?: true;
}

export interface PlannedStep {
  type: "step";
  manager: string;
  label: string;
  available: boolean;
  reversible: boolean;
  satisfied: boolean;
  /** The label of the step's undo script, which runs on uninstall and after a failed first run. */
  undo?: string;
  /** The paths that the step would replace. Omitted if empty, as are `mayReplaceIn`, `unwritable` and `diffs`. */
  replaces?: Replacement[];
  /** Directories in which the step may replace some of the user's files, which are unknown before the install. */
  mayReplaceIn?: string[];
  unwritable?: { path: string; reason: string }[];
  /** The unified diffs of the changed text files. This field is set only with `diff: true`. */
  diffs?: { path: string; patch: string }[];
  /** The tree to which this step expands, if its manager has a `compose` hook. */
  tree?: PlanNode;
}

export type PlanNode =
  | { type: "all"; steps: PlanNode[] }
  | { type: "any"; branches: { name: string; chosen: boolean; reason?: string; tree: PlanNode }[] }
  | PlannedStep;

export interface PlannedTask extends TaskSummary {
  /**
   * The task's status. `blocked` means that the task is pending, but no branch is available or a target is not writable.
   * `undecided` means that the task depends on an `unless` test, which an untrusted installer is not allowed to run.
   */
  status: "pending" | "blocked" | "undecided" | "unchanged" | "skipped";
  reason?: string;
  /** Set if the task has a receipt, possibly of a previous version. */
  installed?: true;
  /**
   * With `diff: true`, lists the modifications that `verify` reports for a task that `install` skips.
   * Each `patch` is the diff that `force: true` would apply.
   */
  modified?: { subject: string; detail?: string; patch?: string }[];
  tree: PlanNode;
}

/** The undo script of a step that is installed, but no longer in the installer. */
export interface PlannedUndo {
  task: string;
  label: string;
  /** The status is `waiting` unless `prune` is set. A `skipped` or `blocked` status is explained in `reason`. */
  status: "waiting" | "pending" | "skipped" | "blocked";
  reason?: string;
}

export interface Plan {
  name: string;
  version?: string | number;
  /** Whether `install` would make any change. */
  pending: boolean;
  tasks: PlannedTask[];
  /** The pre- and post-install scripts that would run. */
  scripts: ("pre" | "post")[];
  /** The installed tasks that are no longer in the installer, which `--prune` removes. */
  leftovers: string[];
  /** The undo scripts of the steps that were removed from the installer. Omitted if empty. */
  undoScripts?: PlannedUndo[];
  warnings: string[];
}
