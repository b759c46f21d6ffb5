import assert from "node:assert/strict";
import fs from "node:fs";
import { createMachine } from "../files/support.js";

const appendLine = (line, file = "rc") => ({ bash: { code: `echo ${line} >> ${file}`, writes: file } });
const FORCE = { force: true };

describe("a script with writes that runs again", () => {
  it("appends its line once on repair, and leaves the user's files", async () => {
    const machine = await createMachine({ rc: "mine\n" });
    const code = "echo line >> rc; mkdir -p out; echo line >> out/log; touch out/tool";
    const tree = { bash: { code, writes: ["rc", "out"] } };
    await machine.install(tree);
    machine.write({ "out/notes": "mine" });
    fs.rmSync(machine.path("out/tool"));
    await machine.install(tree);
    assert.deepEqual(["rc", "out/log", "out/notes"].map(machine.read), ["mine\nline\n", "line\n", "mine"]);
    assert.deepEqual(await machine.problems(), []);
    await machine.uninstall();
    assert.deepEqual([Object.keys(machine.tree()), machine.read("rc")], [["out", "out/notes", "rc"], "mine\n"]);
  });

  for (const original of ["mine\n", undefined]) {
    it(`keeps the user's edits around its line in ${original ? "an existing" : "a new"} file`, async () => {
      const machine = await createMachine(original && { rc: original });
      await machine.install(appendLine("line"));
      machine.write({ rc: "above\nline\nbelow\n" });
      await machine.install(appendLine("line"), FORCE);
      await machine.install(appendLine("line"), FORCE);
      assert.equal(machine.read("rc"), "above\nbelow\nline\n");
      await machine.uninstall();
      assert.equal(machine.read("rc"), "above\nbelow\n");
    });
  }

  const sharing = {
    tasks: [appendLine("a"), appendLine("b")].map((install) => ({ install })),
    steps: [{ install: [appendLine("a"), appendLine("b")] }],
  };
  for (const [name, tasks] of Object.entries(sharing)) {
    it(`duplicates no line of two ${name} that append to one file`, async () => {
      const machine = await createMachine({ rc: "mine\n" });
      for (let run = 0; run < 3; run++) await machine.install(undefined, { tasks, ...FORCE });
      assert.equal(machine.read("rc"), "mine\na\nb\n");
      await machine.uninstall();
      assert.equal(machine.read("rc"), "mine\n");
    });
  }

  it("starts from the original of a file that it rewrote", async () => {
    const machine = await createMachine({ rc: "size=1\n" });
    const tree = { bash: { code: 'echo "[$(cat rc)]" > rc', writes: "rc" } };
    await machine.install(tree);
    await machine.install(tree, FORCE);
    assert.equal(machine.read("rc"), "[size=1]\n");
  });

  it("changes no file when it fails", async () => {
    const machine = await createMachine({ rc: "mine\n" });
    await machine.install(appendLine("line"));
    await machine.fail([appendLine("other"), { bash: "false" }]);
    assert.deepEqual([machine.read("rc"), await machine.problems()], ["mine\nline\n", []]);
  });

  it("preserves a directory with the user's data when it skips the setup", async () => {
    const machine = await createMachine();
    const code = "[ -d db ] || { mkdir -p db/empty; echo 1 > db/version; echo header > db/rows; }; touch db/stamp";
    const tree = { bash: { code, writes: "db" } };
    await machine.install(tree);
    machine.write({ "db/rows": "header\nrow\n" });
    const before = machine.tree();
    await machine.install(tree, FORCE);
    assert.deepEqual(machine.tree(), before);
  });
});
