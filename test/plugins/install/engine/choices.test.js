import assert from "node:assert/strict";
import { createEngine } from "../../../support/engine.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const createTask = (name, options, text = "") => ({ name, ...options, install: { write: { [name]: text } } });
const base = createTask("base");
const extra = createTask("extra", { optional: true });

describe("stored task choices", () => {
  it("exclude a deselected task from later installs and plans, until --reset", async () => {
    const workspace = createWorkspace(
      createManifestFiles([createTouchTask("base"), createTouchTask("extra", { optional: true })]),
    );
    await workspace.fitout("install", "--without", "extra");
    assert.equal((await workspace.fitout("plan", "--check")).status, 0);
    assert.deepEqual([(await workspace.fitout("install")).status, workspace.exists("extra")], [0, false]);
    assert.equal((await workspace.fitout("plan", "--check", "--reset")).status, 1);
    await workspace.fitout("install", "--reset", "--skip", "extra");
    assert.equal(workspace.exists("extra"), false);
    await workspace.fitout("install");
    assert.equal(workspace.exists("extra"), true);
  });

  for (const [change, tasks] of [
    ["edited", [base, createTask("extra", { optional: true }, "new")]],
    ["renamed", [base, { ...extra, name: "other" }]],
    ["moved", [extra, base]],
  ]) {
    it(`still apply to a task that was ${change}`, async () => {
      const { install, exists } = await createEngine();
      await install([base, extra], { without: [1] });
      await install(tasks);
      assert.equal(exists("extra"), false);
    });
  }

  it("persist across a task's removal, a failed run and a run without changes, but not an uninstall", async () => {
    const { install, attempt, exists, read, host } = await createEngine();
    await attempt({ name: "demo", tasks: [base, { install: { fail: "EBAD" } }, extra] }, { without: ["extra"] });
    await install({ name: "demo", tasks: [base] });
    await install({ name: "demo", tasks: [base, extra] });
    assert.equal(exists("extra"), false);
    await install({ name: "demo", tasks: [base, extra] }, { with: ["extra"] });
    await install({ name: "demo", tasks: [base, extra] }, { without: ["extra"] });
    const edited = { name: "demo", tasks: [base, createTask("extra", { optional: true }, "new")] };
    await install(edited);
    assert.equal(read("extra"), "");
    await host.uninstall("demo");
    await install(edited);
    assert.equal(read("extra"), "new");
  });

  it("distinguish tasks with the same name, and do not apply to a task that became required", async () => {
    const { install, exists } = await createEngine();
    const sameNameTask = { ...createTask("twin", { optional: true }), name: "extra" };
    await install([extra, sameNameTask], { without: [1] });
    assert.deepEqual((await install([sameNameTask, extra])).statuses, ["skipped", "unchanged"]);
    await install([extra, { ...sameNameTask, optional: false }]);
    assert.equal(exists("twin"), true);
  });

  it("are rolled back with a failed atomic run", async () => {
    const { install, attempt, exists } = await createEngine();
    await install([base]);
    await attempt([base, extra, { install: { fail: "EBAD" } }], { without: ["extra"], atomic: true });
    await install([base, extra]);
    assert.equal(exists("extra"), true);
  });
});

describe("the confirmation prompt before directories are replaced", () => {
  const files = { "new/a/f": "", "new/b/f": "", "out/a/mine": "", "out/b/mine": "", "third/mine": "" };
  const steps = [
    { symlink: { source: "new", target: "out", each: true } },
    { symlink: { source: "new", target: "third" } },
  ];

  for (const isAccepted of [true, false]) {
    it(`is shown once per task, with all paths, when it is ${isAccepted ? "accepted" : "declined"}`, async () => {
      const { attempt, exists, path } = await createEngine({ files });
      const [prompts, notes] = [[], []];
      await attempt([{ install: steps }], {
        confirm: ({ replaces }) => (prompts.push(replaces.map((replacement) => replacement.path)), isAccepted),
        onEvent: ({ type, text }) => type === "message" && notes.push(text),
      });
      assert.deepEqual(prompts, [["out/a", "out/b", "third"].map((name) => path(name))]);
      assert.deepEqual([exists("out/a/mine"), exists("third/mine")], [!isAccepted, !isAccepted]);
      if (isAccepted) assert.equal(notes.filter((text) => text.startsWith("Replacing")).length, 3);
      else assert.deepEqual(notes, [`Kept your files in ${path("out/a")} and 2 more`]);
    });
  }
});
