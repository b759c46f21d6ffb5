import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "../../../support/files.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const promptTask = { name: "Ask", install: { bash: 'read -p "Colour? " colour; echo "$colour" > answer' } };
const withoutWizards = JSON.parse(fs.readFileSync(path.join(projectRoot, "config.json"), "utf8")).filter(
  (name) => !/\/(terminal|wizard)$/.test(name),
);

describe("the command line in a terminal", () => {
  before(function () {
    requirePty(this);
  });

  for (const [condition, args, line] of [
    ["with both wizards left out of the config", ["--config", "config.json"]],
    ["while its output goes to a file", [], '"$@" > out'],
    ["while it prints JSON to a file", ["--json"], '"$@" > out'],
  ]) {
    it(`forwards input to a script's prompt ${condition}`, async () => {
      const workspace = createWorkspace({ ...createManifestFiles([promptTask]), "config.json": withoutWizards });
      const screen = runOnScreen(workspace, ["install", ...args], { line });
      await screen.sees(/^Colour\?/m);
      screen.type("green\r");
      const { status, restored } = await screen.finished();
      assert.deepEqual([status, restored, workspace.read("answer")], [0, true, "green\n"]);
    });
  }

  for (const [condition, options] of [
    ["under CI", { env: { CI: "true" } }],
    ["as a background job", { line: 'set -m; "$@" & wait $!' }],
  ]) {
    it(`does not wait for input ${condition}`, async function () {
      if (options.line && process.platform !== "linux") this.skip();
      const workspace = createWorkspace(
        createManifestFiles([createTouchTask("a", { optional: true })], { introduction: "Hello" }),
      );
      const { status, text } = await runOnScreen(workspace, ["install"], options).finished();
      assert.match(text, /✔ a: installed/);
      assert.equal(status, 0);
    });
  }

  for (const [answer, keys, status] of [
    ["yes", "n\x7fy\r", 0],
    ["no answer", "\r", 1],
    ["Ctrl-C", "\x03", 130],
  ]) {
    it(`prompts before uninstalling, and exits with ${status} on ${answer}`, async () => {
      const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
      await workspace.fitout("install");
      const screen = runOnScreen(workspace, ["uninstall", "demo"]);
      await screen.sees(/Uninstall demo\? \[y\/N\]/);
      screen.type(keys);
      const result = await screen.finished();
      assert.deepEqual([result.status, result.restored, workspace.exists("a")], [status, true, status !== 0]);
    });
  }
});
