import assert from "node:assert/strict";
import fs from "node:fs";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const link = { name: "Link", install: { symlink: { source: "fitout.json", target: "~/link" } } };

describe("the commands", () => {
  it("install prints plain lines to a pipe, and reports a second run as up to date", async () => {
    const tree = { bash: "echo first; exit 3", install: { bash: "printf 'one\\n10%%\\r100%%\\nlast'" } };
    const { fitout } = createWorkspace(createManifestFiles([{ name: "Tool", install: tree }, link]));
    const { stdout, status } = await fitout("install");
    assert.match(stdout, /^→ Tool\n[^]* {2}│ first\n {2}! bash .*3; trying the next branch\n/);
    assert.match(stdout, / {2}│ one\n {2}│ 100%\n {2}│ last\n✔ Tool: installed \(\d+\.\ds\)\n/);
    assert.match(stdout, /\nInstalled demo 1 in .*\(2 installed\)\.\nLog: \/.*\n$/);
    assert.equal(status, 0);
    assert.equal((await fitout("install")).stdout, "Nothing to do: demo 1 is up to date (2 unchanged).\n");
  });

  it("install reports a failed task or script once", async () => {
    const failing = [
      createManifestFiles([{ name: "Tool", install: { bash: "exit 3" } }]),
      createManifestFiles([link], { preInstallScript: "exit 3" }),
    ];
    for (const files of failing) {
      const { stdout, stderr } = await createWorkspace(files).fitout("install");
      assert.match(stderr, /^✖ (Tool|.*pre-install script).*3/i);
      assert.equal((stdout + stderr).match(/✖/g).length, 1, stdout + stderr);
    }
  });

  it("install reports a cancelled task once", async () => {
    const workspace = createWorkspace(
      createManifestFiles([{ name: "Tool", install: { bash: "touch began; sleep 600" } }]),
    );
    const { child, finished } = workspace.start(["install"]);
    await waitFor(() => workspace.exists("began"));
    child.kill("SIGINT");
    const { stdout, stderr } = await finished;
    assert.deepEqual((stdout + stderr).match(/✖.*/g), ["✖ Tool: the command was cancelled (ECANCELLED)"]);
  });

  it("install forwards the selection flags and --atomic", async () => {
    const tasks = [createTouchTask("a", { optional: true }), createTouchTask("b", { optional: true, ignore: true })];
    const workspace = createWorkspace(
      createManifestFiles([...tasks, { name: "c", optional: true, install: { bash: "false" } }]),
    );
    assert.equal((await workspace.fitout("install", "--atomic")).status, 1);
    assert.equal(workspace.exists("a"), false);
    await workspace.fitout("install", "--with", "b", "--without", "a", "--without", "c", "--jobs", "0");
    assert.deepEqual([workspace.exists("a"), workspace.exists("b")], [false, true]);
  });

  it("a failure shows the task, every branch, its last output and the log, but a stack only with --verbose", async () => {
    const tree = { bash: "seq 100; echo no compiler >&2; exit 3", symlink: { source: "absent", target: "x" } };
    const { fitout } = createWorkspace(createManifestFiles([{ name: "Tool", install: tree }]));
    const { status, stdout, stderr } = await fitout("install");
    assert.match(stderr, /^✖ Tool: [^]*• .*bash[^]*│ 100\n +│ no compiler\n[^]*• .*symlink[^]*absent[^]*Log: \//);
    assert.match(stderr, /^ {2}fitout\.json:\d+ {2}tasks\[0\]/m);
    assert.doesNotMatch(stderr, /│ 50\n|\n +at /);
    assert.doesNotMatch(stdout, /Installed|✔/);
    assert.equal(status, 1);
    assert.match((await fitout("install", "--verbose")).stderr, /\n +at /);
  });

  it("every command strips control characters and injected newlines from names and output", async () => {
    const name = "a\x1b]0;title\x07\x1b[2J\x9b\n✔ forged";
    const tasks = [{ name, install: { bash: "printf '\\033[31mred\\033]0;t\\007\\n'; exit 1" } }];
    const { fitout } = createWorkspace(createManifestFiles([link, ...tasks], { version: "1\x1b[5m" }));
    for (const command of ["plan", "install", "list", "verify", "log"]) {
      const { stdout, stderr } = await fitout(command);
      assert.match(stdout, /demo|Link/);
      assert.doesNotMatch(stdout + stderr, /[\x00-\x09\x0b-\x1f\x7f-\x9f]/);
      if (command !== "log") assert.doesNotMatch(stdout + stderr, /^✔ forged/m);
    }
  });

  it("plan shows the selected branch, why the others are skipped, and the irreversible steps", async () => {
    const tree = { nothing: "x", install: [link.install, { bash: "touch a" }], bash: "touch b" };
    const workspace = createWorkspace(createManifestFiles([{ name: "Tool", install: tree }]));
    const { stdout, status } = await workspace.fitout("plan");
    assert.match(stdout, /├─ ○ nothing: x {2}\[.+\]\n.*├─ ● all of\n.*├─ symlink: [^[]*\n/);
    assert.match(stdout, /└─ bash: touch a {2}\[cannot be undone\]\n.*└─ ○ bash: touch b/);
    assert.deepEqual([status, workspace.exists("a"), workspace.exists("~/link")], [0, false, false]);
  });

  it("plan --check exits with 1 only while work is pending", async () => {
    const { fitout } = createWorkspace(createManifestFiles([link]));
    const before = await fitout("plan", "--check", "--json");
    assert.deepEqual([before.status, before.json.name, before.json.tasks[0].status], [1, "demo", "pending"]);
    await fitout("install");
    const after = await fitout("plan", "--check");
    assert.deepEqual([after.status, after.stdout], [0, "Plan for demo 1\n✔ Link (unchanged)\nNothing to do.\n"]);
  });

  it("list, verify and uninstall cover an installation's lifecycle, and do not prompt without a terminal", async () => {
    const workspace = createWorkspace(createManifestFiles([link]));
    const { fitout } = workspace;
    await fitout("install");
    assert.match((await fitout("list")).stdout, /^NAME.*\ndemo +1 +installed +1 +\/.*fitout\.json\n$/);
    assert.equal((await fitout("verify", "demo")).status, 0);
    fs.rmSync(workspace.path("~/link"));
    const drift = await fitout("verify");
    assert.match(drift.stdout, /✖ demo: 1 problem\n {2}missing +\/.*link.* \(Link\)/);
    assert.equal(drift.status, 1);
    await fitout("install");
    assert.match((await fitout("uninstall", "demo")).stdout, /^Uninstalled demo/);
    assert.equal(workspace.exists("~/link"), false);
    assert.equal((await fitout("list")).stdout, "Nothing is installed.\n");
    assert.equal((await fitout("uninstall", "demo")).status, 2);
  });

  it("recover rolls back the changes of a killed run", async () => {
    const workspace = createWorkspace(
      createManifestFiles([{ install: [link.install, { bash: 'kill -9 "$(cat pid)"' }] }]),
    );
    const { child, finished } = workspace.start(["install"]);
    workspace.write({ pid: String(child.pid) });
    await finished;
    assert.equal(workspace.exists("~/link"), true);
    assert.equal((await workspace.fitout("recover")).stdout, "Recovered from 1 unfinished run.\n");
    assert.equal(workspace.exists("~/link"), false);
    assert.deepEqual((await workspace.fitout("recover", "--discard", "--json")).json, { recovered: 0, left: [] });
  });

  it("managers reports which managers are available", async () => {
    const { fitout } = createWorkspace();
    assert.match((await fitout("managers")).stdout, /^symlink +yes /m);
    const { managers } = (await fitout("managers", "--json")).json;
    assert.equal(managers.find(({ name }) => name === "bash").available, true);
  });
});
