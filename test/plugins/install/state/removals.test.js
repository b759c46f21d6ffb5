import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { snapshotDirectory, writeFiles } from "../../../support/files.js";
import { waitFor } from "../../../support/tools.js";
import { createSteps, FAIL, createTask } from "./steps.js";

describe("an undo", () => {
  it("deletes the task's files without a message", async () => {
    const { attempt, place, home, state } = await createSteps();
    const { messages } = await attempt([createTask(place("~/tool", { "lib/a": "1" }), FAIL)]);
    assert.deepEqual([messages, snapshotDirectory(home), fs.existsSync(`${state}/kept`)], ["", {}, false]);
  });

  for (const merge of [false, true]) {
    it(`backs up files created, edited or moved into a ${merge ? "merged" : "replaced"} tree, regardless of their timestamps`, async () => {
      const { attempt, place, step, save, path, read, kept, state } = await createSteps();
      save({ "tool/old": "old", "thesis/one": "thesis" });
      const work = step(() => {
        save({ "tool/lib/a": "2", "tool/lib/notes": "notes" });
        fs.renameSync(path("~/thesis"), path("~/tool/lib/thesis"));
        for (const name of ["a", "notes"]) fs.utimesSync(path(`~/tool/lib/${name}`), 1e9, 1e9);
      });
      const { messages } = await attempt([
        createTask(place("~/tool", { "lib/a": "1", "lib/b": "1" }, { merge }), work, FAIL),
      ]);
      assert.deepEqual(kept(), { "tool/lib/a": "2", "tool/lib/notes": "notes", "tool/lib/thesis/one": "thesis" });
      assert.deepEqual([fs.readdirSync(path("~/tool")), read("~/tool/old")], [["old"], "old"]);
      const [session] = fs.readdirSync(`${state}/kept`);
      const output = `Set aside ${path("~/tool/lib/a")} and 2 more, which may be your work, in ${state}/kept/${session}`;
      assert.equal(messages.split("\n").at(-1), output);
    });
  }

  it("backs up all new files in a directory that another program changed in place", async () => {
    const { attempt, step, save, home, kept } = await createSteps();
    save({ "modules/x/index": "x", "package.json": "{}" });
    const before = snapshotDirectory(home);
    const program = step(async ({ files }) => {
      await files.protect("~/modules", { hardLinks: true });
      await files.protect("~/package.json");
      save({ "modules/x/notes": "notes", "package.json": "edited" });
    });
    await attempt([createTask(program, FAIL)]);
    assert.deepEqual(
      [snapshotDirectory(home), kept()],
      [before, { "modules/x/notes": "notes", "package.json": "edited" }],
    );
  });
});

describe("a script", () => {
  it("does not adopt an edit made before it ran, even if it touches the file", async () => {
    const { install, place, script, save, path, read, problems, uninstall } = await createSteps();
    const tool = createTask(place("~/tool", { a: "1" }));
    await install([tool]);
    const installedAt = Date.now();
    // File timestamps come from a coarser clock than Date.now(), which sets `receipt.time`.
    await waitFor(() => (save({ probe: "x" }), fs.statSync(path("~/probe")).ctimeMs > installedAt + 1));
    save({ "tool/a": "mine", "tool/added": "mine" });
    const touch = script(() => execFileSync("sh", ["-c", "touch * . && chmod -R go-w ."], { cwd: path("~/tool") }));
    await install([tool, { name: "touch", install: touch }]);
    assert.deepEqual(await problems(), ["modified ~/tool/a"]);
    await uninstall();
    assert.deepEqual([read("~/tool/a"), read("~/tool/added")], ["mine", "mine"]);
  });

  it("is indistinguishable from a concurrent user edit, so files changed while it runs are backed up", async () => {
    const { install, place, script, save, home, kept, problems, uninstall } = await createSteps();
    await install([
      createTask(
        place("~/tool", { a: "1", b: "1" }),
        script(() => save({ "tool/a": "2", "tool/c": "3" })),
      ),
    ]);
    assert.deepEqual(await problems(), []);
    assert.match((await uninstall()).messages, /Set aside .* and 1 more/);
    assert.deepEqual([snapshotDirectory(home), kept()], [{}, { "tool/a": "2", "tool/c": "3" }]);
  });
});

