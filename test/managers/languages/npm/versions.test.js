// Tests the differences between npm 10, 11 and 12. To run the other npm tests on one version, see `TEST_NPM` in
// project.js.
import assert from "node:assert/strict";
import fs from "node:fs";
import { createGitRepository, createNpmTarball, createPackageFileMap, getPathWithNpm } from "../../../support/npm.js";
import { createAppTask, createNpmWorkspace, getWarnings } from "./project.js";

describe("npm: version differences", () => {
  let workspace;
  beforeEach(async () => {
    workspace = await createNpmWorkspace({ "mine/package.json": {} });
    workspace.registry.publish({ name: "native", scripts: { postinstall: "echo built >> log" } });
    workspace.registry.publish({ name: "tool", dependencies: { native: "1" } });
  });

  /** Returns tasks that install `item` in a managed project, in a user-owned project and globally. */
  const createTasks = (item) => [
    { name: "ours", cwd: "app", install: { npm: item } },
    { name: "mine", cwd: "mine", install: { npm: item } },
    { name: "global", install: { "npm-g": item } },
  ];
  const readBuildLogs = () =>
    ["app", "mine", "~/.local/lib/node_modules/tool"]
      .map((directory) => `${directory}/node_modules/native/log`)
      .map((file) => (workspace.exists(file) ? workspace.read(file) : ""));
  const BUILT_ONCE = ["built\n", "built\n", "built\n"];

  for (const major of [10, 11]) {
    it(`runs install scripts by default on npm ${major}, but not with ignore-scripts`, async function () {
      workspace.env.PATH = getPathWithNpm(this, major);
      workspace.writeNpmrc("ignore-scripts=true");
      assert.match(
        getWarnings(await workspace.install(createTasks("tool"))).join(),
        /native were not run.*ignore-scripts/,
      );
      assert.deepEqual(readBuildLogs(), ["", "", ""]);
      workspace.writeNpmrc();
      assert.deepEqual(getWarnings(await workspace.install(createTasks("tool"))), []);
      assert.deepEqual(readBuildLogs(), BUILT_ONCE);
    });
  }

  describe("npm 12", () => {
    beforeEach(function () {
      workspace.env.PATH = getPathWithNpm(this, 12);
    });

    const allowMethods = {
      "the step": () => ({ packages: "tool", allowScripts: ["native"] }),
      ".npmrc": () => (workspace.writeNpmrc("allow-scripts=other, native@1.0.0"), "tool"),
    };
    for (const [source, allowScripts] of Object.entries(allowMethods)) {
      it(`reports a blocked script, and runs it once ${source} allows it`, async () => {
        const warnings = getWarnings(await workspace.install(createTasks("tool")));
        assert.equal(warnings.filter((text) => text.includes('"allowScripts": ["native"]')).length, 3);
        assert.deepEqual(readBuildLogs(), ["", "", ""]);
        assert.equal((await workspace.install(createTasks("tool"))).changed, false);
        const tasks = createTasks(allowScripts());
        assert.deepEqual(getWarnings(await workspace.install(tasks)), []);
        assert.deepEqual(readBuildLogs(), BUILT_ONCE);
        assert.equal((await workspace.install(tasks)).changed, false);
      });
    }

    it("does not match a tarball's self-declared name against the allowlist in .npmrc", async () => {
      workspace.write({
        "fake.tgz": createNpmTarball({ name: "native", scripts: { postinstall: "echo built >> log" } }),
      });
      workspace.writeNpmrc("allow-scripts=native");
      await workspace.install(createAppTask("../fake.tgz"));
      assert.ok(!workspace.exists("app/node_modules/native/log"));
    });

    it("allows the URLs that the installer specifies, and keeps a project's shrinkwrap as its only lockfile", async () => {
      workspace.registry.routes["/remote"] = createNpmTarball({ name: "remote" });
      const git = createGitRepository(createPackageFileMap({ name: "cloned" }));
      workspace.write({ "app/package.json": {}, "app/npm-shrinkwrap.json": { lockfileVersion: 3, packages: {} } });
      await workspace.install([createAppTask([git.url, `${workspace.registry.url}/remote`]), createAppTask("right")]);
      const { packages } = JSON.parse(workspace.read("app/npm-shrinkwrap.json"));
      assert.deepEqual(
        Object.keys(packages).slice(1),
        ["cloned", "remote", "right", "shared"].map((name) => `node_modules/${name}`),
      );
      assert.ok(!workspace.exists("app/package-lock.json"));
    });

    it("upgrades a package in a project that patches another", async () => {
      workspace.write({ "app/package.json": { name: "app" } });
      await workspace.runNpm("install", "left@1", "right");
      const edit = `${workspace.root}/edit`;
      await workspace.runNpm("patch", "add", "right", `--edit-dir=${edit}`);
      fs.appendFileSync(`${edit}/index.js`, "// patched\n");
      await workspace.runNpm("patch", "commit", edit);
      await workspace.install(createAppTask("left@2"));
      assert.equal(workspace.getVersion("left"), "2.0.0");
      assert.match(workspace.read("app/node_modules/right/index.js"), /patched/);
    });
  });
});
