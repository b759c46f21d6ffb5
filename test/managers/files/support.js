import assert from "node:assert/strict";
import fs from "node:fs";
import { createHost } from "../../../library/index.ts";
import { assertConformance } from "../../../library/testing.ts";
import { cleanUp } from "../../support/clean-up.js";
import { snapshotDirectory } from "../../support/files.js";
import { createWorkspace } from "../../support/workspace.js";

export { FAILING_STEP } from "../../support/steps.js";

/** Creates a workspace with an in-process host. An installer has one task, "Task", unless `tasks` is passed. */
export async function createMachine(files = {}, env = {}) {
  const workspace = createWorkspace(files);
  Object.assign(workspace.env, env);
  const host = await createHost({ env: workspace.env, cwd: workspace.project });
  cleanUp(() => host.close());
  const shortenPaths = (text) => text.replaceAll(`${workspace.project}/`, "").replaceAll(workspace.home, "~");

  function writeInstaller(tree, { name = "test", tasks = [{ name: "Task", install: tree }], vars }) {
    workspace.write({ [`${name}.fitout.json`]: { name, vars, tasks } });
    return workspace.path(`${name}.fitout.json`);
  }

  async function install(tree, { name, tasks, vars, ...options } = {}) {
    const events = [];
    const result = await host.install(writeInstaller(tree, { name, tasks, vars }), {
      ...options,
      onEvent: (event) => events.push(event),
    });
    const messages = events.flatMap(({ type, text }) => (type === "message" ? text : []));
    return { ...result, events, messages: shortenPaths(messages.join("\n")) };
  }

  return {
    ...workspace,
    host,
    install,
    plan: (tree, options = {}) => host.plan(writeInstaller(tree, options), options),
    /** Resolves to the error of an install that must fail, with its JSON serialization as `text`. */
    async fail(tree, options) {
      const error = await install(tree, options).then(
        () => assert.fail("the install succeeded"),
        (thrown) => thrown,
      );
      if (error.name !== "FitoutError") throw error;
      return Object.assign(error, { text: shortenPaths(JSON.stringify(error)) });
    },
    /** Resolves to `subject: reason` for each item that uninstall keeps. */
    uninstall: async (name = "test") =>
      (await host.uninstall(name)).kept.map(({ subject, reason }) => shortenPaths(`${subject}: ${reason}`)),
    problems: async () =>
      (await host.verify()).installations.flatMap((installation) =>
        installation.problems.map(({ kind, subject }) => shortenPaths(`${kind} ${subject}`)),
      ),
    mode: (file) => (fs.statSync(workspace.path(file)).mode & 0o7777).toString(8),
    /** Returns the content of all state files, concatenated. */
    stored: () => Object.values(snapshotDirectory(workspace.state)).join("\n"),
    /** Returns a snapshot of the home and project directories, without the installers. */
    tree() {
      const entries = Object.entries({
        ...snapshotDirectory(workspace.project),
        ...snapshotDirectory(workspace.home, "~/"),
      });
      return Object.fromEntries(entries.filter(([name]) => !name.endsWith(".fitout.json")));
    },
  };
}

/** Runs the conformance suite, and asserts that every check passes except those in `skipped`. */
export async function assertConforms(name, examples, skipped = []) {
  const { checks } = await assertConformance(`fitout/managers/${name}`, examples);
  const others = checks.filter(({ status }) => status !== "passed");
  assert.deepEqual(
    others.map((check) => check.name),
    skipped,
  );
}
