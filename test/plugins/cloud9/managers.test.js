import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { captureRejection, startHost } from "../../support/host.js";
import { person } from "../../support/person.js";
import { waitFor } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

/** Returns the source of a manager based on the Cloud9 manual's template. It runs its task as a shell script. */
const renderManager = (name, { execute, isAvailable } = {}) => `define(function(require, exports, module) {
    main.consumes = ["Plugin", "installer", "proc"];
    main.provides = ["installer.${name}"];
    return main;

    function main(options, imports, register) {
        var installer = imports.installer;
        var proc = imports.proc;
        var plugin = new imports.Plugin("example.org", main.consumes);
        var available;

        function execute(task, options, onData, callback) {
            ${
              execute ??
              `proc.pty("bash", { args: ["-c", "set -e\\n" + task], cwd: options.cwd || null }, function(err, pty) {
                if (err) return callback(err);
                pty.on("data", function(chunk) { onData(chunk, pty); });
                pty.on("exit", function(code) { callback(code ? new Error("It ended with " + code) : undefined); });
            });`
            }
        }

        function isAvailable(callback) {
            ${
              isAvailable ??
              `if (available !== undefined) return callback(available);
            proc.execFile("which", { args: ["bash"] }, function(err) { callback(available = !err); });`
            }
        }

        plugin.on("load", function() {
            installer.addPackageManager("${name}", plugin);
            installer.addPackageManagerAlias("${name}", "${name}-too");
        });
        plugin.on("unload", function() {
            installer.removePackageManager("${name}");
            available = undefined;
        });

        plugin.freezePublicAPI({ execute: execute, isAvailable: isAvailable });
        register(null, { "installer.${name}": plugin });
    }
});`;

const createManifest = (install, options) => ({ tasks: [{ name: "Task", ...options, install }] });

async function createHostWithManager(parts) {
  const workspace = createWorkspace({ "shell.js": renderManager("shell", parts) });
  return { workspace, host: await startHost(workspace, { plugins: ["./shell.js"] }) };
}

