import assert from "node:assert/strict";
import { createHost, defineManager } from "fitout";
import defaultConfig from "../../config.json" with { type: "json" };
import { cleanUp } from "../support/clean-up.js";
import { createNamedPlugin } from "../support/host.js";
import { createWorkspace } from "../support/workspace.js";

function createFixture(files = {}) {
  const workspace = createWorkspace({ source: "text", ...files });
  async function startHost(options = {}) {
    const host = await createHost({ env: workspace.env, cwd: workspace.project, ...options });
    cleanUp(() => host.close());
    return host;
  }
  return { workspace, startHost };
}

const createManifest = (manager, item) => ({ name: "demo", tasks: [{ name: "t", install: { [manager]: item } }] });

describe("name resolution of services", () => {
  const createProvider = (name) => createNamedPlugin(name, [], () => ({ isCustom: true }));
  const createConsumer = (name, service) => createNamedPlugin(name, [service], (_, imports) => ({ imports }));

  it("exposes every built-in as NAME and as fitout:NAME", async () => {
    const { services } = await createFixture().startHost();
    const names = Object.keys(services).filter((name) => !/^(fitout:|(Plugin|ext|loader)$)/.test(name));
    assert.ok(["engine", "tools", "installer.npm", "installer.git"].every((name) => names.includes(name)));
    for (const name of names) assert.equal(services[`fitout:${name}`], services[name], name);
  });

  for (const name of ["engine", "c9", "state", "tools", "installer.npm", "installer.git"]) {
    it(`lets a plugin shadow ${name} for other plugins, but not for the built-ins`, async () => {
      const plugins = [createConsumer("first", name), createProvider(name), createConsumer("second", `fitout:${name}`)];
      for (const config of [plugins.concat(defaultConfig), defaultConfig.concat(plugins)]) {
        const { workspace, startHost } = createFixture();
        const host = await startHost({ config });
        const { first, second, [name]: custom, [`fitout:${name}`]: builtIn } = host.services;
        assert.deepEqual([custom.isCustom, builtIn.isCustom], [true, undefined]);
        assert.equal(first.imports[name], custom);
        assert.equal(second.imports[`fitout:${name}`], builtIn);
        await host.install(createManifest("symlink", { source: "source", target: "link" }));
        assert.equal(workspace.read("link"), "text");
      }
    });
  }

  it("restores the built-in when the shadowing plugin unloads", async () => {
    const { services } = await createFixture().startHost();
    const group = await services.ext.loadPlugins([createProvider("downloads")], ".");
    assert.equal(services.downloads.isCustom, true);
    assert.deepEqual(group.dependents(), []);
    group.unload();
    assert.equal(services.downloads, services["fitout:downloads"]);
  });

  it("rejects a plugin that provides a name with the prefix", async () => {
    const starting = createFixture().startHost({ plugins: [createProvider("fitout:mine")] });
    await assert.rejects(starting, { code: "EINVALID", message: /"fitout:mine" is reserved for a built-in/ });
  });
});

// Receipts hold "symlink" for the first built-in, and "fitout:file" for the second.
for (const name of ["symlink", "file"]) {
  describe(`name resolution of the manager ${name}`, () => {
    const item = { source: "source", target: "target" };
    const configWithoutBuiltIn = defaultConfig.filter((entry) => entry !== `fitout/managers/${name}`);

    function createCustomManager() {
      const calls = [];
      const plugin = defineManager({
        name,
        execute(_, context) {
          calls.push(`execute with ${context.previous.length} previous`);
          context.record({ key: "k", label: "k", after: true });
        },
        revert: () => void calls.push("revert"),
      });
      return { calls, plugin };
    }

    it("resolves both spellings to the built-in, as one task", async () => {
      const { startHost } = createFixture();
      const host = await startHost();
      const [branch] = (await host.plan(createManifest(`fitout:${name}`, item))).tasks[0].tree.branches;
      assert.deepEqual([branch.name, branch.tree.manager], [name, name]);
      assert.equal((await host.install(createManifest(name, item))).changed, true);
      assert.equal((await host.install(createManifest(`fitout:${name}`, item))).changed, false);
    });

    it("resolves NAME to a plugin's manager in either load order, which reverts its own changes", async () => {
      for (const isFirst of [true, false]) {
        const { workspace, startHost } = createFixture();
        const { calls, plugin } = createCustomManager();
        const host = await startHost({ config: isFirst ? [plugin, ...defaultConfig] : [...defaultConfig, plugin] });
        const listed = host.services.engine.managerNames().filter((manager) => manager.name.endsWith(name));
        assert.deepEqual(listed.map((manager) => manager.name).sort(), [`fitout:${name}`, name].sort());
        await host.install(createManifest(name, item));
        await host.install(createManifest(name, item), { force: true });
        assert.equal(workspace.exists("target"), false);
        await host.uninstall("demo");
        assert.deepEqual(calls, ["execute with 0 previous", "execute with 1 previous", "revert"]);
      }
    });

    it("verifies and uninstalls with the built-in what it installed before it was shadowed", async () => {
      const { workspace, startHost } = createFixture();
      await (await startHost()).install(createManifest(name, item));
      const { calls, plugin } = createCustomManager();
      const host = await startHost({ plugins: [plugin] });
      assert.equal((await host.install(createManifest(`fitout:${name}`, item))).changed, false);
      assert.equal((await host.verify("demo")).ok, true);
      await host.uninstall("demo");
      assert.deepEqual([calls, workspace.exists("target")], [[], false]);
    });

    it("does not pass a plugin's changes to the built-in when the plugin is not loaded", async () => {
      const { startHost } = createFixture();
      await (await startHost({ plugins: [createCustomManager().plugin] })).install(createManifest(name, item));
      await assert.rejects((await startHost()).uninstall("demo"), { code: "EUNDO" });
    });

    it(`stores ${name} for a plugin's manager that replaces the built-in in the config`, async () => {
      const { startHost } = createFixture();
      const { calls, plugin } = createCustomManager();
      const host = await startHost({ config: [...configWithoutBuiltIn, plugin] });
      await host.install(createManifest(name, item));
      assert.deepEqual(listStoredIds(host), [name]);
      await host.uninstall("demo");
      assert.deepEqual(calls, ["execute with 0 previous", "revert"]);
    });
  });
}

