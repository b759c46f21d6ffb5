import assert from "node:assert/strict";
import { createTarball } from "../../../support/files.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const createReplacementWorkspace = () =>
  createWorkspace({
    ...createManifestFiles([{ name: "Tool", install: { "tar.gz": { source: "t.tgz", dir: "t", target: "out" } } }]),
    "t.tgz": createTarball({ "t/new": "new" }),
    "out/a": "mine",
    "out/b": "mine",
  });

describe("the terminal's prompts", () => {
  before(function () {
    requirePty(this);
  });

  for (const [keys, status, isReplaced] of [
    ["\r", 130, false],
    ["y\r", 0, true],
  ]) {
    it(`${isReplaced ? "replace" : "keep"} a directory of the user's files after ${JSON.stringify(keys)}`, async () => {
      const workspace = createReplacementWorkspace();
      const screen = runOnScreen(workspace, ["install"]);
      await screen.sees(/Tool would replace \/.*\/out, with 2 files of yours\.\n.*Replace\? \[y\/N\]/);
      assert.equal(workspace.read("out/a"), "mine");
      screen.type(keys);
      const ended = await screen.finished();
      assert.deepEqual([ended.status, ended.restored, workspace.exists("out/a")], [status, true, !isReplaced]);
    });
  }

  it("are replaced by a warning with --yes, and without a terminal", async () => {
    const onScreen = await runOnScreen(createReplacementWorkspace(), ["install", "--yes"]).finished();
    const piped = await createReplacementWorkspace().fitout("install");
    assert.deepEqual([onScreen.status, piped.status], [0, 0]);
    for (const text of [onScreen.text, piped.stdout]) assert.match(text, /! Replacing \/.*\/out, which holds 2 files/);
  });

  for (const [keys, status] of [
    ["y\r", 0],
    ["n\r", 1],
  ]) {
    it(`${status ? "stop at" : "skip"} an optional task that failed after ${JSON.stringify(keys)}`, async () => {
      const extra = { name: "Extra", optional: true, install: { bash: "echo no compiler; exit 3" } };
      const workspace = createWorkspace(createManifestFiles([extra, createTouchTask("last")]));
      const screen = runOnScreen(workspace, ["install"]);
      await screen.sees(/enter install/);
      screen.type("\r");
      await screen.sees(/│ no compiler\nExtra is optional\. Skip it and go on\? \[y\/N\]/);
      screen.type(keys);
      assert.deepEqual([(await screen.finished()).status, workspace.exists("last")], [status, status === 0]);
    });
  }
});
