import { Emitter, type Listener } from "./emitter.ts";
import { FitoutError } from "../util/errors.ts";
import { runAllActions, undoAndThrow } from "../util/run-all.ts";
import type { Destroyable, ForeignEmitter, Owner, PluginApi, PluginConstructor } from "./types.ts";

/** The host operations that a plugin calls. Other installed versions of fitout depend on these member names. */
export interface HostLink {
  /** Whether the plugin's module is built into fitout. */
  readonly isBuiltIn?: boolean;
  uniqueName(type: string): string;
  add(plugin: PluginCore): void;
  remove(plugin: PluginCore): void;
  isNeeded(plugin: PluginCore): boolean;
  /** Tracks `result`, the return value of a cleanup callback. If `result` is a promise, the host awaits it on close. */
  settle(result: unknown): void;
}

/** A global symbol, so that a host also recognizes plugins created by another copy of fitout. */
const CORE = Symbol.for("fitout.plugin");

export function getPluginCore(service: unknown): PluginCore | undefined {
  return (service as { [CORE]?: PluginCore } | null | undefined)?.[CORE];
}

/** Returns whether `owner` is a plugin that a built-in module created. */
export const isBuiltInPlugin = (owner: unknown) => getPluginCore(owner)?.home.isBuiltIn === true;

/** The internal state and lifecycle of a plugin. The `api` field holds the plugin's public object. */
export class PluginCore {
  readonly api: PluginApi;
  readonly deps: readonly string[];
  readonly events = new Emitter(() => (this.name ? `plugin "${this.name}"` : "the plugin"));
  readonly #cleanUps = new Set<() => void>();
  /** Other installed versions of fitout set this field by name, so it cannot be renamed. */
  home: HostLink;
  name: string | undefined;
  loaded = false;
  /** `undefined` is reported as enabled, but lets the first `enable()` or `disable()` call emit an event. */
  enabled: boolean | undefined;

  constructor(api: PluginApi, deps: readonly string[], hostLink: HostLink) {
    this.api = api;
    this.deps = Object.freeze([...deps]);
    this.home = hostLink;
  }

