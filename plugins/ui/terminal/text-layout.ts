import stringWidth from "string-width";
import type { LineTruncator, Line } from "./region.ts";

const getPartText = (part: Line[number]) => (typeof part === "string" ? part : part[1]);

function truncateText(text: string, columns: number): string {
  let truncated = "";
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    columns -= stringWidth(segment);
    if (columns < 0) break;
    truncated += segment;
  }
  return truncated;
}

export const truncateLine: LineTruncator = (line, columns) => {
  const fullWidth = stringWidth(line.map(getPartText).join(""));
  if (fullWidth <= columns) return { line, width: fullWidth };
  const keptParts: Line = [];
  let width = 0;
  for (const part of line) {
    const text = truncateText(getPartText(part), columns - 1 - width);
    keptParts.push(typeof part === "string" ? text : [part[0], text]);
    width += stringWidth(text);
    if (text !== getPartText(part)) break;
  }
  return { line: [...keptParts, ["dim", "…"]], width: width + 1 };
};

/** Splits `text` into chunks that are at most `columns` wide. */
export function splitTextByWidth(text: string, columns: number): string[] {
  const first = truncateText(text, Math.max(2, columns));
  return first === text || first === "" ? [text] : [first, ...splitTextByWidth(text.slice(first.length), columns)];
}

/** Wraps `text` to `columns` at spaces, and splits words that are wider than `columns`. */
export function wrapText(text: string, columns: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ").flatMap((token) => splitTextByWidth(token, columns))) {
    const joined = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && stringWidth(joined) <= columns) lines[lines.length - 1] = joined;
    else lines.push(word);
  }
  return lines;
}
