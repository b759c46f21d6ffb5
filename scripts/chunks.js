// esbuild creates a chunk for every set of `import()`s that share a file, which yields hundreds of tiny chunks. Node
// loads those far more slowly than one large chunk, so this plugin merges each of `GROUPS` into one chunk.
import fs from "node:fs";
import path from "node:path";
import { build } from "esbuild";

/** Root files that load together. A group includes their transitive source imports, unless an earlier group does. */
const GROUPS = {
  start: ["library/run-command.ts", "library/built-ins.ts"],
  work: ["plugins/install/engine/run/operations.ts", "plugins/install/engine/prepare/prefetch-scheduler.ts"],
  commands: ["plugins/system/proc/run.ts", "plugins/system/proc/query.ts"],
  downloads: ["plugins/system/downloads/downloader.ts"],
  archives: ["plugins/system/archives/unpacker.ts"],
  // A no-op install checks npm packages, and must not load the code that installs them.
  npmCheck: ["managers/languages/npm/check.ts"],
  npm: ["managers/languages/npm/install.ts"],
};

/** Returns a map from each source file to the source files that it imports statically. */
async function buildImportGraph(entryPoints) {
  const { metafile } = await build({
    entryPoints,
    bundle: true,
    write: false,
    metafile: true,
    outdir: "dist",
    format: "esm",
    splitting: true,
    platform: "node",
    packages: "external",
  });
  const isStaticSourceImport = ({ path, kind, external }) =>
    kind === "import-statement" && !external && path.endsWith(".ts");
  const files = Object.entries(metafile.inputs);
  return new Map(
    files.map(([file, { imports }]) => [file, imports.filter(isStaticSourceImport).map(({ path }) => path)]),
  );
}

function assignGroups(graph) {
  const groupByFile = new Map();
  for (const [name, roots] of Object.entries(GROUPS)) {
    const reachableFiles = new Set(roots);
    for (const file of reachableFiles) {
      if (!groupByFile.has(file)) groupByFile.set(file, name);
      for (const imported of graph.get(file)) reachableFiles.add(imported);
    }
  }
  return groupByFile;
}

const generateGroupImports = (group) => GROUPS[group].map((file) => `import ${JSON.stringify(path.resolve(file))};`);

/** Creates a plugin that expands an external or dynamic import of a group's file to all of the group's roots. */
export async function createChunkGroupPlugin(entryPoints) {
  const graph = await buildImportGraph(entryPoints);
  const groupByFile = assignGroups(graph);
  return {
    name: "groups",
    setup(builder) {
      builder.onLoad({ filter: /\.ts$/, namespace: "file" }, (loaded) => {
        const file = path.relative(".", loaded.path);
        const groups = new Set(graph.get(file)?.flatMap((imported) => groupByFile.get(imported) ?? []));
        // An entry point counts as an external importer, even if it belongs to the group.
        if (!entryPoints.some((entry) => entry.in === file)) groups.delete(groupByFile.get(file));
        // Append the imports, so that line numbers in the source map do not change.
        return {
          contents: [fs.readFileSync(file, "utf8"), ...[...groups].flatMap(generateGroupImports)].join("\n"),
          loader: "ts",
        };
      });
      builder.onResolve({ filter: /\.ts$/, namespace: "file" }, (request) => {
        const file = path.relative(".", path.resolve(request.resolveDir, request.path));
        return request.kind === "dynamic-import" && groupByFile.has(file)
          ? { path: file, namespace: "grouped" }
          : undefined;
      });
      builder.onLoad({ filter: /./, namespace: "grouped" }, ({ path: file }) => {
        const hasDefault = /^export default /m.test(fs.readFileSync(file, "utf8"));
        const exports = [`export * from "./${file}";`, hasDefault ? `export { default } from "./${file}";` : ""];
        return { contents: [...generateGroupImports(groupByFile.get(file)), ...exports].join("\n"), resolveDir: "." };
      });
    },
  };
}
