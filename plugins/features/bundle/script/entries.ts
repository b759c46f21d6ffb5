import fs from "node:fs";
import path from "node:path";

/** An archive member. Owner, timestamps and the builder's umask are omitted, so that archives are reproducible. */
export type PackedEntry = { name: string } & (
  | { type: "file"; mode: number; size: number; read(): AsyncIterable<Uint8Array> | Iterable<Uint8Array> }
  | { type: "folder" }
  | { type: "link"; to: string }
);

export type FileSystem = Pick<
  typeof fs,
  "statSync" | "lstatSync" | "readdirSync" | "readlinkSync" | "createReadStream"
>;

export interface WalkOptions {
  fs?: FileSystem;
  /** Returns whether to include `file`, a path under `start`. Called for each directory before its contents. */
  accept?(file: string, stats: fs.Stats): boolean;
}

/** Returns `mode` normalized to 755, 644, 700 or 600, preserving only whether the file is executable and private. */
export function toPortableMode(mode: number): number {
  return (mode & 0o100 ? 0o755 : 0o644) & (mode & 0o044 ? 0o777 : 0o700);
}

export function createContentEntry(name: string, content: string | Uint8Array, mode = 0o644): PackedEntry {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  return { name, type: "file", mode, size: bytes.length, read: () => [bytes] };
}

/**
 * Returns the archive entries of the file or directory tree at `start`, with `name` as the archive path of `start`.
 * If `start` is a symlink, it is followed. Symlinks below `start` are not followed.
 */
export function collectEntries(
  start: string,
  name: string,
  { fs: fileSystem = fs, accept }: WalkOptions = {},
): PackedEntry[] {
  const entries: PackedEntry[] = [];
  function visitPath(file: string, name: string, stats: fs.Stats) {
    if (stats.isSymbolicLink()) {
      entries.push({ name, type: "link", to: fileSystem.readlinkSync(file) });
    } else if (stats.isFile()) {
      const openReadStream = () => fileSystem.createReadStream(file);
      entries.push({ name, type: "file", mode: toPortableMode(stats.mode), size: stats.size, read: openReadStream });
    } else if (stats.isDirectory()) {
      entries.push({ name, type: "folder" });
      for (const child of fileSystem.readdirSync(file).sort()) {
        const childFile = path.join(file, child);
        const childStats = fileSystem.lstatSync(childFile);
        if (accept?.(childFile, childStats) ?? true) visitPath(childFile, path.posix.join(name, child), childStats);
      }
    }
  }
  visitPath(start, name, fileSystem.statSync(start));
  return entries;
}
