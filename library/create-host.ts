import path from "node:path";
import { preferBuiltIns, unqualifyName } from "../core/util/built-in-names.ts";
import defaultConfig from "../config.json" with { type: "json" };
import { readConfig } from "../core/host/config.ts";
import { FitoutError, throwIfCancelled } from "../core/util/errors.ts";
import { findModules } from "../core/host/find-modules.ts";
import { PluginHost } from "../core/host/host.ts";
import type { Loader, PluginEntry, Services } from "../core/host/types.ts";
import { getHomeDirectory } from "../core/util/home.ts";
import { assertKnownOptions } from "../core/util/known-options.ts";
import { combineSignals, raceWithSignal } from "../core/util/async.ts";
import type { WorkspaceOptions } from "../sdk/contract/c9.ts";
import type {
  InstallOptions,
  InstallResult,
  LoadedInstaller,
  Manager,
  Manifest,
  Plan,
  RunOptions,
  Source,
  UninstallResult,
  Verification,
} from "../plugins/install/engine/types.ts";
import type { Installation } from "../sdk/contract/state.ts";
import { importBuiltIn } from "./built-ins.ts";
import { HOST_OPTIONS, INSTALL_OPTIONS, RUN_OPTIONS } from "./options.ts";

export interface HostOptions extends WorkspaceOptions {
  /** The host's plugin list, as a config file path or an array of entries. The default is fitout's config.json. */
  config?: string | readonly PluginEntry[];
  /** Additional plugins to start after the `config` plugins. Relative paths are resolved from `cwd`. */
  plugins?: readonly PluginEntry[];
  /** The timeout in seconds for loading a plugin, and for the plugin's `register` call. The default is 10. */
  startTimeout?: number;
}

/** The path or URL of a file or directory, or a manifest object. A manifest's paths are relative to `cwd`. */
type InstallerInput = string | URL | Manifest;

