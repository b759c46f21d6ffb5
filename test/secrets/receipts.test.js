import assert from "node:assert/strict";
import { snapshotDirectory } from "../support/files.js";
import { SECRET, createSecretWorkspace } from "./support.js";

describe("stored state", () => {
  it("holds no secret that is part of a git key", async () => {
    const workspace = createSecretWorkspace();
    await workspace.installSteps([{ "git-config": { "url.https://me:{{token}}@example.org/.insteadOf": "work:" } }]);
    assert.ok(workspace.read("~/.gitconfig").includes(SECRET));
    const filesWithSecret = Object.entries(snapshotDirectory(workspace.state)).filter(([, text]) =>
      text.includes(SECRET),
    );
    assert.deepEqual(filesWithSecret, []);
  });

  it("refuses a JSON key that contains a secret", async () => {
    const workspace = createSecretWorkspace();
    workspace.writeSteps([{ json: { target: "settings.json", set: { "key-{{token}}": 1 } } }]);
    const { status, stdout, stderr } = await workspace.fitout("install");
    assert.match(stdout + stderr, /the key "key-\*\*\*" contains a secret/);
    assert.deepEqual([status, workspace.exists("settings.json")], [1, false]);
    assert.ok(!Object.values(snapshotDirectory(workspace.state)).some((text) => text.includes(SECRET)));
  });
});
