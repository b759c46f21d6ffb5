import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { projectRoot, createTempDirectory } from "../../../support/files.js";
import { person } from "../../../support/person.js";
import { isAlive, waitForPidFile, createProcProgram, startProc } from "../../../support/proc.js";
import { waitFor } from "../../../support/tools.js";
import { startProcess } from "../../../support/workspace.js";

const execFile = (proc, ...args) => new Promise((resolve) => proc.execFile(...args, (...values) => resolve(values)));

/** Starts a pty and attaches its listeners inside the callback, as a manager does. */
function startPty(proc, code, options) {
  return new Promise((resolve, reject) =>
    proc.pty("bash", { args: ["-c", code], cwd: null, ...options }, (error, pty) => {
      if (error) return reject(error);
      const running = { pty, text: "", exited: once(pty, "exit") };
      pty.on("data", (text) => (running.text += text));
      resolve(running);
    }),
  );
}

describe("proc: Cloud9's calls", () => {
  it("execFile returns the output, or an error with the exit code", async () => {
    const { proc } = await startProc();
    const options = { args: ["-c", "echo $A $PWD; echo é >&2"], env: { A: "a" }, cwd: "/" };
    assert.deepEqual(await execFile(proc, "sh", options), [null, "a /\n", "é\n"]);
    const [error, stdout] = await execFile(proc, "sh", { args: ["-c", "echo out; exit 4"] });
    assert.deepEqual([error.code, stdout], [4, "out\n"]);
    assert.equal((await execFile(proc, "sh", { args: ["-c", "kill -9 $$"] }))[0].signal, "SIGKILL");
  });

  it("accepts a callback without options, and decodes output with stdoutEncoding", async () => {
    const { proc, folder: directory } = await startProc();
    const readFirstChunk = async (...args) => (await once((await promisify(proc.spawn)(...args)).stdout, "data"))[0];
    assert.deepEqual(await execFile(proc, "pwd"), [null, `${directory}\n`, ""]);
    assert.deepEqual(await readFirstChunk("pwd"), Buffer.from(`${directory}\n`));
    for (const [stdoutEncoding, text] of Object.entries({ latin1: "é", hex: "e9" })) {
      const options = { args: ["\\351"], stdoutEncoding };
      assert.deepEqual(
        [await readFirstChunk("printf", options), (await execFile(proc, "printf", options))[1]],
        [text, text],
      );
    }
  });

  it("reports a missing command to the callback", async () => {
    const { proc } = await startProc();
    for (const call of [proc.execFile, proc.spawn, proc.pty]) {
      await assert.rejects(promisify(call)("no-such-tool", {}), { code: "ENOENT" });
    }
  });

  it("spawn returns a child process", async () => {
    const { proc } = await startProc();
    const child = await promisify(proc.spawn)("cat", { stdoutEncoding: "utf8" });
    child.stdin.end("é");
    assert.deepEqual(await Promise.all([once(child.stdout, "data"), once(child, "exit")]), [["é"], [0, null]]);
  });

  it("pty emits all output before the exit event", async () => {
    const { proc } = await startProc();
    const running = await startPty(proc, "[ -t 0 ] && stty size; seq 3000; echo END; exit 2", { cols: 90, rows: 20 });
    assert.equal((await running.exited)[0], 2);
    assert.match(running.text, /^20 90\r\n1\r\n[^]*3000\r\nEND\r\n$/);
  });

  it("pty never reports termination by a signal as exit code 0", async () => {
    const { proc } = await startProc();
    assert.deepEqual(await (await startPty(proc, "kill -9 $$")).exited, [137, "SIGKILL"]);
  });

  it("pty supports input, EOF and kill", async () => {
    const { proc, folder: directory } = await startProc();
    const typed = await startPty(proc, "cat > typed");
    typed.pty.write("one\r");
    typed.pty.end("two");
    await typed.exited;
    assert.equal(fs.readFileSync(path.join(directory, "typed"), "utf8"), "one\ntwo");

    const killed = await startPty(proc, "sleep 600 & echo $! > child; wait");
    const child = await waitForPidFile(directory, "child");
    killed.pty.kill();
    assert.equal((await killed.exited)[0], 143);
    await waitFor(() => !isAlive(child));
    killed.pty.write("late");
    killed.pty.resize(10, 10);
  });

  it("killtree terminates a process and its descendants", async () => {
    const { proc, folder: directory } = await startProc();
    for (const [name, options] of Object.entries({ hard: {}, soft: { graceful: true } })) {
      const child = await promisify(proc.spawn)("sh", { args: ["-c", `sleep 600 & echo $! > ${name}; wait`] });
      const grandchild = await waitForPidFile(directory, name);
      await promisify(proc.killtree)(child.pid, options);
      await waitFor(() => !isAlive(child.pid) && !isAlive(grandchild));
    }
    await assert.rejects(promisify(proc.killtree)(0, {}), { code: "EINVALID" });
  });

  describe("under supervision", () => {
    it("stops a process that a later callback starts", async () => {
      const { proc, folder: directory } = await startProc();
      const controller = new AbortController();
      const running = await proc.supervise({ signal: controller.signal, env: { NAME: "child" } }, async () => {
        await execFile(proc, "true", {});
        return startPty(proc, "sleep 600 & echo $! > $NAME; wait");
      });
      const child = await waitForPidFile(directory, "child");
      controller.abort();
      assert.notEqual((await running.exited)[0], 0);
      assert.equal(isAlive(child), false);
    });

    it("forwards the user's input to a pty", async () => {
      const { proc } = await startProc();
      const terminal = person();
      const running = await proc.supervise({ terminal }, () => startPty(proc, "read code; exit $code"));
      terminal.input.write("5\r");
      assert.equal((await running.exited)[0], 5);
    });

    it("sends EOF to a pty that waits for input without a terminal", async () => {
      const { proc } = await startProc();
      const running = await proc.supervise({}, () => startPty(proc, "read a || read b </dev/tty || exit 9"));
      assert.equal((await running.exited)[0], 9);
    });
  });
});

