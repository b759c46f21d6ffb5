import { getRegistrationKey } from "../util/built-in-names.ts";
import { FitoutError, toFitoutError, type Place } from "../util/errors.ts";
import type { PluginModule } from "./registry.ts";
import { withTimeout } from "../util/async.ts";
import type { Loader, PluginEntry, PluginSetup } from "./types.ts";

/** The settings with which a host resolves and loads plugin entries. */
export interface HostSettings {
  loader: Loader;
  /** The timeout in seconds, applied separately to loading a plugin and to waiting for its `register` call. */
  startTimeout: number;
  /** The home directory that `~` expands to. */
  home: string;
  /** Imports the built-in plugin `specifier`. Returns `undefined` if `specifier` is not a built-in specifier. */
  importBuiltIn(specifier: string): Promise<unknown> | undefined;
}

type Options = Record<string, unknown>;

/** Loads and returns the modules of `entries`, without starting them. One entry can resolve to several modules. */
export async function findModules(
  entries: readonly PluginEntry[],
  directory: string,
  settings: HostSettings,
  getLocation?: (index: number) => Place,
): Promise<PluginModule[]> {
  const modules: PluginModule[] = [];
  for (const [index, entry] of entries.entries()) {
    try {
      modules.push(...(await loadEntryModules(entry, directory, settings)));
    } catch (error) {
      throw toFitoutError(error, { place: getLocation?.(index) });
    }
  }
  return modules;
}

async function loadEntryModules(
  entry: PluginEntry,
  directory: string,
  settings: HostSettings,
): Promise<PluginModule[]> {
  const normalizedEntry: Options =
    typeof entry === "string" ? { packagePath: entry } : typeof entry === "function" ? { setup: entry } : { ...entry };
  const { setup, ...options } = normalizedEntry;
  const specifier = options.packagePath;
  if (typeof setup === "function") {
    const label = typeof specifier === "string" ? specifier : formatPluginLabel(setup as PluginSetup);
    return [createPluginModule(setup, { key: setup, label, options })];
  }
  if (typeof specifier !== "string" || specifier === "") {
    throw new FitoutError(
      "EINVALID",
      `a plugin entry must be a path, a package name, or an object with a "packagePath", not ${specifier === "" ? "an empty string" : typeof specifier}`,
    );
  }
  const builtIn = settings.importBuiltIn(specifier);
  if (builtIn)
    return [createPluginModule(await builtIn, { key: specifier, label: specifier, options, isBuiltIn: true })];

  const { findPluginFiles } = await import("./plugin-files.ts");
  const modules = [];
  for (const { file, label, defaults } of await findPluginFiles(specifier, directory, settings.home)) {
    const { main } = await withTimeout(settings.loader.load(file), settings.startTimeout, () => {
      const hint = "Check for a top-level await that never settles.";
      return new FitoutError("ETIMEDOUT", `plugin ${label} did not load within ${settings.startTimeout} s`, {
        hint,
      });
    });
    modules.push(createPluginModule(main, { key: file, label, file, options: { ...defaults, ...options } }));
  }
  return modules;
}

function formatPluginLabel({ provides, name }: PluginSetup): string {
  return `"${provides?.[0] ?? (name || "anonymous")}"`;
}

function createPluginModule(
  setup: unknown,
  metadata: Pick<PluginModule, "key" | "label" | "file" | "options" | "isBuiltIn">,
): PluginModule {
  const { label, file, options, isBuiltIn = false } = metadata;
  const createInvalidPluginError = (problem: string, hint: string) =>
    new FitoutError("EINVALID", `${label} ${problem}`, { hint, place: file === undefined ? undefined : { file } });
  if (typeof setup !== "function") {
    throw createInvalidPluginError(
      "is not a plugin: it exports no function",
      "Export defineManager(…), definePlugin(…) or a function (options, imports, register).",
    );
  }
  const readServiceNames = (field: "consumes" | "optional" | "provides") => {
    const value: unknown = options[field] ?? (setup as PluginSetup)[field] ?? [];
    if (Array.isArray(value) && value.every((name) => typeof name === "string")) return [...new Set(value)];
    throw createInvalidPluginError(
      `has a "${field}" field that is not an array of service names`,
      `Write it as ${field} = ["name"].`,
    );
  };
  return {
    ...metadata,
    setup: setup as PluginSetup,
    consumes: readServiceNames("consumes"),
    optional: readServiceNames("optional"),
    provides: readServiceNames("provides").map((name) => getRegistrationKey(name, isBuiltIn)),
  };
}
