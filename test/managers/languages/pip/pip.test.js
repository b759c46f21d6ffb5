import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { addDeclaredScript } from "../../../support/declared-script.js";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { createPipEnvironment, buildWheel } from "../../../support/languages.js";
import { FAILING_STEP, createStepWorkspace } from "../../../support/steps.js";
import { requireCondition, requireTools } from "../../../support/tools.js";

const SYSTEM_PYTHON = "/usr/bin/python3";
const createVenvTask = (packages, name) => ({ name, install: { pip: { packages, venv: "env" } } });

describe("pip", () => {
  let workspace, wheels;
  const runCommand = (command, ...args) =>
    execFileSync(workspace.path(command), args, { env: workspace.env, encoding: "utf8" });
  const listCommands = (directory = "env/bin") =>
    ["base", "one", "two"].filter((name) => workspace.exists(`${directory}/${name}`));

  before(function () {
    requireTools(this, "python3", "zip");
    const files = [
      buildWheel("base", "1.0"),
      buildWheel("base", "2.0"),
      buildWheel("one", "1.0", ["base"]),
      buildWheel("two", "1.0", ["base"]),
    ];
    wheels = writeFiles(createTempDirectory("run"), Object.assign({}, ...files));
  });
  beforeEach(() => (workspace = createStepWorkspace({}, createPipEnvironment(wheels))));

  /** Creates a user-owned environment. It uses the system's pip, which is much faster than installing pip. */
  const createUserVenv = () =>
    execFileSync("python3", ["-m", "venv", "--without-pip", "--system-site-packages", workspace.path("env")]);

  it("creates a virtual environment, shares a dependency between tasks, and removes it all", async () => {
    await workspace.install([createVenvTask("one", "first"), createVenvTask("two >= 1.0", "second")]);
    assert.equal(runCommand("env/bin/one"), "one 1.0\n");
    await workspace.install(createVenvTask("two >= 1.0", "second"), "--prune");
    assert.deepEqual(listCommands(), ["base", "two"]);
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  it("installs a wheel and a requirements file, and reinstalls when the file changes", async () => {
    createUserVenv();
    workspace.write({ ...buildWheel("local", "1.0"), "needs.txt": "one\ntwo\n" });
    const pip = { packages: "local-1.0-py3-none-any.whl", requirements: "needs.txt", venv: "env" };
    await workspace.install({ install: { pip } });
    workspace.write({ "needs.txt": "two\n" });
    await workspace.install({ install: { pip } });
    assert.deepEqual(listCommands(), ["base", "two"]);
    assert.equal(runCommand("env/bin/local"), "local 1.0\n");
  });

  it("undoes an upgrade byte for byte, and restores the user's version on uninstall", async () => {
    createUserVenv();
    runCommand("env/bin/python", "-m", "pip", "install", "base==1.0");
    const before = workspace.tree();
    await workspace.failToInstall({ install: [createVenvTask("base==2.0 one").install, FAILING_STEP] });
    assert.deepEqual(workspace.tree(), before);
    await workspace.install(createVenvTask("base==2.0 one"));
    await workspace.uninstall();
    assert.deepEqual(listCommands(), ["base"]);
    assert.equal(runCommand("env/bin/base"), "base 1.0\n");
  });

  it("repairs a package that was removed, and keeps one that a user-installed package now requires", async () => {
    createUserVenv();
    await workspace.install(createVenvTask("base"));
    runCommand("env/bin/python", "-m", "pip", "uninstall", "--yes", "base");
    assert.equal((await workspace.fitout("verify")).status, 1);
    await workspace.install(createVenvTask("base"));
    runCommand("env/bin/python", "-m", "pip", "install", "two");
    const { stdout, stderr } = await workspace.uninstall();
    assert.match(stdout + stderr, /base was not removed: two depends on it/);
    assert.deepEqual(listCommands(), ["base", "two"]);
  });

  it("reports the failed package, and rejects options and a directory that is not a virtual environment", async () => {
    createUserVenv();
    workspace.write({ "src/main.py": "" });
    const before = workspace.tree();
    assert.equal((await workspace.failToInstall(createVenvTask("one absent"))).message, "pip could not install absent");
    assert.equal((await workspace.failToInstall(createVenvTask("one --target=/tmp"))).status, 2);
    const error = await workspace.failToInstall({ install: { pip: { packages: "one", venv: "src" } } });
    assert.match(error.message, /not a virtual environment/);
    assert.deepEqual(workspace.tree(), before);
  });

  it("builds a new environment while an earlier task runs, and leaves no staging path in it", async () => {
    const waitCommand = `until find ${workspace.root} -path '*/bin/one' | grep -q .; do sleep 0.1; done; [ ! -e env ]`;
    addDeclaredScript(workspace);
    await workspace.install([{ timeout: 100, install: { "declared-script": waitCommand } }, createVenvTask("one")]);
    assert.equal(runCommand("env/bin/one"), "one 1.0\n");
    assert.equal(
      runCommand("/bin/bash", "-c", '. "$0"; echo "$VIRTUAL_ENV"', workspace.path("env/bin/activate")),
      `${workspace.path("env")}\n`,
    );
  });

  it("installs a rebuilt wheel of the same version, into an environment without pip", async () => {
    execFileSync("python3", ["-m", "venv", "--without-pip", workspace.path("env")]);
    for (const requirements of [[], ["base"]]) {
      workspace.write(buildWheel("local", "1.0", requirements));
      await workspace.install(createVenvTask("local-1.0-py3-none-any.whl"));
      assert.deepEqual(listCommands(), requirements);
    }
    assert.ok(!workspace.exists("env/bin/pip"));
  });

  it("lists and upgrades the packages that have a newer version within their range", async () => {
    createUserVenv();
    runCommand("env/bin/python", "-m", "pip", "install", "base==1.0");
    const listOutdated = async () => (await workspace.fitout("outdated", "--json")).json.outdated;
    await workspace.install(createVenvTask("base<2", "base"));
    assert.deepEqual(await listOutdated(), []);
    await workspace.install(createVenvTask("base<3", "base"));
    assert.deepEqual(await listOutdated(), [{ task: "base", name: "base", current: "1.0", latest: "2.0" }]);
    await workspace.succeed("upgrade", "--yes");
    assert.equal(runCommand("env/bin/base"), "base 2.0\n");
  });

  it("detects and repairs an environment that was created for an earlier Python version", async () => {
    await workspace.install(createVenvTask("base"));
    // Edits the environment and its receipt to simulate an upgrade from Python 3.1.
    const [directory] = fs.readdirSync(workspace.path("env/lib"));
    fs.renameSync(workspace.path(`env/lib/${directory}`), workspace.path("env/lib/python3.1"));
    const replaceInFile = (file, from, to) =>
      fs.writeFileSync(file, fs.readFileSync(file, "utf8").replaceAll(from, to));
    replaceInFile(workspace.path("env/pyvenv.cfg"), /^version = .*/gm, "version = 3.1.0");
    const receipts = execFileSync("grep", ["-rl", `lib/${directory}`, workspace.state], { encoding: "utf8" });
    for (const file of receipts.trim().split("\n")) replaceInFile(file, `lib/${directory}`, "lib/python3.1");
    const { stdout, stderr } = await workspace.fitout("verify");
    assert.match(stdout + stderr, /installed for Python 3\.1, but the interpreter is now/);
    await workspace.install(createVenvTask("base"));
    assert.equal(runCommand("env/bin/base"), "base 2.0\n");
  });

  it("fails if pip exits with 0 without installing the package", async () => {
    createUserVenv();
    const { message } = await workspace.failToInstall({ ...createVenvTask("one"), env: { PIP_DRY_RUN: "1" } });
    assert.match(message, /reported success, but .* is missing the package one$/);
  });

  describe("with an externally managed Python", () => {
    const task = { install: { pip: { packages: "one", python: SYSTEM_PYTHON } } };
    before(function () {
      const probe = "import pip, sysconfig; print(sysconfig.get_path('stdlib') + '/EXTERNALLY-MANAGED', end='')";
      const getMarkerPath = () =>
        execFileSync("sh", ["-c", '"$0" -c "$1" || true', SYSTEM_PYTHON, probe], { stdio: "pipe" });
      requireCondition(this, fs.existsSync(getMarkerPath()), "python3-pip from the system");
    });

    it("suggests a virtual environment, and changes nothing", async () => {
      const error = await workspace.failToInstall(task);
      assert.equal(error.code, "EMANAGED");
      assert.match(error.hint, /venv/);
      assert.deepEqual(workspace.tree(), {});
    });

    it("installs into the user site once the user's pip settings allow it", async () => {
      workspace.env.PIP_BREAK_SYSTEM_PACKAGES = "1";
      await workspace.install(task);
      assert.deepEqual(listCommands("~/.local/bin"), ["base", "one"]);
      await workspace.uninstall();
      assert.deepEqual(workspace.tree(), {});
    });
  });
});
