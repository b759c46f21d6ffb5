import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory } from "../../../support/files.js";
import { createSteps, FAIL, createTask } from "./steps.js";

describe("files.edit", () => {
  const appendText = ({ files }) => files.edit("~/rc", (text = "") => `${text}+`, { mode: 0o640 });

  it("follows a symlink, preserves the mode and non-UTF-8 bytes, and records no claim", async () => {
    const { install, step, save, path, home, uninstall } = await createSteps();
    save({ "dotfiles/rc": Buffer.from("caf\xe9", "latin1") });
    fs.chmodSync(path("~/dotfiles/rc"), 0o600);
    fs.symlinkSync("dotfiles/rc", path("~/rc"));
    await install([createTask(step(appendText))]);
    await uninstall();
    assert.deepEqual(snapshotDirectory(home), {
      dotfiles: "folder 755",
      "dotfiles/rc": "file 600 caf\xe9+",
      rc: "link dotfiles/rc",
    });
  });

  it("creates the target of a dangling symlink", async () => {
    const { install, step, path, home } = await createSteps();
    fs.symlinkSync("real", path("~/rc"));
    await install([createTask(step(appendText))]);
    assert.deepEqual(snapshotDirectory(home), { real: "file 640 +", rc: "link real" });
  });

  for (const hasSecondName of [false, true]) {
    it(`is undone${hasSecondName ? " in place" : ""}, backing up later user edits`, async () => {
      const { attempt, install, step, save, path, read, kept } = await createSteps();
      save({ rc: "mine" });
      if (hasSecondName) fs.linkSync(path("~/rc"), path("~/twin"));
      await attempt([createTask(step(appendText), FAIL)]);
      assert.deepEqual([read("~/rc"), kept()], ["mine", {}]);
      await attempt([
        createTask(
          step(appendText),
          step(() => fs.appendFileSync(path("~/rc"), "more")),
          FAIL,
        ),
      ]);
      assert.deepEqual([read("~/rc"), kept()], ["mine", { rc: "mine+more" }]);
      await install([createTask(step(appendText))]);
      assert.equal(read(hasSecondName ? "~/twin" : "~/rc"), "mine+");
    });
  }

  it("refuses a directory", async () => {
    const { attempt, step, save, path } = await createSteps();
    save({ "rc/a": "" });
    assert.equal(
      (await attempt([createTask(step(appendText))])).error.message,
      `cannot edit ${path("~/rc")}: it is not a regular file`,
    );
  });
});

describe("files.watch", () => {
  const createWatchStep =
    (program) =>
    async ({ files }) => {
      const finishWatch = await files.watch(["~/out"]);
      program();
      await finishWatch();
    };

  it("claims the program's output across a second run, and restores the original on uninstall", async () => {
    const { install, step, save, path, home, kept, problems, uninstall } = await createSteps();
    save({ "out/mine": "mine", "out/stale": "stale" });
    const before = snapshotDirectory(home);
    await install([
      createTask(step(createWatchStep(() => (save({ "out/lib/a": "1" }), fs.rmSync(path("~/out/stale")))))),
    ]);
    await install([createTask(step(createWatchStep(() => save({ "out/b": "2" }))))]);
    assert.deepEqual(Object.keys(snapshotDirectory(path("~/out"))), ["b", "lib", "lib/a", "mine"]);
    fs.rmSync(path("~/out/lib/a"));
    assert.deepEqual(await problems(), ["missing ~/out/lib/a"]);
    await uninstall();
    assert.deepEqual([snapshotDirectory(home), kept()], [before, {}]);
  });

  it("never attributes a user's edit or new file to the program", async () => {
    const { install, step, save, read, uninstall } = await createSteps();
    await install([createTask(step(createWatchStep(() => save({ "out/a": "1" }))))]);
    save({ "out/a": "edited", "out/added": "added" });
    await install([createTask(step(createWatchStep(() => save({ "out/b": "2" }))))]);
    await uninstall();
    assert.deepEqual([read("~/out/a"), read("~/out/added")], ["edited", "added"]);
  });

  it("lets an undo delete the program's output, but no file created later", async () => {
    const { attempt, step, save, home, kept } = await createSteps();
    await attempt([
      createTask(
        step(createWatchStep(() => save({ "out/a": "1" }))),
        step(() => save({ "out/mine": "mine" })),
        FAIL,
      ),
    ]);
    assert.deepEqual([snapshotDirectory(home), kept()], [{}, { "out/mine": "mine" }]);
  });
});
