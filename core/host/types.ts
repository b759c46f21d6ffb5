/** Maps each event name to the type of its listeners' argument. */
export type EventMap = Record<string, unknown>;

export interface LifecycleEvents {
  load: void;
  beforeUnload: void;
  unload: void;
  enable: void;
  disable: void;
}

/** The owner of a registration. The registration is removed when the owner unloads. */
export interface Owner {
  readonly name: string;
  addOther(cleanUp: () => unknown): unknown;
}

export interface Emit<Events> {
  /** Returns the last listener result that is not `undefined`. */
  <Name extends keyof Events & string>(name: Name, event?: Events[Name]): unknown;
  sticky<Name extends keyof Events & string>(name: Name, event?: Events[Name], owner?: Owner): unknown;
  unsticky(name: keyof Events & string): void;
  setMaxListeners(limit: number): void;
}

/** A callback that receives the event `name` and each `listener` that is added or removed. */
export type ListenerWatcher = (name: string, listener: (event: never) => unknown) => unknown;

export interface Listenable<Events> {
  on(name: "newListener" | "removeListener", watcher: ListenerWatcher, owner?: Owner): void;
  on<Name extends keyof Events & string>(name: Name, listener: (event: Events[Name]) => unknown, owner?: Owner): void;
  once(name: "newListener" | "removeListener", watcher: ListenerWatcher, owner?: Owner): void;
  once<Name extends keyof Events & string>(name: Name, listener: (event: Events[Name]) => unknown, owner?: Owner): void;
  off(name: "newListener" | "removeListener", watcher: ListenerWatcher): void;
  off<Name extends keyof Events & string>(name: Name, listener: (event: Events[Name]) => unknown): void;
  listeners(name: (keyof Events & string) | "newListener" | "removeListener"): ((event: never) => unknown)[];
}

/** A plugin, a Node `EventEmitter` or a DOM `EventTarget`. */
export type ForeignEmitter = {
  [Method in "off" | "removeListener" | "removeEventListener"]?: (name: never, listener: never) => unknown;
};

export interface Destroyable {
  destroy?(deep: boolean, removeFromPage: boolean): unknown;
}

/** The members that every plugin has. These members remain available after `freezePublicAPI` is called. */
export interface PluginApi<Events = object> extends Owner, Listenable<Events & LifecycleEvents> {
  readonly developer: string | undefined;
  /** The services that this plugin depends on. These services cannot be unloaded while this plugin is loaded. */
  readonly deps: readonly string[];
  readonly loaded: boolean;
  readonly registered: boolean;
  readonly enabled: boolean;
  /** Loads the plugin. If `name` is omitted, a unique name is generated from `type`. */
  load(name?: string | null, type?: string): void;
  /** Unloads the plugin. Returns `false` if it is not loaded, has dependents, or a `beforeUnload` listener cancels. */
  unload(): boolean;
  enable(): void;
  disable(): void;
  /**
   * Registers `cleanUp` to run on unload, in reverse registration order. When the host closes, it awaits the result of
   * `cleanUp`. Returns a function that unregisters `cleanUp`.
   */
  addOther(cleanUp: () => unknown): () => void;
  /** Runs the registered cleanup callbacks without unloading the plugin. */
  cleanUp(): void;
}

/** A plugin before `freezePublicAPI` is called. */
export interface OpenPlugin<Events = object> extends PluginApi<Events> {
  /** Assigning `name` loads the plugin. */
  name: string;
  /** Removes `listener`, which the caller has added to `emitter` for the event `name`, when the plugin unloads. */
  addEvent(emitter: ForeignEmitter, name: string, listener: (...args: never[]) => unknown): void;
  /** Destroys `elements` when the plugin unloads. Returns the first element. */
  addElement<Element extends Destroyable>(...elements: Element[]): Element | undefined;
  getEmitter(): Emit<Events>;
  freezePublicAPI: { <Api extends object>(api: Api): Api & PluginApi<Events>; baseclass(): void };
  /** Permits one more `freezePublicAPI` call, so that a derived plugin can extend this plugin. */
  baseclass(): void;
}

