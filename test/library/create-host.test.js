import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { defineManager } from "../../dist/index.mjs";
import { projectRoot, createTarball, createTempDirectory } from "../support/files.js";
import { readLoadedCode } from "../support/loaded.js";
import { createNamedPlugin, startHost } from "../support/host.js";
import { getInstalledPackage } from "../support/packed.js";
import { startHttpServer } from "../support/server.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const link = { symlink: { source: ".", target: "~/link" } };
const createManifest = (...trees) => ({ name: "demo", tasks: trees.map((install) => ({ install })) });

/** Runs `body` as a CommonJS program with `createHost` in scope, and returns the value it passed to `report`. */
async function runProgram(workspace, body) {
  workspace.write({
    "program.cjs": `const { createHost } = require(${JSON.stringify(path.join(projectRoot, "dist/index.cjs"))});
      const report = (value) => require("node:fs").writeFileSync("report.json", JSON.stringify(value));
      (async () => { ${body} })();`,
  });
  const run = startProcess(process.execPath, ["program.cjs"], { cwd: workspace.project, env: workspace.env });
  const { status, stdout, stderr } = await run.finished;
  assert.deepEqual({ status, stdout, stderr }, { status: 0, stdout: "", stderr: "" });
  return JSON.parse(workspace.read("report.json"));
}

