import { createNameSchema, createTextSchema, defineManager } from "fitout/sdk";
import { createEditHooks } from "../hooks.ts";

export interface BlockItem {
  target: string;
  content: string;
  /** The file's line comment prefix, such as `//`, or its comment delimiters, such as `<!-- -->`. */
  comment?: string;
  /** Identifies the block within the file. Default: the names of the installer and the task. */
  name?: string;
}

export const examples = {
  files: { profile: "# mine\n", "folder/file": "" },
  task: { target: "profile", content: "alias ll='ls -l'" },
  failing: { target: "folder", content: "x" },
};

export default defineManager({
  name: "block",
  syntax: { strictVars: true, configures: true },
  description: "Keeps a marked block in a file that stays yours",
  schema: (z) =>
    z.strictObject({
      target: createNameSchema(z),
      content: createTextSchema(z).refine(
        (content) => !/^[ \t]*\S+ (>>> fitout: .* >>>|<<< fitout: .* <<<)/m.test(content),
        "must not contain a block marker",
      ),
      comment: z
        .string()
        .regex(/^ *\S+( +\S+)? *$/, 'expected a comment prefix such as "//", or delimiters such as "<!-- -->"')
        .optional(),
      name: createNameSchema(z).optional(),
    }),
  describe: ({ target }: BlockItem) => target,
  ...createEditHooks<BlockItem>(() => import("./editor.ts")),
});
