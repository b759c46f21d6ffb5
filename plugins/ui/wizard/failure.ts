import type { FitoutError } from "../../../core/util/errors.ts";
import { formatErrorLines } from "../../../core/util/terminal-text.ts";

/** Task names are truncated to this length, so that the error message remains visible in a narrow window. */
const MAX_TASK_NAME_LENGTH = 40;

export function formatFailureMessage(error: FitoutError, cwd: string): { headline: string; details: string } {
  const json = error.toJSON();
  const characters = [...(json.task ?? "")];
  const task =
    characters.length > MAX_TASK_NAME_LENGTH ? `${characters.slice(0, MAX_TASK_NAME_LENGTH - 1).join("")}…` : json.task;
  const [headline = ""] = formatErrorLines({ ...json, task });
  const [, ...details] = formatErrorLines(json, { cwd });
  return { headline, details: details.map((line) => line.slice(2)).join("\n") };
}
