import assert from "node:assert/strict";
import fs from "node:fs";
import { cleanUp } from "../../../support/clean-up.js";
import { snapshotDirectory } from "../../../support/files.js";
import { waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const createLinkStep = (target) => ({ symlink: { source: "~/../project/fitout.json", target } });

function isRunning(pid) {
  try {
    return !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

async function readPid(workspace, file) {
  const pid = Number(await waitFor(() => workspace.exists(file) && workspace.read(file).trim()));
  cleanUp(() => isRunning(pid) && process.kill(pid, "SIGKILL"));
  return pid;
}

/** The second task hangs, with a grandchild in a session of its own, until `go` exists. */
function createHangingWorkspace() {
  const hang = "test -e go || { setsid sh -c 'echo $$ > deep.pid; exec sleep 600' & wait; }";
  const tasks = [
    { install: [createLinkStep("~/first"), { bash: "sleep 600 >/dev/null 2>&1 & echo $! > daemon.pid" }] },
    {
      install: {
        install: [createLinkStep("~/mine"), createLinkStep("~/deep/second"), { bash: hang }],
        bash: "touch ~/fallback",
      },
    },
  ];
  return createWorkspace({ "fitout.json": { tasks }, "../home/mine": "mine" });
}

describe("an interrupted run", () => {
  for (const [signal, expected] of [
    ["SIGINT", 130],
    ["SIGTERM", 143],
    ["SIGKILL", null],
  ]) {
    it(`after ${signal} has its processes stopped and its task undone, and is resumed`, async () => {
      const workspace = createHangingWorkspace();
      const { child, finished } = workspace.start(["install"]);
      const [daemon, deep] = [await readPid(workspace, "daemon.pid"), await readPid(workspace, "deep.pid")];
      child.kill(signal);
      assert.equal((await finished).status, expected);
      if (signal === "SIGKILL") assert.equal((await workspace.fitout("list")).status, 0);
      assert.deepEqual([isRunning(deep), isRunning(daemon)], [false, true]);
      assert.deepEqual(
        [Object.keys(snapshotDirectory(workspace.home)), workspace.read("~/mine")],
        [["first", "mine"], "mine"],
      );
      workspace.write({ go: "" });
      const { events } = await workspace.fitout("install", "--json");
      assert.deepEqual(
        events.flatMap(({ status }) => status ?? []),
        ["unchanged", "installed"],
      );
    });
  }

  it("backs up and reports files that the user wrote after the kill", async () => {
    const workspace = createHangingWorkspace();
    const { child, finished } = workspace.start(["install"]);
    await Promise.all([readPid(workspace, "daemon.pid"), readPid(workspace, "deep.pid")]);
    child.kill("SIGKILL");
    await finished;
    fs.rmSync(workspace.path("~/mine"));
    workspace.write({ "../home/mine": "written since" });
    assert.match((await workspace.fitout("list")).stderr, /Set aside \S+\/home\/mine, [^]*Undid 3 changes/);
    assert.equal(workspace.read("~/mine"), "mine");
    assert.ok(Object.values(snapshotDirectory(`${workspace.state}/kept`)).includes("file 644 written since"));
  });

  it("with --atomic is undone completely by the next command", async () => {
    const workspace = createHangingWorkspace();
    const { child, finished } = workspace.start(["install", "--atomic"]);
    await Promise.all([readPid(workspace, "daemon.pid"), readPid(workspace, "deep.pid")]);
    child.kill("SIGKILL");
    await finished;
    assert.match((await workspace.fitout("list")).stdout, /Nothing is installed/);
    assert.deepEqual(snapshotDirectory(workspace.home), { mine: "file 644 mine" });
  });
});

describe("an undo that fails", () => {
  const steps = [
    createLinkStep("~/a"),
    { bash: { code: "touch ~/b", undo: "test -e allowed && rm ~/b" } },
    createLinkStep("~/c"),
    { bash: "test -e allowed" },
  ];
  async function createFailedUndo() {
    const workspace = createWorkspace({
      "fitout.json": { tasks: [{ install: { install: steps, bash: "touch ~/fallback" } }] },
      "other.json": { tasks: [] },
    });
    const { status, events } = await workspace.fitout("install", "--json");
    const { code, details, errors } = events.at(-1).error;
    assert.deepEqual([status, code, errors[0].code], [1, "EUNDO", "EEXIT"]);
    assert.match(details.join(), /the undo of bash: touch ~\/b failed/);
    assert.deepEqual(Object.keys(snapshotDirectory(workspace.home)), ["b"]);
    return workspace;
  }

  it("continues, reports the remaining operations, selects no other branch, and can be retried", async () => {
    const { fitout, write, home } = await createFailedUndo();
    for (const command of ["recover", "install", "verify"]) assert.equal((await fitout(command)).status, 1, command);
    write({ allowed: "" });
    assert.equal((await fitout("recover")).status, 0);
    assert.deepEqual(snapshotDirectory(home), {});
  });

  it("blocks no other installer, and can be discarded", async () => {
    const { fitout, state } = await createFailedUndo();
    assert.equal((await fitout("install", "other.json")).status, 0);
    await fitout("recover", "--discard");
    assert.deepEqual(fs.readdirSync(`${state}/journals`), []);
  });

  it("is only a warning when its own step had not finished", async () => {
    const { fitout, exists } = createWorkspace({
      "fitout.json": {
        tasks: [{ install: { bash: { code: "false && touch x", undo: "rm x" }, ...createLinkStep("~/a") } }],
      },
    });
    const { status, events } = await fitout("install", "--json");
    assert.deepEqual([status, exists("~/a")], [0, true]);
    assert.match(events.findLast(({ level }) => level === "warning").text, /may have been nothing to undo/);
  });
});

describe("the lock", () => {
  it("lets eight simultaneous installs end in one correct state", async () => {
    const createCounterInstaller = (label) => ({
      install: [
        { bash: `mkdir busy; echo ${label} >> ~/ran; sleep 0.1; rmdir busy` },
        createLinkStep(`~/bin/${label}`),
      ],
    });
    const { fitout, read, state } = createWorkspace({
      "fitout.json": {
        postInstallScript: "echo post >> ~/ran",
        tasks: [createCounterInstaller("a"), createCounterInstaller("b")],
      },
    });
    const runs = await Promise.all(Array.from({ length: 8 }, () => fitout("install", "--json")));
    assert.deepEqual(
      runs.map(({ status }) => status),
      Array(8).fill(0),
    );
    assert.equal(runs.filter(({ events }) => events.at(-1).changed).length, 1);
    assert.deepEqual(
      [read("~/ran"), (await fitout("verify")).status, fs.readdirSync(`${state}/locks`)],
      ["a\nb\npost\n", 0, []],
    );
  });

  it("makes a second run wait with a message, lets it be cancelled, and is acquired by it when the owner is killed", async () => {
    const workspace = createHangingWorkspace();
    const owner = workspace.start(["install"]);
    await Promise.all([readPid(workspace, "daemon.pid"), readPid(workspace, "deep.pid")]);
    const [waitingSession, cancelledSession] = [
      workspace.start(["install", "--json"]),
      workspace.start(["install", "--json"]),
    ];
    for (const { output } of [waitingSession, cancelledSession])
      await waitFor(() => output.stdout.includes("Waiting for another fitout"));
    cancelledSession.child.kill("SIGINT");
    assert.equal((await cancelledSession.finished).status, 130);
    workspace.write({ go: "" });
    owner.child.kill("SIGKILL");
    const { status, events } = await waitingSession.finished;
    assert.deepEqual([status, events.find(({ type }) => type === "undo").scope], [0, "recovery"]);
  });

  it("is stale if the owner's PID was reused, or its heartbeat stopped in another container", async () => {
    const { fitout, state } = createWorkspace({
      "fitout.json": { tasks: [{ install: { bash: 'ls "$FITOUT_HOME/locks" | head -1 > ../token' } }] },
    });
    await fitout("install");
    const [, , , scope] = fs.readFileSync(`${state}/../token`, "utf8").trim().split("_");
    for (const token of [`a_${process.pid}_1_${scope}`, `b_${process.pid}_1_elsewhere`]) {
      fs.writeFileSync(`${state}/locks/${token}`, "");
      fs.utimesSync(`${state}/locks/${token}`, 0, 0);
    }
    assert.deepEqual([(await fitout("install")).status, fs.readdirSync(`${state}/locks`)], [0, []]);
  });

  it("lets a script call fitout, several times at once, but not on its own installer", async () => {
    const createInnerInstaller = (name) => ({
      tasks: [{ install: [{ bash: "mkdir busy; sleep 0.1; rmdir busy" }, createLinkStep(`~/${name}`)] }],
    });
    const script = "fitout install a.json & fitout install b.json & wait; fitout list; ! fitout install . 2> refusal";
    const { fitout, read, exists } = createWorkspace({
      "fitout.json": { tasks: [{ install: { bash: script } }] },
      "a.json": createInnerInstaller("a"),
      "b.json": createInnerInstaller("b"),
    });
    assert.equal((await fitout("install")).status, 0);
    assert.match(read("refusal"), /ERECURSIVE/);
    assert.ok(exists("~/a") && exists("~/b"));
    assert.equal((await fitout("verify", "--json")).json.installations.length, 3);
  });

  it("is also released from a nested fitout that the killed session's script started", async () => {
    const workspace = createHangingWorkspace();
    workspace.write({
      "outer.json": { tasks: [{ install: { bash: "fitout install ." } }] },
      "other.json": { tasks: [] },
    });
    const outer = workspace.start(["install", "outer.json"]);
    const [, deep] = await Promise.all([readPid(workspace, "daemon.pid"), readPid(workspace, "deep.pid")]);
    outer.child.kill("SIGKILL");
    await outer.finished;
    assert.equal((await workspace.fitout("install", "other.json")).status, 0);
    assert.deepEqual([isRunning(deep), workspace.read("~/mine")], [false, "mine"]);
  });
});
