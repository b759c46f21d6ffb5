import assert from "node:assert/strict";
import fs from "node:fs";
import { globSync } from "glob";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { createPipEnvironment, buildWheel } from "../../support/languages.js";
import { startNpmRegistry } from "../../support/npm.js";
import { createStepWorkspace } from "../../support/steps.js";
import { createCrateFiles, createCrateRegistry, createGoProxy } from "../../support/toolchains.js";
import { requireTools } from "../../support/tools.js";

/** A project whose build backend requires no index, and writes into the project directory as setuptools does. */
const PYTHON_PROJECT = {
  "tool/pyproject.toml": '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n',
  "tool/tool.py": "old",
  "tool/backend.py": `import os, zipfile
def build_wheel(directory, config_settings=None, metadata_directory=None):
    os.makedirs("build", exist_ok=True)
    name = "tool-1.0-py3-none-any.whl"
    with zipfile.ZipFile(os.path.join(directory, name), "w") as wheel:
        wheel.write("tool.py")
        wheel.writestr("tool-1.0.dist-info/METADATA", "Metadata-Version: 2.1\\nName: tool\\nVersion: 1.0\\n")
        wheel.writestr("tool-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
        wheel.writestr("tool-1.0.dist-info/RECORD", "")
    return name
`,
};

describe("the local sources of language steps", () => {
  let workspace;
  beforeEach(() => (workspace = createStepWorkspace()));
  const getStatus = async () => (await workspace.fitout("plan", "--json")).json.tasks[0].status;

  for (const [manager, directory] of [
    ["npm", "node_modules"],
    ["npm-g", "~/.local/lib/node_modules"],
  ]) {
    it(`${manager} reinstalls a changed directory, but ignores its build output`, async () => {
      Object.assign(workspace.env, (await startNpmRegistry()).env, { npm_config_install_links: "true" });
      const manifest = { name: "tool", version: "1.0.0", scripts: { prepare: "date +%N > built" } };
      workspace.write({ "tool/package.json": manifest, "tool/index.js": "old" });
      await workspace.install({ install: { [manager]: "./tool" } });
      assert.equal(await getStatus(), "unchanged");
      workspace.write({ "tool/index.js": "new" });
      await workspace.succeed("install");
      assert.deepEqual([workspace.read(`${directory}/tool/index.js`), await getStatus()], ["new", "unchanged"]);
    });
  }

  it("pip follows included requirements files, and the directories that they reference", async function () {
    requireTools(this, "python3", "zip");
    Object.assign(workspace.env, createPipEnvironment(writeFiles(createTempDirectory(), buildWheel("base", "1.0"))));
    workspace.write({ ...PYTHON_PROJECT, "requirements.txt": "-r lists/more.txt\n", "lists/more.txt": "./tool\n" });
    await workspace.install({ install: { pip: { requirements: "requirements.txt", venv: "tool/env" } } });
    workspace.write({ "tool/tests/__pycache__/test.pyc": "", "tool/env/note": "" });
    assert.equal(await getStatus(), "unchanged");

    workspace.write({ "tool/tool.py": "new" });
    await workspace.succeed("install");
    const [installed] = globSync("tool/env/lib/*/site-packages/tool.py", { cwd: workspace.project });
    assert.equal(workspace.read(installed), "new");
    workspace.write({ "lists/more.txt": "./tool\nbase\n" });
    await workspace.succeed("install");
    assert.ok(workspace.exists("tool/env/bin/base"));
  });

  it("go builds a new command below /..., and detects a deleted source", async function () {
    requireTools(this, "go");
    Object.assign(workspace.env, createGoProxy().env);
    const main = "package main\n\nfunc main() {}\n";
    workspace.write({
      "go.mod": "module example.test/x\n",
      "cmd/first/main.go": main,
      "cmd/first/more.go": "package main\n",
    });
    await workspace.install({ install: { go: "./..." } });
    workspace.write({ "docs/notes.md": "", "cmd/first/main_test.go": "package main\n" });
    assert.equal(await getStatus(), "unchanged");
    workspace.write({ "cmd/second/main.go": main });
    await workspace.succeed("install");
    assert.deepEqual(fs.readdirSync(workspace.path("~/.local/bin")).sort(), ["first", "second"]);
    fs.rmSync(workspace.path("cmd/first/more.go"));
    assert.equal(await getStatus(), "pending");
  });

  it("cargo detects a new build script", async function () {
    requireTools(this, "cargo");
    Object.assign(workspace.env, createCrateRegistry().env);
    writeFiles(workspace.path("tool"), createCrateFiles("tool", "1.0.0"));
    await workspace.install({ install: { cargo: "./tool" } });
    assert.equal(await getStatus(), "unchanged");
    workspace.write({ "tool/build.rs": "fn main() {}\n" });
    assert.equal(await getStatus(), "pending");
  });
});
