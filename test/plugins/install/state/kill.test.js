import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { snapshotDirectory, createTarball } from "../../../support/files.js";
import { startNpmRegistry } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { createWorkspace } from "../../../support/workspace.js";

/** The number of kills per test. docs/guarantees.md describes the full run. */
const KILLS = Number(process.env.FITOUT_TEST_KILLS ?? 10);
const dieAt = path.join(import.meta.dirname, "fixtures/die-at.cjs");
const generateFractions = (seed) =>
  fc.sample(fc.noBias(fc.integer({ min: 0, max: 9999 })), { seed, numRuns: KILLS }).map((index) => index / 10_000);

/** Installs version 1 and prepares version 2. Each task has a directory with its name in the home directory. */
async function prepareUpgrade({ withNpm }) {
  const createFiles = (version) =>
    Object.fromEntries(
      Array.from({ length: 5 }, (_, index) => [`t/lib${index % 2}/file${index + version}`, `${version}`]),
    );
  const server = await startHttpServer({ "/1": createTarball(createFiles(1)), "/2": createTarball(createFiles(2)) });
  const tasks = (version) => ({
    replaced: { "tar.gz": { url: `${server.url}/${version}`, dir: "t", target: "tool" } },
    merged: { "tar.gz": { url: `${server.url}/${version}`, target: "." } },
    links: {
      symlink: ["both", "mine", `only${version}`].map((name) => ({
        source: `~/../project/${version}`,
        target: `bin/${name}`,
      })),
    },
    script: [
      {
        bash: {
          code: `mkdir out; echo ${version} > out/a; sleep 0.05; echo ${version} > out/b${version}`,
          writes: "out",
        },
      },
      { symlink: { source: `out/b${version}`, target: "current" } },
    ],
    ...(withNpm ? { npm: { npm: [`tool@${version}.0.0`, `only${version}`] } } : {}),
  });
  const createManifest = (version) => ({
    version,
    tasks: Object.entries(tasks(version)).map(([name, install]) => ({ name, cwd: `~/${name}`, install })),
  });
  const workspace = createWorkspace({
    "fitout.json": createManifest(1),
    1: "",
    2: "",
    "../home/links/bin/mine": "mine",
    "../home/merged/t/lib0/file6": "mine",
  });
  // A kill just after a command's temporary directory is created leaves that directory behind.
  workspace.env.TMPDIR = workspace.root;
  if (withNpm) {
    const createToolPackage = (version) => ({ name: "tool", version, dependencies: { dep: version } });
    const registry = await startNpmRegistry(
      createToolPackage("1.0.0"),
      createToolPackage("2.0.0"),
      { name: "dep" },
      { name: "dep", version: "2.0.0" },
      { name: "only1" },
      { name: "only2" },
    );
    Object.assign(workspace.env, registry.env);
  }

  const names = Object.keys(tasks(1));
  const takeSnapshots = () => names.map((name) => snapshotDirectory(workspace.path(`~/${name}`)));
  async function expectSuccess(...args) {
    const { status, stdout, stderr } = await workspace.fitout(...args);
    assert.equal(status, 0, `${args[0]}: ${stdout}${stderr}`);
  }
  const untouched = snapshotDirectory(workspace.home);
  await expectSuccess("install");
  const oldSnapshots = takeSnapshots();
  workspace.write({ "fitout.json": createManifest(2) });
  const runShell = (code) => execFileSync("sh", ["-ec", code], { cwd: workspace.root });
  runShell("mkdir saved; cp -a home state saved");
  const counted = path.join(workspace.root, "count");
  const startTime = Date.now();
  await workspace.start(["install"], { env: { NODE_OPTIONS: `-r ${JSON.stringify(dieAt)}`, COUNT_TO: counted } })
    .finished;
  const duration = Date.now() - startTime;
  const newSnapshots = takeSnapshots();
  const outcomes = new Set();

  return {
    ...workspace,
    duration,
    outcomes,
    changes: Number(fs.readFileSync(counted, "utf8")),
    reset: () => runShell("rm -rf home state; cp -a saved/home saved/state ."),
    async expectWhole(checkpoint) {
      const { json } = await workspace.fitout("verify", "--json");
      const problems = json.installations.flatMap((installation) => installation.problems);
      // A kill between two tasks leaves both tasks consistent, and the installation incomplete.
      assert.deepEqual(
        problems.filter(({ detail }) => !/did not complete/.test(detail)),
        [],
        checkpoint,
      );
      const ages = takeSnapshots().map((now, index) => {
        if (isDeepStrictEqual(now, newSnapshots[index])) return "new";
        assert.deepEqual(
          now,
          oldSnapshots[index],
          `${names[index]} is neither old nor new after a kill at ${checkpoint}`,
        );
        return "old";
      });
      outcomes.add(ages.join());
      await expectSuccess("install");
      assert.deepEqual(takeSnapshots(), newSnapshots, checkpoint);
      await expectSuccess("uninstall", "project");
      assert.deepEqual(snapshotDirectory(workspace.home), untouched, checkpoint);
      assert.deepEqual(
        Object.keys(snapshotDirectory(workspace.state)).filter((name) =>
          /^(work|journals|locks|originals)\//.test(name),
        ),
        [],
        checkpoint,
      );
    },
  };
}

describe("SIGKILL during an upgrade", function () {
  this.timeout(300_000 + KILLS * 30_000);

  it("at a random time leaves each task entirely old or entirely new, and the next install succeeds", async () => {
    const run = await prepareUpgrade({ withNpm: true });
    let killed = 0;
    for (const fraction of generateFractions(1_618)) {
      // A run can be faster than the timed one, in which case the kill is retried with a shorter delay.
      for (let delay = fraction * run.duration, signal; !signal; delay *= 0.8) {
        run.reset();
        const { child, finished } = run.start(["install"]);
        await sleep(delay);
        child.kill("SIGKILL");
        ({ signal } = await finished);
      }
      await run.expectWhole(`${fraction} of the run (kill ${++killed})`);
    }
    console.log(`      ${killed} kills; tasks were ${[...run.outcomes].sort().join(" | ")}`);
  });

  it("between any two changes, and again during recovery, leaves each task entirely old or entirely new", async () => {
    const run = await prepareUpgrade({ withNpm: false });
    const runUntilKilled = (command, changeNumber) =>
      run.start([command], { env: { NODE_OPTIONS: `-r ${JSON.stringify(dieAt)}`, DIE_AT: String(changeNumber) } })
        .finished;
    const second = generateFractions(577);
    for (const [index, fraction] of generateFractions(1_414).entries()) {
      const changeNumber = 1 + Math.floor(((index + fraction) / KILLS) * run.changes);
      run.reset();
      await runUntilKilled("install", changeNumber);
      await runUntilKilled("list", 1 + Math.floor(second[index] * 40));
      await run.expectWhole(`change ${changeNumber} of ${run.changes}`);
    }
    console.log(
      `      ${KILLS} kills among ${run.changes} changes; tasks were ${[...run.outcomes].sort().join(" | ")}`,
    );
    assert.ok(run.outcomes.size >= 3, "the kills should fall into different tasks");
  });
});
