import assert from "node:assert/strict";
import { createSystem, namespacePaths } from "../support/system.js";

/** Exists only in the mount namespace. Holds the user's `home`, root's `root-home`, and the targets in `system`. */
export const BASE = "/opt/fitout-compatibility";

/** Creates a system whose unprivileged user may use sudo. `runFitout` runs the build in `packageRoot` as that user. */
export async function createRootSystem(packageRoot = namespacePaths.root) {
  const system = await createSystem({ bare: true });
  system.addUser("ALL=(ALL:ALL) NOPASSWD: ALL");
  system.sh(`mkdir -m 755 ${BASE}; sed -i '1s|:/root:|:${BASE}/root-home:|' /etc/passwd`);

  async function runFitout(...args) {
    const options = { cwd: `${BASE}/home`, asUser: true, env: { HOME: `${BASE}/home`, PATH: "/usr/bin:/bin" } };
    const argv = [namespacePaths.node, `${packageRoot}/dist/bin/fitout.cjs`, ...args];
    const { status, stdout, stderr } = await system.start(argv, options).finished;
    assert.equal(status, 0, stdout + stderr);
    return stdout + stderr;
  }
  return { ...system, runFitout };
}
