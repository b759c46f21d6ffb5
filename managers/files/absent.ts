import { createNameSchema, defineManager, pathExists } from "fitout/sdk";

/** The path of a file, symlink or directory. */
export type AbsentItem = string;

export const examples = { files: { "old/settings.conf": "theme = light\n" }, task: "old", failing: "." };

export default defineManager<AbsentItem, undefined, string>({
  name: "absent",
  syntax: { stringItem: "outputPath", strictVars: true, configures: true },
  description: "Removes a file or folder until uninstall",
  schema: createNameSchema,
  removesPaths: true,
  describe: (target) => target,
  isUnchanged: (target, context) => !pathExists(context.resolve(target)),
  targets: (target, context) => [{ path: context.resolve(target), action: "remove" }],

  async execute(target, context) {
    const path = context.resolve(target);
    const changed = await context.files.remove(path);
    context.record({ key: path, label: path, after: path });
    return { changed };
  },

  check: (changes) =>
    changes.flatMap(({ after }) =>
      pathExists(after) ? { kind: "absent" as const, subject: after, detail: "is there again" } : [],
    ),
  // The engine restores the removed path from the backup in the receipt.
  revert() {},
});
