import assert from "node:assert/strict";
import fs from "node:fs";
import { Logs } from "../../../../plugins/install/state/logs.ts";
import { snapshotDirectory, createTarball, createTempDirectory } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { createWorkspace } from "../../../support/workspace.js";

const createScriptWorkspace = (bash) =>
  createWorkspace({ "fitout.json": { name: "demo", tasks: [{ install: { bash } }] } });

describe("logs", () => {
  it("contain the last session that ran a task, even a failed first install, and are private", async () => {
    const { fitout, write, state } = createScriptWorkspace("echo attempt $(ls | wc -l); test -e ok");
    await fitout("install");
    assert.match((await fitout("log", "demo")).stdout, /attempt 1[^]*EEXIT/);
    write({ ok: "" });
    await fitout("install");
    await fitout("install");
    assert.match((await fitout("log")).stdout, /attempt 2/);
    const { path } = (await fitout("log", "--json")).json;
    assert.deepEqual(
      [state, path].map((file) => fs.statSync(file).mode & 0o777),
      [0o700, 0o600],
    );
  });

  it("omit URL credentials, as do all other state files", async () => {
    const server = await startHttpServer({ "/a.tgz": createTarball({ f: "" }) });
    const buildUrl = (file) => `${server.url.replace("//", "//me:SECRET@")}/${file}?token=SECRET`;
    const split = 'printf "https://me:SEC"; sleep 0.1; echo "RET@example.org/"';
    const tasks = [
      { install: { "tar.gz": { url: buildUrl("a.tgz"), target: "a" } } },
      { install: { bash: split.replace("SEC", '""$A""') }, env: { A: "SEC" } },
      { install: { "tar.gz": { url: buildUrl("gone"), target: "b" } } },
    ];
    const { fitout, state } = createWorkspace({ "fitout.json": { tasks } });
    assert.equal((await fitout("install")).status, 1);
    assert.match((await fitout("log")).stdout, /https:\/\/\*\*\*@example\.org/);
    assert.doesNotMatch(JSON.stringify(snapshotDirectory(state)), /SECRET/);
  });

  it("keep the start and the end of a step that prints 1 GB, without buffering it in memory", async () => {
    const flood = `echo FIRST; head -c 1000000000 <(yes ${"x".repeat(999)}); grep VmHWM /proc/$PPID/status > peak; echo LAST`;
    const { start, fitout, read } = createScriptWorkspace(flood);
    assert.equal((await start(["install"], { stdio: "ignore" }).finished).status, 0);
    const { text } = (await fitout("log", "--json")).json;
    assert.match(text, /^FIRST$[^]*bytes left out[^]*^LAST$/m);
    assert.ok(text.length <= 4 * 2 ** 20);
    assert.ok(Number(/\d+/.exec(read("peak"))[0]) < 350_000, read("peak"));
  });

  it("are limited in number", () => {
    const logs = new Logs(createTempDirectory(), 1000);
    for (let number = 0; number < 105; number++) logs.open(`log-${number}`).close();
    assert.equal(logs.list().length, 100);
  });
});