describe("proc without node-pty", () => {
  async function runWithoutNodePty(body) {
    const root = createTempDirectory();
    for (const name of ["dist", "package.json"]) {
      fs.cpSync(path.join(projectRoot, name), path.join(root, name), { recursive: true });
    }
    const env = { PATH: process.env.PATH, HOME: root };
    return (await startProcess(process.execPath, ["-e", createProcProgram(body, root)], { cwd: root, env }).finished)
      .json;
  }

  it("shows prompts and reads input, without echoing secrets", async () => {
    const code = `[ -t 0 ] || echo pipes; read -rp "Name? " name; read -s -p "Key? " key; echo "$name \${#key}"; cat`;
    const seen = await runWithoutNodePty(`
      const terminal = person();
      const answers = [["Name? ", "wé\\x7forld\\r"], ["Key? \\x1b[8m", "secret\\r"], ["world 6\\n", "\\x04"]];
      let seen = "";
      const onOutput = (text) => {
        seen += text;
        if (seen.endsWith(answers[0]?.[0])) setImmediate(terminal.input.write, answers.shift()[1]);
      };
      await proc.script(${JSON.stringify(code)}, { terminal, onOutput });
      console.log(JSON.stringify(seen));`);
    assert.equal(seen, "pipes\nName? wé\b \borld\nKey? \x1b[8m\x1b[28mworld 6\n");
  });

  it("runs a pty over pipes", async () => {
    const result = await runWithoutNodePty(`
      proc.pty("sh", { args: ["-c", "read a; echo got $a; kill -9 $$"] }, (error, pty) => {
        let text = "";
        pty.on("data", (more) => (text += more)).on("exit", (code) => console.log(JSON.stringify({ text, code })));
        pty.resize(10, 10);
        pty.write("it\\n");
      });`);
    assert.deepEqual(result, { text: "it\ngot it\n", code: 137 });
  });
});
