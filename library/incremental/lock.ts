import { getErrorCode } from "../../core/util/errors.ts";
import { Lock } from "../../core/storage/lock.ts";

/**
 * The environment variable that lists the lock tokens of the parent processes, so that a step can rerun the program
 * without a deadlock.
 */
const TOKENS_VARIABLE = "FITOUT_INCREMENTAL_LOCKS";

const readTokens = () => process.env[TOKENS_VARIABLE]?.split(" ") ?? [];

function writeTokens(tokens: string[]): void {
  if (tokens.length > 0) process.env[TOKENS_VARIABLE] = tokens.join(" ");
  else delete process.env[TOKENS_VARIABLE];
}

async function acquireLock(lock: Lock, token: string, stateFile: string): Promise<(() => void) | undefined> {
  const onWait = (pid: string) => void process.stderr.write(`Waiting for process ${pid}, which uses ${stateFile}\n`);
  try {
    return await lock.acquireTransient({ ancestors: readTokens(), onWait }, token);
  } catch (error) {
    // Continues without the lock, because a run with no pending steps must succeed in a read-only directory.
    if (["EACCES", "EPERM", "EROFS"].includes(getErrorCode(error) ?? "")) return undefined;
    throw error;
  }
}

/** Runs `action` while holding the inter-process lock for `stateFile`. */
export async function runWithStateLock(stateFile: string, action: () => Promise<void>): Promise<void> {
  const lock = new Lock(`${stateFile}.fitout-lock`);
  const token = lock.createToken();
  const releaseLock = await acquireLock(lock, token, stateFile);
  writeTokens([...readTokens(), token]);
  try {
    await action();
  } finally {
    writeTokens(readTokens().filter((other) => other !== token));
    releaseLock?.();
  }
}
