import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot, snapshotDirectory, writeFiles } from "../../../support/files.js";
import { createNamedPlugin, captureRejection, startHost } from "../../../support/host.js";
import { createGitRepository, startNpmRegistry, createNpmTarball } from "../../../support/npm.js";
import { requireTools, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

/** Returns an extension's files. Its service `name` exposes `version`; its installer links `~/<name>-<version>`. */
function createExtensionFiles(name, version, { consumes = [], body = "", steps = [], installs = true } = {}) {
  const link = { symlink: { source: "package.json", target: `~/${name}-${version}` } };
  return {
    "package.json": {
      name,
      version: `${version}.0.0`,
      plugins: { main: {} },
      installer: installs ? "setup.json" : undefined,
      peerDependencies: { fitout: "*" },
    },
    "setup.json": { tasks: [link, ...steps].map((install) => ({ install })) },
    "main.ts": `import { definePlugin } from "fitout";
      export default definePlugin({ consumes: ${JSON.stringify(consumes)}, provides: ["${name}"], setup(imports: object) {
        ${body}
        return { "${name}": { version: ${version}, imports } };
      } });`,
  };
}

describe("extensions", () => {
  let workspace, host, extensions, registry;
  beforeEach(async function () {
    requireTools(this, "npm");
    workspace = createWorkspace();
    registry = await startNpmRegistry();
    Object.assign(workspace.env, registry.env);
    host = await startHost(workspace);
    ({ extensions } = host.services);
  });

  const addExtension = (name, version, options) =>
    extensions.add(writeFiles(workspace.path(`${name}${version}`), createExtensionFiles(name, version, options)));
  const restartHost = async () => (await startHost(workspace)).services;
  const listHomeLinks = () => fs.readdirSync(workspace.home).filter((name) => !name.startsWith("."));
  const snapshotExtensions = () => snapshotDirectory(path.join(workspace.state, "extensions"));

  it("are added, listed and removed on the command line, and work after their source directory is deleted", async () => {
    writeFiles(workspace.path("my tool #1 100%"), createExtensionFiles("tool", 1));
    const added = await workspace.fitout("plugin", "add", "my tool #1 100%");
    assert.match(added.stdout, /Added tool 1\.0\.0, which provides tool\./, added.stderr);
    fs.rmSync(workspace.path("my tool #1 100%"), { recursive: true });
    assert.equal(JSON.parse(workspace.read("~/tool-1")).name, "tool");
    assert.equal((await workspace.fitout("plugin", "list")).stdout, "tool 1.0.0  tool\n");
    const misspelt = await workspace.fitout("plugin", "remove", "tol");
    assert.ok(misspelt.status === 2 && misspelt.stderr.includes('Did you mean "tool"?'));
    assert.deepEqual((await workspace.fitout("plugin", "remove", "tool", "--json")).json, { name: "tool", kept: [] });
    assert.deepEqual((await workspace.fitout("plugin", "list", "--json")).json, { extensions: [] });
    assert.deepEqual([listHomeLinks(), Object.keys(snapshotExtensions()), await host.list()], [[], ["packages"], []]);
  });

  it("are shared with an installer that lists the same package, unless the copies differ", async () => {
    const manager = `import { defineManager } from "fitout";
      import text from "./text.ts";
      export default defineManager({ name: "note", execute: async (file, { files }) => void (await files.write(file, text)) });`;
    workspace.write({
      "note/package.json": { name: "note", version: "1.0.0", main: "index.ts" },
      "note/index.ts": manager,
      "note/text.ts": 'export default "first";',
    });
    await extensions.add("./note");
    for (const entry of ["./note", "./note/index.ts"]) {
      await host.install({ name: entry, plugins: [entry], tasks: [{ install: { note: workspace.path("out") } }] });
      assert.equal(workspace.read("out"), "first", entry);
      assert.ok(host.services["installer.note"].loaded, "the extension outlasts the installer");
      fs.rmSync(workspace.path("out"));
    }

    workspace.write({ "note/text.ts": 'export default "edited";' });
    const error = await captureRejection(host.install({ plugins: ["./note"], tasks: [] }));
    assert.match(error.message, /"installer.note" is provided by both/);
    assert.equal(error.details[1], workspace.path("note/index.ts"));
  });

  it("are installed from a tarball, an npm name or a git URL, with their dependencies", async function () {
    requireTools(this, "git");
    const splitPackage = ({ "package.json": manifest, ...files }) => [
      { ...manifest, dependencies: { dep: "1" } },
      files,
    ];
    const options = { installs: false, body: 'require("dep");' };
    registry.publish({ name: "dep", version: "1.0.0" });
    registry.publish(...splitPackage(createExtensionFiles("@scope/named", 1, options)));
    workspace.write({ "a.tgz": createNpmTarball(...splitPackage(createExtensionFiles("packed", 1, options))) });
    const { url } = createGitRepository(createExtensionFiles("cloned", 1, { installs: false }));
    for (const source of ["a.tgz", "@scope/named@^1", url]) await extensions.add(source);
    const list = (await restartHost()).extensions.list();
    assert.deepEqual(
      list.map(({ name, status }) => `${name} ${status}`),
      ["packed loaded", "@scope/named loaded", "cloned loaded"],
    );
  });

  it("reject an invalid source, and store no credentials", async () => {
    workspace.write({ "empty/a": "" });
    for (const source of ["", "--global", "./gone", "./empty", "gone.tgz"])
      await assert.rejects(extensions.add(source), { code: "EUSAGE" });
    await assert.rejects(extensions.add("unpublished"), {
      code: "EFETCH",
      message: /unpublished.*(404|no such|not found|not in)/i,
    });
    const { "package.json": manifest, ...files } = createExtensionFiles("tool", 1);
    const route = registry.publish(manifest, files);
    await extensions.add(`${registry.url}${route}?token=secret`);
    assert.ok(!JSON.stringify(snapshotExtensions()).includes("secret"));
  });

  it("run their installer before their plugins, which can query and rerun it", async () => {
    const steps = [{ bash: "printf x >> ~/.count" }];
    await addExtension("tool", 1, {
      consumes: ["installer"],
      steps,
      body: 'if (!imports.installer.isInstalled("tool")) throw 1;',
    });
    const { installer } = await restartHost();
    installer.reinstall("tool");
    assert.deepEqual([await installer.idle(), workspace.read("~/.count"), (await host.list()).length], [[], "xx", 1]);
  });

  it("may name their installer without a file extension", async () => {
    const files = {
      "package.json": { name: "tool", version: "1.0.0", installer: { main: "setup", version: 7 } },
      "setup.js": "module.exports = (session) => session.start();",
    };
    await extensions.add(writeFiles(workspace.path("tool"), files));
    assert.deepEqual(host.services.installer.installed, { tool: 7 });
  });

  it("cannot be uninstalled except by plugin remove", async () => {
    await addExtension("tool", 1);
    const { status, stderr } = await workspace.fitout("uninstall", "tool", "--yes");
    assert.deepEqual([status, listHomeLinks()], [2, ["tool-1"]]);
    assert.match(stderr, /fitout plugin remove tool/);
  });

  /** Returns options for an extension that creates the session `name`, which links `~/<name>` and then runs `steps`. */
  const withSession = (name, steps = [], trailingCode = "") => ({
    consumes: ["installer"],
    body: `imports.installer.createSession("${name}", (session) => {
      for (const step of ${JSON.stringify([{ symlink: { source: "..", target: name } }, ...steps])}) session.install(step);
      session.start();
    }); ${trailingCode}`,
  });

  it("uninstall only their own sessions on removal, including those of earlier versions", async () => {
    await addExtension("tool", 1, withSession("extra"));
    await addExtension("tool-kit", 1, withSession("other"));
    await host.services.installer.idle();
    await addExtension("tool", 2, withSession("extra"));
    assert.deepEqual(listHomeLinks(), ["extra", "other", "tool-2", "tool-kit-1"]);
    assert.equal((await workspace.fitout("plugin", "remove", "tool")).status, 0);
    assert.deepEqual(listHomeLinks(), ["other", "tool-kit-1"]);
  });

  it("have their sessions aborted when they are removed or fail to load", async () => {
    await addExtension("tool", 1, withSession("extra", [{ bash: "touch ~/.begun; sleep 600" }]));
    await waitFor(() => workspace.exists("~/.begun"));
    await extensions.remove("tool");
    await assert.rejects(addExtension("tool", 2, withSession("extra", [], 'throw new Error("boom");')), /boom/);
    assert.deepEqual([await host.services.installer.idle(), listHomeLinks(), await host.list()], [[], [], []]);
  });

  it("do not run their installer again when a plugin requests it without a version", async () => {
    const files = createExtensionFiles("tool", 1, withSession("tool"));
    await extensions.add(
      writeFiles(workspace.path("tool"), { ...files, "setup.json": { ...files["setup.json"], version: 3 } }),
    );
    await host.services.installer.idle();
    assert.deepEqual(listHomeLinks(), ["tool-1"]);
  });

  const failures = {
    "installer fails": { steps: [{ bash: "exit 1" }] },
    "plugin throws": { body: 'throw new Error("boom");' },
  };
  for (const [scenario, options] of Object.entries(failures)) {
    it(`roll back completely when the ${scenario}`, async () => {
      writeFiles(workspace.path("tool"), createExtensionFiles("tool", 1, options));
      const { status, json } = await workspace.fitout("plugin", "add", "./tool", "--json");
      assert.deepEqual([status, typeof json.error.message], [1, "string"]);
      assert.deepEqual([listHomeLinks(), Object.keys(snapshotExtensions()), await host.list()], [[], ["packages"], []]);
    });

    it(`keep the old version when an upgrade's ${scenario}`, async () => {
      await addExtension("tool", 1);
      const before = snapshotExtensions();
      await captureRejection(addExtension("tool", 2, options));
      assert.deepEqual([host.services.tool.version, listHomeLinks(), snapshotExtensions()], [1, ["tool-1"], before]);
      assert.equal((await host.verify()).ok, true);
    });
  }

  it("are upgraded in place, and restart the extensions that consume them", async () => {
    const old = await addExtension("base", 1);
    await addExtension("user", 1, { consumes: ["base"], installs: false });
    await addExtension("base", 2);
    for (const services of [host.services, await restartHost()]) assert.equal(services.user.imports.base.version, 2);
    assert.deepEqual([listHomeLinks(), fs.existsSync(old.folder), (await host.verify()).ok], [["base-2"], false, true]);
    await addExtension("base", 3, { installs: false });
    assert.deepEqual([listHomeLinks(), await host.list()], [[], []]);
  });

  it("reject an upgrade that breaks a consumer", async () => {
    await addExtension("base", 1);
    await addExtension("user", 1, {
      consumes: ["base"],
      installs: false,
      body: 'if (imports.base.version > 1) throw new Error("too new");',
    });
    await assert.rejects(addExtension("base", 2), {
      message: /too new/,
      details: ["user does not work with this version"],
    });
    assert.deepEqual([host.services.user.imports.base.version, listHomeLinks()], [1, ["base-1"]]);
  });

  it("are neither removed nor upgraded while another plugin consumes them", async () => {
    await addExtension("base", 1);
    const group = await host.services.ext.loadPlugins([createNamedPlugin("editor", ["base"])], ".");
    await assert.rejects(extensions.remove("base"), { code: "EINUSE", message: /consumed by editor/ });
    await assert.rejects(addExtension("base", 2), { code: "EINUSE" });
    assert.deepEqual(listHomeLinks(), ["base-1"]);
    group.unload();
    await extensions.remove("base");
    assert.deepEqual([host.services.base, listHomeLinks()], [undefined, []]);
  });

  it("load after an extension that they consume, even if it was added later", async () => {
    await addExtension("first", 1, { installs: false });
    await addExtension("second", 1, { installs: false });
    await addExtension("first", 2, { installs: false, consumes: ["second"] });
    assert.equal((await restartHost()).first.imports.second.version, 1);
  });

  it("do not crash the host when broken, are reported, and can be removed", async () => {
    const { folder: directory } = await addExtension("broken", 1);
    await addExtension("sound", 1, { installs: false });
    writeFiles(directory, { "main.ts": "export default (" });
    writeFiles(path.join(workspace.state, "extensions"), { "damaged.json": "{", "later.json": { format: 99 } });
    const { extensions: restartedExtensions, sound: workingExtension } = await restartHost();
    const errors = Object.fromEntries(restartedExtensions.list().map(({ name, error }) => [name, error?.code]));
    assert.deepEqual(errors, { broken: "EINVALID", damaged: "EINVALID", later: "ENEWERSTATE", sound: undefined });
    assert.equal(workingExtension.version, 1);
    workspace.write({ "fitout.json": { tasks: [] } });
    assert.match((await workspace.fitout("install")).stdout, /the extension "broken" failed to load: syntax error/);
    for (const name of ["broken", "damaged"]) await restartedExtensions.remove(name);
    await assert.rejects(restartedExtensions.remove("later"), { code: "ENEWERSTATE" });
    assert.deepEqual(listHomeLinks(), []);
  });

  it("do not crash a command by throwing from a callback, before or after they register", async () => {
    const { folder: directory } = await addExtension("tool", 1);
    for (const trailingCode of ["", "register();"]) {
      writeFiles(directory, {
        "main.ts": `export default (o, i, register) => { process.nextTick(() => null.x); ${trailingCode} };`,
      });
      const { status, stdout } = await workspace.fitout("plugin", "list");
      assert.match(stdout, /^tool 1\.0\.0 {2}broken: Cannot read/);
      assert.equal(status, 0);
    }
    assert.equal((await workspace.fitout("plugin", "remove", "tool")).status, 0);
  });

  it("remove the orphaned directory of a killed add", async () => {
    writeFiles(workspace.path("tool"), createExtensionFiles("tool", 1, { steps: [{ bash: "kill -9 $(cat ~/.pid)" }] }));
    const { child, finished } = workspace.start(["plugin", "add", "./tool"]);
    fs.writeFileSync(workspace.path("~/.pid"), String(child.pid));
    assert.equal((await finished).signal, "SIGKILL");
    assert.deepEqual((await restartHost()).extensions.list(), []);
    await addExtension("other", 1);
    assert.deepEqual(
      [listHomeLinks(), fs.readdirSync(path.join(workspace.state, "extensions/packages")).length],
      [["other-1"], 1],
    );
  });
});

describe("the language server example", () => {
  it("installs a real server that answers initialize and stops with the host", async function () {
    requireTools(this, "npm");
    const host = await startHost(createWorkspace());
    await host.services.extensions.add(path.join(projectRoot, "installers/language-server"));
    const server = await host.services.jsonLanguageServer.start();
    const params = { processId: null, rootUri: null, capabilities: {} };
    const request = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params });
    server.stdin.write(`Content-Length: ${request.length}\r\n\r\n${request}`);
    let reply = "";
    const getReplyBody = () => reply.split("\r\n\r\n")[1] ?? "";
    server.stdout.on("data", (chunk) => (reply += chunk));
    await waitFor(() => getReplyBody().length === Number(/\d+/.exec(reply) ?? -1));
    assert.equal(JSON.parse(getReplyBody()).result.capabilities.hoverProvider, true);
    await host.close();
    assert.equal(server.signalCode, "SIGTERM");
  });
});
