import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { buildGemFile, writeGemIndex } from "../../../support/languages.js";
import { FAILING_STEP, createStepWorkspace } from "../../../support/steps.js";
import { requireTools } from "../../../support/tools.js";

const createTask = (packages, name) => ({ name, install: { gem: { packages, home: "gems" } } });

describe("gem", () => {
  let workspace, source;
  const runCommand = (command, env) =>
    execFileSync(workspace.path(command), { env: { ...workspace.env, ...env }, encoding: "utf8" }).trim();
  const runGemCommand = (name) => runCommand(`gems/bin/${name}`, { GEM_HOME: workspace.path("gems") });

  before(function () {
    requireTools(this, "ruby", "gem");
    source = createTempDirectory("run");
    const files = [buildGemFile("base", "1.0"), buildGemFile("base", "2.0"), buildGemFile("one", "1.0", ["base"])];
    writeFiles(path.join(source, "gems"), Object.assign({}, ...files));
    writeGemIndex(source);
  });

  beforeEach(() => {
    workspace = createStepWorkspace({ gemrc: `:sources:\n- file://${source}/\n` }, { GEM_HOME: undefined });
    workspace.env.GEMRC = workspace.path("gemrc");
  });

  it("installs a .gem file into the user's gem directory, and uninstalls it", async () => {
    workspace.write({ "my gems/base.gem": fs.readFileSync(path.join(source, "gems/base-1.0.gem")) });
    const before = workspace.tree();
    await workspace.install({ install: { gem: "my gems/base.gem" } });
    const command = Object.keys(workspace.tree()).find((file) => /^~.*ruby\/[\d.]+\/bin\/base$/.test(file));
    assert.equal(runCommand(command), "base 1.0");
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("installs by name and version, and removes the old version when the task changes", async () => {
    await workspace.install(createTask("base:1.0", "tool"));
    assert.equal(runGemCommand("base"), "base 1.0");
    await workspace.install(createTask("base@~> 2.0", "tool"));
    assert.deepEqual(fs.readdirSync(workspace.path("gems/gems")), ["base-2.0"]);
    assert.equal(runGemCommand("base"), "base 2.0");
  });

  it("keeps a dependency while any task requires it", async () => {
    await workspace.install([createTask("base", "first"), createTask("one", "second")]);
    await workspace.install(createTask("one", "second"), "--prune");
    assert.equal(runGemCommand("one"), "one 1.0");
    await workspace.succeed("verify");
  });

  it("reports the failed gem, rejects command-line options, and rolls back after a failure", async () => {
    const before = workspace.tree();
    assert.equal((await workspace.failToInstall(createTask("one absent"))).message, "gem could not install absent");
    assert.equal((await workspace.failToInstall(createTask("one --force"))).status, 2);
    assert.match((await workspace.failToInstall(createTask("one"), "--offline")).message, /could not install one/);
    await workspace.failToInstall({ install: [createTask("one").install, FAILING_STEP] });
    assert.deepEqual(workspace.tree(), before);
  });
});
