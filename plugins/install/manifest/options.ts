// Detects misspelled task options. Unknown options are passed to managers, so only a close match is an error.
import { distance } from "fastest-levenshtein";
import type { z } from "zod";

/** The schemas of the known task options, by name. */
type OptionsShape = Record<string, z.ZodType>;

/** Returns the options that control whether, where and as which user a task runs. */
const listBehaviorOptions = (shape: OptionsShape) =>
  Object.keys(shape).filter((option) => option !== "name" && option !== "description");

/** Maps option names from other tools to the equivalent fitout option names. */
export const OPTION_SYNONYMS = new Map([
  ...["sudo", "become", "privileged", "asroot"].map((key) => [key, "root"] as const),
  ...["if", "onlyif", "notif", "creates"].map((key) => [key, "unless"] as const),
  ...["os", "platform", "arch"].map((key) => [key, "when"] as const),
  ...["chdir", "dir", "workdir"].map((key) => [key, "cwd"] as const),
]);

export const normalizeOptionName = (key: string) => key.toLowerCase().replace(/[\s_-]/g, "");

const sortLetters = (word: string) => [...word].sort().join("");

function isLikelyMisspelling(word: string, option: string): boolean {
  const edits = distance(word, option);
  if (option.length >= 6) return edits <= 2;
  // A short name has an edit distance of 1 to many valid words, such as "root" to "boot" and "cwd" to "cmd".
  const isTransposed = edits <= 2 && sortLetters(word) === sortLetters(option);
  return isTransposed || (edits === 1 && word[0] === option[0] && (option.length > 3 || word.length !== 3));
}

/** Returns whether `key` is a behavior option in `shape`, and `value` matches that option's schema. */
export const isValidOption = (key: string, value: unknown, shape: OptionsShape) =>
  listBehaviorOptions(shape).includes(key) && shape[key]!.safeParse(value).success;

/** Returns the option in `shape` that the unknown `key` most likely misspells, or `undefined`. */
export function findMisspelledOption(key: string, value: unknown, shape: OptionsShape): string | undefined {
  const word = normalizeOptionName(key);
  return listBehaviorOptions(shape).find(
    (option) =>
      word === option.toLowerCase() ||
      (isLikelyMisspelling(word, option.toLowerCase()) && isValidOption(option, value, shape)),
  );
}
