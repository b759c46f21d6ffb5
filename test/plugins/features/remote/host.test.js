import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import fs from "node:fs";
import { openPage, startWizard } from "../../../support/browser.js";
import { createTarball, createTempDirectory, writeFiles } from "../../../support/files.js";
import { startMockGithub } from "../../../support/github.js";
import { readInstalledVersion, startNpmRegistry } from "../../../support/npm.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { startHttpServer } from "../../../support/server.js";
import { requireSsh, startHosts } from "../../../support/sshd.js";
import { createMinimalBin, createSampleProject, getStatusesByTask } from "../../../support/targets.js";
import { requireTools, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const createProject = (tasks, files) => createWorkspace({ "fitout.json": { name: "far", tasks }, ...files });
const createLinkStep = (target) => ({ symlink: { source: "rc", target } });

async function startRemote(workspace, options) {
  const { hosts, config, knownHosts } = await startHosts(["box"], options);
  const startCommand = (command, ...flags) =>
    workspace.start([command, "--host", "box", "--ssh-config", config, "--json", ...flags], { detached: true });
  return { host: hosts[0], config, knownHosts, startCommand, runCommand: (...args) => startCommand(...args).finished };
}

/** Returns a PATH on which `uname` reports the riscv64 architecture. */
function createRiscvPath(basePath) {
  const uname = "#!/bin/sh\ncase $1 in -s) echo Linux ;; *) echo riscv64 ;; esac\n";
  return `${writeFiles(createTempDirectory(), { uname })}:${basePath}`;
}

/** Creates a project whose second task creates a link and then blocks while ~/hold exists. */
const createSlowProject = () =>
  createProject(
    [
      { name: "Quick", install: createLinkStep("~/quick") },
      {
        name: "Slow",
        install: [createLinkStep("~/slow"), { bash: "touch ~/started; while test -e ~/hold; do sleep 0.1; done" }],
      },
    ],
    { rc: "" },
  );

async function startBlockedInstall(host, startCommand) {
  writeFiles(host.home, { hold: "" });
  const running = startCommand("install");
  await waitFor(() => host.exists("~/started"));
  return running;
}

describe("--host", () => {
  beforeEach(function () {
    requireSsh(this);
  });

  it("lets the host fetch a package if an earlier step configures its registry", async () => {
    const [publicRegistry, privateRegistry] = [
      await startNpmRegistry({ name: "@acme/own", version: "9.0.0" }),
      await startNpmRegistry({ name: "@acme/own" }),
    ];
    const workspace = createProject([
      { install: { bash: `mkdir ~/app; echo @acme:registry=${privateRegistry.url} > ~/app/.npmrc` } },
      { cwd: "~/app", install: { npm: "@acme/own" } },
    ]);
    Object.assign(workspace.env, publicRegistry.env);
    const { host, runCommand } = await startRemote(workspace);
    const { status, stdout } = await runCommand("install");
    assert.equal(status, 0, stdout);
    assert.deepEqual([readInstalledVersion(`${host.home}/app`, "@acme/own"), publicRegistry.requests], ["1.0.0", []]);
  });

  it("transfers includes, vars and the task selection", async () => {
    const vars = { given: "default", token: { env: "FAR_TOKEN", secret: true } };
    const rc = { name: "Rc", install: { file: { source: "rc", target: "~/rc", template: true } } };
    const workspace = createWorkspace({
      "fitout.json": {
        name: "far",
        vars,
        include: "../base/fitout.json",
        tasks: [{ name: "Other", install: { folder: "~/other" } }],
      },
      "../base/fitout.json": { tasks: [{ name: "Broken", install: { bash: "false" } }, rc] },
      "../base/rc": "{{given}} {{token}}\n",
    });
    workspace.env.FAR_TOKEN = "it's\nsecret";
    const { host, runCommand } = await startRemote(workspace);
    const flags = ["--only", "Broken", "--only", "Rc", "--var", "given=a b"];
    assert.match((await runCommand("plan", "--trust", "--diff", ...flags)).stdout, /\+a b /);
    const installed = await runCommand("install", "--keep-going", ...flags);
    assert.deepEqual(getStatusesByTask(installed), { Broken: "failed", Rc: "installed", Other: "skipped" });
    assert.equal(fs.readFileSync(`${host.home}/rc`, "utf8"), "a b it's\nsecret\n");
    const removed = await runCommand("uninstall", ".", "--packages");
    assert.deepEqual([removed.json.removed, host.exists("~/rc")], [1, false], removed.stderr);
  });

  it("transfers files, a clone and a tool, and reverts its edits of shared files on uninstall", async function () {
    requireTools(this, "git");
    const github = await startMockGithub();
    github.publish("lint", "v1");
    const origin = writeFiles(createTempDirectory(), { "theme é": "dark" });
    const commit = "git init -q && git add . && git -c user.name=a -c user.email=a@example.org commit -qm a";
    execSync(commit, { cwd: origin });
    const install = [
      { git: { url: `file://${origin}`, target: "~/my theme" } },
      { tool: "lint" },
      { symlink: { source: "dot é", target: "~/links", each: true } },
      { block: { target: "~/rc", content: "ours" } },
      { json: { target: "~/settings.json", set: { a: 2 } } },
      { environment: { path: "~/.local/bin" } },
      { bash: { code: "lint > ~/said", writes: "~/said" } },
    ];
    const workspace = createProject([{ name: "All", install }], { "dot é/a": "linked" });
    Object.assign(workspace.env, github.env);
    const { host, runCommand } = await startRemote(workspace);
    const userFiles = { rc: "mine\n", "settings.json": '{ "a": 1 }' };
    writeFiles(host.home, userFiles);
    const readHostFiles = (...names) => names.map((name) => fs.readFileSync(`${host.home}/${name}`, "utf8"));

    const installed = await runCommand("install");
    assert.deepEqual(getStatusesByTask(installed), { All: "installed" }, installed.stdout);
    assert.deepEqual(readHostFiles("my theme/theme é", "links/a", "said", "settings.json"), [
      "dark",
      "linked",
      "lint v1\n",
      '{ "a": 2 }',
    ]);
    assert.deepEqual(getStatusesByTask(await runCommand("install")), { All: "unchanged" });
    await runCommand("uninstall", ".");
    assert.deepEqual(readHostFiles(...Object.keys(userFiles)), Object.values(userFiles));
    assert.deepEqual(["~/my theme", "~/links", "~/said", "~/.local/bin/lint"].filter(host.exists), []);
  });

  it("prompts in a terminal before the host replaces a directory of user files", async function () {
    requirePty(this);
    const workspace = createProject([{ name: "Link", install: createLinkStep("~/mine") }], { rc: "" });
    const { host, config } = await startRemote(workspace);
    writeFiles(host.home, { "mine/thesis": "mine" });
    const screen = runOnScreen(workspace, ["install", "--host", "box", "--ssh-config", config]);
    await screen.sees(/Link would replace .*mine, with 1 file of yours/);
    screen.type("n\r");
    assert.deepEqual([(await screen.finished()).status, host.exists("~/mine/thesis")], [130, true]);
  });

  it("installs on a host without Node.js, which is sent only once", async () => {
    const { workspace } = await createSampleProject();
    const { host, runCommand } = await startRemote(workspace, { env: { PATH: createMinimalBin() } });
    const first = await runCommand("install");
    assert.equal(first.status, 0, first.stderr);
    assert.deepEqual(getStatusesByTask(first), { Linter: "installed", Tool: "installed", Links: "installed" });
    assert.deepEqual([first.events[0].type, first.events.at(-1).changed], ["start", true]);
    assert.match(first.stderr, /Sending sample and Node\.js to box/);
    assert.deepEqual([host.read("~/.rc"), host.exists("~/tools/node_modules/dep")], ["first", true]);
    assert.deepEqual([fs.readdirSync(workspace.home), host.sockets.length], [[], 1]);

    const second = await runCommand("install");
    assert.deepEqual([second.status, second.events.at(-1).changed], [0, false]);
    assert.match(second.stderr, /Sending sample to box/);
    assert.deepEqual(host.leftovers(), []);
  });

  it("passes task names verbatim, supports plan, and reports the remote error", async () => {
    const specialTaskName = 'it\'s $(touch ~/run)\n"odd"';
    const workspace = createProject(
      [
        { name: specialTaskName, optional: true, ignore: true, install: createLinkStep("link") },
        { name: "Broken", optional: true, install: { bash: "echo the reason; exit 5" } },
      ],
      { rc: "there" },
    );
    const { host, runCommand } = await startRemote(workspace);
    const flags = ["--with", specialTaskName, "--without", "Broken", "--into", "~/my tools"];
    assert.deepEqual(
      [(await runCommand("plan", "--trust", "--check", ...flags)).status, host.exists("~/my tools")],
      [1, false],
    );
    assert.equal((await runCommand("install", ...flags)).status, 0);
    assert.deepEqual([host.read("~/my tools/link"), host.exists("~/run")], ["there", false]);
    assert.equal((await runCommand("plan", "--check", ...flags)).status, 0);

    const { status, events } = await runCommand("install");
    const { error, log } = events.at(-1);
    assert.deepEqual([status, error.task], [1, "Broken"]);
    assert.match(error.output, /the reason/);
    assert.ok(log.startsWith(`box:${host.state}`), log);
  });

  it("recovers from a dropped connection on the next run", async () => {
    const { host, startCommand, runCommand } = await startRemote(createSlowProject());
    const { finished } = await startBlockedInstall(host, startCommand);
    host.dropConnections();
    const { status, events } = await finished;
    assert.deepEqual([status, events.at(-1).error.code], [1, "ECONNECTION"]);
    await waitFor(() => host.leftovers().length === 0);
    assert.deepEqual([host.exists("~/quick"), host.exists("~/slow")], [true, false]);

    fs.rmSync(host.path("~/hold"));
    assert.deepEqual(getStatusesByTask(await runCommand("install")), { Quick: "unchanged", Slow: "installed" });
  });

  it("waits for the host to roll back after Ctrl-C", async () => {
    const { host, startCommand } = await startRemote(createSlowProject());
    const { child, finished } = await startBlockedInstall(host, startCommand);
    process.kill(-child.pid, "SIGINT");
    const { status, events } = await finished;
    assert.deepEqual([status, host.exists("~/slow")], [130, false]);
    assert.ok(events.some(({ type }) => type === "undo"));
  });

  it("lets the user answer ssh prompts and then select tasks over one connection", async function () {
    requirePty(this);
    const workspace = createProject(
      [
        { name: "Extra", optional: true, ignore: true, install: createLinkStep("~/extra") },
        { install: createLinkStep("~/base") },
      ],
      { rc: "" },
    );
    const { host, config, knownHosts } = await startRemote(workspace);
    fs.writeFileSync(knownHosts, "");
    const screen = runOnScreen(workspace, ["install", "--host", "box", "--ssh-config", config]);
    await screen.sees(/continue connecting/);
    screen.type("yes\r");
    await screen.sees(/\[ \] Extra/);
    screen.type(" \r");
    const { status, restored, text } = await screen.finished();
    assert.deepEqual([status, restored, host.exists("~/extra"), host.sockets.length], [0, true, true, 1], text);
  });

  it("shows its progress in the wizard, whose Retry reconnects", async function () {
    requireTools(this, "chromium");
    const workspace = createSlowProject();
    const { host, config } = await startRemote(workspace);
    writeFiles(host.home, { hold: "" });
    const { url, finished } = await startWizard(workspace, "--yes", "--host", "box", "--ssh-config", config);
    const page = await openPage(url);
    await page.locator(".task.installed", { hasText: "Quick" }).waitFor();
    host.dropConnections();
    await waitFor(() => host.leftovers().length === 0);
    fs.rmSync(host.path("~/hold"));
    await page.getByRole("button", { name: "Retry" }).click();
    await page.locator(".task.installed", { hasText: "Slow" }).waitFor();
    assert.deepEqual([(await finished).status, host.exists("~/slow")], [0, true]);
  });

  it("fails if a host without Node.js has a different platform", async () => {
    const { host, runCommand } = await startRemote(createSlowProject(), {
      env: { PATH: createRiscvPath(createMinimalBin()) },
    });
    const { status, stderr } = await runCommand("install");
    assert.deepEqual([status, host.exists(host.state)], [1, false]);
    assert.match(
      stderr,
      new RegExp(`box has no supported Node.js .* the host is linux-riscv64, but this machine is ${process.platform}`),
    );
  });

  it("sends the downloads for the host's platform", async () => {
    const server = await startHttpServer({ "/riscv64": createTarball({ file: "" }) });
    const workspace = createProject([
      { when: { arch: "riscv64" }, install: { "tar.gz": { url: `${server.url}/{{arch}}`, target: "out" } } },
    ]);
    const { runCommand } = await startRemote(workspace, { env: { PATH: createRiscvPath(process.env.PATH) } });
    assert.equal((await runCommand("install")).status, 0);
    assert.deepEqual(
      server.requests.map(({ url }) => url),
      ["/riscv64"],
    );
  });

  it("verifies the host key, and does not prompt without a terminal", async () => {
    const { host, runCommand, knownHosts } = await startRemote(createSlowProject());
    fs.writeFileSync(knownHosts, "");
    const { status, stderr } = await runCommand("install");
    assert.deepEqual([status, host.exists(host.state)], [1, false]);
    assert.match(stderr, /cannot connect to the SSH host box[^]*Host key verification failed/);
  });

  it("does not connect if the destination or the installer is invalid", async () => {
    const workspace = createProject([{ install: { symlink: 5 } }]);
    const { host, runCommand } = await startRemote(workspace);
    assert.match((await runCommand("install", "--host=-v")).stderr, /--host: "-v" is not a valid SSH destination/);
    assert.deepEqual([(await runCommand("install")).status, host.sockets.length], [2, 0]);
  });
});
