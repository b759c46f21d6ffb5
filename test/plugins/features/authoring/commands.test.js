import assert from "node:assert/strict";
import fs from "node:fs";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { createWorkspace } from "../../../support/workspace.js";

describe("fitout manager new", () => {
  it("derives the manager name from the directory, and generates an example that installs and uninstalls", async () => {
    const workspace = createWorkspace();
    const { json } = await workspace.fitout("manager", "new", "my tools/fitout-manager-Café", "--json");
    assert.equal(json.name, "cafe");
    assert.equal((await workspace.fitout("install", json.folder)).status, 0);
    assert.equal(workspace.read(`${json.folder}/example.env`), 'PORT="8080"\n');
    assert.equal((await workspace.fitout("uninstall", "cafe-example", "--yes")).status, 0);
    assert.deepEqual(fs.readdirSync(json.folder), json.files);
  });

  it("rejects a non-empty directory, a duplicate name and an invalid name without writing files", async () => {
    const workspace = createWorkspace({ "used/file": "mine" });
    const plugins = writeFiles(createTempDirectory(), {
      "taken.mjs": `import { defineManager } from "fitout/sdk";
        export default defineManager({ name: "other", aliases: ["taken"], execute() {} });`,
    });
    for (const args of [
      ["used"],
      ["used/file"],
      ["taken", "--plugin", `${plugins}/taken.mjs`],
      ["new", "--name", 'a"b'],
      ["install"],
    ]) {
      assert.equal((await workspace.fitout("manager", "new", ...args)).status, 2, args.join(" "));
    }
    assert.deepEqual(fs.readdirSync(workspace.project, { recursive: true }), ["used", "used/file"]);
  });
});

describe("fitout manager test", () => {
  const noOpPluginSource = `define(function (require, exports, module) {
    main.consumes = ["Plugin", "installer"];
    main.provides = ["installer.careless"];
    return main;
    function main(options, imports, register) {
      var plugin = new imports.Plugin("Test", main.consumes);
      plugin.on("load", function () { imports.installer.addPackageManager("careless", plugin); });
      plugin.freezePublicAPI({
        isAvailable: function (callback) { callback(true); },
        execute: function (task, options, onData, callback) { callback(task.length ? null : new Error("no name")); }
      });
      register(null, { "installer.careless": plugin });
    }
  });`;

  it("exits with 0 if no check fails, and with 1 if a check fails", async () => {
    const workspace = createWorkspace({
      "careless.js": noOpPluginSource,
      "examples.json": { task: "a", failing: "b" },
    });
    const withoutExamples = await workspace.fitout("manager", "test", "careless.js");
    assert.equal(withoutExamples.status, 0, withoutExamples.stdout + withoutExamples.stderr);
    assert.match(withoutExamples.stdout, /4 passed, 0 failed, 6 skipped/);
    const { status, json } = await workspace.fitout(
      "manager",
      "test",
      "careless.js",
      "--examples",
      "examples.json",
      "--json",
    );
    assert.equal(status, 1);
    assert.deepEqual(
      json.checks.filter((check) => check.status === "failed").map(({ name }) => name),
      ["failure reported"],
    );
  });

  it("exits with 2 for a missing manager or unreadable examples", async () => {
    const workspace = createWorkspace({ "careless.js": noOpPluginSource, "examples.json": "{" });
    assert.equal((await workspace.fitout("manager", "test", "absent.js")).status, 2);
    assert.equal((await workspace.fitout("manager", "test", "careless.js", "--examples", "examples.json")).status, 2);
  });
});
