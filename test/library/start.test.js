import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { dump as toYaml } from "js-yaml";
import { createTarBytes } from "../support/archives.js";
import { projectRoot, createTempDirectory } from "../support/files.js";
import { readLoadedCode } from "../support/loaded.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const LINK = { install: { symlink: { source: "a.tar", target: "link" } } };
const TASKS = [{ install: { "tar.gz": { source: "a.tar", target: "unpacked" } } }, LINK, { install: { bash: "true" } }];

const REPORT = `process.on("exit", () => {
  require("fs").writeFileSync("loaded.json", JSON.stringify({ modules: process.moduleLoadList }));
});`;

function createProject(file, write) {
  const files = {
    [file]: write({ tasks: TASKS }),
    "a.tar": createTarBytes({ name: "a", content: "a" }),
    "report.cjs": REPORT,
  };
  const workspace = createWorkspace(files);
  return async function install() {
    const env = { NODE_OPTIONS: "--require ./report.cjs", NODE_V8_COVERAGE: createTempDirectory() };
    const { status, stderr } = await workspace.start(["install"], { env }).finished;
    assert.equal(status, 0, stderr);
    return { ...JSON.parse(workspace.read("loaded.json")), ...readLoadedCode(env.NODE_V8_COVERAGE) };
  };
}

describe("starting the command", () => {
  for (const [file, write, parsers] of [
    ["fitout.json", JSON.stringify, ["jsonc-parser"]],
    ["fitout.yaml", toYaml, ["js-yaml"]],
  ]) {
    it(`loads no heavy modules in a no-op run of ${file}`, async () => {
      const install = createProject(file, write);
      const listHeavyModules = ({ modules }) =>
        ["child_process", "zlib"].filter((moduleName) => modules.includes(`NativeModule ${moduleName}`));
      assert.equal(listHeavyModules(await install()).length, 2);
      const secondRun = await install();
      assert.deepEqual(secondRun.libraries, ["architect", "eventemitter3", ...parsers]);
      assert.ok(secondRun.chunks.length < 25, `${secondRun.chunks.length} chunks`);
      assert.deepEqual(listHeavyModules(secondRun), []);
    });
  }

  for (const code of ["rm -r copy", "mv copy old"])
    it(`finishes a run in which a step removes fitout: ${code}`, async () => {
      const workspace = createWorkspace({
        "a.tar": "",
        "fitout.json": { tasks: [{ install: { bash: code } }, LINK] },
      });
      for (const name of ["dist", "config.json", "package.json"]) {
        fs.cpSync(path.join(projectRoot, name), workspace.path(`copy/${name}`), { recursive: true });
      }
      const options = { cwd: workspace.project, env: workspace.env };
      const { stderr } = await startProcess(process.execPath, ["copy/dist/bin/fitout.cjs", "install"], options)
        .finished;
      assert.deepEqual([stderr, workspace.exists("copy"), workspace.exists("link")], ["", false, true]);
    });
});
