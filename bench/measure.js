import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createWorkspace, fitoutCommand, startProcess } from "../test/support/workspace.js";

/** Thrown when a prerequisite of a scenario or candidate is missing on this machine. */
export class UnavailableError extends Error {}

export function requireTools(...tools) {
  const missing = tools.filter((tool) => spawnSync("sh", ["-c", 'command -v "$0"', tool]).status !== 0);
  if (missing.length > 0) throw new UnavailableError(`missing command: ${missing.join(", ")}`);
}

export const buildFitoutCommand = (...args) => [process.execPath, fitoutCommand, ...args];

export const withMemoryMeasurement = (command) =>
  command.toSpliced(1, 0, "--require", path.join(import.meta.dirname, "peak-memory.cjs"));

/** Parses the peak memory from the `stdout` of a command that was wrapped by `withMemoryMeasurement`. */
export const parsePeakMemory = ({ stdout }) => ({ megabytes: (/peak (\d+) KiB\n$/.exec(stdout)[1] * 1024) / 1e6 });

/** Returns the total CPU time of all exited child processes, in seconds. Linux reports it in 10 ms ticks. */
function getChildCpuSeconds() {
  if (!fs.existsSync("/proc/self/stat")) return NaN;
  const fields = fs.readFileSync("/proc/self/stat", "utf8").split(") ").at(-1).split(" ");
  return (Number(fields[13]) + Number(fields[14])) / 100;
}

/** Runs `command` in `workspace`, and returns its wall time, CPU time and stdout. Throws on a nonzero exit status. */
export async function runTimedCommand(workspace, [command, ...args]) {
  const cpuBefore = getChildCpuSeconds();
  const startTime = performance.now();
  const result = await startProcess(command, args, { cwd: workspace.project, env: workspace.env }).finished;
  const seconds = (performance.now() - startTime) / 1000;
  if (result.status !== 0) {
    throw new Error(`${[command, ...args].join(" ")} failed:\n${(result.stdout + result.stderr).slice(-3000)}`);
  }
  return { seconds, cpu: getChildCpuSeconds() - cpuBefore, stdout: result.stdout };
}

function computeMedian(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Times each of `candidates` for `runs` interleaved rounds, so that load fluctuations affect all of them equally.
 *
 * A candidate's `setUp(workspace)` is not timed, and returns the command to time. Its `check(workspace, result)` throws
 * unless the install is correct, and may return additional metrics. With `reuse`, a candidate is set up and run once
 * before the rounds, and keeps that workspace. `maxRuns` limits the rounds of a slow candidate.
 *
 * Returns the median metrics, or `{ skipped }`, by candidate name.
 */
export async function measureCandidates(candidates, { runs, without, reuse = false }) {
  const results = {};
  const entries = Object.entries(candidates).map(([name, candidate]) => ({ name, ...candidate, samples: [] }));
  for (let round = 0; round < runs; round++) {
    for (const entry of entries.filter(({ name, maxRuns = runs }) => !results[name] && round < maxRuns)) {
      try {
        if (without.includes(entry.name)) throw new UnavailableError("excluded by --without");
        entry.samples.push(await takeSample(entry, reuse));
      } catch (error) {
        if (!(error instanceof UnavailableError)) throw error;
        results[entry.name] = { skipped: error.message };
      }
    }
  }
  for (const { name, samples } of entries) {
    const medians = Object.keys(samples[0] ?? {}).map((key) => [
      key,
      computeMedian(samples.map((measurement) => measurement[key])),
    ]);
    results[name] ??= Object.fromEntries(medians);
  }
  return Object.fromEntries(entries.map(({ name }) => [name, results[name]]));
}

async function takeSample(entry, reuse) {
  if (!reuse || !entry.command) {
    entry.workspace = createWorkspace();
    entry.command = await entry.setUp(entry.workspace);
    if (reuse) await runTimedCommand(entry.workspace, entry.command);
  }
  // Flush the previous candidate's pending disk writes.
  execFileSync("sync");
  const result = await runTimedCommand(entry.workspace, entry.command);
  const { seconds, cpu } = result;
  console.error(`  ${entry.name}: ${seconds.toFixed(3)} s (CPU ${cpu.toFixed(2)} s)`);
  return { seconds, ...(await entry.check(entry.workspace, result)) };
}
