import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { isAlive, waitForPidFile } from "./proc.js";
import { waitFor } from "./tools.js";

/** Creates a workspace in `system` with a task for each of `trees`. Its `install` resolves to a summary of the run. */
export function createSystemWorkspace(system, trees, { options, asUser } = {}) {
  const tasks = trees.map((install, index) => ({ name: `Task ${index}`, ...options, install }));
  const workspace = system.workspace({ "fitout.json": { name: "system", version: 1, tasks } }, { asUser });
  const summarizeRun = ({ status, events }) => ({
    status,
    error: events.at(-1).error,
    statuses: events.flatMap((event) => (event.type === "task-end" ? event.status : [])),
    messages: events.flatMap((event) => (event.type === "message" ? event.text : [])),
    output: events.flatMap((event) => (event.type === "output" ? event.text : [])).join(""),
    events,
  });
  const begin = (...args) => {
    const running = workspace.start(["install", "--json", ...args]);
    return { ...running, finished: running.finished.then(summarizeRun) };
  };
  const install = async (...args) => {
    const result = await begin(...args).finished;
    assert.equal(result.status, 0, `${JSON.stringify(result.error)}\n${result.output}`);
    return result;
  };
  return { ...workspace, begin, install };
}

/** Logs each call of `commands` in `system`. Returns a function that returns and clears the log. */
export function spyOnCommands(system, ...commands) {
  const createSpyScript = (name) => `#!/bin/sh\necho "${name} $*" >> /run/calls\nexec /usr/bin/${name} "$@"\n`;
  system.write(Object.fromEntries(commands.map((name) => [`/usr/local/bin/${name}`, createSpyScript(name)])));
  system.write({ "/run/calls": "" });
  return () => {
    const calls = system.read("/run/calls").split("\n").filter(Boolean);
    system.write({ "/run/calls": "" });
    return calls;
  };
}

/** A package script that writes /run/begun, waits for /run/go, prints output, and then creates /run/finished. */
export const slowScript =
  "echo begun >> /run/begun; until [ -e /run/go ]; do sleep 0.05; done; seq 30000 && touch /run/finished";

/** Returns shell code that starts a daemon and writes its process id to /run/NAME. */
export const createDaemonScript = (name) => `setsid sleep 600 </dev/null >/dev/null 2>&1 & echo $! > /run/${name}`;

export const isDaemonAlive = async (system, name) => isAlive(await waitForPidFile(system.path("/run"), name));

/** Calls `interrupt` while `slowScript` is running, and unblocks that script after a delay. */
export async function interruptTransaction(system, interrupt) {
  await waitFor(() => system.exists("/run/begun"));
  await interrupt();
  // Longer than the grace period between SIGTERM and SIGKILL. A slow machine can cause a false pass, but no failure.
  await sleep(2700);
  system.write({ "/run/go": "" });
}
