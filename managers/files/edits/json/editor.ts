// jsonc-parser provides the offsets. Its `modify` function is not used, because it reformats lines and deletes
// adjacent comments.
import {
  type FileFormat,
  FitoutError,
  isExactNumber,
  isObject,
  type Json,
  parseJsonNumber,
  type PartAddress,
  type PartEdit,
  type PartSetting,
  type ReadContext,
  stringifyJson,
} from "fitout/sdk";
import { createScanner, type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import type { Edit } from "../hooks.ts";
import { removeRange, insertLines, detectLineEnding, getLineNumber, spliceText, findLineStart } from "../lines.ts";
import type { JsonItem } from "./index.ts";

const getEndOffset = ({ offset, length }: Node) => offset + length;

function parseRoot(text: string): Node | undefined {
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const hint = "Fix the syntax error. Comments and trailing commas are allowed.";
  if (errors[0]) {
    const problem = printParseErrorCode(errors[0].error).replace(/\B[A-Z]/g, " $&");
    const line = getLineNumber(text, errors[0].offset);
    throw new FitoutError("EEDIT", `the content is not valid JSON on line ${line}: ${problem.toLowerCase()}`, { hint });
  }
  if (root && root.type !== "object")
    throw new FitoutError("EEDIT", `the root value is a JSON ${root.type}, not an object`);
  return root;
}

/** Parses `text`, and returns a function that finds a value node by part path. The last duplicate key is used. */
function indexValues(text: string): (partPath: PartAddress) => Node | undefined {
  const root = parseRoot(text);
  const indexes = new Map<Node, Map<unknown, Node | undefined>>();
  function getMember(node: Node | undefined, key: string) {
    if (node?.type !== "object") return undefined;
    if (!indexes.has(node))
      indexes.set(node, new Map(node.children?.map(({ children }) => [children?.[0]?.value, children?.[1]])));
    return indexes.get(node)?.get(key);
  }
  return (partPath) => partPath.reduce(getMember, root);
}

/** Returns the offset of the comma after `property`, or `undefined` if there is none. */
function findTrailingComma(text: string, property: Node): number | undefined {
  const scanner = createScanner(text, true);
  scanner.setPosition(getEndOffset(property));
  scanner.scan();
  return text[scanner.getTokenOffset()] === "," ? scanner.getTokenOffset() : undefined;
}

const getIndent = (text: string, offset: number) => /^[ \t]*/.exec(text.slice(findLineStart(text, offset), offset))![0];

function detectIndentUnit(text: string): string {
  const first = parseRoot(text)?.children?.[0];
  return (first && getIndent(text, first.offset)) || "  ";
}

/** Appends `properties` to `object`. `layout` has the default line ending and indentation of `text`. */
function addProperties(
  text: string,
  object: Node,
  properties: string[],
  layout: { eol: string; unit: string },
): string {
  const last = object.children?.at(-1);
  const close = getEndOffset(object) - 1;
  // Insert after trailing comments, so that each comment remains adjacent to its property.
  const contentEnd = text.slice(0, close).trimEnd().length;
  const lineEnd = /\r?\n/.exec(text.slice(contentEnd, close));
  const eol = lineEnd?.[0] ?? layout.eol;
  const offset = contentEnd + (lineEnd?.index ?? 0);
  const joinProperties = (prefix: string) => properties.map((property) => prefix + property).join(",");
  if (!last) {
    const indent = getIndent(text, object.offset);
    return spliceText(text, offset, offset, joinProperties(eol + indent + layout.unit) + (lineEnd ? "" : eol + indent));
  }
  const hasComma = findTrailingComma(text, last) !== undefined;
  const prefix = lineEnd ? eol + getIndent(text, last.offset) : " ";
  const added = spliceText(text, offset, offset, joinProperties(prefix) + (hasComma ? "," : ""));
  return hasComma ? added : spliceText(added, getEndOffset(last), getEndOffset(last), ",");
}

function removeProperty(text: string, property: Node): string {
  const siblings = property.parent!.children!;
  const previous = siblings[siblings.indexOf(property) - 1];
  const trailingComma = findTrailingComma(text, property);
  const comma = trailingComma ?? (previous && findTrailingComma(text, previous));
  const withoutComma = trailingComma === undefined ? text : spliceText(text, trailingComma, trailingComma + 1);
  const spaces = previous ? /(?<=\S) $/.exec(text.slice(0, property.offset).slice(-2))?.[0].length : 0;
  const rest = removeRange(withoutComma, property.offset - (spaces ?? 0), getEndOffset(property));
  return trailingComma !== undefined || comma === undefined ? rest : spliceText(rest, comma, comma + 1);
}

/** Applies `edits` to the existing values in `text`, in reverse order so that the remaining offsets remain valid. */
function updateExistingValues(text: string, edits: readonly PartEdit[]): string {
  const findValue = indexValues(text);
  const located = edits.flatMap(({ address: partPath, content }) => {
    const value = findValue(partPath);
    return value ? { value, content } : [];
  });
  for (const { value, content } of located.sort((a, b) => b.value.offset - a.value.offset)) {
    if (content !== undefined) text = spliceText(text, value.offset, getEndOffset(value), content);
    else
      text = value.parent ? removeProperty(text, value.parent) : removeRange(text, value.offset, getEndOffset(value));
  }
  return text;
}

function addMissingValues(text: string, edits: readonly PartEdit[]): string {
  const findValue = indexValues(text);
  const layout = { eol: detectLineEnding(text), unit: detectIndentUnit(text) };
  const additions = new Map<Node, string[]>();
  for (const { address: partPath, content } of edits) {
    if (content === undefined || findValue(partPath)) continue;
    if (partPath.length === 0) return insertLines(text, text.length, content + layout.eol);
    const object = findValue(partPath.slice(0, -1));
    if (object?.type !== "object")
      throw new FitoutError("EEDIT", `the parent of ${formatLabel(partPath)} is not an object`);
    const property = `${JSON.stringify(partPath.at(-1))}: ${content}`;
    if (!additions.get(object)?.push(property)) additions.set(object, [property]);
  }
  return [...additions]
    .sort(([a], [b]) => b.offset - a.offset)
    .reduce((result, [object, properties]) => addProperties(result, object, properties, layout), text);
}

/** Returns the value of `node` with sorted keys and exact numbers. */
function toCanonicalValue(node: Node | undefined, text: string): unknown {
  const children = node?.children ?? [];
  if (node?.type === "number") return parseJsonNumber(text.slice(node.offset, getEndOffset(node)));
  if (node?.type === "array") return children.map((child) => toCanonicalValue(child, text));
  if (node?.type !== "object") return node?.value;
  const members = new Map(
    children.map(({ children: [key, value] = [] }) => [key?.value as string, toCanonicalValue(value, text)]),
  );
  return Object.fromEntries([...members].sort(([a], [b]) => (a < b ? -1 : 1)));
}

export const format: FileFormat = {
  read(text, partPaths) {
    const values = partPaths.map(indexValues(text));
    return values.map((value) => value && text.slice(value.offset, getEndOffset(value)));
  },
  write: (text, edits) => addMissingValues(updateExistingValues(text, edits), edits),
  normalize: (content) =>
    stringifyJson(toCanonicalValue(parseTree(content, [], { allowTrailingComma: true }), content)),
  parseGroup: (content) =>
    content.startsWith("{") ? { isEmpty: /^\{\s*\}$/.test(content), emptyContent: "{}" } : undefined,
};

const formatLabel = (partPath: PartAddress) => partPath.map((key) => JSON.stringify(key)).join(" > ") || "the object";

function listSettings(set: Json, text: string): PartSetting[] {
  const [unit, eol] = [detectIndentUnit(text), detectLineEnding(text)];
  function visitValue(value: Json | undefined, partPath: PartAddress): PartSetting[] {
    const label = formatLabel(partPath);
    if (isExactNumber(value) || !isObject(value)) {
      return [
        {
          address: partPath,
          label,
          content: stringifyJson(value, unit).replaceAll("\n", eol + unit.repeat(partPath.length)),
        },
      ];
    }
    const members = Object.entries(value).flatMap(([key, member]) => visitValue(member, [...partPath, key]));
    return [{ address: partPath, label, content: "{}", isGroup: true }, ...members];
  }
  return visitValue(set, []);
}

export const createEdit = ({ target, set }: JsonItem, context: ReadContext): Edit => ({
  file: context.resolve(target),
  select: (text) => listSettings(set, text),
});
