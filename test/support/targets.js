// Target machines for running self-extracting bundles.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { projectRoot, createTarball, createTempDirectory } from "./files.js";
import { startNpmRegistry } from "./npm.js";
import { startHttpServer } from "./server.js";
import { createWorkspace, startProcess } from "./workspace.js";

const BASIC_TOOLS = `sh bash env tar gzip head tail cut sed tr uname mktemp mkdir mv rm cp cat ls chmod dirname base64
  sha256sum sleep touch id`.split(/\s+/);

/** Creates a directory to use as PATH, with `BASIC_TOOLS` and `tools` but no Node.js. */
export function createMinimalBin(tools = [], scope = "test") {
  const directory = createTempDirectory(scope);
  const script = 'for tool; do command -v "$tool"; done';
  const files = execFileSync("sh", ["-c", script, "sh", ...BASIC_TOOLS, ...tools], { encoding: "utf8" });
  for (const file of files.trim().split("\n")) fs.symlinkSync(file, path.join(directory, path.basename(file)));
  return directory;
}

/**
 * Creates a workspace that shares no state with the build machine. Its Node.js mirror and npm registry are a loopback
 * server, empty until `publishNode` is called, so that no script can reach the real ones.
 */
export async function createTarget({ env: extraEnv } = {}) {
  const workspace = createWorkspace();
  const mirror = await startHttpServer();
  const temporary = path.join(workspace.root, "tmp");
  fs.mkdirSync(temporary);
  for (const name of Object.keys(workspace.env)) if (/_proxy$/i.test(name)) delete workspace.env[name];
  Object.assign(
    workspace.env,
    { TMPDIR: temporary, FITOUT_NODE_MIRROR: mirror.url, NPM_CONFIG_REGISTRY: mirror.url },
    // From Node 22 on, npm writes a compile cache to TMPDIR, which tests check for leftover files.
    { NODE_DISABLE_COMPILE_CACHE: "1" },
    extraEnv,
  );

  const launch = (command, args, options = {}) =>
    startProcess(command, args, { cwd: workspace.project, ...options, env: { ...workspace.env, ...options.env } });
  return {
    ...workspace,
    mirror,
    launch,
    sh: (...args) => launch("sh", args).finished,
    leftovers: () => fs.readdirSync(temporary),
    /** Serves a release whose `node` reports `version`, and otherwise executes the running Node.js. */
    publishNode(version) {
      const release = `node-v${version}-${process.platform}-${process.arch}`;
      const node = `#!/bin/sh\n[ "$1" != --version ] || { echo v${version}; exit; }\nRELEASE=${version} exec '${process.execPath}' "$@"\n`;
      const archive = createTarball({ [`${release}/bin/node`]: node });
      const route = `/v${version}/${release}.tar.gz`;
      const sha256 = createHash("sha256").update(archive).digest("hex");
      mirror.routes[route] = archive;
      mirror.routes[`/v${version}/SHASUMS256.txt`] =
        `${"0".repeat(64)}  ${release}.tar.xz\n${sha256}  ${release}.tar.gz\n`;
      return { route, sha256 };
    },
  };
}

/** Creates a workspace whose programs can import the built package as "fitout". */
export function createProgramWorkspace(files) {
  const workspace = createWorkspace(files);
  fs.mkdirSync(workspace.path("node_modules"), { recursive: true });
  fs.symlinkSync(projectRoot, workspace.path("node_modules/fitout"));
  const launch = (...args) => startProcess(process.execPath, args, { cwd: workspace.project, env: workspace.env });
  return { ...workspace, launch, node: (...args) => launch(...args).finished };
}

/** Runs `fitout bundle` in the workspace, and returns its report. The result can fetch Node.js only from loopback. */
export async function buildBundle(workspace, ...flags) {
  const output = path.join(workspace.root, "setup.sh");
  const result = await workspace.fitout(
    "bundle",
    "-o",
    output,
    "--node-mirror",
    (await startHttpServer()).url,
    "--json",
    ...flags,
  );
  assert.equal(result.status, 0, result.stderr);
  return result.json;
}

/** Creates an installer with an archive, an npm package with a dependency, and symlinks, all served from loopback. */
export async function createSampleProject() {
  const server = await startHttpServer({ "/lint.tar.gz": createTarball({ "bin/lint": "#!/bin/sh\necho linted\n" }) });
  const registry = await startNpmRegistry({ name: "dep" });
  const command = { "tool.js": '#!/usr/bin/env node\nconsole.log(require("dep"));\n' };
  registry.publish({ name: "tool", bin: { tool: "tool.js" }, dependencies: { dep: "^1" } }, command);
  const tasks = [
    { name: "Linter", install: { "tar.gz": { url: `${server.url}/lint.tar.gz`, target: "lint" } } },
    { name: "Tool", cwd: "~/tools", install: { npm: "tool" } },
    {
      name: "Links",
      install: {
        symlink: [
          { source: "lint/bin/lint", target: "~/bin/lint" },
          { source: "rc", target: "~/.rc" },
        ],
      },
    },
  ];
  const workspace = createWorkspace({ "fitout.json": { name: "sample", version: 1, tasks }, rc: "first" });
  Object.assign(workspace.env, registry.env);
  return { workspace, server, registry };
}

/** Returns `{ task: status }` from the `events` of a run with `--json`. */
export function getStatusesByTask({ events }) {
  return Object.fromEntries(events.flatMap(({ type, task, status }) => (type === "task-end" ? [[task, status]] : [])));
}
