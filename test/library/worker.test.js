import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createTarBytes } from "../support/archives.js";
import { linkFitout } from "../support/bundling.js";
import { startMockGithub } from "../support/github.js";
import { startNpmRegistry, createNpmTarball } from "../support/npm.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const PROGRAM = `import { once } from "node:events";
  import fs from "node:fs";
  import { isMainThread, parentPort, Worker } from "node:worker_threads";
  if (isMainThread) {
    const worker = new Worker(new URL(import.meta.url));
    const [report] = await once(worker, "message");
    const files = Array.from({ length: 40 }, () => fs.openSync("app.mjs"));
    worker.postMessage("end");
    await once(worker, "exit");
    files.forEach((file) => fs.fstatSync(file));
    console.log(JSON.stringify(report));
  } else {
    process.execPath = fs.realpathSync("Editor");
    Object.defineProperty(process.versions, "electron", { value: "38.0.0" });
    const state = () => [{ ...process.env }, process.cwd(), process.eventNames().filter((name) => /^SIG/.test(String(name)))];
    const before = state();
    const host = await (await import("fitout")).createHost();
    await host.install();
    for (const source of ["./packed.tgz", process.env.EXTENSION_URL]) await host.services.extensions.add(source);
    const extensions = host.services.extensions.list().map(({ status }) => status);
    const after = state();
    await host.close();
    parentPort.postMessage({ before, after, extensions });
    await once(parentPort, "message");
  }`;

const EDITOR = `#!/bin/sh\n[ -n "$ELECTRON_RUN_AS_NODE" ] && exec "${process.execPath}" "$@"\necho > window\n`;

const TASKS = [
  { install: { "tar.gz": { source: "a.tar", target: "unpacked" } } },
  { install: { tool: "server" } },
  { install: { bash: "fitout --version && ~/.local/bin/server > log" } },
];

const createExtension = (name) =>
  createNpmTarball({ name }, { "index.js": 'module.exports = require("fitout").definePlugin({ setup: () => ({}) });' });

describe("a host in a worker of Electron, with no node or npm on PATH", () => {
  it("installs archives, npm packages and extensions, runs scripts, and does not modify the embedder's process state", async () => {
    const [github, npm] = [await startMockGithub(), await startNpmRegistry()];
    const files = { "a.js": '#!/usr/bin/env node\nconsole.log(require("./built.json"));' };
    npm.publish({ name: "server", bin: { server: "a.js" }, scripts: { install: "node -p 7 > built.json" } }, files);
    github.register({ name: "server", source: { id: "pkg:npm/server@1.0.0" }, bin: { server: "npm:server" } });
    github.routes["/remote.tgz"] = createExtension("remote");
    const workspace = createWorkspace({
      "app.mjs": PROGRAM,
      "fitout.json": { tasks: TASKS },
      "a.tar": createTarBytes({ name: "a", content: "a" }),
      "packed.tgz": createExtension("packed"),
    });
    fs.writeFileSync(workspace.path("Editor"), EDITOR, { mode: 0o755 });
    const PATH = workspace.path("bin");
    fs.mkdirSync(PATH);
    execFileSync("sh", ["-c", 'ln -s "$(command -v sh)" "$(command -v bash)" "$0"', PATH]);

    const env = { ...workspace.env, ...github.env, ...npm.env, PATH, EXTENSION_URL: `${github.url}/remote.tgz` };
    const result = await startProcess(process.execPath, ["app.mjs"], { cwd: linkFitout(workspace.project), env })
      .finished;
    assert.equal(result.status, 0, result.stderr);
    assert.deepEqual(["unpacked/a", "log"].map(workspace.read), ["a", "7\n"]);
    assert.deepEqual(result.json.extensions, ["loaded", "loaded"]);
    assert.deepEqual(result.json.after, result.json.before);
    assert.ok(!workspace.exists("window"));
  });
});
