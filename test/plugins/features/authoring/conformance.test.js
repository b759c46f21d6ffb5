import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { defineManager } from "fitout";
import { assertConformance, testManager } from "fitout/testing";
import { cleanUp } from "../../../support/clean-up.js";

const examples = { task: "note.txt", invalid: 7, failing: "taken/note.txt", files: { taken: "" } };

const createManager = (overrides) =>
  defineManager({
    name: "note",
    schema: (z) => z.string(),
    execute: async (file, context) => void (await context.files.write(file, "note")),
    ...overrides,
  });

/** Creates a conforming manager as a Cloud9 plugin. `overrides` returns the functions to replace. */
function createCloud9Manager(overrides) {
  function main(options, { Plugin, installer, proc }, register) {
    const plugin = new Plugin("Test", main.consumes);
    let available;
    const parts = {
      isAvailable(callback) {
        if (available !== undefined) return callback(available);
        proc.execFile("true", {}, (error) => callback((available = !error)));
      },
      execute(file, { cwd }, onData, callback) {
        if (typeof file !== "string") return callback(new Error("give a file name"));
        proc.execFile("touch", { args: [file], cwd }, (error) => callback(error));
      },
      load() {},
      publish: (api) => plugin.freezePublicAPI(api),
      ...overrides?.({ plugin, installer, proc }),
    };
    plugin.on("load", () => {
      installer.addPackageManager("note", plugin);
      installer.addPackageManagerAlias("note", "memo");
      parts.load();
    });
    plugin.on("unload", () => installer.removePackageManager("note"));
    parts.publish({ execute: parts.execute, isAvailable: parts.isAvailable });
    register(null, { "installer.note": plugin });
  }
  return Object.assign(main, { consumes: ["Plugin", "installer", "proc"], provides: ["installer.note"] });
}

const listChecksByStatus = (report, expectedStatus) =>
  report.checks.filter(({ status }) => status === expectedStatus).map(({ name }) => name);

describe("the conformance suite", () => {
  it("passes a conforming manager on every check", async () => {
    const report = await assertConformance(createManager(), examples);
    assert.equal(report.manager, "note");
    assert.equal(listChecksByStatus(report, "passed").length, 10);
  });

  it("passes a conforming Cloud9 manager, and skips the undo and uninstall checks", async () => {
    assert.deepEqual(listChecksByStatus(await assertConformance(createCloud9Manager(), examples), "skipped"), [
      "undo",
      "uninstall",
    ]);
  });

  it("runs only the checks that need no examples if there are none", async () => {
    const passed = listChecksByStatus(await testManager(createManager()), "passed");
    assert.deepEqual(passed, ["frozen API", "cached availability", "bad task refused", "clean unload"]);
  });

  it("rejects with the failed checks in assertConformance", async () => {
    await assert.rejects(
      assertConformance(createManager(), { invalid: "fine.txt" }),
      /bad task refused: the manager accepted the invalid item "fine.txt"/,
    );
  });

  it("rejects a plugin without a manager, and examples with an unknown key", async () => {
    await assert.rejects(
      testManager((options, imports, register) => register()),
      /adds no manager/,
    );
    await assert.rejects(testManager(createManager(), { taks: 1 }), /examples are not valid/);
  });

  const writeDirectly = (file, context) => fs.writeFileSync(context.resolve(file), "note");
  const failureCases = [
    [
      "frozen API",
      "is not frozen",
      /not frozen/,
      createCloud9Manager(({ plugin }) => ({ publish: (api) => Object.assign(plugin, api) })),
    ],
    [
      "cached availability",
      "queries the system on every call",
      /did not cache/,
      createCloud9Manager(({ proc }) => ({
        isAvailable: (callback) => proc.execFile("true", {}, (error) => callback(!error)),
      })),
    ],
    [
      "cached availability",
      "repeats a query that completes within one event loop iteration",
      /did not cache/,
      createCloud9Manager(() => ({
        isAvailable(callback) {
          fs.stat(".", (error) => callback(!error));
          spawnSync("sleep", ["0.05"]);
        },
      })),
    ],
    [
      "cached availability",
      "never calls back",
      /timed out/,
      createCloud9Manager(() => ({ isAvailable() {} })),
      { timeout: 1, task: undefined, failing: undefined },
    ],
    [
      "bad task refused",
      "accepts any item",
      /accepted the invalid item 7/,
      createManager({ schema: undefined, execute() {} }),
    ],
    [
      "bad task refused",
      "crashes on an invalid item",
      /is not a function/,
      createManager({ schema: undefined, execute: (file) => void file.trim() }),
    ],
    [
      "plan changes nothing",
      "writes a file in isSatisfied",
      /project\/note.txt/,
      createManager({ isSatisfied: (file, context) => Boolean(writeDirectly(file, context)) }),
    ],
    [
      "failure reported",
      "swallows an error",
      /reported as a success/,
      createCloud9Manager(() => ({ execute: (file, options, onData, callback) => callback() })),
    ],
    [
      "failure reported",
      "calls back twice",
      /called back twice/,
      createCloud9Manager(() => ({
        execute: (file, options, onData, callback) => [1, 2].forEach(() => callback()),
      })),
    ],
    [
      "second run unchanged",
      "appends each time",
      /produced different files/,
      createManager({ execute: (file, context) => fs.appendFileSync(context.resolve(file), "more") }),
    ],
    [
      "second run unchanged",
      "always reports a problem in check",
      /verify reports a problem/,
      createManager({
        execute: (file, context) => context.record({ label: file, after: 1 }),
        check: () => [{ kind: "absent", subject: "it" }],
      }),
    ],
    [
      "cancellation",
      "leaves its process running",
      /still running/,
      createCloud9Manager(() => ({
        execute(task, { cwd }, onData, callback) {
          if (task !== "slow") return callback();
          const child = spawn("sleep", ["600"], { cwd }).on("spawn", () => onData("started"));
          cleanUp(() => child.kill());
        },
      })),
      { slow: "slow" },
    ],
    ["undo", "writes a file without using its context", /project\/note.txt/, createManager({ execute: writeDirectly })],
    [
      "uninstall",
      "cannot revert what it records",
      /uninstall did not (remove|revert)/,
      createManager({
        async execute(file, context) {
          await context.files.protect(file);
          writeDirectly(file, context);
          context.record({ label: path.basename(file), after: true });
        },
      }),
    ],
    [
      "clean unload",
      "leaks a listener",
      /listener for "stop"/,
      createCloud9Manager(({ installer }) => ({ load: () => installer.on("stop", () => {}) })),
    ],
    [
      "clean unload",
      "does not unregister its name",
      /still a manager/,
      createCloud9Manager(({ installer, plugin }) => ({
        load() {
          installer.removePackageManager("note");
          installer.addPackageManager("note", { execute: plugin.execute, isAvailable: plugin.isAvailable });
          plugin.listeners("unload").forEach((listener) => plugin.off("unload", listener));
        },
      })),
    ],
  ];

  for (const [check, defect, message, manager, exampleOverrides] of failureCases) {
    it(`fails "${check}" for a manager that ${defect}`, async () => {
      const report = await testManager(manager, { ...examples, ...exampleOverrides });
      const result = report.checks.find(({ name }) => name === check);
      assert.equal(result.status, "failed");
      assert.match(result.message, message);
      assert.equal(report.ok, false);
    });
  }
});
