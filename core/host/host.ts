import { getShortestName, qualifyName, unqualifyName } from "../util/built-in-names.ts";
import { FitoutError, throwIfCancelled } from "../util/errors.ts";
import { findModules, type HostSettings } from "./find-modules.ts";
import { isSamePackageFile } from "./plugin-copies.ts";
import { getPluginCore, createPluginConstructor, type HostLink, type PluginCore } from "./plugin.ts";
import { Registry, type PluginModule, type StartedModule } from "./registry.ts";
import { runAllActions } from "../util/run-all.ts";
import type { Ext, ExtEvents, Owner, PluginApi, PluginEntry, PluginGroup, PluginSetup } from "./types.ts";
import { startModules } from "./start-modules.ts";

const createRegistrar =
  <Action>(actions: Set<Action>) =>
  (action: Action, owner: Owner) => {
    actions.add(action);
    owner.addOther(() => actions.delete(action));
  };

/** Loads, starts and unloads plugins, and provides the core services `Plugin`, `ext` and `loader`. */
export class PluginHost {
  readonly #registry = new Registry();
  readonly #options: HostSettings;
  readonly #closeController = new AbortController();
  /** Maps the `key` of each module that is being loaded to the promise of that load operation. */
  readonly #pendingLoads = new Map<unknown, Promise<unknown>>();
  readonly #linksByGroup = new WeakMap<PluginGroup, HostLink[]>();
  readonly #beforeClose = new Set<() => Promise<unknown>>();
  readonly #afterAllStarted = new Set<() => Promise<void>>();
  readonly #missingServiceHandlers = new Set<(names: string[]) => Promise<void>>();
  #afterStart: (() => Promise<void>)[] | undefined = [];

  constructor(options: HostSettings) {
    this.#options = options;
    const provides = ["Plugin", "ext", "loader"];
    const setup: PluginSetup = Object.assign(() => {}, { consumes: [], provides });
    const core = this.#registry.addModule({ key: this, label: "the host", setup, consumes: [], provides, options: {} });
    const Plugin = createPluginConstructor(core.home);
    this.#registry.provideService(core, "Plugin", Plugin);
    this.#registry.provideService(core, "loader", options.loader);
    this.#registry.provideService(core, "ext", this.#createExtService(Plugin));
  }

  /** The signal that is aborted when `close` is called. */
  get closing(): AbortSignal {
    return this.#closeController.signal;
  }

  /** A live view of the services, updated as plugins are loaded and unloaded. */
  get services(): Readonly<Record<string, unknown>> {
    return this.#registry.services;
  }

  /** Starts the config's `modules`, then runs the callbacks that the modules registered with `ext.afterStart`. */
  async startConfigPlugins(modules: readonly PluginModule[]): Promise<void> {
    await this.#loadModules(modules);
    const actions = this.#afterStart ?? [];
    this.#afterStart = undefined;
    for (const action of actions) await action();
  }

