import fs from "node:fs";
import path from "node:path";
import { createHost } from "fitout";
import { cleanUp } from "./clean-up.js";
import { projectRoot, createTempDirectory } from "./files.js";
import { waitFor } from "./tools.js";

const procConfig = ["fitout/plugins/c9", "fitout/plugins/proc"];

/** Starts a host in a temporary directory, and returns its `proc` service. */
export async function startProc(env = {}) {
  const directory = createTempDirectory();
  const host = await createHost({
    config: procConfig,
    cwd: directory,
    env: { ...process.env, HOME: directory, ...env },
  });
  cleanUp(() => host.close());
  return { proc: host.services.proc, folder: directory };
}

/** Returns the source of a CommonJS program that runs `body` with `proc` and the mock terminal factory in scope. */
export function createProcProgram(body, root = projectRoot) {
  const person = fs.readFileSync(path.join(import.meta.dirname, "person.js"), "utf8").replace("export ", "");
  return `require(${JSON.stringify(path.join(root, "dist/index.cjs"))})
    .createHost({ config: ${JSON.stringify(procConfig)} })
    .then(async ({ services: { proc } }) => {
      ${person}
      ${body}
    })`;
}

export function isAlive(pid) {
  try {
    return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Waits for a script to write a process id to a file, and kills that process after the test. */
export async function waitForPidFile(directory, name) {
  const file = path.join(directory, name);
  const pid = await waitFor(() => fs.existsSync(file) && Number(fs.readFileSync(file, "utf8")), file);
  cleanUp(() => isAlive(pid) && process.kill(pid, "SIGKILL"));
  return pid;
}
