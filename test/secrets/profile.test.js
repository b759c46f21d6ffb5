import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { requireTools } from "../support/tools.js";
import { createSecretWorkspace, getMode, SECRET } from "./support.js";

const STEP = { environment: { set: { VALUE: "{{token}}", API_KEY: "undeclared", EDITOR: "vi" }, profile: true } };

/** Returns the mode of each file in the home and project directories that contains `text`. */
const getModesOfFilesWith = (workspace, text) =>
  Object.values(workspace.tree()).flatMap((entry) => (entry.includes(text) ? entry.split(" ")[1] : []));

function readVariables({ env }, shell) {
  const script = `. ~/.profile; printenv VALUE; printenv API_KEY; printenv EDITOR`;
  const code = /^(zsh|fish)$/.test(shell) ? script.replace(". ~/.profile; ", "") : script;
  return execFileSync(shell, ["-c", code], { env: { HOME: env.HOME, PATH: env.PATH }, encoding: "utf8" });
}

describe("secrets in a shell profile", () => {
  for (const shell of ["bash", "zsh", "fish", "dash"]) {
    it(`reach ${shell} through a private file, which uninstall removes`, async function () {
      requireTools(this, shell);
      const workspace = createSecretWorkspace({}, { SHELL: `/bin/${shell}`, TOKEN: "hunter2's $x\\" });
      await workspace.installSteps(STEP);
      workspace.env.TOKEN = "hunter3's $x\\";
      assert.doesNotMatch((await workspace.succeed("plan", "--diff")).stdout, /hunter|undeclared/);
      await workspace.succeed("install");
      assert.deepEqual(
        ["hunter2", "hunter3", "undeclared"].map((text) => getModesOfFilesWith(workspace, text)),
        [[], ["600"], ["600"]],
      );
      assert.equal(readVariables(workspace, shell), "hunter3's $x\\\nundeclared\nvi\n");
      await workspace.uninstall();
      assert.deepEqual([getModesOfFilesWith(workspace, "hunter"), getModesOfFilesWith(workspace, "fitout")], [[], []]);
    });
  }
});

describe("secrets that an earlier install left readable", () => {
  /** A var that is not yet secret gives the files and receipts that earlier releases wrote for a secret one. */
  async function installThenDeclareSecret(workspace, install) {
    await workspace.installSteps(install, { vars: { token: { env: "TOKEN" } } });
    workspace.writeSteps(install);
  }

  it("become private, with no script run again", async () => {
    const workspace = createSecretWorkspace({ template: "password {{token}}\n", npmrc: "" });
    await installThenDeclareSecret(workspace, [
      { file: { source: "template", target: "netrc", template: true } },
      { file: { content: "{{token}}", target: "explicit", mode: "644" } },
      { block: { target: "npmrc", content: "{{token}}" } },
      { bash: "echo run >> runs" },
    ]);
    assert.equal(getMode(workspace, "netrc"), "644");
    const { stdout, stderr } = await workspace.succeed("install");
    assert.match(stdout + stderr, /Made \S+netrc private/);
    assert.deepEqual(
      ["netrc", "npmrc", "explicit"].map((file) => getMode(workspace, file)),
      ["600", "600", "644"],
    );
    await workspace.succeed("verify");

    fs.chmodSync(workspace.path("npmrc"), 0o640);
    await workspace.succeed("install");
    assert.deepEqual([getMode(workspace, "npmrc"), workspace.read("runs")], ["640", "run\n"]);
    await workspace.uninstall();
    assert.deepEqual(getModesOfFilesWith(workspace, SECRET), []);
  });

  it("move from a profile block to a private file", async () => {
    const workspace = createSecretWorkspace({}, { SHELL: "/bin/bash" });
    await installThenDeclareSecret(workspace, { environment: { set: { VALUE: "{{token}}" }, profile: true } });
    assert.ok(workspace.read("~/.bashrc").includes(SECRET));
    await workspace.succeed("install");
    assert.deepEqual(getModesOfFilesWith(workspace, SECRET), ["600"]);
    assert.equal((await workspace.succeed("plan", "--json")).json.pending, false);
  });
});
