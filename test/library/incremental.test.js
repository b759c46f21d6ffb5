import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import install, { Future, run } from "../../library/incremental.ts";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../support/files.js";
import { createProgramWorkspace } from "../support/targets.js";
import { waitFor } from "../support/tools.js";

const createStatePath = () => path.join(createTempDirectory(), "deep/install.state");

function createProgramSource(steps, ending = ".done()") {
  return `var install = require("fitout/incremental")
    var run = install.run
    var Future = install.Future
    install("install.state", [${steps}])${ending}`;
}

describe("fitout/incremental", () => {
  it("runs a step once when it is called twice without waiting", async () => {
    const [file, ran] = [createStatePath(), []];
    const createStep = (name) => async () => void ran.push(name);
    await Promise.all([
      install(file, [createStep("first")]),
      install(file, [createStep("first"), createStep("second")]),
    ]);
    assert.deepEqual([ran, fs.readFileSync(file, "utf8")], [["first", "second"], "2"]);
  });

  it("runs a program written for the documented API, and later only the added steps", async () => {
    const steps = `
      function (args) { run("echo first " + args.join(",")) },
      function () { run("echo second") },
      { install: function () { run("echo checked") }, check: function () { return Future(true) } },
      { install: function () { run("echo never") }, check: function () { return Future(false) } },`;
    const workspace = createProgramWorkspace({ "setup.js": createProgramSource(steps) });
    assert.equal((await workspace.node("setup.js", "a", "b")).stdout, "first a,b\nsecond\nchecked\n");
    assert.equal(workspace.read("install.state"), "2");

    workspace.write({ "setup.js": createProgramSource(`${steps} function () { return run("echo third") }`) });
    assert.equal((await workspace.node("setup.js")).stdout, "checked\nthird\n");
    assert.equal(workspace.read("install.state"), "3");
  });

  it("is the same module under import", async () => {
    const workspace = createProgramWorkspace({
      "setup.mjs": `import install, { run, Future } from "fitout/incremental";
        await install("state", [async () => run("echo " + (Future === install.Future))]);`,
    });
    assert.equal((await workspace.node("setup.mjs")).stdout, "true\n");
  });

  for (const ending of [".done()", ""]) {
    it(`exits with an error ${ending ? "with" : "without"} done(), and resumes at the failed step`, async () => {
      const steps = `() => run("echo one"), () => { run("test -e mended") }, () => run("echo three")`;
      const workspace = createProgramWorkspace({ "setup.js": createProgramSource(steps, ending) });
      const failed = await workspace.node("setup.js");
      assert.deepEqual([failed.status, failed.stdout], [1, "one\n"]);
      assert.match(failed.stderr, /"test -e mended" exited with 1/);
      workspace.write({ mended: "" });
      assert.equal((await workspace.node("setup.js")).stdout, "three\n");
    });
  }

  it("keeps its state when it is killed", async () => {
    const steps = `() => run("echo one"), { name: "two", install: () => run("echo two") },
      () => { if (process.argv[2]) process.kill(process.pid, "SIGKILL"); run("echo three") }`;
    const workspace = createProgramWorkspace({ "setup.js": createProgramSource(steps) });
    assert.equal((await workspace.node("setup.js", "die")).signal, "SIGKILL");
    assert.equal((await workspace.node("setup.js")).stdout, "three\n");
  });

  it("runs each step once when several processes share a state file", async () => {
    const steps = `() => run("echo one >> trail; while test -e hold; do sleep 0.05; done"), () => run("echo two >> trail")`;
    const source = `require("fs").writeFileSync("started-" + process.argv[2], "");\n${createProgramSource(steps)}`;
    const workspace = createProgramWorkspace({ hold: "", "setup.js": source });
    const names = ["a", "b", "c"];
    const runs = names.map((name) => workspace.node("setup.js", name));
    await waitFor(() => workspace.exists("trail") && names.every((name) => workspace.exists(`started-${name}`)));
    fs.rmSync(workspace.path("hold"));
    assert.deepEqual(
      (await Promise.all(runs)).map(({ status }) => status),
      [0, 0, 0],
    );
    assert.deepEqual([workspace.read("trail"), workspace.exists("install.state.fitout-lock")], ["one\ntwo\n", false]);
  });

  it("lets a step start a process that uses the same state file", async () => {
    const steps = `() => run(process.argv[2] ? "echo inner" : process.execPath + " setup.js nested")`;
    const workspace = createProgramWorkspace({ "setup.js": createProgramSource(steps) });
    assert.equal((await workspace.node("setup.js")).stdout, "inner\n");
  });

  it("fails when a step's future never settles", async () => {
    const workspace = createProgramWorkspace({ "setup.js": createProgramSource("() => {}, () => new Future()") });
    const { status, stderr } = await workspace.node("setup.js");
    assert.equal(status, 1);
    assert.match(stderr, /step 2 returned a future that never settled/);
    assert.equal(workspace.read("install.state"), "1");
  });

  it("waits for futures and promises", async () => {
    const order = [];
    const scheduleSettle = (name, settle) => setImmediate(() => settle(order.push(name)));
    await install(createStatePath(), [
      () => {
        const future = new Future();
        scheduleSettle("future", () => future.return());
        return future;
      },
      () => new Promise((resolve) => scheduleSettle("promise", resolve)),
      { check: async () => true, install: () => order.push("checked") },
    ]);
    assert.deepEqual(order, ["future", "promise", "checked"]);
  });

  it("detects the rejection of a future whose then() takes one function", async () => {
    const failed = { then: () => failed, catch: (handler) => handler(new Error("from afar")) };
    await assert.rejects(async () => install(createStatePath(), [() => failed]), /from afar/);
  });

  it("counts only function steps, so a check can go anywhere", async () => {
    const [ran, written] = [[], []];
    const check = { check: () => false, install: assert.fail };
    const steps = [0, 1, 2, 3].map((number) => () => ran.push(number));
    await install({ curState: 2, writeState: (state) => written.push(state) }, [
      check,
      ...steps.toSpliced(2, 0, check),
    ]);
    assert.deepEqual({ ran, written }, { ran: [2, 3], written: [3, 4] });
  });

  it("stops when writeState fails", async () => {
    const store = { curState: 0, writeState: () => Promise.reject(new Error("no database")) };
    await assert.rejects(async () => install(store, [() => {}, assert.fail]), /no database/);
  });

  it("runs each named step once, however lists are merged", async () => {
    const lists = fc.array(fc.shuffledSubarray(["a", "b", "1", "__proto__", "two words"]), { maxLength: 4 });
    const property = fc.asyncProperty(lists, async (versions) => {
      const [file, ran] = [createStatePath(), []];
      for (const names of versions) {
        await install(file, [...names.map((name) => ({ name, install: () => ran.push(name) })), () => ran.push("fn")]);
      }
      assert.deepEqual(ran, [...new Set(versions.flatMap((names) => [...names, "fn"]))]);
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  it("passes the step names to a custom store", async () => {
    const written = [];
    const store = { curState: 0, curNames: ["old"], writeState: (...state) => written.push(state) };
    await install(store, [
      { name: "old", install: assert.fail },
      { name: "new", install() {} },
    ]);
    assert.deepEqual(written, [[0, ["new", "old"]]]);
  });

  it("rejects invalid arguments before it runs a step", async () => {
    const named = { name: "x", install() {} };
    const cases = [
      [createStatePath(), [{ install() {} }], /step 2 must be a function/],
      [createStatePath(), [named, named], /duplicate step name "x"/],
      [{ curState: "1", writeState() {} }, [], /non-negative integer "curState"/],
      [{ curState: 0, writeState() {} }, [named], /require "state\.curNames"/],
    ];
    for (const [state, steps, message] of cases) {
      await assert.rejects(async () => install(state, [assert.fail, ...steps]), { code: "EINVALID", message });
    }
  });

  it("reads a state file in any text encoding, and rejects a corrupt one", async () => {
    const file = path.join(createTempDirectory(), "state");
    fs.writeFileSync(file, "\ufeff1\r\n");
    await install(file, [assert.fail]);
    for (const [text, message] of [
      ["1 and a half", /is not a state file/],
      ['{"format":2}', /newer fitout/],
    ]) {
      fs.writeFileSync(file, text);
      await assert.rejects(async () => install(file, [assert.fail]), message);
    }
  });

  it("writes through a state file that is a symlink", async () => {
    const directory = writeFiles(createTempDirectory(), { real: "0" });
    fs.symlinkSync("real", path.join(directory, "link"));
    await install(path.join(directory, "link"), [() => {}]);
    assert.deepEqual(snapshotDirectory(directory), { link: "link real", real: "file 644 1" });
  });

  describe("run", () => {
    it("captures output in its result or error when printToConsole is false", async () => {
      assert.deepEqual(await run("echo out; echo err >&2", false), { stdout: "out\n", stderr: "err\n" });
      assert.throws(() => run("echo why >&2; exit 3", false), { exitCode: 3, message: /exited with 3\nwhy/ });
      assert.throws(() => run("kill -9 $$", false), { code: "ESIGNAL" });
    });

    for (const [title, call] of [
      ["with unref, lets the program end before the command", (wait) => `run("${wait}", false, { unref: true })`],
      ["returns although the command leaves a daemon behind", (wait) => `run("(${wait}) &", false)`],
    ]) {
      it(title, async () => {
        const wait = "while test -e hold; do sleep 0.05; done; touch ended";
        const workspace = createProgramWorkspace({ hold: "", "setup.js": createProgramSource(`() => ${call(wait)}`) });
        assert.equal((await workspace.node("setup.js")).status, 0);
        fs.rmSync(workspace.path("hold"));
        await waitFor(() => workspace.exists("ended"));
      });
    }
  });

  describe("Future", () => {
    it("chains with then, catch and finally", async () => {
      const seen = [];
      const result = Future(1)
        .then((value) => new Future().throw(new Error(`after ${value}`)))
        .then(assert.fail)
        .finally(() => void seen.push("finally"))
        .catch((error) => Future(error.message));
      assert.deepEqual([await result, seen], ["after 1", ["finally"]]);
      assert.ok(result instanceof Future);
    });

    it("is pending only when created without an argument", () => {
      assert.deepEqual([Future().resolved(), Future(undefined).resolved()], [false, true]);
    });

    it("wraps functions that take a callback", async () => {
      const doubler = {
        factor: 2,
        times(value, callback) {
          callback(null, value * this.factor);
        },
      };
      const futures = [Future.wrap(doubler, "times")(4), Future.wrapSingleParameter((callback) => callback("one"))()];
      assert.deepEqual(await Future.all(futures), [8, "one"]);
      await assert.rejects(async () => Future.wrap(fs.readFile)(createStatePath()), { code: "ENOENT" });
    });
  });
});
