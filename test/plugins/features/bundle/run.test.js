import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { snapshotDirectory } from "../../../support/files.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import {
  createMinimalBin,
  buildBundle,
  createTarget,
  createSampleProject,
  getStatusesByTask,
} from "../../../support/targets.js";
import { requireCondition, requireTools, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const createLinkTask = (name) => ({ name, install: { symlink: { source: name, target: `~/${name}` } } });
const createProject = (tasks, files) => createWorkspace({ "fitout.json": { name: "packed", tasks }, ...files });

function assertSuccess(result) {
  assert.equal(result.status, 0, result.stderr);
  return result;
}

describe("a bundle", () => {
  it("strips control characters from the installer name in its output and log", async () => {
    const name = "a\x1b]0;title\x07b\nc";
    const workspace = createWorkspace({ "fitout.json": { name, tasks: [{ name, install: { folder: "~/a" } }] } });
    const { file } = await buildBundle(workspace);
    const target = await createTarget();
    const runBundle = (...args) => target.launch("sh", [file, ...args]).finished;
    assert.match((await runBundle("--help")).stdout, /^Installs ab c\.\n/);
    assert.match((await runBundle("verify")).stderr, /: ab c is not installed/);
    assertSuccess(await runBundle("--yes"));
    assert.match((await runBundle("log")).stdout, /^== ab c: installed$/m);
  });

  it("installs with --with-node without a network or Node.js, and with a noexec temporary directory", async function () {
    requireCondition(this, spawnSync("unshare", ["-rnm", "true"]).status === 0, "network and mount namespaces");
    const { workspace } = await createSampleProject();
    const { file, network } = await buildBundle(workspace, "--with-node");
    assert.deepEqual(network, []);
    const target = await createTarget({ env: { PATH: createMinimalBin(["unshare", "mount", "umount"]) } });
    const script = 'mount -t tmpfs -o noexec none "$TMPDIR" && sh "$@" && test -z "$(ls -A "$TMPDIR")"';
    const runIsolated = async (...args) =>
      assertSuccess(await target.launch("unshare", ["-rnm", "sh", "-c", script, "sh", file, ...args]).finished);

    assert.deepEqual(getStatusesByTask(await runIsolated("--json")), {
      Linter: "installed",
      Tool: "installed",
      Links: "installed",
    });
    assert.equal((await target.launch(target.path("~/bin/lint"), []).finished).stdout, "linted\n");
    const tool = await target.launch(process.execPath, [target.path("~/tools/node_modules/.bin/tool")]).finished;
    assert.equal(tool.stdout, "dep@1.0.0\n");
    assert.ok(!JSON.stringify(snapshotDirectory(target.home)).includes(target.env.TMPDIR));

    assert.equal((await runIsolated("--json")).events.at(-1).changed, false);
    await runIsolated("verify");
    await runIsolated("uninstall", "--yes");
    assert.deepEqual([snapshotDirectory(target.home), snapshotDirectory(path.join(target.state, "bundles"))], [{}, {}]);
  });

  it("exits with an error if any part of the file is corrupted", async () => {
    const { file } = await buildBundle(createProject([{ install: { bash: "touch ~/ran" } }]));
    const validBytes = fs.readFileSync(file);
    const flipBit = (offset) => Buffer.from(validBytes).fill(validBytes[offset] ^ 1, offset, offset + 1);
    const target = await createTarget();
    const corruptedCopies = [
      flipBit(validBytes.length - 1),
      flipBit(validBytes.length >> 1),
      flipBit(validBytes.indexOf("packed")),
      validBytes.subarray(0, -1),
      Buffer.concat([validBytes, Buffer.from("\n")]),
    ];
    for (const bytes of corruptedCopies) {
      target.write({ "bad.sh": bytes });
      const { status, stderr } = await target.sh("bad.sh");
      assert.equal(status, 2);
      assert.match(stderr, /bad\.sh: the file is corrupt/);
    }
    for (const length of [30, 100, 2000]) {
      target.write({ "bad.sh": validBytes.subarray(0, length) });
      assert.equal((await target.sh("bad.sh")).status, 2);
    }
    assert.match((await target.sh("-c", 'sh < "$0"', file)).stderr, /cannot run from a pipe/);
    assert.deepEqual(
      [snapshotDirectory(target.home), target.exists(target.state), target.leftovers()],
      [{}, false, []],
    );
  });

  it("forwards install flags, the exit status and the caller's environment unchanged", async () => {
    const tasks = [
      { name: "Say it's so", optional: true, ignore: true, install: { bash: 'echo "$name $platform" > ~/said' } },
      { name: "Broken", optional: true, install: { bash: "exit 5" } },
    ];
    const { file } = await buildBundle(createProject(tasks));
    const target = await createTarget({ env: { name: "mine", platform: "too" } });
    assert.equal((await target.sh(file, "--no-such-flag")).status, 2);
    assert.equal((await target.sh(file)).status, 1);
    assertSuccess(await target.launch(file, ["--with", "Say it's so", "--without=Broken"]).finished);
    assert.deepEqual(
      [target.read("~/said"), target.leftovers(), fs.readdirSync(target.project)],
      ["mine too\n", [], []],
    );
  });

  it("rolls back and cleans up on a termination signal", async () => {
    const steps = [createLinkTask("rc").install, { bash: "touch ~/started; sleep 600" }];
    const { file } = await buildBundle(createProject([{ install: steps }], { rc: "" }));
    const target = await createTarget();
    const { child, finished } = target.launch("sh", [file]);
    await waitFor(() => target.exists("~/started"));
    child.kill("SIGTERM");
    assert.deepEqual([(await finished).status, target.exists("~/rc"), target.leftovers()], [143, false, []]);
  });

  it("forwards terminal input to a step that prompts, and handles Ctrl-C", async function () {
    requirePty(this);
    const bash = 'read -r -p "Colour? " colour; echo "$colour" > ~/colour; echo "chose $colour"; sleep 600';
    const { file } = await buildBundle(createProject([{ name: "Ask", install: { bash } }]));
    const target = await createTarget();
    const screen = runOnScreen(target, [], { line: `sh ${file}` });
    await screen.sees(/^\W*Colour\?/m);
    screen.type("green\r");
    await screen.sees(/chose green/);
    screen.type("\x03");
    const { status, restored, text } = await screen.finished();
    assert.deepEqual([status, restored, target.leftovers()], [130, true, []], text);
  });

  it("upgrades the same installation, and preserves user edits", async () => {
    const builder = createProject([createLinkTask("rc"), createLinkTask("edited")], {
      rc: "1",
      edited: "1",
      kept: "1",
      "old/gone": "",
      shape: "file",
    });
    const target = await createTarget();
    const buildAndRun = async (...args) =>
      assertSuccess(await target.sh((await buildBundle(builder)).file, ...args, "--json"));
    await buildAndRun();
    const copyDirectory = path.join(target.state, "bundles/packed");
    for (const name of ["edited", "kept"]) fs.writeFileSync(path.join(copyDirectory, name), "mine");
    assert.equal((await buildAndRun("plan")).json.pending, false);

    for (const name of ["old", "shape"]) fs.rmSync(builder.path(name), { recursive: true });
    builder.write({ rc: "2", edited: "2", "shape/inner": "" });
    assert.deepEqual([(await buildAndRun("plan")).json.pending, target.read("~/rc")], [true, "1"]);
    const upgrade = await buildAndRun();
    assert.deepEqual(
      [getStatusesByTask(upgrade), upgrade.events.at(-1).changed],
      [{ rc: "unchanged", edited: "unchanged" }, true],
    );
    assert.deepEqual([target.read("~/rc"), target.read("~/edited")], ["2", "2"]);
    assert.deepEqual(
      ["old", "shape/inner"].map((name) => target.exists(path.join(copyDirectory, name))),
      [false, true],
    );
    assert.equal((await target.fitout("list", "--json")).json.installations.length, 1);

    assertSuccess(await target.fitout("uninstall", "packed", "--yes"));
    assert.deepEqual(snapshotDirectory(copyDirectory), { "edited.orig": "file 644 mine", kept: "file 644 mine" });
  });

  it("repairs a truncated copy, but not one that the user has emptied", async () => {
    const { file } = await buildBundle(createProject([createLinkTask("rc")], { rc: "content", emptied: "content" }));
    const target = await createTarget();
    assertSuccess(await target.sh(file));
    const directory = path.join(target.state, "bundles/packed");
    for (const name of ["rc", "emptied"]) fs.truncateSync(path.join(directory, name));
    // A power failure loses the content without updating the mtime.
    fs.utimesSync(path.join(directory, "rc"), 1, 1);
    assertSuccess(await target.sh(file));
    assert.equal(target.read("~/rc"), "content");
    assertSuccess(await target.fitout("uninstall", "packed", "--yes"));
    assert.deepEqual(Object.keys(snapshotDirectory(directory)), ["emptied"]);
  });

  it("copies the installer to the --into directory, and rejects another bundle's directory", async () => {
    const tasks = [{ cwd: "work", install: { symlink: { source: "../rc", target: "link" } } }];
    const builder = createProject(tasks, { rc: "here" });
    const target = await createTarget();
    assertSuccess(await target.sh((await buildBundle(builder)).file, "--into", "my tools"));
    assert.equal(target.read("my tools/work/link"), "here");

    builder.write({ "fitout.json": { name: "another", tasks } });
    const conflictResult = await target.sh((await buildBundle(builder)).file, "--into", "my tools");
    assert.equal(conflictResult.status, 2);
    assert.match(conflictResult.stderr, /contains the files of the bundle "packed"/);
    assert.equal((await builder.fitout("install", "--into", "x")).status, 2);
  });

  it("uninstalls only its own installation, and restores the preexisting files in its directory", async () => {
    const builder = createProject([{ install: { symlink: { source: "rc", target: "link" } } }], {
      rc: "new",
      same: "",
    });
    const { file } = await buildBundle(builder);
    const target = await createTarget();
    target.write({ "fitout.json": builder.read("fitout.json"), rc: "", "../home/rc": "mine", "../home/same": "" });
    assertSuccess(await target.fitout("install"));
    const before = [snapshotDirectory(target.project), snapshotDirectory(target.home)];
    assertSuccess(await target.sh(file, "--into", "~"));
    assert.equal(target.read("~/link"), "new");

    assert.match((await target.sh(file, "uninstall", "--yes")).stderr, /packed is not installed in/);
    assertSuccess(await target.sh(file, "verify", "--into=~"));
    assertSuccess(await target.sh(file, "uninstall", "--into", "../home", "--yes"));
    assert.deepEqual([snapshotDirectory(target.project), snapshotDirectory(target.home)], before);
  });

  it("removes its copied files only if a first install leaves nothing to uninstall", async () => {
    const { file } = await buildBundle(
      createProject([createLinkTask("rc"), { install: { bash: "exit 1" } }], { rc: "new" }),
    );
    const target = await createTarget();
    target.write({ "mine/rc": "old" });
    const before = snapshotDirectory(target.path("mine"));
    assert.equal((await target.sh(file, "--into", "mine", "--atomic")).status, 1);
    assert.deepEqual(snapshotDirectory(target.path("mine")), before);
    assert.equal((await target.sh(file, "--into", "mine")).status, 1);
    assert.equal(target.read("~/rc"), "new");
  });

  it("modifies no files for plan", async () => {
    const { file } = await buildBundle(createProject([createLinkTask("rc")], { rc: "" }));
    const target = await createTarget();
    const before = snapshotDirectory(target.root);
    assert.equal((await target.sh(file, "plan", "--check")).status, 1);
    assert.deepEqual(snapshotDirectory(target.root), before);
  });

  it("fetches Node.js from the mirror URL that it was built with", async function () {
    requireTools(this, "curl");
    const target = await createTarget({ env: { PATH: createMinimalBin(["curl"]) } });
    const { file } = await buildBundle(
      createProject([{ install: { bash: "node --version > ~/version" } }]),
      "--node-mirror",
      target.mirror.url,
    );
    delete target.env.FITOUT_NODE_MIRROR;
    assert.match((await target.sh(file)).stderr, /SHASUMS256\.txt could not be fetched\n.*FITOUT_NODE_MIRROR/);
    target.publishNode(process.versions.node);
    assertSuccess(await target.sh(file));
    assert.equal(target.read("~/version"), `${process.version}\n`);
  });
});
