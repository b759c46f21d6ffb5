import path from "node:path";
import { getErrorCode } from "../../../core/util/errors.ts";
import { formatCount } from "../../../core/util/quantities.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import { getLockPath, readLock, writeLock } from "./file.ts";
import { getStepKey, stripCredentials } from "./pins.ts";
import { regenerateLock } from "./relock.ts";
import type { Lock } from "./types.ts";

interface PinChange {
  change: "added" | "updated" | "removed";
  subject: string;
}

function indexPins(lock: Lock | undefined): Map<string, { subject: string; pin: string }> {
  const downloads = Object.entries(lock?.downloads ?? {}).map(([key, pin]) => {
    const url = stripCredentials(key);
    return [url, { subject: url, pin }] as const;
  });
  const steps = (lock?.steps ?? [])
    .filter(({ pin }) => pin !== null)
    .map((step) => {
      const subject = `${step.manager} ${typeof step.item === "string" ? step.item : JSON.stringify(step.item)}`;
      return [getStepKey(step), { subject, pin: JSON.stringify(step.pin) }] as const;
    });
  return new Map([...downloads, ...steps]);
}

function diffLocks(previous: Lock | undefined, next: Lock): PinChange[] {
  const [before, after] = [indexPins(previous), indexPins(next)];
  return [...new Map([...after, ...before])].flatMap(([key, { subject }]): PinChange[] => {
    if (before.get(key)?.pin === after.get(key)?.pin) return [];
    return [{ change: !before.has(key) ? "added" : after.has(key) ? "updated" : "removed", subject }];
  });
}

/**
 * Returns the parsed lockfile in `directory`. If the lockfile is corrupt, reports a warning and returns `undefined`,
 * unless `--keep` is set, in which case the error is thrown.
 */
async function readPreviousLock(directory: string, invocation: Invocation): Promise<Lock | undefined> {
  try {
    return await readLock(directory);
  } catch (error) {
    if (getErrorCode(error) !== "EINVALID" || invocation.flags.keep) throw error;
    invocation.report({
      type: "message",
      level: "warning",
      text: "fitout.lock is corrupt, so it will be regenerated.",
    });
    return undefined;
  }
}

export async function runLockCommand(
  { c9, engine }: Pick<Services, "c9" | "engine">,
  invocation: Invocation,
): Promise<void> {
  const { keep, platform } = invocation.flags as { keep?: boolean; platform: string[] };
  const installer = await engine.open(c9.resolve(invocation.args[0] ?? "."), { vars: invocation.vars });
  invocation.trust.grant(installer.source.file);
  try {
    const { folder: directory } = installer.source;
    const previous = await readPreviousLock(directory, invocation);
    const next = await regenerateLock({ c9, engine }, installer, {
      platforms: platform,
      previous,
      mode: keep ? "keep" : "refresh",
      signal: invocation.signal,
      onEvent: invocation.report,
    });
    const changed = await writeLock(directory, next);
    const changes = diffLocks(previous, next);
    const pins = indexPins(next).size;
    const displayPath = path.relative(c9.cwd, getLockPath(directory));
    invocation.print({ file: getLockPath(directory), changed, platforms: next.platforms, pins, changes }, () => [
      ...changes.map(({ change, subject }) => `${change.padEnd(8)}${subject}`),
      `${changed ? `Wrote ${displayPath}` : `${displayPath} is up to date`}: ${formatCount(pins, "pin")} for ${next.platforms.join(", ")}.`,
    ]);
  } finally {
    installer.close();
  }
}
