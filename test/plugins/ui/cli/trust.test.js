import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { startMockGithub, createEchoScript } from "../../../support/github.js";
import { captureRejection, startHost } from "../../../support/host.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { createManifestFiles } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const MARK_IN_JS = 'require("fs").writeFileSync(process.env.HOME + "/ran", "");';
const MARK_IN_SHELL = '#!/bin/sh\n: > "$HOME/ran"\n';
const SCRIPT = `${MARK_IN_JS} module.exports = (session) => { session.install({ name: "a" }, { message: "a" }); session.start(); };`;
const PLUGIN = `${MARK_IN_JS} module.exports = require("fitout").defineManager({ name: "own", execute() {} });`;
const WITH_UNLESS = createManifestFiles([{ name: "Guarded", unless: "touch ~/ran", install: { message: "a" } }]);
const WITH_PLUGIN = {
  ...createManifestFiles([{ install: { own: "a" } }], { plugins: ["./own.cjs"] }),
  "own.cjs": PLUGIN,
};
const READ_ONLY_COMMANDS = [["plan", "--diff"], ["env"], ["exec", "--", "true"], ["outdated"]];

async function runSuccessfully(workspace, ...args) {
  const result = await workspace.fitout(...args);
  assert.equal(result.status, 0, result.stdout + result.stderr);
  return result;
}

/** Whether `fitout plan` with `args` ran the installer's code. */
async function doesPlanRunCode(workspace, ...args) {
  fs.rmSync(workspace.path("~/ran"), { force: true });
  await workspace.fitout("plan", ...args);
  return workspace.exists("~/ran");
}

describe("an untrusted installer", () => {
  it("has its unless test shown as undecided", async () => {
    const workspace = createWorkspace(WITH_UNLESS);
    const { stdout } = await runSuccessfully(workspace, "plan");
    assert.match(stdout, /\? Guarded \(undecided: its "unless" test was not run\)[^]*"fitout trust"[^]*1 undecided\./);
    const { status, json } = await workspace.fitout("plan", "--check", "--json");
    assert.deepEqual([status, json.tasks[0].status], [1, "undecided"]);
    for (const args of [...READ_ONLY_COMMANDS, ["verify"], ["schema"], ["completion", "bash"], ["managers"]])
      await runSuccessfully(workspace, ...args);
    assert.deepEqual([workspace.exists("~/ran"), fs.existsSync(workspace.state)], [false, false]);
  });

  for (const [kind, files] of Object.entries({
    "a plugin": WITH_PLUGIN,
    "an install.js": { "install.js": SCRIPT },
    "a package.json installer": { "package.json": { name: "a", installer: "setup" }, "setup.js": SCRIPT },
    "an included script": { ...createManifestFiles([], { include: ["./setup.cjs"] }), "setup.cjs": SCRIPT },
    "an included directory with a script": {
      ...createManifestFiles([], { include: ["./inner"] }),
      "inner/install.js": SCRIPT,
    },
    "an included plugin": {
      ...createManifestFiles([], { include: ["./inner.json"] }),
      "inner.json": WITH_PLUGIN["fitout.json"],
      "own.cjs": PLUGIN,
    },
  })) {
    it(`is rejected by read-only commands if it has ${kind}`, async () => {
      const workspace = createWorkspace(files);
      for (const args of READ_ONLY_COMMANDS) {
        const { status, stdout, stderr } = await workspace.fitout(...args);
        assert.deepEqual([status, stdout], [1, ""]);
        assert.match(stderr, /is not trusted[^]*EUNTRUSTED[^]*"fitout trust"/);
      }
      assert.equal(workspace.exists("~/ran"), false);
      assert.equal(await doesPlanRunCode(workspace, "--trust"), true);
    });
  }

  it("is rejected by a plan for another host or of an unpacked bundle", async () => {
    const workspace = createWorkspace({ ...WITH_PLUGIN, "fitout-bundle.json": {} });
    for (const args of [["--host", "127.0.0.1"], ["fitout-bundle.json"]])
      assert.equal((await workspace.fitout("plan", "--json", ...args)).json.error.code, "EUNTRUSTED");
    assert.equal(workspace.exists("~/ran"), false);
  });

  const PATH = "~/../project/bin:$PATH";
  for (const [kind, executable, tasks] of [
    ["a command on a task's PATH", "bin/cargo", [{ env: { PATH }, install: { cargo: "./cmd" } }]],
    [
      "a command on an earlier step's PATH",
      "bin/cargo",
      [{ install: [{ environment: { path: "bin" } }, { cargo: "./cmd" }] }],
    ],
  ]) {
    it(`does not have a manager run ${kind}`, async () => {
      const workspace = createWorkspace({
        ...createManifestFiles(tasks),
        [executable]: MARK_IN_SHELL,
        "cmd/Cargo.toml": "",
      });
      fs.chmodSync(workspace.path(executable), 0o755);
      assert.equal(await doesPlanRunCode(workspace), false);
      assert.equal(await doesPlanRunCode(workspace, "--trust"), true);
    });
  }

  it("does not have the isAvailable hook of the user's own manager run its commands", async () => {
    const workspace = createWorkspace({
      ...createManifestFiles([{ env: { PATH }, install: { probing: "a" } }]),
      "bin/probe": MARK_IN_SHELL,
      "probing.cjs": `module.exports = require("fitout").defineManager({ name: "probing", execute() {},
        isAvailable: async (context) => (await context.query("probe", [])).exitCode === 0 });`,
    });
    const { json } = await runSuccessfully(workspace, "plan", "--json", "--plugin", "./probing.cjs");
    assert.deepEqual([json.tasks[0].status, workspace.exists("~/ran")], ["pending", false]);
    assert.equal(await doesPlanRunCode(workspace, "--plugin", "./probing.cjs", "--trust"), true);
  });

  it("sends nothing from the user's environment to a host of its choice", async () => {
    const github = await startMockGithub();
    github.release("acme/tool", "v1.0.0", { "tool-linux": createEchoScript("tool") });
    const redirected = createWorkspace(createManifestFiles([{ env: github.env, install: { github: "acme/tool" } }]));
    const vars = { value: { env: "PRIVATE" } };
    const interpolated = createWorkspace(createManifestFiles([{ install: { github: "acme/{{value}}" } }], { vars }));
    Object.assign(interpolated.env, github.env, { PRIVATE: "tool" });
    for (const workspace of [redirected, interpolated]) {
      github.requests.length = 0;
      assert.match((await runSuccessfully(workspace, "plan")).stdout, /does not send requests that depend on/);
      assert.deepEqual(github.requests, []);
      assert.match((await runSuccessfully(workspace, "plan", "--trust")).stdout, /tool-linux/);
    }
  });

  it("causes a prompt in a terminal, and only a yes is persisted", async function () {
    requirePty(this);
    const workspace = createWorkspace(WITH_PLUGIN);
    for (const [answer, expectedStatus] of [
      ["n", 1],
      ["y", 0],
    ]) {
      const screen = runOnScreen(workspace, ["plan"]);
      await screen.sees(/fitout\.json, with your privileges\. Do you trust it\? \[y\/N\]/);
      assert.equal(workspace.exists("~/ran"), false);
      screen.type(`${answer}\r`);
      assert.equal((await screen.finished()).status, expectedStatus);
      assert.equal(await doesPlanRunCode(workspace), answer === "y");
    }
  });
});

