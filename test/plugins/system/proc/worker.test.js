import assert from "node:assert/strict";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { createProcProgram } from "../../../support/proc.js";
import { startProcess } from "../../../support/workspace.js";

const WORKER = createProcProgram(`
  const { parentPort } = require("node:worker_threads");
  await proc.run("echo", ["over a pipe"]);
  await proc.script("echo in a terminal", { terminal: person() });
  await proc.script("sleep 1 &");
  await proc.query("echo", ["collected"]);
  parentPort.once("message", () => process.exit());
  parentPort.postMessage("ran");`);

// These files reuse the descriptor numbers that the worker's commands opened and closed.
const MAIN = `
  import { once } from "node:events";
  import fs from "node:fs";
  import { Worker } from "node:worker_threads";
  const worker = new Worker("./worker.cjs");
  await once(worker, "message");
  const files = Array.from({ length: 40 }, (_, index) => fs.openSync("file" + index, "w"));
  worker.postMessage("end");
  await once(worker, "exit");
  console.log(files.map((fd) => fs.writeSync(fd, "x")).length);`;

describe("proc: in a worker thread", () => {
  it("closes none of the main thread's files when the worker ends", async () => {
    const cwd = writeFiles(createTempDirectory(), { "worker.cjs": WORKER, "main.mjs": MAIN });
    const env = { ...process.env, HOME: cwd, TMPDIR: cwd };
    const { stdout, stderr } = await startProcess(process.execPath, ["main.mjs"], { cwd, env }).finished;
    assert.equal(stdout, "40\n", stderr);
  });
});
