import { createNameSchema, defineManager, getGlobBase, toArray } from "fitout/sdk";
import { parseScriptPath } from "./script-path.ts";
import type { BashItem, ScriptRecord, Script } from "./types.ts";
import { summarizeCode, toUndoScript } from "./undo-script.ts";

const toScript = (item: BashItem<string>): Script<string> => (typeof item === "string" ? { code: item } : item);

const formatScriptLabel = (item: BashItem<string>) => summarizeCode(toScript(item).code);

export default defineManager<BashItem<string>, undefined, ScriptRecord>({
  name: "bash",
  description: "Runs a bash script",
  schema(z) {
    const text = z.string().refine((value) => !value.includes("\0"), "must not contain a NUL character");
    const createPathsSchema = (path = createNameSchema(z)) => z.union([path, z.array(path)]).optional();
    const script = z.strictObject({
      code: text,
      args: z.array(z.union([text, z.number().transform(String)])).optional(),
      undo: text.optional(),
      reads: createPathsSchema(),
      writes: createPathsSchema(createNameSchema(z).regex(/^[^*]*$/, "expected a file or directory path, not a glob")),
      strict: z.boolean().optional(),
    });
    return z.union([text, script]);
  },
  script: true,
  needsNetwork: true,
  isAvailable: (context) => context.which("bash") !== undefined,
  describe: formatScriptLabel,
  reversible(item) {
    const { undo, writes } = toScript(item);
    return undo !== undefined || writes !== undefined;
  },
  inputs(item, context) {
    const { code, undo = "", reads } = toScript(item);
    const scripts = [code, undo].flatMap((text) => parseScriptPath(text, context) ?? []);
    return [...scripts, ...toArray(reads).map(getGlobBase)];
  },
  targets: (item) => toArray(toScript(item).writes).map((path) => ({ path, action: "merge" })),
  execute: async (item, context) =>
    (await import("./run.ts")).executeScript(toScript(item), formatScriptLabel(item), context),
  undoScript: {
    async fromItem(item, context) {
      const recorded = (await import("./run.ts")).createScriptRecord(toScript(item), context);
      return recorded && toUndoScript(recorded);
    },
    fromChange: ({ after }) => toUndoScript(after),
  },
  revert: async ({ after }, context) => (await import("./run.ts")).revertScript(after, context),
});
