import type { ErrorJson } from "../../core/util/errors.ts";

export type TaskStatus = "installed" | "unchanged" | "skipped" | "failed";

export interface TaskSummary {
  /** The task's index in the installer. */
  index: number;
  /** The task's name. If the task declares no `name`, the name is derived from the first step. */
  name: string;
  description?: string;
  optional: boolean;
  /** Whether the task runs unless the user deselects it. */
  selected: boolean;
  /** Whether the task was declared without options, in which case checklists omit it. */
  hidden: boolean;
}

/** A step's current activity. For countable progress, `done` is the number of completed units out of `total`. */
export interface StepProgress {
  text: string;
  done?: number;
  total?: number;
}

interface InTask {
  task: string;
  index: number;
}

/** An event for the terminal, `--json`, the wizard and the log. Every event is serializable as JSON. */
export type InstallEvent =
  | { type: "start"; name: string; version?: string | number; tasks: TaskSummary[] }
  | { type: "script-start"; script: "pre" | "post" }
  | { type: "script-end"; script: "pre" | "post"; ok: boolean }
  /** `task-start` is emitted only for a pending task. Other tasks emit only `task-end`. */
  | ({ type: "task-start"; reason: string } & InTask)
  /** With `minor: true`, the step reverts one of many fine-grained changes. */
  | ({ type: "step-start"; manager: string; label: string; minor?: true } & InTask)
  | ({ type: "step-end"; manager: string; label: string; ok: boolean } & InTask)
  | ({ type: "output"; text: string } & Partial<InTask>)
  /** A `download` event may precede `task-start` due to prefetching. `failed: true` marks a failed attempt. */
  | ({
      type: "download";
      url: string;
      bytes: number;
      total?: number;
      finished: boolean;
      failed?: true;
    } & Partial<InTask>)
  /** The running step's progress. Each event replaces the previous one, until `step-end`. */
  | ({ type: "progress" } & StepProgress & Partial<InTask>)
  /** Branch `from` is unavailable, or failed and was undone; `to` is tried next. */
  | ({ type: "fallback"; from: string; to: string; reason: string; failed: boolean } & InTask)
  /** `undone` is the number of reverted changes, and `left` lists the changes that could not be reverted. */
  | ({ type: "undo"; scope: "branch" | "task" | "run" | "recovery"; undone: number; left: string[] } & Partial<InTask>)
  | ({ type: "message"; level: "info" | "warning" | "wait"; text: string } & Partial<InTask>)
  | ({ type: "task-end"; status: TaskStatus; reason?: string; seconds: number; error?: ErrorJson } & InTask)
  /** `done` is always the last event, even after a failure. */
  | { type: "done"; ok: boolean; changed: boolean; seconds: number; error?: ErrorJson; log?: string };
