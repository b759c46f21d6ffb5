import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory, createTarball } from "../../../support/files.js";

const createLoggingTask = (text, options) => ({ name: text, ...options, install: { bash: `echo ${text} >> ~/ran` } });
const readRunLog = ({ read, exists }) => (exists("~/ran") ? read("~/ran").trim().split("\n").join(" ") : "");

describe("running an installer again", () => {
  it("identifies a task by its content, not its index or name", async () => {
    const engine = await createEngine();
    await engine.install([createLoggingTask("a"), createLoggingTask("b")]);
    const secondResult = await engine.install([
      createLoggingTask("c"),
      createLoggingTask("b", { name: "renamed", description: "new" }),
      createLoggingTask("a"),
    ]);
    assert.deepEqual(secondResult.statuses, ["installed", "unchanged", "unchanged"]);
    assert.equal(readRunLog(engine), "a b c");
    assert.deepEqual((await engine.host.list())[0].tasks.sort(), ["a", "c", "renamed"]);
  });

  it("writes no files, including state files, when nothing is pending", async () => {
    const engine = await createEngine();
    const manifest = {
      name: "demo",
      postInstallScript: "echo post >> ~/ran",
      tasks: [createLoggingTask("a"), { install: { write: { "~/f": "x" } } }],
    };
    await engine.install(manifest);
    const before = snapshotDirectory(engine.root);
    assert.equal((await engine.install(manifest)).changed, false);
    assert.equal((await engine.plan(manifest)).pending, false);
    assert.deepEqual(snapshotDirectory(engine.root), before);
  });

  it("runs two identical tasks twice", async () => {
    const engine = await createEngine();
    await engine.install([createLoggingTask("a"), createLoggingTask("a")]);
    await engine.install([createLoggingTask("a"), createLoggingTask("a")]);
    assert.equal(readRunLog(engine), "a a");
  });

  it("runs a task again when its cwd, env or local source changes, but not when the source is only touched", async () => {
    const { install, write, read } = await createEngine({ files: { "a.tgz": createTarball({ f: "1" }) } });
    const getInstallStatus = async (options) =>
      (
        await install([
          { name: "t", ...options, install: { "tar.gz": { source: "~/../project/a.tgz", target: "~/out" } } },
        ])
      ).statuses[0];
    assert.deepEqual(
      [await getInstallStatus({}), await getInstallStatus({ cwd: "sub" }), await getInstallStatus({ env: { A: "1" } })],
      ["installed", "installed", "installed"],
    );
    const second = createTarball({ f: "2" });
    write({ "a.tgz": second });
    assert.equal(await getInstallStatus({ env: { A: "1" } }), "installed");
    write({ "a.tgz": second });
    assert.deepEqual([await getInstallStatus({ env: { A: "1" } }), read("~/out/f")], ["unchanged", "2"]);
  });

  it("reruns only the scripts for a new version", async () => {
    const engine = await createEngine();
    const manifest = {
      preInstallScript: "echo pre >> ~/ran",
      postInstallScript: "echo post >> ~/ran",
      tasks: [createLoggingTask("a"), { install: { write: { f: "" } } }],
    };
    await engine.install({ ...manifest, version: 1 });
    assert.deepEqual((await engine.install({ ...manifest, version: 2 })).statuses, ["installed", "unchanged"]);
    assert.equal(readRunLog(engine), "pre a post pre a post");
  });

  it("resumes after a failure, and records the version only when the post-install script has succeeded", async () => {
    const engine = await createEngine();
    const manifest = {
      version: 3,
      postInstallScript: "test -e ~/post-ok",
      tasks: [createLoggingTask("a"), { install: { bash: "test -e ~/ok" } }, createLoggingTask("c")],
    };
    const getInstallationState = async () =>
      (await engine.host.list()).map(({ version, complete }) => [version, complete]);
    assert.deepEqual((await engine.attempt(manifest)).statuses, ["installed", "failed"]);
    engine.write({ "../home/ok": "" });
    assert.equal((await engine.attempt(manifest)).error.task, "post-install script");
    assert.deepEqual(await getInstallationState(), [[undefined, false]]);
    engine.write({ "../home/post-ok": "" });
    await engine.install(manifest);
    assert.deepEqual([await getInstallationState(), readRunLog(engine)], [[[3, true]], "a c"]);
  });

  it("stops at a failed pre-install script and records no installation", async () => {
    const engine = await createEngine();
    const { error } = await engine.attempt({
      preInstallScript: "echo too old; false",
      tasks: [createLoggingTask("a")],
    });
    assert.deepEqual([error.output, readRunLog(engine), await engine.host.list()], ["too old", "", []]);
  });

  it("runs the post-install script in the installer's directory, regardless of the last task's options", async () => {
    const { install, read, project } = await createEngine();
    await install({
      postInstallScript: "pwd > ~/where",
      tasks: [createLoggingTask("a", { cwd: "~/x" }), createLoggingTask("b", { cwd: "~/y", ignore: true })],
    });
    assert.equal(read("~/where").trim(), project);
  });

  it("treats two checkouts of a project as separate installations", async () => {
    const manifest = {
      name: "app",
      tasks: [{ name: "t", install: [{ write: { out: "x" } }, { bash: "echo 1 >> count" }] }],
    };
    const { install, host, exists, read } = await createEngine({
      files: { "one/fitout.json": manifest, "two/fitout.json": manifest },
    });
    for (const directory of ["one", "two", "one", "two"]) await install(directory);
    assert.deepEqual([read("one/count"), read("two/count")], ["1\n", "1\n"]);
    await assert.rejects(host.uninstall("app"), { code: "EUSAGE", message: /is ambiguous: it matches 2/ });
    await host.uninstall("one");
    assert.deepEqual([exists("one/out"), exists("two/out")], [false, true]);
  });

  it("warns when an installer seems to have moved", async () => {
    const { install, path } = await createEngine({ files: { "old/fitout.json": { name: "app", tasks: [] } } });
    await install("old");
    fs.renameSync(path("old"), path("new"));
    assert.match((await install("new")).messages, /also installed from .*old\/fitout.json, which no longer exists/);
  });

  it("reruns every task with force", async () => {
    const engine = await createEngine();
    await engine.install([createLoggingTask("a")]);
    await engine.install([createLoggingTask("a")], { force: true });
    assert.equal(readRunLog(engine), "a a");
  });
});

