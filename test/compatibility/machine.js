import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { projectRoot } from "../support/files.js";

// Receipts, journals and the cache contain absolute paths and URLs, and digests of them. To avoid rewriting the
// fixtures, they are created and opened at one fixed path and port.
export const ROOT = "/tmp/fitout-compatibility";
export const ORIGIN = "http://127.0.0.1:28417";
export const resolveInRoot = (...parts) => path.join(ROOT, ...parts);

/** Serves `served/` and empties ROOT. Holding the port keeps two test runs from using ROOT at once. */
export async function openMachine() {
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push(request.url);
    const file = resolveInRoot("served", request.url.split("?")[0]);
    fs.readFile(file, (error, bytes) => response.writeHead(error ? 404 : 200).end(bytes));
  });
  const { hostname, port } = new URL(ORIGIN);
  await new Promise((resolve, reject) => {
    server.on("error", (error) => {
      if (error.code === "EADDRINUSE") sleep(200, null, { ref: false }).then(() => server.listen(port, hostname));
      else reject(error);
    });
    server.listen(port, hostname, resolve);
  });
  const removeRoot = () => fs.rmSync(ROOT, { recursive: true, force: true });
  removeRoot();
  fs.mkdirSync(ROOT, { mode: 0o700 });
  return { requests, close: () => (removeRoot(), server.close()) };
}

/** Runs `program` in the home directory below ROOT. */
export function runProgram(program, ...args) {
  const env = {
    HOME: resolveInRoot("home"),
    PATH: `${resolveInRoot("brew/bin")}:${resolveInRoot("node")}:/usr/bin:/bin`,
    SHELL: "/bin/bash",
    TENANT: "acme",
    FITOUT_GITHUB_URL: ORIGIN,
    FITOUT_GITHUB_API_URL: `${ORIGIN}/api`,
    FITOUT_TOOL_REGISTRY: resolveInRoot("served/registry.json"),
    GIT_TEMPLATE_DIR: "",
    GIT_COMMITTER_NAME: "Test",
    GIT_COMMITTER_EMAIL: "test@example.org",
    npm_config_registry: ORIGIN,
    npm_config_cache: resolveInRoot("scratch/npm"),
    PIP_NO_INDEX: "1",
    PIP_NO_CACHE_DIR: "1",
    PYTHONDONTWRITEBYTECODE: "1",
  };
  if (!fs.existsSync(resolveInRoot("node"))) fs.symlinkSync(path.dirname(process.execPath), resolveInRoot("node"));
  return new Promise((resolve) => {
    execFile(program, args, { cwd: resolveInRoot("home"), env }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, output: stdout + stderr }),
    );
  });
}

export const getFixturePath = (name) => path.join(import.meta.dirname, "fixtures", name);
export const readHomeFile = (name) => fs.readFileSync(resolveInRoot("home", name), "utf8");
export const existsInHome = (name) =>
  fs.lstatSync(resolveInRoot("home", name), { throwIfNoEntry: false }) !== undefined;

/** Opens the machine and unpacks the fixture `name` into it. */
export async function restoreMachine(name) {
  const machine = await openMachine();
  execFileSync("tar", ["xzpf", getFixturePath(name), "--no-same-owner", "-C", ROOT]);
  // The killed session's lock must be stale regardless of the host's clock.
  const locks = resolveInRoot("home/.local/state/fitout/locks");
  for (const lock of fs.readdirSync(locks)) fs.utimesSync(path.join(locks, lock), 0, 0);
  return machine;
}

/** Runs the current build. */
export const tryFitout = (...args) =>
  runProgram(process.execPath, path.join(projectRoot, "dist/bin/fitout.cjs"), ...args);

/** Runs the current build, asserts that it succeeds, and returns its standard output. */
export async function runFitout(...args) {
  const { status, stdout, output } = await tryFitout(...args);
  assert.equal(status, 0, output);
  assert.doesNotMatch(output, /damaged|corrupt/);
  return stdout;
}

/** Installs again, and asserts that no task runs. */
export async function assertUpToDate(...args) {
  const lines = (await runFitout("install", ...args, "--yes", "--json")).trim().split("\n");
  const events = lines.map((line) => JSON.parse(line));
  const statuses = events.filter(({ type }) => type === "task-end").map(({ status }) => status);
  assert.deepEqual([...new Set(statuses)], ["unchanged"], JSON.stringify(events));
}
