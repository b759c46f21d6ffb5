import fs from "node:fs";
import { getAssetPath } from "../../../../core/util/package-files.ts";
import { quoteShellArg } from "../../../../core/util/shell-quote.ts";

/** Returns a shell script that assigns `$_NAME` for each of `settings`, followed by the contents of `assets`. */
export function buildShellScript(settings: Record<string, string>, assets: readonly string[]): string {
  const assignments = Object.entries(settings).map(([name, value]) => `_${name}=${quoteShellArg(value)}\n`);
  const files = assets.map((asset) => fs.readFileSync(getAssetPath("bundle", asset), "utf8"));
  return [assignments.join(""), ...files].join("\n");
}
