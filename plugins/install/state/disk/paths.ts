import fs from "node:fs";
import path from "node:path";
import { toFsPath } from "../../../../core/util/surrogate-escape.ts";
import { stat } from "./calls.ts";

/**
 * Returns whether `file` is `directory` or a descendant of `directory`.
 * Both paths must be normalized, because they are compared as strings for performance.
 */
export function isInside(file: string, directory: string): boolean {
  return file === directory || file.startsWith(directory === "/" ? directory : `${directory}/`);
}

export function findNearestDirectory(file: string): string {
  return stat(file)?.isDirectory() ? file : findNearestDirectory(path.dirname(file));
}

/** If `target` is in a set-group-ID directory, assigns that directory's group to `staged` and its future entries. */
export function inheritGroup(staged: string, target: string): void {
  const { mode, gid } = stat(findNearestDirectory(target))!;
  if (!(mode & 0o2000)) return;
  try {
    fs.lchownSync(staged, -1, gid);
    const stats = fs.lstatSync(staged);
    if (stats.isDirectory()) fs.chmodSync(staged, (stats.mode & 0o777) | 0o2000);
  } catch {
    // `chown` fails if the user is not a member of the group.
  }
}

export function isWritable(directory: string): boolean {
  try {
    fs.accessSync(toFsPath(directory), fs.constants.W_OK | fs.constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
