import assert from "node:assert/strict";
import { createWorkspace } from "../../../support/workspace.js";

const MANAGER = `module.exports = require("fitout/sdk").defineManager({
  name: "setting",
  fineGrainedChanges: true,
  execute: (key, { record }) => record({ key, label: key, after: true }),
  revert() {},
});`;

describe("the uninstall of a manager with fineGrainedChanges", () => {
  it("prints the undo step of each change only with --verbose", async () => {
    const { fitout } = createWorkspace({
      "setting.cjs": MANAGER,
      "fitout.json": { name: "demo", plugins: ["./setting.cjs"], tasks: [{ install: { setting: "a.b" } }] },
    });
    await fitout("install");
    const { status, stderr } = await fitout("uninstall", "demo");
    assert.deepEqual([status, stderr], [0, ""]);
    await fitout("install");
    assert.match((await fitout("uninstall", "demo", "--verbose")).stderr, /setting: undo a\.b/);
  });
});