export interface Host {
  /** A live view of the services, updated as plugins are loaded and unloaded. */
  readonly services: Readonly<Services & Record<`installer.${string}`, Manager>>;
  install(installer?: InstallerInput, options?: InstallOptions): Promise<InstallResult>;
  /** Returns the changes that `install` would make for `installer` and `options`, without applying the changes. */
  plan(installer?: InstallerInput, options?: InstallOptions): Promise<Plan>;
  list(): Promise<Installation[]>;
  verify(name?: string): Promise<Verification>;
  uninstall(name: string, options?: RunOptions): Promise<UninstallResult>;
  /** Cancels pending calls, waits for their rollback, and unloads every plugin. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

const loader: Loader = Object.freeze({
  load: async (file: string) => (await import("./load-module.ts")).loadWithInjectedModules(file),
});

/**
 * Starts and returns a host configured by `options`. Hosts share no state, and do not use the console, signal handlers
 * or `process.exit`.
 */
export async function createHost(options: HostOptions = {}): Promise<Host> {
  if (process.platform === "win32") {
    throw new FitoutError("EPLATFORM", "fitout does not support Windows (win32)", {
      hint: "Nothing was changed. Run fitout inside WSL.",
    });
  }
  await assertKnownOptions("createHost", options, HOST_OPTIONS);
  const { config = defaultConfig, plugins = [], startTimeout = 10 } = options;
  const { env, debug, limits } = options;
  if (!Array.isArray(plugins) || !(typeof config === "string" || Array.isArray(config)) || !(startTimeout > 0)) {
    const expected = '"config" must be a path or an array, "plugins" an array, and "startTimeout" greater than 0';
    const actual = `${typeof config}, ${typeof plugins} and ${String(startTimeout)}`;
    throw new FitoutError("EUSAGE", `createHost: ${expected} (got ${actual})`);
  }
  const cwd = path.resolve(options.cwd ?? ".");
  const settings = { loader, importBuiltIn, startTimeout, home: getHomeDirectory(env ?? process.env) };

  const file = typeof config === "string" ? path.resolve(cwd, config) : undefined;
  const { entries, getLocation } = file
    ? await readConfig(file, loader)
    : { entries: config as PluginEntry[], getLocation: undefined };
  const modules = await findModules(entries, file ? path.dirname(file) : cwd, settings, getLocation);
  const workspaceOptions = Object.entries({ env, debug, limits, cwd: options.cwd && cwd }).filter(([, value]) => value);
  const workspaceModules = modules.filter(({ provides }) => provides.map(unqualifyName).includes("c9"));
  for (const module of workspaceModules) Object.assign(module.options, Object.fromEntries(workspaceOptions));

  const host = new PluginHost(settings);
  try {
    await host.startConfigPlugins(modules);
    if (plugins.length > 0) await host.startEmbedderPlugins(plugins, cwd);
  } catch (error) {
    await Promise.allSettled([host.close()]);
    throw error;
  }
  return createPublicApi(host);
}

function toInstallerSource(installer: InstallerInput, directory: string): string | Source {
  if (typeof installer === "string") return installer;
  if (installer instanceof URL) return process.getBuiltinModule("node:url").fileURLToPath(installer);
  if (typeof installer !== "function") return { manifest: installer, folder: directory };
  throw new FitoutError("EUSAGE", '"installer" must be a path or a manifest, not a function', {
    hint: "Pass the script's path, or run the function with host.services.installer.createSession(name, script).",
  });
}

function createPublicApi(host: PluginHost): Host {
  const services = host.services as Host["services"];
  const pendingCalls = new Set<Promise<unknown>>();
  let closed: Promise<void> | undefined;
  const close = () => (closed ??= host.close(pendingCalls));

  async function withEngine<Result>(action: (engine: Services["engine"]) => Promise<Result>): Promise<Result> {
    throwIfCancelled(host.closing);
    const { engine } = preferBuiltIns(services);
    if (!engine) throw new FitoutError("EUSAGE", 'the "config" of this host does not include "fitout/plugins/engine"');
    const result = action(engine);
    pendingCalls.add(result);
    return result.finally(() => pendingCalls.delete(result));
  }

  const addCloseSignal = <Options extends RunOptions>(options?: Options) => ({
    ...options,
    signal: combineSignals(host.closing, options?.signal),
  });

  function withInstaller<Result>(
    methodName: string,
    installer: InstallerInput,
    callerOptions: InstallOptions | undefined,
    action: (loaded: LoadedInstaller, options: InstallOptions) => Promise<Result>,
  ): Promise<Result> {
    return withEngine(async (engine) => {
      await assertKnownOptions(methodName, callerOptions, INSTALL_OPTIONS);
      const options = addCloseSignal(callerOptions);
      throwIfCancelled(options.signal);
      // A script may call `session.start()` arbitrarily late, so the wait must be cancellable.
      const opening = engine.open(toInstallerSource(installer, preferBuiltIns(services).c9.cwd));
      const loaded = await raceWithSignal(opening, options.signal).catch((error: unknown) => {
        opening.then((lateInstaller) => lateInstaller.close()).catch(() => {});
        throw error;
      });
      return action(loaded, options).finally(() => loaded.close());
    });
  }

  return Object.freeze<Host>({
    services,
    install: (installer = ".", callerOptions) =>
      withInstaller("install", installer, callerOptions, (loaded, options) => loaded.install(options)),
    plan: (installer = ".", callerOptions) =>
      withInstaller("plan", installer, callerOptions, (loaded, options) => loaded.plan(options)),
    list: () => withEngine((engine) => engine.list()),
    verify: (name) => withEngine((engine) => engine.verify(name)),
    uninstall: (name, options) =>
      withEngine(async (engine) => {
        await assertKnownOptions("uninstall", options, RUN_OPTIONS);
        return engine.uninstall(name, addCloseSignal(options));
      }),
    close,
    [Symbol.asyncDispose]: close,
  });
}