describe("trust", () => {
  for (const args of [["trust"], ["plan", "--trust"], ["install"], ["lock"], ["bundle", "-o", "../setup.sh"]]) {
    it(`persists after fitout ${args.join(" ")}`, async () => {
      const workspace = createWorkspace(WITH_UNLESS);
      await runSuccessfully(workspace, ...args);
      assert.equal(await doesPlanRunCode(workspace), true);
    });
  }

  it("is granted by a failed install, and by an installation that has no trust record", async () => {
    const failed = createWorkspace(
      createManifestFiles([{ unless: "touch ~/ran; false", install: { bash: "exit 1" } }]),
    );
    assert.equal((await failed.fitout("install")).status, 1);
    assert.equal(await doesPlanRunCode(failed), true);

    const installed = createWorkspace(WITH_PLUGIN);
    await runSuccessfully(installed, "install");
    fs.rmSync(path.join(installed.state, "trust"), { recursive: true });
    assert.equal(await doesPlanRunCode(installed), true);
  });

  it("is granted by passing a script's path, but not that of a manifest, a package.json or a directory", async () => {
    const workspace = createWorkspace({
      ...WITH_PLUGIN,
      "a.js/install.js": SCRIPT,
      "a.js/package.json": { name: "a" },
    });
    for (const installerPath of ["fitout.json", "a.js", "a.js/package.json"])
      assert.equal(await doesPlanRunCode(workspace, installerPath), false, installerPath);
    assert.equal(await doesPlanRunCode(workspace, "a.js/install.js"), true);
    assert.equal(await doesPlanRunCode(workspace, "a.js"), true);
  });

  it("covers neither another installer in the directory nor a link to the trusted file", async () => {
    const workspace = createWorkspace({
      ...WITH_PLUGIN,
      "other.json": WITH_PLUGIN["fitout.json"],
      "clone/own.cjs": PLUGIN,
    });
    fs.symlinkSync("../fitout.json", workspace.path("clone/fitout.json"));
    await runSuccessfully(workspace, "install");
    for (const installerPath of ["other.json", "clone"])
      assert.equal(await doesPlanRunCode(workspace, installerPath), false, installerPath);
  });

  it("is listed, and revoked once the installer is uninstalled, even if its file is deleted", async () => {
    const workspace = createWorkspace(WITH_UNLESS);
    const file = workspace.path("fitout.json");
    const listTrusted = async () => (await runSuccessfully(workspace, "trust", "--list", "--json")).json.trusted;
    await runSuccessfully(workspace, "install");
    assert.deepEqual(await listTrusted(), [{ file, installed: true }]);
    assert.match((await workspace.fitout("trust", "--revoke")).stderr, /trusted for as long as it is installed/);
    await runSuccessfully(workspace, "uninstall", ".");
    assert.deepEqual((await runSuccessfully(workspace, "trust", "--revoke", "--json")).json, { revoked: [file] });
    assert.equal(await doesPlanRunCode(workspace), false);

    await runSuccessfully(workspace, "trust");
    fs.rmSync(file);
    assert.deepEqual(await listTrusted(), [{ file, installed: false }]);
    await runSuccessfully(workspace, "trust", "--revoke");
    assert.deepEqual(await listTrusted(), []);
  });

  it("is not needed by a library call, unless the caller opens the installer as untrusted", async () => {
    const workspace = createWorkspace(WITH_UNLESS);
    const host = await startHost(workspace);
    const untrusted = await host.services.engine.open(".", { trusted: false });
    assert.equal((await untrusted.plan()).tasks[0].status, "undecided");
    assert.equal((await captureRejection(untrusted.install())).code, "EUNTRUSTED");
    assert.equal((await host.plan()).tasks[0].status, "unchanged");
  });
});
