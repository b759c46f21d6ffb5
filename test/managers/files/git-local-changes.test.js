import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory, writeFiles } from "../../support/files.js";
import { commitFiles, createRemote, runGit, createGitFixture } from "./git-support.js";

const METADATA = "you changed files in its .git directory";
const SETUP = "you changed its branches, settings or hooks";

/** Rewrites the stored baseline as release c5c0bcf wrote it, without the digests of refs and metadata. */
function downgradeReceipt({ state }) {
  for (const name of fs.readdirSync(`${state}/receipts`)) {
    const file = `${state}/receipts/${name}`;
    const text = fs.readFileSync(file, "utf8");
    const downgraded = text.replace(/,\s*"(refs|metadata)":\s*"[0-9a-f]{64}"/g, "");
    assert.notEqual(downgraded, text);
    fs.writeFileSync(file, downgraded);
  }
}

describe("git: local changes in a clone", () => {
  const cases = [
    ["a lightweight tag", "it has your tag mine", (clone) => runGit(clone, "tag", "mine")],
    [
      "a packed tag",
      "it has your tag mine",
      (clone) => (runGit(clone, "tag", "-m", "text", "mine"), runGit(clone, "gc")),
    ],
    ["a moved tag", "it has your tag v1", (clone) => runGit(clone, "update-ref", "refs/tags/v1", "HEAD")],
    ["a note", "it has commits of yours", (clone) => runGit(clone, "notes", "add", "-m", "text")],
    ["a custom ref", "you added refs/marks/a", (clone) => runGit(clone, "update-ref", "refs/marks/a", "HEAD")],
    ["a branch without commits", SETUP, (clone) => runGit(clone, "branch", "mine")],
    ["a worktree", SETUP, (clone) => runGit(clone, "worktree", "add", "--detach", "../other")],
    ["a setting", SETUP, (clone) => runGit(clone, "config", "user.name", "Me")],
    ["attributes", METADATA, (clone) => writeFiles(clone, { ".git/info/attributes": "* -text" })],
    ["a description", METADATA, (clone) => writeFiles(clone, { ".git/description": "mine" })],
    ["a bisection", METADATA, (clone) => runGit(clone, "bisect", "start")],
    ["a repository in a tracked directory", "you added docs/.git", (clone) => runGit(`${clone}/docs`, "init")],
    [
      "a commit that only the reflog has",
      "it has commits of yours",
      (clone) => (commitFiles(clone, { c: "mine" }), runGit(clone, "reset", "--hard", "HEAD^")),
    ],
    [
      "a dropped stash",
      "it has unreachable objects of yours",
      (clone) => (runGit(writeFiles(clone, { b: "mine" }), "stash"), runGit(clone, "stash", "drop")),
    ],
  ];
  for (const [description, reason, addLocalChange] of cases) {
    it(`keeps a clone with ${description} through an upgrade and an uninstall`, async () => {
      const { machine, url, clone, step } = await createGitFixture();
      commitFiles(url, { "docs/a": "1" });
      await machine.install(step());
      addLocalChange(clone);
      commitFiles(url, { a: "3" });
      await machine.install(step(), { upgrade: true });
      const before = snapshotDirectory(clone);
      assert.deepEqual(await machine.uninstall(), [`src/clone: ${reason}`]);
      assert.deepEqual(snapshotDirectory(clone), before);
    });
  }

  it("finds a tag in a submodule", async () => {
    const { machine, url, clone, step } = await createGitFixture({ submodules: true });
    runGit(url, "submodule", "add", createRemote().url, "lib");
    commitFiles(url, {});
    await machine.install(step());
    runGit(`${clone}/lib`, "tag", "mine");
    assert.deepEqual(await machine.uninstall(), ["src/clone: in lib, it has your tag mine"]);
  });

  it("queries the remote only for tags added after cloning", async () => {
    const { machine, url, clone, step } = await createGitFixture();
    await machine.install([step({ target: "fetched" }), step({ target: "untouched" })]);
    await machine.install(step(), { name: "other" });
    runGit(url, "tag", "-m", "v2", "v2");
    for (const directory of [clone, machine.path("fetched")]) runGit(directory, "fetch");
    assert.deepEqual(await machine.uninstall("other"), []);
    fs.rmSync(`${url}/.git`, { recursive: true });
    const expected = ["fetched: its remote cannot be reached to tell whether a tag is yours"];
    assert.deepEqual(await machine.uninstall(), expected);
  });

  it("detects changes in a clone whose receipt has no digest of its refs", async () => {
    const { machine, step } = await createGitFixture();
    await machine.install(["tagged", "annotated", "untouched"].map((target) => step({ target })));
    downgradeReceipt(machine);
    runGit(machine.path("tagged"), "tag", "mine");
    machine.write({ "annotated/.git/todo.txt": "mine" });
    assert.deepEqual(await machine.uninstall(), [`annotated: ${METADATA}`, "tagged: it has your tag mine"]);
  });
});
