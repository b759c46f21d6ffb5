import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { waitFor } from "../../../support/tools.js";

/**
 * Installs two tasks: the first calls `change` once the second's `hookName` hook has been prefetched, and that hook
 * calls `declare`. Returns the number of the hook call whose result the step received: 1 is the prefetched one.
 */
async function getUsedCallNumber(hookName, { declare, change, files }) {
  let callCount = 0;
  let usedResult;
  const subject = {
    name: "subject",
    async [hookName](_, context) {
      await declare(context);
      callCount++;
      return hookName === "compose" ? { install: [], prepared: callCount } : callCount;
    },
    execute: async (_, context) => void (usedResult = context.prepared),
  };
  const mutator = {
    name: "mutator",
    async execute() {
      await waitFor(() => callCount > 0);
      change?.(engine);
    },
  };
  const engine = await createEngine({ files, managers: [subject, mutator] });
  const tasks = [{ install: { mutator: 1 } }, { install: { subject: 1 } }];
  await engine.install(tasks);
  assert.equal((await engine.install(tasks)).changed, false);
  return usedResult;
}

for (const hookName of ["prepare", "compose"]) {
  describe(`dependencies of a prefetched ${hookName} hook`, () => {
    let settings;
    beforeEach(() => void (settings = { mirror: "a" }));
    const changeSettings = () => (settings.mirror = "b");
    const trackSettings = (context) => context.trackDependency("settings", () => settings);

    const cases = {
      "keep the result if a fingerprint is an equal JSON value": [
        1,
        { declare: trackSettings, change: () => (settings = { ...settings }) },
      ],
      "invalidate it if the value was mutated": [2, { declare: trackSettings, change: changeSettings }],
      "keep it if an asynchronous fingerprint is unchanged": [
        1,
        { declare: (context) => context.trackDependency("settings", async () => settings.mirror) },
      ],
      "invalidate it if the observed fingerprint is not the current one": [
        2,
        { declare: (context) => context.trackDependency("settings", () => "new", "old") },
      ],
      "invalidate it if a fingerprint throws": [
        2,
        { declare: (context) => context.trackDependency("settings", () => assert.fail("unreadable")) },
      ],
      "keep the first fingerprint of a repeated key": [
        2,
        { declare: (context) => [trackSettings(context), changeSettings(), trackSettings(context)] },
      ],
      "include every condition of assume": [
        2,
        { declare: (context) => [context.assume(() => true), context.assume(() => false)] },
      ],
      "include the paths of dependOn": [
        2,
        {
          files: { source: "old" },
          declare: (context) => context.dependOn("source"),
          change: (engine) => engine.write({ source: "changed" }),
        },
      ],
      "include a command that was looked up": [
        2,
        {
          files: { compiler: "#!/bin/sh\n" },
          declare: (context) => context.which(context.resolve("compiler")),
          change: (engine) => fs.chmodSync(engine.path("compiler"), 0o755),
        },
      ],
    };
    for (const [title, [expectedCallNumber, options]] of Object.entries(cases))
      it(title, async () => assert.equal(await getUsedCallNumber(hookName, options), expectedCallNumber));
  });
}
