// Runs a system package manager's commands, and handles lock contention, stale package lists and interrupted runs.
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { type CommandResult, type Context, FitoutError, type ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool, PackageRecord, SystemContext } from "./package-tool.ts";
import { ENGLISH_LOCALE_ENV, getLastChangeTime } from "./queries.ts";

const LOCK_TIMEOUT_SECONDS = 600;
const REFRESH_TTL_MS = 60_000;

/** Maps each host to the time of the last package list refresh and the fingerprint of `tool.sources` at that time. */
const lastRefreshByHost = new WeakMap<ReadContext["services"], { refreshedAt: number; sources: string }>();

/**
 * Runs `commandLine` and returns the result. If the command fails because of an interrupted run, repairs that run and
 * retries. If the package lists are stale and `wasRefreshed` is false, refreshes the lists and retries.
 */
export async function runCommandWithRecovery(
  tool: PackageTool,
  commandLine: CommandLine,
  context: SystemContext,
  wasRefreshed: boolean,
): Promise<CommandResult> {
  let result = await runCommandWithLockRetry(tool, commandLine, context);
  if (result.exitCode !== 0 && tool.interrupted?.pattern.test(result.output)) {
    context.notify("info", `Completing an interrupted run of ${tool.name}`);
    await runCommandWithLockRetry(tool, tool.interrupted.repair, context);
    result = await runCommandWithLockRetry(tool, commandLine, context);
  }
  if (
    result.exitCode !== 0 &&
    !wasRefreshed &&
    tool.stalePattern.test(result.output) &&
    (await refreshPackageLists(tool, context))
  ) {
    result = await runCommandWithLockRetry(tool, commandLine, context);
  }
  return result;
}

/**
 * Refreshes the package lists of `tool`. Returns false without refreshing if `context.offline` is set, or if the same
 * sources were refreshed within `REFRESH_TTL_MS`.
 */
export async function refreshPackageLists(tool: PackageTool, context: SystemContext): Promise<boolean> {
  const sources = JSON.stringify(tool.sources.map(getLastChangeTime));
  const lastRefresh = lastRefreshByHost.get(context.services);
  if (context.offline || (lastRefresh?.sources === sources && Date.now() - lastRefresh.refreshedAt < REFRESH_TTL_MS))
    return false;

  context.notify("info", `Refreshing the package lists of ${tool.name}`);
  const { exitCode } = await runCommandWithLockRetry(tool, tool.buildRefreshCommand(context), context);
  if (exitCode === 0) lastRefreshByHost.set(context.services, { refreshedAt: Date.now(), sources });
  // Warn instead of throwing: the requested package may be in a repository that was refreshed successfully.
  else context.notify("warning", `${tool.name} could not refresh all its package lists`);
  return true;
}

/**
 * Runs `commandLine`, retrying while another process holds the lock of `tool`, and returns the result.
 * The package managers' built-in lock waits are not used, because they print no message or have no timeout, and
 * because apt does not wait for the package list lock.
 */
export async function runCommandWithLockRetry(
  tool: PackageTool,
  commandLine: CommandLine,
  context: Context<unknown, PackageRecord>,
): Promise<CommandResult> {
  const timeoutSeconds = getLockTimeout(context);
  let deadline: number | undefined;
  for (;;) {
    const result = await runCommandOnce(tool, commandLine, context);
    const lockMatch = result.exitCode === 0 ? null : tool.lockedPattern.exec(result.output);
    if (!lockMatch) return result;

    const pid = lockMatch.groups?.pid;
    const holder = pid ? `process ${pid}` : "another process";
    if (deadline === undefined) context.notify("wait", `Waiting for ${holder} to release the lock of ${tool.name}`);
    deadline ??= Date.now() + timeoutSeconds * 1000;
    if (Date.now() >= deadline) {
      throw new FitoutError(
        "ELOCKED",
        `${holder} still holds the lock of ${tool.name} after ${timeoutSeconds} s ("lockTimeout")`,
        {
          hint: tool.lockHint ?? 'Retry after that process exits, or raise the task\'s "lockTimeout".',
        },
      );
    }
    await waitForLockHolder(pid, Math.min(deadline, Date.now() + 10_000), context.signal);
  }
}

/** Runs `command` once. If the output matches `tool.waitingPattern`, kills the process and returns exit code 1. */
async function runCommandOnce(
  tool: PackageTool,
  [command, args, env]: CommandLine,
  context: Context<unknown, PackageRecord>,
) {
  const blockedError = new FitoutError(
    "ELOCKED",
    `${tool.name} is blocked: another process holds the lock that ${command} requires`,
  );
  let output = "";
  const monitorOutput = (text: string, stop: (reason: Error) => void) => {
    output += text;
    if (tool.waitingPattern?.test(output.slice(-text.length - 200))) stop(blockedError);
  };
  // A rollback does not remove packages, so `keepDaemons` prevents killing the daemons that the packages start.
  const options = {
    env: { ...ENGLISH_LOCALE_ENV, ...env },
    privileged: tool.privileged,
    allowFailure: true,
    keepDaemons: true,
  };
  const { exitCode } = await context
    .run(command, args, { ...options, monitor: monitorOutput })
    .catch((error: unknown) => {
      if (error !== blockedError) throw error;
      return { exitCode: 1 };
    });
  return { exitCode, output: output.replaceAll("\r\n", "\n") };
}

/**
 * Waits until `deadline`, or until the process `pid` exits.
 * Callers must pass a short `deadline`, because the process may release the lock without exiting.
 */
async function waitForLockHolder(pid: string | undefined, deadline: number, signal: AbortSignal): Promise<void> {
  const isProcessRunning = () => pid !== undefined && fs.existsSync(`/proc/${pid}`);
  const canWatch = isProcessRunning();
  const wakeTime = canWatch ? deadline : Math.min(deadline, Date.now() + 2000);
  while (!signal.aborted && Date.now() < wakeTime && (!canWatch || isProcessRunning())) await sleep(100);
}

function getLockTimeout({ options, settings }: ReadContext): number {
  const timeoutSeconds = options.lockTimeout ?? settings.lockTimeout ?? LOCK_TIMEOUT_SECONDS;
  if (typeof timeoutSeconds === "number" && timeoutSeconds >= 0) return timeoutSeconds;
  throw new FitoutError(
    "EPACKAGE",
    `"lockTimeout" must be a non-negative number of seconds, not ${JSON.stringify(timeoutSeconds)}`,
  );
}
