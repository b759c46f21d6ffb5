import fs from "node:fs";
import path from "node:path";
import { decodeBytes } from "../../../../core/util/surrogate-escape.ts";
import { getErrorCode } from "../../../../core/util/errors.ts";
import { getCanonicalPath, realPath } from "../../../../core/util/real-path.ts";
import { disk, listDirectory, lstat, stat } from "./calls.ts";
import { isInside, isWritable } from "./paths.ts";

/** Returns whether `rename` can move an entry from directory `a` to directory `b`. */
export function isOnSameMount(a: string, b: string): boolean {
  if (stat(a)?.dev !== stat(b)?.dev) return false;
  // Bind mounts share a device number. Linux checks for EXDEV before it looks up the source, so no file is moved.
  const missingName = ".fitout-no-such-file";
  try {
    disk.rename(path.join(a, missingName), path.join(b, missingName));
  } catch (error) {
    return getErrorCode(error) !== "EXDEV";
  }
  return true;
}

export function isMountPoint(directory: string): boolean {
  return lstat(directory)?.isDirectory() === true && !isOnSameMount(directory, path.dirname(directory));
}

/** Returns whether `directory` cannot be renamed, in which case only the entries in `directory` can be replaced. */
export function isUnmovableDirectory(directory: string): boolean {
  return lstat(directory)?.isDirectory() === true && (isMountPoint(directory) || !isWritable(path.dirname(directory)));
}

/** A snapshot of the current mount points, including bind-mounted files. */
export class MountTable {
  readonly #mountPoints = readMountInfo();

  /** Returns the mount points at or below `file`. */
  listMountPointsWithin(file: string): string[] {
    if (!this.#mountPoints) return scanForMountPoints(file);
    const canonical = getCanonicalPath(file);
    const listedMountPoints = this.#mountPoints
      .filter((mountPoint) => isInside(mountPoint, canonical))
      .map((mountPoint) => file + mountPoint.slice(canonical.length));
    // The mount table also lists mounts that are shadowed by a later mount.
    return listedMountPoints.filter(
      (mountPoint) => isMountPoint(mountPoint) || lstat(mountPoint)?.isDirectory() === false,
    );
  }

  /** Returns the mount points, except `/`, that are ancestors of `files`, or `[]` if there is no mount table. */
  listAncestorMounts(files: readonly string[]): string[] {
    const directories = new Set<string>();
    for (const file of files) {
      for (let end = file.lastIndexOf("/"); end > 0; end = file.lastIndexOf("/", end - 1)) {
        const directory = file.slice(0, end);
        if (directories.has(directory)) break;
        directories.add(directory);
      }
    }
    return [...new Set(this.#mountPoints)].filter((mountPoint) => directories.has(mountPoint));
  }

  /** Returns whether the mount table lists `mountPoint`, or `true` if there is no mount table. */
  mayBeMounted(mountPoint: string): boolean {
    return this.#mountPoints?.includes(mountPoint) ?? true;
  }

  has(file: string): boolean {
    return this.#mountPoints
      ? this.#mountPoints.includes(file) && this.listMountPointsWithin(file).includes(file)
      : isMountPoint(file);
  }
}

export const listMountsBelow = (file: string) =>
  new MountTable().listMountPointsWithin(file).filter((mountPoint) => mountPoint !== file);

const decodeOctalEscapes = (text: string) =>
  text.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));

/** Returns the canonical mount points that /etc/fstab lists, except the root directory. */
export function readFstabMountPoints(): string[] {
  let lines: string[];
  try {
    lines = decodeBytes(fs.readFileSync("/etc/fstab")).split("\n");
  } catch {
    return [];
  }
  return lines.flatMap((line) => {
    const [source = "", target = "", type] = line.trim().split(/[ \t]+/);
    if (source.startsWith("#") || !target.startsWith("/") || type === "swap" || type === "ignore") return [];
    const mountPoint = path.resolve(decodeOctalEscapes(target));
    if (mountPoint === "/") return [];
    try {
      // An active `mountPoint` is already canonical, and `realPath` would block on an unreachable network file system.
      return new MountTable().mayBeMounted(mountPoint) ? mountPoint : realPath(mountPoint);
    } catch {
      return mountPoint;
    }
  });
}

function parseMountInfo(bytes: Buffer): string[] {
  const lines = decodeBytes(bytes).split("\n");
  return lines.flatMap((line) => line.split(" ").slice(4, 5)).map(decodeOctalEscapes);
}

/** Caches the last parsed mount table, because every task reads the table and the table rarely changes. */
let mountInfoCache: { bytes: Buffer; points: readonly string[] } | undefined;

function readMountInfo(): readonly string[] | undefined {
  try {
    const bytes = fs.readFileSync("/proc/self/mountinfo");
    if (!mountInfoCache?.bytes.equals(bytes)) mountInfoCache = { bytes, points: parseMountInfo(bytes) };
    return mountInfoCache.points;
  } catch {
    return undefined;
  }
}

function scanForMountPoints(file: string): string[] {
  if (!lstat(file)?.isDirectory()) return [];
  return isMountPoint(file) ? [file] : listDirectory(file).flatMap((name) => scanForMountPoints(`${file}/${name}`));
}
