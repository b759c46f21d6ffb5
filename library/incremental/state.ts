import fs from "node:fs";
import path from "node:path";
import { formatRecord, parseRecord } from "../../core/storage/records.ts";
import { parseJson } from "../../core/storage/stored-files.ts";
import { getErrorCode, FitoutError } from "../../core/util/errors.ts";
import { realPath } from "../../core/util/real-path.ts";
import { replaceFile } from "../../core/storage/replace-file.ts";
import { decodeText } from "../../core/util/text.ts";

/** Stores which steps have completed. */
export interface StateStore {
  /** The number of completed function steps. */
  curState: number;
  /** The names of the completed named steps. Required only if there are named steps. */
  curNames?: readonly string[];
  /** Stores `state` and `names` after each step. May return a promise or a future. */
  writeState(state: number, names: string[]): unknown;
}

export const isNonNegativeInteger = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0;
export const isArrayOfStrings = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === "string");

function readState(file: string): Pick<StateStore, "curState" | "curNames"> {
  let text = "";
  try {
    text = decodeText(fs.readFileSync(file), file);
  } catch (error) {
    if (getErrorCode(error) !== "ENOENT") throw error;
  }
  const bareCount = parseJson(text.trim() || "0");
  if (isNonNegativeInteger(bareCount)) return { curState: bareCount, curNames: [] };
  const state = parseRecord(text, file, {
    parse: ({ count, names }) =>
      isNonNegativeInteger(count) && isArrayOfStrings(names) ? { curState: count, curNames: names } : undefined,
    createNewerFormatError: () =>
      new FitoutError("EINVALID", `${file} was written by a newer fitout`, { hint: "Upgrade fitout." }),
  });
  if (state) return state;
  throw new FitoutError("EINVALID", `${file} is not a state file`, {
    hint: "Write the number of completed steps to the file, or delete it to rerun every step.",
  });
}

/** Returns a store backed by `stateFile`. The file contains only the step count until a named step completes. */
export function createFileStore(stateFile: string): StateStore {
  // The path is made absolute, because a step may change the working directory.
  const file = realPath(path.resolve(stateFile));
  return {
    ...readState(file),
    writeState(count, names) {
      const text = names.length > 0 ? formatRecord({ count, names }) : String(count);
      return replaceFile(file, (temporaryPath) => fs.writeFileSync(temporaryPath, text, { flush: true }));
    },
  };
}
