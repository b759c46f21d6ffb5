import path from "node:path";
import { encodeText } from "../../../../core/util/surrogate-escape.ts";
import { isRoot } from "../../../../core/util/user.ts";
import { getErrorCode, FitoutError } from "../../../../core/util/errors.ts";
import { disk, listDirectory, lstat } from "./calls.ts";
import { getMode } from "./entries.ts";
import { MountTable } from "./mounts.ts";
import { isInside } from "./paths.ts";

/** Removes `file` recursively, including read-only directories. Preserves mount points and their ancestors. */
export function removeTree(file: string): void {
  const stats = lstat(file);
  if (stats?.isDirectory()) removeDirectory(file, new MountTable().listMountPointsWithin(file));
  else if (stats) disk.unlink(file);
}

function removeDirectory(directory: string, mounts: readonly string[]): void {
  if (mounts.includes(directory)) return;
  const mode = getMode(disk.lstat(directory));
  if ((mode & 0o700) !== 0o700) disk.chmod(directory, mode | 0o700);
  for (const file of listDirectory(directory).map((name) => `${directory}/${name}`)) {
    if (lstat(file)?.isDirectory()) removeDirectory(file, mounts);
    else if (!mounts.includes(file)) disk.unlink(file);
  }
  if (!mounts.some((mountPoint) => isInside(mountPoint, directory))) disk.rmdir(directory);
}

/** Removes `directory` and then each ancestor, stopping at the first non-empty directory or at `limit` (exclusive). */
export function removeEmptyDirectories(directory: string, limit: string): void {
  for (; directory !== limit && isInside(directory, limit); directory = path.dirname(directory)) {
    const stats = lstat(directory);
    if (stats && (!stats.isDirectory() || listDirectory(directory).length > 0)) return;
    if (stats) disk.rmdir(directory);
  }
}

/** Creates the hard link `to`. Returns `false` if the file system or the ownership of `from` does not permit a link. */
export function tryHardLink(from: string, to: string): boolean {
  try {
    disk.link(from, to);
    return true;
  } catch (error) {
    if (["EXDEV", "EPERM", "EMLINK", "ENOTSUP", "ENOSYS"].includes(getErrorCode(error) ?? "")) return false;
    throw error;
  }
}

export interface CopyOptions {
  /** Files at this depth or deeper are hard-linked instead of copied, where possible. */
  linkFromDepth?: number;
  /** Makes the current user the owner of the copy, even when running as root. */
  dropOwners?: boolean;
  /** Calls `fsync` on each copied file. Set `flush` if the source is deleted after the copy. */
  flush?: boolean;
  /** Source paths to exclude. */
  except?: readonly string[];
}

/** Copies `from` to `to` recursively. Preserves symlinks, modes, timestamps and, when running as root, owners. */
export function copyTree(from: string, to: string, options: CopyOptions = {}, depth = 0): void {
  if (options.except?.includes(from)) return;
  const stats = disk.lstat(from);
  if (stats.isSymbolicLink()) {
    disk.symlink(disk.readLink(from), to);
  } else if (stats.isDirectory()) {
    disk.mkdir(to, { recursive: true, mode: 0o700 });
    for (const name of listDirectory(from)) copyTree(`${from}/${name}`, `${to}/${name}`, options, depth + 1);
  } else if (!stats.isFile()) {
    // A socket or device has no content to copy, and is unusable without the program that created it.
    if (tryHardLink(from, to) || !stats.isFIFO()) return;
    createFifo(to);
  } else if (depth >= (options.linkFromDepth ?? Infinity) && tryHardLink(from, to)) {
    return;
  } else {
    disk.copyFile(from, to);
    if (options.flush) disk.flushFile(to);
  }
  if (isRoot() && !options.dropOwners && stats.uid + stats.gid > 0) disk.chown(to, stats.uid, stats.gid);
  if (!stats.isSymbolicLink()) disk.chmod(to, getMode(stats));
  disk.setTimes(to, stats.atimeMs, stats.mtimeMs);
}

/**
 * Creates a FIFO at `file` by running `mkfifo`, because Node has no equivalent API.
 * `file` is passed on standard input, because Node encodes command-line arguments as UTF-8.
 */
function createFifo(file: string): void {
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const { stderr, error } = spawnSync("xargs", ["-0", "mkfifo"], { input: encodeText(`${file}\0`) });
  if (!lstat(file))
    throw new FitoutError("EFAILED", `could not create the FIFO ${file}: ${error?.message ?? stderr.toString()}`);
}

export function linkOrCopyTree(from: string, to: string): void {
  copyTree(from, to, { linkFromDepth: 0, flush: true });
}

/** Copies `target` to a temporary path and renames the copy to `backup`, so that `backup` is never incomplete. */
export function copyTreeAtomically(target: string, backup: string, options?: CopyOptions): void {
  const partialPath = `${backup}.partial`;
  try {
    copyTree(target, partialPath, options);
  } catch (error) {
    removeTree(partialPath);
    throw Object.assign(error as Error, { dest: target });
  }
  if (lstat(partialPath)) disk.rename(partialPath, backup);
}

/**
 * Renames `from` to `to`. If `from` is a read-only directory, write permission is added temporarily,
 * because the rename updates the directory's `..` entry.
 */
export function renamePath(from: string, to: string): void {
  try {
    disk.rename(from, to);
  } catch (error) {
    const stats = getErrorCode(error) === "EACCES" ? lstat(from) : undefined;
    if (!stats?.isDirectory() || stats.mode & 0o200) throw error;
    let currentPath = from;
    disk.chmod(from, getMode(stats) | 0o200);
    try {
      disk.rename(from, to);
      currentPath = to;
    } finally {
      disk.chmod(currentPath, getMode(stats));
    }
  }
}
