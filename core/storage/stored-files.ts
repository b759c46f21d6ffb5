// File system helpers for fitout's own state and cache files.
import fs from "node:fs";
import path from "node:path";
import { toFsPath } from "../util/surrogate-escape.ts";
import { getErrorCode } from "../util/errors.ts";
import { isRoot } from "../util/user.ts";

export type Warn = (text: string) => void;

export function createPrivateDirectory(directory: string): void {
  // Missing parent directories, such as ~/.local, are created with the default mode.
  createDirectory(directory, 0o700);
}

/** Creates `directory` and any missing parent directories. Each new directory inherits the owner of its parent. */
export function createDirectory(directory: string, mode?: number): void {
  if (fs.existsSync(directory)) return;
  if (!fs.existsSync(path.dirname(directory))) createDirectory(path.dirname(directory));
  fs.mkdirSync(directory, { recursive: true, mode });
  inheritOwner(directory);
}

/**
 * If the process runs as root, changes the owner of `file` to the owner of the parent directory. Otherwise, a single
 * `sudo -E` run would leave root-owned files that the directory's owner cannot access.
 */
export function inheritOwner(file: string): void {
  if (!isRoot()) return;
  const { uid, gid } = fs.statSync(toFsPath(path.dirname(file)));
  if (uid !== 0) fs.lchownSync(toFsPath(file), uid, gid);
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function readFileIfPresent(file: string): string | undefined {
  try {
    return fs.readFileSync(file, "utf8");
  } catch (error) {
    if (getErrorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}
