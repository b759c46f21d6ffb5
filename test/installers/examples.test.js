// Tests the full lifecycle of each example as a non-root user, with every URL on loopback.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { cleanUp } from "../support/clean-up.js";
import { projectRoot, snapshotDirectory, createTarball, createTempDirectory, writeFiles } from "../support/files.js";
import { computeSha256, startMockGithub, createEchoScript } from "../support/github.js";
import { createGitRepository, startNpmRegistry } from "../support/npm.js";
import { buildDeb, debTools } from "../support/packages.js";
import { createSystem, namespacePaths, requireSystem, user } from "../support/system.js";
import { requireCondition } from "../support/tools.js";

const runCommand = (command, args, options) => execFileSync(command, args, { stdio: "pipe", ...options });

/** Serves every file in `directory` under the URL path `prefix`. */
function serveDirectory({ routes }, prefix, directory) {
  for (const name of fs.readdirSync(directory, { recursive: true })) {
    const file = path.join(directory, name);
    if (fs.statSync(file).isFile()) routes[`${prefix}/${name}`] = fs.readFileSync(file);
  }
}

/** Creates an apt repository with the package `gh`, signed by a new key that is stored in the same directory. */
function createSignedRepository() {
  const [directory, keys] = [createTempDirectory(), createTempDirectory()];
  const runGpg = (...args) =>
    runCommand("gpg", ["--homedir", keys, "--batch", "--passphrase", "", ...args], { cwd: directory });
  cleanUp(() => runCommand("gpgconf", ["--homedir", keys, "--kill", "all"]));
  buildDeb({ name: "gh", files: { "usr/bin/gh": createEchoScript("gh") } }, directory);
  const packages = runCommand("dpkg-scanpackages", ["."], { cwd: directory });
  const list = "main/binary-amd64/Packages";
  const release = `Suite: stable\nDate: ${new Date().toUTCString()}\nComponents: main\nArchitectures: amd64\nSHA256:\n`;
  writeFiles(directory, {
    [`dists/stable/${list}`]: packages,
    "dists/stable/Release": `${release} ${computeSha256(packages)} ${packages.length} ${list}\n`,
  });
  runGpg("--quick-generate-key", "Tests <tests@example.org>", "ed25519");
  runGpg("--output", "githubcli-archive-keyring.gpg", "--export");
  runGpg("--output", "dists/stable/InRelease", "--clearsign", "dists/stable/Release");
  return directory;
}

