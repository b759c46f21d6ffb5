import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { InstallEvent } from "../../install/engine/types.ts";
import type { Terminal, TerminalInput } from "../../../sdk/contract/proc.ts";
import type { Tracker } from "../progress/types.ts";
import { FRAME_MS, formatLiveLines, formatNote, formatOutputLine, formatRow } from "./lines.ts";
import { RecentOutput } from "./output.ts";
import { Region, type Line } from "./region.ts";

const TAIL_LINES = 5;

interface LiveViewOptions {
  /** Whether the installer's title has already been printed. */
  isTitlePrinted: boolean;
  /** Whether to omit unselected tasks. True if the `--only` flag was passed. */
  onlySelected?: boolean;
}

/**
 * Renders a running session. Drawing, library imports and reading stdin are deferred until a task or download starts.
 * By default, the last `TAIL_LINES` lines of a child process's output are shown without control characters. After the
 * process receives user input or enters the alternate screen, the output is written unmodified until the process exits.
 */
export class LiveView {
  readonly #region: Region;
  readonly #baseTerminal: Terminal;
  /**
   * The lines that are buffered until `#startDrawing` is called. The value is `undefined` after drawing
   * has started.
   */
  #bufferedLines: Line[] | undefined;
  #summary: string | undefined;
  #output = new RecentOutput();
  #attachedCount = 0;
  #isPrompting = false;
  #isPassthrough = false;
  #closed = false;
  #stopDrawing: (() => void) | undefined;
  readonly #tracker: Tracker;
  readonly #invocation: Invocation;
  readonly #onlySelected: boolean;

  constructor(tracker: Tracker, invocation: Invocation, { isTitlePrinted, onlySelected = false }: LiveViewOptions) {
    this.#onlySelected = onlySelected;
    this.#tracker = tracker;
    this.#invocation = invocation;
    this.#region = new Region(invocation.streams.stdout, invocation.paint);
    this.#baseTerminal = invocation.terminal!;
    this.#bufferedLines = isTitlePrinted ? [] : [[["bold", tracker.title]], []];
  }

  readonly terminal: Terminal = {
    size: () => this.#baseTerminal.size(),
    attach: (input) => this.#attachInput(input),
    ask: (question, signal) => {
      this.#startDrawing();
      this.#exitPassthrough();
      this.#isPrompting = true;
      this.#region.printLines();
      return this.#baseTerminal.ask(question, signal).finally(() => (this.#isPrompting = false));
    },
  };

  handleEvent(event: InstallEvent): void {
    if (event.type === "output") return this.#showOutput(event.text);
    // Passthrough ends at the next event, not on detach, since the last output arrives after the process detaches.
    if (this.#attachedCount === 0 && event.type !== "download" && event.type !== "progress") this.#exitPassthrough();
    const { started, step, notes = [], ended, summary } = this.#tracker.apply(event);
    if (started || event.type === "download") this.#startDrawing();
    if (started || step || ended) {
      this.#exitPassthrough();
      this.#output = new RecentOutput();
    }
    // `#drawFrame` renders the notes of the `running` task below the task's row, so print only the remaining `notes`.
    const running = this.#tracker.rows.find((row) => row.state === "running");
    const standaloneNotes = notes.filter((note) => this.#isPassthrough || !running?.notes.includes(note));
    this.#printLines(standaloneNotes.flatMap((note) => formatNote(note, "")));
    if (ended && !(this.#onlySelected && ended.unselected)) {
      const noteLineList = ended.startedAt === undefined ? [] : ended.notes.flatMap((note) => formatNote(note, "  "));
      if (this.#bufferedLines) this.#bufferedLines.push(formatRow(ended));
      else this.#printLines([formatRow(ended), ...noteLineList]);
    }
    this.#summary ??= summary;
  }

  /** Stops drawing, restores the terminal, and prints the summary and `footer`. */
  close(footer: string[] = []): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#stopDrawing?.();
    this.#exitPassthrough();
    const summary: Line[] = this.#summary ? [[["green", "✔ "], this.#summary]] : [];
    this.#region.printLines([...(this.#bufferedLines ? [] : [[]]), ...summary, ...footer.map((line) => [line])]);
  }

  #printLines(lines: Line[]) {
    if (lines.length === 0) return;
    if (this.#isPassthrough) this.#region.writeText("\n");
    this.#region.printLines(lines);
  }

  #startDrawing() {
    if (!this.#bufferedLines || this.#closed) return;
    this.#region.printLines(this.#bufferedLines);
    this.#bufferedLines = undefined;
    // Discard input, which the terminal would otherwise echo into the live region.
    const detach = this.#baseTerminal.attach({ write() {}, resize() {} });
    const timer = setInterval(() => void this.#drawFrame(), FRAME_MS).unref();
    this.#stopDrawing = () => {
      clearInterval(timer);
      detach();
    };
  }

  async #drawFrame() {
    const { truncateLine, splitTextByWidth } = await import("./text-layout.ts");
    if (this.#closed || this.#isPrompting || this.#isPassthrough) return;
    const { rows, columns } = this.#region;
    const stopping = this.#invocation.signal.aborted;
    const isPrompt = this.#attachedCount > 0 && !stopping && this.#output.isLikelyPrompt;
    const output = isPrompt
      ? this.#output
          .getLastLines(rows)
          .flatMap((line) => splitTextByWidth(line, columns - 5).map((text) => [["dim", "  │ "], text]))
      : this.#output.getLastLines(TAIL_LINES).map(formatOutputLine);
    const { current, queued } = formatLiveLines(this.#tracker, output as Line[], columns);
    const footerLines: Line[] = stopping ? [[["yellow", "Stopping, and undoing the unfinished task…"]]] : queued;
    const lines = isPrompt ? current : [...current, ...footerLines].slice(0, rows);
    this.#region.drawLines(lines, truncateLine, { cursor: isPrompt });
  }

  #showOutput(text: string) {
    this.#output.appendText(text);
    if (this.#isPassthrough) this.#region.writeText(text);
    else if (this.#attachedCount > 0 && this.#output.isFullScreen) this.#enterPassthrough();
  }

  #attachInput(input: TerminalInput): () => void {
    this.#startDrawing();
    if (this.#attachedCount++ === 0) this.#exitPassthrough();
    const detach = this.#baseTerminal.attach({
      write: (keys) => {
        this.#enterPassthrough();
        input.write(keys);
      },
      resize: input.resize.bind(input),
    });
    let attached = true;
    return () => {
      if (!attached) return;
      attached = false;
      detach();
      this.#attachedCount--;
    };
  }

  #enterPassthrough() {
    if (this.#isPassthrough) return;
    this.#isPassthrough = true;
    this.#region.printLines(this.#tracker.rows.filter((row) => row.state === "running").map(formatRow));
    this.#region.writeText(this.#output.raw);
  }

  #exitPassthrough() {
    if (!this.#isPassthrough) return;
    this.#isPassthrough = false;
    this.#region.writeText(this.#output.resetSequence);
    this.#output = new RecentOutput();
  }
}
