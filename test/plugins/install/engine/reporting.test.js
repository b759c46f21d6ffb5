import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory } from "../../../support/files.js";
import { waitFor } from "../../../support/tools.js";

/** A manager that replaces `target` with a directory that contains the file `f`. */
const put = {
  name: "put",
  targets: ({ target }) => [{ path: target, action: "replace" }],
  async execute({ target, text = "" }, context) {
    const staged = await context.files.stage(target);
    fs.writeFileSync(`${staged}/f`, text);
    await context.files.place(staged, target);
  },
};
const targetsManager = { name: "foretold", targets: (target) => [target], execute() {} };
const createPutTasks = (target, text) => [{ name: "t", install: { put: { target, text } } }];
const getFirstStep = ({ tasks }) => tasks[0].tree.branches[0].tree;
const userFiles = { "tool/a/one": "1", "tool/a/two": "2" };

describe("a plan", () => {
  it("lists the user's paths that would be replaced, excluding installed files from the count", async () => {
    const { plan, install, path, write } = await createEngine({ managers: [put], files: userFiles });
    assert.deepEqual(getFirstStep(await plan(createPutTasks("tool"))).replaces, [
      { path: path("tool"), files: 2, folder: true },
    ]);
    await install(createPutTasks("tool"));
    assert.equal(getFirstStep(await plan(createPutTasks("tool", "new"))).replaces, undefined);
    write({ "tool/f": "edited" });
    assert.deepEqual(getFirstStep(await plan(createPutTasks("tool", "new"))).replaces, [
      { path: path("tool"), files: 1, folder: true },
    ]);
  });

  it("blocks a task whose target cannot be written", async () => {
    const { plan, home, path } = await createEngine({ managers: [put], files: { plain: "" } });
    const [belowFile, homeTask] = [await plan(createPutTasks("plain/tool")), await plan(createPutTasks("~"))];
    assert.deepEqual(
      [belowFile.tasks[0].status, getFirstStep(belowFile).unwritable[0].path],
      ["blocked", path("plain/tool")],
    );
    assert.deepEqual(getFirstStep(homeTask).unwritable, [
      { path: home, reason: "it is or contains the home directory" },
    ]);
  });

  it("includes text diffs only with the diff option", async () => {
    const { plan, path } = await createEngine({ managers: [targetsManager], files: { rc: "a\nb\n", binary: "\0" } });
    const getDiffs = async (file, content, diff = true) =>
      getFirstStep(await plan([{ install: { foretold: { path: file, action: "edit", content } } }], { diff })).diffs;
    const patch = `--- ${path("rc")}\n+++ ${path("rc")}\n@@ -1,2 +1,2 @@\n a\n-b\n+c\n`;
    assert.deepEqual(await getDiffs("rc", "a\nc\n"), [{ path: path("rc"), patch }]);
    assert.match((await getDiffs("new", "x\n"))[0].patch, /\n\+x\n$/);
    const none = [await getDiffs("rc", "a\nc\n", false), await getDiffs("rc", "a\nb\n"), await getDiffs("binary", "x")];
    assert.deepEqual(none, [undefined, undefined, undefined]);
  });

  it("does not recover a killed run, and detects which of its tasks were committed", async () => {
    const tasks = [
      { install: { bash: "true" } },
      {
        install: [
          { symlink: { source: "fitout.json", target: "link" } },
          { bash: "touch reached; until [ -e go ]; do sleep 0.05; done" },
        ],
      },
    ];
    const { start, exists, plan, root, write, host } = await createEngine({
      files: { "fitout.json": JSON.stringify({ tasks }) },
    });
    const { child, finished } = start(["install"]);
    await waitFor(() => exists("reached"));
    child.kill("SIGKILL");
    write({ go: "" });
    await finished;
    const before = snapshotDirectory(root);
    const planned = await plan("fitout.json");
    assert.deepEqual(snapshotDirectory(root), before);
    assert.deepEqual(
      planned.tasks.map(({ status }) => status),
      ["unchanged", "pending"],
    );
    assert.match(planned.warnings.join(), /interrupted run/);
    await host.services.engine.recover();
  });
});

describe("replacing a directory with user files", () => {
  it("emits a warning first, whether or not the manager declares its targets", async () => {
    const { install, exists, path } = await createEngine({
      managers: [{ ...put, targets: undefined }],
      files: userFiles,
    });
    const warnings = [];
    const onEvent = ({ level, text }) => level === "warning" && warnings.push([text, exists("tool/a/one")]);
    await install(createPutTasks("tool"), { onEvent });
    assert.deepEqual(warnings[0], [`Replacing ${path("tool")}, which holds 2 files of yours`, true]);
  });

  it("is cancelled, without trying another branch, when the user declines", async () => {
    const { attempt, exists, path } = await createEngine({ managers: [put], files: userFiles });
    const prompts = [];
    const tasks = [{ name: "t", install: { put: { target: "tool" }, write: { other: "" } } }];
    const { error } = await attempt(tasks, { confirm: async (prompt) => (prompts.push(prompt), false) });
    assert.deepEqual(prompts, [{ task: "t", replaces: [{ path: path("tool"), files: 2, folder: true }] }]);
    assert.deepEqual([error.code, exists("tool/a/one"), exists("other")], ["ECANCELLED", true, false]);
  });

  it("needs no confirmation for an upgrade of installed files", async () => {
    const { install, read } = await createEngine({ managers: [put] });
    for (const text of ["1", "2"]) await install(createPutTasks("tool", text), { confirm: () => false });
    assert.equal(read("tool/f"), "2");
  });
});

