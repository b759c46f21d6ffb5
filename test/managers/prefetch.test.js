import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { addDeclaredScript } from "../support/declared-script.js";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { buildGemFile, createPipEnvironment, buildWheel } from "../support/languages.js";
import { createGitRepository, readInstalledVersion, startNpmRegistry } from "../support/npm.js";
import { createStepWorkspace } from "../support/steps.js";
import { createCrateFiles, createCrateRegistry, createGoProxy } from "../support/toolchains.js";
import { requireTools } from "../support/tools.js";

describe("prefetched results after an earlier task changes their inputs", () => {
  let workspace;
  beforeEach(() => addDeclaredScript((workspace = createStepWorkspace())));

  /** Returns a task that waits for a staged path ending in `stagedSuffix`, records its inode, and then runs `code`. */
  function createPostStagingTask(stagedSuffix, code = "true") {
    const findCommand = `find "$FITOUT_HOME/work" -path '*/${stagedSuffix}' -printf %i 2>/dev/null`;
    return {
      install: { "declared-script": `until ${findCommand} > staged; test -s staged; do sleep 0.05; done; ${code}` },
    };
  }
  const isStagedFileReused = (file) => workspace.read("staged") === String(fs.statSync(workspace.path(file)).ino);

  function runCommand(command) {
    const { stdout, stderr } = spawnSync(workspace.path(command), { env: workspace.env, encoding: "utf8" });
    return (stdout + stderr).trim();
  }

  describe("git", () => {
    const COMMIT = "git -c user.name=Test -c user.email=test@example.org commit -qam change";
    const createCloneTask = (url, fields) => ({ install: { git: { url, target: "clone", ...fields } } });
    const createGitConfigTask = (setting) => createPostStagingTask("clone/a", `git config --global ${setting}`);

    it("checks out a commit made after the prefetch, on a branch whose name has a slash", async () => {
      const { folder: directory } = createGitRepository({ a: "old" });
      spawnSync("git", ["switch", "-c", "work/one"], { cwd: directory });
      const change = createPostStagingTask("clone/a", `cd ${directory}; printf new > a; ${COMMIT}`);
      await workspace.install([change, createCloneTask(`file://${directory}`, { ref: "work/one" })]);
      assert.equal(workspace.read("clone/a"), "new");
    });

    it("applies a new setting that affects the checkout", async () => {
      const { folder: directory } = createGitRepository({ a: "line\n" });
      await workspace.install([createGitConfigTask("core.autocrlf true"), createCloneTask(directory)]);
      assert.equal(workspace.read("clone/a"), "line\r\n");
    });

    it("reuses the prefetched clone after an unrelated setting changes", async () => {
      const { folder: directory } = createGitRepository({ a: "" });
      await workspace.install([createGitConfigTask("user.name Test"), createCloneTask(directory)]);
      assert.ok(isStagedFileReused("clone/a"));
    });
  });

  describe("go", () => {
    const buildTask = { install: { go: "./tool" } };
    before(function () {
      requireTools(this, "go");
    });
    beforeEach(() => {
      Object.assign(workspace.env, createGoProxy().env, { GOENV: "" });
      const main = 'package main\n\nvar text = "old"\n\nfunc main() { print(text) }\n';
      workspace.write({ "tool/go.mod": "module example.test/tool\n", "tool/main.go": main });
    });

    for (const [description, code] of [
      ["a new source file", `printf 'package main\\nfunc init() { text = "new" }' > tool/more.go`],
      ["a new setting", "go env -w GOFLAGS=-ldflags=-X=main.text=new"],
    ]) {
      it(`rebuilds with ${description}`, async () => {
        await workspace.install([createPostStagingTask("bin/tool", code), buildTask]);
        assert.equal(runCommand("~/.local/bin/tool"), "new");
      });
    }

    it("reuses the prefetched build when sources and settings are unchanged", async () => {
      await workspace.install([createPostStagingTask("bin/tool"), buildTask]);
      assert.ok(isStagedFileReused("~/.local/bin/tool"));
    });
  });

  it("cargo rebuilds with a new setting", async function () {
    requireTools(this, "cargo");
    Object.assign(workspace.env, createCrateRegistry().env);
    const code = 'fn main() { print!("{}", option_env!("TEXT").unwrap_or("old")); }';
    writeFiles(workspace.path("tool"), createCrateFiles("tool", "1.0.0", { code }));
    const change = createPostStagingTask("bin/tool", `printf '[env]\\nTEXT = "new"' >> "$CARGO_HOME/config.toml"`);
    await workspace.install([change, { install: { cargo: "./tool" } }]);
    assert.equal(runCommand("~/.local/bin/tool"), "new");
  });

  for (const [description, code] of [
    ["pip.conf sets another find-links directory", "sed -i s/wheels/newer/ pip.conf"],
    ["a wheel is added to the find-links directory", "cp newer/* wheels"],
  ]) {
    it(`pip reinstalls when ${description}`, async function () {
      requireTools(this, "python3", "zip");
      Object.assign(workspace.env, createPipEnvironment(""), { PIP_CONFIG_FILE: workspace.path("pip.conf") });
      writeFiles(workspace.path("wheels"), buildWheel("base", "1.0"));
      writeFiles(workspace.path("newer"), buildWheel("base", "2.0"));
      workspace.write({ "pip.conf": `[global]\nfind-links =\n  ${workspace.path("wheels")}\n` });
      await workspace.install([
        createPostStagingTask("bin/base", code),
        { install: { pip: { packages: "base", venv: "env" } } },
      ]);
      assert.equal(runCommand("env/bin/base"), "base 2.0");
    });
  }

  it("gem reinstalls with a new setting", async function () {
    requireTools(this, "gem");
    workspace.write(buildGemFile("tool", "1.0.0"));
    const change = createPostStagingTask("bin/tool", "echo 'gem: --no-wrappers' > ~/.gemrc");
    await workspace.install([change, { install: { gem: { packages: "./tool-1.0.0.gem", home: "gems" } } }]);
    assert.ok(fs.lstatSync(workspace.path("gems/bin/tool")).isSymbolicLink());
  });

  describe("npm and tool", () => {
    let registry;
    beforeEach(async () => {
      registry = await startNpmRegistry();
      Object.assign(workspace.env, registry.env, { NPM_CONFIG_USERCONFIG: "/dev/null" });
    });

    it("npm installs a version and an optional package that were published after the prefetch", async () => {
      registry.publish({ name: "one" });
      registry.publish({ name: "two", optionalDependencies: { extra: "*" } });
      registry.routes["/publish"] = (_, response) => {
        registry.publish({ name: "one", version: "2.0.0" });
        registry.publish({ name: "extra" });
        response.end();
      };
      const tasks = ["one", "two"].map((name) => ({ cwd: name, install: { npm: name } }));
      const changes = [
        createPostStagingTask("one/package-lock.json"),
        createPostStagingTask("two/package-lock.json", `node -e 'fetch("${registry.url}/publish")'`),
      ];
      await workspace.install([...changes, ...tasks]);
      const versions = [
        readInstalledVersion(workspace.path("one"), "one"),
        readInstalledVersion(workspace.path("two"), "extra"),
      ];
      assert.deepEqual(versions, ["2.0.0", "1.0.0"]);
    });

    it("tool rereads a local registry file that was rewritten", async () => {
      const directory = createTempDirectory();
      for (const version of ["1.0.0", "2.0.0"]) {
        registry.publish({ name: "demo", version, bin: { demo: "run" } }, { run: `#!/bin/sh\necho ${version}\n` });
        const entry = { name: "demo", source: { id: `pkg:npm/demo@${version}` }, bin: { demo: "npm:demo" } };
        writeFiles(directory, { [`${version}.json`]: JSON.stringify([entry]) });
      }
      workspace.env.FITOUT_TOOL_REGISTRY = `${directory}/1.0.0.json`;
      const change = createPostStagingTask("demo/run", `cp ${directory}/2.0.0.json ${directory}/1.0.0.json`);
      await workspace.install([change, { install: { tool: "demo" } }]);
      assert.equal(runCommand("~/.local/bin/demo"), "2.0.0");
    });
  });
});
