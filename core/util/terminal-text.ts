import { formatLocation, type ErrorJson, type Place } from "./errors.ts";

/* eslint-disable no-control-regex -- removing control characters is this file's job */
const ESCAPE_SEQUENCE = /\x1b(?:\[[0-?]*[ -/]*[@-~]|[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;
const CONTROL = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
/* eslint-enable no-control-regex */

/** Removes escape sequences and control characters from `text`, except tabs and line feeds. */
export function stripControlCharacters(text: string): string {
  return text.replace(ESCAPE_SEQUENCE, "").replace(CONTROL, "");
}

/** Sanitizes `text` to a single line, so that a name or label cannot inject lines into the output. */
export function toSingleLine(text: string): string {
  return stripControlCharacters(text.replace(/[\t\n\r\u2028\u2029]+/g, " "));
}

/** Returns the last non-empty carriage-return-separated segment of `line`, which is the text a terminal displays. */
export function collapseCarriageReturns(line: string): string {
  return stripControlCharacters(line.split("\r").findLast((part) => stripControlCharacters(part) !== "") ?? "");
}

const OUTPUT_LINES = 15;
const OUTPUT_WIDTH = 500;

function formatOutputTail(output: string): string[] {
  const lines = output.split("\n").map((line) => collapseCarriageReturns(line).trimEnd());
  return lines
    .filter(Boolean)
    .slice(-OUTPUT_LINES)
    .map((line) => `│ ${line.length > OUTPUT_WIDTH ? `…${line.slice(-OUTPUT_WIDTH)}` : line}`);
}

function formatRelativeLocation(location: Place, cwd: string | undefined): string {
  const isBelow = cwd !== undefined && location.file.startsWith(`${cwd}/`);
  return toSingleLine(formatLocation(isBelow ? { ...location, file: location.file.slice(cwd.length + 1) } : location));
}

/** Formats `error` for display: the message, then its indented location, details, nested errors, output and hint. */
export function formatErrorLines(
  error: ErrorJson,
  { cwd, parent }: { cwd?: string; parent?: ErrorJson } = {},
): string[] {
  const [headline, ...rest] = stripControlCharacters(error.message).split("\n");
  const task = error.task && error.task !== parent?.task ? `${toSingleLine(error.task)}: ` : "";
  const code = error.code === parent?.code ? "" : ` (${toSingleLine(error.code)})`;
  const childLines = (error.errors ?? []).flatMap((childError) =>
    formatErrorLines(childError, { cwd, parent: error }).map((line, index) => (index === 0 ? `• ${line}` : line)),
  );
  const repeatsOutput = error.errors?.some((childError) => childError.output === error.output);
  const body = [
    ...rest,
    ...(error.place ? [formatRelativeLocation(error.place, cwd)] : []),
    ...(error.details ?? []).flatMap((detail) => stripControlCharacters(detail).split("\n")),
    ...childLines,
    ...(error.output && !repeatsOutput ? formatOutputTail(error.output) : []),
    ...(error.hint ? stripControlCharacters(error.hint).split("\n") : []),
  ];
  return [`${task}${headline}${code}`, ...body.map((line) => `  ${line}`)];
}
