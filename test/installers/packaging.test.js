import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { snapshotDirectory } from "../support/files.js";
import { createGitRepository } from "../support/npm.js";
import { copyCheckout, getPackedTarball } from "../support/packed.js";
import { requireTools } from "../support/tools.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

/** Creates a clean user environment. These tests use the real registry, and share the npm cache to reduce load. */
function createMachine() {
  const workspace = createWorkspace({ "package.json": { private: true } });
  const prefix = path.join(workspace.home, "global");
  const foreign = workspace.env.PATH.split(path.delimiter).filter((directory) => !directory.includes("node_modules"));
  Object.assign(workspace.env, {
    NPM_CONFIG_CACHE: process.env.npm_config_cache ?? path.join(os.homedir(), ".npm"),
    NPM_CONFIG_PREFER_OFFLINE: "true",
    NPM_CONFIG_PREFIX: prefix,
    PATH: [path.join(prefix, "bin"), ...foreign].join(path.delimiter),
  });
  async function runShell(code, ...args) {
    const options = { cwd: workspace.project, env: workspace.env };
    const result = await startProcess("sh", ["-ec", code, "sh", ...args], options).finished;
    assert.equal(result.status, 0, `${code}\n${result.stdout}${result.stderr}`);
    return result.stdout + result.stderr;
  }
  return { ...workspace, runShell };
}

async function assertStarterWorks(machine) {
  const root = "node_modules/fitout/installers/starter";
  const install = `node_modules/.bin/fitout install ${root}`;
  const before = snapshotDirectory(machine.path(root));
  await machine.runShell(install);
  const versions = await machine.runShell(
    `for tool in tsc typescript-language-server prettier; do node_modules/.bin/fitout exec ${root} -- $tool --version; done`,
  );
  assert.equal(versions, "Version 5.9.3\n4.4.1\n3.6.2\n");
  const listChangeTimes = () => machine.runShell(`find ${root} -printf '%p %C@\\n'`);
  const installed = await listChangeTimes();
  assert.match(await machine.runShell(install), /nothing to do|up to date/i);
  assert.equal(await listChangeTimes(), installed);
  await machine.runShell("node_modules/.bin/fitout verify && node_modules/.bin/fitout uninstall starter --yes");
  assert.deepEqual(snapshotDirectory(machine.path(root)), before);
}

describe("the package", function () {
  // Building fitout in a new clone is slow.
  this.timeout(600_000);

  const sources = {
    "its tarball": () => getPackedTarball(),
    "a git URL": () => createGitRepository({}, copyCheckout()).url,
  };
  for (const [name, source] of Object.entries(sources)) {
    for (const flags of name === "its tarball" ? ["", "--omit=optional"] : [""]) {
      it(`installs from ${name} ${flags ? `with ${flags} ` : ""}and runs the starter`, async function () {
        requireTools(this, "git");
        const machine = createMachine();
        await machine.runShell(`npm install ${flags} "$1"`, source());
        assert.equal(fs.existsSync(machine.path("node_modules/node-pty")), !flags);
        await assertStarterWorks(machine);
      });
    }

    it(`installs globally from ${name}, with a working pty library`, async function () {
      requireTools(this, "git");
      const machine = createMachine();
      await machine.runShell('npm install --global "$1"', source());
      assert.match(await machine.runShell("fitout --version"), /^\d+\.\d+\.\d+\n$/);
      const open = `node -p 'require("node-pty").native.open(80, 24).pty'`;
      assert.match(await machine.runShell(`cd "$(npm root --global)/fitout"; ${open}`), /^\/dev\//);
    });
  }

  it("lets a new user install the tarball, then create, test and use a manager in four commands", async () => {
    const machine = createMachine();
    await machine.runShell('npm install --global --omit=optional --ignore-scripts "$1"', getPackedTarball());
    await machine.runShell("fitout manager new dotenv");
    assert.match(await machine.runShell("fitout manager test dotenv"), /10 passed, 0 failed, 0 skipped/);
    await machine.runShell("fitout install dotenv");
    assert.equal(machine.read("dotenv/example.env"), 'PORT="8080"\n');

    // The manager's package also works standalone, as in its author's CI.
    await machine.runShell("npm uninstall --global fitout");
    assert.match(await machine.runShell("cd dotenv; npm install; npm run typecheck; npm test"), /10 passed/);
  });
});
