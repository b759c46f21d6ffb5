import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { cleanUp } from "./clean-up.js";
import { projectRoot, createTempDirectory, writeFiles } from "./files.js";

export const fitoutCommand = path.join(projectRoot, "dist/bin/fitout.cjs");

/** A closed port on loopback, so that a test without a mock server cannot reach a real service. */
const CLOSED_PORT_URL = "http://127.0.0.1:9";

/** Starts a command. `finished` resolves to `{ status, signal, stdout, stderr, json, events }`. */
export function startProcess(command, args, options) {
  const child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  cleanUp(() => child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name]?.setEncoding("utf8").on("data", (text) => (output[name] += text));
  const finished = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (status, signal) =>
      resolve({
        status,
        signal,
        ...output,
        get json() {
          return JSON.parse(output.stdout);
        },
        get events() {
          return output.stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
        },
      }),
    );
  });
  return { child, output, finished };
}

/** Creates temporary home, project, state and cache directories, and helpers that run the built CLI in them. */
export function createWorkspace(files = {}) {
  const root = createTempDirectory();
  const home = path.join(root, "home");
  const project = path.join(root, "project");
  for (const directory of [home, project]) fs.mkdirSync(directory);
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(FITOUT_|XDG_|npm_|CI$|NO_COLOR$|GITHUB_TOKEN$|GH_TOKEN$)/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    HOME: home,
    FITOUT_HOME: path.join(root, "state"),
    XDG_CACHE_HOME: path.join(root, "cache"),
    FITOUT_GITHUB_URL: CLOSED_PORT_URL,
    FITOUT_GITHUB_API_URL: CLOSED_PORT_URL,
    FITOUT_OPENVSX_URL: CLOSED_PORT_URL,
    // The user's own settings say how to reach the registry.
    NPM_CONFIG_USERCONFIG: process.env.NPM_CONFIG_USERCONFIG ?? path.join(os.homedir(), ".npmrc"),
    NPM_CONFIG_CACHE: path.join(root, "npm-cache"),
  };
  const workspace = {
    root,
    home,
    project,
    state: env.FITOUT_HOME,
    env,
    /** Resolves `file` against the project directory, expanding `~` to the home directory. */
    path: (file) => path.resolve(project, file.replace(/^~/, home)),
    read: (file) => fs.readFileSync(workspace.path(file), "utf8"),
    exists: (file) => fs.lstatSync(workspace.path(file), { throwIfNoEntry: false }) !== undefined,
    write: (newFiles) => writeFiles(project, newFiles),
    start: (args, options = {}) =>
      startProcess(process.execPath, [fitoutCommand, ...args], {
        cwd: project,
        ...options,
        env: { ...env, ...options.env },
      }),
    fitout: (...args) => workspace.start(args).finished,
  };
  workspace.write(files);
  return workspace;
}