describe("a replaced original", () => {
  it("keeps its tree, with links and empty directories", async () => {
    const { install, place, save, path, state, home } = await createSteps();
    save({ "tool/a/src/index.js": "a", "tool/b/src/index.js": "b" });
    fs.mkdirSync(path("~/tool/a/empty"));
    fs.symlinkSync("a", path("~/tool/link"));
    const before = snapshotDirectory(path("~/tool"));
    const { messages } = await install([createTask(place("~/tool", { new: "1" }))]);
    const [batch] = fs.readdirSync(`${state}/originals`);
    assert.ok(messages.includes(`which is in ${state}/originals/${batch}`), messages);
    assert.deepEqual(snapshotDirectory(`${state}/originals/${batch}${home}/tool`), before);
  });

  it("is restored with non-UTF-8 names and symlinks, and with its directories' timestamps", async () => {
    const { install, place, save, path, uninstall } = await createSteps();
    const toRawPath = (name) => Buffer.from(`${path("~/tool")}/${name}`, "latin1");
    save({ "tool/sub/a": "mine" });
    fs.mkdirSync(toRawPath("d\xe9"));
    for (const name of ["caf\xe8", "d\xe9/caf\xe9"]) fs.writeFileSync(toRawPath(name), name, "latin1");
    fs.symlinkSync(Buffer.from("caf\xe8", "latin1"), toRawPath("link"));
    for (const name of ["sub", "d\xe9", ""]) fs.utimesSync(toRawPath(name), 1e9, 1e9);
    try {
      for (const text of ["1", "2"]) await install([createTask(place("~/tool", { "sub/b": text }))]);
      await uninstall();
      const texts = ["caf\xe8", "d\xe9/caf\xe9", "link"].map((name) => fs.readFileSync(toRawPath(name), "latin1"));
      assert.deepEqual(texts, ["caf\xe8", "d\xe9/caf\xe9", "caf\xe8"]);
      assert.deepEqual(
        ["sub", "d\xe9", ""].map((name) => fs.statSync(toRawPath(name)).mtimeMs),
        [1e12, 1e12, 1e12],
      );
    } finally {
      execFileSync("rm", ["-rf", path("~/tool"), path("../state")]);
    }
  });

  it("is backed up if it was modified between two writes of one task", async () => {
    const { install, step, save, kept } = await createSteps();
    await install([
      createTask(
        { write: { "~/a": "1" } },
        step(() => save({ a: "mine" })),
        { write: { "~/a": "2" } },
      ),
    ]);
    assert.deepEqual(kept(), { a: "mine" });
  });

  it("is backed up by an uninstall if a file has replaced its parent directory", async () => {
    const { install, save, path, kept, uninstall } = await createSteps();
    save({ "config/deep/rc": "mine" });
    await install([createTask({ write: { "~/config/deep/rc": "1" } })]);
    fs.rmSync(path("~/config"), { recursive: true });
    save({ config: "a file" });
    await uninstall();
    assert.deepEqual(kept(), { "config/deep/rc": "mine" });
  });

  it("is backed up by a step's release if it is a symlink whose path is occupied", async () => {
    const { install, place, step, save, path, state } = await createSteps();
    fs.symlinkSync("elsewhere", path("~/tool"));
    const addAndRelease = step(({ files }) => (save({ "tool/mine": "mine" }), files.release("~/tool")));
    const { messages } = await install([createTask(place("~/tool", { a: "1" }), addAndRelease)]);
    const [run] = fs.readdirSync(`${state}/kept`);
    assert.equal(fs.readlinkSync(`${state}/kept/${run}${path("~/tool")}`), "elsewhere");
    assert.ok(messages.includes(`${state}/kept/${run}`), messages);
  });

  it("is backed up by a step's release if a file has replaced its parent directory", async () => {
    const { install, step, save, path, kept } = await createSteps();
    save({ "config/rc": "mine" });
    const replaceAndRelease = step(({ files }) => {
      fs.rmSync(path("~/config"), { recursive: true });
      save({ config: "a file" });
      return files.release();
    });
    await install([createTask({ write: { "~/config/rc": "1" } }, replaceAndRelease)]);
    assert.deepEqual(kept(), { "config/rc": "mine" });
  });

  it("is restored at the old path of a moved project, with a warning", async () => {
    const { install, place, root, uninstall } = await createSteps();
    writeFiles(root, { "old/tools/mine": "mine" });
    await install([createTask(place(`${root}/old/tools`, { a: "1" }))]);
    fs.renameSync(`${root}/old`, `${root}/new`);
    assert.ok((await uninstall()).messages.startsWith(`${root}/old no longer exists. If it was moved`));
    assert.deepEqual([fs.readdirSync(`${root}/old/tools`), fs.readdirSync(`${root}/new/tools`)], [["mine"], ["a"]]);
  });

  it("is not restored while the task that removed it runs again", async () => {
    const { install, step, save, exists, read, uninstall } = await createSteps();
    save({ "old/a": "mine" });
    const tasks = [createTask(step(({ files }) => files.remove("~/old")))];
    await install(tasks);
    await install(tasks, { force: true });
    assert.equal(exists("~/old"), false);
    await uninstall();
    assert.equal(read("~/old/a"), "mine");
  });
});

