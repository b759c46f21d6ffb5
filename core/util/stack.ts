import type { Place } from "./errors.ts";

/**
 * Returns the location of the innermost frame of `error.stack` that is in `file` or `otherFiles`.
 * If no frame matches, returns `file` without a line number.
 */
export function findStackLocation(error: unknown, file: string, otherFiles: Iterable<string> = []): Place {
  const files = [file, ...otherFiles];
  for (const frame of String((error as Error | null | undefined)?.stack).split("\n")) {
    for (const candidate of files) {
      const line = Number.parseInt(frame.split(`${candidate}:`)[1] ?? "");
      if (line > 0) return { file: candidate, line };
    }
  }
  return { file };
}

/** A captured call stack. */
export type CallSite = { stack?: string };

/** Captures the stack trace of the caller of the running function `entry`. */
export function captureCallSite(entry: (...args: never[]) => unknown): CallSite {
  const callSite = {};
  Error.captureStackTrace(callSite, entry);
  return callSite;
}

export function getCallerLocation({ stack }: CallSite): Place | undefined {
  const [, file, line] = /^\s+at (?:[^(\n]* \()?(?:file:\/\/)?(\/.*):(\d+):\d+\)?$/m.exec(String(stack)) ?? [];
  return file === undefined ? undefined : { file, line: Number(line) };
}
