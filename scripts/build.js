// Builds dist/. With --types, also emits the type declarations, which takes a few more seconds.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { build } from "esbuild";
import { arboristPlugin } from "./arborist.js";
import { createChunkGroupPlugin } from "./chunks.js";
import { collectLicences } from "./licences.js";
import { nodeBuiltinsPlugin } from "./node-modules.js";
import { generateNodeVersionCheck } from "./node-version-check.js";

const require = createRequire(import.meta.url);
process.chdir(path.dirname(import.meta.dirname));

const listFilesRecursively = (directory) =>
  fs.readdirSync(directory, { recursive: true }).map((file) => path.join(directory, file));
const sources = ["core", "sdk", "plugins", "managers", "library"].flatMap(listFilesRecursively);
const findSourcesBySuffix = (suffix) => sources.filter((file) => file.endsWith(suffix));
const getAssetDirectory = (file) => `assets/${path.basename(path.dirname(file))}`;

const commands = fs.readdirSync("library/bin").map((file) => path.basename(file, ".ts"));
const exportNames = Object.values(require("../package.json").exports).flatMap((target) =>
  target.require ? path.basename(target.require, ".cjs") : [],
);
const getEntryModule = (name) => (name === "sdk" ? "sdk/index" : `library/${name}`);

function writeFile(file, text, mode) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, text, { mode });
}

/** Reads the sudo helpers, which any command may need, to embed in the bundle. See core/util/package-files.ts. */
function readEmbeddedAssets() {
  const directory = "plugins/system/proc/assets";
  const files = listFilesRecursively(directory).filter((file) => fs.statSync(file).isFile());
  return { proc: files.map((file) => [path.relative(directory, file), fs.readFileSync(file, "utf8")]) };
}

const buildForNode = (entryPoints, ...plugins) =>
  build({
    entryPoints,
    outdir: "dist",
    outExtension: { ".js": ".mjs" },
    chunkNames: "chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    mainFields: ["module", "main"],
    external: ["node-pty"],
    plugins: [arboristPlugin, nodeBuiltinsPlugin, ...plugins],
    define: {
      // A JSON string, since esbuild would turn an object into a module that every file has to initialize.
      EMBEDDED_ASSETS: JSON.stringify(JSON.stringify(readEmbeddedAssets())),
      // Otherwise arborist infers its debug mode from the working directory.
      "process.env.ARBORIST_DEBUG": '"0"',
      // TypeScript's compiler reads these on load, to locate library files that fitout does not use.
      __filename: "process.execPath",
      __dirname: '"/"',
    },
    sourcemap: true,
    sourcesContent: false,
    legalComments: "none",
    metafile: true,
  });

const buildForBrowsers = () =>
  build({
    entryPoints: findSourcesBySuffix(".browser.ts").map((file) => ({
      in: file,
      out: `${getAssetDirectory(file)}/${path.basename(file, ".browser.ts")}`,
    })),
    outdir: "dist",
    bundle: true,
    minify: true,
    metafile: true,
  });

/** Writes the bin scripts and the CommonJS wrappers, which `require` the ES modules so that both share state. */
function writeEntryPoints({ outputs }) {
  const versionCheck = generateNodeVersionCheck(require("../package.json").engines.node);
  const compileCache = 'var Module = require("module");\nif (Module.enableCompileCache) Module.enableCompileCache();\n';
  for (const name of commands) {
    const code = `${versionCheck}${compileCache}require("../${name}.main.mjs");\n`;
    writeFile(`dist/bin/${name}.cjs`, `#!/usr/bin/env node\n${code}`, 0o755);
  }
  for (const name of exportNames) {
    const hasDefault = outputs[`dist/${name}.mjs`].exports.includes("default");
    const types = `./types/${getEntryModule(name)}.js`;
    const reexport = `export * from "${types}";\n`;
    writeFile(`dist/${name}.cjs`, `module.exports = require("./${name}.mjs")${hasDefault ? ".default" : ""};\n`);
    writeFile(`dist/${name}.d.cts`, hasDefault ? `import entry from "${types}";\nexport = entry;\n` : reexport);
    writeFile(`dist/${name}.d.mts`, hasDefault ? `${reexport}export { default } from "./${name}.cjs";\n` : reexport);
  }
}

/** Writes the JSON Schema for editors. An empty `FITOUT_HOME` directory excludes the developer's extensions. */
function writeSchema() {
  const env = { FITOUT_HOME: path.resolve("dist/no-state") };
  writeFile("dist/fitout.schema.json", execFileSync(process.execPath, ["dist/bin/fitout.cjs", "schema"], { env }));
}

function writeTypes() {
  const flags =
    "--noEmit false --noCheck --incremental false --tsBuildInfoFile null --declaration --emitDeclarationOnly";
  const tsc = [require.resolve("typescript/bin/tsc"), ...flags.split(" "), "--outDir", "dist/types"];
  execFileSync(process.execPath, tsc, { stdio: "inherit" });
  // CommonJS declarations can be imported from both CommonJS and ES modules.
  writeFile("dist/types/package.json", '{ "type": "commonjs" }\n');
}

fs.rmSync("dist", { recursive: true, force: true });
const entryPoints = [
  ...exportNames.map((name) => ({ in: `${getEntryModule(name)}.ts`, out: name })),
  ...commands.map((name) => ({ in: `library/bin/${name}.ts`, out: `${name}.main` })),
  { in: "library/root-task.worker.ts", out: "root-task.worker" },
];
const [node, browsers] = await Promise.all([
  buildForNode(entryPoints, await createChunkGroupPlugin(entryPoints)),
  buildForBrowsers(),
  // A worker thread shares no modules with the main thread, and starts faster from a separate bundle.
  buildForNode([{ in: "plugins/system/archives/unpack.worker.ts", out: "unpack.worker" }]),
]);
writeEntryPoints(node.metafile);
for (const directory of findSourcesBySuffix("/assets"))
  fs.cpSync(directory, `dist/${getAssetDirectory(directory)}`, { recursive: true });
writeFile("dist/LICENSES.txt", collectLicences(Object.keys({ ...node.metafile.inputs, ...browsers.metafile.inputs })));
writeSchema();
if (process.argv.includes("--types")) writeTypes();