describe("an uninstall reports", () => {
  it("files added to an installed directory, but not to a parent created for installed files", async () => {
    const { install, place, step, save, path, read, uninstall } = await createSteps();
    const directory = step(({ files }) => files.mkdir("~/work"));
    const tasks = [createTask({ write: { "~/.config/app/rc": "1" } }, directory, place("~/opt/tool", { a: "1" }))];
    await install(tasks);
    await install(tasks, { force: true });
    save({ ".config/other/rc": "mine", "work/notes": "mine", "opt/other": "mine", "opt/tool/added": "mine" });
    const { kept } = await uninstall();
    assert.deepEqual(kept, [{ subject: path("~/opt/tool/added"), reason: "fitout did not put it there" }]);
    assert.equal(read("~/.config/other/rc"), "mine");
  });

  it("each path only once", async () => {
    const { install, uninstall } = await createSteps();
    await install(["a", "b"].map((name) => ({ name, install: { bash: "true" } })));
    assert.deepEqual((await uninstall()).kept, [{ subject: "bash: true", reason: "it cannot be undone" }]);
  });
});

describe("a unit", () => {
  const UNIT = { unit: true, volatile: ["index"] };
  const createTree = (text) => ({ "objects/a": text, head: text, index: text });
  const changed = { "clone/head": "1", "clone/index": "1", "clone/objects/a": "1", "clone/objects/mine": "mine" };

  it("is removed without a backup when only its volatile files have changed", async () => {
    const { install, place, save, home, kept, problems, uninstall } = await createSteps();
    for (const text of ["1", "2"]) {
      await install([createTask(place("~/clone", createTree(text), UNIT))]);
      save({ "clone/index": "refreshed" });
    }
    assert.deepEqual(await problems(), []);
    await uninstall();
    assert.deepEqual([snapshotDirectory(home), kept()], [{}, {}]);
  });

  it("that the user changed is backed up entirely by an undo", async () => {
    const { attempt, place, step, save, home, kept } = await createSteps();
    await attempt([
      createTask(
        place("~/clone", createTree("1"), UNIT),
        step(() => save({ "clone/objects/mine": "mine" })),
        FAIL,
      ),
    ]);
    assert.deepEqual([snapshotDirectory(home), kept()], [{}, changed]);
  });

  it("that the user changed is backed up entirely by an upgrade", async () => {
    const { install, place, save, home, kept, uninstall } = await createSteps();
    await install([createTask(place("~/clone", createTree("1"), UNIT))]);
    save({ "clone/objects/mine": "mine" });
    await install([createTask(place("~/clone", createTree("2"), UNIT))]);
    await uninstall();
    assert.deepEqual([snapshotDirectory(home), kept()], [{}, changed]);
  });

  it("that the user changed is left intact by an install and an uninstall", async () => {
    const { install, place, path, home, uninstall } = await createSteps();
    const tasks = [createTask(place("~/clone", createTree("1"), UNIT))];
    await install(tasks);
    fs.rmSync(path("~/clone/head"));
    const before = snapshotDirectory(home);
    assert.equal((await install(tasks)).changed, false);
    assert.deepEqual((await uninstall()).kept, [{ subject: path("~/clone"), reason: "you changed something in it" }]);
    assert.deepEqual(snapshotDirectory(home), before);
  });
});
