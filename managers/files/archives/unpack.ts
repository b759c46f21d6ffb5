import fs from "node:fs";
import path from "node:path";
import {
  type Context,
  FitoutError,
  isWithin,
  expandGlob,
  type PrepareContext,
  type ReadContext,
  realPath,
  stat,
  toArray,
  type Unpacked,
} from "fitout/sdk";
import { getOriginName, selectChecksum, resolveOrigin } from "../shared/download.ts";
import type { ArchiveItem } from "./index.ts";

export interface StagedArchive {
  directory: string;
  /** The extracted entries. Omitted if the `executable` option changed file modes after extraction. */
  inventory?: Unpacked["inventory"];
}

function assertTargetReplaceable(target: string, { home, folder: installerDirectory }: ReadContext): void {
  for (const [description, protectedPath] of Object.entries({
    "the home directory": home,
    "the installer's directory": installerDirectory,
  })) {
    if (!isWithin(protectedPath, target) && !isWithin(realPath(protectedPath), realPath(target))) continue;
    throw new FitoutError("EUNSAFE", `refusing to replace ${target}, which is or contains ${description}`, {
      hint: 'With "dir" the whole "target" is replaced. Use a dedicated directory as "target", or omit "dir" to merge.',
    });
  }
}

/** Adds an execute bit for each read bit of the files that match `pattern`. Skips files outside `directory`. */
async function makeFilesExecutable(pattern: string, directory: string): Promise<void> {
  const matches = await expandGlob(pattern, (name) => path.join(directory, name));
  const files = matches.map(realPath).filter((file) => isWithin(file, realPath(directory)) && stat(file)?.isFile());
  if (files.length === 0) {
    throw new FitoutError("EARCHIVE", `"executable": "${pattern}" matches no file in the archive`, {
      details: [`top-level entries: ${fs.readdirSync(directory).sort().slice(0, 10).join(", ")}`],
      hint: '"executable" is relative to "target", so it must not include "dir".',
    });
  }
  for (const file of files) {
    const { mode } = fs.statSync(file);
    fs.chmodSync(file, mode | ((mode & 0o444) >> 2));
  }
}

export async function stageArchive(
  item: ArchiveItem,
  format: "tar" | "zip",
  context: PrepareContext,
): Promise<StagedArchive> {
  const target = context.resolve(item.target);
  const { dir } = item;
  if (dir) assertTargetReplaceable(target, context);
  const from = resolveOrigin(item, context);
  const directory = await context.files.stage(target);
  const { inventory } = await context.unpack({
    from,
    sha256: selectChecksum(item, context),
    into: directory,
    format,
    dir,
  });
  // A file of zero bytes parses as an empty tar, which would otherwise install an empty target without an error.
  if (inventory.length === 0) {
    const message = dir ? `the archive is empty below "dir": "${dir}"` : `the archive is empty: ${getOriginName(item)}`;
    throw new FitoutError("EARCHIVE", message, {
      hint: 'Check that "url" or "source" refers to the intended archive.',
    });
  }
  for (const pattern of toArray(item.executable)) await makeFilesExecutable(pattern, directory);
  return item.executable ? { directory } : { directory, inventory };
}

export async function installArchive({ target, dir }: ArchiveItem, context: Context<StagedArchive>): Promise<void> {
  const { directory, inventory } = context.prepared;
  // Validate `target` again, because an earlier step may have created a symlink since `stageArchive`.
  if (dir) assertTargetReplaceable(context.resolve(target), context);
  await context.files.place(directory, target, { merge: !dir, inventory });
}
