import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import semver from "semver";
import { projectRoot, createTarball, createTempDirectory } from "./support/files.js";
import { computeSha256, createEchoScript } from "./support/github.js";
import { startNpmRegistry } from "./support/npm.js";
import { startHttpServer } from "./support/server.js";
import { createManifestFiles } from "./support/tasks.js";
import { createWorkspace, fitoutCommand, startProcess } from "./support/workspace.js";

const readProjectFile = (file) => fs.readFileSync(path.join(projectRoot, file), "utf8");
const supportedRange = JSON.parse(readProjectFile("package.json")).engines.node;

/** Runs fitout with `args` in a process in which `code` has run first. */
function runAfterPreload(workspace, code, ...args) {
  const preload = path.join(workspace.root, "preload.cjs");
  fs.writeFileSync(preload, code);
  const options = { cwd: workspace.project, env: workspace.env };
  return startProcess(process.execPath, ["--require", preload, fitoutCommand, ...args], options).finished;
}

describe("the README's quick start", () => {
  it("works in a new home whose ~/.local/bin is not on PATH", async () => {
    const [commands] = /^fitout init[^`]*/m.exec(readProjectFile("README.md"));
    const registry = await startNpmRegistry();
    registry.publish(
      { name: "prettier", bin: { prettier: "cli.js" } },
      { "cli.js": '#!/usr/bin/env node\nconsole.log("prettier ran");' },
    );
    const workspace = createWorkspace();
    const binDirectory = createTempDirectory();
    fs.symlinkSync(fitoutCommand, path.join(binDirectory, "fitout"));
    fs.symlinkSync(process.execPath, path.join(binDirectory, "node"));
    const env = { ...workspace.env, ...registry.env, PATH: `${binDirectory}:/usr/bin:/bin` };
    const { status, stdout, stderr } = await startProcess("bash", ["-ec", commands], { cwd: workspace.project, env })
      .finished;
    assert.equal(status, 0, stdout + stderr);
    assert.match(stdout, /^prettier ran$/m);
    assert.equal(workspace.exists("~/.local/bin/prettier"), false);
  });
});

describe("fitout:node", () => {
  it("is passed a supported version, in every example", () => {
    const pages = ["docs", "installers"].flatMap((directory) =>
      fs.readdirSync(path.join(projectRoot, directory), { recursive: true }).map((file) => `${directory}/${file}`),
    );
    const texts = ["README.md", "plugins/ui/cli/editing/init.ts", ...pages.filter((file) => /\.(md|yaml)$/.test(file))];
    const versions = texts.flatMap((file) => [...readProjectFile(file).matchAll(/fitout:node\W.*?(\d+\.\d+\.\d+)/g)]);
    assert.ok(versions.length > 0);
    for (const [text, version] of versions) assert.ok(semver.satisfies(version, supportedRange), text);
  });

  it("defaults to such a version, and announces that it replaces an earlier default", async () => {
    const mirror = await startHttpServer();
    const directory = `node-v22.11.0-${process.platform}-${process.arch}`;
    const archive = createTarball({ [`${directory}/bin/node`]: createEchoScript("node") });
    mirror.routes[`/v22.11.0/${directory}.tar.gz`] = archive;
    mirror.routes["/v22.11.0/SHASUMS256.txt"] = `${computeSha256(archive)}  ${directory}.tar.gz\n`;
    const pinned = createManifestFiles([], { include: [{ path: "fitout:node", vars: { version: "22.11.0" } }] });
    const workspace = createWorkspace(pinned);
    workspace.env.FITOUT_NODE_MIRROR = mirror.url;
    assert.equal((await workspace.fitout("install")).status, 0);

    workspace.write(createManifestFiles([], { include: ["fitout:node"] }));
    const [warning] = (await workspace.fitout("plan", "--json")).json.warnings;
    const [, version] = /^fitout:node now defaults to (\S+), which replaces the installed Node\.js/.exec(warning);
    assert.ok(semver.satisfies(version, supportedRange), version);
    workspace.write(pinned);
    const { pending, warnings } = (await workspace.fitout("plan", "--json")).json;
    assert.deepEqual({ pending, warnings }, { pending: false, warnings: [] });
  });
});

describe("the README's requirements", () => {
  const files = createManifestFiles([{ install: { file: { target: "~/created", content: "" } } }]);

  it("are checked for Node.js before any change", async () => {
    const workspace = createWorkspace(files);
    const runWithNodeVersion = (version, command) =>
      runAfterPreload(workspace, `Object.defineProperty(process.versions, "node", { value: "${version}" });`, command);
    for (const version of ["18.20.5", "20.18.3", "21.7.3", "22.11.0"]) {
      const { status, stderr } = await runWithNodeVersion(version, "install");
      assert.deepEqual([status, stderr.includes(`fitout needs Node.js ${supportedRange}`)], [1, true], version);
    }
    assert.deepEqual([workspace.exists("~/created"), fs.existsSync(workspace.state)], [false, false]);
    for (const version of ["20.19.0", "22.12.0", "25.0.0-nightly1"])
      assert.equal((await runWithNodeVersion(version, "list")).status, 0);
  });

  it("are checked for the platform before any change", async () => {
    const workspace = createWorkspace(files);
    const asWindows = 'Object.defineProperty(process, "platform", { value: "win32" });';
    const { status, events } = await runAfterPreload(workspace, asWindows, "install", "--json");
    assert.deepEqual([status, events.at(-1).error.code], [1, "EPLATFORM"]);
    assert.deepEqual([workspace.exists("~/created"), fs.existsSync(workspace.state)], [false, false]);
  });
});
