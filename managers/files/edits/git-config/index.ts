import { createTextSchema, defineManager } from "fitout/sdk";
import { createEditHooks } from "../hooks.ts";

type Value = string | number | boolean;

/** Values by key, such as `user.email`. An array is appended to the existing values of a multi-valued key. */
export type GitConfigItem = Record<string, Value | Value[]>;

export const examples = { task: { "user.name": "Example", "alias.st": "status --short" } };

export default defineManager({
  name: "git-config",
  syntax: { otherFields: "text", strictVars: true, configures: true },
  description: "Sets keys in your global git configuration",
  schema(z) {
    const error = 'expected a string, number or boolean. Use a fully qualified key, such as "user.email"';
    const value = z.union([createTextSchema(z), z.number(), z.boolean()], { error });
    const key = z.string().regex(/^[a-z\d-]+(\.[^\n\0]*)?\.[a-z][a-z\d-]*$/i, 'expected a key such as "user.email"');
    return z.record(key, z.union([value, z.array(value)], { error }));
  },
  describe: (item: GitConfigItem) => Object.keys(item).join(", "),
  ...createEditHooks<GitConfigItem>(() => import("./editor.ts")),
});
