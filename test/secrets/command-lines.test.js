import assert from "node:assert/strict";
import { buildBundle, createTarget } from "../support/targets.js";
import { requireTools } from "../support/tools.js";
import { requireSsh, startHosts } from "../support/sshd.js";
import { createWorkspace } from "../support/workspace.js";
import { RECORD_COMMAND_LINES } from "./support.js";

const VALUE = "it's a=b\nunlisted";
const manifest = {
  name: "test",
  vars: { first: "default", "second-name": "default" },
  tasks: [
    {
      unless: `: "{{second-name}}"\n${RECORD_COMMAND_LINES}\nfalse`,
      env: { VALUES: "{{first}} {{second-name}}" },
      install: { bash: `printf %s "$VALUES\${FITOUT_VAR_1-}" > ~/values\n${RECORD_COMMAND_LINES}` },
    },
  ],
};
const FLAGS = ["--var", "first=overridden", "--var", `first=${VALUE}`, "--var=second-name=unlisted"];

function assertVarsPassedPrivately(machine, result) {
  assert.equal(result.status, 0, result.stdout + result.stderr);
  assert.equal(machine.read("~/values"), `${VALUE} unlisted`);
  assert.match(machine.read("~/command-lines"), /fitout/);
  assert.doesNotMatch(machine.read("~/command-lines"), /unlisted/);
}

describe("the values of --var", () => {
  beforeEach(function () {
    requireTools(this, "ps");
  });

  it("are on no command line of a local install", async () => {
    const workspace = createWorkspace({ "fitout.json": manifest });
    assertVarsPassedPrivately(workspace, await workspace.fitout("install", ...FLAGS));
  });

  it("are on no command line of a bundle", async () => {
    const { file } = await buildBundle(createWorkspace({ "fitout.json": manifest }));
    const target = await createTarget();
    assertVarsPassedPrivately(target, await target.sh(file, ...FLAGS, "--yes"));
  });

  it("are on no command line of a remote host", async function () {
    requireSsh(this);
    const { hosts, config } = await startHosts(["box"]);
    const workspace = createWorkspace({ "fitout.json": manifest });
    const result = await workspace.fitout("install", "--host", "box", "--ssh-config", config, ...FLAGS);
    assertVarsPassedPrivately(hosts[0], result);
  });
});
