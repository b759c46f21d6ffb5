import type { PluginApi } from "../../../core/host/types.ts";
import type {
  Installable,
  InstallEvent,
  InstallOptions,
  Plan,
  TaskStatus,
  TaskSummary,
} from "../../install/engine/types.ts";

/** A plain-text message for the user. */
export interface Note {
  level: "info" | "warning" | "wait";
  text: string;
}

export interface Transfer {
  name: string;
  /** The index of the task that requested the download. That task may not have started yet. */
  index?: number;
  /** The completed fraction, from 0 to 1. Undefined if the size is unknown. */
  fraction?: number;
  /** The formatted progress, such as `1.2 MB of 8.0 MB, 3.1 MB/s`. */
  text: string;
  /** True if no data has been received for `STALL_THRESHOLD_MS`. */
  stalled?: true;
}

/** The display state of a task, or of the pre- or post-install script. */
export interface Row {
  name: string;
  /** The task's index, or `undefined` if the row represents a pre- or post-install script. */
  index?: number;
  state: "waiting" | "running" | "cancelled" | "undone" | TaskStatus;
  /** The label and progress of the current step, or the reason that the task was skipped. */
  detail: string;
  /** The start time, in milliseconds since the epoch. */
  startedAt?: number;
  /** The formatted duration, such as `1.2s`. */
  time?: string;
  notes: Note[];
  /** True if the task was skipped because the user deselected the task, and not because of a `when` condition. */
  unselected?: true;
}

/** The incremental output of one event, for an append-only display. */
export interface Update {
  started?: Row;
  step?: string;
  /** The progress text of a long-running step. `progress` is set at most once per `PROGRESS_INTERVAL_MS`. */
  progress?: string;
  downloaded?: string;
  notes?: Note[];
  ended?: Row;
  /** A one-sentence summary. `summary` is set only on success, because a failure is reported as an error. */
  summary?: string;
}

/** The display state of a session. All strings are free of control characters. */
export interface Tracker {
  readonly title: string;
  readonly rows: readonly Row[];
  /** The notes that are not associated with a task. */
  readonly notes: readonly Note[];
  readonly transfers: readonly Transfer[];
  apply(event: InstallEvent): Update;
}

export interface Tracked {
  name: string;
  version?: string | number;
  tasks: readonly TaskSummary[];
}

export interface ChecklistItem {
  index: number;
  name: string;
  description: string;
  /** Whether the user can toggle the item. False for a required or inapplicable task. */
  optional: boolean;
  ticked: boolean;
  status?: "installed" | "will be updated" | "not applicable";
}

export interface Checklist {
  /** One item per task that is not `hidden`. The task defaults and the install options determine `ticked`. */
  items: ChecklistItem[];
  /** Returns install options that select exactly the optional tasks whose indexes are in `ticked`. */
  choose(ticked: readonly number[]): InstallOptions;
}

/** A planned change to one path. */
export interface FileChange {
  path: string;
  /** A one-line description, such as `Shell replaces /home/me/.bashrc`. */
  text: string;
  /** Whether existing user files would be backed up and replaced. */
  replacing: boolean;
  /** The change to the file's contents, as a unified diff. */
  patch?: string;
}

/** The state of the pre-install review: the checklist, and the plan for the selected tasks. */
export interface Review {
  readonly installer: Installable;
  /** The install options for the current selection. */
  options: InstallOptions;
  /** One item per task that is not `hidden`. */
  readonly items: ChecklistItem[];
  /** The plan from the last `refresh`, which also sets `changes` and `warnings`. */
  readonly plan: Plan | undefined;
  readonly changes: FileChange[];
  readonly warnings: string[];
  readonly isPlanning: boolean;
  /** The replacements in `changes` that the user has not confirmed with `accept`. */
  readonly unacceptedChanges: FileChange[];
  setTicked(index: number, ticked: boolean): void;
  /** Marks the current `changes` as accepted by the user, which empties `unacceptedChanges`. */
  accept(): void;
  /** Recomputes `plan` with the current `options`. A planning error is stored in `warnings` instead of being thrown. */
  refresh(signal: AbortSignal): Promise<void>;
  /** Reloads `installer` if the installer was read from a file, and preserves the task selection in `options`. */
  reload(): Promise<void>;
}

/** Converts install events to display state and text, which all front ends share. */
export interface Progress extends PluginApi {
  track(installer?: Tracked): Tracker;
  /**
   * Returns the checklist for `tasks`. If `tasks` come from a plan, each item's `status` is the task's
   * install state.
   */
  checklist(tasks: readonly TaskSummary[], options: InstallOptions): Checklist;
  createReview(installer: Installable, options: InstallOptions): Review;
  /** Returns the prompt text for `InstallOptions.confirm`. The last line of the text is the question. */
  replacementQuestion(request: Parameters<NonNullable<InstallOptions["confirm"]>>[0]): string;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    progress: Progress;
  }
}
