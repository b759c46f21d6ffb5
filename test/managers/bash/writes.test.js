import assert from "node:assert/strict";
import fs from "node:fs";
import { assertConforms, createMachine } from "../files/support.js";

const BUILD = "rm -rf out; mkdir -p out/lib; cp lock out/lib/built";

describe("bash with reads and writes", () => {
  it("passes the conformance suite", () =>
    assertConforms("bash", {
      files: { lock: "1", "out/old": "" },
      task: { code: BUILD, reads: "lock", writes: "out" },
      failing: { code: `${BUILD}; false`, writes: "out" },
      slow: { code: `${BUILD}; echo started; sleep 600`, writes: "out" },
    }));

  it("runs again for a changed input or a deleted output, and restores the original files", async () => {
    const machine = await createMachine({ lock: "1", "out/mine": "mine" });
    const step = { bash: { code: BUILD, reads: "lock", writes: "out" } };
    await machine.install(step);
    assert.equal((await machine.install(step)).changed, false);
    machine.write({ lock: "22" });
    await machine.install(step);
    assert.equal(machine.read("out/lib/built"), "22");
    fs.rmSync(machine.path("out/lib/built"));
    assert.deepEqual(await machine.problems(), ["missing out/lib/built"]);
    await machine.install(step);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(Object.keys(machine.tree()), ["lock", "out", "out/mine"]);
  });

  it("keeps its earlier outputs when a second run writes nothing, and never claims the user's files", async () => {
    const machine = await createMachine({ "out/mine": "" });
    const step = { bash: { code: "test -e out/tool || echo 1 > out/tool", writes: "out" } };
    await machine.install(step);
    machine.write({ "out/later": "" });
    await machine.install(step, { force: true });
    assert.equal(machine.read("out/tool"), "1\n");
    await machine.uninstall();
    assert.deepEqual(Object.keys(machine.tree()), ["out", "out/later", "out/mine"]);
  });

  it("tracks glob matches and newly created inputs, but not its own outputs", async () => {
    const machine = await createMachine({ "src/a/x.in": "1", "src/a/other": "" });
    const step = { bash: { code: "echo run >> log", reads: ["src/**/*.in", "later", "log"], writes: "log" } };
    assert.match((await machine.install(step)).messages, /"reads" names later, which does not exist/);
    const rerunsAfterWriting = async (files) => (machine.write(files), (await machine.install(step)).changed);
    assert.equal(await rerunsAfterWriting({ "src/a/other": "edited" }), false);
    assert.equal(await rerunsAfterWriting({ "src/a/x.in": "22" }), true);
    assert.equal(await rerunsAfterWriting({ later: "" }), true);
  });

  it("runs again when a file starts to match a glob, unless it wrote that file", async () => {
    const machine = await createMachine({ "src/a.in": "" });
    const bash = {
      code: "mkdir -p out; mktemp out/XXXXXX.in",
      reads: ["{src,out}/**/*.in", "new/*.in"],
      writes: "out",
    };
    machine.write({ "fitout.json": { tasks: [{ install: { bash } }] } });
    async function rerunsAfterWriting(files) {
      machine.write(files);
      return (await machine.fitout("install", "--json")).events.some(({ type }) => type === "step-start");
    }
    assert.equal(await rerunsAfterWriting({}), true);
    assert.equal(await rerunsAfterWriting({ "src/other": "" }), false);
    assert.equal(await rerunsAfterWriting({ "src/deep/b.in": "" }), true);
    assert.equal(await rerunsAfterWriting({ "new/c.in": "" }), true);
    assert.equal(await rerunsAfterWriting({}), false);
  });

  it("does not store a secret argument for an undo", async () => {
    const machine = await createMachine({}, { TOKEN: "hush-hush-bash" });
    const vars = { token: { env: "TOKEN", secret: true } };
    await machine.install({ bash: { code: "true", undo: "true", args: ["0", "{{token}}"] } }, { vars });
    assert.doesNotMatch(machine.stored(), /hush-hush-bash/);
  });

  it("uninstalls with both an undo and writes", async () => {
    const machine = await createMachine();
    await machine.install({ bash: { code: "touch a b", undo: "rm a", writes: "b" } });
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(machine.tree(), {});
  });
});
