import fs from "node:fs";
import path from "node:path";
import { getBootId } from "../util/boot-id.ts";
import { listDirectory, lstat } from "../util/file-system.ts";
import { getErrorCode, throwIfCancelled } from "../util/errors.ts";
import { raceWithSignal } from "../util/async.ts";
import {
  createLivenessSocket,
  getPidNamespace,
  getStartTime,
  isOwnerAlive,
  isSocketListening,
  type LivenessOptions,
  removeFileIfPresent,
  startHeartbeat,
} from "./liveness.ts";
import { createPrivateDirectory } from "./stored-files.ts";

const HEARTBEAT_TIMEOUT_MS = 20_000;
const MAX_ATTEMPTS = 1000;
const RUNNING_SUFFIX = ".running";

/** Returns the boot ID and PID namespace of this process, which form the scope in which a PID is unique. */
function getProcessScope(): string {
  const [boot, namespace] = [getBootId(), getPidNamespace()];
  return boot && namespace !== undefined ? `${boot}.${namespace}` : "local";
}

export interface AcquireOptions {
  signal?: AbortSignal;
  /** The tokens of the ancestor sessions that hold the lock. They are ignored, since waiting would deadlock. */
  ancestors?: readonly string[];
  /** Called once, with the holder's PID, if the lock is held through another `Lock` object. */
  onWait(pid: string): void | Promise<void>;
}

/**
 * An inter-process lock. Each contender creates an empty file named after its token, and acquires the lock if no other
 * running contender has a file. File names are unique, so removing a stale file is race-free. The files are empty, so
 * that they can be created on a full disk.
 */
export class Lock {
  readonly #scope = getProcessScope();
  readonly #directory: string;
  readonly #liveness: LivenessOptions;
  /** One promise per holder or waiter of this `Lock`, in FIFO order. Each promise resolves on the matching release. */
  readonly #queue = new Set<Promise<void>>();

  constructor(directory: string, liveness: LivenessOptions = { timeoutMs: HEARTBEAT_TIMEOUT_MS }) {
    this.#directory = directory;
    this.#liveness = liveness;
  }

  createToken(): string {
    const uniqueId = Date.now().toString(36) + Math.random().toString(36).slice(2, 8);
    return [uniqueId, process.pid, getStartTime(process.pid), this.#scope].join("_");
  }

  isHeldBy(token: string): boolean {
    return this.#isFileOwnerAlive(token);
  }

  /** Returns whether the session `token` is running, even if the session does not hold the lock. */
  isRunning(token: string): boolean {
    return this.#isFileOwnerAlive(token + RUNNING_SUFFIX) || this.#isFileOwnerAlive(token);
  }

  /** Marks the session `token` as alive until the returned function is called. */
  registerSession(token: string): () => void {
    createPrivateDirectory(this.#directory);
    return createLivenessSocket(this.#getFilePath(token + RUNNING_SUFFIX));
  }

  /**
   * Returns whether another session has removed a file of the session `token` as stale. With `entered: true`, checks
   * the liveness file. With `locked: true`, checks the lock file.
   */
  wasEvicted(token: string, { entered, locked }: { entered: boolean; locked: boolean }): boolean {
    return (
      (entered && !lstat(this.#getFilePath(token + RUNNING_SUFFIX))) || (locked && !lstat(this.#getFilePath(token)))
    );
  }

  /** Returns whether `acquire` would succeed without waiting. Lock holders listed in `ancestors` are ignored. */
  isFree(ancestors: readonly string[]): boolean {
    const isCompetingHolder = (name: string) =>
      !name.endsWith(RUNNING_SUFFIX) && !ancestors.includes(name) && this.#isFileOwnerAlive(name);
    return (ancestors.length > 0 || this.#queue.size === 0) && !listDirectory(this.#directory).some(isCompetingHolder);
  }

  /** Acquires the lock for `token`. Resolves to a function that releases the lock. */
  async acquire(token: string, options: AcquireOptions): Promise<() => void> {
    // A nested session bypasses the queue, because waiting for its ancestor session would deadlock.
    const isQueued = !options.ancestors?.length;
    const predecessors = isQueued ? [...this.#queue] : [];
    let removeFromQueue = () => {};
    const released: Promise<void> = new Promise(
      (resolve) => (removeFromQueue = () => (this.#queue.delete(released), resolve())),
    );
    if (isQueued) this.#queue.add(released);
    try {
      await raceWithSignal(Promise.all(predecessors), options.signal ?? new AbortController().signal);
      const release = await this.#acquireFileLock(token, options);
      return () => {
        removeFromQueue();
        release();
      };
    } catch (error) {
      removeFromQueue();
      throw error;
    }
  }

  /**
   * Acquires the lock for `token`, like `acquire`. The returned release function also removes the lock directory,
   * unless another contender is using the directory.
   */
  async acquireTransient(options: AcquireOptions, token = this.createToken()): Promise<() => void> {
    for (let attempt = 1; ; attempt++) {
      try {
        const release = await this.acquire(token, options);
        return () => {
          release();
          try {
            fs.rmdirSync(this.#directory);
          } catch {
            // The directory contains another contender's file. That contender removes the directory on release.
          }
        };
      } catch (error) {
        // ENOENT means that the previous holder has just removed the directory.
        if (getErrorCode(error) !== "ENOENT" || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  async #acquireFileLock(token: string, { signal, ancestors = [], onWait }: AcquireOptions): Promise<() => void> {
    createPrivateDirectory(this.#directory);
    const file = this.#getFilePath(token);
    const findOtherContender = () =>
      listDirectory(this.#directory).find(
        (name) => !name.endsWith(RUNNING_SUFFIX) && name !== token && !ancestors.includes(name),
      );
    let hasNotified = false;
    for (;;) {
      throwIfCancelled(signal);
      await this.#removeStaleFiles(token);
      const holder = findOtherContender();
      if (holder === undefined) {
        fs.writeFileSync(file, "", { mode: 0o600 });
        if (findOtherContender() === undefined) return startHeartbeat(file);
        fs.unlinkSync(file);
      } else if (!hasNotified) {
        hasNotified = true;
        await onWait(holder.split("_")[1] ?? "");
      }
      await new Promise((resolve) => setTimeout(resolve, 20 + Math.random() * 80));
    }
  }

  /**
   * Removes the files of terminated sessions other than `ownToken`. If a session's socket still accepts connections,
   * updates the modification time of the session's file instead.
   */
  async #removeStaleFiles(ownToken: string): Promise<void> {
    for (const name of listDirectory(this.#directory)) {
      if (name.startsWith(ownToken) || this.#isFileOwnerAlive(name)) continue;
      const file = this.#getFilePath(name);
      if (!(await isSocketListening(name.endsWith(RUNNING_SUFFIX) ? file : file + RUNNING_SUFFIX)))
        removeFileIfPresent(file);
      else await fs.promises.utimes(file, new Date(), new Date()).catch(() => {});
    }
  }

  #isFileOwnerAlive(name: string): boolean {
    const [, pid, startTime, scope] = name.replace(RUNNING_SUFFIX, "").split("_");
    const owner = { pid: Number(pid), startTime, isRemote: scope !== this.#scope };
    return isOwnerAlive(this.#getFilePath(name), owner, this.#liveness);
  }

  #getFilePath(name: string): string {
    return path.join(this.#directory, name);
  }
}
