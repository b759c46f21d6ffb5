import fs from "node:fs";
import { createNameSchema, defineManager, FitoutError, pathExists, type Problem, realPath, stat } from "fitout/sdk";
import { createModeSchema, formatMode } from "./shared/mode.ts";

export type FolderItem<Mode = string | number> = string | { target: string; mode?: Mode };

type DirectoryRecord = { path: string; mode?: number };

export const examples = {
  files: { "a-file": "" },
  task: { target: "out/private", mode: "700" },
  failing: "a-file/below",
};

const normalizeItem = (item: FolderItem<number>) => (typeof item === "string" ? { target: item } : item);

function getDirectoryMode(directory: string): number | undefined {
  const stats = stat(directory);
  return stats?.isDirectory() ? stats.mode & 0o7777 : undefined;
}

function findProblems({ path, mode }: DirectoryRecord): Problem[] {
  const actualMode = getDirectoryMode(path);
  if (actualMode === undefined) return [{ kind: "missing", subject: path }];
  if (actualMode === (mode ?? actualMode)) return [];
  return [{ kind: "absent", subject: path, detail: `has mode ${formatMode(actualMode)}, not ${formatMode(mode!)}` }];
}

export default defineManager<FolderItem<number>, undefined, DirectoryRecord>({
  name: "folder",
  syntax: { stringItem: "outputPath", strictVars: true, configures: true },
  description: "Makes a folder",
  schema: (z) =>
    z.union([
      createNameSchema(z),
      z.strictObject({ target: createNameSchema(z), mode: createModeSchema(z).optional() }),
    ]),
  describe: (item) => normalizeItem(item).target,
  writtenPaths: () => [],
  targets: (item, context) => [{ path: context.resolve(normalizeItem(item).target), action: "merge" }],

  async execute(item, context) {
    const { target, mode } = normalizeItem(item);
    const path = realPath(context.resolve(target));
    const before = getDirectoryMode(path);
    if (before === undefined && pathExists(path)) {
      throw new FitoutError("ETARGET", `${path} exists and is not a directory`, {
        hint: 'Remove it first, for instance with an "absent" step.',
      });
    }
    await context.files.mkdir(path);
    // Record the path, because no claim would detect the removal of a pre-existing directory.
    context.record({ key: path, label: path, after: { path } });
    if (mode === undefined) return { changed: before === undefined };
    if (before !== mode) {
      if (before !== undefined) context.undoWith({ command: "chmod", args: [formatMode(before), path] });
      fs.chmodSync(path, mode);
    }
    context.record({ key: `${path}\0mode`, label: path, before: { path, mode: before }, after: { path, mode } });
    return { changed: before !== mode };
  },

  check: (changes) => [...new Map(changes.map(({ after }) => [after.path, after])).values()].flatMap(findProblems),

  revert({ before, after: { path, mode } }, context) {
    if (before?.mode === undefined || before.mode === mode || getDirectoryMode(path) !== mode) return;
    context.undoWith({ command: "chmod", args: [formatMode(mode!), path] });
    fs.chmodSync(path, before.mode);
  },
});