export type PluginConstructor = new <Events = EventMap>(
  developer?: string,
  deps?: readonly string[],
) => OpenPlugin<Events>;

/** The host's module loader. */
export interface Loader {
  /** Returns the exports of `file`, an AMD, CommonJS, ESM or TypeScript module. Each call re-reads the file. */
  load(file: string): Promise<{ main: unknown; exports: Record<string, unknown> }>;
}

/** A config.json entry: a path or package name, optionally with options. Code may also pass a setup function. */
export type PluginEntry =
  | string
  | { packagePath: string; [option: string]: unknown }
  | PluginSetup
  | { setup: PluginSetup; [option: string]: unknown };

/** The plugins loaded by one `loadPlugins` call. */
export interface PluginGroup {
  readonly provides: readonly string[];
  readonly consumes: readonly string[];
  /** Whether every provided plugin has been unloaded individually, for example by `disablePlugin`. */
  readonly isDisabled?: boolean;
  /** Returns the names of the plugins that consume this group's services, excluding this group and `companions`. */
  dependents(companions?: readonly PluginGroup[]): string[];
  /** Releases the group. Each plugin stops once no other group or consumer references it. */
  unload(): void;
}

export interface ExtEvents {
  register: { plugin: PluginApi };
  unregister: { plugin: PluginApi };
}

/** The host's plugin registry. */
export interface Ext extends PluginApi<ExtEvents> {
  /** The loaded plugins, in load order. */
  readonly plugins: PluginApi[];
  readonly named: Record<string, PluginApi>;
  /** Looks up the service `name` at call time, for a plugin that cannot declare the dependency in advance. */
  service<Name extends keyof Services>(name: Name): Services[Name] | undefined;
  /** Returns the names of the loaded plugins that prevent `plugin` from unloading. */
  getDependents(plugin: string | PluginApi): string[];
  /** Reloads the plugin `name` after `disablePlugin`. */
  enablePlugin(name: string): void;
  /** Unloads the plugin `name`. Throws EINUSE if the plugin has dependents or a `beforeUnload` listener cancels. */
  disablePlugin(name: string): void;
  /** Unloads every plugin that can be unloaded, in reverse load order, except the plugins named in `keep`. */
  unloadAllPlugins(keep?: Record<string, unknown>): void;
  /** Registers `action` to be awaited after the config's plugins have started. Valid only during plugin setup. */
  afterStart(action: () => Promise<void>): void;
  /** Registers `action` to be awaited after all plugins have started, including the `plugins` of `createHost`. */
  afterAllStarted(action: () => Promise<void>, owner: Owner): void;
  /** Registers `provideServices` to be awaited before the host starts a plugin that consumes a missing service. */
  onMissingServices(provideServices: (names: string[]) => Promise<void>, owner: Owner): void;
  /** Registers `action` to be awaited when the host closes, before any plugin is unloaded. */
  beforeClose(action: () => Promise<unknown>, owner: Owner): void;
  /**
   * Loads `entries`, paths or package names resolved from `directory`, into the running host. On failure, unloads the
   * plugins that had started. A plugin that is already running is shared, not started twice.
   */
  loadPlugins(entries: readonly PluginEntry[], directory: string): Promise<PluginGroup>;
}

/** The services that a plugin can consume, by name. Each provider adds its service by declaration merging. */
export interface Services {
  Plugin: PluginConstructor;
  ext: Ext;
  loader: Loader;
}

export type Register = (error?: unknown, services?: Record<string, unknown>) => void;

/** The export of a plugin module: architect's setup function. */
export interface PluginSetup {
  (options: Record<string, unknown>, imports: Record<string, unknown>, register: Register): void;
  consumes: readonly string[];
  optional?: readonly string[];
  provides: readonly string[];
}
