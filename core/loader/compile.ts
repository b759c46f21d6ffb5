import vm from "node:vm";
import { readTextFile } from "../util/json-file.ts";
import { findStackLocation } from "../util/stack.ts";
import { createSyntaxError } from "./syntax-error.ts";
import type { ModuleCode } from "./transform.ts";

/** Takes the values of the `SCOPE` variables, and returns the function that evaluates the module. */
type Factory = (...scope: unknown[]) => () => unknown;

export interface CompiledModule {
  factory: Factory;
  /** The import and export entries of an ES module. The value is `undefined` for an AMD or CommonJS module. */
  esm?: ModuleCode;
  /** The JavaScript source, after TypeScript compilation. */
  code: string;
}

const SCOPE = ["exports", "require", "module", "__filename", "__dirname", "define", "__fitout"];
const MAY_IMPORT = /\bimport\s*(\(|\/[*/])/;
/** Matches TypeScript syntax that sucrase silently miscompiles. A false positive only makes compilation slower. */
const MAY_NEED_COMPILER =
  /\b(enum|namespace|module)\s+[\p{ID_Continue}$.]+\s*\{|\bexport\s*=|\bimport\s+[\p{ID_Continue}$]+\s*=/u;

export const isTypeScriptFile = (file: string) => /\.[cm]?ts$/.test(file);

const compilers: {
  esm?: typeof import("./transform.ts");
  sucrase?: typeof import("sucrase");
  typescript?: typeof import("./typescript.ts");
} = {};

export const resolveUrl = (specifier: string, parent: string) => compilers.esm!.resolveUrl(specifier, parent);

/** Imports the ESM transform and the TypeScript compiler, which together can compile any file. */
export async function loadAllCompilers(): Promise<void> {
  compilers.esm ??= await import("./transform.ts");
  compilers.typescript ??= await import("./typescript.ts");
}

/** Returns the compiled module for `file`. Imports only the compilers that the syntax of `file` requires. */
export async function compileFile(file: string): Promise<CompiledModule> {
  const source = readModuleSource(file);
  const script = tryCompileScript(source, file);
  if (script && !MAY_IMPORT.test(source)) return script;
  compilers.esm ??= await import("./transform.ts");
  // The TypeScript compiler is slow to load, so sucrase handles files that only need type stripping.
  if (isTypeScriptFile(file) && !MAY_NEED_COMPILER.test(source)) {
    compilers.sucrase ??= await import("sucrase");
    try {
      return compileSource(source, file)!;
    } catch {
      // Falls back to the TypeScript compiler, which supports decorators and `using`, and reports syntax errors.
    }
  }
  if (isTypeScriptFile(file)) await loadAllCompilers();
  return compileSource(source, file)!;
}

/** Compiles `file` synchronously, for `require`. Returns `undefined` if a required compiler is not loaded. */
export const compileFileSync = (file: string) => compileSource(readModuleSource(file), file);

function compileSource(source: string, file: string): CompiledModule | undefined {
  const script = tryCompileScript(source, file);
  if (!compilers.esm || (script && !MAY_IMPORT.test(source))) return script;
  if (script) return tryCompileScript(compilers.esm.transformScript(source, file), file);
  const code = isTypeScriptFile(file) ? transpileToJavaScript(source, file) : source;
  if (code === undefined) return undefined;
  const esm = compilers.esm.transformModule(code, file);
  try {
    // Each imported name is a getter on the `with` object, so that the binding is live and read-only.
    return { esm, code, factory: compileFactory(`with (__fitout.imports) return ${esm.code}`, file) };
  } catch (cause) {
    throw createSyntaxError(cause, file, findStackLocation(cause, file).line);
  }
}

function transpileToJavaScript(source: string, file: string): string | undefined {
  if (compilers.typescript) return compilers.typescript.compileTypeScript(source, file);
  if (MAY_NEED_COMPILER.test(source)) return undefined;
  return compilers.sucrase?.transform(source, { transforms: ["typescript"], disableESTransforms: true }).code;
}

const readModuleSource = (file: string) => readTextFile(file).replace(/^#!/, "//");

const compileFactory = (code: string, filename: string) => vm.compileFunction(code, SCOPE, { filename }) as Factory;

/**
 * Compiles `code` as an AMD or CommonJS module. Returns `undefined` if `code` uses any other syntax.
 * The "type" field of package.json is ignored.
 */
function tryCompileScript(code: string, file: string): CompiledModule | undefined {
  if (file.endsWith(".mjs") || isTypeScriptFile(file)) return undefined;
  try {
    // The inner function lets `code` redeclare any `SCOPE` variable.
    return { code, factory: compileFactory(`return function(){${code}\n}`, file) };
  } catch {
    return undefined;
  }
}
