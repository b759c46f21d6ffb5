import path from "node:path";
import { FitoutError } from "fitout/sdk";

const MAX_OUTPUT_LINES = 20;

function containsToken(output: string, text: string): boolean {
  const escaped = text.replace(/[^\w\s]/g, "\\$&");
  return new RegExp(`(?<![\\w-])${escaped}(?![\\w-])`, "i").test(output);
}

/**
 * Creates the error for a failed package manager call. The message lists the `packages` that `output` mentions, or all
 * `packages` if `output` mentions no package.
 */
export function createPackageError(
  code: string,
  messagePrefix: string,
  packages: readonly { specifier: string; name?: string }[],
  output: string,
): FitoutError {
  const errors = output.slice(Math.max(0, output.search(/^(npm )?err/im)));
  const failed = packages.filter(({ specifier, name }) => containsToken(errors, name ?? path.basename(specifier)));
  const specifiers = (failed.length > 0 ? failed : packages).map(({ specifier }) => specifier);
  return new FitoutError(code, `${messagePrefix} ${specifiers.join(", ")}`, {
    output: output.trimEnd().split("\n").slice(-MAX_OUTPUT_LINES).join("\n"),
  });
}