describe("verify", () => {
  it("lists the steps that it cannot check", async () => {
    const { install, host } = await createEngine();
    const tasks = [
      { name: "t", install: [{ bash: "true" }, { bash: { code: ":", undo: ":" } }, { write: { f: "" } }] },
    ];
    await install({ name: "demo", tasks, preInstallScript: "true" });
    const { ok, installations } = await host.verify();
    const subjects = installations[0].unchecked.map(({ subject }) => subject);
    assert.deepEqual([ok, subjects], [true, ["bash: true", "bash: :", "the pre- or post-install script"]]);
  });

  it("fails a partial installation, but not one whose upgrade was fully rolled back", async () => {
    const { attempt, problems } = await createEngine();
    const failing = { fail: "EBAD" };
    const getProblemsAfterInstall = async (a, b) => {
      await attempt([a, b].map((install, index) => ({ name: `task ${index}`, install })));
      return problems();
    };
    assert.deepEqual(await getProblemsAfterInstall({ write: { a: "1" } }, failing), ["absent demo"]);
    assert.deepEqual(await getProblemsAfterInstall({ write: { a: "1" } }, { write: { b: "1" } }), []);
    for (let attemptCount = 0; attemptCount < 2; attemptCount++)
      assert.deepEqual(await getProblemsAfterInstall(failing, { write: { b: "2" } }), []);
    for (let attemptCount = 0; attemptCount < 2; attemptCount++)
      assert.deepEqual(await getProblemsAfterInstall({ write: { a: "2" } }, failing), ["absent demo"]);
  });

  it("calls the verify hook, which install never calls", async () => {
    const verifyingManager = {
      name: "deep",
      execute: (key, context) => context.record({ key, label: key, after: true }),
      check: () => [],
      verify: ([{ label }]) => [{ kind: "modified", subject: label }],
    };
    const { install, problems } = await createEngine({ managers: [verifyingManager] });
    await install([{ install: { deep: "a" } }]);
    assert.deepEqual(
      [(await install([{ install: { deep: "a" } }])).changed, await problems()],
      [false, ["modified a"]],
    );
  });
});

describe("uninstall", () => {
  async function createPackageFixture() {
    const present = new Set(["old"]);
    const system = {
      name: "system",
      reversible: false,
      execute(name, context) {
        context.record({ key: name, label: name, before: present.has(name) ? true : undefined, after: true });
        present.add(name);
      },
      async removePackages(changes) {
        for (const { key } of changes) if (key !== "needed") present.delete(key);
        return changes.flatMap(({ key }) => (key === "needed" ? { subject: key, reason: "others depend on it" } : []));
      },
    };
    const engine = await createEngine({ managers: [system] });
    const installPackages = (name, ...packages) => engine.install({ name, tasks: [{ install: { system: packages } }] });
    const uninstallAndListKept = async (name, options) =>
      (await engine.host.uninstall(name, options)).kept.map(({ subject }) => subject).sort();
    return { install: installPackages, uninstallAndListKept, present };
  }

  it("does not list a preexisting package as kept", async () => {
    const { install, uninstallAndListKept, present } = await createPackageFixture();
    await install("demo", "old", "new");
    assert.deepEqual([await uninstallAndListKept("demo"), [...present]], [["new"], ["old", "new"]]);
  });

  it("removes the packages that it installed on request, once no other installation shares them", async () => {
    const { install, uninstallAndListKept, present } = await createPackageFixture();
    await install("first", "old", "new", "shared", "needed");
    await install("second", "shared");
    assert.deepEqual(await uninstallAndListKept("first", { packages: true }), ["needed", "shared"]);
    assert.deepEqual([...present], ["old", "shared", "needed"]);
    assert.deepEqual([await uninstallAndListKept("second", { packages: true }), [...present]], [[], ["old", "needed"]]);
  });

  it("reports the missing directory of a project that has moved", async () => {
    const manifest = JSON.stringify({ name: "demo", tasks: createPutTasks("tool") });
    const { install, host, path } = await createEngine({
      managers: [put],
      files: { "p/fitout.json": manifest, "p/tool/a": "" },
    });
    await install("p");
    fs.renameSync(path("p"), path("moved"));
    assert.ok((await host.uninstall("demo")).notes[0].startsWith(`${path("p")} was missing`));
  });

  it("reports that a component recorded no files", async () => {
    const componentManager = {
      name: "part",
      execute: (name, context) => context.component({ id: name, name }, async () => {}),
    };
    const { install, host } = await createEngine({ managers: [componentManager] });
    await install([{ install: { part: "blind" } }]);
    assert.match((await host.uninstall("demo")).notes.join(), /^No files were recorded for blind/);
  });
});
