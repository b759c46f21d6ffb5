import fs from "node:fs";
import type { ReadContext } from "fitout/sdk";

/** Returns the file path if `code` is only the path of an existing file. An unquoted path may contain spaces. */
export function parseScriptPath(code: string, context: ReadContext): string | undefined {
  const [, , quoted, unquoted] = /^(?:(["'])([^\n"'$`\\~]+)\1|([^\n"'$`\\;&|<>*?#=]+))$/.exec(code.trim()) ?? [];
  const path = quoted ?? unquoted;
  if (!path?.includes("/")) return undefined;
  try {
    return fs.statSync(context.resolve(path)).isFile() ? path : undefined;
  } catch {
    return undefined;
  }
}
