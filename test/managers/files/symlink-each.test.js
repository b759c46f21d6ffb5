import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory, writeFiles } from "../../support/files.js";
import { assertConforms, createMachine } from "./support.js";

const createEachStep = (source, target = "~") => ({ symlink: { source, target, each: true } });

describe("symlink with each", () => {
  it("passes the conformance suite", () =>
    assertConforms("symlink", {
      files: { "d/a": "" },
      task: createEachStep("d", "out").symlink,
      failing: createEachStep("x/*").symlink,
    }));

  it("links a directory's entries except .git, tracks the directory, and restores the user's files", async () => {
    const machine = await createMachine({ "d[1]/.rc": "ours", "d[1]/old": "", "d[1]/sub/x": "", "d[1]/.git/HEAD": "" });
    writeFiles(machine.home, { ".rc": "mine" });
    await machine.install(createEachStep("d[1]"));
    assert.deepEqual(fs.readdirSync(machine.home), [".rc", "old", "sub"]);
    assert.equal((await machine.install(createEachStep("d[1]"))).changed, false);
    machine.write({ "d[1]/new": "" });
    assert.deepEqual(await machine.problems(), ["missing ~/new"]);
    fs.rmSync(machine.path("d[1]/old"));
    await machine.install(createEachStep("d[1]"));
    assert.deepEqual(fs.readdirSync(machine.home), [".rc", "new", "sub"]);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual([fs.readdirSync(machine.home), machine.read("~/.rc")], [[".rc"], "mine"]);
  });

  it("links the matches of a glob, and rejects duplicate names and links that would replace their sources", async () => {
    const machine = await createMachine({ "a/x.sh": "", "a/y.md": "", "b/x.sh": "", "b/.z.sh": "" });
    assert.match((await machine.fail(createEachStep("*/*.sh"))).text, /a\/x.sh and b\/x.sh would both be linked/);
    assert.equal((await machine.fail(createEachStep("a", "a"))).code, "EUNSAFE");
    await machine.install([createEachStep("./b/*.sh"), createEachStep("*/*.{md,txt}")]);
    assert.deepEqual(fs.readdirSync(machine.home), ["x.sh", "y.md"]);
  });

  it("links each file of a recursive glob at its relative path, beside the user's own files", async () => {
    const machine = await createMachine({
      "config/a/init": "a",
      "config/b/c/init": "c",
      "config/top": "",
      "other/x": "",
    });
    fs.symlinkSync("../other", machine.path("config/linked"));
    writeFiles(machine.home, { "out/a/local": "mine" });
    const listLinks = () =>
      Object.entries(snapshotDirectory(machine.path("~/out"))).flatMap(([name, entry]) =>
        entry.startsWith("link") ? name : [],
      );
    await machine.install(createEachStep("config/**/*", "~/out"));
    assert.deepEqual(listLinks(), ["a/init", "b/c/init", "linked", "top"]);
    assert.deepEqual([machine.read("~/out/a/local"), machine.read("~/out/b/c/init")], ["mine", "c"]);
    assert.equal((await machine.install(createEachStep("config/**/*", "~/out"))).changed, false);

    machine.write({ "config/b/init": "b" });
    assert.deepEqual(await machine.problems(), ["missing ~/out/b/init"]);
    fs.rmSync(machine.path("config/b/c"), { recursive: true });
    await machine.install(createEachStep("config/**/*", "~/out"));
    assert.deepEqual(listLinks(), ["a/init", "b/init", "linked", "top"]);
    await machine.uninstall();
    assert.deepEqual(Object.keys(snapshotDirectory(machine.home)), ["out", "out/a", "out/a/local"]);
  });

  it("replaces a link to a whole directory, its own or the user's, with links to the files", async () => {
    const machine = await createMachine({ "config/a/init": "a", "config/b/init": "b" });
    writeFiles(machine.home, { "a/local": "mine" });
    fs.symlinkSync(machine.path("config/b"), machine.path("~/b"));
    const before = [snapshotDirectory(machine.home), snapshotDirectory(machine.path("config"))];
    await machine.install(createEachStep("config/a*"));
    await machine.install(createEachStep("config/**"));
    assert.deepEqual(
      ["~/a/init", "~/b/init"].map((name) => fs.readlinkSync(machine.path(name))),
      ["config/a/init", "config/b/init"].map((name) => machine.path(name)),
    );
    assert.deepEqual(await machine.problems(), []);
    await machine.uninstall();
    assert.deepEqual([snapshotDirectory(machine.home), snapshotDirectory(machine.path("config"))], before);
  });
});
