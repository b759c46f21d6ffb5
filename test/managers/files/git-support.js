import { execFileSync } from "node:child_process";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { createMachine } from "./support.js";

/** Git clones a submodule from a local path only if `protocol.file.allow` permits it. */
export const ENV = { GIT_CONFIG_COUNT: "1", GIT_CONFIG_KEY_0: "protocol.file.allow", GIT_CONFIG_VALUE_0: "always" };

export function runGit(cwd, ...args) {
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"];
  const env = { PATH: process.env.PATH, ...ENV };
  return execFileSync("git", [...identity, ...args], { cwd, env, encoding: "utf8", stdio: "pipe" }).trim();
}

export function commitFiles(directory, files) {
  writeFiles(directory, files);
  runGit(directory, "add", ".");
  runGit(directory, "commit", "-m", "change");
  return runGit(directory, "rev-parse", "HEAD");
}

/** Creates a repository whose branch `main` has two commits, the first tagged `v1`. */
export function createRemote() {
  const url = createTempDirectory();
  runGit(url, "init", "-b", "main");
  const first = commitFiles(url, { a: "1", b: "1", ".gitignore": "ignored\n" });
  runGit(url, "tag", "-a", "v1", "-m", "v1");
  return { url, first, second: commitFiles(url, { a: "2" }) };
}

export async function createGitFixture(fields = {}) {
  const remote = createRemote();
  const machine = await createMachine({}, ENV);
  const clone = machine.path("src/clone");
  const step = (overrides) => ({ git: { url: remote.url, target: "src/clone", ...fields, ...overrides } });
  return { ...remote, machine, clone, step, head: () => runGit(clone, "rev-parse", "HEAD") };
}
