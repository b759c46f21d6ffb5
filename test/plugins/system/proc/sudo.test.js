import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { isAlive, waitForPidFile, createProcProgram } from "../../../support/proc.js";
import { createSystem, namespacePaths, requireSystem, user } from "../../../support/system.js";

const password = JSON.stringify(user.password);

/** Runs `body` with `proc` inside `system`. `result` is the return value of `body`, or the error that it throws. */
function startInside(system, body, { asUser = true, env } = {}) {
  const directory = system.userFolder();
  const report = `console.log(JSON.stringify(await (async () => { ${body} })().catch((error) => ({ error }))))`;
  writeFiles(directory, { "program.cjs": createProcProgram(report, namespacePaths.root) });
  const program = system.start([namespacePaths.node, "program.cjs"], {
    cwd: directory,
    asUser,
    env: { PATH: "/usr/bin:/bin", HOME: directory, ...env },
  });
  const result = program.finished.then(({ stdout, stderr }) => (stdout ? JSON.parse(stdout) : stderr));
  return { ...program, folder: directory, result };
}

const runInside = (...args) => startInside(...args).result;

describe("proc: sudo", () => {
  let system;
  beforeEach(async function () {
    requireSystem(this, "sudo", "chpasswd");
    system = await createSystem({ bare: true });
  });

  describe("for an unprivileged user", () => {
    it("prompts for the password once for commands, scripts and Cloud9's methods", async () => {
      system.addUser();
      const result = await runInside(
        system,
        `const terminal = person([${password}]);
        const outputs = [
          await proc.run("id", ["-u"], { privileged: true, terminal }),
          await proc.run("id", ["-u"], { privileged: true }),
          await proc.script("sudo id -u", { terminal }),
          await proc.script("sudo -k; sudo -u root -H id -u"),
          await proc.script("id -u", { privileged: true }),
        ].map(({ output }) => output);
        await new Promise((done) => proc.execFile("sudo", { args: ["id", "-u"] }, (_, out) => done(outputs.push(out))));
        await new Promise((done) =>
          proc.pty("bash", { args: ["-c", "sudo id -u"] }, (_, pty) => {
            let text = "";
            pty.on("data", (more) => (text += more)).on("exit", () => done(outputs.push(text)));
          }),
        );
        return { outputs: outputs.map((text) => text.trim()), questions: terminal.questions };`,
      );
      assert.deepEqual(result, {
        outputs: Array(7).fill("0"),
        questions: [{ prompt: `[sudo] password for ${user.name}: `, secret: true }],
      });
    });

    it("prompts again after a wrong password, and caches the correct one", async () => {
      system.addUser();
      const prompts = await runInside(
        system,
        `const terminal = person(["wrong", ${password}]);
        await proc.run("true", [], { privileged: true, terminal });
        await proc.run("true", [], { privileged: true, terminal });
        return terminal.questions.map(({ prompt }) => prompt);`,
      );
      assert.equal(prompts.length, 2);
      assert.match(prompts[1], /^Sorry, try again/);
    });

    it("keeps the password out of output, arguments, environments and files", async () => {
      system.addUser();
      const code = `cat /proc/$PPID/{cmdline,environ} /proc/$$/{cmdline,environ}; cat "$0"/*/script`;
      const TMPDIR = system.userFolder();
      const output = await runInside(
        system,
        `const options = { privileged: true, terminal: person([${password}]), args: [process.env.TMPDIR] };
        return (await proc.script(${JSON.stringify(code)}, options)).output;`,
        { env: { TMPDIR } },
      );
      assert.match(output, /SUDO_ASKPASS=/);
      assert.ok(!output.includes(user.password));
    });

    it("fails immediately if a password is required and there is no terminal", async () => {
      system.addUser();
      for (const call of [`run("true", [], { privileged: true, allowFailure: true })`, `script("sudo true")`]) {
        const { error } = await runInside(system, `await proc.${call}`);
        assert.equal(error.code, "ESUDO");
        assert.match(error.message, /requires a password, and there is no terminal/);
      }
    });

    it("uses the user's own SUDO_ASKPASS without a terminal, once", async () => {
      system.addUser();
      system.write({ "/opt/askpass": `#!/bin/sh\necho "$1" >> "$HOME/asked"; echo '${user.password}'` });
      const body = `await proc.run("true", [], { privileged: true }); return proc.script("sudo id -u; cat asked")`;
      const { output } = await runInside(system, body, { env: { SUDO_ASKPASS: "/opt/askpass" } });
      assert.equal(output, `0\n[sudo] password for ${user.name}: \n`);
    });

    it("does not prompt when sudo needs no password, and preserves the variables that sudo would drop", async () => {
      system.addUser("ALL=(ALL) NOPASSWD: ALL");
      const { output } = await runInside(
        system,
        `const env = { DEBIAN_FRONTEND: "noninteractive" };
        return proc.script("echo $DEBIAN_FRONTEND $https_proxy $OTHER $FITOUT_MARKS", { privileged: true, env, mark: "m" })`,
        { env: { https_proxy: "http://proxy.example.org", OTHER: "dropped" } },
      );
      assert.match(output, /^noninteractive http:\/\/proxy.example.org m \S+\n$/);
    });

    it("does not add -A to a script's sudo that reads stdin or is non-interactive", async () => {
      system.addUser();
      const code = `sudo -n true || echo refused; echo '${user.password}' | sudo -p '' -S id -u; sudo -K`;
      const { output } = await runInside(system, `return proc.script(${JSON.stringify(code)})`);
      assert.match(output, /refused\n0\n$/);
    });

    it("supplies the password to a nested fitout", async () => {
      system.addUser();
      const inner = createProcProgram(`console.log((await proc.script("sudo id -u")).output)`, namespacePaths.root);
      const { output } = await runInside(
        system,
        `return proc.script('"$0" -e "$1"', { args: [process.execPath, ${JSON.stringify(inner)}], terminal: person([${password}]) })`,
      );
      assert.equal(output.trim(), "0");
    });

    it("stops a root process, even if it ignores SIGTERM", async () => {
      system.addUser();
      const program = startInside(
        system,
        `const controller = new AbortController();
        process.on("SIGINT", () => controller.abort());
        const options = { privileged: true, terminal: person([${password}]), signal: controller.signal };
        await proc.script("trap '' TERM; sleep 600 & echo $! > child; wait", options);`,
      );
      const child = await waitForPidFile(program.folder, "child");
      program.child.kill("SIGINT");
      assert.equal((await program.result).error.code, "ECANCELLED");
      assert.equal(isAlive(child), false);
    });

    it("respects secure_path, and adds the sbin directories to PATH without it", async () => {
      system.addUser("ALL=(ALL) NOPASSWD: ALL");
      const body = `return proc.run("printenv", ["PATH"], { privileged: true, env: { PATH: "/mine:/usr/bin" } })`;
      system.sh("echo 'Defaults secure_path=/safe:/usr/bin' >> /etc/sudoers");
      assert.equal((await runInside(system, body)).output, "/safe:/usr/bin\n");
      system.sh("echo 'Defaults !secure_path' >> /etc/sudoers");
      assert.match((await runInside(system, body)).output, /:\/mine:\/usr\/bin:.*\/usr\/sbin:\/sbin\n$/);
    });

    it("allocates a terminal when sudoers requires one, and still passes the command's input", async () => {
      system.addUser();
      system.sh("echo 'Defaults requiretty' >> /etc/sudoers");
      const body = `const terminal = person([${password}]);
        let output = "";
        await proc.script("cat; id -u", { privileged: true, terminal, input: "text ", onOutput: (text) => (output += text) });
        return [output, terminal.questions.length];`;
      assert.deepEqual(await runInside(system, body), ["text 0\n", 1]);
    });

    it("supports a sudo whose environment has only SUDO_ASKPASS, and prevents Electron from opening a window", async () => {
      system.addUser();
      system.write({
        "/opt/editor": `#!/bin/sh\n[ -n "$ELECTRON_RUN_AS_NODE" ] && exec ${namespacePaths.node} "$@"\n`,
      });
      const body = `process.execPath = "/opt/editor";
        const code = 'env -i SUDO_ASKPASS="$SUDO_ASKPASS" /usr/bin/sudo -A id -u';
        return proc.run("sh", ["-c", code], { terminal: person([${password}]) })`;
      assert.equal((await runInside(system, body)).output, "0\n");
    });

    // sudo-rs is not packaged here. This wraps the real sudo with the version, prompt and options of sudo-rs 0.2.8.
    const OLD_SUDO_RS = `#!/bin/sh
      case $1 in -V) exec echo sudo-rs 0.2.8 ;; -A) echo "invalid option provided" >&2; exit 1 ;; esac
      exec /usr/bin/sudo.real -p '[sudo: authenticate] Password: ' "$@"`;
    const withoutAskpass = {
      doas(test) {
        requireSystem(test, "doas");
        system.write({ "/etc/doas.conf": `permit ${user.name}\n` });
        system.sh("rm /usr/bin/sudo");
      },
      "a sudo without -A"() {
        system.sh("mv /usr/bin/sudo /usr/bin/sudo.real");
        system.sh(`echo 'Defaults badpass_message="sudo: Authentication failed, try again."' >> /etc/sudoers`);
        system.write({ "/usr/bin/sudo": OLD_SUDO_RS });
      },
    };
    for (const [name, setUp] of Object.entries(withoutAskpass)) {
      it(`writes the password to the terminal for ${name}, and prompts again only after a wrong one`, async function () {
        system.addUser();
        setUp(this);
        const body = `const unattended = await proc.run("id", [], { privileged: true }).catch(({ code }) => code);
          const terminal = person(["wrong", ${password}]);
          const options = { privileged: true, env: { WORD: "it's kept" }, input: "text " };
          const results = [
            await proc.run("id", ["-u"], { privileged: true, terminal }),
            await proc.script("cat; echo $WORD $(id -u)", options),
            await proc.script("sudo -u root id -u", { terminal }),
          ];
          return [unattended, terminal.questions.length, ...results.map(({ output }) => output)];`;
        const result = await runInside(system, body);
        assert.deepEqual(result.slice(0, 4), ["ESUDO", 2, "0\n", "text it's kept 0\n"], JSON.stringify(result));
        assert.match(result[4], /[Pp]assword: \s+0\n$/);
      });

      it(`stops a root process through ${name}`, async function () {
        system.addUser();
        setUp(this);
        const program = startInside(
          system,
          `const controller = new AbortController();
          process.on("SIGINT", () => controller.abort());
          const options = { privileged: true, terminal: person([${password}]), signal: controller.signal };
          await proc.run("sh", ["-c", "echo $$ > child; exec sleep 600"], options);`,
        );
        const child = await waitForPidFile(program.folder, "child");
        program.child.kill("SIGINT");
        assert.equal((await program.result).error.code, "ECANCELLED");
        assert.equal(isAlive(child), false);
      });
    }

    it("bypasses a sudo that is only a shim for doas", async function () {
      requireSystem(this, "doas");
      system.addUser();
      system.write({
        "/usr/local/bin/sudo": '#!/bin/sh\nexec doas "$@"\n',
        "/etc/doas.conf": `permit nopass ${user.name}\n`,
      });
      const body = `return proc.run("id", ["-u"], { privileged: true })`;
      assert.equal((await runInside(system, body, { env: { PATH: "/usr/local/bin:/usr/bin" } })).output, "0\n");
    });

    it("reports that sudo is not installed", async () => {
      system.addUser();
      system.sh("rm -f /usr/bin/sudo /usr/bin/doas");
      const { error } = await runInside(system, `await proc.run("id", [], { privileged: true })`);
      assert.deepEqual(
        [error.code, error.message],
        ["ESUDO", "id must run as root, and neither sudo nor doas is installed"],
      );
    });
  });

  describe("for root", () => {
    const runAsRoot = (body) => runInside(system, body, { asUser: false });

    it("does not use sudo", async () => {
      assert.equal((await runAsRoot(`return proc.script("echo -$SUDO_USER-", { privileged: true })`)).output, "--\n");
    });

    it("runs commands and emulates sudo on a busybox-only system", async function () {
      requireSystem(this, "busybox");
      system.addUser();
      // Debian builds busybox without su.
      system.sh(`mkdir /opt/small; cp "$(command -v busybox)" /opt/busybox; /opt/busybox --install -s /opt/small
        /opt/busybox cp /usr/bin/env /usr/bin/bash /usr/bin/su /opt; for folder in /usr/sbin /usr/local/bin; do mount -t tmpfs tmpfs $folder; done
        /opt/busybox ln -sf /opt/env /opt/bash /opt/su /opt/small; /opt/busybox mount --bind /opt/small /usr/bin`);
      const body = `const code = "sudo -u ${user.name} id -un; sudo echo 'a  b' > /dev/stderr";
        return [await proc.run("sh", ["-c", code]), await proc.script("[ -t 0 ] && echo terminal", { terminal: person() })];`;
      assert.deepEqual(
        (await runAsRoot(body)).map(({ output }) => output),
        [`${user.name}\na  b\n`, "terminal\n"],
      );
    });

    it("emulates the behavior of a missing sudo", async () => {
      system.addUser();
      const directory = createTempDirectory();
      fs.chmodSync(directory, 0o755);
      const lines = [
        "sudo echo 'a  b' -n",
        "sudo -E -H -n -- id -u",
        "sudo -EHn --preserve-env=PATH id -un",
        "sudo GREETING='x y' sh -c 'echo $GREETING'",
        `sudo -u ${user.name} sh -c 'id -un; echo $HOME'`,
        `sudo -Hu${user.name} id -un`,
        `sudo --user=${user.name} -g root id -gn`,
        `sudo -u '#${user.id}' id -un`,
        `sudo -iu ${user.name} pwd`,
        "echo 'echo from stdin' | sudo -s",
        "sudo -v; sudo -k; echo $?",
        "sudo sh -c 'exit 7'; echo $?",
        "sudo -u nobody-at-all true 2>/dev/null; echo $?",
        `echo text | sudo -p '' tee ${path.join(directory, "file")}`,
      ];
      const body = `return proc.script(${JSON.stringify(lines.join("\n"))})`;
      const real = await runAsRoot(body);
      system.sh("rm /usr/bin/sudo");
      assert.match(real.output, /^a {2}b -n\n0\n[^]*\n7\n1\ntext\n$/);
      assert.deepEqual(await runAsRoot(body), real);

      const viaCloud9 = `return new Promise((done) => proc.execFile("sudo", { args: ["id", "-u"] }, (_, out) => done(out)))`;
      assert.equal(await runAsRoot(viaCloud9), "0\n");
      assert.equal((await runAsRoot(`return proc.run("sudo", ["id", "-u"])`)).output, "0\n");
      assert.equal((await runAsRoot(`return proc.query("sh", ["-c", "sudo id -u"])`)).stdout, "0\n");
    });
  });
});
