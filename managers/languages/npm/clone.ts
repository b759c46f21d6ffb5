import fs from "node:fs";
import path from "node:path";

/** Recursively copies `source` to `target`. Regular files are hard-linked if the file system supports hard links. */
export function cloneTree(source: string, target: string): void {
  const stats = fs.lstatSync(source);
  if (stats.isSymbolicLink()) {
    fs.symlinkSync(fs.readlinkSync(source), target);
  } else if (stats.isDirectory()) {
    fs.mkdirSync(target);
    for (const name of fs.readdirSync(source)) cloneTree(path.join(source, name), path.join(target, name));
    fs.chmodSync(target, stats.mode);
  } else if (stats.isFile()) {
    try {
      fs.linkSync(source, target);
    } catch {
      copyFile(source, target);
    }
  }
}

/**
 * Copies `source` to `target` and preserves the timestamps. Unlike a hard link, the copy is unaffected by npm's
 * in-place writes.
 */
export function copyFile(source: string, target: string): void {
  const { atime, mtime } = fs.statSync(source);
  fs.rmSync(target, { force: true });
  fs.copyFileSync(source, target);
  fs.utimesSync(target, atime, mtime);
}
