import fs from "node:fs";
import path from "node:path";
import { lstat, readLink } from "fitout/sdk";

/** The maximum number of symlinks that Linux follows in one path. */
const MAX_LINKS = 40;

/** Returns `file` with the symlinks in its parent directories resolved. `file` does not have to exist. */
export function getPhysicalPath(file: string): string {
  const parent = path.dirname(file);
  if (parent === file) return file;
  return path.join(
    fs.existsSync(parent) ? fs.realpathSync.native(parent) : getPhysicalPath(parent),
    path.basename(file),
  );
}

/** Returns whether resolving `file` traverses `physicalPath`. If so, replacing `physicalPath` would break `file`. */
export function isResolvedThrough(file: string, physicalPath: string): boolean {
  const segments = file.split(path.sep);
  let current: string = path.sep;
  for (let linkCount = 0; segments.length > 0 && linkCount <= MAX_LINKS;) {
    const next = path.join(current, segments.shift()!);
    if (next === physicalPath) return true;
    if (lstat(next)?.isSymbolicLink()) {
      const text = readLink(next);
      segments.unshift(...text.split(path.sep));
      if (path.isAbsolute(text)) current = path.sep;
      linkCount++;
    } else {
      current = next;
    }
  }
  return false;
}
