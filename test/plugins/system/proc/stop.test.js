import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { getProcessIdentity, parsePsOutput } from "../../../../core/util/process-table.ts";
import { stopProcessTrees } from "../../../../plugins/system/proc/stop.ts";
import { cleanUp } from "../../../support/clean-up.js";
import { projectRoot, createTempDirectory, writeFiles } from "../../../support/files.js";
import { person } from "../../../support/person.js";
import { isAlive, waitForPidFile, createProcProgram, startProc } from "../../../support/proc.js";
import { requireTools, waitFor } from "../../../support/tools.js";
import { startProcess } from "../../../support/workspace.js";

const untilGo = "until [ -e go ]; do sleep 0.02; done";
/** A script that waits for a trigger file, then prints more than any buffer can hold. */
const lateWriter = `${untilGo}; seq 200000 && touch wrote`;
const hasFile = (directory, name) => fs.existsSync(path.join(directory, name));
const startProgram = (cwd, body, env) =>
  startProcess(process.execPath, ["-e", createProcProgram(body)], { cwd, env: { ...process.env, ...env } });

describe("proc: exiting and stopping", () => {
  before(function () {
    requireTools(this, "setsid");
  });

  for (const [mode, terminal] of [
    ["over pipes", undefined],
    ["in a terminal", "person()"],
  ]) {
    describe(mode, () => {
      it("completes a script that starts a daemon, which can still print after fitout exits", async () => {
        const directory = createTempDirectory();
        const code = JSON.stringify(`(${lateWriter}; exec sleep 600) & echo $! > daemon; echo started`);
        const body = `console.log((await proc.script(${code}, { terminal: ${terminal} })).output)`;
        const { stdout, status } = await startProgram(directory, body).finished;
        assert.deepEqual([stdout.trim(), status], ["started", 0]);
        const daemon = await waitForPidFile(directory, "daemon");
        writeFiles(directory, { go: "" });
        await waitFor(() => hasFile(directory, "wrote") || !isAlive(daemon));
        assert.ok(hasFile(directory, "wrote"));
      });

      it("completes a script whose daemon never stops printing", async () => {
        const { proc, folder: directory } = await startProc();
        const code = "while :; do echo chatter; done & echo $! > daemon";
        await proc.script(code, { terminal: terminal && person() });
        assert.ok(isAlive(await waitForPidFile(directory, "daemon")));
      });

      it("lets a command print and finish after fitout is killed, and removes its temporary files", async () => {
        const [directory, TMPDIR] = [createTempDirectory(), createTempDirectory()];
        const code = JSON.stringify(`echo $$ > script; ${lateWriter}`);
        const program = startProgram(directory, `await proc.script(${code}, { terminal: ${terminal} })`, { TMPDIR });
        const script = await waitForPidFile(directory, "script");
        program.child.kill("SIGKILL");
        await program.finished;
        writeFiles(directory, { go: "" });
        await waitFor(() => !isAlive(script));
        assert.ok(hasFile(directory, "wrote"));
        await waitFor(() => fs.readdirSync(TMPDIR).length === 0);
      });

      it("stops the whole tree when cancelled, and rejects with the reason", async () => {
        const { proc, folder: directory } = await startProc();
        const controller = new AbortController();
        const code = `
          sleep 600 & echo $! > child
          (setsid sleep 600 & echo $! > detached)
          (env -i sleep 600 & echo $! > unmarked)
          trap 'touch trapped; exit' TERM
          echo $$ > script; wait`;
        const running = proc.script(code, { signal: controller.signal, terminal: terminal && person() });
        const pids = await Promise.all(
          ["child", "detached", "unmarked", "script"].map((name) => waitForPidFile(directory, name)),
        );
        controller.abort();
        await assert.rejects(running, { code: "ECANCELLED" });
        assert.deepEqual(pids.filter(isAlive), []);
        assert.ok(hasFile(directory, "trapped"));
      });
    });
  }

  it("kills a process that ignores SIGTERM", async () => {
    const { proc, folder: directory } = await startProc();
    const controller = new AbortController();
    const running = proc.script("trap '' TERM; sleep 600 & echo $! > child; wait", { signal: controller.signal });
    const child = await waitForPidFile(directory, "child");
    controller.abort();
    await assert.rejects(running, { code: "ECANCELLED" });
    assert.equal(isAlive(child), false);
  });

  it("starts nothing once cancelled", async () => {
    const { proc, folder: directory } = await startProc();
    await assert.rejects(proc.script("touch ran", { signal: AbortSignal.abort() }), { code: "ECANCELLED" });
    assert.equal(hasFile(directory, "ran"), false);
  });

  it("stops a command if onSpawn throws", async () => {
    const { proc } = await startProc();
    let started;
    const onSpawn = ({ pid }) => {
      started = pid;
      throw new Error("the journal is full");
    };
    await assert.rejects(proc.run("sleep", ["600"], { onSpawn }), /the journal is full/);
    assert.equal(isAlive(started), false);
  });

  it("cancels a query, and does not wait for its daemon", async () => {
    const { proc, folder: directory } = await startProc();
    assert.equal((await proc.query("sh", ["-c", "sleep 600 & echo $! > daemon; echo ok"])).stdout, "ok\n");
    const daemon = await waitForPidFile(directory, "daemon");
    const controller = new AbortController();
    const running = proc.query("sh", ["-c", "sleep 600 & echo $! > child; wait"], { signal: controller.signal });
    const child = await waitForPidFile(directory, "child");
    controller.abort();
    await assert.rejects(running, { code: "ECANCELLED" });
    assert.deepEqual([daemon, child].map(isAlive), [true, false]);
  });

  it("stops a cancelled command with keepDaemons, but not its daemon", async () => {
    const { proc, folder: directory } = await startProc();
    const cancel = new AbortController();
    const code = "(setsid sleep 600 & echo $! > started); mv started daemon; sleep 600 & echo $! > child; wait";
    const running = proc.script(code, { keepDaemons: true, signal: cancel.signal });
    const pids = [await waitForPidFile(directory, "daemon"), await waitForPidFile(directory, "child")];
    cancel.abort();
    await assert.rejects(running);
    assert.deepEqual(pids.map(isAlive), [true, false]);
  });

  it("waits for a critical command", async () => {
    const { proc, folder: directory } = await startProc();
    const controller = new AbortController();
    const code = `echo $$ > script; ${untilGo}; sleep 0.3; touch finished`;
    const running = proc.script(code, { signal: controller.signal, critical: true });
    await waitForPidFile(directory, "script");
    controller.abort();
    writeFiles(directory, { go: "" });
    await assert.rejects(running, { code: "ECANCELLED" });
    assert.ok(hasFile(directory, "finished"));
  });

  it("does not treat a shell script named dnf as a transaction while it blocks signals", async function () {
    requireTools(this, "perl");
    const directory = createTempDirectory();
    writeFiles(directory, { dnf: "#!/bin/bash\necho $$ > script; read line" });
    const blocking = 'sigprocmask(SIG_BLOCK, POSIX::SigSet->new(SIGTERM)); exec "./dnf"';
    spawn("perl", ["-MPOSIX", "-e", blocking], { cwd: directory });
    const script = await waitForPidFile(directory, "script");
    const onWait = (name) => assert.fail(`it waits for ${name}`);
    await stopProcessTrees({}, { marks: [], known: [getProcessIdentity(script)] }, { graceMs: 0, onWait });
    assert.equal(isAlive(script), false);
  });

  it("spawns children in another process group, so that Ctrl-C reaches only fitout", async () => {
    const directory = createTempDirectory();
    const body = `process.on("SIGINT", () => require("fs").writeFileSync("go", ""));
      await proc.script(${JSON.stringify(`echo $$ > script; ${untilGo}`)});`;
    const program = startProcess(process.execPath, ["-e", createProcProgram(body)], { cwd: directory, detached: true });
    await waitForPidFile(directory, "script");
    process.kill(-program.child.pid, "SIGINT");
    assert.equal((await program.finished).status, 0);
  });

  describe("stopMarked", () => {
    it("stops the daemons of one mark and no other", async () => {
      const { proc, folder: directory } = await startProc();
      const marks = [`${directory} 1`, `${directory} 12`];
      for (const [index, mark] of marks.entries()) {
        await proc.script(`setsid sleep 600 & echo $! > daemon${index}`, { mark });
      }
      const daemons = [await waitForPidFile(directory, "daemon0"), await waitForPidFile(directory, "daemon1")];
      await proc.stopMarked([marks[0]], []);
      assert.deepEqual(daemons.map(isAlive), [false, true]);
    });

    it("waits for a daemon's mark to become readable during exec, without blocking timers", async () => {
      const { proc, folder: directory } = await startProc();
      await proc.script("setsid sleep 600 & echo $! > daemon", { mark: directory });
      const daemon = await waitForPidFile(directory, "daemon");
      // A real exec cannot be delayed, so the daemon's /proc files are mocked as empty until a timer fires.
      const { readFileSync } = fs;
      const endExec = () => (fs.readFileSync = readFileSync);
      cleanUp(endExec);
      fs.readFileSync = (file, options) =>
        [`/proc/${daemon}/environ`, `/proc/${daemon}/cmdline`].includes(file)
          ? (setTimeout(endExec), "")
          : readFileSync(file, options);
      await proc.stopMarked([directory], []);
      assert.equal(isAlive(daemon), false);
    });

    it("finds the processes of a nested fitout, and a nested fitout never stops itself", async () => {
      const { proc, folder: directory } = await startProc();
      writeFiles(directory, {
        "inner.cjs": createProcProgram(`
          await proc.stopMarked([process.cwd()], []);
          await proc.script("setsid sleep 600 & echo $! > daemon", { mark: "inner" });`),
      });
      await proc.script(`"$0" inner.cjs; exit`, { args: [process.execPath], mark: directory });
      const daemon = await waitForPidFile(directory, "daemon");
      await proc.stopMarked([directory], []);
      assert.equal(isAlive(daemon), false);
    });

    it("stops a recorded process, but not another that reused its PID", async () => {
      const { proc, folder: directory } = await startProc();
      spawn("sh", ["-c", "echo $$ > pid; exec sleep 600"], { cwd: directory, stdio: "ignore" });
      const pid = await waitForPidFile(directory, "pid");
      await proc.stopMarked([], [{ pid, started: "earlier" }]);
      assert.ok(isAlive(pid));
      await proc.stopMarked([], [proc.identify(pid)]);
      assert.equal(proc.identify(pid), undefined);
    });
  });

  it("reads the process table from BSD's ps", () => {
    const entries = parsePsOutput(
      "  501     1   501 Ss   Mon Jan  5 10:00:00 2026     /bin/sleep 600 HOME=/Users/me FITOUT_MARKS=a b TERM=xterm\n" +
        "  502   501   501 Z    Mon Jan  5 10:00:01 2026     (sh)\n",
    );
    assert.deepEqual(
      entries.map(({ pid, parent, name, started, marks }) => [pid, parent, name, started, marks().slice(0, 2)]),
      [[501, 1, "sleep", "Mon Jan 5 10:00:00 2026", ["a", "b"]]],
    );
  });

  it("uses constant memory regardless of a command's output size", async () => {
    const body = `let bytes = 0;
      await proc.run("head", ["-c", "500000000", "/dev/zero"], { onOutput: (text) => (bytes += text.length) });
      // On Linux, maxRSS starts at the parent's size, so it would measure mocha.
      const peak = process.platform === "linux"
        ? parseInt(require("node:fs").readFileSync("/proc/self/status", "utf8").split("VmHWM:")[1])
        : process.resourceUsage().maxRSS;
      console.log(JSON.stringify({ bytes, megabytes: peak / 1024 }));`;
    const { json } = await startProgram(projectRoot, body).finished;
    assert.equal(json.bytes, 500_000_000);
    assert.ok(json.megabytes < 200, `${json.megabytes} MB`);
  });
});
