import assert from "node:assert/strict";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { startMockGithub, createEchoScript } from "../support/github.js";
import { buildGemFile, createPipEnvironment, buildWheel } from "../support/languages.js";
import { createNpmTarball } from "../support/npm.js";
import { createStepWorkspace } from "../support/steps.js";
import { requireTools } from "../support/tools.js";

const createPackage = (name) =>
  createNpmTarball({ name, bin: { clash: "bin/cli" } }, { "bin/cli": createEchoScript(name) });
const createPackageFiles = () => ({ "a.tgz": createPackage("a"), "b.tgz": createPackage("b") });

/** Installs a task for each entry of `trees`, and returns the reported conflicts without their hints. */
async function findConflicts(workspace, trees) {
  const { events } = await workspace.install(Object.entries(trees).map(([name, install]) => ({ name, install })));
  return events
    .filter(({ level, text }) => level === "warning" && text.includes("the command"))
    .map(({ text }) => text.replaceAll(workspace.home, "~").split(". ")[0]);
}

describe("two commands with the same name", () => {
  const REPLACED = "both install the command clash, so ~/.local/bin/clash is the one installed last";

  it("are reported for npm-g, tool and github, also when the second task is added later", async () => {
    const github = await startMockGithub();
    github.publish("clash", "v1.0");
    const workspace = createStepWorkspace(createPackageFiles(), github.env);
    const first = { A: { "npm-g": "./a.tgz" } };
    assert.deepEqual(await findConflicts(workspace, first), []);
    const others = { B: { "npm-g": "./b.tgz" }, Tool: { tool: "clash" }, Release: { github: "acme/clash" } };
    assert.deepEqual(await findConflicts(workspace, { ...first, ...others }), [
      `"A" and "B" ${REPLACED}`,
      `"B" and "Tool" ${REPLACED}`,
      `"Tool" and "Release" ${REPLACED}`,
    ]);
  });

  it("are reported within one task", async () => {
    const conflicts = await findConflicts(createStepWorkspace(createPackageFiles()), {
      Both: { "npm-g": ["./a.tgz", "./b.tgz"] },
    });
    assert.deepEqual(conflicts, [`Two steps of "Both" ${REPLACED}`]);
  });

  it("are reported for pip and gem, whose commands are in other directories", async function () {
    requireTools(this, "python3", "gem");
    const wheels = writeFiles(createTempDirectory(), buildWheel("clash", "1.0"));
    const workspace = createStepWorkspace(
      { ...createPackageFiles(), ...buildGemFile("clash", "1.0") },
      createPipEnvironment(wheels),
    );
    const conflicts = await findConflicts(workspace, {
      A: { "npm-g": "./a.tgz" },
      Gem: { gem: { packages: "./clash-1.0.gem", home: "~/gems" } },
      Pip: { pip: { packages: "clash", venv: "~/venv" } },
    });
    assert.deepEqual(conflicts, [
      '"A" and "Gem" both install the command clash, as ~/.local/bin/clash and ~/gems/bin/clash',
      '"A" and "Pip" both install the command clash, as ~/.local/bin/clash and ~/venv/bin/clash',
    ]);
  });

  it("do not conflict when one links to the other, or when tasks share a package", async function () {
    requireTools(this, "gem");
    const workspace = createStepWorkspace(buildGemFile("clash", "1.0"));
    const gem = { gem: { packages: "./clash-1.0.gem", home: "~/gems" } };
    const link = { symlink: { source: "~/gems/bin/clash", target: "~/.local/bin/clash" } };
    assert.deepEqual(await findConflicts(workspace, { Gem: gem, Again: gem, Link: link }), []);
  });
});
