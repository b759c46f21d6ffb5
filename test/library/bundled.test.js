import assert from "node:assert/strict";
import path from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { createTarBytes } from "../support/archives.js";
import { linkFitout } from "../support/bundling.js";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { startMockGithub } from "../support/github.js";
import { readInstalledVersion, startNpmRegistry } from "../support/npm.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const PROGRAM = `import { createHost } from "fitout";
  createHost().then(async (host) => {
    await host.install();
    const refusal = await host.services.bundle.surveyScript().catch((error) => error.message);
    console.log(JSON.stringify({ refusal }));
    await host.close();
  });`;

const NOTE = `import { defineManager } from "fitout/sdk";
  import name from "name";
  export default defineManager({ name, execute: async (text: string, { files }) => void (await files.write("note", text)) });`;

const TASKS = [
  { install: { "tar.gz": { source: "a.tar", target: "unpacked" } } },
  { install: { file: { target: "written", content: "text" } } },
  { install: { npm: "library" }, cwd: "packages" },
  { install: { tool: "linter" } },
  { install: { note: "noted" } },
  { install: { bash: "linter > log" }, env: { PATH: "~/.local/bin:$PATH" } },
];

const createEsbuildBundler = (format) => (entry, outfile) =>
  build({ entryPoints: [entry], outfile, format, bundle: true, platform: "node", logLevel: "error" });

async function bundleWithWebpack(entry, outfile) {
  const { default: webpack } = await import("webpack");
  const output = { path: path.dirname(outfile), filename: path.basename(outfile), asyncChunks: false };
  const stats = await promisify(webpack)({ mode: "none", target: "node", entry, output });
  assert.ok(!stats.hasErrors(), stats.toString("errors-only"));
}

const BUNDLERS = [
  ["esbuild, as CommonJS", "app.cjs", createEsbuildBundler("cjs")],
  ["esbuild, as ESM", "app.mjs", createEsbuildBundler("esm")],
  ["webpack", "app.cjs", bundleWithWebpack],
];

describe("fitout in another program's bundle", () => {
  for (const [bundler, name, bundle] of BUNDLERS) {
    it(`installs from a single-file ${bundler} bundle, and reports features that require the package's files`, async () => {
      const [github, registry] = [await startMockGithub(), await startNpmRegistry({ name: "library" })];
      github.publish("linter", "2.0");
      const workspace = createWorkspace({
        "fitout.json": { plugins: ["./note.ts"], tasks: TASKS },
        "note.ts": NOTE,
        "node_modules/name/index.js": 'module.exports = "note";',
        "a.tar": createTarBytes({ name: "a", content: "a" }),
      });
      const source = linkFitout(writeFiles(createTempDirectory(), { "app.mjs": PROGRAM }));
      const program = path.join(createTempDirectory(), name);
      await bundle(path.join(source, "app.mjs"), program);

      const options = { cwd: workspace.project, env: { ...workspace.env, ...github.env, ...registry.env } };
      const { status, stdout, stderr } = await startProcess(process.execPath, [program], options).finished;
      assert.equal(status, 0, stderr);
      assert.deepEqual(["unpacked/a", "written", "note", "log"].map(workspace.read), [
        "a",
        "text",
        "noted",
        "linter 2.0\n",
      ]);
      assert.equal(readInstalledVersion(workspace.path("packages"), "library"), "1.0.0");
      assert.match(JSON.parse(stdout).refusal, /requires the files of the fitout package/);
    });
  }
});