describe("a Cloud9-style manager", () => {
  const tasks = createManifest({ "shell-too": ["echo 1 >> out", "echo 2 >> out"] }, { cwd: "sub" });
  const inPackage = {
    "node_modules/shell/package.json": { plugins: { main: {} } },
    "node_modules/shell/main.js": renderManager("shell"),
  };
  const defaults = ["c9", "proc", "state", "engine", "installer", "progress", "cli"].map(
    (name) => `fitout/plugins/${name}`,
  );
  for (const [sourceDescription, files, ...flags] of [
    ["--plugin", {}, "--plugin", "./shell.js"],
    ["a manifest", { "fitout.json": { ...tasks, plugins: ["./shell.js"] } }],
    ["a config", { "config.json": [...defaults, "./shell"] }, "--config", "config.json"],
    ["an npm package", { "fitout.json": { ...tasks, plugins: ["shell"] }, ...inPackage }],
  ]) {
    it(`loads from ${sourceDescription}, and is called once for each item in the task's directory`, async () => {
      const workspace = createWorkspace({ "shell.js": renderManager("shell"), "fitout.json": tasks, ...files });
      const { status, stderr } = await workspace.fitout("install", ...flags);
      assert.equal(status, 0, stderr);
      assert.equal(workspace.read("sub/out"), "1\n2\n");
    });
  }

  it("receives the task's options, with an absolute cwd", async () => {
    const { workspace, host } = await createHostWithManager({
      execute: "callback(new Error(JSON.stringify(options)));",
    });
    const { message } = await captureRejection(
      host.install(createManifest({ shell: "" }, { cwd: "~/a", colour: "red" })),
    );
    assert.deepEqual(JSON.parse(message), { name: "Task", cwd: workspace.path("~/a"), colour: "red" });
  });

  it("requires execute but not isAvailable, and may pass buffers or nothing to onData", async () => {
    const host = await startHost(createWorkspace());
    const { installer } = host.services;
    assert.throws(() => installer.addPackageManager("bare", {}), { code: "EINVALID", message: /"execute"/ });
    installer.addPackageManager("bare", {
      execute(task, options, onData, callback) {
        for (const byte of Buffer.from(task)) onData(Buffer.of(byte));
        onData(null);
        callback();
      },
    });
    let output = "";
    await host.install(createManifest({ bare: "é\n" }), {
      onEvent: ({ type, text }) => type === "output" && (output += text),
    });
    assert.equal(output, "é\n");
  });

  it("fails with its output when its command is killed", async () => {
    const { host } = await createHostWithManager();
    const error = await captureRejection(host.install(createManifest({ shell: "echo last words; kill -9 $$" })));
    assert.match(error.message, /ended with 137/);
    assert.match(error.output, /last words/);
  });

  it("uses the user's terminal, and exposes its process as session.process", async () => {
    const { workspace, host } = await createHostWithManager();
    const terminal = person();
    const done = host.install(createManifest({ shell: 'echo "name?"; read name; echo $name > out' }), { terminal });
    await waitFor(() => terminal.input && host.services.installer.sessions[0].process?.pid);
    terminal.input.write("typed\n");
    await done;
    assert.equal(workspace.read("out"), "typed\n");
  });

  it("has its command stopped on cancellation", async () => {
    const { workspace, host } = await createHostWithManager();
    const controller = new AbortController();
    const onEvent = ({ type }) => type === "output" && controller.abort();
    const tree = { shell: "echo $$ > pid; echo up; sleep 600", bash: "touch fallback" };
    await assert.rejects(host.install(createManifest(tree), { signal: controller.signal, onEvent }), {
      code: "ECANCELLED",
    });
    assert.equal(host.services.proc.identify(Number(workspace.read("pid"))), undefined);
    assert.ok(!workspace.exists("fallback"));
  });

  it("has its spawned process killed on a timeout", async () => {
    const host = await startHost(createWorkspace());
    let child;
    host.services.installer.addPackageManager("own", {
      isAvailable: (callback) => callback(true),
      execute: (_task, _options, onData, callback) =>
        onData("", (child = spawn("sleep", ["600"]).on("exit", callback))),
    });
    await assert.rejects(host.install(createManifest({ own: "" }, { timeout: 1 })), /1 s/);
    assert.equal(child.signalCode, "SIGTERM");
  });

  it("is removed with its aliases on unload, and a name conflict reports both plugins and keeps the first", async () => {
    const { workspace, host } = await createHostWithManager();
    const { engine, ext, "installer.shell": shell } = host.services;
    const listManagerNames = () => engine.managerNames().flatMap(({ name, aliases }) => [name, ...aliases]);
    workspace.write({ "rival.js": renderManager("shell").replaceAll("installer.shell", "rival") });
    await assert.rejects(ext.loadPlugins(["./rival.js"], workspace.project), /plugin rival .* plugin installer\.shell/);
    const before = listManagerNames();
    for (let cycle = 0; cycle < 1000; cycle++) {
      shell.unload();
      assert.deepEqual(
        listManagerNames(),
        before.filter((name) => !name.startsWith("shell")),
      );
      shell.load();
    }
    assert.deepEqual(listManagerNames().slice(-2), ["shell", "shell-too"]);
  });

  for (const [description, parts, message] of [
    ["throws at once", { execute: "null.x;" }, /"shell" threw: Cannot read/],
    ["throws from a timer", { execute: "setTimeout(function() { null.x; }, 5);" }, /"shell" threw: Cannot read/],
    ["throws from proc's callback", { execute: 'proc.execFile("true", {}, function() { null.x; });' }, /"shell" threw/],
    ["leaves a rejection unhandled", { execute: 'Promise.reject(new Error("boom"));' }, /"shell" threw: boom/],
    ["calls back twice", { execute: "callback(); callback();" }, /"shell" called back twice/],
    ["never calls back", { execute: "" }, /"shell" never called the execute callback/],
    ["throws in isAvailable", { isAvailable: "setImmediate(function() { null.x; });" }, /"shell" threw in isAvailable/],
  ]) {
    it(`fails only its own step when it ${description}`, async () => {
      const workspace = createWorkspace({
        "shell.js": renderManager("shell", parts),
        "fitout.json": { plugins: ["./shell.js"], ...createManifest({ shell: "", bash: "touch fallback" }) },
      });
      const { status, events, stderr } = await workspace.fitout("install", "--json");
      assert.match(events.find(({ type }) => type === "fallback")?.reason ?? stderr, message);
      assert.deepEqual([status, workspace.exists("fallback")], [0, true]);
    });
  }

  it("fails only its own step when it never calls the isAvailable callback", async () => {
    const shortTimeoutPlugin = { packagePath: "fitout/plugins/installer", answerTimeout: 0.05 };
    const workspace = createWorkspace({ "shell.js": renderManager("shell", { isAvailable: "" }) });
    const host = await startHost(workspace, { config: [...defaults, shortTimeoutPlugin, "./shell.js"] });
    const error = await captureRejection(host.install(createManifest({ shell: "" })));
    assert.match(JSON.stringify(error), /shell.* never called the isAvailable callback/);
  });

  it("causes a warning when it calls back after its step has ended", async () => {
    const execute =
      'callback(); proc.execFile("sh", { args: ["-c", "until test -e go; do sleep 0.02; done"] }, callback);';
    const { host } = await createHostWithManager({ execute });
    const [warnings, controller] = [[], new AbortController()];
    const onEvent = ({ level, text }) => level === "warning" && warnings.push(text) && controller.abort();
    await captureRejection(
      host.install(createManifest([{ shell: "" }, { bash: "touch go; sleep 600" }]), {
        onEvent,
        signal: controller.signal,
      }),
    );
    assert.equal(warnings[0], 'manager "shell" called back twice from execute(), after its step had ended');
  });
});
