import assert from "node:assert/strict";
import fs from "node:fs";
import { createSystem, requireSystem } from "../support/system.js";
import { RECORD_COMMAND_LINES, SECRET } from "./support.js";

describe("secrets in a task with root: true", () => {
  it("reach private files and no command line, and a readable file is repaired without its script", async function () {
    requireSystem(this, "sudo", "chpasswd", "ps");
    const system = await createSystem({ bare: true });
    system.addUser("ALL=(ALL:ALL) NOPASSWD: ALL");
    system.sh("mkdir /opt/root-home; sed -i '1s|:/root:|:/opt/root-home:|' /etc/passwd");
    const workspace = system.workspace({}, { asUser: true });
    const install = [
      { file: { target: "/opt/token", content: "{{token}}" } },
      { bash: `echo run >> /opt/runs\n${RECORD_COMMAND_LINES.replace("~/", "/opt/")}` },
    ];
    async function installAndGetMode(secret, value) {
      const vars = { token: { env: "TOKEN", secret } };
      workspace.write({ "fitout.json": { name: "test", vars, tasks: [{ name: "Task", root: true, install }] } });
      const { status, stdout, stderr } = await workspace.fitout("install", "--var", `token=${value}`);
      assert.equal(status, 0, stdout + stderr);
      return (fs.statSync(system.path("/opt/token")).mode & 0o777).toString(8);
    }

    assert.equal(await installAndGetMode(false, SECRET), "644");
    assert.equal(await installAndGetMode(true, SECRET), "600");
    assert.equal(system.read("/opt/runs"), "run\n");
    assert.equal(await installAndGetMode(true, "secondValue222"), "600");
    assert.match(system.read("/opt/command-lines"), /sudo/);
    assert.doesNotMatch(system.read("/opt/command-lines"), /Value/);
  });
});
