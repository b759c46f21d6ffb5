// Resolves imported names to bindings, as defined by the ECMAScript specification.
import { FitoutError } from "../util/errors.ts";
import { isTypeScriptFile } from "./compile.ts";
import type { ImportedPackage } from "./packages.ts";
import type { ImportEntry, ModuleCode } from "./transform.ts";

/** The linking state of a local file or a package. */
export interface Linkable extends ImportedPackage {
  /** The parsed ES module, or `undefined` if the module's exports are known only after evaluation. */
  esm?: ModuleCode;
  hasRun: boolean;
  /** Maps each import specifier to the imported module. */
  dependencies: Map<string, Linkable>;
  /** Maps the local name of each exported variable to a getter for the variable's current value. */
  variables: Map<string, () => unknown>;
}

interface Binding {
  module: Linkable;
  /** The name of the variable or export in `module`, or `undefined` for the module's namespace. */
  name?: string;
}

/**
 * The result of resolving a name. "unknown" means that a module must be evaluated before the name can be resolved.
 */
type Resolution = Binding | "missing" | "ambiguous" | "unknown";

const toObject = (value: unknown) => Object(value) as Record<string, unknown>;

function resolveImportEntry(importer: Linkable, { specifier, name }: ImportEntry, visited: Binding[] = []): Resolution {
  const module = importer.dependencies.get(specifier)!;
  return name === undefined ? { module } : resolveExport(module, name, visited);
}

function resolveExport(module: Linkable, name: string, visited: Binding[] = []): Resolution {
  const { esm, namespace, exports } = module;
  if (!esm) {
    if (!module.hasRun) return "unknown";
    // Node does not detect every named export of a CommonJS package, so `exports` is searched too.
    const exists = name in toObject(namespace) || name in toObject(exports) || (name === "default" && !namespace);
    return exists ? { module, name } : "missing";
  }
  if (visited.some((seen) => seen.module === module && seen.name === name)) return "missing";
  visited.push({ module, name });
  const directExport = esm.exports.get(name);
  if (directExport !== undefined)
    return typeof directExport === "string"
      ? { module, name: directExport }
      : resolveImportEntry(module, directExport, visited);
  if (name === "default") return "missing";

  const resolutions = esm.stars.map((specifier) => resolveExport(module.dependencies.get(specifier)!, name, visited));
  const [first, ...others] = resolutions.filter((resolution) => typeof resolution === "object");
  if (!first) return resolutions.find((resolution) => resolution !== "missing") ?? "missing";
  const isSameBinding = (other: Binding) =>
    other.module === first.module
      ? other.name === first.name
      : !other.module.esm && !first.module.esm && readBinding(other) === readBinding(first);
  return others.every(isSameBinding) && !resolutions.includes("ambiguous") ? first : "ambiguous";
}

function readBinding({ module, name }: Binding): unknown {
  if (name === undefined) return getNamespace(module);
  if (module.esm) return module.variables.get(name)!();
  if (module.namespace && name in module.namespace) return module.namespace[name];
  const exports = toObject(module.exports);
  const isCompiledEsm = exports.__esModule && "default" in exports;
  return name === "default" && !isCompiledEsm ? module.exports : exports[name];
}

function listExportedNames(module: Linkable, seen = new Set<Linkable>()): string[] {
  if (seen.has(module)) return [];
  seen.add(module);
  if (!module.esm) return Object.keys(module.namespace ?? { ...toObject(module.exports), default: true });
  const starExports = module.esm.stars.flatMap((specifier) =>
    listExportedNames(module.dependencies.get(specifier)!, seen),
  );
  return [...module.esm.exports.keys(), ...starExports];
}

const namespaces = new WeakMap<Linkable, Record<string, unknown>>();

/** Returns the namespace object of `module`: the value of `import * as`. */
export function getNamespace(module: Linkable): Record<string, unknown> {
  const namespace = namespaces.get(module) ?? (Object.create(null) as Record<string, unknown>);
  if (!Object.isExtensible(namespace)) return namespace;
  namespaces.set(module, namespace);
  const listed = new Set(listExportedNames(module));
  const undetected = module.namespace ? Object.keys(toObject(module.exports)) : [];
  let isComplete = true;
  for (const name of [...listed, ...undetected].sort()) {
    const binding = resolveExport(module, name);
    if (binding === "unknown") isComplete = false;
    if (typeof binding === "string" || name in namespace) continue;
    Object.defineProperty(namespace, name, { get: () => readBinding(binding), enumerable: listed.has(name) });
  }
  Object.defineProperty(namespace, Symbol.toStringTag, { value: "Module" });
  // CommonJS code that was compiled from ESM checks the `__esModule` flag of each imported module.
  if (!("__esModule" in namespace)) Object.defineProperty(namespace, "__esModule", { value: true });
  return isComplete ? Object.preventExtensions(namespace) : namespace;
}

/** Defines a getter on `scope` for each name that `module` imports. */
export function bindImports(module: Linkable, { imports }: ModuleCode, scope: object): void {
  for (const [local, entry] of imports) {
    let binding: Resolution = "unknown";
    function getImportedValue(): unknown {
      if (typeof binding === "string") binding = resolveImportEntry(module, entry);
      return typeof binding === "string" ? undefined : readBinding(binding);
    }
    Object.defineProperty(scope, local, { get: getImportedValue });
  }
}

/** Throws EINVALID if `module` imports or re-exports a name that is missing or ambiguous. */
export function validateImports(module: Linkable, { imports, exports }: ModuleCode, file: string): void {
  const reExports = [...exports.values()].filter((entry) => typeof entry !== "string");
  for (const entry of [...imports.values(), ...reExports]) {
    const resolution = resolveImportEntry(module, entry);
    if (resolution !== "missing" && resolution !== "ambiguous") continue;
    // A TypeScript re-export may name a type, and the compiler erases types from the declaring module.
    if (isTypeScriptFile(file) && reExports.some(({ name }) => name === entry.name)) continue;
    const problem = resolution === "missing" ? "does not export" : "has conflicting `export *` for";
    throw new FitoutError("EINVALID", `"${entry.specifier}" ${problem} "${entry.name}"`, {
      place: { file, line: entry.line },
      hint: "Check the imported name against the exports of that module.",
    });
  }
}
