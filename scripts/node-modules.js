// An esbuild plugin that loads Node's built-in modules through `process.getBuiltinModule`.
// - An ES module has no `require` for a CommonJS library to use. The usual banner that makes one from `import.meta.url`
//   would crash in a program that bundles fitout as CommonJS.
// - A static `import` reads every export, which triggers lazily loaded ones such as `http`'s WebSocket.
import { isBuiltin } from "node:module";
import path from "node:path";

const NAMESPACES = { "require-call": "required", "import-statement": "imported" };

function generateEsModule(name) {
  // The `@__PURE__` annotations let esbuild remove unused exports.
  const exports = Object.keys(process.getBuiltinModule(name)).map(
    (key) => `export const ${key} = /* @__PURE__ */ (() => builtin.${key})();`,
  );
  const declaration = `const builtin = /* @__PURE__ */ process.getBuiltinModule("${name}");`;
  return [declaration, "export default builtin;", ...exports].join("\n");
}

export const nodeBuiltinsPlugin = {
  name: "node-modules",
  setup(builder) {
    builder.onResolve({ filter: /^[a-z_:/0-9]+$/ }, (request) => {
      const namespace = NAMESPACES[request.kind];
      // A unique `suffix` gives each importer its own copy, since a shared module would become a separate chunk.
      const suffix = `?${path.relative(".", request.importer)}`;
      return namespace && isBuiltin(request.path) ? { path: request.path, suffix, namespace } : undefined;
    });
    builder.onLoad({ filter: /./, namespace: "required" }, ({ path: name }) => ({
      contents: `module.exports = process.getBuiltinModule("${name}");`,
    }));
    builder.onLoad({ filter: /./, namespace: "imported" }, ({ path: name }) => ({ contents: generateEsModule(name) }));
  },
};
