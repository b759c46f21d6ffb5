// Tests whether the process that owns a file is alive. In the same PID namespace, the test uses the PID and start time.
// Across namespaces, the test uses a heartbeat and a socket, which accepts connections even if the process is paused.
import fs from "node:fs";
import path from "node:path";
import { lstat } from "../util/file-system.ts";
import { getErrorCode } from "../util/errors.ts";
import { getProcessIdentity } from "../util/process-table.ts";
import { inheritOwner } from "./stored-files.ts";

const HEARTBEAT_INTERVAL_MS = 2_000;

export interface OwnerProcess {
  pid: number;
  /** The result of `getStartTime`. If `startTime` is omitted, any process with `pid` matches. */
  startTime?: string;
  /** Whether `pid` belongs to a different PID namespace than the current process. */
  isRemote?: boolean;
}

export interface LivenessOptions {
  /** A remote owner is considered dead if its file has not been modified for this number of milliseconds. */
  timeoutMs: number;
  /** If `true`, `timeoutMs` also applies to a local owner, to detect a terminated worker thread or a reused PID. */
  requiresHeartbeat?: boolean;
}

/** Returns the start time of process `pid` as a file-name-safe string, or `undefined` if `pid` is not running. */
export function getStartTime(pid: number): string | undefined {
  return getProcessIdentity(pid)?.started.replace(/[^A-Za-z0-9]/g, "");
}

/** Returns the inode number of this process's PID namespace, or `undefined` if /proc is unavailable. */
export function getPidNamespace(): string | undefined {
  try {
    return fs.readlinkSync("/proc/self/ns/pid").replace(/\D/g, "");
  } catch {
    return undefined;
  }
}

/** Returns whether the process `owner`, which created `file`, is alive. Returns `false` if `file` does not exist. */
export function isOwnerAlive(file: string, owner: OwnerProcess, options: LivenessOptions): boolean {
  const stats = lstat(file);
  if (!stats) return false;
  const isExpired = Date.now() - stats.mtimeMs >= options.timeoutMs;
  if (owner.isRemote) return !isExpired;
  if (isExpired && options.requiresHeartbeat) return false;
  const startTime = getStartTime(owner.pid);
  return startTime !== undefined && startTime === (owner.startTime ?? startTime);
}

export function removeFileIfPresent(file: string): void {
  try {
    fs.unlinkSync(file);
  } catch (error) {
    if (lstat(file)) throw error;
  }
}

/** Updates the modification time of `file` periodically. Returns a function that stops the timer and removes `file`. */
export function startHeartbeat(file: string): () => void {
  inheritOwner(file);
  const timer = setInterval(() => fs.utimes(file, new Date(), new Date(), () => {}), HEARTBEAT_INTERVAL_MS).unref();
  return () => {
    clearInterval(timer);
    removeFileIfPresent(file);
  };
}

/** Returns a path to `file` through a directory descriptor, because a socket path is limited to about 100 bytes. */
function openSocketAddress(file: string): { socketPath: string; close(): void } {
  const descriptor = fs.openSync(path.dirname(file), "r");
  return { socketPath: `/proc/self/fd/${descriptor}/${path.basename(file)}`, close: () => fs.closeSync(descriptor) };
}

/**
 * Creates `file` as a listening socket, or as an empty file if that fails, and starts a heartbeat on `file`.
 * Returns a function that closes the socket and removes `file`.
 */
export function createLivenessSocket(file: string): () => void {
  const { socketPath, close } = openSocketAddress(file);
  const server = process.getBuiltinModule("node:net").createServer((socket) => socket.destroy());
  server.on("error", () => {}).unref();
  if (process.platform === "linux") server.listen({ path: socketPath, exclusive: true });
  try {
    if (!lstat(file)) fs.writeFileSync(file, "", { mode: 0o600 });
  } catch (error) {
    close();
    throw error;
  }
  const stopHeartbeat = startHeartbeat(file);
  return () => {
    server.close();
    close();
    stopHeartbeat();
  };
}

export async function isSocketListening(file: string): Promise<boolean> {
  if (!lstat(file)?.isSocket()) return false;
  const { socketPath, close } = openSocketAddress(file);
  const socket = process.getBuiltinModule("node:net").connect(socketPath);
  const isListening = await new Promise<boolean>((resolve) => {
    // EAGAIN means that the listener's backlog is full.
    socket.on("connect", () => resolve(true)).on("error", (error) => resolve(getErrorCode(error) === "EAGAIN"));
  });
  socket.destroy();
  close();
  return isListening;
}
