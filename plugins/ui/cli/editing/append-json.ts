// Appends a task to a JSON manifest by inserting text. jsonc-parser's `modify` would reformat the adjacent lines.
import { createScanner, findNodeAtLocation, parseTree, type Node } from "jsonc-parser";
import { isExactNumber, stringifyJson } from "../../../../core/util/exact-number.ts";
import type { NewTask } from "./manifest-editor.ts";

export function formatInlineJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(formatInlineJson).join(", ")}]`;
  if (typeof value !== "object" || value === null || isExactNumber(value)) return stringifyJson(value);
  const fields = Object.entries(value).map(
    ([key, fieldValue]) => `${JSON.stringify(key)}: ${formatInlineJson(fieldValue)}`,
  );
  return fields.length > 0 ? `{ ${fields.join(", ")} }` : "{}";
}

const getLineIndent = (text: string, offset: number) =>
  /^[ \t]*/.exec(text.slice(text.lastIndexOf("\n", offset) + 1))![0];

/** Returns `text` with `entry` appended to the array or object `parent`. */
function appendEntry(text: string, parent: Node, entry: string): string {
  const closeOffset = parent.offset + parent.length - 1;
  const last = parent.children?.at(-1);
  const lastEnd = last ? last.offset + last.length : parent.offset + 1;
  const scanner = createScanner(text, true);
  scanner.setPosition(lastEnd);
  scanner.scan();
  const hasTrailingComma = text[scanner.getTokenOffset()] === ",";
  const head = text.slice(0, lastEnd) + (last && !hasTrailingComma ? "," : "");
  const comments = text.slice(lastEnd, closeOffset).trimEnd();
  const gap = text.slice(lastEnd + comments.length, closeOffset);
  const item = entry + (hasTrailingComma ? "," : "");

  const parentIndent = getLineIndent(text, parent.offset);
  const isOneLine = last ? !text.slice(parent.offset, closeOffset).includes("\n") : !text.trim().includes("\n");
  if (isOneLine) return `${head}${comments}${last ? " " : ""}${item}${gap}${text.slice(closeOffset)}`;
  const indent = last ? getLineIndent(text, last.offset) : parentIndent + (parentIndent || "  ");
  return `${head}${comments}\n${indent}${item}${last || gap.includes("\n") ? gap : `\n${parentIndent}`}${text.slice(closeOffset)}`;
}

export function appendTaskToJson(text: string, task: NewTask): string {
  const root = parseTree(text, [], { allowTrailingComma: true })!;
  const tasks = findNodeAtLocation(root, ["tasks"]);
  return tasks
    ? appendEntry(text, tasks, formatInlineJson(task))
    : appendEntry(text, root, `"tasks": [${formatInlineJson(task)}]`);
}
