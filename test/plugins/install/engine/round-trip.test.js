import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory } from "../../../support/files.js";

// Uses few names, so that the paths of steps and of the initial tree collide often.
const name = fc.constantFrom("a", "b", "é c");
const relativePath = fc.array(name, { minLength: 1, maxLength: 3 }).map((parts) => parts.join("/"));
const file = fc.record({
  bytes: fc.uint8Array({ maxLength: 3, max: 2 }).map((bytes) => [...bytes]),
  mode: fc.constantFrom(0o644, 0o600, 0o755),
});
const { folder: directory } = fc.letrec((tie) => ({
  folder: fc.record({
    mode: fc.constantFrom(0o755, 0o700),
    entries: fc.dictionary(name, fc.oneof({ maxDepth: 2 }, file, fc.record({ to: name }), tie("folder")), {
      maxKeys: 3,
      noNullPrototype: true,
    }),
  }),
}));
const step = fc.oneof(
  fc.record({ at: relativePath, merge: fc.boolean(), folder: directory }),
  fc.record({ at: relativePath, file }),
  fc.record({ at: relativePath, to: name }),
  fc.record({ at: relativePath, verb: fc.constantFrom("remove", "mkdir") }),
);
const task = fc.record({
  name: fc.constantFrom("one", "two"),
  install: fc.record({ change: fc.array(step, { minLength: 1, maxLength: 3 }) }),
});
const installer = fc.constantFrom("first", "second");
const run = fc.record({
  name: installer,
  tasks: fc.array(task, { maxLength: 3 }),
  atomic: fc.boolean(),
  prune: fc.boolean(),
  fails: fc.boolean(),
});

function writeTree(target, node) {
  if (node.to) return fs.symlinkSync(node.to, target);
  if (node.bytes) fs.writeFileSync(target, Buffer.from(node.bytes));
  else fs.mkdirSync(target, { recursive: true });
  for (const [child, childNode] of Object.entries(node.entries ?? {})) writeTree(path.join(target, child), childNode);
  fs.chmodSync(target, node.mode);
}

const change = {
  name: "change",
  async execute({ at, folder: directory, merge, file, to, verb }, { files }) {
    const target = `~/${at}`;
    if (verb) return void (await files[verb](target));
    if (to) return void (await files.link(to, target));
    if (file) return void (await files.write(target, Buffer.from(file.bytes), { mode: file.mode }));
    const staged = await files.stage(target);
    writeTree(staged, directory);
    await files.place(staged, target, { merge });
  },
};

const createDirectoryNode = (entries = {}) => ({ mode: 0o755, entries });
const emptyFile = { bytes: [], mode: 0o644 };
/** Creates a run from `tasks`, each of which has the form `[name, ...steps]`. */
const createRun = (name, tasks, options) => ({
  name,
  tasks: tasks.map(([name, ...change]) => ({ name, install: { change } })),
  ...options,
});

/** Regression cases that random generation finds only after thousands of runs. */
const rareCases = [
  // A file replaces the directory that contained an earlier task's files.
  [
    createDirectoryNode(),
    [
      createRun("first", [["one", { at: "a", folder: createDirectoryNode({ a: emptyFile }) }]]),
      createRun("second", [["one", { at: "a", file: emptyFile }]]),
    ],
    false,
  ],
  // A directory is empty only until an earlier task's file is restored.
  [
    createDirectoryNode(),
    [
      createRun("first", [["two", { at: "b/c/a", verb: "mkdir" }]]),
      createRun("first", [
        ["one", { at: "b/c/a", file: emptyFile }],
        ["two", { at: "b/c", merge: true, folder: createDirectoryNode({ a: { to: "a" } }) }],
      ]),
    ],
    false,
  ],
  // The new version replaces the parent directory of a path that the previous version removed.
  [
    createDirectoryNode({ b: createDirectoryNode({ a: createDirectoryNode() }) }),
    [createRun("first", [["one", { at: "b/a", verb: "remove" }]]), createRun("first", [["one", { at: "b", to: "a" }]])],
    false,
  ],
  // A merge follows a symlink into a directory that it also replaces.
  [
    createDirectoryNode(),
    [
      createRun("first", [
        [
          "one",
          { at: "c", folder: createDirectoryNode({ c: createDirectoryNode(), a: { to: "c" } }) },
          {
            at: "c",
            merge: true,
            folder: createDirectoryNode({ c: { to: "a" }, a: createDirectoryNode({ a: createDirectoryNode() }) }),
          },
        ],
      ]),
    ],
    false,
  ],
  // The user's directory is removed, recreated, and transferred to another task.
  [
    createDirectoryNode({ a: createDirectoryNode() }),
    [
      createRun("first", [
        ["one", { at: "a", verb: "remove" }],
        ["one", { at: "a/a", to: "a" }],
      ]),
      createRun("first", [["two", { at: "a/a", to: "a" }, { at: "c", file: emptyFile }]], { prune: true }),
    ],
    false,
  ],
  // A symlink is restored after its parent directory was removed.
  [
    createDirectoryNode(),
    [
      createRun("first", [["one", { at: "b/a", verb: "mkdir" }]]),
      createRun("second", [
        ["one", { at: "b/c", to: "a" }],
        ["two", { at: "b/c", verb: "remove" }],
      ]),
    ],
    false,
  ],
  // A directory is replaced, and a later directory at that path has an entry with the same name.
  [
    createDirectoryNode({ a: createDirectoryNode({ a: emptyFile }) }),
    [
      createRun("second", [["one", { at: "a", verb: "remove" }]]),
      createRun("first", [
        ["one", { at: "a", file: emptyFile }],
        ["two", { at: "a", folder: createDirectoryNode({ a: { to: "a" } }) }],
      ]),
    ],
    true,
  ],
];

describe("install, then uninstall", () => {
  it("restores any initial tree byte for byte, across upgrades, failures and overlapping installations", async function () {
    const numRuns = Number(process.env.FITOUT_TEST_RUNS ?? 250);
    this.timeout(numRuns * 1000);
    const { attempt, host, home, state } = await createEngine({ managers: [change] });
    let successCount = 0;
    const property = fc.asyncProperty(
      directory,
      fc.array(run, { minLength: 1, maxLength: 4 }),
      fc.boolean(),
      async (initialTree, runs, reversed) => {
        for (const stalePath of [home, state]) fs.rmSync(stalePath, { recursive: true, force: true });
        writeTree(home, initialTree);
        const original = snapshotDirectory(home);
        for (const { name, tasks, fails, ...options } of runs) {
          const before = snapshotDirectory(home);
          const failingTasks = fails ? [{ install: [{ change: { at: "a", verb: "remove" } }, { fail: "EX" }] }] : [];
          const { error } = await attempt({ name, tasks: [...tasks, ...failingTasks] }, options);
          if (!error) successCount++;
          else assert.match(error.code, /^(EX|ENOTDIR|EUNSAFE)$/, error.cause?.stack ?? error.stack);
          if (error && options.atomic) assert.deepEqual(snapshotDirectory(home), before);
        }
        const installed = await host.list();
        for (const { id } of reversed ? installed.reverse() : installed) await host.uninstall(id);
        assert.deepEqual(snapshotDirectory(home), original);
        const remainingStateEntries = Object.keys(snapshotDirectory(state)).filter((entry) =>
          /^(originals|kept|work|journals|receipts)\//.test(entry),
        );
        assert.deepEqual(remainingStateEntries, []);
      },
    );
    await fc.assert(property, { seed: 3_141, numRuns, examples: rareCases });
    assert.ok(successCount > numRuns / 2);
  });
});
