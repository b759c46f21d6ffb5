import { unqualifyName } from "../util/built-in-names.ts";
import architect, { type Entry } from "architect";
import { FitoutError, toFitoutError } from "../util/errors.ts";
import { createPluginConstructor } from "./plugin.ts";
import type { PluginModule, Registry, StartedModule } from "./registry.ts";
import { undoAndThrow } from "../util/run-all.ts";
import { findStackLocation } from "../util/stack.ts";
import { createCycleError, sortByDependencies, resolveServices } from "./start-order.ts";
import type { Register } from "./types.ts";
import { toTimerDelay } from "../util/async.ts";

type Services = Record<string, unknown>;

export interface StartOptions {
  registry: Registry;
  /** The timeout in seconds for a plugin's `register` call. */
  timeout: number;
  /** The signal that is aborted when the host closes. */
  signal: AbortSignal;
}

/**
 * Starts `unresolvedModules` in dependency order through architect, and returns the started modules.
 * If a module fails to start, stops the modules that have already started and rethrows the error.
 */
export async function startModules(
  unresolvedModules: readonly PluginModule[],
  options: StartOptions,
): Promise<StartedModule[]> {
  const { registry } = options;
  const modules = await resolveServices(unresolvedModules, registry);
  const started: StartedModule[] = [];
  const toArchitectEntry = (module: PluginModule): Entry => ({
    packagePath: module.label,
    consumes: module.consumes,
    provides: module.provides,
    setup(_entry, imports, done) {
      if (options.signal.aborted) return done(options.signal.reason);
      const running = registry.addModule(module);
      started.push(running);
      runSetup(running, bindImports(module, imports), options, done);
    },
  });
  try {
    await new Promise<void>((resolve, reject) => {
      const config = [createHostEntry(modules, registry), ...sortByDependencies(modules).map(toArchitectEntry)];
      architect.createApp(config, (error, app) => {
        // `app` is undefined if architect could not order the entries.
        if (error) reject(!app && error.resolved ? createCycleError(modules, error.resolved) : error);
        else resolve();
      });
    });
  } catch (error) {
    undoAndThrow(error, () => registry.releaseModules(started));
  }
  return started;
}

/** Returns an architect entry that provides the already running services that `modules` consume. */
function createHostEntry(modules: readonly PluginModule[], registry: Registry): Entry {
  const provides = [...new Set(modules.flatMap(({ consumes }) => consumes))].filter((name) =>
    registry.isServiceAvailable(name),
  );
  const services = pickServices(registry.services, provides);
  return { packagePath: "host", consumes: [], provides, setup: (_entry, _imports, done) => done(null, services) };
}

function pickServices(services: Services, names: readonly string[]): Services {
  return Object.fromEntries(names.map((name) => [name, services[name]]));
}

/**
 * Returns the `imports` object of a module, which maps each name in `bindings` to its entry in `services`.
 * A service declared as `fitout:NAME` is also available as NAME, unless the module declares NAME too.
 */
function bindImports({ bindings = new Map<string, string>() }: PluginModule, services: Services): Services {
  const imports: Services = {};
  for (const [declared, resolved] of bindings) {
    imports[declared] = services[resolved];
    imports[unqualifyName(declared)] ??= services[resolved];
  }
  return imports;
}

/**
 * Calls the `setup` function of `running.module`, and calls `done` exactly once. This wrapper is required because
 * architect crashes if `setup` throws, and hangs if `setup` never calls `register`.
 */
function runSetup(
  running: StartedModule,
  imports: Services,
  { registry, timeout, signal }: StartOptions,
  done: Register,
): void {
  const { module } = running;
  let isSettled = false;
  let stopWaiting = () => {};

  function registerServices(services: Services): Services {
    if (typeof services.onDestroy === "function") running.onDestroy = services.onDestroy as () => unknown;
    for (const key of module.provides) {
      const name = unqualifyName(key);
      if (services[name] === undefined)
        throw new FitoutError("EINVALID", `setup did not register its service "${name}"`);
      registry.provideService(running, key, services[name]);
    }
    return pickServices(registry.services, module.provides);
  }

  function finishSetup(getServices: () => Services): void {
    if (isSettled) return;
    isSettled = true;
    stopWaiting();
    let services;
    try {
      services = getServices();
    } catch (error) {
      return done(createStartError(module, error));
    }
    done(null, services);
  }

  const failSetup = (error: unknown) =>
    finishSetup(() => {
      throw error;
    });

  // A synchronous `register` call takes effect only after `setup` has returned without throwing.
  let synchronousArgs: Parameters<Register> | undefined;
  let hasReturned = false;
  const register: Register = (error, services) => {
    if (!hasReturned) synchronousArgs ??= [error, services];
    else if (error) failSetup(error);
    else finishSetup(() => registerServices(services ?? {}));
  };

  // Each module receives its own `Plugin` constructor, so that unloading the module also unloads its plugins.
  if ("Plugin" in imports) imports.Plugin = createPluginConstructor(running.home);
  try {
    const result: unknown = module.setup(module.options, imports, register);
    if (result instanceof Promise) result.catch(failSetup);
  } catch (error) {
    return failSetup(error);
  }
  hasReturned = true;
  if (synchronousArgs) return register(...synchronousArgs);
  if (signal.aborted) return failSetup(signal.reason);

  const hint = "Call register() on every code path of the setup function, even if it provides no services.";
  const onTimeout = () =>
    failSetup(new FitoutError("ETIMEDOUT", `setup did not register within ${timeout} s`, { hint }));
  const timer = setTimeout(onTimeout, toTimerDelay(timeout));
  const onAbort = () => failSetup(signal.reason);
  signal.addEventListener("abort", onAbort);
  stopWaiting = () => {
    clearTimeout(timer);
    signal.removeEventListener("abort", onAbort);
  };
}

function createStartError({ label, file }: PluginModule, thrown: unknown): FitoutError {
  const { code, message, hint, details, errors, place: location } = toFitoutError(thrown);
  return new FitoutError(code, `plugin ${label} failed to start: ${message}`, {
    hint,
    details,
    errors,
    place: location ?? (file === undefined ? undefined : findStackLocation(thrown, file)),
    cause: thrown,
  });
}
