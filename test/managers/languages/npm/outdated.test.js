import assert from "node:assert/strict";
import { readInstalledVersion } from "../../../support/npm.js";
import { createNpmWorkspace } from "./project.js";

describe("npm: outdated and upgrade", () => {
  it("lists and installs the newest versions within each item's range, and only on request", async () => {
    const workspace = await createNpmWorkspace({ "mine/package.json": {} });
    const item = "left@^1 right shared@1.0.0";
    const tasks = [
      { name: "ours", cwd: "app", install: { npm: item } },
      { name: "mine", cwd: "mine", install: { npm: item } },
      { name: "global", install: { "npm-g": item } },
    ];
    await workspace.install(tasks);
    const published = { left: "1.1.0", right: "3.0.0", shared: "1.5.0" };
    for (const [name, version] of Object.entries(published)) workspace.registry.publish({ name, version });
    assert.equal((await workspace.install(tasks)).changed, false);

    const listOutdated = async () => (await workspace.fitout("outdated", "--json")).json.outdated;
    const expected = ["left", "right"].map((name) => ({ name, current: "1.0.0", latest: published[name] }));
    assert.deepEqual(
      await listOutdated(),
      tasks.flatMap(({ name: task }) => expected.map((entry) => ({ task, ...entry }))),
    );
    await workspace.succeed("upgrade");
    for (const directory of ["app", "mine", "~/.local/lib"].map(workspace.path)) {
      assert.deepEqual(
        Object.keys(published).map((name) => readInstalledVersion(directory, name)),
        ["1.1.0", "3.0.0", "1.0.0"],
      );
    }
    assert.deepEqual(await listOutdated(), []);
  });
});
