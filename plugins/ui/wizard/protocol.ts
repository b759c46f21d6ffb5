import type { ChecklistItem, FileChange, Note, Row, Transfer } from "../progress/types.ts";

export interface SessionView {
  title: string;
  hasIntroduction: boolean;
  checklist: readonly ChecklistItem[];
  /** `changes` and `warnings` are empty once the install has started. */
  changes: readonly FileChange[];
  warnings: readonly string[];
  /** The task and script rows. `elapsed` is the formatted duration of a row whose `state` is "running". */
  rows: readonly (Row & { elapsed?: string })[];
  notes: readonly Note[];
  transfers: readonly Transfer[];
  summary?: string;
}

export interface Question {
  id: number;
  prompt: string;
  secret: boolean;
  /** The button labels of a question whose answer is "yes" or "no". */
  choices?: { yes: string; no: string };
}

export type Phase = "review" | "running" | "stopping" | "failed" | "cancelled" | "succeeded";

/** The page's state, except terminal output. `View` is always sent in full, so a page can connect at any time. */
export interface View {
  phase: Phase;
  /** Whether the server is about to stop. */
  ended: boolean;
  sessions: SessionView[];
  /** Whether the plan for the current selection is still being computed. */
  isPlanning: boolean;
  /** Whether the checklist is shown again because the plan has replacements that the user has not accepted. */
  isRepeatedReview: boolean;
  /** The status message to display while the running step is idle or waiting for input. */
  delay?: { headline?: string; text: string };
  /** The error message, if the install was cancelled by a declined replacement. */
  cancelReason?: string;
  /** Whether a command is reading the terminal. */
  acceptsInput: boolean;
  question?: Question;
  /**
   * The details of a failed install. `skippable` is true if all failed tasks are optional.
   * `undoAdvice` is the `hint` of an EUNDO error.
   */
  failure?: { headline: string; details: string; log: string; skippable: boolean; undoAdvice?: string };
  logPath?: string;
}

/** A message from the server to the page. `replay` replaces the terminal's contents. */
export type Message = { type: "view"; view: View } | { type: "output" | "replay"; text: string };

/** A message from the page to the server. */
export type Action =
  | { type: "tick"; session: number; index: number; ticked: boolean }
  | { type: "start" | "retry" | "skip" | "cancel" }
  | { type: "input"; text: string }
  | { type: "resize"; columns: number; rows: number }
  | { type: "answer"; id: number; text: string };
