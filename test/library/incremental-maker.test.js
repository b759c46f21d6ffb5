import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createProgramWorkspace, createTarget } from "../support/targets.js";

function createProgramSource({ versions = [process.versions.node], more: extraCode = "" } = {}) {
  return `var makeInstaller = require("fitout/incremental-maker")
    var run = makeInstaller.run
    makeInstaller("out.sh", {
      nodeVersions: ${JSON.stringify(versions)},
      files: ["lib/words.js"],
      stateFile: function (args) { return args[1] + "/deep/install.state" },
      scripts: [
        function (args) { run("echo " + require("./lib/words.js").first + " " + args[0]) },
        { install: function () { run("echo checked") }, check: function () { return true } },
        function () { run("echo second") },
        ${extraCode}
      ],
    })`;
}

async function buildScript(options) {
  const builder = createProgramWorkspace({
    "build.js": createProgramSource(options),
    "lib/words.js": 'exports.first = "first"',
  });
  const { status, stdout, stderr } = await builder.node("build");
  return { status, stdout, stderr, script: builder.path("out.sh") };
}

describe("fitout/incremental-maker", () => {
  it("packs a program written for the documented API, whose next version runs only the new steps", async () => {
    const [first, target] = [await buildScript(), await createTarget()];
    assert.deepEqual([first.status, first.stdout, first.stderr], [0, "", ""]);
    const { stdout } = await target.launch(first.script, ["hello", target.home]).finished;
    assert.equal(stdout, "first hello\nchecked\nsecond\n");
    assert.equal(target.read("~/deep/install.state"), "2");

    const second = await buildScript({
      more: '{ name: "third", install: () => run("echo third") }, () => run("exit 3")',
    });
    const upgraded = await target.sh(second.script, "hello", target.home);
    assert.deepEqual([upgraded.status, upgraded.stdout], [1, "checked\nthird\n"]);
    assert.equal((await target.sh(second.script, "hello", target.home)).stdout, "checked\n");
    assert.deepEqual(fs.readdirSync(target.project), []);
  });

  it("relocates a state file from the temporary directory to the starting directory", async () => {
    const [{ script }, target] = [await buildScript(), await createTarget()];
    await target.sh(script, "hello", ".");
    assert.equal(target.read("deep/install.state"), "2");
    assert.equal((await target.sh(script, "hello", "..")).stdout, "checked\n");
  });

  it("warns of nodeVersions that fitout cannot run on, and uses its own", async () => {
    const [{ script, stderr }, target] = [await buildScript({ versions: ["0.10.25"] }), await createTarget()];
    assert.match(stderr, /fitout supports none of nodeVersions \(0\.10\.25\)/);
    assert.equal((await target.sh(script, "hello", target.home)).status, 0);
  });

  it("restricts the script to the supported nodeVersions", async () => {
    const [{ script }, target] = [await buildScript({ versions: ["0.10.25", "99.1.0"] }), await createTarget()];
    const { status, stderr } = await target.sh(script, "hello", target.home);
    assert.equal(status, 1);
    assert.match(stderr, /Node.js 99\.1\.0 is needed/);
  });

  it("packs an ES module that makes two scripts", async () => {
    const builder = createProgramWorkspace({
      "package.json": { type: "module" },
      "tools/build.js": `import makeInstaller from "fitout/incremental-maker";
        for (const name of ["a", "b"]) await makeInstaller(name + ".sh", { stateFile: name, scripts: [() => console.log(name)] });`,
    });
    await builder.node("tools/build.js");
    const { stdout, stderr } = await (await createTarget()).sh(builder.path("b.sh"));
    assert.deepEqual([stdout, stderr], ["b\n", ""]);
  });

  it("overwrites only a regular file", async () => {
    const builder = createProgramWorkspace({ "build.js": createProgramSource(), "lib/words.js": "" });
    execFileSync("mkfifo", [builder.path("out.sh")]);
    assert.match((await builder.node("build.js")).stderr, /out\.sh: the path is not a regular file/);
    assert.ok(fs.statSync(builder.path("out.sh")).isFIFO());
  });

  it("writes no script for an invalid program", async () => {
    const { status, stderr, script } = await buildScript({ more: '"rm -rf"' });
    assert.deepEqual([status, fs.existsSync(script)], [1, false]);
    assert.match(stderr, /step 4 must be a function/);
  });
});