function listStoredIds({ services }) {
  const receipts = services.state
    .read()
    .all()
    .flatMap(({ receipts }) => [...receipts.values()]);
  return receipts.flatMap(({ changes }) => changes.map(({ manager }) => manager));
}

describe("name resolution of managers", () => {
  it("reverts a built-in's recorded change with the built-in once a plugin shadows it", async () => {
    const { workspace, startHost } = createFixture();
    const first = await startHost();
    await first.install(createManifest("bash", { code: "touch marker", undo: "rm marker" }));
    assert.deepEqual(listStoredIds(first), ["bash"]);
    const plugin = defineManager({ name: "bash", execute: assert.fail, revert: assert.fail });
    await (await startHost({ plugins: [plugin] })).uninstall("demo");
    assert.equal(workspace.exists("marker"), false);
  });

  it("lets a plugin shadow a built-in's alias, and restores the alias on unload", async () => {
    const { engine, ext } = (await createFixture().startHost()).services;
    const group = await ext.loadPlugins([defineManager({ name: "dnf", execute() {} })], ".");
    const resolveNames = () => ["dnf", "fitout:dnf"].map((name) => engine.definitionOf(name).name);
    assert.deepEqual(resolveNames(), ["dnf", "yum"]);
    group.unload();
    assert.deepEqual(resolveNames(), ["yum", "yum"]);
  });

  it("treats a Cloud9 manager without a plugin as a plugin's, and removes only that one", async () => {
    const { engine, installer } = (await createFixture().startHost()).services;
    const builtIn = engine.definitionOf("npm");
    installer.addPackageManager("npm", { execute() {} });
    assert.notEqual(engine.definitionOf("npm"), builtIn);
    installer.removePackageManager("npm");
    assert.equal(engine.definitionOf("npm"), builtIn);
  });

  it("resolves to an extension that declares the manager in loadOn", async () => {
    const { workspace } = createFixture({
      "extension/package.json": { name: "custom", version: "1.0.0", main: "index.mjs", loadOn: { managers: ["bash"] } },
      "extension/index.mjs": `import { defineManager } from "fitout/sdk";
        export default defineManager({ name: "bash", execute: async (text, { files }) => void (await files.write("out", text)) });`,
      "fitout.json": createManifest("bash", "exit 1"),
    });
    for (const args of [["plugin", "add", "./extension", "--yes"], ["install"]]) {
      const { status, stderr } = await workspace.fitout(...args);
      assert.equal(status, 0, stderr);
    }
    assert.equal(workspace.read("out"), "exit 1");
  });
});

describe("name resolution of commands", () => {
  const PLUGIN = `import { definePlugin } from "fitout/sdk";
    export default definePlugin({ consumes: ["Plugin", "cli"], provides: [], setup({ Plugin, cli }) {
      for (const name of ["list", "schema", "plugin"]) {
        const run = async ({ args, print }) => print({ custom: name, args }, () => []);
        cli.addCommand({ name, args: ["[word]"], description: "", run }, new Plugin("example", []));
      }
      return {};
    } });`;

  it("lets a plugin shadow a command or a group, which stays available as fitout:NAME", async () => {
    const { fitout } = createWorkspace({ "plugin.mjs": PLUGIN });
    for (const [name, ...args] of [["list"], ["schema"], ["plugin", "list"]]) {
      const run = async (command) => (await fitout("--plugin", "./plugin.mjs", "--json", command, ...args)).json;
      assert.deepEqual(await run(name), { custom: name, args });
      assert.deepEqual(await run(`fitout:${name}`), (await fitout("--json", name, ...args)).json);
    }
  });

  it("accepts fitout:NAME for a command that is not shadowed, and omits it from the help", async () => {
    const { fitout } = createWorkspace();
    assert.equal((await fitout("fitout:cache", "--help")).status, 0);
    assert.equal((await fitout("fitout:list")).status, 0);
    assert.doesNotMatch((await fitout("--help")).stdout, /fitout:\w/);
  });
});
