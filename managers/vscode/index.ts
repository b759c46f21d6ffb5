import { defineManager } from "fitout/sdk";
import type { Extension } from "./editor.ts";
import { isUrl, isVsixPath, createSchema, type VscodeSpec } from "./item.ts";

/** The examples require an editor on PATH and an extension in `demo.vsix`. */
export const examples = { task: "demo.vsix", failing: "absent.vsix", invalid: "--help" };

export default defineManager<VscodeSpec, undefined, Extension>({
  name: "vscode",
  syntax: { strictVars: true },
  description: "Installs extensions into VS Code, code-server, VSCodium and the like",
  consumes: ["c9"],
  schema: createSchema,
  describe: ({ extensions }) => extensions.join(", "),
  writtenPaths: () => [],
  obstacle: async (task, context) => (await import("./editor.ts")).findUnmetPrecondition(task, context),
  executeAll: async (tasks, context) => (await import("./install.ts")).installExtensions(tasks, context),
  check: async (changes, context) => (await import("./editor.ts")).checkExtensions(changes, context),
  revert: async (change, context) => (await import("./install.ts")).revertExtension(change, context),
  inputs: ({ extensions }) => extensions.filter(isVsixPath),
  downloads: ({ extensions }) => extensions.filter(isUrl).map((url) => ({ url, binary: true })),
  needsNetwork: ({ extensions }) => extensions.some((specifier) => !isVsixPath(specifier) && !isUrl(specifier)),
});
