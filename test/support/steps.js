import assert from "node:assert/strict";
import { snapshotDirectory } from "./files.js";
import { createWorkspace } from "./workspace.js";

/** Creates a workspace for testing managers through the built CLI. Its installer is named "test". */
export function createStepWorkspace(files = {}, env = {}) {
  const workspace = createWorkspace(files);
  Object.assign(workspace.env, env);
  /** The plugins that the installer lists. */
  const plugins = [];
  const setTasks = (tasks) =>
    workspace.write({ "fitout.json": { name: "test", ...(plugins.length > 0 && { plugins }), tasks: [tasks].flat() } });

  async function succeed(...args) {
    const result = await workspace.fitout(...args);
    assert.equal(result.status, 0, result.stdout + result.stderr);
    return result;
  }

  return Object.assign(workspace, {
    plugins,
    setTasks,
    succeed,
    /** Installs one task or a list, and resolves to the `done` event with all `events`. */
    async install(tasks, ...flags) {
      setTasks(tasks);
      const { events } = await succeed("install", "--json", ...flags);
      return { ...events.at(-1), events };
    },
    /** Resolves to the error of an install that must fail, with the exit `status` and all of it as `text`. */
    async failToInstall(tasks, ...flags) {
      setTasks(tasks);
      const { status, events, stdout } = await workspace.fitout("install", "--json", ...flags);
      assert.notEqual(status, 0, stdout);
      const { error } = events.at(-1);
      return { ...error, status, text: JSON.stringify(error) };
    },
    uninstall: () => succeed("uninstall", "test", "--yes"),
    /** Returns a snapshot of the home and project directories, without the installer. */
    tree() {
      const entries = { ...snapshotDirectory(workspace.project), ...snapshotDirectory(workspace.home, "~/") };
      delete entries["fitout.json"];
      return entries;
    },
  });
}

/** A step that always fails, to trigger a rollback of the preceding steps. */
export const FAILING_STEP = { symlink: { source: "/no/such/file", target: "never" } };
