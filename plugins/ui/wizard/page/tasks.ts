import type { Note, Row, Transfer } from "../../progress/types.ts";
import type { SessionView } from "../protocol.ts";
import { getElement, drawList, createElement, setText } from "./dom.ts";

type Entry = { heading: string } | { row: Row } | { note: Note } | { transfer: Transfer };

const createNoteRow = ({ level, text }: Note) => createElement("p", { className: `note ${level}` }, text);

function createTaskRow({ name, state, detail, time, notes }: Row): HTMLElement {
  const statusText = ["installed", "running", "waiting"].includes(state) ? (time ?? "") : state;
  return createElement(
    "div",
    { className: `task ${state}` },
    createElement("span", { className: `mark ${state}`, role: "img", ariaLabel: state }),
    createElement("strong", { title: name }, name),
    createElement("span", { className: "time muted" }, statusText),
    detail !== "" && createElement("p", { className: "detail muted", title: detail }, detail),
    ...notes.map(createNoteRow),
  );
}

function createTransferRow({ name, fraction, text }: Transfer): HTMLElement {
  return createElement(
    "div",
    { className: "transfer" },
    createElement("span", {}, name),
    createElement("progress", { ariaLabel: `Download of ${name}`, ...(fraction !== undefined && { value: fraction }) }),
    createElement("span", { className: "muted" }, text),
  );
}

function createEntryElement(entry: Entry): HTMLElement {
  if ("heading" in entry) return createElement("h3", {}, entry.heading);
  if ("row" in entry) return createTaskRow(entry.row);
  return "note" in entry ? createNoteRow(entry.note) : createTransferRow(entry.transfer);
}

function listSessionEntries({ title, rows, notes, transfers }: SessionView, hasHeading: boolean): Entry[] {
  const listTransferEntries = (index?: number) =>
    transfers.filter((transfer) => transfer.index === index).map((transfer) => ({ transfer }));
  // Omit `elapsed`, which changes on every refresh, because re-rendering a row restarts the spinner animation.
  const entries = rows.flatMap(({ elapsed, ...row }) => [
    { row },
    ...(row.index === undefined ? [] : listTransferEntries(row.index)),
  ]);
  return [
    ...(hasHeading ? [{ heading: title }] : []),
    ...entries,
    ...listTransferEntries(undefined),
    ...notes.map((note) => ({ note })),
  ];
}

let lastScrollKey = "";

/**
 * Scrolls the current task and download into view. Does nothing if `key` equals `lastScrollKey`, so that the user's
 * scroll position is preserved.
 */
function scrollToCurrentTask() {
  const list = getElement("tasks");
  const task = list.querySelector(".task:is(.running, .failed, .cancelled)");
  const transfer = list.querySelector(".task.running + .transfer");
  const key = [
    task?.className,
    task?.querySelector("strong")?.textContent,
    Boolean(transfer),
    list.clientHeight,
  ].join();
  if (key !== lastScrollKey) for (const node of [transfer, task]) node?.scrollIntoView({ block: "nearest" });
  lastScrollKey = key;
}

new ResizeObserver(scrollToCurrentTask).observe(getElement("tasks"));

export function drawTasks(sessions: readonly SessionView[]): void {
  const list = getElement("tasks");
  const entries = sessions.flatMap((session) => listSessionEntries(session, sessions.length > 1));
  drawList(list, entries, createEntryElement);

  const running = sessions.flatMap((session) => session.rows).find((row) => row.state === "running");
  const timeElement = list.querySelector(".task.running .time");
  if (timeElement) setText(timeElement, running?.elapsed ?? "");
  scrollToCurrentTask();
}
