import fs from "node:fs";
import path from "node:path";
import { type Context, isWithin, listFilesRecursively, stat } from "fitout/sdk";

/** Maps a file or directory of the tool (`from`) to a path in the prefix (`to`). */
export interface Link {
  from: string;
  to: string;
}

/** Creates `links` with one symlink per file. Directories are not symlinked, so later steps cannot write into them. */
export async function addLinks(links: readonly Link[], directory: string, context: Context): Promise<void> {
  const isToolFile = (file: string) =>
    stat(file)?.isFile() && isWithin(fs.realpathSync(file), fs.realpathSync(directory));
  for (const { from, to } of links) {
    const [source, target] = [path.resolve(directory, from), path.resolve(context.installPrefix, to)];
    if (isToolFile(source)) {
      await context.files.link(source, to.endsWith("/") ? path.join(target, path.basename(source)) : target);
      continue;
    }
    const isToolDirectory =
      stat(source)?.isDirectory() && isWithin(fs.realpathSync(source), fs.realpathSync(directory));
    const files = isToolDirectory
      ? listFilesRecursively(source).filter((file) => isToolFile(path.join(source, file)))
      : [];
    if (files.length === 0) {
      context.notify("warning", `${to} was not linked, because the tool has no files at ${from}`);
      continue;
    }
    const staged = await context.files.stage(target);
    for (const file of files) {
      fs.mkdirSync(path.dirname(path.join(staged, file)), { recursive: true });
      fs.symlinkSync(path.join(source, file), path.join(staged, file));
    }
    await context.files.place(staged, target, { merge: true });
  }
}
