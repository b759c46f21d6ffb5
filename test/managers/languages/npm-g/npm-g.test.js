import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createGitRepository, readInstalledVersion, createPackageFileMap } from "../../../support/npm.js";
import { FAILING_STEP } from "../../../support/steps.js";
import { createNpmWorkspace } from "../npm/project.js";

const createGlobalTask = (item) => ({ name: "tools", install: { "npm-g": item } });

describe("npm-g", () => {
  let workspace;
  const runCommand = (command) => execFileSync(workspace.path(command), { encoding: "utf8" }).trim();
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  it("installs a list into ~/.local without starting npm, with working commands, and uninstalls it all", async () => {
    const getCallCount = workspace.countCalls();
    const { events } = await workspace.install(createGlobalTask(["left@1", "@scope/plain"]));
    assert.equal(runCommand("~/.local/bin/left"), "shared@1.0.0");
    assert.equal(readInstalledVersion(workspace.path("~/.local/lib"), "@scope/plain"), "1.0.0");
    assert.ok(events.some(({ text }) => /\.local\/bin is not on PATH/.test(text)));
    assert.equal((await workspace.install(createGlobalTask(["left@1", "@scope/plain"]))).changed, false);
    assert.equal(getCallCount(), 0);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  it("removes an old version's commands, and restores the user's version on uninstall", async () => {
    workspace.write({ "tools/lib/node_modules/left/package.json": { name: "left", version: "0.1.0" } });
    const before = workspace.tree();
    await workspace.install(createGlobalTask({ packages: "left@1", prefix: "tools" }));
    await workspace.install(createGlobalTask({ packages: "left@2", prefix: "tools" }));
    assert.equal(readInstalledVersion(workspace.path("tools/lib"), "left"), "2.0.0");
    assert.ok(!workspace.exists("tools/bin/left"));
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("honors --prefix, copies a directory, and rewrites the staging path in an install script's output", async () => {
    workspace.write({
      "mine/package.json": { name: "mine", version: "1.0.0", scripts: { postinstall: "pwd > where" } },
    });
    await workspace.install(createGlobalTask({ packages: "./mine", allowScripts: ["mine"] }), "--prefix", "opt");
    const directory = workspace.path("opt/lib/node_modules/mine");
    assert.ok(fs.lstatSync(directory).isDirectory());
    assert.equal(workspace.read(`${directory}/where`), `${directory}\n`);
  });

  it("reports the failed package, and rolls back after any failure", async () => {
    assert.equal(
      (await workspace.failToInstall(createGlobalTask("left absent"))).message,
      "npm could not install absent",
    );
    await workspace.failToInstall({ install: [{ "npm-g": "left" }, FAILING_STEP] });
    assert.deepEqual(workspace.tree(), {});
  });

  it("installs the versions pinned in the lockfile", async () => {
    workspace.setTasks(createGlobalTask("left@1"));
    await workspace.succeed("lock");
    workspace.registry.publish({ name: "shared", version: "1.5.0" });
    await workspace.install(createGlobalTask("left@1"), "--locked");
    assert.equal(runCommand("~/.local/bin/left"), "shared@1.0.0");
    assert.deepEqual(fs.readdirSync(workspace.path("~/.local/lib/node_modules")), ["left"]);
  });

  it("links commands and man pages despite bin-links=false, with no npm or node on PATH", async () => {
    const manifest = { name: "documented", bin: { documented: "run" }, man: ["doc/documented.1"] };
    workspace.registry.publish(manifest, { run: "#!/bin/sh\r\necho ran", "doc/documented.1": "page" });
    workspace.writeNpmrc("bin-links=false");
    workspace.removeNode();
    await workspace.install(createGlobalTask("documented"));
    assert.deepEqual(
      [runCommand("~/.local/bin/documented"), workspace.read("~/.local/share/man/man1/documented.1")],
      ["ran", "page"],
    );
  });

  it("delegates a git package to npm", async () => {
    const manifest = { name: "cloned", bin: "run.js", dependencies: { shared: "1" } };
    const git = createGitRepository(
      createPackageFileMap(manifest, { "run.js": "#!/usr/bin/env node\nconsole.log(require('shared'))" }),
    );
    await workspace.install(createGlobalTask(git.url));
    assert.equal(runCommand("~/.local/bin/cloned"), "shared@1.0.0");
    assert.deepEqual(fs.readdirSync(workspace.path("~/.local/lib/node_modules")), ["cloned"]);
  });

  it("suggests the correct name for a misspelled field", async () => {
    assert.match(
      (await workspace.failToInstall(createGlobalTask({ packages: "left", prefx: "x" }))).text,
      /did you mean.*prefix/i,
    );
  });
});
