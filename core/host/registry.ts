import { qualifyName, unqualifyName } from "../util/built-in-names.ts";
import { FitoutError } from "../util/errors.ts";
import { getPluginCore, type HostLink, type PluginCore } from "./plugin.ts";
import { runAllActions } from "../util/run-all.ts";
import type { PluginSetup } from "./types.ts";

/** A plugin module that is loaded but not yet started. */
export interface PluginModule {
  /** The unique key of the module: the real path of the module file, or the setup function. */
  key: unknown;
  /** The module's name in messages. */
  label: string;
  file?: string;
  isBuiltIn?: boolean;
  setup: PluginSetup;
  consumes: readonly string[];
  optional?: readonly string[];
  /** The names of the provided services. A built-in module's names are qualified as `fitout:NAME`. */
  provides: readonly string[];
  /** Maps each name declared in `consumes` and `optional` to the name of the resolved service. */
  bindings?: ReadonlyMap<string, string>;
  options: Record<string, unknown>;
}

/** A started module and the plugins that it created. */
export interface StartedModule {
  readonly module: PluginModule;
  readonly home: HostLink;
  /** The module's loaded plugins. */
  readonly plugins: Set<PluginCore>;
  /** The provided services that are plugins, including the unloaded plugins. */
  readonly provided: PluginCore[];
  /** The modules that provide `module.consumes`. This module increments the `referenceCount` of each provider. */
  readonly dependencies: StartedModule[];
  /** The number of groups and consumers that reference the module. The module is stopped when the count reaches 0. */
  referenceCount: number;
  onDestroy?: () => unknown;
}

/** Returns the key of `plugin` in `Registry.named`. */
const getPluginKey = ({ name = "" }: PluginCore, { isBuiltIn }: HostLink) => (isBuiltIn ? qualifyName(name) : name);

/** Resolves `plugin.deps` to service keys. A name without a binding yields both NAME and `fitout:NAME`. */
const resolveDependencies = (plugin: PluginCore, { bindings }: PluginModule) =>
  plugin.deps.flatMap((name) => bindings?.get(name) ?? [name, qualifyName(name)]);

class SetsByName<Member> extends Map<string, Set<Member>> {
  add(names: readonly string[], member: Member): void {
    for (const name of names) this.set(name, (this.get(name) ?? new Set<Member>()).add(member));
  }
  remove(names: readonly string[], member: Member): void {
    for (const name of names) if (this.get(name)?.delete(member) && this.get(name)?.size === 0) this.delete(name);
  }
  getMembers(names: readonly string[]): Member[] {
    return names.flatMap((name) => [...(this.get(name) ?? [])]);
  }
}

/** Stores the modules, services and plugins of one host, and their dependency graph. */
export class Registry {
  readonly services = Object.create(null) as Record<string, unknown>;
  readonly providers = new Map<string, StartedModule>();
  readonly running = new Map<unknown, StartedModule>();
  readonly named = new Map<string, PluginCore>();
  onChange?: (event: "register" | "unregister", plugin: PluginCore) => void;
  readonly #consumers = new SetsByName<StartedModule>();
  readonly #dependents = new SetsByName<PluginCore>();
  readonly #cleanUps = new Set<Promise<unknown>>();
  #nextNameIndex = 0;

  /** Registers `module` before `module.setup` runs. The caller must pass the returned object to `releaseModules`. */
  addModule(module: PluginModule): StartedModule {
    const dependencies = module.consumes.flatMap((name) => this.providers.get(name) ?? []);
    const home: HostLink = {
      isBuiltIn: module.isBuiltIn,
      uniqueName: (type) => this.#createUniqueName(type),
      add: (plugin) => this.#addPlugin(plugin, running),
      remove: (plugin) => this.#removePlugin(plugin, running),
      isNeeded: (plugin) => this.getPluginDependents(plugin).length > 0,
      settle: (result) => this.#trackCleanUp(result),
    };
    const running: StartedModule = { module, home, plugins: new Set(), provided: [], dependencies, referenceCount: 1 };
    for (const dependency of dependencies) dependency.referenceCount++;
    this.#consumers.add(module.consumes, running);
    this.running.set(module.key, running);
    return running;
  }

  /** Registers `service` as `name`. If `service` is a plugin, loads the plugin with `name` as its default name. */
  provideService(running: StartedModule, name: string, service: unknown): void {
    const existing = this.providers.get(name);
    if (existing) throw createServiceConflictError(name, existing.module, running.module);
    this.providers.set(name, running);
    this.services[name] = service;
    this.#updateBuiltInAlias(unqualifyName(name));
    const plugin = getPluginCore(service);
    // A plugin that this module consumes and re-exports remains owned by its first provider.
    if (!plugin || running.dependencies.some(({ provided }) => provided.includes(plugin))) return;
    if (!running.provided.includes(plugin)) running.provided.push(plugin);
    if (plugin.loaded && plugin.home !== running.home) {
      plugin.home.remove(plugin);
      running.home.add(plugin);
    }
    plugin.home = running.home;
    plugin.load(plugin.name ?? unqualifyName(name));
  }

