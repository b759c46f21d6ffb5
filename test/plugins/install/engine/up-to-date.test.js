import assert from "node:assert/strict";
import fs from "node:fs";
import { createMachine } from "../../../managers/files/support.js";

async function getAssessment(machine, tree) {
  const [{ status, reason }] = (await machine.plan(tree)).tasks;
  return [status, reason?.replace(`${machine.project}/`, "")];
}

describe("a task that fell back to a message", () => {
  it("is retried until another branch succeeds", async () => {
    const machine = await createMachine();
    const tree = { file: { source: "source", target: "target" }, message: "Copy it yourself." };
    await machine.install(tree);
    assert.deepEqual(await getAssessment(machine, tree), ["pending", "its last run fell back to a message"]);
    machine.write({ source: "text" });
    await machine.install(tree);
    assert.equal(machine.read("target"), "text");
    assert.deepEqual(await getAssessment(machine, tree), ["unchanged", undefined]);
  });

  it("is up to date if the message was no fallback, or its branch was rolled back", async () => {
    const machine = await createMachine();
    const tree = [
      { message: "Hello." },
      { install: [{ bash: "false", message: "No." }, { bash: "false" }], folder: "a" },
    ];
    await machine.install(tree);
    assert.deepEqual(await getAssessment(machine, tree), ["unchanged", undefined]);
  });
});

describe("the inputs of a step", () => {
  const createReadingStep = (reads) => ({ bash: { code: "true", reads } });
  const copying = { file: { source: "input", target: "output" } };
  const retargetLink = ({ path }) => (fs.rmSync(path("input/link")), fs.symlinkSync("a", path("input/link")));
  const changes = {
    "a removed glob match": [createReadingStep("input/[ab]"), ({ path }) => fs.rmSync(path("input/b")), "input/b"],
    "a removed file": [createReadingStep("input/a"), ({ path }) => fs.rmSync(path("input/a")), "input/a"],
    "a retargeted link in a directory that is read": [createReadingStep("input"), retargetLink, "input"],
    "a changed file behind such a link": [
      createReadingStep("input"),
      ({ write }) => write({ outside: "new" }),
      "input",
    ],
    "a retargeted link in a directory that is copied": [copying, retargetLink, "input"],
    "a changed mode of a copied file": [copying, ({ path }) => fs.chmodSync(path("input/a"), 0o700), "input"],
    "a new file in a copied node_modules": [copying, ({ write }) => write({ "input/node_modules/a": "" }), "input"],
  };
  for (const [name, [tree, change, input]] of Object.entries(changes)) {
    it(`make it pending after ${name}`, async () => {
      const machine = await createMachine({ "input/a": "a", "input/b": "b", outside: "" });
      fs.symlinkSync("../outside", machine.path("input/link"));
      await machine.install(tree);
      change(machine);
      assert.deepEqual(await getAssessment(machine, tree), ["pending", `${input} changed`]);
      await machine.install(tree);
      assert.deepEqual(await getAssessment(machine, tree), ["unchanged", undefined]);
    });
  }

  it("leave it up to date if it removed one itself", async () => {
    const machine = await createMachine({ input: "" });
    const tree = { bash: { code: "rm input", reads: "input" } };
    await machine.install(tree);
    assert.deepEqual(await getAssessment(machine, tree), ["unchanged", undefined]);
  });
});

describe("plan --diff", () => {
  it("shows a modified file and an edited block, which install skips", async () => {
    const machine = await createMachine();
    const tree = [{ file: { target: "a", content: "installed\n" } }, { block: { target: "rc", content: "one" } }];
    await machine.install(tree);
    machine.write({ a: "edited\n", rc: machine.read("rc").replace("one", "two") });
    const { pending, tasks } = await machine.plan(tree, { diff: true });
    const listChangedLines = tasks[0].modified.map(({ patch }) => patch.match(/^[-+]\w+/gm).join(" "));
    assert.deepEqual([pending, listChangedLines.sort()], [false, ["-edited +installed", "-two +one"]]);
    const { stdout } = await machine.fitout("plan", "test.fitout.json", "--diff");
    assert.match(stdout, /Task \(modified: [^]*-edited\n +\+installed/);
  });
});
