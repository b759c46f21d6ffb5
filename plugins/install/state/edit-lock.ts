import fs from "node:fs";
import path from "node:path";
import { Lock } from "../../../core/storage/lock.ts";
import { sha256 } from "../../../core/util/digest.ts";
import { listDirectory, lstat } from "../../../core/util/file-system.ts";
import { foldCaseAndNormalize } from "../../../core/util/path-spelling.ts";
import type { UndoTools } from "./journal/undo.ts";

/** Runs `action` while holding a lock on `file` that all sessions of this user share, across state directories. */
export type EditLock = <Result>(file: string, action: () => Result, signal?: AbortSignal) => Promise<Result>;

/** The delay before a wait for the lock is reported. An edit normally completes within milliseconds. */
const WAIT_MESSAGE_DELAY_MS = 1000;

function isPrivateDirectory(directory: string): boolean {
  const stats = lstat(directory);
  return stats?.isDirectory() === true && stats.uid === process.geteuid?.() && (stats.mode & 0o077) === 0;
}

/**
 * Returns `preferred` if that path is, or can be created as, a private directory of this user. Otherwise returns the
 * oldest private directory named `preferred.XXXXXX`, so that the name is unpredictable but equal in all sessions.
 */
export function getPrivateDirectory(preferred: string): string {
  if (!lstat(preferred)) fs.mkdirSync(preferred, { recursive: true, mode: 0o700 });
  if (isPrivateDirectory(preferred)) return preferred;
  const parent = path.dirname(preferred);
  const findOldestDirectory = () =>
    listDirectory(parent)
      .map((name) => path.join(parent, name))
      .filter((directory) => directory.startsWith(`${preferred}.`) && isPrivateDirectory(directory))
      .sort((left, right) => fs.lstatSync(left).birthtimeMs - fs.lstatSync(right).birthtimeMs)[0];
  const existing = findOldestDirectory();
  if (existing) return existing;
  const created = fs.mkdtempSync(`${preferred}.`);
  // A concurrent session may have created a directory that is older than `created`.
  return findOldestDirectory() ?? created;
}

export function createEditLock({ layout, inform }: Pick<UndoTools, "layout" | "inform">): EditLock {
  function getLockRoot(): string {
    try {
      // Avoid `os.tmpdir()`, because all sessions must use the same directory regardless of `TMPDIR`.
      return getPrivateDirectory(`/tmp/fitout-edit-locks-${process.geteuid?.()}`);
    } catch {
      // `/tmp` is read-only or full.
      return path.join(layout.root, "edit-locks");
    }
  }

  return async (file, action, signal) => {
    const lock = new Lock(path.join(getLockRoot(), sha256(foldCaseAndNormalize(file)).slice(0, 32)));
    let timer: NodeJS.Timeout | undefined;
    function onWait(pid: string): void {
      timer ??= setTimeout(() => inform(`Waiting for process ${pid}, which is editing ${file}`), WAIT_MESSAGE_DELAY_MS);
    }
    const release = await lock.acquireTransient({ signal, onWait }).finally(() => clearTimeout(timer));
    try {
      return action();
    } finally {
      release();
    }
  };
}
