import path from "node:path";
import { createTempDirectory, writeFiles } from "./files.js";

const PLUGIN = `module.exports = require("fitout").defineManager({
  name: "declared-script",
  writtenPaths: () => [],
  execute: async (code, context) => void (await context.script(code)),
});`;

/**
 * Adds the manager `declared-script` to the installer of a step workspace. It runs shell code but declares that it writes
 * no configuration, so later steps are prefetched while it runs, which `bash` prevents.
 */
export function addDeclaredScript(workspace) {
  workspace.plugins.push(path.join(writeFiles(createTempDirectory(), { "plugin.cjs": PLUGIN }), "plugin.cjs"));
}
