import assert from "node:assert/strict";
import fs from "node:fs";
import { defineManager } from "fitout";
import { testManager } from "fitout/testing";

const conformingManager = {
  name: "folder",
  schema: (z) => z.string(),
  targets: (path) => [{ path, action: "replace", content: "note" }],
  obstacle: () => undefined,
  compose: () => undefined,
  environment: () => ({ path: ["bin"] }),
  outdated: async () => [],
  verify: () => [],
  removePackages: async () => {},
  async execute(file, context) {
    await context.files.write(file, "note");
    context.record({ key: file, label: file, before: true, after: true });
  },
};

async function runChecks(definition) {
  const { checks } = await testManager(defineManager(definition), { task: "note.txt" });
  return Object.fromEntries(checks.map(({ name, status, message }) => [name, status === "failed" ? message : status]));
}

describe("the conformance suite's checks of optional hooks", () => {
  it("pass a conforming manager that shadows a built-in", async () => {
    const { "failure reported": skipped, ...results } = await runChecks(conformingManager);
    assert.deepEqual([skipped, Object.values(results)], ["skipped", Array(16).fill("passed")]);
  });

  it("each fail for a defective hook", async () => {
    let callCount = 0;
    const results = await runChecks({
      ...conformingManager,
      targets: () => [],
      obstacle: () => false,
      compose: () => ({ install: { message: `call ${callCount++}` } }),
      environment: () => ({ set: { PORT: 80 } }),
      outdated: async (name) => [{ name, current: "1", latest: "2" }],
      verify: (_, context) => (fs.writeFileSync(context.resolve("litter"), ""), []),
    });
    assert.match(results["no false obstacle"], /returned false/);
    assert.match(results["composes alike"], /different tree/);
    assert.match(results["environment holds"], /not strings: PORT/);
    assert.match(results["upgrade ends"], /still outdated after an upgrade: note.txt/);
    assert.match(results["verify only reads"], /changed files: project\/litter/);
  });

  it("detect an undeclared target and packages that are not removed", async () => {
    let isInstalled = false;
    const results = await runChecks({
      name: "note",
      targets: () => [],
      removePackages: async () => {},
      isAvailable: () => ((isInstalled = false), true),
      async execute(file, context) {
        context.record({ key: file, label: file, after: true });
        if (isInstalled) return { changed: false };
        isInstalled = await context.files.write(file, "note");
      },
    });
    assert.match(results["targets named"], /omits paths that the step changed: project\/note.txt/);
    assert.equal(results["packages removed"], '"removePackages" did not remove the packages');
  });
});
