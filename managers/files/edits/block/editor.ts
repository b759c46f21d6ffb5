import { type FileFormat, FitoutError, type PartAddress, type PartEdit, type ReadContext } from "fitout/sdk";
import type { Edit } from "../hooks.ts";
import { matchLineEndings, insertLines, getLineNumber, spliceText } from "../lines.ts";
import type { BlockItem } from "./index.ts";
import { chooseBlockName, sanitizeName, terminateLines } from "./name.ts";

/** Comment syntax by file name, for formats in which `#` does not start a comment. */
const COMMENT_SYNTAX: [RegExp, string][] = [
  [/(\.vim|[/._]g?vimrc)$/, '"'],
  [/\.(lua|sql|hs)$/, "--"],
  [/\.(el|emacs|lisp|clj|scm|ini)$/, ";"],
  [/\.([cm]?[jt]sx?|jsonc|json5|c|h|cpp|go|rs|java|kts?|gradle|scss|kdl)$/, "//"],
  [/\.(code-workspace|code-snippets|sublime-(?:settings|keymap|project))$/, "//"],
  [/\.css$/, "/* */"],
  [/\.(md|html?|xml|svg|plist)$/, "<!-- -->"],
  [/\.X(resources|defaults)$/, "!"],
];

function getMarkers([name, comment = ""]: PartAddress): [string, string] {
  const [open, close = ""] = comment.trim().split(/ +/);
  const formatMarker = (arrows: string) => `${open} ${arrows} fitout: ${name} ${arrows} ${close}`.trimEnd();
  return [formatMarker(">>>"), formatMarker("<<<")];
}

/**
 * Returns the start and end marker lines of the block at `partPath`, or `undefined` if `text` has no such block.
 * Throws EEDIT if a marker is unmatched, because the block's range is then unknown.
 */
function findBlock(text: string, partPath: PartAddress) {
  const markers = getMarkers(partPath);
  const lines = [...text.matchAll(/[^\n]+\n?/g)].filter(([line]) => markers.includes(line.trim()));
  const [first, second] = lines.map(({ 0: line, index }) => ({ line, start: index, end: index + line.length }));
  if (!first) return undefined;
  if (first.line.trim() === markers[0] && second?.line.trim() === markers[1]) return { first, second };
  throw new FitoutError("EEDIT", `the marker on line ${getLineNumber(text, first.start)} has no matching marker`, {
    hint: `Put the block between "${markers[0]}" and "${markers[1]}" again, or delete it with its markers.`,
  });
}

function writeBlock(text: string, { address: partPath, content }: PartEdit): string {
  const block = findBlock(text, partPath);
  if (content === undefined) return block ? spliceText(text, block.first.start, block.second.end) : text;
  if (block) return spliceText(text, block.first.end, block.second.start, content);
  const [first, second] = getMarkers(partPath).map((marker) => matchLineEndings(text, `${marker}\n`));
  return insertLines(text, text.length, first + content + second);
}

export const format: FileFormat = {
  read: (text, partPaths) =>
    partPaths.map((partPath) => {
      const block = findBlock(text, partPath);
      return block && text.slice(block.first.end, block.second.start);
    }),
  write: (text, edits) => edits.reduce(writeBlock, text),
  normalize: (content) => content.replaceAll("\r\n", "\n"),
};

const JSON_FILE = /\.(json|jsonl|ndjson|geojson|jsonld|webmanifest|ipynb|har|avsc)$/i;
const TABLE_FILE = /\.(csv|tsv)$/i;

/** Returns whether `text` is a JSON object or array. Detects JSON files without `.json`, such as `.prettierrc`. */
function isJsonDocument(text: string): boolean {
  try {
    return typeof JSON.parse(text) === "object";
  } catch {
    return false;
  }
}

/** Throws EEDIT if the format of `file` does not support comments. A `comment` of `//` permits comments in JSON. */
function assertCommentSyntax(file: string, text: string, comment: string): void {
  const isJson = JSON_FILE.test(file) || (!/\.ya?ml$/i.test(file) && isJsonDocument(text));
  if (isJson ? /^\s*\/[/*]/.test(comment) : !TABLE_FILE.test(file)) return;
  throw new FitoutError(
    "EEDIT",
    `${isJson ? "JSON" : "CSV or TSV"} has no comments, so the block markers cannot be written with "comment": "${comment}"`,
    {
      hint: isJson
        ? 'Use "json" to set keys in it. If the program that reads it accepts comments, set "comment" to "//".'
        : 'Use "file" to write the whole file.',
    },
  );
}

export function createEdit(item: BlockItem, context: ReadContext): Edit {
  const file = context.resolve(item.target);
  const comment = item.comment ?? COMMENT_SYNTAX.find(([pattern]) => pattern.test(file))?.[1] ?? "#";
  return {
    file,
    select(text, claimedParts) {
      assertCommentSyntax(file, text, comment);
      const name = item.name === undefined ? chooseBlockName(item, context, claimedParts) : sanitizeName(item.name);
      const content = matchLineEndings(text, terminateLines(item.content));
      return [{ address: [name, comment], label: `the block "${name}"`, content }];
    },
  };
}
