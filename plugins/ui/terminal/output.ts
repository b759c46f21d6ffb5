import { collapseCarriageReturns } from "../../../core/util/terminal-text.ts";

const MAX_BUFFER_LENGTH = 16_384;
const MAX_LINE_LENGTH = 1000;
/** An unterminated line is treated as a prompt after this number of milliseconds without further output. */
const PROMPT_DELAY_MS = 400;
const ENTER_FULL_SCREEN = "\x1b[?1049h";
const LEAVE_FULL_SCREEN = "\x1b[?1049l";

/** A bounded buffer of the current step's most recent output. */
export class RecentOutput {
  #text = "";
  #updatedAt = 0;
  isFullScreen = false;

  appendText(text: string): void {
    const combined = this.#text + text;
    const [enterIndex, leaveIndex] = [combined.lastIndexOf(ENTER_FULL_SCREEN), combined.lastIndexOf(LEAVE_FULL_SCREEN)];
    if (enterIndex !== leaveIndex) this.isFullScreen = enterIndex > leaveIndex;
    this.#text = combined.slice(-MAX_BUFFER_LENGTH);
    this.#updatedAt = Date.now();
  }

  /** The unmodified output, starting at a line boundary. */
  get raw(): string {
    return this.#text.length < MAX_BUFFER_LENGTH ? this.#text : this.#text.slice(this.#text.indexOf("\n") + 1);
  }

  get isLikelyPrompt(): boolean {
    return Date.now() - this.#updatedAt > PROMPT_DELAY_MS && this.#endsMidLine;
  }

  /** The escape sequences that restore the terminal after `raw` was written, even if the process was killed. */
  get resetSequence(): string {
    const screen = this.isFullScreen ? LEAVE_FULL_SCREEN : "";
    const styles = this.#text.includes("\x1b") ? "\x1b[0m\x1b[?25h" : "";
    return screen + styles + (this.#endsMidLine ? "\n" : "");
  }

  /** Returns the last `lineCount` lines, without control characters. */
  getLastLines(lineCount: number): string[] {
    return this.raw
      .trimEnd()
      .split("\n")
      .slice(-lineCount)
      .map((line) => collapseCarriageReturns(line).slice(-MAX_LINE_LENGTH).replaceAll("\t", "  "))
      .filter(Boolean);
  }

  get #endsMidLine(): boolean {
    return collapseCarriageReturns(this.#text.slice(this.#text.lastIndexOf("\n") + 1)) !== "";
  }
}
