import assert from "node:assert/strict";
import fs from "node:fs";
import {
  createGitRepository,
  readInstalledVersion,
  createNpmTarball,
  createPackageFileMap,
} from "../../../support/npm.js";
import { createAppTask, createNpmWorkspace } from "./project.js";

describe("npm: installing", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  it("installs names, ranges, tarballs, URLs, git repositories and directories in one call, and skips them on a rerun", async () => {
    const { registry, getVersion } = workspace;
    registry.routes["/download"] = createNpmTarball({ name: "remote" });
    workspace.write({
      "my packages/local.tgz": createNpmTarball({ name: "local" }),
      "linked/package.json": { name: "linked", version: "3.0.0" },
    });
    const git = createGitRepository(createPackageFileMap({ name: "cloned" }));
    const items = [
      "left@>=1 <2 @scope/plain",
      "../my packages/local.tgz",
      `${registry.url}/download`,
      git.url,
      "../linked",
    ];
    const getCallCount = workspace.countCalls();
    await workspace.install(createAppTask(items));
    const names = ["left", "@scope/plain", "local", "remote", "cloned", "shared"];
    assert.deepEqual(
      names.map((name) => getVersion(name)),
      names.map(() => "1.0.0"),
    );
    assert.equal(getVersion("linked"), "3.0.0");
    assert.equal(getCallCount(), 1);

    assert.equal((await workspace.install(createAppTask(items))).changed, false);
    assert.equal((await workspace.install(createAppTask(items.toReversed()))).changed, false);
    await workspace.succeed("verify");
    assert.equal(getCallCount(), 1);
  });

  it("does not modify an ancestor directory that has a package.json, node_modules and workspaces", async () => {
    workspace.write({
      "package.json": { workspaces: ["app"] },
      "node_modules/.keep": "",
      "app/package.json": { name: "app" },
    });
    const listFilesOutsideApp = () => Object.entries(workspace.tree()).filter(([file]) => !file.startsWith("app"));
    const before = listFilesOutsideApp();
    await workspace.install(createAppTask("left"));
    assert.deepEqual(listFilesOutsideApp(), before);
    await workspace.install({ cwd: "app/bare", install: { npm: "right" } });
    assert.ok(workspace.exists("app/node_modules/left") && workspace.exists("app/bare/node_modules/right"));
  });

  it("ignores variables exported by npm run, and settings that change the install location", async () => {
    Object.assign(workspace.env, {
      npm_command: "run",
      npm_config_local_prefix: workspace.home,
      npm_config_workspace: "other",
      npm_config_bin_links: "",
      npm_config_omit: "optional",
      NPM_CONFIG_GLOBAL: "true",
      NPM_CONFIG_DRY_RUN: "true",
      NPM_CONFIG_SAVE: "false",
    });
    workspace.registry.publish({ name: "extras", optionalDependencies: { left: "1" } });
    await workspace.install(createAppTask("extras"));
    assert.deepEqual(workspace.readDependencies(), { extras: "^1.0.0" });
    assert.ok(workspace.exists("app/node_modules/.bin/left"));
    assert.deepEqual(fs.readdirSync(workspace.home), []);
  });

  it("still reads the global npmrc", async () => {
    workspace.write({ "prefix/etc/npmrc": "save-exact=true\n" });
    workspace.env.NPM_CONFIG_PREFIX = workspace.path("prefix");
    await workspace.install(createAppTask("right"));
    assert.deepEqual(workspace.readDependencies(), { right: "1.0.0" });
  });

  it("keeps the packages that npm would prune, with their commands", async () => {
    await workspace.runNpm("install", "--save-dev", "@scope/plain");
    await workspace.runNpm("install", "--no-save", "left@1");
    workspace.registry.publish({ name: "alone" });
    workspace.env.NODE_ENV = "production";
    await workspace.install(createAppTask("alone"));
    assert.deepEqual(
      [workspace.getVersion("left", "shared"), workspace.getVersion("@scope/plain")],
      ["1.0.0", "1.0.0"],
    );
    assert.ok(fs.existsSync(workspace.path("app/node_modules/.bin/left")));
  });

  it("reports only the package that failed", async () => {
    for (const invalidSpec of ["no-such-package", "right@9"]) {
      const error = await workspace.failToInstall(createAppTask(["left", invalidSpec]));
      assert.equal(error.message, `npm could not install ${invalidSpec}`);
      assert.deepEqual(workspace.tree(), {});
    }
  });

  it("does not interpret a package name as an option or as shell code", async () => {
    const getCallCount = workspace.countCalls();
    for (const item of ["--global", "left -g", " ", "$(touch${IFS}x)", "left;id"])
      assert.equal((await workspace.failToInstall(createAppTask(item))).status, 2);
    assert.match((await workspace.failToInstall(createAppTask("./missing.tgz"))).message, /does not exist/);
    assert.equal(getCallCount(), 0);
    assert.deepEqual(workspace.tree(), {});
  });

  it("reports and repairs a missing dependency and a wrong version", async () => {
    await workspace.install(createAppTask("left@1.0.0 right"));
    fs.rmSync(workspace.path("app/node_modules/shared"), { recursive: true });
    workspace.write({ "app/node_modules/left/package.json": { name: "left", version: "0.1.0" } });
    const { status, stdout } = await workspace.fitout("verify");
    assert.equal(status, 1);
    assert.match(stdout, /left.*0\.1\.0[^]*right.*missing shared/);
    await workspace.install(createAppTask("left@1.0.0 right"));
    assert.deepEqual([workspace.getVersion("left"), workspace.getVersion("shared")], ["1.0.0", "1.0.0"]);
  });

  it("reinstalls with --force", async () => {
    await workspace.install(createAppTask("right"));
    workspace.write({ "app/node_modules/right/index.js": "damaged" });
    await workspace.install(createAppTask("right"), "--force");
    assert.match(workspace.read("app/node_modules/right/index.js"), /right@1.0.0/);
  });

  it("reinstalls a changed local tarball, and declares its actual path", async () => {
    for (const version of ["1.0.0", "1.1.0"]) {
      workspace.write({ "app/vendor/local.tgz": createNpmTarball({ name: "local", version }) });
      await workspace.install(createAppTask("vendor/local.tgz"));
      assert.equal(workspace.getVersion("local"), version);
      assert.deepEqual(workspace.readDependencies(), { local: "file:vendor/local.tgz" });
    }
    await workspace.runNpm("ci");
  });

  it("uses only the cache with --offline", async () => {
    assert.match((await workspace.failToInstall(createAppTask("left"), "--offline")).hint, /cache/);
    assert.deepEqual(workspace.registry.requests, []);
    await workspace.install(createAppTask("left"));
    workspace.registry.requests.length = 0;
    await workspace.install({ cwd: "other", install: { npm: "left" } }, "--offline");
    assert.equal(readInstalledVersion(workspace.path("other"), "left"), "1.0.0");
    assert.deepEqual(workspace.registry.requests, []);
  });

  it("rejects an invalid package.json, and a node_modules that is a symlink", async () => {
    workspace.write({ "app/package.json": "{ oops", "other/real/.keep": "" });
    fs.symlinkSync("real", workspace.path("other/node_modules"));
    const before = workspace.tree();
    assert.match((await workspace.failToInstall(createAppTask("left"))).message, /not valid JSON/);
    assert.match(
      (await workspace.failToInstall({ cwd: "other", install: { npm: "left" } })).message,
      /is a symlink or a file instead of a directory/,
    );
    assert.deepEqual(workspace.tree(), before);
  });
});
