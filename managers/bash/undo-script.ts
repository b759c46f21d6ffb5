import type { UndoScript } from "fitout/sdk";
import type { ScriptRecord } from "./types.ts";

const LABEL_LENGTH = 60;
/** Matches code that may read any argument: through `$@`, `shift` or similar, or in a language other than shell. */
const READS_ALL_ARGUMENTS = /\$\{?[@*#!]|\b(shift|getopts|source)\b|\bfor \w+\s*(;|do\b)|^#!(?!.*sh\b)/;

/** Returns the first line of `code` that is not blank, a comment or a `set` command, truncated to `LABEL_LENGTH`. */
export function summarizeCode(code: string): string {
  const lines = code
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => !/^(#|set [-+]\w+( \w+)?$|$)/.test(line));
  const [first = "script"] = lines;
  return first.length > LABEL_LENGTH || lines.length > 1 ? `${first.slice(0, LABEL_LENGTH)} …` : first;
}

/** Converts a `ScriptRecord` to an `UndoScript`. A script file is identified by `text`, as paths vary by checkout. */
export function toUndoScript({ code, undo, args }: ScriptRecord): UndoScript {
  const text = undo.text ?? undo.code;
  const isArgumentRead = (index: number) => READS_ALL_ARGUMENTS.test(text) || new RegExp(`\\$\\{?${index}`).test(text);
  return {
    label: summarizeCode(undo.code),
    code: code.text ?? code.code,
    undo: text,
    args: args.map((value, index) => (isArgumentRead(index) ? value : undefined)),
  };
}
