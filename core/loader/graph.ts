import path from "node:path";
import { pathToFileURL } from "node:url";
import { createRequire } from "../util/create-require.ts";
import { getErrorCode, FitoutError, toFitoutError } from "../util/errors.ts";
import { readTextFile } from "../util/json-file.ts";
import { findStackLocation } from "../util/stack.ts";
import { createAmdScope } from "./amd.ts";
import { compileFile, compileFileSync, loadAllCompilers, resolveUrl, type CompiledModule } from "./compile.ts";
import { Evaluator, type Module } from "./evaluation.ts";
import { bindImports, validateImports, getNamespace } from "./linking.ts";
import { importPackage, requirePackage, type InjectedModules } from "./packages.ts";
import { resolveManagedFile } from "./resolve.ts";

const IS_DATA = /\.(json|node)$/;
/** Matches string literals that may be specifiers in a `require` call or an AMD dependency list. */
const POSSIBLE_SPECIFIER = /(?<=\brequire\s*\(\s*["'`])[^"'`\n]+|(?<=["'`])(?:\.\.?\/|#|fitout\/|zod\b)[^"'`\n]*/g;
const COMPUTED_REQUIRE = /\brequire\s*\((?!\s*["'][^"']*["']\s*\))/;
const NAMES_MODULE_FILE = /\.(mjs|[cm]?ts)["'`]/;

const createModule = (run: Module["run"]): Module => ({
  exports: {},
  hasRun: false,
  dependencies: new Map(),
  variables: new Map(),
  run,
});

/** Loads an entry file and its local dependencies. Bypasses Node's module caches, so each load re-reads the files. */
export class ModuleGraph {
  readonly #modules = new Map<string, Module>();
  readonly #prepared = new Map<string, Promise<CompiledModule>>();
  readonly #compiled = new Map<string, CompiledModule>();
  readonly #files = new Set<string>();
  /** The first `next()` result of each module's generator. These results must settle before an async module runs. */
  readonly #pendingInitializations: unknown[] = [];
  readonly #evaluator = new Evaluator();
  readonly #injectedModules: InjectedModules;

  constructor(injectedModules: InjectedModules) {
    this.#injectedModules = injectedModules;
  }

  /** Evaluates `file` and returns its exports, as `require` would. */
  async loadEntryFile(file: string): Promise<unknown> {
    await this.#prepareModule(file, new Set());
    const module = this.#getFileModule(file);
    await Promise.all(this.#pendingInitializations);
    await this.#evaluator.evaluateModule(module);
    return getExports(module);
  }

  toLoadError(thrown: unknown, entry: string): FitoutError {
    if (thrown instanceof FitoutError && thrown.place) return thrown;
    const { message, hint } = toFitoutError(thrown);
    const isNotFound = getErrorCode(thrown)?.endsWith("MODULE_NOT_FOUND");
    const location = findStackLocation(thrown, entry, this.#files);
    return new FitoutError("EINVALID", isNotFound ? message.split("\n")[0]! : message, {
      place: location.line ? location : (this.#evaluator.importLocations.get(thrown) ?? location),
      hint: isNotFound ? "Check the name, and install the package's dependencies with npm." : hint,
      cause: thrown,
    });
  }

  /**
   * Compiles `file` and the files that `file` imports. Also preloads the likely targets of `require` calls, because
   * `require` is synchronous and cannot import a compiler.
   */
  async #prepareModule(file: string, seen: Set<string>, isImported = true): Promise<void> {
    if (IS_DATA.test(file) || seen.has(file) || this.#modules.has(file)) return;
    seen.add(file);
    if (!this.#prepared.has(file)) this.#prepared.set(file, compileFile(file));
    const compiled = await this.#prepared.get(file)!;
    if (isImported) this.#compiled.set(file, compiled);
    const { code, esm } = compiled;
    for (const specifier of esm?.requests.keys() ?? []) {
      const target = resolveManagedFile(specifier, file);
      if (target) await this.#prepareModule(target, seen, isImported);
    }
    if (esm && !/\b(require|define)\s*\(/.test(code)) return;
    if (COMPUTED_REQUIRE.test(code) && NAMES_MODULE_FILE.test(code)) await loadAllCompilers();
    for (const specifier of new Set(code.match(POSSIBLE_SPECIFIER))) {
      await this.#injectedModules.preloadModule(specifier);
      const target = resolveManagedFile(specifier, file);
      // `target` may never be required, so a compile error is deferred to the `require` call.
      if (target && /\.[cm]?[jt]s$/.test(target)) await this.#prepareModule(target, seen, false).catch(() => {});
    }
  }

  #requireModule(specifier: string, importer: string): unknown {
    const file = resolveManagedFile(specifier, importer);
    try {
      const root = this.#resolveModule(specifier, importer);
      this.#evaluator.evaluateModuleSync(root);
      if (!root.pending) return getExports(root);
      throw new FitoutError("EINVALID", `"${specifier}" uses top-level await, so it cannot be required`, {
        hint: "Use import instead.",
      });
    } catch (thrown) {
      // As in Node, a CommonJS module that threw is evaluated again by the next `require`.
      if (file && !this.#modules.get(file)?.esm) this.#modules.delete(file);
      const { importLocations } = this.#evaluator;
      importLocations.set(thrown, importLocations.get(thrown) ?? findStackLocation(new Error(), importer));
      throw thrown;
    }
  }

  async #importModule(specifier: string, importer: string): Promise<unknown> {
    const location = findStackLocation(new Error(), importer);
    const file = resolveManagedFile(specifier, importer);
    await (file && this.#prepareModule(file, new Set()));
    const module = this.#resolveModule(specifier, importer);
    module.importLocation ??= location;
    await Promise.all(this.#pendingInitializations);
    await this.#evaluator.evaluateModule(module);
    return getNamespace(module);
  }

  #resolveModule(specifier: string, importer: string): Module {
    if (specifier.startsWith("text!")) {
      return createValueModule(() =>
        readTextFile(path.resolve(path.dirname(importer), specifier.slice("text!".length))),
      );
    }
    const file = resolveManagedFile(specifier, importer);
    if (file) return this.#getFileModule(file);
    const module = createValueModule(() => requirePackage(specifier, importer, this.#injectedModules));
    module.importAsync = async () => {
      Object.assign(module, await importPackage(specifier, importer, this.#injectedModules), {
        started: true,
        hasRun: true,
      });
    };
    return module;
  }

  #getFileModule(file: string): Module {
    const cached = this.#modules.get(file);
    if (cached) return cached;
    const compiled = IS_DATA.test(file) ? undefined : (this.#compiled.get(file) ?? compileFileSync(file));
    const readValue = (): unknown => (file.endsWith(".json") ? readJsonModule(file) : createRequire(file)(file));
    const module = compiled ? this.#instantiateModule(file, compiled) : createValueModule(readValue);
    this.#modules.set(file, module);
    try {
      for (const [specifier, line] of compiled?.esm?.requests ?? []) {
        const dependency = this.#resolveModule(specifier, file);
        dependency.importLocation ??= { file, line };
        module.dependencies.set(specifier, dependency);
      }
    } catch (thrown) {
      this.#modules.delete(file);
      throw thrown;
    }
    return module;
  }

  /**
   * Returns a new `Module` that binds the compiled code of `file` to its scope. Hoists the function declarations of an
   * ES module, so that other modules in an import cycle can call those functions before evaluation.
   */
  #instantiateModule(file: string, { factory, esm, code }: CompiledModule): Module {
    this.#files.add(file);
    const module = createModule(() => void body.call(module.exports));
    const { require, define } = createAmdScope(module, (specifier) => this.#requireModule(specifier, file));
    const resolveSpecifier = (specifier: string) =>
      resolveManagedFile(specifier, file) ?? createRequire(file).resolve(specifier);
    const [url, dirname] = [pathToFileURL(file).href, path.dirname(file)];
    const hooks = {
      imports: Object.create(null) as object,
      meta: { dirname, filename: file, resolve: (specifier: string) => resolveUrl(specifier, url), url },
      import: async (specifier: unknown) => this.#importModule(String(specifier), file),
      define: (getters: [string, () => unknown][]) => (module.variables = new Map(getters)),
      nameDefault: (value: object) => Object.defineProperty(value, "name", { value: "default" }),
    };
    const body = factory(
      module.exports,
      Object.assign(require, { resolve: resolveSpecifier }),
      module,
      file,
      dirname,
      define,
      hooks,
    );
    if (!esm) return module;

    bindImports(module, esm, hooks.imports);
    const generator = body() as Generator | AsyncGenerator;
    this.#pendingInitializations.push(generator.next());
    module.run = () => generator.next();
    module.validateImports = () => validateImports(module, esm, file);
    // A file may combine ESM imports with CommonJS exports, as the output of TypeScript's `export =` does.
    if (esm.exports.size + esm.stars.length > 0 || !/\bmodule\.exports\b|\bexports\.|\bdefine\(/.test(code))
      module.esm = esm;
    return module;
  }
}

function createValueModule(readValue: () => unknown): Module {
  const module = createModule(() => void (module.exports = readValue()));
  return module;
}

const getExports = (module: Module) => (module.esm ? getNamespace(module) : module.exports);

function readJsonModule(file: string): unknown {
  const text = readTextFile(file);
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new FitoutError("EINVALID", `${path.basename(file)} is not valid JSON: ${(cause as Error).message}`, {
      place: { file },
    });
  }
}
