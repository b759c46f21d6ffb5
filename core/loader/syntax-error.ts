import { FitoutError } from "../util/errors.ts";

/**
 * Returns an EINVALID error that wraps the parser error `cause`. Removes the `(line:column)` suffix that acorn and
 * sucrase append to `cause.message`. `line` defaults to `cause.loc.line`.
 */
export function createSyntaxError(cause: unknown, file: string, line?: number): FitoutError {
  const { message, loc } = cause as Error & { loc?: { line: number } };
  return new FitoutError("EINVALID", `syntax error: ${message.replace(/ \(\d+:\d+\)$/, "")}`, {
    place: { file, line: line ?? loc?.line },
    cause,
  });
}
