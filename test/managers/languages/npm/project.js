import assert from "node:assert/strict";
import fs from "node:fs";
import { readInstalledVersion, startNpmRegistry, getPathWithNpm } from "../../../support/npm.js";
import { createStepWorkspace } from "../../../support/steps.js";
import { startProcess } from "../../../support/workspace.js";

export const createAppTask = (npm, name) => ({ name, cwd: "app", install: { npm } });

export const getWarnings = ({ events }) => events.filter(({ level }) => level === "warning").map(({ text }) => text);

/**
 * Creates a workspace with a local registry, in which "left" and "right" both depend on "shared". If `TEST_NPM` is 10,
 * 11 or 12, that major version of npm is on PATH.
 */
export async function createNpmWorkspace(files) {
  const needsShared = { dependencies: { shared: "^1" } };
  const registry = await startNpmRegistry(
    { name: "shared" },
    { name: "right", ...needsShared },
    { name: "@scope/plain" },
    { name: "left", version: "2.0.0" },
  );
  registry.publish(
    { name: "left", bin: { left: "bin.js" }, ...needsShared },
    { "bin.js": "#!/usr/bin/env node\nconsole.log(require('shared'))" },
  );
  const workspace = createStepWorkspace(files, registry.env);
  workspace.env.NPM_CONFIG_USERCONFIG = `${workspace.root}/npmrc`;
  if (process.env.TEST_NPM) workspace.env.PATH = getPathWithNpm(undefined, process.env.TEST_NPM);
  return Object.assign(workspace, {
    registry,
    getVersion: (...names) => readInstalledVersion(workspace.path("app"), ...names),
    readDependencies: () => JSON.parse(workspace.read("app/package.json")).dependencies,
    /** Overwrites the user's .npmrc with `lines`. */
    writeNpmrc: (...lines) => fs.writeFileSync(workspace.env.NPM_CONFIG_USERCONFIG, lines.join("\n")),
    /** Restricts PATH to sh, bash and env, so that neither npm nor node is found. */
    removeNode() {
      workspace.env.PATH = `${workspace.root}/bare-bin`;
      fs.mkdirSync(workspace.env.PATH);
      for (const name of ["sh", "bash", "env"]) fs.symlinkSync(`/bin/${name}`, `${workspace.env.PATH}/${name}`);
    },
    /** Runs npm in app/, as the user would. */
    async runNpm(...args) {
      fs.mkdirSync(workspace.path("app"), { recursive: true });
      const cwd = fs.realpathSync(workspace.path("app"));
      const result = await startProcess("npm", [...args, "--prefix", cwd], { cwd, env: workspace.env }).finished;
      assert.equal(result.status, 0, result.stderr);
    },
    /** Returns a function that returns the number of npm calls from now on, excluding the `npm exec` path lookup. */
    countCalls() {
      const log = `${workspace.root}/npm-calls`;
      fs.mkdirSync(`${workspace.root}/bin`);
      fs.writeFileSync(log, "");
      const script = `#!/bin/sh\n[ "$1" = exec ] || printf . >> '${log}'\nPATH='${workspace.env.PATH}' exec npm "$@"\n`;
      fs.writeFileSync(`${workspace.root}/bin/npm`, script, { mode: 0o755 });
      workspace.env.PATH = `${workspace.root}/bin:${workspace.env.PATH}`;
      return () => fs.readFileSync(log).length;
    },
  });
}
