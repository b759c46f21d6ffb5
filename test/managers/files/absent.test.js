import assert from "node:assert/strict";
import fs from "node:fs";
import { examples } from "../../../managers/files/absent.ts";
import { createTarball } from "../../support/files.js";
import { commitFiles, createRemote } from "./git-support.js";
import { assertConforms, createMachine } from "./support.js";

describe("absent", () => {
  it("passes the conformance suite", () => assertConforms("absent", examples));

  it("removes files, directories and symlinks but not symlink targets, and restores them on uninstall", async () => {
    const machine = await createMachine({ "old/a/b": "b", "real/c": "c", file: "f" });
    fs.symlinkSync("real", machine.path("link"));
    const before = machine.tree();
    const step = { absent: ["old", "link/", "file", "never-there"] };
    await machine.install(step);
    await machine.install(step, { force: true });
    assert.deepEqual(Object.keys(machine.tree()), ["real", "real/c"]);
    await machine.uninstall();
    assert.deepEqual(machine.tree(), before);
  });

  it("removes a recreated path, and preserves both versions", async () => {
    const machine = await createMachine({ file: "first version" });
    assert.match((await machine.install({ absent: "file" })).messages, /Removed file\. An uninstall restores/);
    machine.write({ file: "second version" });
    assert.deepEqual(await machine.problems(), ["absent file"]);
    await machine.install({ absent: "file" });
    assert.equal(machine.exists("file"), false);
    await machine.uninstall();
    const everywhere = machine.read("file") + machine.stored();
    for (const version of ["first version", "second version"]) assert.ok(everywhere.includes(version), version);
  });

  const laterSteps = {
    git: () => ({ git: { url: createRemote().url, target: "path" } }),
    file: () => ({ file: { target: "path", content: "ours" } }),
    symlink: () => ({ symlink: { source: "tool.tgz", target: "path" } }),
    block: () => ({ block: { target: "path/rc", content: "ours" } }),
    json: () => ({ json: { target: "path", set: { a: 1 } } }),
    "tar.gz": () => ({ "tar.gz": { source: "tool.tgz", dir: "t", target: "path" } }),
    "a script without writes": () => ({ bash: "mkdir path" }),
  };
  const layouts = {
    "one task": (step) => [{ name: "Both", install: [{ absent: "path" }, step] }],
    "two tasks": (step) => [
      { name: "Remove", install: { absent: "path" } },
      { name: "Fill", install: step },
    ],
  };
  for (const [layout, createTasks] of Object.entries(layouts)) {
    for (const [name, createStep] of Object.entries(laterSteps)) {
      it(`leaves what ${name} puts at the path afterwards, in ${layout}`, async () => {
        const machine = await createMachine({ "path/old": "mine", "tool.tgz": createTarball({ "t/a": "1" }) });
        const before = machine.tree();
        const tasks = createTasks(createStep());
        await machine.install(undefined, { tasks });
        const installed = machine.tree();
        assert.equal((await machine.install(undefined, { tasks })).changed, false);
        assert.deepEqual([machine.tree(), await machine.problems()], [installed, []]);
        await machine.uninstall();
        assert.deepEqual(machine.tree(), before);
      });
    }

    it(`leaves a later step's clone in place when it runs again, in ${layout}`, async () => {
      const machine = await createMachine({ "path/old": "mine" });
      const before = machine.tree();
      const { url } = createRemote();
      const tasks = createTasks({ git: { url, target: "path" } });
      await machine.install(undefined, { tasks });
      const plan = await machine.host.plan(machine.path("test.fitout.json"), { force: true });
      assert.doesNotMatch(JSON.stringify(plan), /"replaces"/);
      machine.write({ "path/notes": "mine" });
      commitFiles(url, { a: "3" });
      for (const options of [{ force: true }, { upgrade: true }])
        await machine.install(undefined, { tasks, ...options });
      assert.deepEqual([machine.read("path/a"), machine.read("path/notes")], ["3", "mine"]);
      assert.equal((await machine.install(undefined, { tasks })).changed, false);
      fs.rmSync(machine.path("path/notes"));
      await machine.uninstall();
      assert.deepEqual(machine.tree(), before);
    });
  }

  it("still removes what the user creates when a later script has not modified the path", async () => {
    const machine = await createMachine({ path: "first" });
    const tasks = layouts["two tasks"]({ bash: "true" });
    await machine.install(undefined, { tasks });
    machine.write({ path: "second" });
    await machine.install(undefined, { tasks });
    assert.equal(machine.exists("path"), false);
  });
});
