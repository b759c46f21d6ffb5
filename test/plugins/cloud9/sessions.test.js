import assert from "node:assert/strict";
import { promisify } from "node:util";
import { startHost } from "../../support/host.js";
import { createWorkspace } from "../../support/workspace.js";

const waitForEvent = (plugin, name) => new Promise((resolve) => plugin.once(name, resolve));

/** Returns an installer script with one task for each of `trees`. */
const createScript =
  (...trees) =>
  (session) => {
    trees.forEach((tree, index) => session.install({ name: `task ${index}`, optional: true }, tree));
    session.start();
  };
const countingScript = createScript({ bash: "printf x >> count" });

describe("the installer service", () => {
  let workspace, host, installer, install;
  beforeEach(async () => {
    workspace = createWorkspace();
    host = await startHost(workspace);
    ({ installer } = host.services);
    install = promisify(installer.createSession);
  });

  it("emits ready immediately", async () => {
    await waitForEvent(installer, "ready");
    assert.deepEqual([installer.installed, installer.packages, installer.sessions], [{}, {}, []]);
  });

  it("runs a session once for each version, also after a restart, or when forced", async () => {
    await install("tool", 1, countingScript);
    const restarted = (await startHost(workspace)).services.installer;
    assert.deepEqual(
      [undefined, 1, "1", 2].map((version) => restarted.isInstalled("tool", version)),
      [true, true, true, false],
    );
    await promisify(restarted.createSession)("tool", 1, assert.fail);
    await install("tool", Object.assign(createScript({ bash: "printf x >> count" }), { version: 2 }));
    await new Promise((resolve) => installer.createSession("tool", 2, countingScript, resolve, true));
    assert.deepEqual([workspace.read("~/count"), installer.installed], ["xxx", { tool: 2 }]);
  });

  it("records no version, and propagates the error, when the post-install script fails", async () => {
    const failingScript = (session) => countingScript(Object.assign(session, { postInstallScript: "exit 3" }));
    const stop = waitForEvent(installer, "stop");
    await assert.rejects(install("tool", 1, failingScript), { code: "EEXIT" });
    assert.deepEqual(
      [(await stop).error.code, installer.isInstalled("tool"), installer.sessions],
      ["EEXIT", false, []],
    );
  });

  it("calls isInstalled's callback once, when that version is installed", async () => {
    const emittedEvents = [];
    assert.equal(
      installer.isInstalled("tool", 2, () => emittedEvents.push(installer.installed.tool)),
      false,
    );
    for (const version of [1, 2, 3]) await install("tool", version, countingScript);
    assert.deepEqual([emittedEvents, installer.listeners("stop")], [[2], []]);
  });

  it("emits progress events on the session and on the service", async () => {
    const emittedEvents = [];
    const session = installer.createSession("tool", 1, createScript({ bash: "echo one" }, { bash: "echo two" }));
    for (const name of ["beforeStart", "start", "each", "stop"]) {
      installer.on(name, (event) => void emittedEvents.push(event.session === session && `installer ${name}`));
    }
    session.on("run", () => emittedEvents.push(`run ${session.executing}`));
    session.on("each", ({ options }) => emittedEvents.push(`each ${options.name}`));
    session.on("stop", (error) => emittedEvents.push(`stop ${error}`));
    let data = "";
    session.on("data", (event) => (data += event.data));
    assert.deepEqual(installer.sessions, [session]);
    await installer.idle();
    assert.deepEqual(emittedEvents, [
      ...["installer beforeStart", "run true", "installer start", "each task 0", "installer each"],
      ...["each task 1", "installer each", "stop undefined", "installer stop"],
    ]);
    assert.deepEqual([session.output, data, session.executing], ["one\ntwo\n", "one\ntwo\n", false]);
    assert.deepEqual([session.package, session.lastTask], [{ name: "tool", version: 1 }, session.tasks[1]]);
  });

  it("creates a session for a manifest install", async () => {
    const before = waitForEvent(installer, "beforeStart");
    await host.install({ name: "data", version: 4, tasks: [{ install: { bash: "echo hello" } }] });
    const { session, requested } = await before;
    assert.deepEqual([session.package, session.output, requested], [{ name: "data", version: 4 }, "hello\n", false]);
  });

  for (const [method, cancel] of Object.entries({
    abort: (session) => new Promise(session.abort),
    close: () => host.close(),
  })) {
    it(`stops and undoes a running task on ${method}`, async () => {
      const link = { symlink: { source: "/", target: "link" } };
      const session = installer.createSession("tool", createScript([link, { bash: "echo waiting; sleep 600" }]));
      const stop = waitForEvent(session, "stop");
      await waitForEvent(session, "data");
      assert.ok(workspace.exists("~/link"));
      await cancel(session);
      assert.deepEqual([workspace.exists("~/link"), (await stop).code], [false, "ECANCELLED"]);
    });
  }

  it("reinstalls a createSession script, and an installer that was loaded from a file", async () => {
    workspace.write({
      "install.js": 'module.exports = (s) => { s.install({ bash: "printf y >> ~/count" }); s.start(); };',
    });
    await install("tool", 1, countingScript);
    await host.install();
    const emittedEvents = [];
    installer.on("reinstall", ({ name }) => emittedEvents.push(name));
    for (const [name, silent] of [["tool"], ["project", true]]) {
      assert.equal(installer.reinstall(name, silent), true);
      assert.deepEqual(await installer.idle(), []);
    }
    assert.deepEqual(
      [installer.reinstall("nothing"), emittedEvents, workspace.read("~/count")],
      [false, ["tool"], "xyxy"],
    );
    assert.equal((await host.list()).length, 2);
  });

  it("runs concurrently requested sessions sequentially", async () => {
    const exclusiveScript = createScript({ bash: "mkdir busy && sleep 0.05 && rmdir busy" });
    await Promise.all(["a", "b", "c"].map((name) => install(name, 1, exclusiveScript)));
    assert.deepEqual(installer.installed, { a: 1, b: 1, c: 1 });
  });

  it("lets a plugin's session finish before the command ends, and shows its failure", async () => {
    const renderPlugin = (code) => `module.exports = (options, { installer }, register) => {
      installer.createSession("tool", (session) => { session.install({ bash: "${code}" }); session.start(); });
      register();
    };
    module.exports.consumes = ["installer"];`;
    workspace.write({ "bad.js": renderPlugin("exit 7"), "good.js": renderPlugin("sleep 0.2; touch done") });
    assert.match((await workspace.fitout("managers", "--plugin", "bad.js")).stderr, /7/);
    await workspace.fitout("managers", "--plugin", "good.js");
    assert.ok(workspace.exists("~/done"));
  });

  it("runs a shell script with ptyExec", async () => {
    let output = "";
    const runPtyExec = (options) => promisify(installer.ptyExec)(options, (chunk, pty) => (output += pty.pid && chunk));
    await runPtyExec({ code: 'echo "$0|$1|$PWD"', args: ["zero", "a b"], cwd: "~" });
    assert.equal(output.trim(), `zero|a b|${workspace.home}`);
    await assert.rejects(runPtyExec({ name: "Build", code: "set -e; false; true" }), /Build failed with exit code 1/);
    await assert.rejects(runPtyExec({ code: "kill -9 $$" }), { code: "ESIGNAL" });
  });

  describe("when beforeStart returns false", () => {
    beforeEach(() => installer.on("beforeStart", () => false));

    it("defers the session until it is started with force", async () => {
      const session = installer.createSession("tool", countingScript);
      await installer.idle();
      session.start();
      assert.deepEqual([installer.pending.length, workspace.exists("~/count")], [1, false]);
      assert.equal(await new Promise((resolve) => session.start(resolve, true)), undefined);
      assert.deepEqual([installer.pending, workspace.read("~/count")], [[], "x"]);
    });

    it("exposes each session as an installable that accepts options and can be retried", async () => {
      installer.createSession("a", createScript({ bash: "test -e mended" }, { bash: "exit 1" }));
      installer.createSession("b", countingScript);
      await installer.idle();
      const [a, b] = installer.pending.toSorted((first, second) => first.name.localeCompare(second.name));
      assert.deepEqual([a.tasks.length, b.name], [2, "b"]);
      const events = [];
      const options = { without: [1], onEvent: ({ type }) => events.push(type) };
      await assert.rejects(a.install(options), { code: "EEXIT" });
      workspace.write({ "../home/mended": "" });
      assert.deepEqual(
        (await a.install(options)).tasks.map(({ status }) => status),
        ["installed", "skipped"],
      );
      assert.deepEqual([events.filter((type) => type === "done").length, installer.pending], [2, [b]]);
    });

    it("aborts a deferred session without running a task", async () => {
      const ended = install("tool", countingScript);
      (await waitForEvent(installer, "beforeStart")).session.abort();
      await assert.rejects(ended, { code: "ECANCELLED" });
      assert.deepEqual([installer.sessions, workspace.exists("~/count")], [[], false]);
    });
  });
});
