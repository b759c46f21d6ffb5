import assert from "node:assert/strict";
import fs from "node:fs";
import { FAILING_STEP, createStepWorkspace } from "../../support/steps.js";

const createLinkTask = (source, target, fields) => ({ install: { symlink: { source, target, ...fields } } });

describe("symlink", () => {
  let workspace;
  const readLinkText = (file) => fs.readlinkSync(workspace.path(file));
  const makeLink = (to, file) => fs.symlinkSync(to, workspace.path(file));
  beforeEach(() => (workspace = createStepWorkspace({ "dot files/rc": "é", "old/inner": "old", mine: "the user's" })));

  async function assertRefused(task, pattern) {
    const before = workspace.tree();
    assert.match((await workspace.failToInstall(task)).text, pattern);
    assert.deepEqual(workspace.tree(), before);
  }

  it("creates the link and its parents, and removes both on uninstall", async () => {
    const before = workspace.tree();
    await workspace.install(createLinkTask("dot files/rc", "~/.config/app/rc"));
    assert.equal(readLinkText("~/.config/app/rc"), workspace.path("dot files/rc"));
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("expands the platform in the source", async () => {
    workspace.write({ [`tool-${process.platform}-${process.arch}`]: "built" });
    await workspace.install(createLinkTask("tool-{{platform}}-{{arch}}", "tool"));
    assert.equal(workspace.read("tool"), "built");
  });

  it("replaces a link to a directory instead of linking inside it", async () => {
    makeLink("old", "current");
    await workspace.install(createLinkTask("dot files", "current"));
    assert.equal(readLinkText("current"), workspace.path("dot files"));
    assert.deepEqual(fs.readdirSync(workspace.path("old")), ["inner"]);
  });

  it("restores the file, directory or dangling link that it replaced", async () => {
    makeLink("nowhere", "dead");
    const before = workspace.tree();
    const symlink = ["mine", "old", "dead"].map((target) => ({ source: "dot files/rc", target }));
    await workspace.failToInstall({ install: [{ symlink }, FAILING_STEP] });
    assert.deepEqual(workspace.tree(), before);
    await workspace.install({ install: { symlink } });
    assert.deepEqual(["mine", "old", "dead"].map(workspace.read), ["é", "é", "é"]);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("keeps a relative link that already points to the source", async () => {
    makeLink("../dot files/rc", "old/rc");
    workspace.setTasks(createLinkTask("dot files/rc", "old/rc"));
    await workspace.succeed("plan", "--check");
    assert.equal((await workspace.install(createLinkTask("dot files/rc", "old/rc"))).changed, false);
    assert.equal(readLinkText("old/rc"), "../dot files/rc");
  });

  it("writes a relative link that works when a parent of the target is a link", async () => {
    workspace.write({ "deep/er/file": "" });
    makeLink("deep/er", "short");
    await workspace.install(createLinkTask("dot files/rc", "short/rc", { relative: true }));
    assert.equal(readLinkText("short/rc"), "../../dot files/rc");
  });

  it("repairs a link that was retargeted", async () => {
    await workspace.install(createLinkTask("dot files/rc", "rc"));
    fs.rmSync(workspace.path("rc"));
    makeLink("mine", "rc");
    assert.equal((await workspace.fitout("verify")).status, 1);
    await workspace.install(createLinkTask("dot files/rc", "rc"));
    assert.equal(workspace.read("rc"), "é");
  });

  it("validates the source before it modifies the target", () =>
    assertRefused(createLinkTask("typo", "mine"), /does not exist/));

  it("refuses a target that is the source", () => assertRefused(createLinkTask("mine", "./mine"), /its own source/));

  it("refuses a target that contains the source", () =>
    assertRefused(createLinkTask("old/inner", "old"), /its own source/));

  it("refuses a target that resolves to the source through a linked parent", () => {
    makeLink("dot files", "config");
    return assertRefused(createLinkTask("dot files/rc", "config/rc"), /its own source/);
  });

  it("refuses a source that resolves through the target", () => {
    makeLink("mine", "middle");
    makeLink("middle", "first");
    return assertRefused(createLinkTask("first", "middle"), /its own source/);
  });

  it("refuses to replace the home directory", () => assertRefused(createLinkTask("old", "~"), /home directory/));

  it("rejects a directory target for a file source", () => assertRefused(createLinkTask("mine", "old/"), /old\/mine/));

  it("suggests the correct name for an unknown field", () =>
    assertRefused({ install: { symlink: { source: "mine", taget: "x" } } }, /did you mean.*target/i));
});
