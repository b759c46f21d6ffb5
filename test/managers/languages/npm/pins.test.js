import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { snapshotDirectory } from "../../../support/files.js";
import {
  createGitRepository,
  readInstalledVersion,
  createNpmTarball,
  createPackageFileMap,
} from "../../../support/npm.js";
import { createAppTask, createNpmWorkspace } from "./project.js";

describe("npm: lockfiles and bundles", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  async function createLockfile(tasks) {
    workspace.setTasks(tasks);
    await workspace.succeed("lock");
    return workspace.read("fitout.lock");
  }

  it("installs the pinned versions, transitive ones too, from a pin that has no registry URL", async () => {
    const { registry, getVersion } = workspace;
    registry.publish({ name: "tagged", dependencies: { shared: "latest" } });
    const git = createGitRepository(createPackageFileMap({ name: "cloned" }));
    const task = createAppTask(["right tagged", git.url]);
    assert.doesNotMatch(await createLockfile(task), /127\.0\.0\.1/);
    registry.publish({ name: "shared", version: "1.5.0" });
    registry.publish({ name: "right", version: "1.5.0" });
    git.commit(createPackageFileMap({ name: "cloned", version: "1.5.0" }));
    await workspace.install(task, "--locked");
    const actualVersions = [
      getVersion("right"),
      getVersion("right", "shared"),
      getVersion("tagged", "shared"),
      getVersion("cloned"),
    ];
    assert.deepEqual(actualVersions, ["1.0.0", "1.0.0", "1.0.0", "1.0.0"]);
    assert.deepEqual(workspace.readDependencies(), { cloned: git.url, right: "^1.0.0", tagged: "^1.0.0" });
    await workspace.uninstall();
    assert.ok(!workspace.exists("app"));
  });

  it("nests a pinned dependency when the project has another version, and runs no project script", async () => {
    await createLockfile(createAppTask("right"));
    workspace.registry.publish({ name: "shared", version: "1.5.0" });
    workspace.write({ "app/package.json": { scripts: { prepare: "exit 1", postinstall: "exit 1" } } });
    await workspace.runNpm("install", "shared");
    const before = snapshotDirectory(workspace.path("app"));
    await workspace.install(createAppTask("right"));
    assert.deepEqual([workspace.getVersion("shared"), workspace.getVersion("right", "shared")], ["1.5.0", "1.0.0"]);
    await workspace.runNpm("ls", "--all");
    await workspace.uninstall();
    assert.deepEqual(snapshotDirectory(workspace.path("app")), before);
  });

  describe("with pins that differ on a peer", () => {
    function publishPeers(...ranges) {
      const { publish } = workspace.registry;
      for (const version of ["1.1.0", "2.0.0", "3.0.0"]) publish({ name: "peer", version });
      ranges.forEach((peer, index) => publish({ name: `wants${index}`, peerDependencies: { peer } }));
    }

    it("selects the pinned version that satisfies both, and keeps the other for its dependent", async () => {
      publishPeers("*", "^1");
      workspace.registry.publish({ name: "uses", dependencies: { peer: "*" } });
      const task = createAppTask("uses wants0 wants1");
      await createLockfile(task);
      workspace.registry.publish({ name: "peer", version: "1.9.0" });
      await workspace.install(task, "--locked");
      assert.deepEqual([workspace.getVersion("peer"), workspace.getVersion("uses", "peer")], ["1.1.0", "3.0.0"]);
      await workspace.runNpm("ls", "--all");
    });

    it("rejects under --locked a version that satisfies both but is in neither pin", async () => {
      publishPeers("^2", ">=2.5");
      const task = createAppTask("wants0 wants1");
      await createLockfile(task);
      workspace.registry.publish({ name: "peer", version: "2.5.0" });
      await workspace.install(task);
      assert.equal(workspace.getVersion("peer"), "2.5.0");
      await workspace.uninstall();
      const { code, message } = await workspace.failToInstall(task, "--locked");
      assert.deepEqual([code, message], ["ENOTPINNED", "the dependency peer@2.5.0 is not pinned by the lockfile"]);
      assert.ok(!workspace.exists("app"));
    });
  });

  it("keeps a pinned dependency when another package installs a newer version of it", async () => {
    workspace.registry.publish({ name: "shared", version: "2.0.0" });
    const tasks = [createAppTask("right shared@2"), { cwd: "two", install: [{ npm: "right" }, { npm: "shared@2" }] }];
    await createLockfile(tasks);
    workspace.registry.publish({ name: "shared", version: "1.5.0" });
    await workspace.install(tasks, "--locked");
    for (const directory of ["app", "two"].map(workspace.path)) {
      assert.deepEqual(
        [readInstalledVersion(directory, "right", "shared"), readInstalledVersion(directory, "shared")],
        ["1.0.0", "2.0.0"],
      );
    }
  });

  it("updates an installed package to the version in a new lockfile", async () => {
    await workspace.install(createAppTask("right"));
    workspace.registry.publish({ name: "shared", version: "1.5.0" });
    await createLockfile(createAppTask("right"));
    await workspace.install(createAppTask("right"));
    assert.equal(workspace.getVersion("right", "shared"), "1.5.0");
  });

  it("rejects under --locked a package that is unpinned or differs from its pin", async () => {
    workspace.write({ "local.tgz": createNpmTarball({ name: "local" }) });
    await createLockfile(createAppTask(["../local.tgz", "@scope/plain"]));
    assert.match((await workspace.failToInstall(createAppTask("left"), "--locked")).text, /not pin npm left/);
    workspace.write({ "local.tgz": createNpmTarball({ name: "local", version: "2.0.0" }) });
    assert.match((await workspace.failToInstall(createAppTask(["../local.tgz"]), "--locked")).text, /has changed/);
    workspace.registry.publish({ name: "@scope/plain" }, { "extra.js": "swapped" });
    assert.match((await workspace.failToInstall(createAppTask(["@scope/plain"]), "--locked")).text, /EINTEGRITY/);
    assert.ok(!workspace.exists("app"));
  });

  it("installs every kind of package from a reproducible bundle, without the original sources and without recording bundle paths", async function () {
    this.timeout(300_000);
    // npm 12 rejects a URL that only a transitive dependency specifies.
    workspace.writeNpmrc("allow-remote=all");
    const { registry, getVersion } = workspace;
    const git = createGitRepository(createPackageFileMap({ name: "cloned", dependencies: { shared: "1" } }));
    registry.routes["/remote"] = createNpmTarball({ name: "remote" });
    registry.routes["/deep"] = createNpmTarball({ name: "deep" });
    const otherPlatformRoute = registry.publish({ name: "elsewhere", os: ["aix"] });
    const dependencies = { deep: `${registry.url}/deep`, renamed: "npm:left@2" };
    registry.publish({ name: "mixed", dependencies, optionalDependencies: { elsewhere: "1" } });
    workspace.write({
      "../home/local.tgz": createNpmTarball({ name: "local", dependencies: { "@scope/plain": "1" } }),
    });
    const npm = ["mixed", git.url, `${registry.url}/remote`, "~/local.tgz"];
    registry.publish({ name: "shared", version: "2.0.0" });
    // This task replaces the top-level version that "cloned" requires.
    const conflictingTask = { cwd: "~/app", install: { npm: "shared@2" } };
    const global = { install: { "npm-g": "left@1" } };
    workspace.setTasks([{ cwd: "~/app", install: { npm } }, conflictingTask, global]);
    const bundles = ["one.sh", "two.sh"].map((name) => `${workspace.root}/${name}`);
    for (const bundle of bundles) await workspace.succeed("bundle", ".", "-o", bundle);
    assert.ok(fs.readFileSync(bundles[0]).equals(fs.readFileSync(bundles[1])));
    assert.ok(!registry.requests.some(({ url }) => url === otherPlatformRoute));

    for (const directory of [git.folder + "/.git", workspace.env.NPM_CONFIG_CACHE])
      fs.rmSync(directory, { recursive: true });
    for (const route of Object.keys(registry.routes)) delete registry.routes[route];
    execFileSync("sh", [bundles[0]], { env: workspace.env, stdio: "pipe" });
    fs.symlinkSync(workspace.path("~/app"), workspace.path("app"));
    const actualVersions = [
      getVersion("mixed", "deep"),
      getVersion("mixed", "renamed"),
      getVersion("cloned", "shared"),
      getVersion("remote"),
    ];
    assert.deepEqual(
      [...actualVersions, getVersion("local", "@scope/plain")],
      ["1.0.0", "2.0.0", "1.0.0", "1.0.0", "1.0.0"],
    );
    assert.equal(execFileSync(workspace.path("~/.local/bin/left"), { encoding: "utf8" }), "shared@1.0.0\n");
    for (const file of ["package.json", "package-lock.json", "node_modules/.package-lock.json"]) {
      const paths = workspace.read(`app/${file}`).match(/"file:[^"]*"/g);
      assert.deepEqual([...new Set(paths)], ['"file:../local.tgz"'], file);
    }
    await workspace.runNpm("ls", "--all");
  });

  it("excludes the project files that it created from the next bundle", async () => {
    await workspace.install(createAppTask("@scope/plain"));
    await workspace.succeed("bundle", ".", "-o", `${workspace.root}/setup.sh`);
    const list = execFileSync("sh", [`${workspace.root}/setup.sh`, "--list"], { env: workspace.env, encoding: "utf8" });
    assert.match(list, /fitout\.json/);
    assert.doesNotMatch(list, /app\/package/);
  });

  it("does not fetch a project's other dependencies when it installs from a bundle", async () => {
    await workspace.runNpm("install", "--package-lock-only", "--save-dev", "@scope/plain");
    fs.renameSync(workspace.path("app"), workspace.path("~/app"));
    workspace.setTasks({ cwd: "~/app", install: { npm: "right" } });
    await workspace.succeed("bundle", ".", "-o", `${workspace.root}/setup.sh`);
    fs.rmSync(workspace.env.NPM_CONFIG_CACHE, { recursive: true });
    execFileSync("sh", [`${workspace.root}/setup.sh`], { env: workspace.env, stdio: "pipe" });
    fs.renameSync(workspace.path("~/app"), workspace.path("app"));
    assert.deepEqual(
      [workspace.getVersion("right", "shared"), workspace.getVersion("@scope/plain")],
      ["1.0.0", undefined],
    );
    await workspace.runNpm("ci");
    assert.deepEqual(
      [workspace.getVersion("right", "shared"), workspace.getVersion("@scope/plain")],
      ["1.0.0", "1.0.0"],
    );
  });
});