  /** Returns whether the service `name` is registered and is not an unloaded plugin. */
  isServiceAvailable(name: string): boolean {
    return this.providers.has(name) && getPluginCore(this.services[name])?.loaded !== false;
  }

  getPluginDependents(plugin: PluginCore): string[] {
    const key = getPluginKey(plugin, plugin.home);
    const owner = this.providers.get(key);
    const aliases = owner?.module.provides.filter((name) => this.services[name] === plugin.api) ?? [];
    return this.getServiceDependents([key, ...aliases], (_home, other) => other === plugin);
  }

  /**
   * Returns the names of the consumers of the services `names`. Omits each consumer that matches `shouldIgnore`, and
   * each module that has only unloaded plugins.
   */
  getServiceDependents(
    names: readonly string[],
    shouldIgnore: (home: HostLink, plugin?: PluginCore) => boolean,
  ): string[] {
    const plugins = this.#dependents.getMembers(names).filter((plugin) => !shouldIgnore(plugin.home, plugin));
    const modules = this.#consumers.getMembers(names).filter(({ home }) => !shouldIgnore(home));
    const getDependentNames = ({ module, provided }: StartedModule) =>
      provided.length === 0 ? [module.label] : provided.flatMap(({ loaded, name }) => (loaded ? name! : []));
    return [...new Set([...plugins.map(({ name }) => name!), ...modules.flatMap(getDependentNames)])];
  }

  /**
   * Decrements the `referenceCount` of each module in `modules`. When a count reaches 0, stops that module and
   * releases its `dependencies`.
   */
  releaseModules(modules: readonly StartedModule[]): void {
    const stack = [...modules];
    const unreferenced: StartedModule[] = [];
    for (let running = stack.pop(); running; running = stack.pop()) {
      if (--running.referenceCount > 0) continue;
      unreferenced.push(running);
      stack.push(...running.dependencies);
    }
    this.#stopModules(unreferenced);
  }

  /** Stops all modules in reverse start order, and awaits their asynchronous cleanup callbacks. */
  async close(): Promise<void> {
    try {
      this.#stopModules([...this.running.values()].reverse());
    } finally {
      await Promise.allSettled(this.#cleanUps);
    }
    await Promise.all(this.#cleanUps);
  }

  #stopModules(modules: readonly StartedModule[]): void {
    const stopModule = (running: StartedModule) => {
      const { module, plugins, provided, onDestroy } = running;
      if (this.running.get(module.key) !== running) return;
      this.running.delete(module.key);
      this.#consumers.remove(module.consumes, running);
      for (const name of module.provides.filter((name) => this.providers.get(name) === running)) {
        this.providers.delete(name);
        delete this.services[name];
        this.#updateBuiltInAlias(unqualifyName(name));
      }
      const allPlugins = [...new Set([...provided, ...plugins])].reverse();
      runAllActions([...allPlugins.map((plugin) => () => plugin.stop()), () => this.#trackCleanUp(onDestroy?.())]);
    };
    runAllActions(modules.map((running) => () => stopModule(running)));
  }

  /** Sets `services[name]` to the built-in service `fitout:NAME`, unless a plugin provides `name`. */
  #updateBuiltInAlias(name: string): void {
    if (this.providers.has(name)) return;
    if (this.providers.has(qualifyName(name))) this.services[name] = this.services[qualifyName(name)];
    else delete this.services[name];
  }

  #addPlugin(plugin: PluginCore, running: StartedModule): void {
    const name = plugin.name!;
    const key = getPluginKey(plugin, running.home);
    if (this.named.has(key)) throw new FitoutError("ECONFLICT", `a plugin named "${name}" is already loaded`);
    if (this.running.get(running.module.key) !== running) {
      throw new FitoutError("EUSAGE", `plugin "${name}" cannot load: ${running.module.label} has been unloaded`);
    }
    this.named.set(key, plugin);
    this.#dependents.add(resolveDependencies(plugin, running.module), plugin);
    running.plugins.add(plugin);
    this.onChange?.("register", plugin);
  }

  #removePlugin(plugin: PluginCore, running: StartedModule): void {
    if (!running.plugins.delete(plugin)) return;
    this.named.delete(getPluginKey(plugin, running.home));
    this.#dependents.remove(resolveDependencies(plugin, running.module), plugin);
    this.onChange?.("unregister", plugin);
  }

  #createUniqueName(type: string): string {
    let name;
    do name = `${type}${this.#nextNameIndex++}`;
    while (this.named.has(name));
    return name;
  }

  /** Adds `result` to `#cleanUps` if `result` is a promise. Retains a rejected promise for `close` to report. */
  #trackCleanUp(result: unknown): void {
    if (!(result instanceof Promise)) return;
    this.#cleanUps.add(result);
    result.then(
      () => this.#cleanUps.delete(result),
      () => {},
    );
  }
}

export function createServiceConflictError(name: string, first: PluginModule, second: PluginModule): FitoutError {
  return new FitoutError("EINVALID", `"${name}" is provided by both ${first.label} and ${second.label}`, {
    details: first.file && second.file ? [first.file, second.file] : undefined,
    hint: "Remove one plugin, or rename its service. Two copies of one package must be identical.",
  });
}
