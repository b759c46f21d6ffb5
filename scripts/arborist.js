// An esbuild plugin for bundling arborist, npm's dependency resolver.
import path from "node:path";

/**
 * fitout uses arborist only for resolution. npm's modules for fetching, unpacking, scripts, queries and audits account
 * for most of arborist's size and load time, so they are replaced by empty modules.
 */
const STUBBED_MODULES = [
  ...["cacache", "make-fetch-happen", "minipass-fetch", "sigstore", "@npmcli/git"],
  ...["tar", "minizlib", "fs-minipass", "npm-packlist", "@npmcli/run-script", "@npmcli/promise-spawn"],
  ...["@npmcli/query", "./query-selector-all.js", "@npmcli/metavuln-calculator", "../audit-report.js"],
];

/** Arborist calls these modules repeatedly with the same arguments, so they are replaced by memoizing wrappers. */
const MEMOIZED_MODULES = { "npm-package-arg": "./parse-once.ts", "npm-pick-manifest": "./pick-once.ts" };

const createNameFilter = (names) => new RegExp(`^(${names.join("|")})$`);
const isNpmPackageFile = (file) => /node_modules\/(@npmcli|pacote|npm-registry-fetch|npm-pick-manifest)\//.test(file);

export const arboristPlugin = {
  name: "arborist",
  setup(builder) {
    builder.onResolve({ filter: createNameFilter(STUBBED_MODULES) }, (request) =>
      isNpmPackageFile(request.importer) ? { path: request.path, namespace: "stub" } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: "stub" }, () => ({ contents: "module.exports = {};" }));

    builder.onResolve({ filter: createNameFilter(Object.keys(MEMOIZED_MODULES)) }, (request) =>
      isNpmPackageFile(request.importer) ? { path: request.path, namespace: "memoized" } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: "memoized" }, ({ path: name }) => ({
      contents: `module.exports = require("${MEMOIZED_MODULES[name]}").default;`,
      resolveDir: path.resolve("managers/languages/npm/direct"),
    }));
  },
};
