import assert from "node:assert/strict";
import fs from "node:fs";
import { assertConformance } from "fitout/testing";
import { createZipBytes } from "../../../support/archives.js";
import { buildPackage } from "../../../support/autopackage.js";
import { projectRoot, createTarball, createTempDirectory, writeFiles } from "../../../support/files.js";
import { buildGemFile, createPipEnvironment, buildWheel } from "../../../support/languages.js";
import { startNpmRegistry } from "../../../support/npm.js";
import { createAptRepository, debTools, rpmTools, createYumRepository } from "../../../support/packages.js";
import { createSystem, requireSystem } from "../../../support/system.js";
import { requireTools } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const UNDO_CHECKS = ["undo", "uninstall"];

function assertPassed(report, skipped = []) {
  const notPassed = report.checks.filter(({ status }) => status !== "passed");
  assert.deepEqual(
    notPassed.map(({ name, status }) => `${name} ${status}`),
    skipped.map((name) => `${name} skipped`),
    JSON.stringify(notPassed),
  );
}

const assertConforms = async (name, examples, skipped) =>
  assertPassed(await assertConformance(`fitout/managers/${name}`, examples), skipped);

async function assertConformsInSystem(name, repositories) {
  const workspace = (await createSystem(repositories)).workspace({
    "examples.json": { task: "demo", failing: "absent" },
  });
  const { json } = await workspace.fitout(
    "manager",
    "test",
    `fitout/managers/${name}`,
    "--examples",
    "examples.json",
    "--json",
  );
  assertPassed(json, UNDO_CHECKS);
}

async function createNpmExamples() {
  const slow = { name: "slow", scripts: { postinstall: "echo started; sleep 600" } };
  const { env } = await startNpmRegistry({ name: "demo", bin: { demo: "index.js" } }, slow);
  return { task: "demo", failing: "absent", slow: "slow", env: { ...env, NPM_CONFIG_FOREGROUND_SCRIPTS: "true" } };
}

const createArchiveExamples = (bytes) => ({
  files: { good: bytes, bad: "no archive" },
  task: { source: "good", target: "tool" },
  failing: { source: "bad", target: "tool" },
});

/** One test function per manager. Each receives mocha's test context. */
const managerTests = {
  symlink: () =>
    assertConforms("symlink", {
      files: { a: "" },
      task: { source: "a", target: "~/b" },
      failing: { source: "c", target: "b" },
    }),
  message: () => assertConforms("message", { task: "Hello" }, ["failure reported"]),
  bash: () =>
    assertConforms("bash", {
      task: { code: "touch a", undo: "rm -f a", writes: "a" },
      failing: "false",
      slow: "echo started; sleep 600",
    }),
  "tar.gz": () => assertConforms("tar.gz", createArchiveExamples(createTarball({ "bin/tool": "#!/bin/sh\n" }))),
  zip: () => assertConforms("zip", createArchiveExamples(createZipBytes({ name: "bin/tool", content: "#!/bin/sh\n" }))),
  npm: async () => assertConforms("npm", await createNpmExamples()),
  "npm-g": async () => assertConforms("npm-g", await createNpmExamples()),
  pip(test) {
    requireTools(test, "python3", "zip");
    const env = {
      ...createPipEnvironment(writeFiles(createTempDirectory(), buildWheel("demo", "1.0"))),
      PIP_BREAK_SYSTEM_PACKAGES: "1",
    };
    return assertConforms("pip", { task: "demo", failing: "absent", env, ignore: ["__pycache__"] });
  },
  gem(test) {
    requireTools(test, "ruby", "gem");
    const files = { ...buildGemFile("demo", "1.0"), "bad.gem": "no gem" };
    return assertConforms("gem", { files, task: "demo-1.0.gem", failing: "bad.gem", env: { GEM_HOME: undefined } });
  },
  async autopackage() {
    const workspace = createWorkspace();
    const files = { "app.package": fs.readFileSync(workspace.path(await buildPackage(workspace))), "bad.package": "" };
    const [task, failing] = Object.keys(files).map((source) => ({ source, prefix: "~/prefix" }));
    return assertConforms("autopackage", { files, task, failing });
  },
  brew() {
    // Homebrew cannot run in the test environment.
    const brew = '#!/bin/sh\nfor name do :; done\n[ "$name" = demo ] && mkdir -p "$(dirname "$0")/../opt/demo"\n';
    const env = { PATH: `${writeFiles(createTempDirectory(), { "bin/brew": brew })}/bin:${process.env.PATH}` };
    return assertConforms("brew", { task: "demo", failing: "absent", env }, UNDO_CHECKS);
  },
  apt(test) {
    requireSystem(test, ...debTools);
    return assertConformsInSystem("apt", { apt: createAptRepository([{ name: "demo" }]), bare: true });
  },
  yum(test) {
    requireSystem(test, ...rpmTools);
    return assertConformsInSystem("yum", { yum: createYumRepository([{ name: "demo" }]) });
  },
};

describe("the conformance suite on the built-in managers", function () {
  // Each test runs about a dozen checks, most of which perform a real install.
  this.timeout(600_000);

  it("covers every built-in manager, in this file or in the manager's own tests", async () => {
    const { json } = await createWorkspace().fitout("managers", "--json");
    const directory = `${projectRoot}/test/managers`;
    const tests = fs.readdirSync(directory, { recursive: true }).filter((file) => file.endsWith(".test.js"));
    const source = tests.map((file) => fs.readFileSync(`${directory}/${file}`, "utf8")).join();
    const testedElsewhere = [...source.matchAll(/[cC]onform\w+\(\s*"(?:fitout\/managers\/)?([\w.-]+)"/g)].map(
      ([, name]) => name,
    );
    const testedViaCli = ["pacman", "zypper", "apk"];
    // Installers cannot use as-root directly: it only runs tasks with `root: true`.
    const covered = [...Object.keys(managerTests), ...testedElsewhere, ...testedViaCli, "as-root"];
    assert.deepEqual(
      json.managers.filter(({ name }) => !covered.includes(name)),
      [],
    );
  });

  for (const [name, runTest] of Object.entries(managerTests)) {
    it(`passes ${name}`, function () {
      return runTest(this);
    });
  }
});
