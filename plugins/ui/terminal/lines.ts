import { formatSeconds } from "../../../core/util/quantities.ts";
import type { Style } from "../../../sdk/contract/cli.ts";
import type { Note, Row, Tracker, Transfer } from "../progress/types.ts";
import type { Line } from "./region.ts";

const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
export const FRAME_MS = 80;
const MAX_WAITING_ROWS = 5;
const MAX_TRANSFER_ROWS = 4;

const MARKS: Record<Row["state"], [Style, string]> = {
  waiting: ["dim", "○"],
  running: ["cyan", "→"],
  installed: ["green", "✔"],
  unchanged: ["dim", "✔"],
  skipped: ["dim", "-"],
  undone: ["yellow", "↺"],
  failed: ["red", "✖"],
  cancelled: ["yellow", "✖"],
};

export function formatRow({ name, state, detail, time }: Row): Line {
  const outcome = ["installed", "running", "waiting"].includes(state) ? "" : state;
  const annotation = [[outcome, detail].filter(Boolean).join(": "), time].filter(Boolean).join("  ");
  return [MARKS[state], " ", state === "waiting" ? ["dim", name] : name, ["dim", annotation && `  ${annotation}`]];
}

export function formatNote({ level, text }: Note, indent: string): Line[] {
  const mark: [Style, string] = level === "info" ? ["dim", "· "] : ["yellow", level === "wait" ? "… " : "! "];
  return text.split("\n").map((line, row) => [indent, row === 0 ? mark : "  ", line.replaceAll("\t", "  ")]);
}

export const formatOutputLine = (text: string): Line => [["dim", `  │ ${text}`]];

const getSpinnerFrame = (): [Style, string] => ["cyan", SPINNER[Math.floor(Date.now() / FRAME_MS) % SPINNER.length]!];

function formatRunningRow({ name, detail, startedAt = Date.now() }: Row): Line {
  return [
    getSpinnerFrame(),
    " ",
    ["bold", name],
    ["dim", `  ${formatSeconds((Date.now() - startedAt) / 1000)}  ${detail}`],
  ];
}

function formatTransfer({ name, fraction, text }: Transfer, columns: number): Line {
  const width = Math.min(20, columns - text.length - 8);
  const filled = Math.round((fraction ?? 0) * width);
  const bar: Line =
    fraction === undefined || width < 5 ? [] : [["cyan", "━".repeat(filled)], ["dim", "─".repeat(width - filled)], " "];
  return ["  ", ["cyan", "↓ "], ...bar, text, ["dim", `  ${name}`]];
}

/**
 * Returns the lines of the live region for `tracker`. `current` shows the running task, the downloads and `output`.
 * `queued` shows the tasks that have not started.
 */
export function formatLiveLines(tracker: Tracker, output: readonly Line[], columns: number) {
  const running = tracker.rows.find((row) => row.state === "running");
  const waiting = tracker.rows.filter((row) => row.state === "waiting");
  const hiddenCount = waiting.length - MAX_WAITING_ROWS;
  const current: Line[] = [
    running ? formatRunningRow(running) : [getSpinnerFrame()],
    ...tracker.transfers.slice(0, MAX_TRANSFER_ROWS).map((transfer) => formatTransfer(transfer, columns)),
    ...(running?.notes.slice(-3).flatMap((note) => formatNote(note, "  ")) ?? []),
    ...output,
  ];
  const overflowLines: Line[] = hiddenCount > 0 ? [[["dim", `  and ${hiddenCount} more`]]] : [];
  return { current, queued: [...waiting.slice(0, MAX_WAITING_ROWS).map(formatRow), ...overflowLines] };
}
