import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { assertConformance } from "fitout/testing";
import { examples } from "../../../../managers/tools/tool/index.ts";
import { createTarBytes, createZipBytes } from "../../../support/archives.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { startMockGithub, REGISTRY, createEchoScript, createToolWorkspace } from "../../../support/github.js";
import { buildGemFile, createPipEnvironment, buildWheel } from "../../../support/languages.js";
import { createGitRepository, startNpmRegistry } from "../../../support/npm.js";
import { createCrateFiles, createCrateRegistry, createGoProxy } from "../../../support/toolchains.js";
import { requireTools } from "../../../support/tools.js";

const createReleaseEntry = (file, fields) => ({
  name: "demo",
  source: { id: "pkg:github/acme/demo@v1.0", asset: { file } },
  ...fields,
});

describe("the tool manager", () => {
  let github;
  beforeEach(async () => (github = await startMockGithub()));
  const createWorkspaceForTool = (tool, env) => createToolWorkspace({ ...github.env, ...env }, { Tools: { tool } });

  /** Installs, runs each command in `outputs`, and asserts that verify passes and that uninstall removes every file. */
  async function assertRuns(workspace, outputs) {
    await workspace.install();
    for (const [command, output] of Object.entries(outputs)) assert.equal(workspace.run(command), output);
    assert.deepEqual((await (await workspace.newHost()).verify()).installations[0].problems, []);
    assert.deepEqual((await workspace.uninstall()).kept, []);
    assert.ok(!workspace.exists("~/.local/share/fitout") && !workspace.exists("~/.local/bin"));
  }

  it("passes the conformance suite", () => assertConformance("fitout/managers/tool", examples));

  it("stays unchanged when the lockfile later pins the installed release, as a GitHub release does", async () => {
    github.publish("demo", "v1");
    github.publish("other", "v1");
    const workspace = createToolWorkspace(github.env, {
      Tool: { tool: "demo" },
      Release: { github: { repo: "acme/other", asset: "other-linux" } },
    });
    async function getStatusesAfterLock() {
      await workspace.fitout("lock");
      return (await workspace.fitout("plan", "--json")).json.tasks.map(({ status }) => status);
    }
    await workspace.install();
    assert.deepEqual(await getStatusesAfterLock(), ["unchanged", "unchanged"]);
    github.publish("demo", "v2");
    github.publish("other", "v2");
    assert.deepEqual(await getStatusesAfterLock(), ["pending", "pending"]);
  });

  it("unpacks, renames, decompresses and links as the registry entry specifies", async () => {
    github.release("acme/demo", "v1.0", {
      "demo-1.0.zip": createZipBytes(
        { name: "bin/demo", content: createEchoScript("zipped") },
        { name: "main.js", content: "console.log(7)" },
      ),
      "extra.gz": gzipSync(createEchoScript("gzipped")),
      "doc.tar": createTarBytes({ name: "man/man1/demo.1", content: "manual" }),
      plain: createEchoScript("renamed"),
    });
    const files = ['demo-{{ version | strip_prefix "v" }}.zip:libexec/', "extra.gz", "doc.tar", "plain:other"];
    const bin = { demo: "exec:libexec/bin/demo", js: "node:libexec/main.js", extra: "extra", other: "other", no: "" };
    github.register(
      createReleaseEntry(files, { bin, share: { "man/": "man/" }, opt: { "demo/main.js": "libexec/main.js" } }),
    );
    const workspace = createWorkspaceForTool("demo");
    await workspace.install();
    assert.equal(workspace.read("~/.local/share/man/man1/demo.1"), "manual");
    assert.equal(workspace.read("~/.local/opt/demo/main.js"), "console.log(7)");
    assert.equal(workspace.run("demo", "a  b"), "zipped a  b");
    await assertRuns(workspace, { js: "7", extra: "gzipped", other: "renamed" });
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("keeps an unpinned version through repairs and edits, without the registry", async () => {
    github.publish("demo", "v1.0");
    const workspace = createWorkspaceForTool("demo");
    await workspace.install();
    github.publish("demo", "v2.0");
    github.requests.length = 0;
    assert.equal((await workspace.install()).changed, false);
    fs.rmSync(workspace.path("~/.local/share/fitout"), { recursive: true });
    await workspace.install();
    assert.deepEqual([workspace.run("demo"), github.asked(REGISTRY)], ["demo v1.0", 0]);

    github.publish("second", "1");
    workspace.setTasks({ Tools: { tool: ["demo", "second"] } });
    await workspace.install();
    assert.deepEqual([workspace.run("demo"), workspace.run("second")], ["demo v1.0", "second 1"]);
  });

  it("leaves the old version intact when the new one lacks its command", async () => {
    github.publish("demo", "v1.0");
    const workspace = createWorkspaceForTool("demo");
    await workspace.install();
    const before = snapshotDirectory(workspace.home);
    github.publish("demo", "v2.0", { bin: { demo: "elsewhere" } });
    await assert.rejects(workspace.install({ upgrade: true }), /the command demo refers to elsewhere/);
    assert.deepEqual(snapshotDirectory(workspace.home), before);
  });

  it("shares a tool between installers until the last one is uninstalled", async () => {
    github.publish("demo", "v1.0");
    github.publish("demo", "v2.0");
    const workspace = createWorkspaceForTool("demo");
    const host = await workspace.newHost();
    for (const [name, tool] of Object.entries({ a: "demo", b: "demo", c: "demo@1.0" })) {
      await host.install({ name, tasks: [{ install: { tool } }] });
    }
    assert.equal(workspace.run("demo"), "demo v1.0");
    for (const name of ["c", "a"]) {
      await host.uninstall(name);
      assert.equal(workspace.run("demo"), "demo v2.0");
    }
    await host.uninstall("b");
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("rewrites a launcher when the host Node.js that it uses has moved", async () => {
    github.release("acme/demo", "v1.0", { "main.js": "console.log(7)" });
    github.register(createReleaseEntry("main.js", { bin: { demo: "node:main.js" } }));
    const workspace = createWorkspaceForTool("demo", { PATH: createTempDirectory() });
    const { execPath } = process;
    fs.symlinkSync(execPath, (process.execPath = workspace.path("old-editor")));
    await workspace.install().finally(() => (process.execPath = execPath));
    fs.rmSync(workspace.path("old-editor"));
    await workspace.install();
    assert.equal(workspace.run("demo"), "7");
  });

  const unavailable = {
    "an unknown name": ["demi", /no tool named ..demi.*Did you mean ..demo/],
    "an unsupported source": ["rock", /rock has the unsupported source type \W+luarocks/],
    "a missing interpreter": ["phar", /phar needs php/],
    "a missing toolchain": ["crate", /cargo/],
    "a bad entry": ["broken", /entry for broken is not valid: source/],
    "a range that the registry has left": ["demo@^0.9", /has demo v1.0, which is not in the range \^0.9/],
  };
  for (const [description, [tool, reason]] of Object.entries(unavailable)) {
    it(`reports why it is unavailable for ${description}, and lets an OR fall back`, async () => {
      github.publish("demo", "v1.0");
      github.publish("phar", "1", { bin: { phar: "php:phar-linux" } });
      github.register({ name: "broken", source: 7 }, { name: "rock", source: { id: "pkg:luarocks/rock@1" } });
      github.register({ name: "crate", source: { id: "pkg:cargo/crate@1.0.0" } });
      const workspace = createWorkspaceForTool(tool, { PATH: createTempDirectory() });
      assert.equal((await (await workspace.newHost()).plan()).tasks[0].status, "blocked");
      assert.match(JSON.stringify(await workspace.install().catch((error) => error)), reason);
      workspace.setTasks({ Tools: { tool, install: { tool: "demo" } } });
      await workspace.install();
      assert.equal(workspace.run("demo"), "demo v1.0");
    });
  }

  it("writes nothing through the links in an archive", async () => {
    const outside = writeFiles(createTempDirectory(), { victim: "mine" });
    const before = snapshotDirectory(outside);
    const links = ["sub", ".launchers"].map((name) => ({ name, link: outside }));
    github.release("acme/demo", "v1.0", {
      "a.tar": createTarBytes(...links, { name: "main.js" }),
      "b.tar": createTarBytes({ name: "x" }),
      c: "",
    });
    for (const [files, bin] of [
      [["a.tar", "b.tar:sub/", "c:sub/victim"], {}],
      ["a.tar", { demo: "sub/victim" }],
      ["a.tar", { victim: "node:main.js" }],
    ]) {
      github.register(createReleaseEntry(files, { bin }));
      await Promise.allSettled([createWorkspaceForTool("demo").install()]);
      assert.deepEqual(snapshotDirectory(outside), before);
    }
  });

  it("refuses a registry that does not match its published checksum", async () => {
    github.publish("demo", "v1.0");
    github.routes[`${REGISTRY}/checksums.txt`] = `${"0".repeat(64)}  registry.json.zip\n`;
    await assert.rejects(createWorkspaceForTool("demo").install(), { code: "ECHECKSUM" });
  });

  it("searches a team's registry first, and the next one only for other names", async () => {
    github.publish("demo", "v1.0");
    github.publish("other", "1");
    github.routes["/ours"] = createEchoScript("ours");
    const workspace = createWorkspaceForTool("demo", { FITOUT_TOOL_REGISTRY: "team.json, mason" });
    const source = { id: "pkg:generic/demo@1", download: { files: { demo: `${github.url}/ours` } } };
    workspace.write({ "team.json": [null, { name: "demo", source, bin: { demo: "demo" } }] });
    await workspace.install();
    assert.deepEqual([workspace.run("demo"), github.asked(REGISTRY)], ["ours", 0]);
    workspace.setTasks({ Tools: { tool: "other" } });
    await workspace.install();
    assert.equal(workspace.run("other"), "other 1");
  });

  it("installs from npm, with extra packages, also where neither node nor npm is on PATH", async () => {
    const npm = await startNpmRegistry({ name: "extra" });
    const main = '#!/usr/bin/env node\nconsole.log(require("extra"));';
    npm.publish({ name: "@acme/demo", bin: { demo: "main.js" } }, { "main.js": main });
    const source = { id: "pkg:npm/%40acme/demo@1.0.0", extra_packages: ["extra"] };
    github.register({ name: "demo", source, bin: { demo: "npm:demo" } });
    await assertRuns(createWorkspaceForTool("demo", npm.env), { demo: "extra@1.0.0" });
    await assertRuns(createWorkspaceForTool("demo", { ...npm.env, PATH: createTempDirectory() }), {
      demo: "extra@1.0.0",
    });
  });

  it("installs from PyPI into a virtual environment of its own", async function () {
    requireTools(this, "python3", "zip");
    const bin = { demo: "pypi:demo", module: "pyvenv:demo.__init__" };
    github.register({ name: "demo", source: { id: "pkg:pypi/demo@1.0?extra=a,b" }, bin });
    const env = createPipEnvironment(writeFiles(createTempDirectory(), buildWheel("demo", "1.0")));
    await assertRuns(createWorkspaceForTool("demo", env), { demo: "demo 1.0", module: "" });
  });

  it("installs a gem whose launcher sets GEM_PATH", async function () {
    requireTools(this, "ruby", "gem");
    const source = createTempDirectory();
    writeFiles(`${source}/gems`, buildGemFile("demo", "1.0"));
    execFileSync("gem", ["generate_index", "--directory", source], { stdio: "pipe" });
    const env = { GEMRC: `${writeFiles(createTempDirectory(), { rc: `:sources: ["file://${source}/"]` })}/rc` };
    github.register({ name: "demo", source: { id: "pkg:gem/demo@1.0" }, bin: { demo: "gem:demo" } });
    await assertRuns(createWorkspaceForTool("demo", env), { demo: "demo 1.0" });
  });

  it("builds a Go module's command", async function () {
    requireTools(this, "go", "zip");
    const proxy = createGoProxy();
    const main = 'package main\nimport "os"\nfunc main() { os.Stdout.WriteString("from go") }\n';
    proxy.publish("example.test/kit", "v1.0.0", { "cmd/kit/main.go": main });
    const source = { id: "pkg:golang/example.test/kit@v1.0.0#cmd/kit" };
    github.register({ name: "demo", source, bin: { demo: "golang:kit" } });
    await assertRuns(createWorkspaceForTool("demo", proxy.env), { demo: "from go" });
  });

  it("builds a crate with its features", async function () {
    requireTools(this, "cargo");
    const crates = createCrateRegistry();
    const code = 'fn main() { print!("{}", cfg!(feature = "lsp")); }';
    const files = createCrateFiles("demo", "1.0.0", { code, more: "[features]\nlsp = []" });
    crates.publish("demo", "1.0.0", files, { features: { lsp: [] } });
    github.register({ name: "demo", source: { id: "pkg:cargo/demo@1.0.0?features=lsp" }, bin: { demo: "cargo:demo" } });
    await assertRuns(createWorkspaceForTool("demo", crates.env), { demo: "true" });
  });

  it("builds in a checkout of the version", async function () {
    requireTools(this, "git");
    const root = createTempDirectory();
    const directory = writeFiles(`${root}/acme/demo.git`, { word: "old" });
    const { commit } = createGitRepository({}, directory);
    const version = commit({ word: "wanted" });
    commit({ word: "newer" });
    const run = `printf '#!/bin/sh\\necho %s {{kept}}' "$(cat word) $LEVEL" > out`;
    const build = [{ target: "unix", run, env: { LEVEL: "{{ 'v2' | strip_prefix 'v' }}" }, bin: "out" }];
    const entry = {
      name: "demo",
      source: { id: `pkg:github/acme/demo@${version}`, build },
      bin: { demo: "{{source.build.bin}}" },
    };
    const workspace = createWorkspaceForTool("demo", {
      FITOUT_GITHUB_URL: `file://${root}`,
      FITOUT_TOOL_REGISTRY: "tools.json",
    });
    workspace.write({ "tools.json": [entry] });
    await workspace.install();
    await workspace.install({ force: true });
    await assertRuns(workspace, { demo: "wanted 2 {{kept}}" });
  });
});
