import { isBuiltin } from "node:module";
import { pathToFileURL } from "node:url";
import { createRequire } from "../util/create-require.ts";
import { getErrorCode } from "../util/errors.ts";

/** The exports of an imported package. */
export interface ImportedPackage {
  /** The object that holds the importable names as properties. */
  exports: unknown;
  /** Node's namespace object, if Node imported the package. */
  namespace?: Record<string, unknown>;
}

/** Modules that the host injects into the code that it loads. */
export class InjectedModules {
  readonly #loaded: Map<string, unknown>;
  readonly #lazyLoaders: Map<string, () => unknown>;

  constructor(loaded: Record<string, unknown>, lazyLoaders: Record<string, () => unknown>) {
    this.#loaded = new Map(Object.entries(loaded));
    this.#lazyLoaders = new Map(Object.entries(lazyLoaders));
  }

  /** Loads the lazy module `specifier`. Await this method before `get(specifier)`, which is synchronous. */
  async preloadModule(specifier: string): Promise<void> {
    const load = this.#lazyLoaders.get(specifier);
    if (load) this.#loaded.set(specifier, await load());
  }

  get(specifier: string): unknown {
    return this.#loaded.get(specifier);
  }
}

/**
 * Returns whether `specifier` refers to fitout. The running copy of fitout takes precedence over an installed copy,
 * whereas any other injected module is used only if the package is not installed.
 */
const isFitoutSpecifier = (specifier: string) => /^fitout(\/|$)/.test(specifier);

export function requirePackage(specifier: string, importer: string, injectedModules: InjectedModules): unknown {
  const injected = injectedModules.get(specifier);
  if (injected && isFitoutSpecifier(specifier)) return injected;
  try {
    return createRequire(importer)(specifier);
  } catch (error) {
    if (injected && getErrorCode(error)?.endsWith("MODULE_NOT_FOUND")) return injected;
    throw error;
  }
}

/**
 * Matches the `import()` error codes after which `require` is tried. TypeScript code often relies on the rules of
 * `require`, which allow omitted file extensions and JSON files without import attributes.
 */
const REQUIRE_MAY_SUCCEED = /^ERR_(MODULE_NOT_FOUND|UNSUPPORTED_DIR_IMPORT|IMPORT_A|PACKAGE_PATH)/;

export async function importPackage(
  specifier: string,
  importer: string,
  injectedModules: InjectedModules,
): Promise<ImportedPackage> {
  if (!isFitoutSpecifier(specifier)) {
    try {
      const url = isBuiltin(specifier)
        ? specifier
        : (await import("import-meta-resolve")).resolve(specifier, pathToFileURL(importer).href);
      const namespace = (await import(/* webpackIgnore: true */ url)) as Record<string, unknown>;
      return { namespace, exports: namespace.default };
    } catch (error) {
      if (!REQUIRE_MAY_SUCCEED.test(getErrorCode(error) ?? "")) throw error;
    }
  }
  await injectedModules.preloadModule(specifier);
  return { exports: requirePackage(specifier, importer, injectedModules) };
}
