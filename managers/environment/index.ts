import { createNameSchema, createTextSchema, defineManager, type ReadContext, toArray } from "fitout/sdk";

export interface EnvironmentItem {
  /** Directories to prepend to PATH, in order of precedence. */
  path?: string | string[];
  /** Variables to set. Only a leading `~/` in a value is expanded. */
  set?: Record<string, string | number | boolean>;
  /** If `true`, the changes are also written to a block in the startup files of the user's shell. */
  profile?: boolean;
}

export const examples = {
  env: { SHELL: "/bin/bash" },
  task: { path: "~/.local/bin", set: { EDITOR: "vi" }, profile: true },
  invalid: { set: { "NOT A NAME": "x" } },
};

function resolveChanges({ path, set = {} }: EnvironmentItem, { resolve }: ReadContext) {
  const expandHome = (value: string) => (/^~(\/|$)/.test(value) ? resolve("~") + value.slice(1) : value);
  return {
    path: toArray(path).map((directory) => resolve(directory)),
    set: Object.fromEntries(Object.entries(set).map(([name, value]) => [name, expandHome(String(value))])),
  };
}

export default defineManager<EnvironmentItem>({
  name: "environment",
  syntax: { otherFields: "text", strictVars: true, configures: true },
  fineGrainedChanges: true,
  description: "Extends PATH and sets variables, for later tasks and for your shell",
  schema(z) {
    const directory = createNameSchema(z).regex(
      /^[^:]*$/,
      "a PATH directory must not contain a colon. Use an array for several directories",
    );
    const name = z.string().regex(/^[a-z_]\w*$/i, "expected the name of a variable");
    return z.strictObject({
      path: z.union([directory, z.array(directory)]).optional(),
      set: z
        .record(name, z.union([createTextSchema(z), z.number(), z.boolean()]))
        .refine((set) => !("PATH" in set), '"set" must not contain PATH: PATH is extended with "path"')
        .optional(),
      profile: z.boolean().optional(),
    });
  },
  describe: ({ path, set = {} }) =>
    [...toArray(path).map((directory) => `${directory} on PATH`), ...Object.keys(set)].join(", "),
  writtenPaths: () => [],
  environment: resolveChanges,
  async compose(item, context) {
    if (!item.profile) return undefined;
    const { createProfileSteps } = await import("./profile.ts");
    return { install: createProfileSteps(resolveChanges(item, context), context) };
  },
});
