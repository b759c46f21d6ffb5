// Types and helpers that the JSON and YAML parsers share.
import { FitoutError, formatPath } from "../../../core/util/errors.ts";
import type { Limits } from "../../../sdk/contract/c9.ts";

/** A parsed manifest, with the source position of each value. */
export interface ParsedManifest {
  value: unknown;
  getLineNumber(keys: readonly PropertyKey[]): number | undefined;
  /** Non-fatal errors, such as a duplicate key, after which validation continues. */
  errors: FitoutError[];
}

export function createLimitError(problem: string, variable: string, file: string | undefined): FitoutError {
  return new FitoutError("EINVALID", problem, {
    place: file === undefined ? undefined : { file },
    hint: `If that is intended, raise ${variable}.`,
  });
}

export const createNestingLimitError = (limits: Limits, file: string | undefined) =>
  createLimitError(`the installer is nested more than ${limits.nesting} levels deep`, "FITOUT_MAX_NESTING", file);

export const createSizeLimitError = (limits: Limits, file: string | undefined) =>
  createLimitError(`the installer is larger than ${limits.manifestBytes} bytes`, "FITOUT_MAX_MANIFEST_BYTES", file);

export function createDuplicateKeyError(
  keys: PropertyKey[],
  file: string,
  line: number,
  firstLine: number,
): FitoutError {
  return new FitoutError("EINVALID", `duplicate key "${String(keys.at(-1))}": first defined on line ${firstLine}`, {
    place: { file, line, path: formatPath(keys) },
    hint: "Remove one key. To use a manager twice, pass it a list of items.",
  });
}

/** The maximum number of reported errors, which limits memory use for a large invalid file. */
export const MAX_ERROR_COUNT = 100;

/** Returns a function that maps an offset in `text` to its line number. */
export function createLineFinder(text: string): (offset: number) => number {
  // Newlines are counted from the previous offset, because consecutive lookups usually have nearby offsets.
  let [position, line] = [0, 1];
  return (offset) => {
    for (; position < offset; position++) if (text[position] === "\n") line++;
    for (; position > offset; position--) if (text[position - 1] === "\n") line--;
    return line;
  };
}

/** Characters that are commonly introduced by pasting text from an HTML document or a word processor. */
const STRAY_CHARACTERS: [pattern: RegExp, name: string, remedy: string][] = [
  [/[\u00a0\u2007\u202f]/, "a no-break space", "Replace it with an ordinary space."],
  [/[\u2000-\u200a\u3000]/, "an unusual space", "Replace it with an ordinary space."],
  [/[\u200b\u2060\ufeff]/, "an invisible character", "Remove it."],
  [/(?<=(?:^|[:,[{-])\s*)[\u201c\u201d\u2018\u2019]/, "a curly quote", "Replace it with a straight one."],
  [/(?<=^\s*)[\u2013\u2014\u2212]/, "a typographic dash", "Replace it with a hyphen."],
];

/**
 * Appends to `error.details` if `text` has a confusable Unicode character within one line of the error, and returns
 * `error`. Adjacent lines are checked because a parser may report the line after the character.
 */
export function annotateStrayCharacter(error: FitoutError, text: string): FitoutError {
  const errorLine = error.place?.line;
  if (errorLine === undefined) return error;
  const lines = text.split("\n", errorLine + 1);
  for (const line of [errorLine, errorLine - 1, errorLine + 1]) {
    for (const [pattern, name, remedy] of STRAY_CHARACTERS) {
      const character = pattern.exec((lines[line - 1] ?? "").slice(0, 1000).replace(/(^|\s)#.*/, ""))?.[0];
      if (!character) continue;
      const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
      error.details = [...(error.details ?? []), `Line ${line} has ${name} (U+${code}). ${remedy}`];
      return error;
    }
  }
  return error;
}
