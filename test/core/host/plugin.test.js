import assert from "node:assert/strict";
import { Plugin } from "../../../dist/index.mjs";

function recordEvents(plugin, ...names) {
  const events = [];
  for (const name of names) plugin.on(name, () => void events.push(name));
  return events;
}

describe("Plugin", () => {
  describe("freezePublicAPI", () => {
    it("keeps getters and setters working", () => {
      let size = 1;
      const plugin = new Plugin("example.org", []).freezePublicAPI({
        get size() {
          return size;
        },
        set size(value) {
          size = value * 2;
        },
      });
      plugin.size = 4;
      assert.equal(plugin.size, 8);
    });

    it("prevents adding, replacing or removing members, and removes getEmitter", () => {
      const plugin = new Plugin("example.org", ["a"]).freezePublicAPI({ run() {}, _events: ["ran"] });
      for (const key of ["run", "on", "load", "extra"])
        assert.equal(
          Reflect.set(plugin, key, () => {}),
          false,
          key,
        );
      assert.equal(Reflect.deleteProperty(plugin, "run"), false);
      assert.throws(() => plugin.deps.push("b"), TypeError);
      for (const key of ["getEmitter", "freezePublicAPI", "baseclass", "_events"]) assert.ok(!(key in plugin), key);
      assert.equal(plugin.developer, "example.org");
      assert.ok(plugin instanceof Plugin);
    });

    for (const [form, permit] of Object.entries({
      "baseclass()": (plugin) => plugin.baseclass(),
      "freezePublicAPI.baseclass()": (plugin) => plugin.freezePublicAPI.baseclass(),
    })) {
      it(`can be called once more after each ${form}`, () => {
        const plugin = new Plugin("example.org", []);
        for (const api of [{ kind: "base", base: 1 }, { middle: 2 }]) {
          permit(plugin);
          plugin.freezePublicAPI(api);
        }
        assert.equal(Reflect.set(plugin, "base", 0), false);
        const emit = plugin.getEmitter();
        plugin.freezePublicAPI({ kind: "derived" });
        plugin.on("ask", () => [plugin.kind, plugin.base, plugin.middle]);
        assert.deepEqual(emit("ask"), ["derived", 1, 2]);
        assert.ok(Object.isFrozen(plugin));
      });
    }
  });

  describe("life cycle", () => {
    it("loads, disables, enables, unloads and loads again, each with one event", () => {
      const plugin = new Plugin().freezePublicAPI({});
      const events = recordEvents(plugin, "load", "disable", "enable", "beforeUnload", "unload");
      for (const step of ["load", "disable", "enable", "unload"]) [1, 2].forEach(() => plugin[step]("a"));
      assert.deepEqual([plugin.loaded, plugin.registered, plugin.enabled], [false, false, true]);
      plugin.load();
      assert.deepEqual(events, ["load", "disable", "enable", "beforeUnload", "unload", "load"]);
    });

    it("loads when it is assigned a name, and rejects a rename", () => {
      const plugin = new Plugin().freezePublicAPI({});
      plugin.name = "first";
      assert.equal(plugin.loaded, true);
      assert.throws(() => (plugin.name = "second"), /"first" cannot be renamed to "second"/);
    });

    it("generates a unique name from a type", () => {
      const [first, second] = [new Plugin(), new Plugin()];
      for (const plugin of [first, second]) plugin.load(null, "tab");
      assert.match(first.name, /^tab/);
      assert.notEqual(first.name, second.name);
    });

    it("loads without a name or a type", () => {
      const plugin = new Plugin();
      plugin.load();
      assert.deepEqual([plugin.loaded, plugin.name.startsWith("plugin")], [true, true]);
    });

    it("emits the first enable, although a new plugin counts as enabled", () => {
      const plugin = new Plugin();
      const events = recordEvents(plugin, "enable");
      assert.equal(plugin.enabled, true);
      plugin.enable();
      plugin.enable();
      assert.deepEqual(events, ["enable"]);
    });

    it("removes registered listeners and destroys registered elements on unload", () => {
      const [plugin, other, events] = [new Plugin(), new Plugin(), []];
      const listener = () => {};
      plugin.load("a");
      for (const emitter of [other, process]) {
        emitter.on("probe", listener);
        plugin.addEvent(emitter, "probe", listener);
      }
      plugin.addElement({ destroy: () => events.push(1) }, { destroy: () => events.push(2) });
      plugin.unload();
      assert.deepEqual([other.listeners("probe"), process.listeners("probe"), events], [[], [], [2, 1]]);
    });

    it("calls a late load listener immediately, but only while loaded", () => {
      const plugin = new Plugin();
      plugin.load("a");
      assert.deepEqual(recordEvents(plugin, "load"), ["load"]);
      plugin.unload();
      assert.deepEqual(recordEvents(plugin, "load"), []);
    });

    it("stays loaded when beforeUnload returns false", () => {
      const plugin = new Plugin();
      plugin.load("a");
      plugin.once("beforeUnload", () => false);
      assert.deepEqual([plugin.unload(), plugin.loaded, plugin.unload()], [false, true, true]);
    });

    it("runs each cleanup callback once, in reverse order, and continues after an error", () => {
      const plugin = new Plugin();
      const events = [];
      plugin.load("a");
      plugin.on("unload", () => assert.fail("first failure"));
      plugin.on("unload", () => events.push("unload"));
      plugin.addOther(() => events.push(1));
      plugin.addOther(() => assert.fail("second failure"));
      plugin.addOther(() => events.push("withdrawn"))();
      plugin.addOther(() => events.push(2));
      assert.throws(() => plugin.unload(), /first failure/);
      plugin.cleanUp();
      assert.deepEqual(events, ["unload", 2, 1]);
      assert.equal(plugin.loaded, false);
    });

    it("cleans up, without an unload event, when loading fails", () => {
      const plugin = new Plugin();
      const events = recordEvents(plugin, "unload");
      plugin.on("load", () => {
        plugin.addOther(() => events.push("cleaned"));
        throw new Error("no");
      });
      assert.throws(() => plugin.load("a"), /no/);
      assert.deepEqual([plugin.loaded, events], [false, ["cleaned"]]);
    });
  });

  describe("events", () => {
    let plugin, emit, owner, events, note;
    beforeEach(() => {
      [plugin, owner, events] = [new Plugin(), new Plugin(), []];
      emit = plugin.getEmitter();
      owner.load("owner");
      note = (event) => void events.push(event);
    });

    it("returns the last result that is not undefined", () => {
      for (const result of [1, false, undefined]) plugin.on("ask", () => result);
      assert.deepEqual([emit("ask"), emit("unheard")], [false, undefined]);
    });

    it("removes a listener with its owner, and only that registration of it", () => {
      plugin.on("a", note, owner);
      plugin.on("a", note);
      owner.unload();
      emit("a", 1);
      plugin.off("a", note);
      emit("a", 2);
      assert.deepEqual(events, [1]);
    });

    it("does not call a listener that an earlier one removed", () => {
      plugin.on("a", () => plugin.off("a", note));
      plugin.on("a", note);
      emit("a", 1);
      assert.deepEqual(events, []);
    });

    it("calls a once listener once, even when it emits again", () => {
      plugin.once("a", (event) => note(event) ?? emit("a", 2));
      emit("a", 1);
      assert.deepEqual(events, [1]);
    });

    it("replays a sticky event until unsticky is called", () => {
      emit.sticky("ready", 1);
      plugin.on("ready", note);
      emit.sticky("ready", 2);
      emit.unsticky("ready");
      plugin.on("ready", note);
      assert.deepEqual(events, [1, 2]);
    });

    it("keeps one sticky value for each owner, and removes it when the owner unloads", () => {
      emit.sticky("draw", "own");
      emit.sticky("draw", "old", owner);
      emit.sticky("draw", "new", owner);
      plugin.on("draw", note);
      owner.unload();
      plugin.on("draw", note);
      assert.deepEqual(events, ["own", "new", "own"]);
    });

    it("calls once exactly once for a sticky event with several values", () => {
      emit.sticky("ready", 1);
      emit.sticky("ready", 2, owner);
      plugin.once("ready", note);
      emit.sticky("ready", 3);
      assert.deepEqual([events, plugin.listeners("ready")], [[1], []]);
    });

    it("emits newListener and removeListener", () => {
      plugin.on("removeListener", (name, listener) => note(["remove", name, listener]));
      plugin.on("newListener", (name, listener) => note(["new", name, listener]));
      const listener = () => {};
      plugin.once("a", listener);
      emit("a");
      plugin.on("b", listener, owner);
      owner.unload();
      const expected = ["a", "b"].flatMap((name) => ["new", "remove"].map((kind) => [kind, name, listener]));
      assert.deepEqual(events, expected);
    });

    it("throws at the eleventh listener unless the limit was raised", () => {
      plugin.load("busy");
      for (let count = 0; count < 10; count++) plugin.on("a", () => {});
      assert.throws(() => plugin.on("a", note), {
        code: "ELISTENERS",
        message: /"busy" already has 10 listeners for "a"/,
      });
      emit.setMaxListeners(11);
      plugin.on("a", note);
      assert.equal(plugin.listeners("a").at(-1), note);
    });

    it("accepts any event name", () => {
      for (const name of ["__proto__", "constructor", "error"]) {
        assert.equal(emit(name), undefined);
        plugin.on(name, note);
        emit(name, name);
      }
      assert.deepEqual(events, ["__proto__", "constructor", "error"]);
    });
  });
});
