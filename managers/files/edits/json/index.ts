import { createNameSchema, defineManager, type Json } from "fitout/sdk";
import { createEditHooks } from "../hooks.ts";

export interface JsonItem {
  target: string;
  /** Keys are literal: a dot is not a separator. Objects are merged, and other values replace the existing value. */
  set: Record<string, Json>;
}

export const examples = {
  files: { "settings.json": '{\n  // mine\n  "editor.tabSize": 8\n}\n', "broken.json": "{" },
  task: { target: "settings.json", set: { "editor.tabSize": 2, "[go]": { "editor.insertSpaces": false } } },
  failing: { target: "broken.json", set: { a: 1 } },
};

export default defineManager({
  name: "json",
  syntax: { fields: { set: "json" }, strictVars: true, configures: true },
  description: "Sets keys in a JSON file, keeping its comments and layout",
  schema: (z) => z.strictObject({ target: createNameSchema(z), set: z.record(z.string(), z.json()) }),
  describe: ({ target }: JsonItem) => target,
  ...createEditHooks<JsonItem>(() => import("./editor.ts")),
});