  load(name?: string | null, type?: string): void {
    if (name && this.name && name !== this.name) {
      // Cloud9 programs match on the text in parentheses.
      throw new FitoutError("EINVALID", `plugin "${this.name}" cannot be renamed to "${name}" (Plugin Name Exception)`);
    }
    if (this.loaded) return;
    this.name ??= name || this.home.uniqueName(type || "plugin");
    this.loaded = true;
    try {
      this.home.add(this);
    } catch (error) {
      this.loaded = false;
      throw error;
    }
    try {
      this.events.emitSticky("load");
    } catch (error) {
      // Skips the `unload` event, because an `unload` listener would revert changes that the failed `load` never made,
      // for example by removing the registration of another plugin.
      undoAndThrow(error, () => this.#detachFromHost([]));
    }
  }

  unload(): boolean {
    if (!this.loaded || this.home.isNeeded(this) || this.events.emit("beforeUnload") === false) return false;
    this.stop();
    return true;
  }

  /** Unloads the plugin even if it has dependents, without emitting `beforeUnload`. */
  stop(): void {
    this.#detachFromHost(this.loaded ? this.events.getListenerCalls("unload") : []);
  }

  setEnabled(enabled: boolean): void {
    if (enabled === this.enabled) return;
    this.enabled = enabled;
    this.events.emit(enabled ? "enable" : "disable");
  }

  addOther(cleanUp: () => unknown): () => void {
    if (typeof cleanUp !== "function")
      throw new TypeError(`addOther: "cleanUp" must be a function, not ${typeof cleanUp}`);
    const runCleanUp = () => this.#cleanUps.delete(runCleanUp) && this.home.settle(cleanUp());
    this.#cleanUps.add(runCleanUp);
    return () => void this.#cleanUps.delete(runCleanUp);
  }

  cleanUp(): void {
    runAllActions([...this.#cleanUps].reverse());
  }

  #detachFromHost(unloadListeners: (() => void)[]): void {
    this.loaded = false;
    this.events.clearSticky("load");
    runAllActions([...unloadListeners, () => this.cleanUp(), () => this.home.remove(this)]);
  }
}

function createPlugin(developer: string | undefined, deps: readonly string[], hostLink: HostLink): PluginApi {
  let remainingFreezes = 1;
  const baseclass = () => void (remainingFreezes = 2);
  const plugin = {
    developer,
    get deps() {
      return core.deps;
    },
    get name() {
      return core.name;
    },
    set name(name) {
      core.load(name);
    },
    get loaded() {
      return core.loaded;
    },
    get registered() {
      return core.loaded;
    },
    get enabled() {
      return core.enabled ?? true;
    },
    load: (name?: string | null, type?: string) => core.load(name, type),
    unload: () => core.unload(),
    enable: () => core.setEnabled(true),
    disable: () => core.setEnabled(false),
    addOther: (cleanUp: () => unknown) => core.addOther(cleanUp),
    addEvent(emitter: ForeignEmitter, name: string, listener: Listener) {
      core.addOther(() =>
        (emitter.off ?? emitter.removeListener ?? emitter.removeEventListener)?.call(
          emitter,
          name as never,
          listener as never,
        ),
      );
    },
    addElement(...elements: Destroyable[]) {
      for (const element of elements) core.addOther(() => element.destroy?.(true, true));
      return elements[0];
    },
    cleanUp: () => core.cleanUp(),
    on: (name: string, listener: Listener, owner?: Owner) => core.events.addListener(name, listener, owner, false),
    once: (name: string, listener: Listener, owner?: Owner) => core.events.addListener(name, listener, owner, true),
    off: (name: string, listener: Listener) => core.events.removeListener(name, listener),
    listeners: (name: string) => core.events.getListeners(name),
    getEmitter: () => createEmitFunction(core.events),
    baseclass,
    freezePublicAPI: Object.assign(freezePublicAPI, { baseclass }),
  };
  const core: PluginCore = new PluginCore(plugin as PluginApi, deps, hostLink);

  function freezePublicAPI(api: object = {}) {
    for (const [key, member] of Object.entries(Object.getOwnPropertyDescriptors(api))) {
      // Cloud9 plugins list their event names in `_events`, which serves only as documentation.
      if (key === "_events") continue;
      Object.defineProperty(plugin, key, {
        ...member,
        configurable: true,
        ...("value" in member && { writable: false }),
      });
    }
    if (--remainingFreezes > 0) return plugin;
    for (const key of ["freezePublicAPI", "baseclass", "getEmitter"]) Reflect.deleteProperty(plugin, key);
    return Object.freeze(plugin);
  }

  Object.defineProperty(plugin, CORE, { value: core });
  return core.api;
}

function createEmitFunction(events: Emitter) {
  return Object.assign(events.emit.bind(events), {
    sticky: events.emitSticky.bind(events),
    unsticky: events.clearSticky.bind(events),
    setMaxListeners: events.setMaxListeners.bind(events),
  });
}

const hasInstanceDescriptor = { value: (value: unknown) => getPluginCore(value) !== undefined };

/** Returns a `Plugin` constructor that registers each new plugin with the host through `hostLink`. */
export function createPluginConstructor(hostLink: HostLink): PluginConstructor {
  function Plugin(developer?: string, deps?: readonly string[] | null) {
    return createPlugin(developer, deps ?? [], hostLink);
  }
  return Object.freeze(
    Object.defineProperty(Plugin, Symbol.hasInstance, hasInstanceDescriptor),
  ) as unknown as PluginConstructor;
}

let hostlessCount = 0;

export type Plugin<Events = object> = PluginApi<Events>;

/** Creates plugins that are not registered with a host until they are provided as a service. */
export const Plugin = createPluginConstructor({
  // The hyphen prevents collisions with the names that a host generates.
  uniqueName: (type) => `${type}-${hostlessCount++}`,
  add() {},
  remove() {},
  isNeeded: () => false,
  settle() {},
});
