import fs from "node:fs";
import path from "node:path";
import { quoteShellArg } from "../../core/util/shell-quote.ts";
import { devTools } from "./tools.js";

const MAIN = path.join(devTools, "node_modules/code-server/lib/vscode/out/server-main.js");
/** The Node.js version that this VS Code supports. On the latest version it hangs while extracting an extension. */
const NODE = path.join(devTools, "node-20/bin/node");

/**
 * Returns the shell command for the real VS Code CLI, or `undefined` if it is not installed. `gallery` is the optional
 * marketplace URL. Extensions are installed in `~/.vscode-server-oss/extensions`, which must exist.
 */
export function getVscodeCommand(gallery) {
  const setting = quoteShellArg(JSON.stringify({ serviceUrl: gallery }));
  return [NODE, MAIN].every(fs.existsSync)
    ? `env EXTENSIONS_GALLERY=${setting} ${quoteShellArg(NODE)} ${quoteShellArg(MAIN)}`
    : undefined;
}
