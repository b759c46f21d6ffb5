import type { Paint, Style } from "../../../sdk/contract/cli.ts";

/** A line as an array of plain or styled parts, which can be measured and truncated before colors are applied. */
export type Line = (string | [Style, string])[];

/** Truncates `line` to `columns`, and returns the truncated line and its display width. */
export type LineTruncator = (line: Line, columns: number) => { line: Line; width: number };

const HIDE_CURSOR = "\x1b[?25l";
const SHOW_CURSOR = "\x1b[?25h";

/** The redrawable lines at the bottom of the terminal, below the permanent output. */
export class Region {
  #widths: number[] = [];
  #drawnText = "";
  readonly #stream: NodeJS.WriteStream;
  readonly #paint: Paint;

  constructor(stream: NodeJS.WriteStream, paint: Paint) {
    this.#stream = stream;
    this.#paint = paint;
  }

  /** The terminal width minus 1, because the cursor position after a full-width line varies between terminals. */
  get columns(): number {
    return (this.#stream.columns || 80) - 1;
  }

  /** The terminal height minus 1, since lines that scroll off the screen cannot be erased. */
  get rows(): number {
    return Math.max(1, (this.#stream.rows || 24) - 1);
  }

  drawLines(lines: readonly Line[], truncateLine: LineTruncator, { cursor = false } = {}): void {
    const truncatedLines = lines.slice(-this.rows).map((line) => truncateLine(line, this.columns));
    // Terminals differ in whether a resize rewraps the cursor's line, so keep the cursor on an empty line.
    if (!cursor) truncatedLines.push({ line: [], width: 0 });
    const text =
      truncatedLines.map(({ line }) => this.#formatStyledLine(line)).join("\n") + (cursor ? SHOW_CURSOR : "");
    if (text === this.#drawnText) return;
    this.writeText(HIDE_CURSOR + this.#getEraseSequence() + text);
    this.#drawnText = text;
    this.#widths = truncatedLines.map(({ width }) => width);
  }

  /** Erases the region, shows the cursor, and prints `lines` permanently. */
  printLines(lines: readonly Line[] = []): void {
    const erase = this.#widths.length > 0 ? this.#getEraseSequence() + SHOW_CURSOR : "";
    this.writeText(erase + lines.map((line) => `${this.#formatStyledLine(line)}\n`).join(""));
    this.#widths = [];
    this.#drawnText = "";
  }

  writeText(text: string): void {
    if (text && this.#stream.writable) this.#stream.write(text);
  }

  #getEraseSequence(): string {
    // The terminal may have been narrowed since the last draw, which wraps the drawn lines.
    const rows = this.#widths.reduce((sum, width) => sum + Math.max(1, Math.ceil(width / (this.columns + 1))), 0);
    return rows === 0 ? "" : `\r${rows > 1 ? `\x1b[${rows - 1}A` : ""}\x1b[J`;
  }

  #formatStyledLine(line: Line): string {
    return line.map((part) => (typeof part === "string" ? part : this.#paint(...part))).join("");
  }
}
