import fs from "node:fs";
import { createStepWorkspace } from "../support/steps.js";

export const SECRET = "firstValue111";

export const getMode = (workspace, file) => (fs.statSync(workspace.path(file)).mode & 0o7777).toString(8);

/** Creates a workspace whose installer has the secret var `token`, read from `TOKEN`. */
export function createSecretWorkspace(files = {}, env = {}) {
  const workspace = createStepWorkspace(files, { TOKEN: SECRET, ...env });
  function writeSteps(install, fields = {}) {
    const vars = { token: { env: "TOKEN", secret: true } };
    workspace.write({ "fitout.json": { name: "test", vars, tasks: [{ name: "Task", install }], ...fields } });
  }
  return Object.assign(workspace, {
    writeSteps,
    installSteps(install, fields) {
      writeSteps(install, fields);
      return workspace.succeed("install");
    },
  });
}

/** A script that writes its own command line, and those of its ancestors below the test runner, to ~/command-lines. */
export const RECORD_COMMAND_LINES = `pid=$$
while [ "$pid" -gt 1 ] && [ "$pid" != ${process.pid} ]; do
  ps -ww -o args= -p "$pid" >> ~/command-lines
  pid=$(($(ps -o ppid= -p "$pid")))
done`;
