import { setTimeout as sleep } from "node:timers/promises";
import { throwIfCancelled } from "../../../core/util/errors.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Invocation, Style } from "../../../sdk/contract/cli.ts";
import type { ChecklistItem, FileChange, Review } from "../progress/types.ts";
import { truncateLine, wrapText } from "./text-layout.ts";
import { Region, type Line } from "./region.ts";

// eslint-disable-next-line no-control-regex -- an arrow key arrives as an escape sequence
const KEY = /\x1b[[O][0-?]*[@-~]|./gsu;
const FOCUS_OFFSETS: Record<string, number> = {
  "\x1b[A": -1,
  "\x1bOA": -1,
  k: -1,
  "\x1b[B": 1,
  "\x1bOB": 1,
  j: 1,
  "\t": 1,
};
const ENTER = ["\r", "\n"];
/**
 * A key is treated as released after this number of milliseconds, because terminals do not report key releases.
 * The value must exceed the key auto-repeat interval.
 */
const KEY_REPEAT_MS = 150;
const TYPEAHEAD_MS = 20;
const MAX_DIFF_LINES = 40;
const DIFF_STYLES: Record<string, Style> = { "+": "green", "-": "red", "@": "cyan" };
const MAX_TEXT_WIDTH = 88;
const INDENT = " ".repeat("❯ [x] ".length);

function formatItem({ name, description, optional, ticked, status }: ChecklistItem, focused: boolean): Line {
  const label = status ?? (optional ? undefined : "required");
  return [
    ["cyan", focused ? "❯ " : "  "],
    [optional && ticked ? "green" : "dim", ticked ? "[x] " : "[ ] "],
    focused ? ["bold", name] : name,
    ["dim", `${label ? ` (${label})` : ""}${description ? `  ${description}` : ""}`],
  ];
}

/**
 * Returns the display lines of `item`. If one line would exceed `columns`, the description is wrapped
 * below the name.
 */
function formatWrappedItem(item: ChecklistItem, focused: boolean, columns: number): Line[] {
  const line = formatItem(item, focused);
  if (!item.description || truncateLine(line, columns).line === line) return [line];
  const descriptionLines = wrapText(item.description, Math.min(columns, MAX_TEXT_WIDTH) - INDENT.length);
  return [
    formatItem({ ...item, description: "" }, focused),
    ...descriptionLines.map((text): Line => [INDENT, ["dim", text]]),
  ];
}

function renderChecklist(
  items: readonly ChecklistItem[],
  focus: ChecklistItem | undefined,
  { rows, columns }: Region,
): Line[] {
  const availableRows = Math.max(1, rows - 3);
  const centeredIndex = (focus ? items.indexOf(focus) : 0) - Math.floor(availableRows / 2);
  const firstIndex = Math.max(0, Math.min(centeredIndex, items.length - availableRows));
  const selectionKeys = focus ? ["↑↓ move", "space toggle"] : [];
  const keys = [...selectionKeys, "enter install", "esc cancel"];
  const help = keys.join(" · ").length <= columns ? keys : keys.slice(-3, -1);
  const wrappedLines = items.flatMap((item) => formatWrappedItem(item, item === focus, columns));
  return [
    ...(wrappedLines.length <= availableRows
      ? wrappedLines
      : items.slice(firstIndex, firstIndex + availableRows).map((item) => formatItem(item, item === focus))),
    [
      [
        "dim",
        items.length > availableRows ? `  ${firstIndex + 1}–${firstIndex + availableRows} of ${items.length}` : "",
      ],
    ],
    [["dim", help.join(" · ")]],
  ];
}

function formatChange({ text, patch }: FileChange): Line[] {
  // Skip the two header lines of the patch, which repeat the path.
  const lines = patch?.split("\n").slice(2) ?? [];
  const omittedCount = lines.length - MAX_DIFF_LINES;
  if (omittedCount > 0)
    lines.splice(MAX_DIFF_LINES, Infinity, `… ${omittedCount} more lines, which "fitout plan --diff" shows`);
  return [
    [["yellow", `! ${text}`]],
    ...lines.map((line): Line => ["  ", [DIFF_STYLES[line.charAt(0)] ?? "dim", line]]),
  ];
}

/**
 * Toggles the tasks of `review` from key input until Enter is pressed. Ignores auto-repeated and
 * type-ahead Enter keys.
 */
async function readSelection(review: Review, region: Region, { terminal, signal, interrupt }: Invocation) {
  let focusIndex = 0;
  const getOptionalItems = (items: ChecklistItem[]) => items.filter((item) => item.optional);
  function drawChecklist() {
    const { items } = review;
    region.drawLines(renderChecklist(items, getOptionalItems(items)[focusIndex], region), truncateLine);
  }

  let accept: () => void;
  const accepted = new Promise<void>((resolve) => (accept = resolve));
  let isEnterHeld = false;
  let enterTimer: NodeJS.Timeout | undefined;
  function handleEnter() {
    isEnterHeld = enterTimer !== undefined;
    clearTimeout(enterTimer);
    enterTimer = setTimeout(() => (isEnterHeld ? (enterTimer = undefined) : accept()), KEY_REPEAT_MS);
  }

  function handleKeys(keys: string) {
    for (const key of keys.replaceAll("\r\n", "\r").match(KEY) ?? []) {
      if (["\x1b", "\x04", "q"].includes(key)) return interrupt();
      if (ENTER.includes(key)) handleEnter();
      else if (enterTimer === undefined || isEnterHeld) handleOtherKey(key);
    }
    drawChecklist();
  }

  function handleOtherKey(key: string) {
    // Any other key ends the auto-repeat of Enter.
    clearTimeout(enterTimer);
    enterTimer = undefined;
    const optional = getOptionalItems(review.items);
    const focus = optional[focusIndex];
    if (!focus) return;
    if (key === " ") review.setTicked(focus.index, !focus.ticked);
    focusIndex = (focusIndex + (FOCUS_OFFSETS[key] ?? 0) + optional.length) % optional.length;
  }

  const detach = terminal!.attach({ write: handleKeys, resize: drawChecklist });
  drawChecklist();
  await raceWithSignal(accepted, signal).finally(() => {
    clearTimeout(enterTimer);
    detach();
    region.printLines();
  });
}

/**
 * Shows the introduction, file replacements and checklist of `review`, until the user has accepted all
 * replacements.
 */
export async function showChecklist(title: string, review: Review, invocation: Invocation): Promise<void> {
  const { streams, paint, terminal, signal } = invocation;
  const { introduction } = review.installer;
  const region = new Region(streams.stdout, paint);
  const stopDiscardingKeys = terminal!.attach({ write() {}, resize() {} });
  try {
    // Discard type-ahead input before the key handler is attached.
    await sleep(TYPEAHEAD_MS);
    const width = Math.min(region.columns, MAX_TEXT_WIDTH);
    const text = introduction ? (await import("./introduction.ts")).formatIntroduction(introduction, width) : [];
    region.printLines([[["bold", title]], [], ...(text.length > 0 ? [...text, []] : [])]);
    do {
      const lines = review.unacceptedChanges.flatMap(formatChange);
      if (lines.length > 0) region.printLines([...lines, []]);
      review.accept();
      const plannedOptions = review.options;
      await readSelection(review, region, invocation);
      if (review.options !== plannedOptions) await review.refresh(signal);
      throwIfCancelled(signal);
    } while (review.unacceptedChanges.length > 0);
  } finally {
    stopDiscardingKeys();
  }
}
