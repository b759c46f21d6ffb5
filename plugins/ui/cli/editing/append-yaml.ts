// Appends a task to a YAML manifest by editing lines, which preserves all other bytes. The caller validates the result.
import { isExactNumber, stringifyJson } from "../../../../core/util/exact-number.ts";
import { appendTaskToJson } from "./append-json.ts";
import type { NewTask } from "./manifest-editor.ts";

/** Matches strings that need no quotes in YAML 1.1 or 1.2, in both block and flow context. */
const PLAIN_SCALAR = /^(?!(?:true|false|null|yes|no|on|off|y|n)$)(?:[a-z_/]|~\/|\.\.?\/)(?:[\w./@=+~-]| (?=\w))*$/i;

const formatScalar = (text: string) => (PLAIN_SCALAR.test(text) ? text : JSON.stringify(text));

function formatInlineYaml(value: unknown): string {
  if (typeof value === "string") return formatScalar(value);
  if (Array.isArray(value)) return `[${value.map(formatInlineYaml).join(", ")}]`;
  if (typeof value !== "object" || value === null || isExactNumber(value)) return stringifyJson(value);
  return `{ ${Object.entries(value)
    .map(([key, fieldValue]) => `${formatScalar(key)}: ${formatInlineYaml(fieldValue)}`)
    .join(", ")} }`;
}

const getIndentWidth = (line: string) => /^ */.exec(line)![0].length;
const isBlankOrComment = (line: string) => /^\s*(#|$)/.test(line);
const isContentLine = (line: string) => !isBlankOrComment(line) && !/^(%|---\s*(#|$))/.test(line);

/**
 * Returns the YAML lines of a task with `name` and `install`. `itemPrefix` is the sequence item's
 * indentation and dash.
 */
const formatBlockItem = ({ name, install }: NewTask, itemPrefix: string) => [
  `${itemPrefix}name: ${formatScalar(name)}`,
  `${" ".repeat(itemPrefix.length)}install: ${formatInlineYaml(install)}`,
];

/** Appends `task` to the flow sequence that ends on the last non-comment line of `lines`. */
function appendTaskToFlowSequence(lines: string[], task: NewTask): string[] {
  const text = lines.join("\n");
  const maskedText = text.replace(/"(?:\\.|[^"\\])*"|(?<![\w])'[^']*'|(?<=\s)#.*/g, (part) =>
    (part[0] === "#" ? " " : "x").repeat(part.length),
  );
  const closeOffset = maskedText.lastIndexOf("]");
  const end = maskedText.slice(0, closeOffset).trimEnd().length;
  const hasComma = maskedText[end - 1] === ",";
  const between = text.slice(end, closeOffset).trimEnd();
  const first = lines.slice(1).find(isContentLine) ?? "";
  const space = /\n/.test(text.slice(end, closeOffset)) ? `\n${" ".repeat(Math.max(2, getIndentWidth(first)))}` : " ";
  const item = `${hasComma || maskedText[end - 1] === "[" ? "" : ","}${between}${space}${formatInlineYaml(task)}${hasComma ? "," : ""}`;
  return (text.slice(0, end) + item + text.slice(end + between.length)).split("\n");
}

export function appendTaskToYaml(text: string, task: NewTask): string {
  const lines = (text.endsWith("\n") ? text : `${text}\n`).split("\n");
  const firstContentLine = lines.find(isContentLine) ?? "";
  if (/^\s*\{\s*("|$)/.test(firstContentLine) && /^\s*\{/.test(text)) return appendTaskToJson(text, task);
  const rootIndent = " ".repeat(getIndentWidth(firstContentLine));
  const isTasksKey = (line: string) =>
    line.startsWith(rootIndent) && /^(["']?)tasks\1 *:/.test(line.slice(rootIndent.length));
  if (!lines.some(isTasksKey)) {
    const documentEnd = lines.findIndex((line) => /^\.\.\.(\s|$)/.test(line));
    lines.splice(documentEnd, 0, `${rootIndent}tasks:`);
  }
  const start = lines.findIndex(isTasksKey);
  const isNextField = (line: string) =>
    !isBlankOrComment(line) && getIndentWidth(line) <= rootIndent.length && !/^ *(-(\s|$)|[\]}])/.test(line);
  const next = lines.findIndex((line, index) => index > start && isNextField(line));
  // Exclude trailing comments at `rootIndent` from `taskLines`, because such comments describe the next field.
  const taskLines = lines.slice(start, next < 0 ? undefined : next);
  taskLines.length =
    taskLines.findLastIndex(
      (line) => !isBlankOrComment(line) || (line.trim() !== "" && getIndentWidth(line) > rootIndent.length),
    ) + 1;

  const length = taskLines.length;
  taskLines[0] = taskLines[0]!.replace(/(?<=^[^:]*:) +(\[ *\]|~|null)(?=\s*(#|$))/, "");
  const first = taskLines.slice(1).find(isContentLine);
  const isFlow = /^[^:]*: *(&\S+ +)?\[/.test(taskLines[0]) || first?.trimStart().startsWith("[");
  const itemPrefix =
    /^ *- +(?=[^\s#])/.exec(first ?? "")?.[0] ??
    `${" ".repeat(first ? getIndentWidth(first) : rootIndent.length + 2)}- `;
  const isSpaced = taskLines.some(
    (line, index) => index > 1 && line.startsWith(itemPrefix) && taskLines[index - 1]?.trim() === "",
  );
  const needsGap = isSpaced || (!first && taskLines.length > 1);
  const edited = isFlow
    ? appendTaskToFlowSequence(taskLines, task)
    : [...taskLines, ...(needsGap ? [""] : []), ...formatBlockItem(task, itemPrefix)];
  return [...lines.slice(0, start), ...edited, ...lines.slice(start + length)].join("\n");
}