describe("task options", () => {
  const choices = [
    createLoggingTask("needed"),
    createLoggingTask("extra", { optional: true }),
    createLoggingTask("unticked", { optional: true, ignore: true }),
  ];

  it("applies optional and ignore, which the user's selection overrides", async () => {
    const engine = await createEngine();
    assert.deepEqual((await engine.install(choices, { without: ["extra"] })).statuses, [
      "installed",
      "skipped",
      "skipped",
    ]);
    assert.deepEqual((await engine.install(choices, { with: ["Unticked"] })).statuses, [
      "unchanged",
      "skipped",
      "installed",
    ]);
  });

  it("keeps a previously selected ignore task up to date", async () => {
    const engine = await createEngine();
    const createTasks = (text) => [createLoggingTask(text, { name: "extra", ignore: true })];
    await engine.install(createTasks("a"), { with: ["extra"] });
    assert.equal((await engine.plan(createTasks("b"))).tasks[0].selected, true);
    await engine.install(createTasks("b"));
    assert.equal(readRunLog(engine), "a b");
  });

  it("expands PATH as a shell would, and uses other values literally", async () => {
    const { install, read } = await createEngine({ files: { "../home/bin/mine": '#!/bin/sh\necho "$A" > ~/out' } });
    await install([{ env: { PATH: "~/bin:$PATH", A: "$PATH" }, install: { bash: "mine" } }]);
    assert.equal(read("~/out"), "$PATH\n");
  });

  it("rejects deselecting a required task or selecting an unknown task", async () => {
    const engine = await createEngine();
    assert.match((await engine.attempt(choices, { without: ["needed"] })).error.message, /not optional/);
    assert.equal((await engine.attempt(choices, { with: ["extar"] })).error.hint, 'Did you mean "extra"?');
    assert.equal(readRunLog(engine), "");
  });

  it("skips a task for another platform, and accepts uname's architecture names", async () => {
    const engine = await createEngine();
    const unameArch = { x64: "x86_64", arm64: "aarch64" }[process.arch];
    await engine.install([
      createLoggingTask("a", { when: { platform: "sunos" } }),
      createLoggingTask("b", { when: { platform: ["sunos", process.platform], arch: unameArch } }),
    ]);
    assert.equal(readRunLog(engine), "b");
  });

  it("runs the unless test on every install, in the task's directory and without creating it", async () => {
    const engine = await createEngine({ files: { done: "" } });
    const tasks = [
      createLoggingTask("a", { unless: "test -e done" }),
      createLoggingTask("b", { cwd: "sub", unless: 'test ! -e done -a "$X" = 1', env: { X: "1" } }),
    ];
    assert.deepEqual((await engine.install(tasks)).statuses, ["unchanged", "unchanged"]);
    assert.equal(engine.exists("sub"), false);
    fs.rmSync(engine.path("done"));
    await engine.install(tasks);
    await engine.install(tasks);
    assert.equal(readRunLog(engine), "a a");
  });

  it("aborts and rolls back a task that exceeds its timeout, without trying another branch", async () => {
    const { attempt, exists } = await createEngine();
    const { error } = await attempt([
      { timeout: 0.3, install: { install: [{ write: { a: "" } }, { bash: "sleep 600" }], write: { b: "" } } },
    ]);
    assert.deepEqual([error.code, exists("a"), exists("b")], ["ETIMEOUT", false, false]);
  });
});