describe("createHost", () => {
  it("plans, installs, lists, verifies and uninstalls a manifest, with events", async () => {
    const workspace = createWorkspace();
    const host = await startHost(workspace);
    const types = [];
    assert.equal((await host.plan(createManifest(link))).pending, true);
    await host.install(createManifest(link), { onEvent: ({ type }) => types.push(type) });
    assert.deepEqual(types, ["start", "task-start", "step-start", "step-end", "task-end", "done"]);
    assert.equal(fs.realpathSync(workspace.path("~/link")), workspace.project);
    assert.deepEqual([(await host.list())[0].name, (await host.verify()).ok], ["demo", true]);
    await host.uninstall("demo");
    assert.ok(!workspace.exists("~/link"));
  });

  it("creates hosts that share no plugin, manager, module state, environment or receipt", async () => {
    const files = {
      "count.cjs":
        "let n = 0; module.exports = (o, i, register) => register(null, { n: ++n }); module.exports.provides = ['n'];",
    };
    const workspaces = [createWorkspace(files), createWorkspace()];
    const counter = workspaces[0].path("count.cjs");
    const mine = defineManager({ name: "mine", execute() {} });
    const [firstHost, secondHost] = await Promise.all([
      startHost(workspaces[0], {
        plugins: [counter, mine, createNamedPlugin("user", ["mark"]), createNamedPlugin("mark")],
      }),
      startHost(workspaces[1], { plugins: [counter, createNamedPlugin("mark")] }),
    ]);
    assert.deepEqual(
      [firstHost, secondHost].map(({ services }) => [services.n, services.mark.unload()]),
      [
        [1, false],
        [1, true],
      ],
    );
    await Promise.all(
      [firstHost, secondHost].map((host) => host.install(createManifest({ mine: "", bash: 'echo "$HOME" > home' }))),
    );
    assert.deepEqual([workspaces[0].exists("home"), workspaces[1].read("home")], [false, `${workspaces[1].home}\n`]);
    await firstHost.close();
    assert.equal((await secondHost.list()).length, 1);
  });

  for (const trigger of ["its signal", "close"]) {
    it(`undoes an install that is cancelled by ${trigger}`, async () => {
      const workspace = createWorkspace();
      const host = await startHost(workspace);
      const controller = new AbortController();
      const onEvent = ({ type }) => type === "output" && (trigger === "close" ? host.close() : controller.abort());
      const slow = createManifest([link, { bash: "echo up; sleep 600" }]);
      await assert.rejects(host.install(slow, { signal: controller.signal, onEvent }), { code: "ECANCELLED" });
      assert.ok(!workspace.exists("~/link"));
    });
  }

  it("rejects an unknown option before making changes", async () => {
    const workspace = createWorkspace();
    await assert.rejects(startHost(workspace, { home: workspace.home }), {
      code: "EUSAGE",
      hint: /Valid options: env, cwd/,
    });
    const host = await startHost(workspace);
    await assert.rejects(host.install(createManifest(link), { dryRun: true }), { code: "EUSAGE", message: /"dryRun"/ });
    await assert.rejects(host.plan(createManifest(link), { onevent() {} }), { hint: /Did you mean "onEvent"/ });
    assert.ok(!workspace.exists("~/link"));
    await host.install(createManifest(link), { yes: true, dryRun: undefined });
    await assert.rejects(host.uninstall("demo", { dryRun: true }), { code: "EUSAGE" });
    assert.ok(workspace.exists("~/link"));
  });

  it("accepts an installer URL, rejects a function with a hint, and is disposable", async () => {
    const workspace = createWorkspace({ "a b/fitout.json": createManifest(link) });
    const host = await startHost(workspace);
    assert.equal((await host.install(pathToFileURL(workspace.path("a b")))).changed, true);
    await assert.rejects(
      host.install(() => {}),
      { code: "EUSAGE", hint: /createSession/ },
    );
    await host[Symbol.asyncDispose]();
    await assert.rejects(host.list(), { code: "ECANCELLED" });
  });

  it("rejects calls after close", async () => {
    const host = await startHost(createWorkspace());
    await Promise.all([host.close(), host.close()]);
    await assert.rejects(host.list(), /the host is closed/);
  });

  it("does not modify the console, the process state or its handles", async () => {
    const { url } = await startHttpServer({ "/a.tgz": createTarball({ a: "a" }) });
    const download = { "tar.gz": { url: `${url}/a.tgz`, target: "out" } };
    const workspace = createWorkspace({
      "fitout.json": createManifest(link, download, { bash: "echo out; echo err >&2" }, { message: "hello" }),
      "never.js": "module.exports = () => {};",
      "typed.ts": 'import "zod"; export default (session: any) => session.start();',
    });
    const { before, during, after, codes } = await runProgram(
      workspace,
      `const listeners = () => process.eventNames().map((name) => String(name) + process.listenerCount(name)).sort();
      const state = () => ({ listeners: listeners(), env: { ...process.env }, cwd: process.cwd(), umask: process.umask(),
        handles: process.getActiveResourcesInfo(), exitCode: process.exitCode });
      // Node opens these for itself when any socket closes.
      void [process.stdin, process.stdout, process.stderr];
      const before = state();
      const during = new Set();
      const onEvent = () => process.eventNames().forEach((name) => during.add(String(name)));
      process.exit = () => { throw new Error("exit"); };
      const host = await createHost();
      for (const installer of [".", "typed.ts"]) await host.install(installer, { onEvent });
      const failed = await host.install({ tasks: [{ install: { bash: "exit 1" } }] }, { onEvent }).catch((error) => error);
      const waiting = host.install("never.js").catch((error) => error);
      await host.close();
      const codes = [failed.code, (await waiting).code];
      setImmediate(() => process.nextTick(() => report({ before, during: [...during], codes, after: state() })));`,
    );
    assert.deepEqual(codes, ["EEXIT", "ECANCELLED"]);
    assert.deepEqual(
      during.filter((name) => /^SIG|^un(caught|handled)/.test(name)),
      [],
    );
    assert.deepEqual({ ...after, handles: after.handles.filter((kind) => kind !== "Immediate") }, before);
  });

  it("survives a Cloud9-form manager that throws from a timer", async () => {
    const message = await runProgram(
      createWorkspace(),
      `const host = await createHost();
      const execute = () => setTimeout(() => { throw new Error("boom"); });
      host.services.installer.addPackageManager("bad", { isAvailable: (callback) => callback(true), execute });
      report(await host.install({ tasks: [{ install: { bad: "" } }] }).catch((error) => error.message));
      await host.close();`,
    );
    assert.equal(message, 'manager "bad" threw: boom');
  });

  it("starts without any library but architect and eventemitter3", async () => {
    const workspace = createWorkspace();
    workspace.env.NODE_V8_COVERAGE = createTempDirectory();
    await runProgram(workspace, "await createHost(); report(null);");
    assert.deepEqual(readLoadedCode(workspace.env.NODE_V8_COVERAGE).libraries, ["architect", "eventemitter3"]);
  });

  it("has types for ESM and CommonJS consumers, who can add services", async () => {
    const source = `import { createHost, definePlugin, Plugin, type PluginApi } from "fitout";
      interface Counter extends PluginApi<{ change: number }> { raise(): number }
      declare module "fitout" { interface Services { counter: Counter } }
      const counter = definePlugin({ consumes: ["Plugin", "c9"], provides: ["counter"], setup({ Plugin, c9 }) {
        const plugin = new Plugin<{ change: number }>("example.org", ["c9"]);
        // @ts-expect-error
        plugin.getEmitter()("change", "text");
        return { counter: plugin.freezePublicAPI({ raise: () => c9.home.length }) };
      } });
      export async function main() {
        const host = await createHost({ plugins: [counter] });
        host.services.counter.on("change", (value) => value.toFixed(), new Plugin());
        host.services.installer.on("stop", ({ error }) => error?.code);
        await host.services.extensions.add("name");
        const { updates, bundle, lockfile, autopackage } = host.services;
        const all: Plugin[] = [updates, bundle, lockfile, autopackage];
        (await autopackage.inspect("app.package")).rootName satisfies string;
        host.services["installer.bash"].isAvailable((available) => available satisfies boolean);
        new Plugin().name = "named";
        // @ts-expect-error
        host.services.counter.getEmitter();
        // @ts-expect-error
        host.services.nothing;
        await host.install(".", { onEvent: (event) => event.type === "task-end" && event.status.length });
      }`;
    const workspace = createWorkspace({ "user.mts": source, "user.cts": source });
    fs.mkdirSync(workspace.path("node_modules"));
    fs.symlinkSync(getInstalledPackage().root, workspace.path("node_modules/fitout"));
    fs.symlinkSync(path.join(projectRoot, "node_modules/@types"), workspace.path("node_modules/@types"));
    for (const file of ["user.mts", "user.cts"]) {
      const tsc = path.join(projectRoot, "node_modules/typescript/bin/tsc");
      const flags = "--noEmit --strict --module node16 --target es2022 --types node".split(" ");
      const { status, stdout } = await startProcess(process.execPath, [tsc, ...flags, file], { cwd: workspace.project })
        .finished;
      assert.deepEqual({ status, stdout }, { status: 0, stdout: "" });
    }
  }).timeout(300_000);
});
