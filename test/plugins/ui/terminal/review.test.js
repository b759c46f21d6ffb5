import assert from "node:assert/strict";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { createManifestFiles, createTouchTask, createWaitScript } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

describe("the terminal's checklist", () => {
  before(function () {
    requirePty(this);
  });

  it("shows what will be replaced, and again when a newly selected task replaces more", async () => {
    const createTask = (name, options) => ({ name, ...options, install: { file: { source: "new", target: name } } });
    const tasks = [createTask("first"), createTask("second", { ignore: true })];
    const workspace = createWorkspace({
      ...createManifestFiles(tasks),
      new: "theirs\n",
      first: "one\n",
      second: "two\n",
    });
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/! first replaces .*first\n.*\n {2}-one\n {2}\+theirs\n[^]*enter install/);
    screen.type(" \r");
    await screen.sees(/! second replaces .*second\n.*\n {2}-two\n[^]*enter install/);
    assert.equal(workspace.read("first"), "one\n");
    screen.type("\r");
    assert.deepEqual([(await screen.finished()).status, workspace.read("second")], [0, "theirs\n"]);
  });

  it("ignores an Enter that was typed ahead or is held down", async () => {
    const workspace = createWorkspace(
      createManifestFiles([createTouchTask("base"), createTouchTask("extra", { optional: true })]),
    );
    const screen = runOnScreen(workspace, ["install"]);
    screen.type("\r");
    await screen.sees(/enter install/);
    screen.type("\r\r\r\r ");
    await screen.sees(/❯ \[ \] extra/);
    screen.type("\r");
    assert.deepEqual([(await screen.finished()).status, ["base", "extra"].map(workspace.exists)], [0, [true, false]]);
  });

  it("keeps an earlier choice, and marks installed and inapplicable tasks", async () => {
    const other = createTouchTask("other", { optional: true, when: { platform: "aix" } });
    const tasks = [createTouchTask("base"), other, createTouchTask("extra", { optional: true })];
    const workspace = createWorkspace(createManifestFiles(tasks));
    await workspace.fitout("install", "--without", "extra");
    workspace.write(createManifestFiles([...tasks, createTouchTask("added")]));
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(
      /\[x\] base \(installed\)\n {2}\[ \] other \(not applicable\)\n❯ \[ \] extra\n {2}\[x\] added \(required\)/,
    );
    screen.type("\r");
    assert.deepEqual([(await screen.finished()).status, workspace.exists("extra")], [0, false]);
  });
});

describe("cancelling in the terminal", () => {
  before(function () {
    requirePty(this);
  });

  it("shows the cause and the hint when an undo fails", async () => {
    const steps = [
      { bash: { code: "true", undo: "exit 7" } },
      { bash: `echo $((6 * 7)); ${createWaitScript("never")}` },
    ];
    const screen = runOnScreen(createWorkspace(createManifestFiles([{ install: steps }])), ["install"]);
    await screen.sees(/│ 42/);
    screen.type("\x03");
    const { status, text } = await screen.finished();
    assert.match(text, /EUNDO[^]*7[^]*run "fitout recover"/);
    assert.equal(status, 1);
  });
});
