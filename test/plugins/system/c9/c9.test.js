import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createHost } from "../../../../library/index.ts";
import { readDistro, readLibc } from "../../../../plugins/system/c9/linux.ts";
import { createWorkspace, fitoutCommand } from "../../../support/workspace.js";

describe("the workspace", () => {
  it("reads ID and ID_LIKE from os-release", () => {
    assert.deepEqual(readDistro('VERSION_ID="9"\nID_LIKE="rhel centos fedora"\nID="rocky"\n'), [
      "rocky",
      "rhel",
      "centos",
      "fedora",
    ]);
    assert.deepEqual(readDistro("ID=opensuse-leap\n"), ["opensuse-leap"]);
    assert.deepEqual(readDistro(""), []);
  });

  it("detects the same C library as Node", function () {
    if (process.platform !== "linux") this.skip();
    assert.equal(readLibc(), process.report.getReport().header.glibcVersionRuntime ? "glibc" : "musl");
  });

  it("makes a relative HOME absolute for commands too", async () => {
    const host = await createHost({ config: ["fitout/plugins/c9"], env: { HOME: "here" } });
    const { home, env } = host.services.c9;
    await host.close();
    assert.deepEqual([home, env.HOME], [path.resolve("here"), path.resolve("here")]);
  });

  it("starts without a home directory, and reports HOME when one is required", async function () {
    if (process.getuid() !== 0) this.skip();
    const workspace = createWorkspace({ "fitout.json": { tasks: [{ install: { message: "hello" } }] } });
    const unknownUser = { uid: 54321, gid: 54321 };
    if (spawnSync("test", ["-r", fitoutCommand, "-a", "-x", process.execPath], unknownUser).status !== 0) this.skip();
    for (const directory of [workspace.root, workspace.project])
      fs.chownSync(directory, unknownUser.uid, unknownUser.gid);
    const runCommand = (command, env) =>
      workspace.start([command], { ...unknownUser, env: { HOME: undefined, ...env } }).finished;

    assert.equal((await runCommand("--version", { FITOUT_HOME: undefined })).status, 0);
    assert.match((await runCommand("install", { FITOUT_HOME: undefined })).stderr, /HOME is not set/);
    assert.equal((await runCommand("install")).status, 0);
  });
});