describe("the example installer", function () {
  this.timeout(300_000);
  let system, workspace, github;

  async function setUpExample(test, name) {
    requireSystem(test, "sudo", "chpasswd", "git");
    [system, github] = [await createSystem({ bare: true }), await startMockGithub()];
    system.addUser("ALL=(ALL:ALL) NOPASSWD: ALL");
    system.sh("mkdir /opt/root-home; sed -i '1s|:/root:|:/opt/root-home:|' /etc/passwd");
    workspace = system.workspace({}, { asUser: true });
    fs.cpSync(path.join(projectRoot, "installers", name), workspace.project, { recursive: true });
    Object.assign(workspace.env, github.env, { SHELL: "/bin/bash", PATH: "/usr/local/bin:/usr/bin:/bin" });
    workspace.env.NPM_CONFIG_USERCONFIG = workspace.path("~/.npmrc");
    writeFiles(workspace.home, { ".bashrc": "# mine\n", ".gitconfig": "[user]\n\tname = Mine\n" });
  }

  async function runFitout(status, ...args) {
    const result = await workspace.fitout(...args);
    assert.equal(result.status, status, `fitout ${args.join(" ")}\n${result.stdout}${result.stderr}`);
    return result;
  }

  const snapshotMachine = () => ({
    home: snapshotDirectory(workspace.home),
    project: snapshotDirectory(workspace.project),
    apt: snapshotDirectory(system.path("/etc/apt")),
    commands: system.sh("ls /usr/local/bin /usr/bin; dpkg-query --show"),
  });

  async function testLifecycle(name, { check, damage }) {
    runCommand("chown", ["-R", `${user.id}:${user.id}`, workspace.root]);
    const before = snapshotMachine();
    assert.equal((await runFitout(0, "plan", "--json")).json.pending, true);
    assert.deepEqual(snapshotMachine(), before);

    await runFitout(0, "install");
    await check();
    const installed = snapshotMachine();
    assert.equal((await runFitout(0, "install", "--json")).events.at(-1).changed, false);
    assert.deepEqual(snapshotMachine(), installed);
    assert.deepEqual((await runFitout(0, "verify", "--json")).json.installations[0].unchecked, undefined);

    const damaged = damage();
    const { stdout } = await runFitout(1, "verify");
    for (const subject of damaged) assert.ok(stdout.includes(subject), `${subject} is not in:\n${stdout}`);
    await runFitout(0, "install");
    await runFitout(0, "verify");
    await check();

    await runFitout(0, "uninstall", name, "--yes", "--packages");
    assert.deepEqual(snapshotMachine(), before);
  }

  const removeFiles = (...files) =>
    files.map((file) => (fs.rmSync(workspace.path(file), { recursive: true }), path.basename(file)));
  const getExecOutput = async (...command) => (await runFitout(0, "exec", "--", ...command)).stdout;

  it("for dotfiles is installed, repaired and uninstalled with no files remaining", async function () {
    await setUpExample(this, "dotfiles");
    for (const tool of ["shfmt", "shellcheck"]) github.publish(tool, "1.0");
    const plugin = createGitRepository({ "plugin/commentary.vim": "" }).folder;
    runCommand("git", ["update-server-info"], { cwd: plugin });
    serveDirectory(github, "/tpope/vim-commentary", path.join(plugin, ".git"));
    github.routes["/tpope/vim-commentary/info/refs?service=git-upload-pack"] =
      github.routes["/tpope/vim-commentary/info/refs"];
    writeFiles(workspace.home, { ".vimrc": "mine", ".config/Code/User/settings.json": '{\n  // mine\n  "a": 1\n}\n' });

    await testLifecycle("dotfiles", {
      async check() {
        assert.equal(await getExecOutput("sh", "-c", "shfmt; git config user.email"), "shfmt 1.0\nyou@example.org\n");
        assert.match(workspace.read("~/.vimrc"), /syntax on/);
        assert.match(workspace.read("~/.bashrc"), /^# mine\n[^]*alias ll/);
        assert.match(workspace.read("~/.config/Code/User/settings.json"), /\/\/ mine[^]*editor.formatOnSave/);
        assert.ok(workspace.exists("~/.vim/pack/plugins/start/commentary/plugin/commentary.vim"));
      },
      damage: () =>
        removeFiles("~/.inputrc", "~/.ssh/config", "~/.local/bin/shfmt", "~/.vim/pack/plugins/start/commentary"),
    });
  });

  it("for a web project is installed, repaired and uninstalled with no files remaining", async function () {
    await setUpExample(this, "web-project");
    const registry = await startNpmRegistry();
    registry.publish(
      { name: "prettier", version: "3.6.2", bin: { prettier: "bin/prettier.cjs" } },
      { "bin/prettier.cjs": createEchoScript("prettier") },
    );
    Object.assign(workspace.env, registry.env, { FITOUT_NODE_MIRROR: `${github.url}/node` });
    // The mock package's digest differs from that of the real package.
    const lock = workspace.read("package-lock.json").replace(/ *"integrity".*\n/, "");
    workspace.write({ "package-lock.json": lock });
    const npm = runCommand("sh", ["-c", 'realpath "$(command -v npm)"'], { encoding: "utf8" }).trim();
    const top = `node-v22.20.0-linux-${process.arch}`;
    const node = createTarball({
      [`${top}/bin/node`]: `#!/bin/sh\nexec ${namespacePaths.node} "$@"\n`,
      [`${top}/bin/npm`]: `#!/bin/sh\nexec node /opt/npm/bin/npm-cli.js "$@"\n`,
    });
    system.sh(`mkdir /opt/npm; mount --bind ${path.resolve(npm, "../..")} /opt/npm`);
    github.routes[`/node/v22.20.0/${top}.tar.gz`] = node;
    github.routes["/node/v22.20.0/SHASUMS256.txt"] = `${computeSha256(node)}  ${top}.tar.gz\n`;

    await testLifecycle("web-project", {
      async check() {
        assert.match(
          await getExecOutput("sh", "-c", "command -v node; prettier"),
          /node-22.20.0\/bin\/node\nprettier\n/,
        );
        assert.equal(workspace.read(".env"), "PORT=3000\nUPLOADS=var/uploads\n");
      },
      damage: () => removeFiles("node_modules/prettier", ".env"),
    });
  });

  it("for a devcontainer is installed, repaired and uninstalled with no files remaining", async function () {
    requireSystem(this, "gpg", ...debTools);
    requireCondition(this, process.arch === "x64", "an x86_64 machine");
    await setUpExample(this, "devcontainer");
    system.sh("rm -f /usr/local/bin/jq /usr/bin/gh");
    const jq = createEchoScript("jq");
    github.release("jqlang/jq", "jq-1.7.1", {
      "jq-linux-amd64": jq,
      "sha256sum.txt": `${computeSha256(jq)}  jq-linux-amd64\n`,
    });
    serveDirectory(github, "/packages", createSignedRepository());
    for (const [route, bytes] of Object.entries(github.routes))
      github.routes[route.replace("/packages/", "/packages/./")] = bytes;
    workspace.env.GH_PACKAGES_URL = `${github.url}/packages`;

    await testLifecycle("devcontainer", {
      async check() {
        assert.equal(await getExecOutput("sh", "-c", "gh; jq"), "gh\njq\n");
        assert.equal(system.sh("stat -c %U:%a /usr/local/bin/jq"), "root:755\n");
      },
      damage() {
        system.sh("rm /usr/local/bin/jq; dpkg --remove gh");
        return ["/usr/local/bin/jq", "gh"];
      },
    });
  });
});
