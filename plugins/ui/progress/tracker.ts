import { toSingleLine } from "../../../core/util/terminal-text.ts";
import { formatSeconds } from "../../../core/util/quantities.ts";
import type { InstallEvent } from "../../install/engine/types.ts";
import type { Note, Row, Tracked, Tracker, Transfer, Update } from "./types.ts";
import { createNotes, formatProgress, formatSummary, createTransfer, type EventByType } from "./format.ts";

const MAX_NOTE_COUNT = 100;
/** The minimum elapsed time for computing a download rate. Shorter samples are too noisy. */
const MIN_RATE_SAMPLE_MS = 250;
/** A download is reported as stalled after this number of milliseconds without new data. */
const STALL_THRESHOLD_MS = 3000;
/** The minimum interval between progress lines in an append-only display. */
const PROGRESS_INTERVAL_MS = 5000;

const createRow = (name: string, index?: number): Row => ({
  name: toSingleLine(name),
  index,
  state: "waiting",
  detail: "",
  notes: [],
});

export class SessionTracker implements Tracker {
  title = "";
  rows: Row[] = [];
  notes: Note[] = [];
  #tasks = new Map<number, Row>();
  #script: Row | undefined;
  #step: { row: Row; label: string; reportedAt?: number } | undefined;
  #downloads = new Map<
    string,
    { startedAt: number; initialBytes: number; updatedAt: number; event: EventByType<"download">; transfer: Transfer }
  >();

  constructor(installer?: Tracked) {
    if (installer) this.#initializeRows(installer);
  }

  get transfers(): Transfer[] {
    return [...this.#downloads.values()].map(({ updatedAt, event, transfer }) => {
      const idleMs = Date.now() - updatedAt;
      if (idleMs < STALL_THRESHOLD_MS) return transfer;
      return {
        ...transfer,
        stalled: true,
        text: `${createTransfer(event).text}, stalled for ${Math.floor(idleMs / 1000)}s`,
      };
    });
  }

  apply(event: InstallEvent): Update {
    switch (event.type) {
      case "start":
        this.#initializeRows(event);
        for (const { index, name, selected } of event.tasks) {
          if (!selected) this.#getOrCreateRow({ index, task: name }).state = "skipped";
        }
        return {};
      case "script-start":
        this.#script = createRow(event.script === "pre" ? "Pre-install script" : "Post-install script");
        this.rows.splice(event.script === "pre" ? 0 : this.rows.length, 0, this.#script);
        return this.#markRowStarted(this.#script);
      case "script-end":
        return this.#script ? this.#markRowEnded(this.#script, event.ok ? "installed" : "failed") : {};
      case "task-start":
        return this.#markRowStarted(this.#getOrCreateRow(event));
      case "step-start":
        this.#step = { row: this.#getOrCreateRow(event), label: toSingleLine(`${event.manager}: ${event.label}`) };
        return { step: (this.#step.row.detail = this.#step.label) };
      case "progress":
        return this.#applyProgress(event);
      case "step-end":
        if (this.#step) this.#step.row.detail = this.#step.label;
        this.#step = undefined;
        return {};
      case "download":
        return this.#applyDownload(event);
      case "fallback":
      case "undo":
      case "message":
        return this.#addNotes(event);
      case "task-end":
        return this.#applyTaskEnd(event);
      case "done":
        this.#downloads.clear();
        return event.ok ? { summary: formatSummary(this.title, this.rows, event) } : {};
      default:
        return {};
    }
  }

  #initializeRows({ name, version, tasks }: Tracked) {
    this.title = toSingleLine(version === undefined ? name : `${name} ${version}`);
    this.#tasks = new Map(tasks.map((task) => [task.index, createRow(task.name, task.index)]));
    this.rows = [...this.#tasks.values()];
  }

  /** Returns the row for `index`. Creates a missing row, because an uninstall emits task events without a task list. */
  #getOrCreateRow({ task, index }: { task: string; index: number }): Row {
    let row = this.#tasks.get(index);
    if (!row) {
      row = createRow(task, index);
      this.#tasks.set(index, row);
      this.rows.push(row);
    }
    return row;
  }

  #markRowStarted(row: Row): Update {
    return { started: Object.assign(row, { state: "running", startedAt: Date.now() }) };
  }

  #markRowEnded(row: Row, state: Row["state"], seconds?: number): Update {
    if (row.startedAt !== undefined) row.time = formatSeconds(seconds ?? (Date.now() - row.startedAt) / 1000);
    return { ended: Object.assign(row, { state, detail: "" }) };
  }

  #applyTaskEnd(event: EventByType<"task-end">): Update {
    const row = this.#getOrCreateRow(event);
    const update = this.#markRowEnded(
      row,
      event.error?.code === "ECANCELLED" ? "cancelled" : event.status,
      event.seconds,
    );
    if (event.status === "skipped") row.detail = toSingleLine(event.reason ?? "");
    if (event.reason === "not selected") row.unselected = true;
    for (const [url, { transfer }] of this.#downloads) if (transfer.index === event.index) this.#downloads.delete(url);
    return update;
  }

  #applyProgress(event: EventByType<"progress">): Update {
    const step = this.#step;
    const progress = formatProgress(event);
    if (!step || !progress) return {};
    // Put `progress` before `step.label`, since a narrow display truncates the end of the line.
    step.row.detail = `${progress} · ${step.label}`;
    if (Date.now() - (step.reportedAt ?? -Infinity) < PROGRESS_INTERVAL_MS) return {};
    step.reportedAt = Date.now();
    return { progress };
  }

  #addNotes(event: EventByType<"fallback" | "undo" | "message">): Update {
    if (event.type === "undo" && event.scope === "run") {
      for (const row of this.#tasks.values()) if (row.state === "installed") row.state = "undone";
    }
    const notes = createNotes(event);
    const storedNotes = this.#tasks.get(event.index ?? -1)?.notes ?? this.notes;
    storedNotes.push(...notes);
    storedNotes.splice(0, storedNotes.length - MAX_NOTE_COUNT);
    return { notes };
  }

  #applyDownload(event: EventByType<"download">): Update {
    const { startedAt, initialBytes } = this.#downloads.get(event.url) ?? {
      startedAt: Date.now(),
      initialBytes: event.bytes,
    };
    const elapsed = Date.now() - startedAt;
    const rate = elapsed < MIN_RATE_SAMPLE_MS ? undefined : (Math.max(0, event.bytes - initialBytes) / elapsed) * 1000;
    const transfer = createTransfer(event, rate);
    if (event.finished) {
      this.#downloads.delete(event.url);
      return event.failed ? {} : { downloaded: `Downloaded ${transfer.name} (${transfer.text})` };
    }
    this.#downloads.set(event.url, { startedAt, initialBytes, updatedAt: Date.now(), event, transfer });
    return {};
  }
}
