import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { projectRoot, createTempDirectory, writeFiles } from "./files.js";
import { startHttpServer } from "./server.js";
import { devTools, requireCondition } from "./tools.js";

/** Returns the files of a package whose index.js exports `name@version`. */
export function createPackageFileMap(manifest, files = {}) {
  const full = { version: "1.0.0", ...manifest };
  return { "package.json": full, "index.js": `module.exports = "${full.name}@${full.version}";\n`, ...files };
}

/** Returns the tarball of a package as a buffer. */
export function createNpmTarball(manifest, files) {
  const directory = createTempDirectory();
  writeFiles(path.join(directory, "package"), createPackageFileMap(manifest, files));
  return execFileSync("tar", ["-czf", "-", "-C", directory, "package"], { maxBuffer: 2 ** 30 });
}

/** Creates a local git repository. `commit(files)` adds a commit and returns its hash. */
export function createGitRepository(files, directory = createTempDirectory()) {
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"];
  const runGit = (...args) => execFileSync("git", [...identity, ...args], { cwd: directory, encoding: "utf8" }).trim();
  function commit(changedFiles) {
    writeFiles(directory, changedFiles);
    runGit("add", "--all");
    runGit("commit", "--quiet", "--message", "Change files");
    return runGit("rev-parse", "HEAD");
  }
  runGit("init", "--quiet", "--initial-branch", "main");
  commit(files);
  return { folder: directory, url: `git+file://${directory}`, commit };
}

/**
 * Starts a loopback npm registry with `manifests` for one test. Merge its `env` into a workspace's. The version
 * published last is `latest`. `routes` and `requests` are those of the underlying HTTP server.
 */
export async function startNpmRegistry(...manifests) {
  const server = await startHttpServer();
  const versionsByName = new Map();

  /** Returns the route of the tarball. */
  function publish(manifest, files) {
    const { name, version = "1.0.0" } = manifest;
    const bytes = createNpmTarball(manifest, files);
    const route = `/${name}/-/${path.basename(name)}-${version}.tgz`;
    const integrity = `sha512-${createHash("sha512").update(bytes).digest("base64")}`;
    const entry = { ...manifest, version, dist: { tarball: server.url + route, integrity } };
    const versions = { ...versionsByName.get(name), [version]: entry };
    versionsByName.set(name, versions);
    server.routes[route] = bytes;
    server.routes[`/${name.replace("/", "%2f")}`] = (request, response) =>
      response
        .writeHead(200, { "content-type": "application/json", "cache-control": "max-age=0" })
        .end(JSON.stringify({ name, "dist-tags": { latest: version }, versions }));
    return route;
  }

  for (const manifest of manifests) publish(manifest);
  const env = { NPM_CONFIG_REGISTRY: `${server.url}/`, NPM_CONFIG_FETCH_RETRIES: "0", NPM_CONFIG_NOPROXY: "127.0.0.1" };
  return { ...server, env, publish };
}

/** Returns a PATH that starts with npm `major` (10, 11 or 12) from installers/dev. `test` is mocha's `this`. */
export function getPathWithNpm(test, major) {
  const modules = path.join(projectRoot, `node_modules/.cache/npm-${major}/node_modules`);
  const directories = [`${modules}/.bin`, ...(Number(major) === 12 ? [`${devTools}/node-24/bin`] : [])];
  const [isInstalled, message] = [directories.every(fs.existsSync), `npm ${major}, and a Node that it runs on`];
  if (test) requireCondition(test, isInstalled, message);
  else if (!isInstalled) throw new Error(`installers/dev has not installed ${message}`);
  return [...directories, process.env.PATH].join(":");
}

/** Returns the version of the last of `names`, resolving each from the previous one, starting in `directory`. */
export function readInstalledVersion(directory, ...names) {
  let current = directory;
  for (const name of names) {
    const searchPaths = createRequire(path.join(current, "index.js")).resolve.paths(`${name}/`);
    const found = searchPaths.find((searchPath) => fs.existsSync(path.join(searchPath, name, "package.json")));
    if (!found) return undefined;
    current = path.join(found, name);
  }
  return JSON.parse(fs.readFileSync(path.join(current, "package.json"), "utf8")).version;
}
