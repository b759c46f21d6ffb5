// Extension behavior that editors depend on: persistence across restarts, lazy loading, and sharing between hosts.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { writeFiles } from "../../../support/files.js";
import { createNamedPlugin, startHost } from "../../../support/host.js";
import { startNpmRegistry } from "../../../support/npm.js";
import { waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const createPluginSource = (consumes = []) => `const { definePlugin } = require("fitout");
  module.exports = definePlugin({ consumes: ${JSON.stringify(["Plugin", ...consumes])}, provides: ["thing"],
    setup: (imports, options) => ({ thing: new imports.Plugin().freezePublicAPI({
      options, version: require("./package.json").version, later: (file) => require(file) }) }) });`;

describe("extensions in an editor", () => {
  let workspace, registry;
  beforeEach(async () => {
    workspace = createWorkspace();
    registry = await startNpmRegistry();
    Object.assign(workspace.env, registry.env);
  });

  const startServices = async (options) => (await startHost(workspace, options)).services;
  const writeExtension = (version, fields = {}, files = {}) =>
    writeFiles(workspace.path(`v${version}`), {
      "package.json": { name: "ext", version: `${version}.0.0`, plugins: { main: {} }, ...fields },
      "main.js": createPluginSource(),
      ...files,
    });
  const getStatus = ({ extensions }) => extensions.list()[0]?.status;

  it("are rejected before their installer runs if engines.fitout is not satisfied", async () => {
    const { extensions } = await startServices();
    const files = { "setup.json": { tasks: [{ install: { bash: "touch ~/ran" } }] } };
    await assert.rejects(
      extensions.add(writeExtension(1, { engines: { fitout: ">=99" }, installer: "setup.json" }, files)),
      {
        code: "EENGINE",
        message: /ext requires fitout ">=99"/,
      },
    );
    assert.deepEqual([extensions.list(), workspace.exists("~/ran")], [[], false]);
    assert.equal((await extensions.add(writeExtension(2, { engines: { fitout: ">=0.1" } }))).status, "loaded");
  });

  it("stay disabled across starts and upgrades, until they are enabled", async () => {
    const first = await startServices();
    await first.extensions.add(writeExtension(1));
    assert.match((await workspace.fitout("plugin", "disable", "ext")).stdout, /Disabled ext 1.0.0/);
    await first.extensions.add(writeExtension(2));
    for (const services of [first, await startServices()]) {
      assert.deepEqual([getStatus(services), services.thing], ["disabled", undefined]);
    }
    await first.extensions.setEnabled("ext", true);
    for (const services of [first, await startServices()]) assert.equal(services.thing.version, "2.0.0");
    first.ext.disablePlugin("thing");
    assert.equal(getStatus(first), "disabled");
  });

  it("keep their storage directory on upgrade, and report its path on removal", async () => {
    const services = await startServices();
    await services.extensions.add(writeExtension(1));
    const { storageFolder: storageDirectory } = services.thing.options;
    fs.writeFileSync(path.join(storageDirectory, "notes"), "mine");
    await services.extensions.add(writeExtension(2));
    assert.equal(services.thing.options.storageFolder, storageDirectory);
    const { kept } = await services.extensions.remove("ext");
    assert.deepEqual(
      kept.map(({ subject }) => fs.readFileSync(path.join(subject, "notes"), "utf8")),
      ["mine"],
    );
  });

  it("consume the editor's own services at every start", async () => {
    const plugins = [createNamedPlugin("editor")];
    await (
      await startServices({ plugins })
    ).extensions.add(writeExtension(1, {}, { "main.js": createPluginSource(["editor"]) }));
    assert.equal(getStatus(await startServices({ plugins })), "loaded");
  });

  describe("with loadOn", () => {
    const loadOn = { services: ["thing"], managers: ["note"], commands: ["greet"] };
    const files = {
      "note.js": `module.exports = require("fitout").defineManager({ name: "note",
        execute: (text, context) => context.record({ label: text, after: text }),
        revert: ({ after }, context) => require("fs").writeFileSync(context.resolve("~/reverted"), after) });`,
      "greet.js": `module.exports = require("fitout").definePlugin({ consumes: ["Plugin", "cli"], provides: [],
        setup: ({ Plugin, cli }) => (cli.addCommand({ name: "greet", description: "Greets", flags: [{ flags: "--to <who>", description: "" }],
          run: async ({ flags, print }) => print({}, () => ["hello " + flags.to]) }, new Plugin()), {}) });`,
    };
    beforeEach(async () => {
      await (
        await startServices()
      ).extensions.add(writeExtension(1, { loadOn, plugins: ["main", "note", "greet"] }, files));
    });

    it("load when a service is requested or consumed", async () => {
      const services = await startServices();
      assert.deepEqual([getStatus(services), services.thing], ["waiting", undefined]);
      const results = await Promise.all([1, 2].map(() => services.extensions.service("thing")));
      assert.deepEqual([getStatus(services), ...results], ["loaded", services.thing, services.thing]);
      assert.equal(getStatus(await startServices({ plugins: [createNamedPlugin("user", ["thing"])] })), "loaded");
    });

    it("load when an install or an uninstall requests a manager", async () => {
      const host = await startHost(workspace);
      await host.install({ name: "other", tasks: [{ install: { message: "hello" } }] });
      assert.equal(getStatus(host.services), "waiting");
      await host.install({ name: "notes", tasks: [{ install: { note: "text" } }] });
      await (await startHost(workspace)).uninstall("notes");
      assert.equal(workspace.read("~/reverted"), "text");
    });

    it("load when a command is run, and parse that command's flags", async () => {
      assert.equal((await workspace.fitout("greet", "--to", "you")).stdout, "hello you\n");
    });
  });

  const createCustomPluginSource = (
    fields,
    body = "",
  ) => `module.exports = require("fitout").definePlugin({ ...${JSON.stringify(fields)},
    async setup() { ${body}; return Object.fromEntries(${JSON.stringify(fields.provides)}.map((name) => [name, {}])); } });`;

  it("report a lazy load failure to the caller that triggered it", async () => {
    const loadOn = { services: ["thing"], managers: ["note"], commands: ["greet"] };
    const failingCode = `if (require("fs").existsSync(${JSON.stringify(workspace.path("fail"))})) throw new Error("no licence")`;
    await (
      await startServices()
    ).extensions.add(
      writeExtension(1, { loadOn }, { "main.js": createCustomPluginSource({ provides: ["thing"] }, failingCode) }),
    );
    workspace.write({ fail: "", "fitout.json": { tasks: [{ install: { note: "text" } }] } });
    const reason = /the extension "ext" failed to load: .*no licence/;
    await assert.rejects((await startServices()).extensions.service("thing"), reason);
    for (const command of ["greet", "install"]) {
      const { status, stdout, stderr } = await workspace.fitout(command);
      assert.match(stdout + stderr, reason);
      assert.notEqual(status, 0);
    }
  });

  it("load lazily without deadlock if they optionally consume each other and are requested concurrently", async () => {
    const { extensions } = await startServices();
    for (const [version, name, otherName] of [
      [1, "a", "b"],
      [2, "b", "a"],
    ]) {
      const files = { "main.js": createCustomPluginSource({ optional: [otherName], provides: [name] }) };
      await extensions.add(writeExtension(version, { name, loadOn: { services: [name] } }, files));
    }
    const nextServices = await startServices();
    assert.deepEqual(await Promise.all(["a", "b"].map(nextServices.extensions.service)), [{}, {}]);
  });

  for (const [outcome, finalCode] of [
    ["succeeds", ""],
    ["fails", 'throw new Error("failed")'],
  ]) {
    it(`are changed by one window at a time, when the first change ${outcome}`, async () => {
      const [loading, proceed] = ["loading", "proceed"].map((name) => JSON.stringify(workspace.path(name)));
      const pauseCode = `const fs = require("fs"); fs.writeFileSync(${loading}, "");
        while (!fs.existsSync(${proceed})) await new Promise((resolve) => setTimeout(resolve, 20)); ${finalCode}`;
      const writeVersion = (number, body) =>
        writeExtension(
          number,
          { installer: "setup.json" },
          {
            "main.js": createCustomPluginSource({ provides: ["thing"] }, body),
            "setup.json": { tasks: [{ name: "mark", install: { file: { target: "~/mark", content: `${number}` } } }] },
          },
        );
      const [firstWindow, secondWindow] = [await startServices({ startTimeout: 100 }), await startServices()];
      const first = Promise.allSettled([firstWindow.extensions.add(writeVersion(1, pauseCode))]);
      await waitFor(() => workspace.exists("loading"));
      const resumeFirstChange = () => workspace.write({ proceed: "" });
      await secondWindow.extensions.add(writeVersion(2), {
        onEvent: ({ text }) => /^Waiting/.test(text) && resumeFirstChange(),
      });
      resumeFirstChange();
      await first;
      assert.deepEqual(
        [(await startServices()).extensions.list()[0].version, workspace.read("~/mark")],
        ["2.0.0", "2"],
      );
    });
  }

  it("start at the new version when another window upgrades them during the start", async () => {
    const otherServices = await startServices();
    const first = createCustomPluginSource({ provides: ["first"] }, "await globalThis.meanwhile?.()");
    await otherServices.extensions.add(writeExtension(3, { name: "first" }, { "main.js": first }));
    await otherServices.extensions.add(writeExtension(1));
    globalThis.meanwhile = () => otherServices.extensions.add(writeExtension(2));
    const { thing: service } = await startServices({ startTimeout: 100 }).finally(() => delete globalThis.meanwhile);
    assert.equal(service.version, "2.0.0");
  });

  it("are listed as outdated when their registry or their source directory has a newer version", async () => {
    const { extensions } = await startServices();
    for (const name of ["named", "current"])
      registry.publish({ name, version: "1.0.0", installer: "a.json" }, { "a.json": '{"tasks":[]}' });
    for (const source of ["named@1.0.0", "current", writeExtension(1)]) await extensions.add(source);
    registry.publish({ name: "named", version: "2.1.0" });
    writeExtension(1, { version: "1.5.0" });
    assert.deepEqual((await workspace.fitout("plugin", "outdated", "--json")).json.outdated, [
      { name: "ext", current: "1.0.0", latest: "1.5.0" },
      { name: "named", current: "1.0.0", latest: "2.1.0" },
    ]);
  });

  it("keep their package files and installed files while another window upgrades or removes them", async () => {
    const writeVersion = (number) =>
      writeExtension(
        number,
        { installer: "setup.json" },
        {
          "data.js": `module.exports = ${number};`,
          "setup.json": { tasks: [{ name: "link", install: { symlink: { source: "data.js", target: "made.js" } } }] },
        },
      );
    const firstWindow = await startHost(workspace);
    const { folder: directory } = await firstWindow.services.extensions.add(writeVersion(1));
    const secondWindow = await startServices();
    await secondWindow.extensions.add(writeVersion(2));
    assert.equal(firstWindow.services.thing.later("./made.js"), 1);
    await firstWindow.services.extensions.refresh();
    assert.equal(fs.existsSync(directory), false);
    await secondWindow.extensions.remove("ext");
    assert.equal(firstWindow.services.thing.later("./made.js"), 2);
  });

  it("emit a change event in each window when any process changes them", async () => {
    const services = await startServices();
    const changeEvents = [];
    services.extensions.on("change", ({ name, kind, version }) => changeEvents.push([name, kind, version]));
    const commands = [
      ["add", writeExtension(1)],
      ["add", writeExtension(2)],
      ["disable", "ext"],
      ["enable", "ext"],
      ["remove", "ext"],
    ];
    const versions = [];
    for (const [index, args] of commands.entries()) {
      await workspace.fitout("plugin", ...args);
      await waitFor(() => changeEvents.length > index);
      await services.extensions.refresh();
      versions.push(services.thing?.version);
    }
    assert.deepEqual(
      changeEvents.map(([, kind]) => kind),
      ["add", "upgrade", "disable", "enable", "remove"],
    );
    assert.deepEqual(versions, ["1.0.0", "2.0.0", undefined, "2.0.0", undefined]);
  });

  it("can be added without npm installed", async () => {
    registry.publish({ name: "dep", version: "1.0.0" }, { "index.js": "module.exports = 7;" });
    registry.publish(
      { name: "ext", version: "1.0.0", main: "main.js", dependencies: { dep: "1" }, peerDependencies: { fitout: "*" } },
      { "main.js": createPluginSource() },
    );
    const services = await startServices({ env: { ...workspace.env, PATH: workspace.path("nothing") } });
    for (const source of ["ext", writeExtension(2, { dependencies: { dep: "1" } })]) {
      await services.extensions.add(source);
      assert.equal(services.thing.later("dep"), 7);
    }
  });
});
