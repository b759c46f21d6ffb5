// Generates random installs, uninstalls and recoveries, with managers that use every `context.files` operation.
import fs from "node:fs";
import path from "node:path";
import { NAMES, TOKEN_PATTERN, TOKEN_LENGTH } from "./user.js";

export function createRandomSteps(random) {
  const pickPath = () => random.createList(1, random.pick([1, 2, 3]), () => random.pick(NAMES)).join("/");
  const pickText = () => random.pick(["one", "two"]).padEnd(TOKEN_LENGTH);
  const createTree = (depth) =>
    Object.fromEntries(random.createList(1, 3, () => [random.pick(NAMES), createNode(depth)]));
  const createNode = (depth) => (depth > 0 && random.chance(0.4) ? createTree(depth - 1) : pickText());
  const kinds = [
    () => ({ change: { verb: "place", at: pickPath(), tree: createTree(2) } }),
    () => ({ change: { verb: "place", at: pickPath(), tree: createTree(2) } }),
    () => ({ change: { verb: "place", at: pickPath(), tree: createTree(2), options: { merge: true } } }),
    () => ({ change: { verb: "place", at: pickPath(), tree: createTree(2), options: { unit: true } } }),
    () => ({ change: { verb: random.pick(["write", "edit"]), at: pickPath(), text: pickText() } }),
    () => ({ change: { verb: "link", at: pickPath(), text: random.pick(NAMES) } }),
    () => ({ change: { verb: random.pick(["remove", "mkdir", "release", "setAside"]), at: pickPath() } }),
    () => ({ change: { verb: random.pick(["protect", "watch", "watch"]), at: pickPath(), tree: createTree(1) } }),
    () => ({ program: { at: pickPath(), tree: createTree(1) } }),
  ];
  return random.createList(1, 3, () => random.pick(kinds)());
}

/** `createTask` returns the fields of a task, except its name. */
export function createRandomSession(random, createTask = () => ({ install: createRandomSteps(random) })) {
  const name = random.pick(["first", "first", "second"]);
  if (random.chance(0.2)) return { verb: "uninstall", name };
  const names = random.pick([["one"], ["two"], ["one", "two"], ["two", "one"]]);
  const tasks = names.map((task) => ({ name: task, ...createTask(random) }));
  if (random.chance(0.25)) tasks.at(-1).install.push({ change: { verb: "fail" } });
  const options = { atomic: random.chance(0.2), prune: random.chance(0.3), force: random.chance(0.2) };
  return { verb: "install", name, tasks, options };
}

/** Resolves to the session's error, if any. `onMessage` receives every message for the user. */
export async function runSession(host, { verb, name, tasks, options }, { onMessage, signal, interceptor }) {
  function onEvent(event) {
    [event.text ?? [], event.left ?? []].flat().forEach(onMessage);
    // A file created in a script's `writes` while it runs is attributed to the script, so the user is paused.
    if (event.manager === "bash" && event.type === "step-start")
      (interceptor.maybeRunUserAction(), (interceptor.isPaused = true));
    if (event.manager === "bash" && event.type === "step-end")
      ((interceptor.isPaused = false), interceptor.maybeRunUserAction());
  }
  interceptor.isPaused = false;
  try {
    if (verb === "install") await host.install({ name, tasks }, { ...options, onEvent, signal });
    else if (verb === "recover") await host.services.engine.recover({ onEvent, signal });
    else {
      const installed = (await host.services.engine.list({ onEvent })).find(
        (installation) => installation.name === name,
      );
      const result = installed && (await host.uninstall(installed.id, { ...options, onEvent, signal }));
      for (const { reason } of result?.kept ?? []) onMessage(reason);
    }
    return undefined;
  } catch (error) {
    for (const text of [error.message, ...(error.details ?? [])]) onMessage(text);
    return error;
  }
}

/** Writes `node` to `target`, skipping entries of another type and files that contain a user token. */
function writeTree(target, node) {
  const stats = fs.lstatSync(target, { throwIfNoEntry: false });
  if (typeof node === "string") {
    if (!stats || (stats.isFile() && !fs.readFileSync(target, "latin1").match(TOKEN_PATTERN)))
      fs.writeFileSync(target, node);
  } else if (!stats || stats.isDirectory()) {
    fs.mkdirSync(target, { recursive: true });
    for (const [name, child] of Object.entries(node)) writeTree(path.join(target, name), child);
  }
}

/** Returns the test managers. `interceptor` runs user actions between their operations. */
export function createManagers(home, interceptor) {
  const runProgram = (target, tree) => interceptor.withUserSuspended(() => writeTree(target, tree));
  const verbs = {
    async place(files, target, { tree, options }) {
      const staged = await files.stage(target);
      await runProgram(staged, tree);
      await files.place(staged, target, options);
    },
    write: (files, target, { text }) => files.write(target, text),
    edit: (files, target, { text }) => files.edit(target, (oldText = "") => oldText + text),
    link: (files, target, { text }) => files.link(text, target),
    remove: (files, target) => files.remove(target),
    mkdir: (files, target) => files.mkdir(target),
    release: (files, target) => files.release(target),
    setAside: (files, target) => files.setAside([target]),
    async protect(files, target, { tree }) {
      await files.protect(target, { hardLinks: true });
      await runProgram(target, tree);
    },
    // The manifest attributes everything created in a watched path to the program, so the user is suspended.
    watch: (files, target, { tree }) =>
      interceptor.withUserSuspended(async () => {
        const finishWatch = await files.watch([target]);
        writeTree(target, tree);
        await finishWatch();
      }),
    fail: () => Promise.reject(new Error("it failed")),
  };
  const change = {
    name: "change",
    async execute(item, { files }) {
      interceptor.maybeRunUserAction();
      await verbs[item.verb](files, path.join(home, item.at ?? ""), item);
      interceptor.maybeRunUserAction();
    },
  };
  const program = {
    name: "program",
    script: true,
    async execute({ at, tree }) {
      interceptor.maybeRunUserAction();
      await runProgram(path.join(home, at), tree);
      interceptor.maybeRunUserAction();
    },
  };
  return [change, program];
}
