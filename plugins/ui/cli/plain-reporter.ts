import { collapseCarriageReturns, toSingleLine, stripControlCharacters } from "../../../core/util/terminal-text.ts";
import type { InstallEvent } from "../../install/engine/types.ts";
import type { Note, Row, Tracker } from "../progress/types.ts";
import { isWriteBufferFull, OUTPUT_DROPPED, writeText } from "./printer.ts";

/** Output without a newline is flushed when it exceeds this number of characters. */
const MAX_LINE_LENGTH = 16_384;
const GUTTER = "  │ ";

function formatTaskResultLine({ name, index, state, detail, time }: Row): string {
  const mark = state === "skipped" ? "-" : "✔";
  const outcome = index === undefined && state === "installed" ? "done" : state;
  const annotation = detail || time;
  return `${mark} ${name}: ${outcome}${annotation ? ` (${annotation})` : ""}`;
}

function formatNote({ level, text }: Note): string[] {
  return `${level === "warning" ? "! " : ""}${text}`.split("\n");
}

export interface PlainReporterOptions {
  /** Whether to omit unselected tasks. True if the `--only` flag was passed. */
  onlySelected?: boolean;
  /** Whether to print every uninstall step, including minor steps without output. */
  verbose?: boolean;
}

/** Reports a session as append-only lines, for pipes, CI and terminals without the interactive front end. */
export class PlainReporter {
  #partialLine = "";
  #dropping = false;
  #indent = "";
  /** Lines that are buffered until a task starts, so that a session with no pending task prints only its summary. */
  #bufferedLines: string[] | undefined = [];
  /** The line of a minor undo step, which is printed only if the step produces further lines. */
  #deferredStepLine: string | undefined;
  readonly #stream: NodeJS.WriteStream;
  readonly #tracker: Tracker;
  readonly #options: PlainReporterOptions;

  constructor(stream: NodeJS.WriteStream, tracker: Tracker, options: PlainReporterOptions = {}) {
    this.#options = options;
    this.#stream = stream;
    this.#tracker = tracker;
  }

  handleEvent(event: InstallEvent): void {
    if (event.type === "output") return this.#printOutput(event.text);
    const { started, step, progress, downloaded, notes, ended, summary } = this.#tracker.apply(event);
    const isSilent = event.type === "download" || (event.type === "progress" && !progress);
    if (this.#partialLine && !isSilent) this.#printOutput("\n");
    if (started) {
      const reasonSuffix =
        event.type === "task-start" && event.reason !== "new" ? ` (${toSingleLine(event.reason)})` : "";
      this.#printLines([...(this.#bufferedLines ?? []), `→ ${started.name}${reasonSuffix}`]);
      this.#bufferedLines = undefined;
      this.#indent = "  ";
    }
    const isDeferred = event.type === "step-start" && event.minor && !this.#options.verbose;
    if (step || event.type === "step-end") this.#deferredStepLine = isDeferred ? step : undefined;
    const detailLines = [
      isDeferred ? [] : (step ?? []),
      progress ?? [],
      downloaded ?? [],
      notes?.flatMap(formatNote) ?? [],
    ].flat();
    this.#printLines(detailLines.map((line) => this.#indent + line));
    if (ended && !(this.#options.onlySelected && ended.unselected)) {
      this.#indent = "";
      if (this.#bufferedLines && ["unchanged", "skipped"].includes(ended.state))
        this.#bufferedLines.push(formatTaskResultLine(ended));
      // A failed or cancelled task is reported by the error that is printed afterwards.
      else if (!["failed", "cancelled"].includes(ended.state)) this.#printLines([formatTaskResultLine(ended)]);
    }
    if (summary && event.type === "done") {
      this.#printLines([summary, ...(event.changed && event.log ? [`Log: ${stripControlCharacters(event.log)}`] : [])]);
    }
  }

  #printOutput(text: string) {
    if (isWriteBufferFull(this.#stream)) {
      if (!this.#dropping) this.#printLines([`  ! ${OUTPUT_DROPPED}`]);
      this.#dropping = true;
      return;
    }
    this.#dropping = false;
    const buffered = this.#partialLine + text;
    const lastNewline = buffered.lastIndexOf("\n");
    const end = buffered.length - lastNewline > MAX_LINE_LENGTH ? buffered.length : lastNewline;
    this.#partialLine = buffered.slice(end + 1);
    if (end < 0) return;
    const lines = buffered.slice(0, end);
    // Process `lines` as one string when possible, because per-line processing is slow for millions of output lines.
    const visible = lines.includes("\r")
      ? lines.split("\n").map(collapseCarriageReturns).join("\n")
      : stripControlCharacters(lines);
    this.#printLines([GUTTER + visible.replaceAll("\n", `\n${GUTTER}`)]);
  }

  #printLines(lines: readonly string[]) {
    if (lines.length === 0) return;
    const heading = this.#deferredStepLine === undefined ? "" : `${this.#indent}${this.#deferredStepLine}\n`;
    this.#deferredStepLine = undefined;
    writeText(this.#stream, `${heading}${lines.join("\n")}\n`);
  }
}
