import { spawnSync } from "node:child_process";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** The directory in which installers/dev installs the programs that have no system package. */
export const devTools = path.join(os.homedir(), ".cache/fitout-dev");

/** Skips `test` (mocha's `this`) and logs `requirement` unless `condition` is true. With CI=true, throws instead. */
export function requireCondition(test, condition, requirement) {
  if (condition) return;
  if (process.env.CI === "true") throw new Error(`this test needs ${requirement}; installers/dev installs the tools`);
  console.log(`      (skipped: needs ${requirement})`);
  test.skip();
}

export function requireTools(test, ...tools) {
  for (const tool of tools) requireCondition(test, spawnSync("sh", ["-c", 'command -v "$0"', tool]).status === 0, tool);
}

export function requireRoot(test) {
  requireCondition(test, process.getuid() === 0, "root");
}

/** Polls `condition` until it returns a truthy value, and returns that value. Times out after 60 seconds. */
export async function waitFor(condition, description = condition.toString()) {
  const deadline = Date.now() + 60_000;
  while (Date.now() < deadline) {
    const result = await condition();
    if (result) return result;
    await sleep(20);
  }
  throw new Error(`timed out waiting for ${description}`);
}
