import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { startMockGithub, createEchoScript } from "../../../support/github.js";
import { createManifestFiles } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const createTask = (name, options) => ({ name, ...options, install: { environment: { set: { [name]: "1" } } } });

describe("fitout env", () => {
  it("exports only the tasks that are installed, and warns about the others", async () => {
    const tasks = [createTask("FIRST"), createTask("PRESENT", { unless: "true" }), { install: { bash: "exit 1" } }];
    const workspace = createWorkspace(createManifestFiles([...tasks, createTask("LATER")]));
    const before = await workspace.fitout("env", "--json", "--trust");
    assert.deepEqual(before.json, { path: [], set: {} });
    assert.match(before.stderr, /demo is not installed/);

    assert.equal((await workspace.fitout("install")).status, 1);
    const after = await workspace.fitout("env", "--json");
    assert.deepEqual(after.json, { path: [], set: { FIRST: "1", PRESENT: "1" } });
    assert.match(after.stderr, /Task "LATER" is new or changed/);
  });
});

describe("the prefix of an installation", () => {
  /** Release 0.1.0 stored only a digest of the prefix. */
  function removeStoredPrefix({ state }) {
    const [name] = fs.readdirSync(path.join(state, "receipts"));
    const file = path.join(state, "receipts", name);
    const text = fs.readFileSync(file, "utf8");
    const withoutPrefix = text.replace(/"prefix": ?"[^"]*",/g, "");
    assert.notEqual(withoutPrefix, text);
    fs.writeFileSync(file, withoutPrefix);
  }
  for (const isStored of [true, false]) {
    it(`is used by exec, upgrade and repairs if the receipt holds ${isStored ? "its path" : "only its digest"}`, async () => {
      const github = await startMockGithub();
      const publishRelease = (tag) => github.release("acme/lint", tag, { "lint-linux": createEchoScript(tag) });
      const workspace = createWorkspace(createManifestFiles([{ name: "Lint", install: { github: "acme/lint" } }]));
      Object.assign(workspace.env, github.env);
      const runLint = async () => (await workspace.fitout("exec", "--", "lint")).stdout;
      publishRelease("v1.0.0");
      await workspace.fitout("install", "--prefix", "my tools");
      if (!isStored) removeStoredPrefix(workspace);
      assert.equal(await runLint(), "v1.0.0\n");

      publishRelease("v2.0.0");
      assert.equal((await workspace.fitout("upgrade")).status, 0);
      assert.equal(await runLint(), "v2.0.0\n");
      fs.rmSync(workspace.path("my tools/bin/lint"));
      assert.equal((await workspace.fitout("install")).status, 0);
      assert.deepEqual([workspace.exists("my tools/bin/lint"), workspace.exists("~/.local/bin/lint")], [true, false]);

      await workspace.fitout("install", "--prefix", "other");
      assert.deepEqual((await workspace.fitout("env", "--json")).json.path, [workspace.path("other/bin")]);
    });
  }
});
