import path from "node:path";
import { fileURLToPath } from "node:url";
import { listDirectory, lstat, type ReadContext, stat, type Target, toArray } from "fitout/sdk";
import type { ArchiveItem } from "./index.ts";

/** Returns the local path of the archive in `url` or `source`, or `undefined` if the archive must be downloaded. */
function getLocalArchivePath({ url, source = "" }: ArchiveItem, { resolve }: ReadContext): string | undefined {
  const [firstUrl] = toArray(url);
  if (firstUrl === undefined) return resolve(source);
  return /^file:/i.test(firstUrl) ? fileURLToPath(firstUrl) : undefined;
}

export async function listTargets(item: ArchiveItem, format: "tar" | "zip", context: ReadContext): Promise<Target[]> {
  const root = context.resolve(item.target);
  if (item.dir) return [{ path: root, action: "replace" }];
  const merge: Target = { path: root, action: "merge" };
  if (listDirectory(root).length === 0) return [merge];

  const file = getLocalArchivePath(item, context);
  // Errors are ignored: an earlier step may create the archive, and `stageArchive` reports an invalid archive.
  const listing = file && (await context.listArchive(file, format).catch(() => undefined));
  context.signal.throwIfAborted();
  if (!listing) return [{ ...merge, overwrites: true }];

  const mergedDirectories = new Set(["."]);
  const replaced: Target[] = [];
  for (const [name, kind] of listing) {
    const entryPath = path.join(root, name);
    if (!mergedDirectories.has(path.dirname(name))) continue;
    if (kind === "folder" && stat(entryPath)?.isDirectory()) mergedDirectories.add(name);
    else if (lstat(entryPath)) replaced.push({ path: entryPath, action: "replace" });
  }
  return [merge, ...replaced];
}
