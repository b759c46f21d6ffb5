import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory, writeFiles } from "../../../support/files.js";

/**
 * Creates an engine whose steps are functions of the context. `step(action)` creates a step, and `script(action)` a
 * step that counts as an installer script.
 */
export async function createSteps(files) {
  const actions = [];
  const execute = async (index, context) => void (await actions[index](context));
  const managers = [
    { name: "call", execute },
    { name: "script", script: true, execute },
  ];
  const engine = await createEngine({ files, managers });
  const step = (action) => ({ call: actions.push(action) - 1 });
  const readBackups = (name) => {
    const directory = `${engine.state}/${name}`;
    const entries = fs.existsSync(directory) ? Object.entries(snapshotDirectory(directory)) : [];
    const inHome = entries.filter(
      ([file, description]) => file.includes(`${engine.home}/`) && !description.startsWith("folder"),
    );
    return Object.fromEntries(
      inHome.map(([file, description]) => [file.split(`${engine.home}/`)[1], description.split(" ").at(-1)]),
    );
  };
  return {
    ...engine,
    step,
    script: (action) => ({ script: actions.push(action) - 1 }),
    place: (target, tree, options) =>
      step(async ({ files }) => files.place(writeFiles(await files.stage(target), tree), target, options)),
    save: (homeFiles) => void writeFiles(engine.home, homeFiles),
    /** Returns the content of each file in `kept/` or `originals/`, keyed by its home-relative path. */
    kept: () => readBackups("kept"),
    originals: () => readBackups("originals"),
    async uninstall() {
      const messages = [];
      const result = await engine.host.uninstall("demo", { onEvent: ({ text }) => text && messages.push(text) });
      return { ...result, messages: messages.join("\n") };
    },
  };
}

export const createTask = (...install) => ({ name: "tool", install });
export const FAIL = { fail: "EX" };
