import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { snapshotDirectory } from "../../../support/files.js";
import { FAILING_STEP } from "../../../support/steps.js";
import { waitFor } from "../../../support/tools.js";
import { createAppTask, createNpmWorkspace } from "./project.js";

describe("npm: undoing and uninstalling", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  /** Creates a user-owned project with custom formatting, left@1 as a saved dependency, and one unsaved package. */
  async function createUserProject() {
    workspace.write({ "app/package.json": '{\r\n\t"name": "mine"\r\n}' });
    await workspace.runNpm("install", "--save-dev", "left@1");
    await workspace.runNpm("install", "--no-save", "@scope/plain");
    return workspace.tree();
  }

  /** Publishes a version whose install script waits until `release` is called. */
  function publishBlockingPackage(name, version) {
    const [started, releaseFile] = [`${workspace.root}/started`, `${workspace.root}/go`];
    const postinstall = `pwd > where; touch ${started}; until [ -e ${releaseFile} ]; do sleep 0.05; done`;
    workspace.writeNpmrc(`allow-scripts=${name}`);
    workspace.registry.publish({ name, version, scripts: { postinstall } });
    return { reached: () => waitFor(() => fs.existsSync(started)), release: () => fs.writeFileSync(releaseFile, "") };
  }

  it("removes all files from a directory that had no project", async () => {
    await workspace.install(createAppTask("left right"));
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  it("restores the user's project byte for byte on uninstall, with no registry", async () => {
    const before = await createUserProject();
    await workspace.install(createAppTask("left@2"));
    assert.deepEqual([workspace.getVersion("left"), workspace.getVersion("@scope/plain")], ["2.0.0", "1.0.0"]);
    assert.equal(workspace.getVersion("shared"), undefined);
    const getCallCount = workspace.countCalls();
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
    assert.equal(getCallCount(), 0);
  });

  it("restores the project byte for byte after several tasks and upgrades too", async () => {
    const before = await createUserProject();
    await workspace.install([createAppTask("right", "one"), createAppTask("left@2", "two")]);
    workspace.registry.publish({ name: "right", version: "2.0.0" });
    await workspace.install([createAppTask("right@2", "one"), createAppTask("left@2", "two")]);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("restores the project when an install script or a later step fails", async () => {
    workspace.writeNpmrc("dangerously-allow-all-scripts=true");
    const before = await createUserProject();
    workspace.registry.publish({ name: "broken", scripts: { postinstall: "echo no compiler >&2; exit 3" } });
    const error = await workspace.failToInstall(createAppTask("right broken"));
    assert.equal(error.message, "npm could not install broken");
    assert.match(error.output, /no compiler/);
    assert.deepEqual(workspace.tree(), before);
    await workspace.failToInstall({ cwd: "app", install: [{ npm: "right" }, { npm: "left@2" }, FAILING_STEP] });
    assert.deepEqual(workspace.tree(), before);
  });

  it("restores the project after SIGKILL", async () => {
    const before = await createUserProject();
    const script = publishBlockingPackage("slow", "1.0.0");
    workspace.setTasks(createAppTask("slow"));
    const run = workspace.start(["install"]);
    await script.reached();
    run.child.kill("SIGKILL");
    await run.finished;
    await workspace.succeed("list");
    assert.deepEqual(workspace.tree(), before);
  });

  it("keeps the old version intact until the new version's install script exits", async () => {
    await workspace.install(createAppTask("left@1", "tool"));
    const before = workspace.tree();
    const script = publishBlockingPackage("left", "3.0.0");
    workspace.setTasks(createAppTask("left@3", "tool"));
    const run = workspace.start(["install"]);
    await script.reached();
    assert.deepEqual(workspace.tree(), before);
    script.release();
    assert.equal((await run.finished).status, 0);
    assert.equal(workspace.getVersion("left"), "3.0.0");
    assert.equal(workspace.read("app/node_modules/left/where"), `${workspace.path("app/node_modules/left")}\n`);
  });

  it("upgrades and restores a project with workspaces, in a directory whose name has special characters", async () => {
    const cwd = "dé jà #1 100%";
    workspace.write({
      [`${cwd}/package.json`]: { workspaces: ["member"] },
      [`${cwd}/member/package.json`]: { name: "member", version: "1.0.0" },
    });
    const before = workspace.tree();
    for (const npm of ["left@1", "left@2"]) await workspace.install({ name: "tool", cwd, install: { npm } });
    assert.equal(fs.realpathSync(workspace.path(`${cwd}/node_modules/member`)), workspace.path(`${cwd}/member`));
    assert.match(workspace.read(`${cwd}/node_modules/left/index.js`), /left@2/);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("removes only a changed or pruned task's own package", async () => {
    await workspace.install([createAppTask("left@1 @scope/plain", "one"), createAppTask("right @scope/plain", "two")]);
    await workspace.install([createAppTask("@scope/plain", "one"), createAppTask("right @scope/plain", "two")]);
    assert.deepEqual(Object.keys(workspace.readDependencies()), ["@scope/plain", "right"]);
    assert.deepEqual([workspace.getVersion("left"), workspace.getVersion("right", "shared")], [undefined, "1.0.0"]);
    await workspace.install(createAppTask("@scope/plain", "one"), "--prune");
    assert.deepEqual(Object.keys(workspace.readDependencies()), ["@scope/plain"]);
    assert.deepEqual([workspace.getVersion("shared"), workspace.getVersion("@scope/plain")], [undefined, "1.0.0"]);
  });

  it("keeps a package that the user had already installed", async () => {
    const before = await createUserProject();
    assert.equal((await workspace.install(createAppTask("left@^1"))).changed, false);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("keeps packages that the user added later, and restores the user's previous version", async () => {
    await createUserProject();
    await workspace.install(createAppTask("left@2"));
    await workspace.runNpm("install", "right");
    await workspace.uninstall();
    const { dependencies, devDependencies } = JSON.parse(workspace.read("app/package.json"));
    assert.deepEqual([dependencies, devDependencies], [{ right: "^1.0.0" }, { left: "^1.0.0" }]);
    assert.deepEqual([workspace.getVersion("left"), workspace.getVersion("right", "shared")], ["1.0.0", "1.0.0"]);
  });

  it("keeps a dependency that an unsaved package of the user's now requires", async () => {
    await workspace.install(createAppTask("left@1"));
    await workspace.runNpm("install", "--no-save", "right");
    await workspace.uninstall();
    assert.deepEqual([workspace.getVersion("left"), workspace.getVersion("right", "shared")], [undefined, "1.0.0"]);
  });

  it("keeps, and reports, a package whose entry the user changed", async () => {
    await workspace.install(createAppTask("left@1"));
    await workspace.runNpm("install", "left@2");
    const { stdout, stderr } = await workspace.uninstall();
    assert.match(stdout + stderr, /left was not removed/);
    assert.equal(workspace.getVersion("left"), "2.0.0");
  });

  it("removes all files on uninstall after the directory was deleted and reinstalled", async () => {
    await workspace.install(createAppTask("left"));
    fs.rmSync(workspace.path("app"), { recursive: true });
    await workspace.install(createAppTask("left"));
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  for (const versions of [
    ["1", "2"],
    ["1", "1"],
  ]) {
    it(`restores the version of the installer that installed the package first (${versions.join(" then ")})`, async () => {
      const createInstaller = (name, version) => ({
        name,
        tasks: [{ cwd: "../app", install: { npm: `left@${version}` } }],
      });
      workspace.write({
        "one/fitout.json": createInstaller("one", versions[0]),
        "two/fitout.json": createInstaller("two", versions[1]),
      });
      for (const name of ["one", "two"]) await workspace.succeed("install", name);
      await workspace.succeed("uninstall", "two", "--yes");
      assert.deepEqual([workspace.readDependencies(), workspace.getVersion("left")], [{ left: "^1.0.0" }, "1.0.0"]);
      await workspace.succeed("verify");
      await workspace.succeed("uninstall", "one", "--yes");
      assert.ok(!workspace.exists("app/node_modules"));
    });
  }

  /** Returns the names of the files in the state directory that contain `text`. */
  const findBackupsContaining = (text) =>
    Object.entries(snapshotDirectory(workspace.state)).flatMap(([file, content]) =>
      content.includes(text) ? path.basename(file) : [],
    );

  it("backs up files that the user wrote inside a package, on upgrade and on uninstall", async () => {
    await workspace.install(createAppTask("left@1", "tool"));
    workspace.write({
      "app/node_modules/left/notes.txt": "first work",
      "app/node_modules/shared/index.js": "first work",
    });
    await workspace.install(createAppTask("left@2", "tool"));
    assert.deepEqual(findBackupsContaining("first work").sort(), ["index.js", "notes.txt"]);
    workspace.write({ "app/node_modules/left/more.txt": "second work" });
    await workspace.uninstall();
    assert.deepEqual([findBackupsContaining("second work"), findBackupsContaining('left@2.0.0";')], [["more.txt"], []]);
  });

  it("backs up files that the user saved while the new version was being built", async () => {
    await workspace.install(createAppTask("left@1 right", "tool"));
    const script = publishBlockingPackage("left", "3.0.0");
    workspace.setTasks(createAppTask("left@3 right", "tool"));
    const run = workspace.start(["install"]);
    await script.reached();
    const manifest = { ...JSON.parse(workspace.read("app/package.json")), description: "late work" };
    workspace.write({ "app/node_modules/right/notes.txt": "late work", "app/package.json": manifest });
    script.release();
    assert.equal((await run.finished).status, 0);
    assert.deepEqual(findBackupsContaining("late work").sort(), ["notes.txt", "package.json"]);
  });

  it("repairs the files that a power failure truncated, including its own state files", async () => {
    await workspace.install(createAppTask("left@1"));
    const before = workspace.tree();
    for (const file of ["shared/package.json", "left/bin.js"])
      fs.truncateSync(workspace.path(`app/node_modules/${file}`));
    await workspace.install(createAppTask("left@1"));
    assert.deepEqual(workspace.tree(), before);

    const records = fs
      .readdirSync(`${workspace.state}/npm`, { recursive: true })
      .filter((file) => file.endsWith(".json"));
    for (const file of records) fs.truncateSync(`${workspace.state}/npm/${file}`);
    for (const file of ["package.json", "node_modules/left/package.json"])
      fs.truncateSync(workspace.path(`app/${file}`));
    await workspace.install(createAppTask("left@1"));
    assert.deepEqual([workspace.readDependencies(), workspace.getVersion("left")], [{ left: "^1.0.0" }, "1.0.0"]);
    await workspace.uninstall();
  });

  it("checks every file's size in the first run after a reboot", async () => {
    await workspace.install(createAppTask("left@1"));
    fs.truncateSync(workspace.path("app/node_modules/shared/index.js"));
    const [home] = fs.readdirSync(`${workspace.state}/npm`);
    fs.utimesSync(`${workspace.state}/npm/${home}/contents.json`, 1, 1);
    assert.equal((await workspace.install(createAppTask("left@1"))).changed, true);
    assert.match(workspace.read("app/node_modules/shared/index.js"), /shared@1.0.0/);
  });

  it("does not recreate a project that the user deleted", async () => {
    await createUserProject();
    await workspace.install(createAppTask("left@2 right"));
    fs.rmSync(workspace.path("app"), { recursive: true });
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });
});
