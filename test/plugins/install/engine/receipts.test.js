import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory, createTarball } from "../../../support/files.js";

const createArchives = () => ({
  "1.tgz": createTarball({ "t/bin": "1", "t/old": "1", "t/lib/a": "1" }),
  "2.tgz": createTarball({ "t/bin": "2", "t/new": "2" }),
});
const createUnpackStep = (version) => ({ "tar.gz": { source: `${version}.tgz`, dir: "t", target: "~/tool" } });
const createLinkStep = (target, source = "~/tool/bin") => ({ symlink: { source, target } });
const createToolTask = (version, ...extraSteps) => ({
  name: "tool",
  install: [createUnpackStep(version), ...extraSteps],
});
const listKeptFiles = ({ state }) =>
  Object.values(snapshotDirectory(`${state}/kept`)).filter((entry) => entry.startsWith("file"));

describe("verify and repair", () => {
  it("reports missing and modified files and wrong links; install repairs all but the edit; force repairs that", async () => {
    const engine = await createEngine({ files: createArchives() });
    const { install, path, problems, read } = engine;
    const tasks = [createToolTask(1), { install: createLinkStep("~/bin/tool") }];
    await install(tasks);
    assert.deepEqual(await problems(), []);

    fs.writeFileSync(path("~/tool/bin"), "9");
    fs.rmSync(path("~/bin/tool"));
    fs.symlinkSync("elsewhere", path("~/bin/tool"));
    assert.deepEqual(await problems(), ["modified ~/tool/bin", "wrong-link ~/bin/tool"]);
    assert.deepEqual([(await install(tasks)).statuses, read("~/bin/tool")], [["unchanged", "installed"], "9"]);

    const { messages } = await install(tasks, { force: true });
    assert.match(messages, /tool\/bin had been edited, and was replaced\. Your version is at/);
    assert.deepEqual([await problems(), listKeptFiles(engine)], [[], ["file 644 9"]]);

    fs.rmSync(path("~/tool/lib"), { recursive: true });
    fs.chmodSync(path("~/tool/old"), 0o600);
    assert.deepEqual((await problems()).sort(), ["missing ~/tool/lib", "modified ~/tool/old"]);
    await install(tasks);
    await engine.host.uninstall("demo");
    assert.deepEqual(snapshotDirectory(engine.home), {});
  });

  it("reports a symlink whose source no longer exists", async () => {
    const { install, problems, path } = await createEngine({ files: { source: "" } });
    await install([{ install: createLinkStep("~/link", "source") }]);
    fs.rmSync(path("source"));
    assert.deepEqual(await problems(), ["wrong-link ~/link"]);
  });

  it("records files that the installer's scripts patch, delete or build as installed", async () => {
    const { install, attempt, problems, host, home } = await createEngine({ files: createArchives() });
    const tasks = [
      createToolTask(1, { bash: "cd ~/tool; echo 2 >> bin; mkdir out; touch out/o" }),
      { install: { bash: "rm -r ~/tool/lib" } },
    ];
    const manifest = { name: "demo", tasks, postInstallScript: "chmod +x ~/tool/old" };
    await attempt({ ...manifest, tasks: [...tasks, { install: { fail: "EX" } }] });
    assert.deepEqual(await problems(), ["absent demo"], "only the incomplete run is reported");
    await install(manifest, { force: true });
    assert.deepEqual([await problems(), (await install(manifest)).changed], [[], false]);
    await host.uninstall("demo");
    assert.deepEqual(snapshotDirectory(home), {});
  });

  it("lets a later task override an earlier one permanently, even after the earlier one changes", async () => {
    const { install, problems, read } = await createEngine({ files: createArchives() });
    const override = { install: [{ write: { "~/tool/bin": "mine" } }, createLinkStep("~/tool/link")] };
    await install([createToolTask(1), override]);
    assert.deepEqual([await problems(), (await install([createToolTask(1), override])).changed], [[], false]);
    assert.deepEqual((await install([createToolTask(2), override])).statuses, ["installed", "installed"]);
    assert.deepEqual([read("~/tool/link"), await problems()], ["mine", []]);
  });

  it("detects that another installation has replaced its files", async () => {
    const { install, read, host, project } = await createEngine();
    const createManifest = (name) => ({ name, tasks: [{ install: { write: { "~/f": name } } }] });
    await install(createManifest("a"));
    assert.match((await install(createManifest("b"))).messages, /Took over .*home\/f from a \(/);
    assert.equal((await host.verify("a")).installations[0].problems[0].detail, `replaced by b (${project})`);
    await install(createManifest("a"));
    assert.equal(read("~/f"), "a");
  });
});

describe("a changed task", () => {
  it("reruns the scripts that built in its directory, and no others", async () => {
    const { install, plan, read, problems, host, home } = await createEngine({ files: createArchives() });
    const laterTasks = [
      { install: { bash: "cp ~/tool/bin ~/tool/out" } },
      { cwd: "~/tool", install: { bash: "cat bin >> ~/../project/seen" } },
      { install: { bash: "echo once >> elsewhere" } },
      { install: createLinkStep("~/out", "~/tool/out") },
    ];
    await install([createToolTask(1)]);
    await install([createToolTask(1), ...laterTasks]);
    const plannedStatuses = (await plan([createToolTask(2), ...laterTasks])).tasks.map(({ status }) => status);
    assert.deepEqual(plannedStatuses, ["pending", "pending", "pending", "unchanged", "unchanged"]);
    await install([createToolTask(2), ...laterTasks]);
    assert.deepEqual([read("~/out"), read("seen"), read("elsewhere"), await problems()], ["2", "12", "once\n", []]);
    assert.equal((await install([createToolTask(2), ...laterTasks])).changed, false);
    await host.uninstall("demo");
    assert.deepEqual(snapshotDirectory(home), {});
  });

  it("reruns a script that patched one of its files", async () => {
    const { install, read } = await createEngine();
    const createTasks = (text) => [
      { name: "conf", install: { write: { conf: text } } },
      { install: { bash: "echo 1 >> before" } },
      { install: { bash: "sleep 0.05; printf + >> conf; sleep 0.05" } },
      { install: { bash: "echo 1 >> after" } },
    ];
    await install(createTasks("a"));
    assert.deepEqual((await install(createTasks("b"))).statuses, ["installed", "unchanged", "installed", "unchanged"]);
    assert.equal(read("conf"), "b+");
  });

  it("never attributes the user's files in its directory to a script", async () => {
    const { install, host, write, read } = await createEngine({ files: createArchives() });
    await install([createToolTask(1)]);
    write({ "../home/tool/notes": "mine", "../home/data": "mine too" });
    await install([createToolTask(1), { unless: "sleep 0.05; false", install: { bash: "mv ~/data ~/tool" } }]);
    await host.uninstall("demo");
    assert.deepEqual([read("~/tool/notes"), read("~/tool/data")], ["mine", "mine too"]);
  });

  it("keeps its files after a rename when the old task is pruned, in the same or a later run", async () => {
    const { install, read } = await createEngine();
    const createScriptTasks = (name) => [{ name, install: { bash: { code: `echo ${name} > f`, undo: "rm f" } } }];
    await install(createScriptTasks("old"));
    await install(createScriptTasks("new"), { prune: true });
    assert.equal(read("f"), "new\n");
    await install(createScriptTasks("newer"));
    await install(createScriptTasks("newer"), { prune: true });
    assert.deepEqual([read("f"), (await install(createScriptTasks("newer"))).changed], ["newer\n", false]);
  });

  it("removes the files that only its previous version installed", async () => {
    const { install, home } = await createEngine({ files: createArchives() });
    await install([createToolTask(1, createLinkStep("~/a/one"), createLinkStep("~/b/both"))]);
    await install([createToolTask(2, createLinkStep("~/b/both"))]);
    assert.deepEqual(Object.keys(snapshotDirectory(home)), ["b", "b/both", "tool", "tool/bin", "tool/new"]);
  });

  it("keeps the empty directories of a tree that it merges again", async () => {
    const tree = {
      name: "tree",
      async execute(target, { files }) {
        const staged = await files.stage(target);
        fs.mkdirSync(`${staged}/a/empty`, { recursive: true });
        await files.place(staged, target, { merge: true });
      },
    };
    const { install, host, home } = await createEngine({ managers: [tree] });
    for (const force of [false, true]) await install([{ install: { tree: "~/out" } }], { force });
    assert.deepEqual(Object.keys(snapshotDirectory(home)), ["out", "out/a", "out/a/empty"]);
    await host.uninstall("demo");
    assert.deepEqual(snapshotDirectory(home), {});
  });

  it("keeps its previous version intact when the new one fails, including script output", async () => {
    const { install, attempt, home, problems } = await createEngine({ files: createArchives() });
    const createScriptStep = (n) => ({ bash: { code: `mkdir ~/made; cp ~/tool/bin ~/made/${n}`, writes: "~/made" } });
    await install([createToolTask(1, createLinkStep("~/one"), createScriptStep(1))]);
    const before = snapshotDirectory(home);
    assert.equal(
      (await attempt([createToolTask(2, createLinkStep("~/two"), createScriptStep(2), { fail: "EX" })])).error.code,
      "EX",
    );
    assert.deepEqual([snapshotDirectory(home), await problems()], [before, []]);
    await install([createToolTask(2, createScriptStep(2))]);
    assert.deepEqual(snapshotDirectory(`${home}/made`), { 2: "file 644 2" });
  });

  it("is not blocked by a failing undo script in its previous version", async () => {
    const { install, read } = await createEngine();
    await install([{ name: "t", install: { bash: { code: "echo 1 >> f", undo: "false" } } }]);
    const { messages } = await install([{ name: "t", install: { bash: "echo 2 >> f" } }]);
    assert.match(messages, /installed until --prune: t \(previous script\)/);
    assert.equal(read("f"), "1\n2\n");
  });

  it("stays installed after its removal from the installer, until prune", async () => {
    const { install, plan, exists } = await createEngine();
    const [a, b] = ["a", "b"].map((name) => ({ name, optional: true, install: { write: { [name]: "" } } }));
    await install([a, b]);
    assert.match((await install([a])).messages, /installed until --prune: b$/);
    assert.deepEqual([exists("b"), (await plan([a])).leftovers], [true, ["b"]]);
    assert.equal((await install([a], { prune: true, without: ["a"] })).changed, true);
    assert.deepEqual([exists("a"), exists("b")], [true, false]);
  });
});

describe("uninstall", () => {
  it("restores what was replaced, with its mode and time, after upgrades and without the installer", async () => {
    const userFiles = { "../home/tool/notes/mine": "text", "../home/tool/bin": "#!mine", "../home/rc": "rc" };
    const { install, host, home, path, project, state } = await createEngine({
      files: { ...createArchives(), ...userFiles },
    });
    fs.chmodSync(path("~/tool/notes"), 0o700);
    fs.utimesSync(path("~/rc"), 1000, 1000);
    const before = snapshotDirectory(home);
    for (const version of [1, 2, 1]) await install([createToolTask(version, createLinkStep("~/rc"))]);
    fs.rmSync(project, { recursive: true });
    assert.deepEqual(await host.uninstall("demo"), { name: "demo", removed: 4, restored: 3, kept: [] });
    assert.deepEqual([snapshotDirectory(home), fs.statSync(path("~/rc")).mtimeMs], [before, 1_000_000]);
    assert.deepEqual([snapshotDirectory(`${state}/originals`), await host.list()], [{}, []]);
  });

  it("keeps and reports what the user edited or added, and keeps the original of an edited file too", async () => {
    const engine = await createEngine({ files: { ...createArchives(), "../home/rc": "original" } });
    const { install, host, home, write } = engine;
    await install([createToolTask(1, { write: { "~/rc": "ours" } })]);
    write({ "../home/tool/bin": "edited", "../home/tool/lib/added": "added", "../home/rc": "edited" });
    const { kept } = await host.uninstall("demo");
    assert.deepEqual(kept.map(({ subject }) => subject.replace(home, "~")).sort(), [
      "~/rc",
      "~/tool/bin",
      "~/tool/lib/added",
    ]);
    assert.deepEqual(Object.keys(snapshotDirectory(home)), ["rc", "tool", "tool/bin", "tool/lib", "tool/lib/added"]);
    assert.deepEqual(listKeptFiles(engine), ["file 644 original"]);
  });

  it("does not follow a symlink with which the user replaced an installed directory", async () => {
    const { install, host, path, read } = await createEngine({ files: createArchives() });
    await install([createToolTask(1)]);
    fs.renameSync(path("~/tool"), path("~/moved"));
    fs.symlinkSync("moved", path("~/tool"));
    await host.uninstall("demo");
    assert.equal(read("~/tool/lib/a"), "1");
  });

  for (const order of [
    ["a", "b"],
    ["b", "a"],
  ]) {
    it(`keeps what another installation needs, when ${order[0]} is uninstalled first`, async () => {
      const { install, host, home, read, problems } = await createEngine({
        files: { ...createArchives(), "../home/tool/bin": "mine" },
      });
      const before = snapshotDirectory(home);
      for (const name of ["a", "b"])
        await install({
          name,
          tasks: [createToolTask(1, createLinkStep("~/.local/bin/tool"), createLinkStep(`~/.local/bin/${name}`))],
        });
      await host.uninstall(order[0]);
      assert.deepEqual([read("~/.local/bin/tool"), await problems()], ["1", []]);
      await host.uninstall(order[1]);
      assert.deepEqual(snapshotDirectory(home), before);
    });
  }

  it("reports scripts that it cannot undo", async () => {
    const { install, host } = await createEngine();
    await install([{ install: { bash: "touch x" } }]);
    assert.deepEqual((await host.uninstall("demo")).kept, [
      { subject: "bash: touch x", reason: "it cannot be undone" },
    ]);
  });

  it("continues after a failed undo script, and can be retried", async () => {
    const { install, host, exists, read, write } = await createEngine();
    const script = { bash: { code: "echo 1 >> made", undo: "test -e allowed && rm made" } };
    await install([{ install: { write: { a: "" } } }, { install: [{ write: { b: "" } }, script] }]);
    await assert.rejects(host.uninstall("demo"), { code: "EUNDO" });
    assert.deepEqual([exists("a"), exists("b"), read("made")], [false, false, "1\n"]);
    write({ allowed: "" });
    await host.uninstall("demo");
    assert.deepEqual([exists("made"), await host.list()], [false, []]);
  });

  it("discards a repeatedly failing undo script with force", async () => {
    const { install, host } = await createEngine();
    await install([{ install: { bash: { code: "true", undo: "false" } } }]);
    assert.match((await host.uninstall("demo", { force: true })).kept[0].reason, /could not be undone/);
    assert.deepEqual(await host.list(), []);
  });

  it("suggests a similar installation name", async () => {
    const { install, host } = await createEngine();
    await install([]);
    await assert.rejects(host.uninstall("dmeo"), { code: "EUSAGE", hint: 'Did you mean "demo"?' });
  });
});

describe("a manager's recorded changes", () => {
  it("are shared by key, checked on every run, and reverted to the original value when the last task is removed", async () => {
    const settings = { theme: "plain" };
    const setting = {
      name: "setting",
      execute(value, context) {
        context.record({ key: "theme", label: "theme", before: settings.theme, after: value });
        settings.theme = value;
      },
      check: (changes) =>
        changes
          .filter(({ after }) => settings.theme !== after)
          .map(({ label }) => ({ kind: "absent", subject: label })),
      revert: ({ before }) => void (settings.theme = before),
    };
    const { install, host, problems, project } = await createEngine({ managers: [setting] });
    const twoTaskManifest = { name: "a", tasks: [{ install: { setting: "light" } }, { install: { setting: "dark" } }] };
    await install(twoTaskManifest);
    assert.equal((await install(twoTaskManifest)).changed, false);
    settings.theme = "other";
    assert.deepEqual(await problems(), ["absent theme"]);
    assert.deepEqual((await install(twoTaskManifest)).statuses, ["unchanged", "installed"]);
    await install({ name: "b", tasks: [{ install: { setting: "dark" } }] });
    assert.deepEqual((await host.uninstall("a")).kept[0], { subject: "theme", reason: `b (${project}) needs it` });
    assert.equal(settings.theme, "dark");
    await host.uninstall("b");
    assert.equal(settings.theme, "plain");
  });
});

describe("components", () => {
  const installPackage = ({ name, needs = [], fails }, context) =>
    context.installations().some(({ id }) => id === name)
      ? context.need(name)
      : context.component({ id: name, name }, async (inner) => {
          for (const dependency of needs) await installPackage(dependency, inner);
          await inner.files.write(`~/opt/${name}`, name);
          if (fails) throw new Error("no");
        });
  const managers = [{ name: "package", execute: installPackage }];
  const createAppManifest = (name, fails) => ({
    name: `${name}-setup`,
    tasks: [{ install: { package: { name, fails, needs: [{ name: "lib" }] } } }],
  });

  it("stay installed while required, and are removed with their last dependent", async () => {
    const { install, host, home } = await createEngine({ managers });
    await install(createAppManifest("one"));
    await install(createAppManifest("two"));
    await assert.rejects(host.uninstall("lib"), { code: "ENEEDED", message: "lib is required by one, two" });
    await host.uninstall("one-setup");
    assert.deepEqual(Object.keys(snapshotDirectory(home)), ["opt", "opt/lib", "opt/two"]);
    await host.uninstall("two-setup");
    assert.deepEqual([snapshotDirectory(home), await host.list()], [{}, []]);
  });

  it("are rolled back with the task that installed them", async () => {
    const { attempt, host, home } = await createEngine({ managers });
    assert.equal((await attempt(createAppManifest("one", true))).error.message, "no");
    assert.deepEqual([snapshotDirectory(home), await host.list()], [{}, []]);
  });

  it("make their task run again after they are uninstalled", async () => {
    const { install, host, exists } = await createEngine({ managers });
    await install(createAppManifest("one"));
    await host.uninstall("one");
    await install(createAppManifest("one"));
    assert.ok(exists("~/opt/one") && exists("~/opt/lib"));
  });
});
