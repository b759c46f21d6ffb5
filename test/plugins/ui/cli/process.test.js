import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { cleanUp } from "../../../support/clean-up.js";
import { createManifestFiles, createTouchTask, createWaitScript } from "../../../support/tasks.js";
import { requireCondition, waitFor } from "../../../support/tools.js";
import { createWorkspace, fitoutCommand } from "../../../support/workspace.js";

const createManagerFiles = (execute) => ({
  ...createManifestFiles([{ name: "Own", install: { own: "item" } }], { plugins: ["./own.mjs"] }),
  "own.mjs": `import { defineManager } from "fitout"; export default defineManager({ name: "own", execute: ${execute} });`,
});

/** Starts fitout with a full pipe as its stdout. The returned `output` reads the pipe until EOF. */
function startOnFullPipe(workspace) {
  const pipe = path.join(workspace.root, "pipe");
  execFileSync("mkfifo", [pipe]);
  const filler = fs.openSync(pipe, fs.constants.O_RDWR | fs.constants.O_NONBLOCK);
  assert.throws(() => {
    for (;;) fs.writeSync(filler, Buffer.alloc(4096));
  }, /EAGAIN/);
  const [reader, writer] = [fs.openSync(pipe, "r"), fs.openSync(pipe, "w")];
  const { child } = workspace.start(["install"], { stdio: ["ignore", writer, "ignore"] });
  for (const fd of [filler, writer]) fs.closeSync(fd);
  cleanUp(() => fs.closeSync(reader));
  return { child, output: () => promisify(fs.readFile)(reader, "utf8") };
}

