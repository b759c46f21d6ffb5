import type fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { getCanonicalPath } from "../../../core/util/real-path.ts";
import { isRoot } from "../../../core/util/user.ts";
import { disk, lstat } from "./disk/calls.ts";
import { MountTable } from "./disk/mounts.ts";
import { isWritable } from "./disk/paths.ts";

const MAX_SYMLINK_DEPTH = 40;

/** Resolves the symlinks in `file` and returns the path that a write would modify. That path need not exist. */
export function followLinks(file: string): string {
  let resolvedPath = getCanonicalPath(file);
  for (let count = 0; lstat(resolvedPath)?.isSymbolicLink(); count++) {
    if (count === MAX_SYMLINK_DEPTH)
      throw new FitoutError("ELOOP", `${file} is a symlink loop: more than ${MAX_SYMLINK_DEPTH} levels of symlinks`);
    const linkTarget = disk.readLink(resolvedPath);
    // Avoid `path.resolve`, which would collapse `..` without resolving the preceding symlink.
    resolvedPath = getCanonicalPath(
      path.isAbsolute(linkTarget) ? linkTarget : `${path.dirname(resolvedPath)}/${linkTarget}`,
    );
  }
  return resolvedPath;
}

/** Returns whether replacing `file` by a rename would fail, change the owner or group, or break hard links. */
export function shouldRewriteInPlace(file: string, { nlink, uid, gid }: fs.Stats): boolean {
  const canKeepOwner = isRoot() || (uid === process.geteuid?.() && process.getgroups?.().includes(gid));
  return nlink > 1 || !canKeepOwner || !isWritable(path.dirname(file)) || new MountTable().has(file);
}
