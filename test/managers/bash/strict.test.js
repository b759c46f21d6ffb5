import assert from "node:assert/strict";
import { createWorkspace } from "../../support/workspace.js";

const FAILING_LINE = "cd missing\ntouch reached";
const createManifest = (bash, fields) => ({
  "fitout.json": { name: "app", tasks: [{ install: { bash } }], ...fields },
});

/** Runs `fitout install`, and returns its exit status and whether the script went past its failing line. */
async function runInstall(files) {
  const workspace = createWorkspace(files);
  const { status } = await workspace.fitout("install");
  return [status, workspace.exists("reached")];
}

describe("a failing command in shell code", () => {
  const stopping = {
    "inline code": createManifest(FAILING_LINE),
    "a command substitution": createManifest(`output=$(${FAILING_LINE})`),
    "a pipeline": createManifest("false | cat\ntouch reached"),
    "a pre-install script": createManifest("true", { preInstallScript: FAILING_LINE }),
    "an included post-install script": {
      ...createManifest("true", { include: "base.json" }),
      "base.json": { postInstallScript: FAILING_LINE, tasks: [] },
    },
  };
  for (const [name, files] of Object.entries(stopping)) {
    it(`stops ${name}`, async () => assert.deepEqual(await runInstall(files), [1, false]));
  }

  const cloud9Installer = `module.exports = (session) => {
    session.preInstallScript = "false\\ntrue";
    session.install({ bash: ${JSON.stringify(FAILING_LINE)} });
    session.start();
  };`;
  const continuing = {
    "code with strict: false": createManifest({ code: FAILING_LINE, strict: false }),
    "code with a #! line": createManifest(`#!/bin/bash\n${FAILING_LINE}`),
    "a script file": { ...createManifest("./setup.sh"), "setup.sh": FAILING_LINE },
    "a Cloud9 installer": { "install.js": cloud9Installer },
    "an included Cloud9 installer": { ...createManifest("true", { include: "old.cjs" }), "old.cjs": cloud9Installer },
    "an unless test": { "fitout.json": { tasks: [{ unless: FAILING_LINE, install: { bash: "false" } }] } },
  };
  for (const [name, files] of Object.entries(continuing)) {
    it(`does not stop ${name}`, async () => assert.deepEqual(await runInstall(files), [0, true]));
  }

  it("stops an undo script", async () => {
    const workspace = createWorkspace(createManifest({ code: "true", undo: FAILING_LINE }));
    await workspace.fitout("install");
    const { status } = await workspace.fitout("uninstall", "app", "--yes");
    assert.deepEqual([status, workspace.exists("reached")], [1, false]);
  });
});