  /** Starts the embedder's plugin `entries`, after the config's plugins and the extensions. */
  async startEmbedderPlugins(entries: readonly PluginEntry[], directory: string): Promise<void> {
    await this.loadPlugins(entries, directory);
    for (const action of this.#afterAllStarted) await action();
  }

  async loadPlugins(entries: readonly PluginEntry[], directory: string): Promise<PluginGroup> {
    const modules = await findModules(entries, directory, this.#options);
    const providedNames = new Set(modules.flatMap(({ provides }) => provides));
    const missing = modules
      .flatMap(({ consumes, optional = [] }) => [...consumes, ...optional])
      .filter((name) => !providedNames.has(name) && !this.#registry.providers.has(name));
    if (missing.length > 0) for (const provideServices of this.#missingServiceHandlers) await provideServices(missing);
    return this.#loadModules(modules.map((module) => this.#findRunningCopy(module) ?? module));
  }

  /** Closes the host. Awaits `pendingCalls` before unloading plugins, because a call's rollback may use any plugin. */
  async close(pendingCalls: Iterable<Promise<unknown>> = []): Promise<void> {
    this.#closeController.abort(new FitoutError("ECANCELLED", "the host is closed"));
    const closingActions = [...this.#beforeClose].map(async (action) => action());
    await Promise.allSettled(new Set([...closingActions, ...pendingCalls, ...this.#pendingLoads.values()]));
    await this.#registry.close();
  }

  /**
   * Returns the running module that was loaded from another copy of the package of `file`, or `undefined`.
   * For example, an installer may list a plugin that is already running as an extension.
   */
  #findRunningCopy({ file, provides }: PluginModule): PluginModule | undefined {
    const [existing] = provides.flatMap((name) => this.#registry.providers.get(name)?.module ?? []);
    return file && existing?.file && existing.file !== file && isSamePackageFile(existing.file, file)
      ? existing
      : undefined;
  }

  async #loadModules(modules: readonly PluginModule[]): Promise<PluginGroup> {
    const unique = new Map<unknown, PluginModule>();
    // A duplicate entry keeps the index of its first occurrence and the options of its last occurrence.
    for (const module of modules) unique.set(module.key, module);
    const keys = [...unique.keys()];
    const getPendingLoads = () => keys.flatMap((key) => this.#pendingLoads.get(key) ?? []);
    while (getPendingLoads().length > 0) await Promise.allSettled(getPendingLoads());
    throwIfCancelled(this.#closeController.signal);

    const loading = this.#startOrReuseModules([...unique.values()]).finally(() => {
      for (const key of keys) this.#pendingLoads.delete(key);
    });
    for (const key of keys) this.#pendingLoads.set(key, loading);
    return this.#createGroup(await loading);
  }

  async #startOrReuseModules(modules: PluginModule[]): Promise<StartedModule[]> {
    const registry = this.#registry;
    const shared = modules.flatMap(({ key }) => registry.running.get(key) ?? []);
    const newModules = modules.filter(({ key }) => !registry.running.has(key));
    for (const running of shared) running.referenceCount++;
    try {
      for (const plugin of shared.flatMap(({ provided }) => provided)) plugin.load();
      const options = { registry, timeout: this.#options.startTimeout, signal: this.#closeController.signal };
      return [...shared, ...(await startModules(newModules, options))];
    } catch (error) {
      registry.releaseModules(shared);
      throw error;
    }
  }

  #createGroup(members: StartedModule[]): PluginGroup {
    const provides = members.flatMap(({ module }) => module.provides);
    const group: PluginGroup = Object.freeze({
      provides,
      consumes: members.flatMap(({ module }) => module.consumes),
      get isDisabled() {
        const provided = members.flatMap((member) => member.provided);
        return provided.length > 0 && provided.every(({ loaded }) => !loaded);
      },
      dependents: (companions: readonly PluginGroup[] = []) => {
        const links = new Set(
          [group, ...companions].flatMap((ignoredGroup) => this.#linksByGroup.get(ignoredGroup) ?? []),
        );
        return this.#registry.getServiceDependents(provides, (link) => links.has(link));
      },
      unload: () => this.#registry.releaseModules(members.splice(0)),
    });
    this.#linksByGroup.set(
      group,
      members.map(({ home }) => home),
    );
    return group;
  }

  #createExtService(Plugin: ReturnType<typeof createPluginConstructor>): Ext {
    const registry = this.#registry;
    const ext = new Plugin<ExtEvents>("fitout", []);
    const emit = ext.getEmitter();
    emit.setMaxListeners(0);
    registry.onChange = (event, { api }) => emit(event, { plugin: api });
    const disabled = new Map<string, PluginCore>();

    function findPlugin(plugin: string | PluginApi): PluginCore {
      const found =
        typeof plugin === "string"
          ? (registry.named.get(plugin) ??
            getPluginCore(registry.services[plugin]) ??
            registry.named.get(qualifyName(plugin)) ??
            disabled.get(plugin))
          : getPluginCore(plugin);
      if (found) return found;
      throw new FitoutError(
        "EUSAGE",
        `no plugin is registered with the name "${typeof plugin === "string" ? plugin : plugin.name}"`,
      );
    }

    return ext.freezePublicAPI<Omit<Ext, keyof PluginApi>>({
      get plugins() {
        return [...registry.named.values()].map(({ api }) => api);
      },
      get named() {
        return Object.fromEntries(
          [...registry.named].map(([key, { api }]) => [getShortestName(key, registry.named), api]),
        );
      },
      service: (name) => registry.services[name] as never,
      getDependents: (plugin: string | PluginApi) => registry.getPluginDependents(findPlugin(plugin)),
      enablePlugin(name: string) {
        const plugin = findPlugin(name);
        const unloadedDependency = plugin.deps.find(
          (service) => getPluginCore(registry.services[service])?.loaded === false,
        );
        if (unloadedDependency)
          throw new FitoutError("EUSAGE", `plugin "${name}" depends on "${unloadedDependency}", which is unloaded`);
        plugin.load();
        disabled.delete(name);
      },
      disablePlugin(name: string) {
        const plugin = findPlugin(name);
        if (plugin.loaded && !plugin.unload()) {
          const dependents = registry.getPluginDependents(plugin).join(", ");
          throw new FitoutError(
            "EINUSE",
            `plugin "${name}" ${dependents ? `is a dependency of ${dependents}` : 'cannot be unloaded: a "beforeUnload" listener returned false'}`,
          );
        }
        disabled.set(name, plugin);
      },
      unloadAllPlugins(keep: Record<string, unknown> = {}) {
        const plugins = [...registry.named].filter(
          ([key]) => key !== "ext" && ![key, unqualifyName(key)].some((name) => Object.hasOwn(keep, name)),
        );
        runAllActions(plugins.reverse().map(([, { api }]) => api.unload));
      },
      afterStart: (action: () => Promise<void>) => {
        if (!this.#afterStart)
          throw new FitoutError(
            "EUSAGE",
            "ext.afterStart can be called only during the setup of a plugin in the config",
          );
        this.#afterStart.push(action);
      },
      afterAllStarted: createRegistrar(this.#afterAllStarted),
      onMissingServices: createRegistrar(this.#missingServiceHandlers),
      beforeClose: createRegistrar(this.#beforeClose),
      loadPlugins: (entries: readonly PluginEntry[], directory: string) => this.loadPlugins(entries, directory),
    });
  }
}
