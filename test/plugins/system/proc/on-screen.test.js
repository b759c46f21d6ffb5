import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { quoteShellArg } from "../../../../core/util/shell-quote.ts";
import { createAptRepository, debTools } from "../../../support/packages.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { createSystem, namespacePaths, requireSystem, user } from "../../../support/system.js";
import { interruptTransaction, createSystemWorkspace, slowScript } from "../../../support/system-packages.js";

describe("proc: the command in a real terminal, as a user with sudo", () => {
  let system;
  beforeEach(async function () {
    requirePty(this);
    requireSystem(this, ...debTools, "sudo");
    const packages = [{ name: "alpha" }, { name: "beta", depends: "gamma" }, { name: "gamma" }];
    system = await createSystem({
      apt: createAptRepository([...packages, { name: "slow", script: slowScript }]),
      bare: true,
    });
  });

  function installOnScreen(trees, files = {}) {
    const workspace = createSystemWorkspace(system, trees, { asUser: true });
    workspace.write(files);
    const argv = [namespacePaths.node, `${namespacePaths.root}/dist/bin/fitout.cjs`, "install", "--yes"];
    const line = system.wrap(argv, { cwd: workspace.project, asUser: true }).map(quoteShellArg).join(" ");
    return { workspace, screen: runOnScreen(workspace, [], { line }) };
  }

  it("prompts for the password once, never prints it, and lets apt in a script prompt the user", async () => {
    system.addUser();
    const { workspace, screen } = installOnScreen([{ apt: "alpha" }, { bash: "sudo apt-get install beta" }]);
    await screen.sees(/password for/);
    screen.type(`${user.password}\r`);
    await screen.sees(/\[Y\/n\]/);
    screen.type("y\r");
    const { status, restored, text } = await screen.finished();
    assert.deepEqual([status, restored, system.exists("/opt/beta")], [0, true, true], text);

    const stored = fs
      .readdirSync(workspace.state, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile());
    const texts = stored.map((entry) => fs.readFileSync(path.join(entry.parentPath, entry.name), "utf8"));
    assert.ok(texts.some((log) => log.includes("Setting up beta")));
    assert.ok(![screen.raw, ...texts].some((written) => written.includes(user.password)));
  });

  it("is cancelled at the password prompt", async () => {
    system.addUser();
    const { screen } = installOnScreen([{ apt: "alpha", bash: "true" }]);
    await screen.sees(/password for/);
    screen.type("\x03");
    const { status, restored, text } = await screen.finished();
    assert.deepEqual([status, restored], [130, true], text);
  });

  it("lets a script file's dpkg finish on Ctrl-C, and runs no more of the script", async () => {
    system.addUser("ALL=(ALL) NOPASSWD: ALL");
    const script = "#!/bin/bash\nsudo apt-get update\nsudo apt-get install -y slow\n: > went-on";
    const { workspace, screen } = installOnScreen([{ bash: "./setup.sh" }], { "setup.sh": script });
    await interruptTransaction(system, () => screen.type("\x03"));
    const { status, text } = await screen.finished();
    assert.deepEqual([status, system.exists("/run/finished"), workspace.exists("went-on")], [130, true, false], text);
    assert.match(system.sh("dpkg -s slow"), /install ok installed/);
  });
});
