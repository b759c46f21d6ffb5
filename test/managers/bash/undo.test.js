import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory } from "../../support/files.js";
import { waitFor } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";
import { createMachine } from "../files/support.js";

const createScript = (name, fields) => ({
  code: `echo do ${name} >> ~/log`,
  undo: `echo undo ${name} >> ~/log`,
  ...fields,
});
const createTree = (name, fields) => ({ bash: createScript(name, fields) });
const readLog = (machine) => machine.read("~/log").trim().replaceAll("\n", ", ");

async function runFitout(workspace, expectedStatus, ...args) {
  const { status, stdout, stderr } = await workspace.fitout(...args);
  assert.equal(status, expectedStatus, stdout + stderr);
  return stdout + stderr;
}

describe("an undo script", () => {
  describe("of a task that runs again", () => {
    it("does not run for changed reads, --force, a repair or new code, and runs once on uninstall", async () => {
      const machine = await createMachine({ input: "1" });
      const fields = { code: "echo do >> ~/log; touch output", reads: "input", writes: "output" };
      await machine.install(createTree("a", fields));
      machine.write({ input: "22" });
      await machine.install(createTree("a", fields));
      await machine.install(createTree("a", fields), { force: true });
      fs.rmSync(machine.path("output"));
      await machine.install(createTree("a", fields));
      await machine.install(createTree("a", { args: ["unused"] }), { prune: true });
      await machine.uninstall();
      assert.equal(readLog(machine), "do, do, do, do, do a, undo a");
    });

    it("does not run when that run fails, and a warning is emitted", async () => {
      const machine = await createMachine();
      await machine.install(createTree("old"));
      const warnings = [];
      machine.write({
        "test.fitout.json": {
          name: "test",
          tasks: [{ name: "Task", install: [createTree("new"), { bash: "false" }] }],
        },
      });
      const onEvent = ({ level, text }) => level === "warning" && warnings.push(text);
      await assert.rejects(machine.host.install(machine.path("test.fitout.json"), { onEvent }), { code: "EEXIT" });
      assert.deepEqual(warnings, [
        "The undo script of bash: echo do new >> ~/log was not run: the task was installed before",
      ]);
      await machine.uninstall();
      assert.equal(readLog(machine), "do old, do new, undo old");
    });

    it("does not run when the task was renamed and its undo edited", async () => {
      const machine = await createMachine();
      await machine.install(createTree("a"));
      const install = [createTree("a", { undo: "echo edited >> ~/log" }), { bash: "false" }];
      await assert.rejects(machine.install(undefined, { tasks: [{ name: "Renamed", install }] }), { code: "EEXIT" });
      assert.equal(readLog(machine), "do a, do a");
    });

    for (const signal of ["SIGINT", "SIGKILL"]) {
      it(`does not run after ${signal}`, async () => {
        const code = "if [ -e ~/log ]; then touch started; sleep 600; fi; echo do >> ~/log";
        const workspace = createWorkspace({ "fitout.json": { tasks: [{ install: createTree("a", { code }) }] } });
        await runFitout(workspace, 0, "install");
        const { child, finished } = workspace.start(["install", "--force"]);
        await waitFor(() => workspace.exists("started"));
        child.kill(signal);
        await finished;
        await runFitout(workspace, 0, "recover");
        assert.equal(readLog(workspace), "do");
      });
    }

    it("is replaced by its corrected text", async () => {
      const machine = await createMachine();
      await machine.install(createTree("a", { undo: "false" }));
      await machine.install(createTree("a"));
      await machine.uninstall();
      assert.equal(readLog(machine), "do a, do a, undo a");
    });
  });

  describe("of a changed script", () => {
    it("is deferred until uninstall, and runs once if the script was changed back", async () => {
      const machine = await createMachine();
      for (const name of ["a", "b", "a"]) await machine.install(createTree(name));
      await machine.uninstall();
      assert.equal(readLog(machine), "do a, do b, do a, undo a, undo b");
    });

    it("is planned, and runs with --prune before the new script", async () => {
      const machine = await createMachine();
      const planUndo = async (name, prune) => (await machine.plan(createTree(name), { prune })).undoScripts;
      await machine.install(createTree("a"));
      assert.deepEqual(await planUndo("b"), [{ task: "Task", label: "echo undo a >> ~/log", status: "waiting" }]);
      assert.deepEqual(await planUndo("b", true), [{ task: "Task", label: "echo undo a >> ~/log", status: "pending" }]);
      await machine.install(createTree("b"), { prune: true });
      await machine.install(createTree("c"));
      const text = await runFitout(machine, 0, "plan", "test.fitout.json", "--prune");
      assert.match(text, /The undo script of Task \(previous script\) \(echo undo b >> ~\/log\) will run/);
      await machine.install(createTree("c"), { prune: true });
      assert.equal(readLog(machine), "do a, undo a, do b, do c, undo b, do c");
      assert.equal((await machine.plan(createTree("c"), { prune: true })).pending, false);
    });

    it("is not pruned while its task has fallen back to another branch", async () => {
      const machine = await createMachine();
      const tree = { install: [createTree("a"), { bash: "test ! -e broken" }], message: "later" };
      await machine.install(tree);
      machine.write({ broken: "" });
      await machine.install(tree, { force: true });
      await machine.install(tree, { prune: true });
      assert.equal(readLog(machine), "do a, do a, do a");
      await machine.uninstall();
      assert.equal(readLog(machine), "do a, do a, do a, undo a");
    });

    it("is not pruned while an unnamed task still has the step", async () => {
      const machine = await createMachine();
      await machine.install(undefined, { tasks: [{ install: createTree("a") }] });
      const options = { tasks: [{ install: createTree("a", { code: "echo do more >> ~/log" }) }], prune: true };
      await machine.install(undefined, options);
      assert.equal((await machine.install(undefined, options)).changed, false);
      await machine.uninstall();
      assert.equal(readLog(machine), "do a, do more, undo a");
    });
  });

  describe("that is shared with another installation", () => {
    it("runs only for the last checkout, and not for a first run that fails", async () => {
      const manifest = { name: "app", tasks: [{ install: [createTree("a"), { bash: "test ! -e broken" }] }] };
      const workspace = createWorkspace({ "one/fitout.json": manifest, "two/fitout.json": manifest, "two/broken": "" });
      assert.match(await runFitout(workspace, 0, "plan", "one"), /undo: echo undo a >> ~\/log/);
      await runFitout(workspace, 0, "install", "one");
      assert.match(await runFitout(workspace, 1, "install", "two"), /was not run: app \(.*one\) has the same step/);
      fs.rmSync(workspace.path("two/broken"));
      await runFitout(workspace, 0, "install", "two");
      assert.match(await runFitout(workspace, 0, "uninstall", "./one", "--yes"), /app \(.*two\) has the same step/);
      assert.equal(readLog(workspace), "do a, do a, do a");
      await runFitout(workspace, 0, "uninstall", "./two", "--yes");
      assert.equal(readLog(workspace), "do a, do a, do a, undo a");
    });

    for (const [directory, remains] of [
      ["build", false],
      ["../build", true],
    ]) {
      it(`${remains ? "is skipped" : "runs"} for one checkout if it only removes ${directory}`, async () => {
        const bash = { code: `mkdir -p ${directory}`, undo: `rm -rf ${directory}` };
        const manifest = { name: "app", tasks: [{ install: { bash } }] };
        const workspace = createWorkspace({ "one/fitout.json": manifest, "two/fitout.json": manifest });
        for (const checkout of ["one", "two"]) await runFitout(workspace, 0, "install", checkout);
        await runFitout(workspace, 0, "uninstall", "./two", "--yes");
        assert.deepEqual([workspace.exists(`one/${directory}`), workspace.exists(`two/${directory}`)], [true, remains]);
      });
    }

    const differences = {
      argument: (value) => ({ install: createTree("$1", { args: ["bash", value] }) }),
      variable: (value) => ({ env: { NAME: value }, install: createTree("$NAME") }),
      cwd: (value) => ({ cwd: value, install: createTree("${PWD##*/}") }),
    };
    for (const [name, createTask] of Object.entries(differences)) {
      it(`is another step if its ${name} differs`, async () => {
        const machine = await createMachine();
        for (const value of ["a", "b"]) await machine.install(undefined, { name: value, tasks: [createTask(value)] });
        await machine.uninstall("a");
        assert.equal(readLog(machine), "do a, do b, undo a");
      });
    }
  });

  describe("with values from the environment", () => {
    function createTenantWorkspace(secret, lastStep = "true") {
      const vars = { tenant: { env: "TENANT", secret }, schema: "db-{{tenant}}" };
      const bash = createScript("$1 $NAME $ADDED", { args: ["bash", "{{schema}}"] });
      const install = [{ environment: { set: { ADDED: "{{tenant}}!" } } }, { bash }, { bash: lastStep }];
      const workspace = createWorkspace({
        "fitout.json": { name: "app", vars, tasks: [{ env: { NAME: "{{tenant}}" }, install }] },
      });
      workspace.env.TENANT = "first-tenant";
      return workspace;
    }
    const assertNotStored = ({ state }) =>
      assert.doesNotMatch(Object.values(snapshotDirectory(state)).join(), /first-tenant/);
    const formatEntry = (action, tenant) => `${action} db-${tenant} ${tenant} ${tenant}!`;

    for (const secret of [true, false]) {
      it(`stores none, refuses to run without one, and reads them again (secret: ${secret})`, async () => {
        const workspace = createTenantWorkspace(secret);
        await runFitout(workspace, 0, "install");
        assertNotStored(workspace);
        workspace.env.TENANT = "";
        assert.match(
          await runFitout(workspace, 1, "uninstall", "app", "--yes"),
          /Set TENANT to the install-time values/,
        );
        workspace.env.TENANT = "second-tenant";
        if (!secret) {
          assert.match(await runFitout(workspace, 1, "uninstall", "app", "--yes"), /TENANT differs from its value/);
          workspace.env.FITOUT_VALUE_TENANT = "second-tenant";
        }
        await runFitout(workspace, 0, "uninstall", "app", "--yes");
        assert.equal(
          readLog(workspace),
          `${formatEntry("do", "first-tenant")}, ${formatEntry("undo", "second-tenant")}`,
        );
      });
    }

    it("runs with the value of the install, if that is no secret", async () => {
      const workspace = createTenantWorkspace(false);
      await runFitout(workspace, 0, "install");
      await runFitout(workspace, 0, "uninstall", "app", "--yes");
      assert.equal(readLog(workspace), `${formatEntry("do", "first-tenant")}, ${formatEntry("undo", "first-tenant")}`);
    });

    for (const expansion of ["$TENANT", "${TENANT:-other}"]) {
      it(`refuses to run without the inherited variable of ${expansion}`, async () => {
        const workspace = createWorkspace({
          "fitout.json": { tasks: [{ install: createTree(`${expansion}$UNSET`) }] },
        });
        workspace.env.TENANT = "first-tenant";
        await runFitout(workspace, 0, "install");
        assertNotStored(workspace);
        delete workspace.env.TENANT;
        assert.match(await runFitout(workspace, 1, "uninstall", ".", "--yes"), /Set TENANT to the install-time values/);
        workspace.env.TENANT = "first-tenant";
        await runFitout(workspace, 0, "uninstall", ".", "--yes");
        assert.equal(readLog(workspace), "do first-tenant, undo first-tenant");
      });
    }

    it("is not recovered without them", async () => {
      const workspace = createTenantWorkspace(true, "touch started; sleep 600");
      const { child, finished } = workspace.start(["install"]);
      await waitFor(() => workspace.exists("started"));
      child.kill("SIGKILL");
      await finished;
      assertNotStored(workspace);
      delete workspace.env.TENANT;
      assert.match(await runFitout(workspace, 1, "recover"), /Set TENANT to the install-time values/);
      workspace.env.TENANT = "first-tenant";
      await runFitout(workspace, 0, "recover");
      assert.equal(readLog(workspace), `${formatEntry("do", "first-tenant")}, ${formatEntry("undo", "first-tenant")}`);
    });

    it("gets a secret from --var when the first run fails", async () => {
      const workspace = createTenantWorkspace(true, "false");
      await runFitout(workspace, 1, "install", "--var", "tenant=given-tenant");
      assert.equal(readLog(workspace), `${formatEntry("do", "given-tenant")}, ${formatEntry("undo", "given-tenant")}`);
    });

    for (const hasInstaller of [true, false]) {
      it(`gets the secret that a receipt of c5c0bcf omits, ${hasInstaller ? "with" : "without"} the installer`, async () => {
        const tasks = [{ name: "Task", env: { NAME: "{{tenant}}" }, install: createTree("$NAME") }];
        const workspace = createWorkspace({
          "fitout.json": { name: "app", vars: { tenant: { env: "TENANT", secret: true } }, tasks },
        });
        workspace.env.TENANT = "first-tenant";
        await runFitout(workspace, 0, "install");
        const file = `${workspace.state}/receipts/${fs.readdirSync(`${workspace.state}/receipts`)[0]}`;
        const stored = JSON.parse(fs.readFileSync(file, "utf8"));
        Object.assign(stored.receipts[0].changes[0], { env: {}, hasCompleteEnv: undefined });
        fs.writeFileSync(file, JSON.stringify(stored));
        if (!hasInstaller) fs.rmSync(workspace.path("fitout.json"));
        delete workspace.env.TENANT;
        const variable = hasInstaller ? "TENANT" : "NAME";
        assert.match(
          await runFitout(workspace, 1, "uninstall", "app", "--yes"),
          new RegExp(`Set ${variable} to the install-time values`),
        );
        workspace.env[variable] = "first-tenant";
        await runFitout(workspace, 0, "uninstall", "app", "--yes");
        assert.equal(readLog(workspace), "do first-tenant, undo first-tenant");
      });
    }
  });
});
