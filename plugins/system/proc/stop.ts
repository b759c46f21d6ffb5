import { setTimeout as sleep } from "node:timers/promises";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Machine } from "./machine.ts";
import { listProcessesWithMarks, type ProcessEntry } from "../../../core/util/process-table.ts";
import { listAncestors, getProcessKey, type ProcessRoots, createProcessTreeFilter } from "./process-tree.ts";
import { sendSignalAsRoot } from "./sudo.ts";

const POLL_MS = 30;
const GRACE_MS = 2000;
const KILL_TIMEOUT_MS = 10_000;
/** apt runs dpkg several times in sequence. If no dpkg process starts within this timeout, apt is not installing. */
const APT_IDLE_MS = 400;

const APT = /^(apt|apt-get|aptitude)$/;
const RPM_FRONT_END = /^(dnf.*|yum|microdnf|tdnf|zypper)$/;

/** Returns whether `entry` is a shell. Tests `argv[0]`, because `entry.name` is the script name for a script file. */
const isShell = (entry: ProcessEntry) => /(^|\/)(ba|da|z|k)?sh$/.test(entry.args()[0] ?? "");

function isChangingPackages(entry: ProcessEntry): boolean {
  if (entry.name === "dpkg") return !entry.args().some((arg) => /^--(print|assert|compare)-/.test(arg));
  // pacman and apk do not expose the switch from downloading to installing, so they always count as installing.
  if (entry.name === "pacman" || entry.name === "apk") return true;
  // dnf runs librpm in-process, which blocks signals during a transaction. A wrapper script with the same name is
  // excluded, because a shell also blocks signals whenever it starts a command.
  return entry.name === "rpm" || (RPM_FRONT_END.test(entry.name) && entry.blocksTerm() && !isShell(entry));
}

export async function signalProcesses(machine: Machine, entries: readonly ProcessEntry[], signal: NodeJS.Signals) {
  const deniedPids = [];
  for (const { pid } of entries) {
    try {
      process.kill(pid, signal);
    } catch (error) {
      if (getErrorCode(error) === "EPERM") deniedPids.push(pid);
      else if (getErrorCode(error) !== "ESRCH") throw error;
    }
  }
  if (deniedPids.length > 0) await sendSignalAsRoot(machine, deniedPids, signal);
}

interface StopOptions {
  graceMs?: number;
  /** Called once, if stopping must wait for the critical process `name`. */
  onWait?(name: string): void;
}

/**
 * Terminates the process trees of `roots` with SIGTERM, then with SIGKILL after `graceMs`. Waits for critical processes
 * first, because they may depend on a pipe reader, a terminal, or a temporary directory that a trap would remove.
 */
export async function stopProcessTrees(
  machine: Machine,
  roots: ProcessRoots,
  { graceMs = GRACE_MS, onWait }: StopOptions = {},
): Promise<void> {
  const filterTree = createProcessTreeFilter(roots);
  const listTree = async () => filterTree(await listProcessesWithMarks());
  const critical = new Set(roots.known.filter((root) => root.critical).map(getProcessKey));
  const signalled = new Set<string>();
  const startTime = performance.now();
  let firstSignalTime: number | undefined;

  for (let tree = await listTree(); tree.length > 0; await sleep(POLL_MS), tree = await listTree()) {
    for (const entry of tree.filter(isChangingPackages)) {
      const ancestors = listAncestors(entry, tree);
      for (const member of [entry, ...ancestors.filter(({ name }) => APT.test(name))])
        critical.add(getProcessKey(member));
      await signalProcesses(machine, findShellsToSuspend(ancestors, critical), "SIGSTOP");
    }
    const now = performance.now();
    const criticalProcess = tree.find((entry) => critical.has(getProcessKey(entry)));
    if (criticalProcess) {
      onWait?.(criticalProcess.name);
      onWait = undefined;
      firstSignalTime = undefined;
      continue;
    }
    if (now - startTime < APT_IDLE_MS && tree.some(({ name }) => APT.test(name))) continue;

    firstSignalTime ??= now;
    if (now - firstSignalTime > graceMs + KILL_TIMEOUT_MS) throw createUnstoppableError(tree);
    if (now - firstSignalTime > graceMs) await signalProcesses(machine, tree, "SIGKILL");
    // Send SIGTERM once per process, because a second SIGTERM would interrupt the process's cleanup handler.
    const unsignalled = tree.filter((entry) => !signalled.has(getProcessKey(entry)));
    for (const entry of unsignalled) signalled.add(getProcessKey(entry));
    await signalProcesses(machine, unsignalled, "SIGTERM");
    await signalProcesses(machine, unsignalled, "SIGCONT");
  }
}

/**
 * Returns the outermost shells in `ancestors`, which are suspended so that a script does not run its next line. A shell
 * under sudo is excluded, because sudo would also be suspended and would stop forwarding output.
 */
function findShellsToSuspend(ancestors: ProcessEntry[], critical: Set<string>): ProcessEntry[] {
  const outermostFirst = ancestors.toReversed();
  const end = outermostFirst.findIndex((entry) => !isShell(entry) || critical.has(getProcessKey(entry)));
  return end < 0 ? outermostFirst : outermostFirst.slice(0, end);
}

function createUnstoppableError(tree: ProcessEntry[]): FitoutError {
  return new FitoutError(
    "ELOCKED",
    `processes could not be stopped with SIGKILL: ${tree.map(({ pid }) => pid).join(", ")}`,
    {
      details: tree.map(({ pid, name }) => `${name} (process ${pid})`),
      hint: "Stop them as root, then run it again.",
    },
  );
}

/** Waits for `finished`. If `signal` aborts first, also stops the trees of `roots` and waits until they exit. */
export async function stopOnAbort<Result>(
  machine: Machine,
  roots: ProcessRoots,
  signal: AbortSignal | undefined,
  finished: Promise<Result>,
  options?: StopOptions,
): Promise<Result> {
  if (signal) await raceWithSignal(finished, signal).catch(() => {});
  if (signal?.aborted) await stopProcessTrees(machine, roots, options);
  return finished;
}
