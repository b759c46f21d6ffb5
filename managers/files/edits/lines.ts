/** Returns the predominant line ending of `text`. */
export function detectLineEnding(text: string): string {
  return 2 * (text.split("\r\n").length - 1) > text.split("\n").length - 1 ? "\r\n" : "\n";
}

/** Converts `lines` to the line ending of `text`. */
export const matchLineEndings = (text: string, lines: string) => lines.replace(/\r?\n/g, detectLineEnding(text));

export const findLineStart = (text: string, offset: number) =>
  offset === 0 ? 0 : text.lastIndexOf("\n", offset - 1) + 1;

/** Returns the start offset of the line after `offset`, or `text.length` if `offset` is on the last line. */
export const findLineEnd = (text: string, offset: number) => text.indexOf("\n", offset) + 1 || text.length;

export const getLineNumber = (text: string, offset: number) => text.slice(0, offset).split("\n").length;

export const spliceText = (text: string, start: number, end: number, added = "") =>
  text.slice(0, start) + added + text.slice(end);

/**
 * Returns `text` with `lines` inserted at `offset`, which must be a line start or the end of `text`. If the preceding
 * line has no line ending, a line ending is inserted first.
 */
export function insertLines(text: string, offset: number, lines: string): string {
  return spliceText(
    text,
    offset,
    offset,
    offset === 0 || text[offset - 1] === "\n" ? lines : detectLineEnding(text) + lines,
  );
}

/** Returns `text` without the range from `start` to `end`. Removes the entire line if only whitespace would remain. */
export function removeRange(text: string, start: number, end: number): string {
  const [from, to] = [findLineStart(text, start), findLineEnd(text, end)];
  return (text.slice(from, start) + text.slice(end, to)).trim()
    ? spliceText(text, start, end)
    : spliceText(text, from, to);
}
