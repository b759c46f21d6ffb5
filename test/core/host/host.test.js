import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { createHost, definePlugin, Plugin } from "../../../dist/index.mjs";
import { startBareHost, createNamedPlugin, captureRejection } from "../../support/host.js";

const createRawPlugin = (name, main, consumes = []) => Object.assign(main, { consumes, provides: [name] });

/** Returns a log, and a factory for plugins that record their load and unload events in it. */
function createLifecycleLog() {
  const events = [];
  const createLoggedPlugin = (name, consumes) =>
    createNamedPlugin(name, consumes, (plugin) => {
      plugin.on("load", () => events.push(`+${name}`));
      plugin.on("unload", () => events.push(`-${name}`));
    });
  return { seen: events, noted: createLoggedPlugin };
}

describe("the host", () => {
  it("starts each plugin after those it consumes and stops it before them, in any acyclic config", async () => {
    const graphs = fc.array(fc.tuple(fc.array(fc.nat(), { maxLength: 3 }), fc.nat()), { maxLength: 12 });
    const checkStartOrder = async (graph) => {
      const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
      const nodes = graph.map(([picks, rank], index) => ({
        name: `p${index}`,
        needs: index === 0 ? [] : picks.map((pick) => `p${pick % index}`),
        rank,
      }));
      const config = nodes
        .toSorted((a, b) => a.rank - b.rank)
        .map(({ name, needs }) => createLoggedPlugin(name, needs));
      await (await createHost({ config })).close();
      assert.equal(events.length, 2 * nodes.length);
      for (const { name, needs } of nodes) {
        for (const need of needs) {
          assert.ok(events.indexOf(`+${need}`) < events.indexOf(`+${name}`));
          assert.ok(events.indexOf(`-${need}`) > events.indexOf(`-${name}`));
        }
      }
    };
    await fc.assert(fc.asyncProperty(graphs, checkStartOrder), { seed: 9, numRuns: 100 });
  });

  it("starts and unloads a chain of 500 plugins that is listed backwards", async () => {
    const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
    const chain = Array.from({ length: 500 }, (_, index) =>
      createLoggedPlugin(`p${index}`, index ? [`p${index - 1}`] : []),
    );
    const { services } = await startBareHost();
    (await services.ext.loadPlugins(chain.reverse(), ".")).unload();
    assert.deepEqual([events.length, events[0], events.at(-1)], [1000, "+p0", "-p0"]);
  });

  it("keeps the listed order, and starts a provider just before its first consumer", async () => {
    const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
    await startBareHost([
      createLoggedPlugin("a", ["d", "c"]),
      createLoggedPlugin("b"),
      createLoggedPlugin("c"),
      createLoggedPlugin("d"),
    ]);
    assert.deepEqual(events, ["+d", "+c", "+a", "+b"]);
  });

  it("passes a plugin its options and loads it under its service's name", async () => {
    const setup = createNamedPlugin("a", [], (_plugin, _imports, { colour }) => ({ colour }));
    const { a } = (await startBareHost([{ setup, colour: "red" }])).services;
    assert.deepEqual([a.colour, a.name, a.loaded], ["red", "a", true]);
  });

  it("injects an optional service when it is provided, wherever it is listed", async () => {
    const user = definePlugin({ consumes: [], optional: ["a"], provides: ["b"], setup: ({ a }) => ({ b: { a } }) });
    assert.equal((await startBareHost([user])).services.b.a, undefined);
    assert.equal((await startBareHost([user, createNamedPlugin("a")])).services.b.a.name, "a");
  });

  describe("a failed start", () => {
    it("names the consumer of a missing service", async () => {
      const error = await captureRejection(
        startBareHost([createNamedPlugin("editor"), createNamedPlugin("tabs", ["editer"])]),
      );
      assert.equal(error.message, '"tabs" consumes "editer", which no plugin provides');
      assert.equal(error.hint, 'Did you mean "editor"?');
    });

    it("names only the members of a cycle", async () => {
      const needs = { outside: "a", a: "b", b: "c", c: "a" };
      const error = await captureRejection(
        startBareHost(Object.entries(needs).map(([name, need]) => createNamedPlugin(name, [need]))),
      );
      assert.equal(error.message, 'plugins have a dependency cycle: "a" → "b" → "c" → "a"');
    });

    it("names both providers of one service", async () => {
      const config = ["one", "two"].map((packagePath) => ({ packagePath, setup: createNamedPlugin("a") }));
      await assert.rejects(startBareHost(config), { message: '"a" is provided by both one and two' });
    });

    const failures = {
      "never registers": [() => {}, /did not register within 0.05 s/],
      throws: [() => assert.fail("boom"), /boom/],
      "throws after registering": [(_o, _i, register) => register(null, { bad: {} }) ?? assert.fail("boom"), /boom/],
      rejects: [async () => assert.fail("boom"), /boom/],
      "registers an error": [(_o, _i, register) => setImmediate(register, "boom"), /boom/],
      "leaves its service out": [(_o, _i, register) => register(), /did not register its service "bad"/],
    };
    for (const [description, [main, reason]] of Object.entries(failures)) {
      it(`names a plugin that ${description}, and unloads what had started`, async () => {
        const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
        const config = [
          createLoggedPlugin("a"),
          createLoggedPlugin("b", ["a"]),
          createRawPlugin("bad", main),
          createLoggedPlugin("never"),
        ];
        const error = await captureRejection(
          startBareHost(config, { startTimeout: description === "never registers" ? 0.05 : 60 }),
        );
        assert.match(error.message, /^plugin "bad" failed to start: /);
        assert.match(error.message, reason);
        assert.deepEqual(events, ["+a", "+b", "-b", "-a"]);
      });
    }

    it("ignores a second call of register", async () => {
      const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
      const twice = createRawPlugin("a", (_o, _i, register) =>
        setImmediate(() => [1, 2].forEach((a) => register(null, { a }))),
      );
      assert.equal((await startBareHost([twice, createLoggedPlugin("b")])).services.a, 1);
      assert.deepEqual(events, ["+b"]);
    });
  });

  describe("unloading", () => {
    it("is refused while others depend on the plugin", async () => {
      const { a, b, ext } = (await startBareHost([createNamedPlugin("a"), createNamedPlugin("b", ["a"])])).services;
      assert.deepEqual([a.unload(), a.loaded, ext.getDependents(a)], [false, true, ["b"]]);
      assert.throws(() => ext.disablePlugin("a"), { code: "EINUSE", message: 'plugin "a" is a dependency of b' });
      assert.deepEqual([b.unload(), a.unload()], [true, true]);
      assert.throws(() => ext.enablePlugin("b"), /depends on "a", which is unloaded/);
      await assert.rejects(ext.loadPlugins([createNamedPlugin("c", ["a"])], "."), /"a", which is unloaded/);
      ["a", "b"].forEach(ext.enablePlugin);
      assert.deepEqual(Object.keys(ext.named), ["ext", "a", "b"]);
    });

    it("counts a consumer that is no Plugin, and covers a Plugin imported from the library", async () => {
      const imported = createRawPlugin("a", (_o, _i, register) =>
        register(null, { a: new Plugin().freezePublicAPI({}) }),
      );
      const plain = createRawPlugin("b", (_o, _i, register) => register(null, { b: {} }), ["a"]);
      const { a, ext } = (await startBareHost([imported, plain])).services;
      assert.deepEqual([a.unload(), ext.getDependents("a")], [false, ['"b"']]);
    });

    it("unloads all plugins but those in keep and their dependencies", async () => {
      const { ext } = (
        await startBareHost([createNamedPlugin("a"), createNamedPlugin("b", ["a"]), createNamedPlugin("c")])
      ).services;
      ext.unloadAllPlugins({ b: true });
      assert.deepEqual(
        ext.plugins.map(({ name }) => name),
        ["ext", "a", "b"],
      );
    });

    it("unloads the instances that a plugin created, and emits an event for each", async () => {
      const { ext } = (await startBareHost()).services;
      const events = [];
      for (const event of ["register", "unregister"])
        ext.on(event, ({ plugin }) => events.push(`${event} ${plugin.name}`));
      const maker = createNamedPlugin("a", [], (_plugin, imports) => new imports.Plugin().load(null, "tab"));
      (await ext.loadPlugins([maker], ".")).unload();
      assert.deepEqual(events, ["register tab0", "register a", "unregister tab0", "unregister a"]);
    });

    it("leaks no listener in 1,000 cycles", async () => {
      const { services } = await startBareHost([createNamedPlugin("source")]);
      let balance = 0;
      services.source.on("newListener", (name) => name === "change" && balance++);
      services.source.on("removeListener", () => balance--);
      const listener = createNamedPlugin("listener", ["source"], (plugin, { source }) => {
        plugin.on("load", () => source.on("change", () => {}, plugin));
      });
      for (let cycle = 0; cycle < 1000; cycle++) {
        const group = await services.ext.loadPlugins([listener], ".");
        services.listener.unload();
        services.listener.load();
        assert.equal(balance, 1);
        group.unload();
      }
      assert.deepEqual([balance, services.source.listeners("change")], [0, []]);
      assert.deepEqual(Object.keys(services.ext.named), ["ext", "source"]);
    });

    it("on close ignores vetoes, continues after an error and awaits cleanup callbacks", async () => {
      const events = [];
      const slow = createNamedPlugin(
        "slow",
        [],
        (plugin) => void plugin.addOther(() => sleep(5).then(() => events.push("slow"))),
      );
      const vetoing = createNamedPlugin("stubborn", [], (plugin) => {
        plugin.on("beforeUnload", () => false);
        plugin.on("unload", () => assert.fail("boom"));
      });
      const old = createRawPlugin("old", (_o, _i, register) =>
        register(null, { old: {}, onDestroy: () => events.push("destroyed") }),
      );
      const host = await createHost({ config: [slow, old, vetoing] });
      await assert.rejects(host.close(), /boom/);
      assert.deepEqual([events, Object.keys(host.services)], [["destroyed", "slow"], []]);
    });
  });

  describe("loadPlugins", () => {
    it("shares a plugin between groups, also when they load concurrently", async () => {
      const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
      const { ext } = (await startBareHost()).services;
      const entries = [createLoggedPlugin("a")];
      const [first, second] = await Promise.all([ext.loadPlugins(entries, "."), ext.loadPlugins(entries, ".")]);
      first.unload();
      first.unload();
      assert.deepEqual(events, ["+a"]);
      second.unload();
      assert.deepEqual(events, ["+a", "-a"]);
    });

    it("keeps a plugin until its last consumer unloads", async () => {
      const { seen: events, noted: createLoggedPlugin } = createLifecycleLog();
      const { ext } = (await startBareHost()).services;
      const base = await ext.loadPlugins([createLoggedPlugin("a")], ".");
      const user = await ext.loadPlugins([createLoggedPlugin("b", ["a"])], ".");
      assert.deepEqual([base.dependents(), base.dependents([user])], [["b"], []]);
      base.unload();
      user.unload();
      assert.deepEqual(events, ["+a", "+b", "-b", "-a"]);
    });

    it("is cancelled by closing the host, regardless of startTimeout", async () => {
      const host = await startBareHost([], { startTimeout: 3600 });
      const error = await captureRejection(
        host.services.ext.loadPlugins([createRawPlugin("a", () => void host.close())], "."),
      );
      assert.equal(error.code, "ECANCELLED");
    });
  });
});
