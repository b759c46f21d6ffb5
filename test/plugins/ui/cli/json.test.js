import assert from "node:assert/strict";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

function getSingleDoneEvent(events) {
  assert.deepEqual(
    events.filter(({ type }) => type === "done"),
    events.slice(-1),
  );
  return events.at(-1);
}

describe("--json", () => {
  it("prints one event per line, and redirects an installer's console output to standard error", async () => {
    const { events, stderr, status } = await createWorkspace({
      "install.js": `module.exports = (session) => {
        console.log("logged"); process.stdout.write("written");
        session.install({ name: "a" }, { bash: "echo printed" });
        session.start();
      };`,
    }).fitout("install", "--json");
    assert.equal(events.find(({ type }) => type === "task-end").status, "installed");
    const { ok, changed } = getSingleDoneEvent(events);
    assert.deepEqual([status, ok, changed, stderr], [0, true, true, "logged\nwritten"]);
  });

  const createScriptFiles = (body) => ({ "install.js": `module.exports = (session) => { ${body} };` });
  for (const [description, files, args, status, message] of [
    ["a wrong flag", {}, ["--nope"], 2, /unknown flag/],
    ["a flag that would swallow --json", {}, ["--prefix"], 2, /requires a value/],
    ["no installer", {}, [], 2, /installer/],
    ["an invalid installer", { "fitout.json": "{ tasks" }, [], 2, /./],
    ["a config file that is missing", {}, ["--config", "absent.json"], 2, /./],
    ["a config without a command line", { "c.json": "[]" }, ["--config", "c.json"], 2, /provides the "cli" service/],
    ["a failing task", createManifestFiles([{ install: { bash: "exit 7" } }]), [], 1, /7/],
    [
      "an installer that throws later",
      createScriptFiles('setTimeout(() => { throw new Error("late") })'),
      [],
      1,
      /late/,
    ],
    ["an installer that never starts", createScriptFiles(""), [], 2, /start/],
  ]) {
    it(`ends install with one done event after ${description}`, async () => {
      const result = await createWorkspace(files).fitout("install", ...args, "--json");
      const { ok, changed, error } = getSingleDoneEvent(result.events);
      assert.match(error.message, message);
      assert.deepEqual([result.status, ok, typeof changed], [status, false, "boolean"]);
      assert.doesNotMatch(result.stderr, /\n +at /);
    });
  }

  it("ends install with one done event when a plugin does not load", async () => {
    const workspace = createWorkspace({ "bad.cjs": 'console.log("hello"); throw new Error("broken");' });
    const { events } = await workspace.fitout("install", "--json", "--plugin", "./bad.cjs");
    assert.match(JSON.stringify(getSingleDoneEvent(events).error), /broken/);
  });

  it("prints one document for every other command, also when it fails", async () => {
    const { fitout } = createWorkspace(createManifestFiles([createTouchTask("a")]));
    await fitout("install");
    assert.deepEqual((await fitout("list", "--json")).json.installations[0].tasks, ["a"]);
    assert.equal((await fitout("verify", "--json")).json.ok, true);
    assert.match((await fitout("log", "--json")).json.text, /touch a/);
    assert.match((await fitout("--json", "--help")).json.help, /^Usage/);
    assert.equal((await fitout("uninstall", "demo", "--json")).json.name, "demo");
    for (const args of [["uninstall", "demo"], ["nope"], []]) {
      const { ok, error } = (await fitout(...args, "--json")).json;
      assert.deepEqual([ok, error.code], [false, "EUSAGE"]);
    }
  });
});
