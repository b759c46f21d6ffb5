import assert from "node:assert/strict";
import fs from "node:fs";
import { applyPatch } from "diff";
import { snapshotDirectory } from "../../../support/files.js";
import { createMachine } from "../support.js";

const SET_KEY = { json: { target: "config/settings.json", set: { a: "ours" } } };

describe("a key whose file is displaced", () => {
  it("names the backup of a value that it replaces, but not of an equal one", async () => {
    const machine = await createMachine({ "config/settings.json": '{ "a": "mine", "b": 1 }' });
    const { messages } = await machine.install({ json: { ...SET_KEY.json, set: { a: "ours", b: 1 } } });
    const [, directory] = /^Replaced "a" in config\/settings\.json\. .* which is in (.*)$/.exec(messages);
    assert.match(Object.values(snapshotDirectory(directory)).join(), /mine/);
  });

  it("keeps the user's edit when another installer removes the file", async () => {
    const machine = await createMachine();
    await machine.install(SET_KEY);
    machine.write({ "config/settings.json": '{ "a": "edited" }' });
    const { events } = await machine.install({ absent: "config/settings.json" }, { name: "other" });
    await machine.uninstall();
    const [backup] = events.flatMap(({ text = "" }) => /^Your edit of "a" .* is at (.*)/.exec(text)?.[1] ?? []);
    assert.match(fs.readFileSync(backup, "utf8"), /edited/);
  });

  it("is uninstalled after the user has replaced the file with a directory", async () => {
    const machine = await createMachine();
    await machine.install(SET_KEY);
    fs.rmSync(machine.path("config/settings.json"));
    machine.write({ "config/settings.json/notes": "mine" });
    await machine.uninstall();
    assert.equal(machine.read("config/settings.json/notes"), "mine");
  });
});

describe("the diff of a whole file that has claimed parts", () => {
  const createFileStep = (content) => ({ file: { target: "target", content } });
  const createBlockStep = (content) => ({ block: { target: "target", content } });
  async function planPatch(machine, tree) {
    machine.write({ "whole.fitout.json": { name: "whole", tasks: [{ name: "Task", install: tree }] } });
    const plan = await machine.host.plan(machine.path("whole.fitout.json"), { diff: true });
    return JSON.parse(/"patch":("(?:[^"\\]|\\.)*")/.exec(JSON.stringify(plan))[1]);
  }

  for (const [name, part, oldText, newText] of [
    ["block", createBlockStep("block"), "old\n", "new\n"],
    ["key", { json: { target: "target", set: { a: 1 } } }, '{\n  "b": 1\n}\n', '{\n  "a": 0,\n  "b": 2\n}\n'],
  ]) {
    it(`shows what the install writes, which keeps a ${name}`, async () => {
      const machine = await createMachine({ target: oldText });
      await machine.install(part);
      const [before, patch] = [machine.read("target"), await planPatch(machine, createFileStep(newText))];
      await machine.install(createFileStep(newText), { name: "whole" });
      assert.equal(applyPatch(before, patch), machine.read("target"));
    });
  }

  it("shows a block as removed if a link replaces the file", async () => {
    const machine = await createMachine({ source: "new\n" });
    await machine.install(createBlockStep("block"));
    assert.match(await planPatch(machine, { symlink: { source: "source", target: "target" } }), /^-block$/m);
  });

  it("omits the parts if one contains a secret", async () => {
    const machine = await createMachine({ target: "old\n" }, { PART_TOKEN: "part-secret-value" });
    await machine.install(createBlockStep("{{token}}"), { vars: { token: { env: "PART_TOKEN", secret: true } } });
    const patch = await planPatch(machine, createFileStep("new\n"));
    assert.match(patch, /^\+new$/m);
    assert.doesNotMatch(patch, /fitout:|part-secret-value/);
  });
});
