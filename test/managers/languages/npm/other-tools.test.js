import assert from "node:assert/strict";
import { createAppTask, createNpmWorkspace } from "./project.js";

describe("npm: in another package manager's project", () => {
  const projects = [
    ["pnpm", { "app/pnpm-lock.yaml": "lockfileVersion: '9.0'\n" }],
    ["pnpm", { "pnpm-workspace.yaml": "packages: [app]\n" }],
    ["yarn", { "app/yarn.lock": "# yarn lockfile v1\n" }],
    ["yarn", { "app/yarn.lock": "__metadata:\n  version: 8\n", "app/package-lock.json": {} }],
    ["yarn", { "package.json": { workspaces: ["app"], packageManager: "yarn@4.5.0" } }],
    ["bun", { "app/bun.lock": "{}" }],
  ];
  for (const [tool, files] of projects) {
    it(`does not modify a ${tool} project, detected by ${Object.keys(files).join(" and ")}`, async () => {
      const workspace = await createNpmWorkspace({ "app/package.json": { name: "app" }, ...files });
      const before = workspace.tree();
      assert.match(
        (await workspace.failToInstall(createAppTask("left"))).text,
        new RegExp(`is a ${tool} project.*${tool} add`),
      );
      assert.deepEqual(workspace.tree(), before);
    });
  }

  it("succeeds if the package is already installed", async () => {
    const workspace = await createNpmWorkspace({
      "app/package.json": { packageManager: "pnpm@9.0.0", dependencies: { left: "^2" } },
      "app/node_modules/left/package.json": { name: "left", version: "2.0.0" },
    });
    assert.equal((await workspace.install(createAppTask("left@2"))).changed, false);
  });
});
