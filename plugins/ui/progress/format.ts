import { toSingleLine, stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { formatCount, formatBytes, formatSeconds } from "../../../core/util/quantities.ts";
import type { InstallEvent, Replacement } from "../../install/engine/types.ts";
import type { Note, Progress, Row, Transfer } from "./types.ts";

export type EventByType<Type> = Extract<InstallEvent, { type: Type }>;

const UNDO_SCOPE_LABELS = {
  branch: "of the failed branch",
  task: "of this task",
  run: "of this run",
  recovery: "of an earlier run that did not finish",
};

/**
 * Returns the message for a fallback from the branch `from` to the branch `to`.
 * The key `install` denotes a nested tree instead of a manager, so that key is displayed as "branch".
 */
function formatFallback({ from, to, reason, failed }: EventByType<"fallback">): string {
  const isReasonComplete = !failed || reason.startsWith(`${from} `);
  const cause = isReasonComplete ? reason : `${from === "install" ? "A branch" : from} failed: ${reason}`;
  return toSingleLine(`${cause}; trying ${to === "install" ? "the next branch" : to}`);
}

export function createNotes(event: EventByType<"fallback" | "undo" | "message">): Note[] {
  if (event.type === "message") return [{ level: event.level, text: stripControlCharacters(event.text).trimEnd() }];
  if (event.type === "fallback") return [{ level: event.failed ? "warning" : "info", text: formatFallback(event) }];
  const warnings = event.left.map((text): Note => ({ level: "warning", text: `Not undone: ${toSingleLine(text)}` }));
  if (event.undone === 0) return warnings;
  return [
    { level: "info", text: `Undid ${formatCount(event.undone, "change")} ${UNDO_SCOPE_LABELS[event.scope]}` },
    ...warnings,
  ];
}

export function formatProgress({ text, done, total }: EventByType<"progress">): string {
  const amount = done === undefined ? "" : total ? ` (${done} of ${total})` : ` (${done})`;
  return toSingleLine(text + amount);
}

function getUrlFileName(url: string): string {
  const name = /([^/?#]+)\/*(?:[?#]|$)/.exec(url)?.[1] ?? url;
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

export function createTransfer(
  { url, index, bytes, total, finished }: EventByType<"download">,
  bytesPerSecond?: number,
): Transfer {
  const size = total && !finished ? `${formatBytes(bytes)} of ${formatBytes(total)}` : formatBytes(bytes);
  return {
    name: toSingleLine(getUrlFileName(url)),
    index,
    fraction: total ? Math.min(1, bytes / total) : undefined,
    text: bytesPerSecond ? `${size}, ${formatBytes(bytesPerSecond)}/s` : size,
  };
}

export function formatSummary(title: string, rows: readonly Row[], { changed, seconds }: EventByType<"done">): string {
  const stateCounts = (["installed", "unchanged", "skipped"] as const).flatMap((state) => {
    const taskCount = rows.filter((row) => row.index !== undefined && row.state === state).length;
    return taskCount > 0 ? `${taskCount} ${state}` : [];
  });
  const tasks = stateCounts.length > 0 ? ` (${stateCounts.join(", ")})` : "";
  return changed
    ? `Installed ${title} in ${formatSeconds(seconds)}${tasks}.`
    : `Nothing to do: ${title} is up to date${tasks}.`;
}

function formatReplacementLines(task: string, replaces: Replacement[]): string[] {
  const lines = replaces.map(({ path, files }) => `${path}, with ${formatCount(files, "file")} of yours`);
  if (lines.length === 1) return [`${task} would replace ${lines[0]}.`];
  return [`${task} would replace ${lines.length} directories:`, ...lines.map((line) => `  ${line}`)];
}

export const formatReplacementQuestion: Progress["replacementQuestion"] = ({ task, replaces }) =>
  [
    ...formatReplacementLines(task, replaces).map(toSingleLine),
    "Your files are backed up, and restored on uninstall. Replace?",
  ].join("\n");
