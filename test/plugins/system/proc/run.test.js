import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { person } from "../../../support/person.js";
import { waitForPidFile, startProc } from "../../../support/proc.js";
import { waitFor } from "../../../support/tools.js";

const numbers = `${Array.from({ length: 3000 }, (_, index) => index + 1).join("\n")}\nEND\n`;

describe("proc", () => {
  for (const [mode, terminal] of [
    ["over pipes", () => undefined],
    ["in a terminal", person],
  ]) {
    describe(mode, () => {
      it("never loses the end of a short-lived command's output", async function () {
        const runs = Number(process.env.FITOUT_TEST_RUNS ?? 30);
        this.timeout(120_000 + runs * 500);
        const { proc } = await startProc();
        for (let run = 0; run < runs; run++) {
          const { output } = await proc.script("seq 1 3000; echo END", { terminal: terminal() });
          assert.equal(output, numbers, `run ${run}`);
        }
      });

      it("fails with the exit code and the last lines", async () => {
        const { proc } = await startProc();
        const failing = proc.script("seq 100; echo at https://me:secret@example.org >&2; exit 3", {
          terminal: terminal(),
        });
        await assert.rejects(failing, {
          code: "EEXIT",
          message: "the script failed with exit code 3",
          output: /^82\n[^]*100\nat https:\/\/\*\*\*@example.org$/,
        });
      });

      it("treats termination by a signal as a failure, even with allowFailure", async () => {
        const { proc } = await startProc();
        await assert.rejects(proc.script("kill -KILL $$", { terminal: terminal(), allowFailure: true }), {
          code: "ESIGNAL",
          message: /SIGKILL/,
        });
      });

      it("streams output, and decodes a character that is split across chunks", async () => {
        const { proc, folder: directory } = await startProc();
        let seen = "";
        const code = `printf 'a\\xf0\\x9f'; until [ -e go ]; do sleep 0.02; done; printf '\\x98\\x80'`;
        const running = proc.script(code, { terminal: terminal(), onOutput: (text) => (seen += text) });
        await waitFor(() => seen === "a");
        writeFiles(directory, { go: "" });
        await running;
        assert.equal(seen, "a😀");
      });

      it("lets a script write to /dev/stderr", async () => {
        const { proc } = await startProc();
        const { output } = await proc.script("echo a; echo b > /dev/stderr; echo c", { terminal: terminal() });
        assert.equal(output, "a\nb\nc\n");
      });
    });
  }

  it("passes arguments verbatim", async () => {
    const { proc } = await startProc();
    const args = ["a b", "$(false)", "'", "*", "", "é"];
    for (const terminal of [undefined, person()]) {
      const { output } = await proc.run("printf", ["[%s]", ...args], { terminal, interactive: true });
      assert.equal(output, args.map((arg) => `[${arg}]`).join(""));
    }
  });

  it("overrides the workspace's environment with the command's", async () => {
    const { proc, folder: directory } = await startProc({ KEPT: "1", DROPPED: "2" });
    const env = { DROPPED: undefined, ADDED: "3" };
    assert.equal((await proc.script("echo $KEPT-$DROPPED-$ADDED $PWD", { env })).output, `1--3 ${directory}\n`);
  });

  it("resolves with the exit code when failure is allowed", async () => {
    const { proc } = await startProc();
    const result = await proc.run("sh", ["-c", "cat; exit 137"], { allowFailure: true, input: "text" });
    assert.deepEqual(result, { exitCode: 137, output: "text" });
  });

  it("reports a missing command, a missing directory and a file that is not executable", async () => {
    const { proc, folder: directory } = await startProc();
    writeFiles(directory, { plain: "true" });
    await assert.rejects(proc.run("no-such-tool", []), { code: "ENOENT", message: /no-such-tool: command not found/ });
    await assert.rejects(proc.run("true", [], { cwd: "gone" }), { code: "ENOENT", message: /gone: there is no such/ });
    await assert.rejects(proc.run("./plain", []), { code: "EACCES" });
    await assert.rejects(proc.run("true", ["x".repeat(3_000_000)]), { code: "E2BIG" });
  });

  it("keeps only the end of long output", async () => {
    const { proc } = await startProc();
    const { output } = await proc.run("seq", ["200000"]);
    assert.equal(output.length, 65536);
    assert.match(output, /\n200000\n$/);
  });

  it("leaves no temporary file or descriptor behind", async () => {
    const TMPDIR = createTempDirectory();
    const { proc } = await startProc({ TMPDIR });
    const runSampleCommands = async () => {
      await proc.script("true");
      await proc.script("true", { terminal: person() });
      await assert.rejects(proc.run("true", ["\0"]));
    };
    const countDescriptors = () => fs.readdirSync("/dev/fd").length;
    await runSampleCommands();
    const before = countDescriptors();
    for (let round = 0; round < 5; round++) await runSampleCommands();
    await waitFor(() => countDescriptors() <= before);
    proc.unload();
    assert.deepEqual(fs.readdirSync(TMPDIR), []);
  });

  describe("a command's pipe", () => {
    const identifyPipe = async (proc) => (await proc.script('ls -iL /dev/stdout "$TMPDIR"/*/output')).output;

    it("is reused by the next command", async () => {
      const { proc } = await startProc({ TMPDIR: createTempDirectory() });
      assert.equal(await identifyPipe(proc), await identifyPipe(proc));
    });

    it("can be created before the first command, and is removed on unload if unused", async () => {
      const TMPDIR = createTempDirectory();
      const { proc } = await startProc({ TMPDIR });
      await Promise.all([proc.warmUp(), proc.warmUp()]);
      const [directory, ...others] = fs.readdirSync(TMPDIR);
      assert.deepEqual(others, []);
      assert.ok((await identifyPipe(proc)).includes(`${TMPDIR}/${directory}/output`));

      const unused = createTempDirectory();
      const late = (await startProc({ TMPDIR: unused })).proc;
      const warming = late.warmUp();
      late.unload();
      await warming;
      assert.deepEqual(fs.readdirSync(unused), []);
    });

    it("is never shared with a daemon or a concurrent command", async () => {
      const { proc, folder: directory } = await startProc();
      const waitUntil = (file) => `until [ -e ${file} ]; do sleep 0.02; done`;
      await proc.script(`(${waitUntil("go")}; echo daemon; touch wrote) & echo $! > daemon`);
      await waitForPidFile(directory, "daemon");
      const results = await Promise.all([
        proc.script(`${waitUntil("wrote")}; echo one`),
        proc.script("echo two; touch go"),
      ]);
      assert.deepEqual(
        results.map(({ output }) => output),
        ["one\n", "two\n"],
      );
    });

    it("is recreated after a script empties the temporary directory", async () => {
      const { proc } = await startProc({ TMPDIR: createTempDirectory() });
      assert.equal((await proc.script('rm -r "${TMPDIR:?}"/*; echo one')).output, "one\n");
      assert.equal((await proc.script("echo two")).output, "two\n");
    });
  });

  it("reports a file's missing interpreter", async () => {
    const { proc, folder: directory } = await startProc();
    fs.writeFileSync(path.join(directory, "tool"), "#!/no/such/shell\n", { mode: 0o755 });
    const message = "could not start tool: the interpreter in its shebang or ELF header does not exist";
    for (const call of [proc.run, proc.query]) await assert.rejects(call("./tool", []), { code: "ENOENT", message });
  });

  it("works when TMPDIR does not exist", async () => {
    const { proc } = await startProc({ TMPDIR: path.join(createTempDirectory(), "gone") });
    assert.equal((await proc.script("echo ok")).output, "ok\n");
  });

  describe("script", () => {
    it("runs in bash, with working set -e and correct line numbers in errors", async () => {
      const { proc } = await startProc();
      await assert.rejects(proc.script("set -e\nlist=(a b); [[ ${list[1]} == b ]]\nnope\necho reached"), {
        output: "bash: line 3: nope: command not found",
      });
    });

    it("makes the first argument $0", async () => {
      const { proc } = await startProc();
      assert.equal((await proc.script('echo "$0|$1|$#"', { args: ["zero", "o n e"] })).output, "zero|o n e|1\n");
    });

    it("may exceed the argument size limit", async () => {
      const { proc } = await startProc();
      assert.equal((await proc.script(`text=${"x".repeat(3_000_000)}\necho \${#text}`)).output, "3000000\n");
    });

    it("gets end-of-file, and no /dev/tty, without a terminal", async () => {
      const { proc } = await startProc();
      const { output } = await proc.script("read a || echo eof; (read a </dev/tty) 2>/dev/null || echo no tty");
      assert.equal(output, "eof\nno tty\n");
    });

    it("reads input from a terminal, and tracks its size", async () => {
      const { proc } = await startProc();
      const terminal = person();
      let seen = "";
      const code = 'stty size; read -p "Name? " name </dev/tty; echo "hello $name"; stty size';
      const running = proc.script(code, { terminal, onOutput: (text) => (seen += text) });
      await waitFor(() => seen.endsWith("Name? "));
      terminal.input.resize(50, 10);
      terminal.input.write("wé\x7forld\r");
      assert.match((await running).output, /^30 100\n.*\nhello world\n10 50\n$/);
      assert.equal(terminal.input, undefined);
    });
  });

  describe("query", () => {
    it("collects stdout, stderr and the exit code", async () => {
      const { proc } = await startProc();
      const result = await proc.query("sh", ["-c", "cat; echo err >&2; exit 2"], { input: "é".repeat(300_000) });
      assert.deepEqual(result, { exitCode: 2, stdout: "é".repeat(300_000), stderr: "err\n" });
    });

    it("reports a signal and a missing command as a shell does", async () => {
      const { proc } = await startProc();
      assert.equal((await proc.query("sh", ["-c", "kill -9 $$"])).exitCode, 137);
      assert.equal((await proc.query("no-such-tool", [])).exitCode, 127);
    });
  });

  it("finds only executable files on PATH", async () => {
    const { proc, folder: directory } = await startProc();
    writeFiles(directory, { "a/tool": "text", "b/tool/file": "", "c/tool": "#!/bin/sh" });
    const PATH = ["a", "b", "c"].map((name) => path.join(directory, name)).join(":");
    assert.equal(proc.which("tool", { PATH }), path.join(directory, "c/tool"));
    assert.equal(proc.which("tool"), undefined);
  });
});