describe("the fitout process", () => {
  for (const [signal, status] of [
    ["SIGINT", 130],
    ["SIGTERM", 143],
    ["SIGHUP", 129],
  ]) {
    it(`undoes the current task on ${signal} and exits with ${status}`, async () => {
      const steps = [createTouchTask("half").install, { bash: `touch started; ${createWaitScript("never")}` }];
      const workspace = createWorkspace(createManifestFiles([createTouchTask("whole"), { install: steps }]));
      const { child, finished } = workspace.start(["install", "--json"]);
      await waitFor(() => workspace.exists("started"));
      child.kill(signal);
      const result = await finished;
      assert.deepEqual([result.status, result.events.at(-1).error.code], [status, "ECANCELLED"]);
      assert.deepEqual([workspace.exists("whole"), workspace.exists("half")], [true, false]);
    });
  }

  it("reports the pending step on a second interrupt", async () => {
    const critical = `(task, context) => context.script("touch started; ${createWaitScript("go")}", { critical: true })`;
    const workspace = createWorkspace(createManagerFiles(critical));
    const { child, output, finished } = workspace.start(["install"]);
    await waitFor(() => workspace.exists("started"));
    await waitFor(() => child.kill("SIGINT") && output.stderr.includes('Still stopping: waiting for "own: item"'));
    workspace.write({ go: "" });
    assert.equal((await finished).status, 130);
  });

  it("can be interrupted while an installer is still loading", async () => {
    const installer = 'module.exports = () => { setInterval(() => {}, 1000); console.log("loading"); };';
    const { child, output, finished } = createWorkspace({ "install.js": installer }).start(["install", "--json"]);
    await waitFor(() => output.stderr.includes("loading"));
    child.kill("SIGINT");
    const { status, events } = await finished;
    assert.deepEqual([status, events.map(({ type }) => type)], [130, ["done"]]);
  });

  it("fails, instead of exiting silently, when a manager never finishes", async () => {
    const { status, events } = await createWorkspace(createManagerFiles("() => new Promise(() => {})")).fitout(
      "install",
      "--json",
    );
    assert.deepEqual([status, events.at(-1).error.code], [1, "ESTALLED"]);
  });

  it("preserves the order of its output and a manager's output", async () => {
    const { stdout } = await createWorkspace(createManagerFiles('async () => console.log("in between")')).fitout(
      "install",
    );
    assert.match(stdout, /^→ Own\n(.*\n)?in between\n✔ Own/);
  });

  it("does not fail an install when stdout is unwritable", async function () {
    requireCondition(this, fs.existsSync("/dev/full"), "/dev/full");
    const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
    const full = fs.openSync("/dev/full", "w");
    cleanUp(() => fs.closeSync(full));
    const { status } = await workspace.start(["install"], { stdio: ["ignore", full, full] }).finished;
    assert.deepEqual([status, workspace.exists("a")], [0, true]);
  });

  it("installs while stdout is an initially full pipe", async () => {
    const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
    const { output } = startOnFullPipe(workspace);
    await waitFor(() => workspace.exists("a"));
    assert.match(await output(), /Installed demo/);
  });

  it("can be terminated while its last write is blocked on a full pipe", async function () {
    requireCondition(this, fs.existsSync("/proc/self/status"), "/proc");
    const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
    const { child } = startOnFullPipe(workspace);
    await waitFor(() => workspace.exists("a"));
    // The lowest bit of SigCgt is SIGHUP, whose handler fitout removes once only flushing stdout remains.
    await waitFor(() => /^SigCgt:.*[02468ace]$/m.test(fs.readFileSync(`/proc/${child.pid}/status`, "utf8")));
    child.kill("SIGTERM");
    assert.deepEqual(await once(child, "exit"), [null, "SIGTERM"]);
  });

  it("flushes its buffered output when a manager exits the process", async () => {
    const { status, stdout } = await createWorkspace(createManagerFiles("async () => process.exit(7)")).fitout(
      "install",
    );
    assert.deepEqual([status, stdout.split("\n")[0]], [7, "→ Own"]);
  });

  it("prints through a stream that a preloaded module has patched", async () => {
    const patch = `const write = process.stdout.write.bind(process.stdout);
      process.stdout.write = (text, ...rest) => write("> " + text, ...rest);`;
    const workspace = createWorkspace({ "patch.cjs": patch });
    const { stdout } = await workspace.start(["list"], { env: { NODE_OPTIONS: "--require ./patch.cjs" } }).finished;
    assert.equal(stdout, "> Nothing is installed.\n");
  });

  it("exits although a manager left a timer running", async () => {
    const workspace = createWorkspace(createManagerFiles("() => void setInterval(() => {}, 1000)"));
    assert.equal((await workspace.fitout("install")).status, 0);
  });

  for (const flags of [[], ["--json"]]) {
    const outputFormat = flags.length > 0 ? "events" : "lines";

    it(`finishes the run when the reader of its ${outputFormat} closes the pipe`, async () => {
      const workspace = createWorkspace(
        createManifestFiles([{ install: { bash: `${createWaitScript("go")}; seq 50000` } }, createTouchTask("a")]),
      );
      const { child, finished } = workspace.start(["install", ...flags]);
      await once(child.stdout, "data");
      child.stdout.destroy();
      child.stderr.destroy();
      workspace.write({ go: "" });
      assert.deepEqual([(await finished).status, workspace.exists("a")], [0, true]);
    });

    it(`drops output, but no other ${outputFormat}, while the write backlog is over the limit`, async () => {
      const flood = { install: { bash: `head -c 40000000 <(yes ${"x".repeat(200)})` } };
      const workspace = createWorkspace(createManifestFiles([flood, createTouchTask("a")]));
      const options = { cwd: workspace.project, env: workspace.env, stdio: ["ignore", "pipe", "inherit"] };
      const child = spawn(process.execPath, [fitoutCommand, "install", ...flags], options);
      cleanUp(() => child.kill("SIGKILL"));
      await waitFor(() => workspace.exists("a"));
      const printed = await text(child.stdout);
      assert.ok(printed.length < 10e6, `${printed.length} characters were kept`);
      assert.match(printed, /Some output was dropped/);
      assert.match(printed.slice(-1000), /Installed demo|"type":"done","changed":true/);
    });
  }
});
