import fs from "node:fs";
import path from "node:path";
import { type Context, FitoutError, lstat, toFsPath, type ReadContext, readLink, stat } from "fitout/sdk";
import type { Listing, SymlinkItem } from "./index.ts";
import { isResolvedThrough, getPhysicalPath } from "./paths.ts";

const isResolvable = (file: string) => fs.existsSync(toFsPath(file));

function resolvePaths(item: SymlinkItem, context: ReadContext) {
  return { source: context.resolve(item.source), target: context.resolve(item.target) };
}

function getRelativeLinkText(source: string, target: string): string {
  return path.relative(path.dirname(getPhysicalPath(target)), getPhysicalPath(source));
}

/**
 * Returns the link text of `item.target` if that symlink points to `item.source`, otherwise `undefined`. A relative
 * symlink matches even if `item.relative` is not set.
 */
export function readMatchingLinkText(item: SymlinkItem, context: ReadContext): string | undefined {
  const { source, target } = resolvePaths(item, context);
  if (!isResolvable(target) || !lstat(target)?.isSymbolicLink()) return undefined;
  const text = readLink(target);
  return (text === source && !item.relative) || text === getRelativeLinkText(source, target) ? text : undefined;
}

/** Creates the symlink for `item`. Returns whether the file system was modified. */
export async function createLink(item: SymlinkItem, context: Context<undefined, Listing>): Promise<boolean> {
  const { source, target } = resolvePaths(item, context);
  if (!isResolvable(source)) {
    throw new FitoutError("ENOENT", `the source of the link does not exist: ${source}`, {
      hint: '"source" is the path that the symlink points to, and "target" is the path of the symlink.',
    });
  }
  if (item.target.endsWith("/") && !stat(source)?.isDirectory()) {
    throw new FitoutError(
      "ETARGET",
      `the target ${item.target} names a directory, but the source ${source} is a file`,
      {
        hint: `Set "target" to the path of the symlink, such as "${item.target}${path.basename(source)}".`,
      },
    );
  }

  const existingText = readMatchingLinkText(item, context);
  if (existingText === undefined && lstat(target)) assertSourcePreserved(source, target);
  return context.files.link(existingText ?? (item.relative ? getRelativeLinkText(source, target) : source), target);
}

function assertSourcePreserved(source: string, target: string): void {
  const physicalPath = getPhysicalPath(target);
  if (!isResolvedThrough(source, physicalPath)) return;
  throw new FitoutError("EUNSAFE", `a link at ${target} would replace its own source, ${source}`, {
    details:
      physicalPath === target
        ? undefined
        : [`a parent directory is a symlink, so the target resolves to ${physicalPath}`],
    hint: 'Choose another "target".',
  });
}
