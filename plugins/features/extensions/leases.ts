import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { getPidNamespace, getStartTime, isOwnerAlive } from "../../../core/storage/liveness.ts";
import { type AcquireOptions, Lock } from "../../../core/storage/lock.ts";
import { createPrivateDirectory } from "../../../core/storage/stored-files.ts";
import { listDirectory } from "../../../core/util/file-system.ts";
import { throwIfCancelled } from "../../../core/util/errors.ts";

/**
 * The liveness settings for leases. A lease has no heartbeat, and the PID of a holder in another container cannot
 * be checked, so the lease of such a holder expires after 30 days.
 */
const LEASE_LIVENESS = { timeoutMs: 30 * 24 * 3600 * 1000 };

/** A lock requires a heartbeat, because its holder may be a worker thread that terminates before the process exits. */
const LOCK_LIVENESS = { timeoutMs: 60_000, requiresHeartbeat: true };

/**
 * Tracks which extension versions are in use by running hosts.
 * Each lease is an empty file whose name identifies the process that holds the lease.
 */
export class Leases {
  readonly #directory: string;
  readonly #heldLeases = new Set<string>();
  readonly #pidNamespace: string;

  constructor(directory: string) {
    const namespace = getPidNamespace();
    this.#directory = directory;
    this.#pidNamespace = namespace === undefined ? "" : `pid${namespace}`;
  }

  /** Prevents removal of the version directory `prefix` until the returned function is called or this process exits. */
  acquireLease(prefix: string): () => void {
    const nonce = Math.random().toString(36).slice(2);
    const name = [prefix, process.pid, getStartTime(process.pid), this.#pidNamespace, nonce].join(".");
    try {
      createPrivateDirectory(this.#directory);
      fs.writeFileSync(path.join(this.#directory, name), "");
    } catch {
      // If the state directory is read-only, no upgrade can remove the version, so no lease is needed.
      return () => {};
    }
    this.#heldLeases.add(name);
    return () => this.#removeLease(name);
  }

  /** Waits until no other host is changing `extension`. Resolves to the function that releases the lock. */
  async lockExtension(extension: string, options: AcquireOptions): Promise<() => void> {
    const key = extension.replace(/[^A-Za-z0-9]/g, "").slice(0, 100);
    // Release 0.1 locked an extension with a lease named `turn-KEY`, so wait until no such lease exists.
    for (;;) {
      const [holder] = this.#listLiveLeases(`turn-${key}`, LOCK_LIVENESS);
      if (holder === undefined) break;
      throwIfCancelled(options.signal);
      await options.onWait(holder.split(".")[1] ?? "");
      await sleep(100);
    }
    const lock = new Lock(path.join(this.#directory, `lock-${key}`), LOCK_LIVENESS);
    return lock.acquireTransient(options).catch(() => {
      throwIfCancelled(options.signal);
      // The state directory is not writable. The caller's next write reports that error.
      return () => {};
    });
  }

  releaseAllLeases(): void {
    for (const name of this.#heldLeases) this.#removeLease(name);
  }

  isPrefixLeased(prefix: string): boolean {
    return this.#listLiveLeases(prefix).length > 0;
  }

  isPrefixLeasedByOtherHost(prefix: string): boolean {
    return this.#listLiveLeases(prefix).some((name) => !this.#heldLeases.has(name));
  }

  /** Returns the names of the active leases on `subject`, and deletes each lease whose holder has exited. */
  #listLiveLeases(subject: string, liveness = LEASE_LIVENESS): string[] {
    return listDirectory(this.#directory).filter((name) => {
      const [leaseSubject, pid, startTime, pidNamespace] = name.split(".");
      if (leaseSubject !== subject) return false;
      const owner = { pid: Number(pid), startTime, isRemote: pidNamespace !== this.#pidNamespace };
      const isAlive = isOwnerAlive(path.join(this.#directory, name), owner, liveness);
      if (!isAlive) this.#removeLease(name);
      return isAlive;
    });
  }

  #removeLease(name: string): void {
    this.#heldLeases.delete(name);
    fs.rmSync(path.join(this.#directory, name), { force: true });
  }
}
