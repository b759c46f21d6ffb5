type Require = (specifier: string) => unknown;

/**
 * Returns the AMD `require` and `define` functions for `module`. Both functions call `loadDependency` on demand;
 * the source code is never scanned for dependencies.
 */
export function createAmdScope(module: { exports: unknown }, loadDependency: Require) {
  const resolveDependency = (name: string) =>
    name === "require"
      ? require
      : name === "exports"
        ? module.exports
        : name === "module"
          ? module
          : loadDependency(name);

  function require(names: string | string[], callback?: (...modules: unknown[]) => void): unknown {
    return Array.isArray(names) ? void callback?.(...names.map(resolveDependency)) : loadDependency(names);
  }

  function define(...args: unknown[]): void {
    const factory = args.pop();
    const names = (args.find(Array.isArray) as string[] | undefined) ?? ["require", "exports", "module"];
    const result: unknown =
      typeof factory === "function" ? factory.apply(module.exports, names.map(resolveDependency)) : factory;
    if (result !== undefined) module.exports = result;
  }

  return { require, define };
}