describe("a failure", () => {
  const tasks = [
    { install: { write: { "~/first": "new", "~/old": "new" } } },
    { cwd: "~/made/here", install: [{ write: { second: "" } }, { fail: "EX" }] },
  ];

  it("rolls back the failed task and keeps the earlier ones", async () => {
    const { attempt, home } = await createEngine();
    const { changed } = await attempt(tasks);
    assert.deepEqual([changed, Object.keys(snapshotDirectory(home))], [true, ["first", "old"]]);
  });

  it("rolls back the entire run with atomic, including a failure of the post-install script", async () => {
    const { attempt, install, home, host, problems } = await createEngine();
    await install({ name: "demo", version: 1, tasks: [{ name: "old", install: { write: { "~/old": "1" } } }] });
    const [before, listed] = [snapshotDirectory(home), await host.list()];
    for (const manifest of [{ tasks }, { tasks: [{ ...tasks[0], name: "old" }], postInstallScript: "false" }]) {
      const { error, changed } = await attempt(
        { name: "demo", version: 2, ...manifest },
        { atomic: true, prune: true },
      );
      assert.deepEqual(
        [Boolean(error), changed, snapshotDirectory(home), await host.list(), await problems()],
        [true, false, before, listed, []],
      );
    }
  });

  it("stops waiting for a manager that ignores cancellation, and rejects its later changes", async () => {
    const controller = new AbortController();
    let context;
    const uncancellableManager = {
      name: "deaf",
      execute: (_, stepContext) => ((context = stepContext), controller.abort(), new Promise(() => {})),
    };
    const { attempt, exists } = await createEngine({ managers: [uncancellableManager] });
    const { error } = await attempt([{ install: [{ write: { a: "" } }, { deaf: 1 }] }], { signal: controller.signal });
    await assert.rejects(context.files.write("late", ""), { code: "ECANCELLED" });
    assert.deepEqual([error.code, exists("a"), exists("late")], ["ECANCELLED", false, false]);
  });

  it("can be caused by an abort signal between synchronous steps", async () => {
    const controller = new AbortController();
    const blockingManager = {
      name: "busy",
      execute: () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30),
    };
    const { attempt } = await createEngine({ managers: [blockingManager] });
    const onEvent = ({ type }) => type === "step-end" && setImmediate(() => controller.abort());
    const { error } = await attempt([{ install: { busy: Array(20).fill(1) } }], { signal: controller.signal, onEvent });
    assert.equal(error?.code, "ECANCELLED");
  });

  it("of a script leaves the files that it damaged marked for repair", async () => {
    const { attempt, install, exists } = await createEngine();
    const first = { install: { write: { a: "" } } };
    await attempt([first, { install: { bash: "rm a; false" } }]);
    await install([first]);
    assert.ok(exists("a"));
  });

  it("of an event listener cancels the run cleanly", async () => {
    const { attempt, exists } = await createEngine();
    const onEvent = ({ type }) => assert.notEqual(type, "step-end", "broken listener");
    const { error } = await attempt([{ install: { write: { a: "" } } }], { onEvent });
    assert.match(error.message, /broken listener/);
    assert.equal(exists("a"), false);
  });

  for (const target of ["~", "~/..", ".", "../state"]) {
    it(`occurs before ${target} is replaced`, async () => {
      const { attempt, exists } = await createEngine({ files: { mine: "" } });
      const { error } = await attempt([{ install: { write: { [target]: "" } } }]);
      assert.deepEqual([error.code, exists("mine")], ["EUNSAFE", true]);
    });
  }
});

describe("plan", () => {
  it("shows the chosen branch and the irreversible steps, and changes nothing", async () => {
    const { plan, root } = await createEngine();
    const before = snapshotDirectory(root);
    const { pending, tasks } = await plan([
      { name: "t", cwd: "new", install: { absent: "a", bash: "touch x", write: {} } },
    ]);
    const branches = tasks[0].tree.branches.map(({ name, chosen, tree }) => [name, chosen, tree.reversible]);
    assert.deepEqual([pending, tasks[0].status, tasks[0].reason], [true, "pending", "new"]);
    assert.deepEqual(branches, [
      ["absent", false, true],
      ["bash", true, false],
      ["write", false, true],
    ]);
    assert.deepEqual(snapshotDirectory(root), before);
  });

  it("reports the same status as install for a step that is already satisfied", async () => {
    const { plan, install } = await createEngine({
      managers: [{ name: "there", isSatisfied: () => true, execute: () => assert.fail("ran") }],
    });
    const tasks = [{ install: { there: 1 } }];
    assert.equal((await plan(tasks)).pending, false);
    assert.equal((await install(tasks)).changed, false);
  });
});
