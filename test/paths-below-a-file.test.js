import assert from "node:assert/strict";
import { createManifestFiles } from "./support/tasks.js";
import { createWorkspace } from "./support/workspace.js";

const createStepManifest = (install, options) => createManifestFiles([{ name: "Tool", install, ...options }]);

describe("a path with a file as a parent component", () => {
  const cases = {
    "the target of a link": [
      createStepManifest({ symlink: { source: "fitout.json", target: "file/a/b" } }),
      /file exists and is not a directory/,
    ],
    "the source of a link": [createStepManifest({ symlink: { source: "file/a", target: "b" } }), /does not exist/],
    "the source of an archive": [
      createStepManifest({ "tar.gz": { source: "file/a.tgz", target: "b" } }),
      /does not exist/,
    ],
    "the folder of a task": [
      createStepManifest({ bash: "true" }, { cwd: "file/a" }),
      /file exists and is not a directory/,
    ],
    "an Autopackage": [createStepManifest({ autopackage: "file/a.package" }), /no such file/],
    "an extension": [{}, /file\/a does not exist/, ["plugin", "add", "./file/a"]],
    "a new manager": [{}, /a component of the path is not a directory/, ["manager", "new", "file/a/tool"]],
    "a bundle to write": [
      createStepManifest({ bash: "true" }),
      /a component of the path is not a directory/,
      ["bundle", "-o", "file/a.sh"],
    ],
  };
  for (const [description, [files, message, args = ["install"]]] of Object.entries(cases)) {
    it(`is reported when used as ${description}`, async () => {
      const workspace = createWorkspace({ ...files, file: "mine" });
      const { status, stderr } = await workspace.fitout(...args);
      assert.notEqual(status, 0);
      assert.match(stderr, message);
      assert.doesNotMatch(stderr, /ENOTDIR: /);
      assert.equal(workspace.read("file"), "mine");
    });
  }
});
