import assert from "node:assert/strict";
import fs from "node:fs";
import { createAptRepository, debTools } from "../../../support/packages.js";
import { startMockGithub } from "../../../support/github.js";
import { createSystem, requireSystem, user } from "../../../support/system.js";
import { waitFor } from "../../../support/tools.js";

const TOOL = "/usr/local/bin/root-test-tool";
const ROOT_HOME = "/opt/root-home";
const createToolStep = (content) => ({ file: { target: TOOL, content, mode: "755" } });
const createRootTask = (install, overrides) => ({ name: "Tool", root: true, install, ...overrides });

describe("a task with root: true", () => {
  let system, workspace;

  async function setUp(test, { rule = "ALL=(ALL:ALL) NOPASSWD: ALL", ...options } = {}) {
    requireSystem(test, "sudo", "chpasswd");
    system = await createSystem({ bare: true, ...options });
    system.addUser(rule);
    system.sh(`mkdir ${ROOT_HOME}; sed -i '1s|:/root:|:${ROOT_HOME}:|' /etc/passwd`);
    workspace = system.workspace({}, { asUser: true });
  }

  async function runFitout(...args) {
    const { status, stdout, stderr } = await workspace.fitout(...args);
    return { status, text: stdout + stderr };
  }
  async function runSuccessfully(...args) {
    const { status, text } = await runFitout(...args);
    assert.equal(status, 0, text);
    return text;
  }
  const setTasks = (tasks, overrides) => workspace.write({ "fitout.json": { name: "demo", tasks, ...overrides } });
  const listRootReceipts = () => system.sh(`ls ${ROOT_HOME}/.local/state/fitout/receipts || true`);

  it("is planned, installed, verified, repaired and uninstalled by an unprivileged user, with one password prompt", async function () {
    await setUp(this, { rule: "ALL=(ALL:ALL) ALL" });
    system.write({ [TOOL]: "the original" });
    workspace.write({ askpass: `#!/bin/sh\necho >> ${workspace.path("~/asked")}\necho '${user.password}'\n` });
    workspace.env.SUDO_ASKPASS = workspace.path("askpass");
    const countPrompts = () => (workspace.exists("~/asked") ? workspace.read("~/asked").length : 0);
    setTasks([createRootTask(createToolStep("one")), { root: true, install: { folder: "/opt/root-test" } }]);

    assert.doesNotMatch(await runSuccessfully("plan"), /cannot be written/);
    await runSuccessfully("install");
    assert.deepEqual([system.read(TOOL), fs.statSync(system.path(TOOL)).uid, countPrompts()], ["one", 0, 1]);
    assert.match(await runSuccessfully("install"), /up to date|nothing to do/i);
    await runSuccessfully("verify");
    system.write({ [TOOL]: "two" });
    assert.match((await runFitout("verify")).text, /root-test-tool/);
    assert.equal(countPrompts(), 1, "looking needs no password");

    system.sh(`rm ${TOOL}`);
    await runSuccessfully("install");
    assert.equal(system.read(TOOL), "one");
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.deepEqual(
      [system.read(TOOL), system.exists("/opt/root-test"), listRootReceipts()],
      ["the original", false, ""],
    );
    assert.equal(system.sh(`find ${workspace.root} -user root -mindepth 2 -not -path '${workspace.project}/*'`), "");
  });

  it("verifies a file that another root task has added a block to", async function () {
    await setUp(this);
    setTasks([
      createRootTask(createToolStep("one\n")),
      { name: "Block", root: true, install: { block: { target: TOOL, content: "two" } } },
    ]);
    await runSuccessfully("install");
    await runSuccessfully("verify");
    system.write({ [TOOL]: system.read(TOOL).replace("two", "three") });
    assert.match((await runFitout("verify")).text, /the block ".*: Block" in .*root-test-tool/);
  });

  it("updates a block in place under the same name, and restores it after a failure", async function () {
    await setUp(this);
    const createBlockStep = (content) => ({ block: { target: TOOL, content } });
    setTasks([createRootTask(createBlockStep("one"))]);
    await runSuccessfully("install");
    const original = `${system.read(TOOL)}mine\n`;
    system.write({ [TOOL]: original });
    setTasks([createRootTask(createBlockStep("two")), { install: { bash: "exit 1" } }]);
    assert.equal((await runFitout("install", "--atomic")).status, 1);
    assert.equal(system.read(TOOL), original);
    setTasks([createRootTask(createBlockStep("two"))]);
    assert.doesNotMatch(await runSuccessfully("install"), /Replaced/);
    assert.equal(system.read(TOOL), original.replace("one", "two"));
    await runSuccessfully("verify");
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.deepEqual([system.read(TOOL), listRootReceipts()], ["mine\n", ""]);
  });

  it("is upgraded, and is restored to its previous version when it or an atomic run fails", async function () {
    await setUp(this);
    setTasks([createRootTask([createToolStep("one"), { folder: "/opt/only-old" }])]);
    await runSuccessfully("install");
    setTasks([createRootTask([createToolStep("two"), { bash: "echo the reason; exit 3" }])]);
    assert.match((await runFitout("install")).text, /the reason/);
    setTasks([createRootTask(createToolStep("two")), { install: { bash: "exit 1" } }]);
    assert.equal((await runFitout("install", "--atomic")).status, 1);
    assert.deepEqual([system.read(TOOL), system.exists("/opt/only-old")], ["one", true]);
    setTasks([createRootTask(createToolStep("two"))]);
    await runSuccessfully("install");
    assert.deepEqual([system.read(TOOL), system.exists("/opt/only-old")], ["two", false]);
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.deepEqual([system.exists(TOOL), listRootReceipts()], [false, ""]);
  });

  for (const signal of ["SIGINT", "SIGKILL"]) {
    it(`is rolled back after ${signal}, and reports the backup path of an edited file`, async function () {
      await setUp(this);
      setTasks([createRootTask([createToolStep("one"), { bash: "touch /opt/reached; sleep 600" }])]);
      const { child, finished } = workspace.start(["install"]);
      await waitFor(() => system.exists("/opt/reached"));
      system.write({ [TOOL]: "mine" });
      child.kill(signal);
      const { stdout, stderr } = await finished;
      const [backupDirectory] = /\S+\/kept\/\w+/.exec(stdout + stderr + (await runSuccessfully("list")));
      assert.equal(system.read(backupDirectory + TOOL), "mine");
      assert.deepEqual([system.exists(TOOL), listRootReceipts()], [false, ""]);
    });
  }

  it("uses the user's ~, vars and env, but neither their PATH nor their state, and stores no secret", async function () {
    await setUp(this);
    workspace.write({ "../home/source": "from home" });
    Object.assign(workspace.env, { TOKEN: "very-secret-value", PATH: `${workspace.home}:${workspace.env.PATH}` });
    const bash = 'echo "$GIVEN"; echo "$PATH $FITOUT_HOME ${#GIVEN}" > /opt/seen';
    setTasks(
      [
        createRootTask([{ file: { source: "~/source", target: "/opt/{{name}}" } }, { bash }], {
          env: { GIVEN: "{{token}}" },
        }),
      ],
      {
        vars: { name: "copy", token: { env: "TOKEN", secret: true } },
      },
    );
    assert.doesNotMatch(await runSuccessfully("install", "--verbose"), /very-secret/);
    assert.equal(system.read("/opt/copy"), "from home");
    assert.ok(!system.read("/opt/seen").includes(workspace.root));
    assert.match(system.read("/opt/seen"), / 17\n$/);
    assert.equal(system.sh(`grep -rl very-secret ${ROOT_HOME} ${workspace.state} || true`), "");
  });

  it("runs no undo script when it runs again, and the old one with --prune", async function () {
    await setUp(this);
    const createScriptStep = (name) => ({
      bash: { code: `echo do ${name} >> /opt/log`, undo: `echo undo ${name} >> /opt/log` },
    });
    setTasks([createRootTask(createScriptStep("a"))]);
    await runSuccessfully("install");
    setTasks([createRootTask([createScriptStep("b"), { bash: "false" }])]);
    assert.equal((await runFitout("install")).status, 1);
    setTasks([createRootTask(createScriptStep("b"))]);
    await runSuccessfully("install");
    assert.match(await runSuccessfully("plan", "--prune"), /echo undo a >> \/opt\/log\) will run/);
    await runSuccessfully("install", "--prune");
    await runSuccessfully("plan", "--prune", "--check");
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.deepEqual([system.read("/opt/log"), listRootReceipts()], ["do a\ndo b\ndo b\nundo a\ndo b\nundo b\n", ""]);
  });

  it("stores no value from the environment, and reads it again for an undo script", async function () {
    await setUp(this);
    const bash = { code: "test -e /opt/allowed", undo: 'echo "$1 $NAME" >> /opt/log', args: ["bash", "db-{{tenant}}"] };
    setTasks([createRootTask({ bash }, { env: { NAME: "{{tenant}}" } })], { vars: { tenant: { env: "TENANT" } } });
    workspace.env.TENANT = "first-tenant";
    assert.equal((await runFitout("install")).status, 1);
    system.write({ "/opt/allowed": "" });
    await runSuccessfully("install");
    assert.equal(system.sh(`grep -rl first-tenant ${ROOT_HOME} ${workspace.state} || true`), "");
    delete workspace.env.TENANT;
    assert.match((await runFitout("uninstall", "demo", "--yes")).text, /Set TENANT to the install-time values/);
    workspace.env.TENANT = "second";
    assert.match((await runFitout("uninstall", "demo", "--yes")).text, /TENANT differs from its value at install time/);
    workspace.env.FITOUT_VALUE_TENANT = "second";
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.equal(system.read("/opt/log"), "db-first-tenant first-tenant\ndb-second second\n");
  });

  it("runs again for a new glob match or after a fallback to a message, and appends its line once", async function () {
    await setUp(this);
    workspace.write({ "conf/a.conf": "a\n" });
    const bash = { code: "cat conf/*.conf >> /opt/all", reads: "conf/*.conf", writes: "/opt/all" };
    const fallback = { file: { source: "later", target: "/opt/later" }, message: "Copy it yourself." };
    setTasks([createRootTask({ bash }), createRootTask(fallback, { name: "Fallback" })]);
    await runSuccessfully("install");
    workspace.write({ "conf/b.conf": "b\n", later: "text" });
    await runSuccessfully("install");
    assert.deepEqual([system.read("/opt/all"), system.read("/opt/later")], ["a\nb\n", "text"]);
    await runSuccessfully("plan", "--check");
  });

  it("installs system packages, detects their removal, and removes them with --packages", async function () {
    requireSystem(this, ...debTools);
    await setUp(this, { apt: await createAptRepository([{ name: "greeter" }]) });
    const isInstalled = () => system.sh("dpkg-query -W -f '${Status}' greeter || true").includes("ok installed");
    setTasks([createRootTask({ apt: "greeter" })]);
    await runSuccessfully("install");
    system.sh("dpkg --remove greeter");
    assert.match((await runFitout("verify")).text, /greeter/);
    await runSuccessfully("install");
    assert.equal(isInstalled(), true);
    await runSuccessfully("uninstall", "demo", "--yes", "--packages");
    assert.equal(isInstalled(), false);
  });

  it("reports the paths that only root can verify", async function () {
    await setUp(this);
    system.sh('echo \'{"key": "private-value"}\' > /etc/private.json; chmod 600 /etc/private.json');
    const json = { target: "/etc/private.json", set: { key: 1 } };
    setTasks([
      createRootTask([{ file: { target: "/etc/key", content: "1", mode: "600" } }, { json }, { bash: "true" }]),
    ]);
    await runSuccessfully("install");
    assert.deepEqual((await runSuccessfully("verify")).trim().split("\n"), [
      "✔ demo: nothing is wrong with what can be checked",
      "  Not checked: bash: true (Tool): what it did is not recorded",
      "  Not checked: /etc/key (Tool): only root can read it",
      '  Not checked: "key" in /etc/private.json (Tool): only root can read it',
    ]);
    assert.equal(system.sh(`grep -rl private-value ${workspace.state} || true`), "");
  });

  it("upgrades and uninstalls a clone in the user's home, and never runs commands from its git config as root", async function () {
    await setUp(this);
    const commit = "git -C /opt/remote -c user.name=T -c user.email=t@example.org commit --allow-empty -m a";
    system.sh(`git init -q /opt/remote; ${commit}; git config --system safe.directory '/opt/remote/.git'`);
    system.sh("git config --system --add safe.directory /opt/remote");
    setTasks([createRootTask(["~/plain", "~/edited"].map((target) => ({ git: { url: "/opt/remote", target } })))]);
    await runSuccessfully("install");
    system.sh(commit);
    await runSuccessfully("upgrade");
    const fsmonitorConfig = `[core]\nfsmonitor = id -un > ${workspace.path("~/monitor")} && false\n`;
    fs.appendFileSync(workspace.path("~/edited/.git/config"), fsmonitorConfig);
    system.sh(commit);
    assert.match((await runFitout("upgrade")).text, /dubious ownership/);
    assert.match(
      await runSuccessfully("uninstall", "demo", "--yes"),
      /edited.*you changed its branches, settings or hooks/,
    );
    assert.deepEqual([workspace.exists("~/plain"), workspace.read("~/monitor")], [false, `${user.name}\n`]);
  });

  it("pins, upgrades and repairs a tool and a clone", async function () {
    await setUp(this);
    const github = await startMockGithub();
    Object.assign(workspace.env, github.env);
    system.sh("git init -q /opt/remote; git config --system safe.directory '/opt/remote/.git'");
    system.sh("git config --system --add safe.directory /opt/remote");
    function publishVersion(version) {
      github.publish("demo", version);
      system.sh(
        `cd /opt/remote; echo ${version} > a; git add a; git -c user.name=T -c user.email=t@example.org commit -m a`,
      );
    }
    const readInstalledVersions = () => system.sh("/usr/local/bin/demo; cat /opt/clone/a");
    setTasks([createRootTask([{ tool: "demo" }, { git: { url: "/opt/remote", target: "/opt/clone" } }])]);
    publishVersion("v1");
    await runSuccessfully("lock");
    publishVersion("v2");
    await runSuccessfully("install", "--locked");
    assert.equal(readInstalledVersions(), "demo v1\nv1\n");
    assert.match(await runSuccessfully("upgrade"), /demo v1 → v2/);
    assert.equal(readInstalledVersions(), "demo v2\nv2\n");
    system.sh("rm -r /opt/clone");
    await runSuccessfully("install");
    assert.equal(readInstalledVersions(), "demo v2\nv2\n");
    await runSuccessfully("uninstall", "demo", "--yes");
    assert.deepEqual(
      [system.exists("/opt/clone"), system.exists("/usr/local/bin/demo"), listRootReceipts()],
      [false, false, ""],
    );
    assert.equal(system.sh(`find ${workspace.root} -user root -mindepth 2 -not -name fitout.json`), "");
  });

  it("keeps its staging directory private on a user-owned file system", async function () {
    await setUp(this);
    system.sh(`mkdir /opt/disk; mount -t tmpfs -o uid=${user.id},mode=755 none /opt/disk`);
    const file = { target: "/opt/disk/file", content: "" };
    setTasks([createRootTask([{ file }, { bash: "stat -c '%u %a' /opt/disk/.fitout-* > /opt/seen" }])]);
    await runSuccessfully("install");
    assert.equal(system.read("/opt/seen"), "0 700\n");
  });

  it("fails cleanly when sudo denies access, or when other users can write to root's state", async function () {
    await setUp(this, { rule: "ALL=(ALL:ALL) ALL" });
    setTasks([createRootTask(createToolStep("one"))]);
    assert.match((await runFitout("install")).text, /ESUDO/);
    system.write({ "/etc/sudoers.d/test": `${user.name} ALL=(ALL:ALL) NOPASSWD: ALL\n` });
    system.sh(`chown ${user.id} ${ROOT_HOME}`);
    assert.match((await runFitout("install")).text, /non-root users can write to \/opt\/root-home/);
    system.sh(`chown 0 ${ROOT_HOME}`);
    await runSuccessfully("install");
  });
});
