import assert from "node:assert/strict";
import fs from "node:fs";
import { createHost } from "fitout";
import { globSync } from "glob";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { buildGemFile, createPipEnvironment, buildWheel, writeGemIndex } from "../../support/languages.js";
import { readInstalledVersion, startNpmRegistry } from "../../support/npm.js";
import { createStepWorkspace } from "../../support/steps.js";
import { requireTools } from "../../support/tools.js";

describe("pins of language packages", () => {
  let workspace;
  beforeEach(() => (workspace = createStepWorkspace()));
  const readPins = () => JSON.parse(workspace.read("fitout.lock")).steps.map(({ pin }) => pin);
  const getStatus = async () => (await workspace.fitout("plan", "--json")).json.tasks[0].status;

  describe("pip", () => {
    let wheels;
    const createTask = (pip) => ({ name: "pip", install: { pip } });
    const listInstalled = () =>
      globSync("env/lib/*/site-packages/{base,one}-*", { cwd: workspace.project })
        .map((file) => /[^/]*(?=\.dist-info)/.exec(file)[0])
        .sort();

    beforeEach(function () {
      requireTools(this, "python3", "zip");
      wheels = writeFiles(createTempDirectory(), {
        ...buildWheel("base", "1.0"),
        ...buildWheel("one", "1.0", ["base"]),
      });
      Object.assign(workspace.env, createPipEnvironment(wheels));
    });

    it("installs pinned dependencies from a requirements file's own source, and checks their hashes", async () => {
      workspace.env.PIP_FIND_LINKS = "";
      workspace.write({ "requirements.txt": "-r more.txt\n", "more.txt": `--find-links ${wheels}\none\n` });
      writeFiles(wheels, { "base-1.0-cp27-none-win32.whl": "for another platform" });
      workspace.setTasks(createTask({ requirements: "requirements.txt", venv: "env" }));
      await workspace.succeed("lock");
      const summary = readPins()[0].packages.map(({ name, version, hashes }) => [name, version, hashes.length]);
      assert.deepEqual(summary, [
        ["base", "1.0", 2],
        ["one", "1.0", 1],
      ]);

      const file = "base-1.0-py3-none-any.whl";
      const original = fs.readFileSync(`${wheels}/${file}`);
      writeFiles(wheels, { ...buildWheel("base", "1.0", ["one"]), ...buildWheel("base", "2.0") });
      assert.match((await workspace.fitout("install")).stderr, /DO NOT MATCH THE HASHES/);
      writeFiles(wheels, { [file]: original });
      await workspace.succeed("install", "--locked");
      assert.deepEqual([listInstalled(), await getStatus()], [["base-1.0", "one-1.0"], "unchanged"]);

      workspace.write({ "more.txt": `--find-links ${wheels}\none\nbase>1\n` });
      assert.match((await workspace.fitout("install", "--locked")).stderr, /has changed since it was pinned/);
    });

    it("resolves the items of a list together, and keeps a dependency's marker", async () => {
      writeFiles(wheels, { ...buildWheel("base", "2.0"), ...buildWheel("one", "2.0", ['base; os_name == "posix"']) });
      workspace.setTasks(createTask(["one", "base<2"].map((packages) => ({ packages, venv: "env" }))));
      await workspace.succeed("lock");
      const bases = readPins().map(({ packages: [{ version, marker }] }) => [version, marker]);
      assert.deepEqual(bases, [
        ["1.0", undefined],
        ["1.0", '(os_name == "posix")'],
      ]);
      await workspace.succeed("install", "--locked");
      assert.deepEqual(listInstalled(), ["base-1.0", "one-2.0"]);
    });

    it("stays up to date after a first lock, and reinstalls when a pin changes", async () => {
      await workspace.install(createTask({ packages: "one", venv: "env" }));
      await workspace.succeed("lock");
      assert.equal(await getStatus(), "unchanged");
      writeFiles(wheels, buildWheel("base", "2.0"));
      for (const command of ["lock", "install"]) await workspace.succeed(command);
      assert.deepEqual(listInstalled(), ["base-2.0", "one-1.0"]);
    });

    it("accepts a lockfile that has no pip entries, and rejects it only under --locked", async () => {
      const lock = { format: 1, installers: ["fitout.json"], platforms: ["linux-x64"], downloads: {}, steps: [] };
      workspace.write({ "fitout.lock": JSON.stringify(lock) });
      const task = createTask({ packages: "one", venv: "env" });
      assert.match((await workspace.failToInstall(task, "--locked")).message, /does not pin pip one/);
      assert.equal((await workspace.fitout("plan", "--locked", "--json")).json.tasks[0].status, "blocked");
      await workspace.install(task);
    });
  });

  it("gem installs pinned dependencies, checks their digests, and stays up to date after a first lock", async function () {
    requireTools(this, "ruby", "gem");
    const source = createTempDirectory();
    const publishGems = (files) => (writeFiles(`${source}/gems`, files), writeGemIndex(source));
    publishGems({ ...buildGemFile("base", "1.0"), ...buildGemFile("one", "1.0", ["base"]) });
    workspace.write({ gemrc: `:sources:\n- file://${source}/\n`, ...buildGemFile("own", "1.0", ["base"]) });
    workspace.env.GEMRC = workspace.path("gemrc");
    await workspace.install({ name: "gem", install: { gem: { packages: "one ./own-1.0.gem", home: "gems" } } });
    await workspace.succeed("lock");
    assert.deepEqual(
      readPins()[0].gems.map(({ name, version }) => `${name} ${version}`),
      ["base 1.0", "one 1.0"],
    );
    assert.equal(await getStatus(), "unchanged");

    publishGems(buildGemFile("base", "2.0"));
    await workspace.succeed("install", "--locked", "--force");
    assert.deepEqual(fs.readdirSync(workspace.path("gems/gems")).sort(), ["base-1.0", "one-1.0", "own-1.0"]);
    publishGems(buildGemFile("one", "1.0"));
    assert.match((await workspace.fitout("install", "--force")).stderr, /checksum mismatch for one-1\.0\.gem/);
  });

  for (const manager of ["npm", "npm-g"]) {
    it(`${manager} stays up to date after a first lock, until the pin of a dependency changes`, async () => {
      const registry = await startNpmRegistry({ name: "dep" }, { name: "tool", dependencies: { dep: "*" } });
      Object.assign(workspace.env, registry.env);
      await workspace.install({ install: { [manager]: "tool" } });
      await workspace.succeed("lock");
      assert.equal(await getStatus(), "unchanged");
      registry.publish({ name: "dep", version: "2.0.0" });
      await workspace.succeed("lock");
      assert.equal(await getStatus(), "pending");
    });

    it(`${manager} runs again for a pin of the same version with different content`, async () => {
      const registry = await startNpmRegistry({ name: "tool" });
      Object.assign(workspace.env, registry.env);
      await workspace.install({ install: { [manager]: "tool" } });
      Object.assign(workspace.env, (await startNpmRegistry({ name: "tool", description: "another" })).env);
      await workspace.succeed("lock");
      assert.equal(await getStatus(), "pending");
    });
  }

  it("--locked skips a branch of any manager that could not be pinned", async () => {
    const hooks = `pin: () => Promise.reject(new Error("unreachable")), execute: (_, { files }) => files.mkdir("ran")`;
    workspace.write({ "own.cjs": `module.exports = require("fitout").defineManager({ name: "own", ${hooks} });` });
    workspace.plugins.push("./own.cjs");
    workspace.setTasks({ install: { own: "item", file: { target: "fallback", content: "" } } });
    for (const args of [["lock"], ["install", "--locked"]]) await workspace.succeed(...args);
    assert.deepEqual([workspace.exists("ran"), workspace.exists("fallback")], [false, true]);
  });

  it("runs a task again for a pin that its receipt does not list and that is not installed", async () => {
    const hooks = `pin: async () => "2.0", isAtPin: (_, pin, { previous }) => previous[0].after === pin`;
    const writeManager = (version) => {
      const execute = `execute: (item, context) => context.record({ key: item, label: item, after: ${version} })`;
      workspace.write({
        "own.cjs": `module.exports = require("fitout").defineManager({ name: "own", ${hooks}, ${execute} });`,
      });
    };
    workspace.plugins.push("./own.cjs");
    writeManager('"1.0"');
    await workspace.install({ install: { own: "item" } });
    writeManager("context.pin(item)");
    await workspace.succeed("lock");
    assert.equal(await getStatus(), "pending");
    await workspace.succeed("install");
    assert.equal(await getStatus(), "unchanged");
  });

  it("the library's extendLock adds the missing lockfile entries", async () => {
    Object.assign(workspace.env, (await startNpmRegistry({ name: "tool" })).env);
    workspace.setTasks({ install: { message: "first" } });
    await workspace.succeed("lock");
    workspace.setTasks({ install: { npm: "tool" } });
    const host = await createHost({ env: workspace.env, cwd: workspace.project });
    await host.install(".", { extendLock: true }).finally(() => host.close());
    assert.deepEqual([readPins()[0][0].name, readInstalledVersion(workspace.project, "tool")], ["tool", "1.0.0"]);
  });
});
