import assert from "node:assert/strict";
import { createEngine } from "../../../support/engine.js";
import { waitFor } from "../../../support/tools.js";

const createManifest = (name, install) => ({ name, tasks: [{ install }] });

describe("concurrent sessions", () => {
  it("finish without the lock if nothing is pending while another process holds it", async () => {
    const blockingManifest = createManifest("busy", { bash: "touch reached; until [ -e go ]; do sleep 0.05; done" });
    const { install, start, exists, write } = await createEngine({
      files: { "fitout.json": JSON.stringify(blockingManifest) },
    });
    const idle = createManifest("idle", { write: { f: "" } });
    await install(idle);
    const { finished } = start(["install"]);
    await waitFor(() => exists("reached"));
    const { statuses, messages } = await install(idle);
    write({ go: "" });
    assert.deepEqual([statuses, messages, (await finished).status], [["unchanged"], "", 0]);
  });

  it("prepare concurrently in one host, apply changes serially, and do not report a wait for another process", async () => {
    let prepared = 0;
    const order = [];
    const slowManager = {
      name: "slow",
      async prepare(target, context) {
        prepared++;
        await waitFor(() => prepared >= 6);
        return context.files.stage(target);
      },
      async execute(target, context) {
        order.push(target);
        await new Promise(setImmediate);
        await context.files.place(context.prepared, target);
        order.push(target);
      },
    };
    const { install, exists, problems } = await createEngine({ managers: [slowManager] });
    const names = [..."abcdef"];
    const outcomes = await Promise.all(names.map((name) => install(createManifest(name, { slow: name }))));
    assert.match(order.join(""), /^((\w)\2){6}$/);
    assert.deepEqual([prepared, names.filter(exists), await problems()], [6, names, []]);
    assert.equal(outcomes.map(({ messages }) => messages).join(""), "");
  });

  it("run the tasks of the same installer only once", async () => {
    const { install, read } = await createEngine();
    const outcomes = await Promise.all([1, 2, 3].map(() => install(createManifest("same", { bash: "echo >> ran" }))));
    assert.deepEqual([outcomes.filter(({ changed }) => changed).length, read("ran")], [1, "\n"]);
  });

  it("can be cancelled while waiting for the lock, without affecting the lock holder", async () => {
    let preparing = false;
    const hangingManager = {
      name: "endless",
      prepare: (_, { signal }) =>
        new Promise((resolve) => {
          preparing = true;
          signal.addEventListener("abort", resolve);
        }),
      execute() {},
    };
    const { install, attempt, exists, write } = await createEngine({ managers: [hangingManager] });
    const first = install(createManifest("first", { bash: "touch reached; until [ -e go ]; do sleep 0.05; done" }));
    await waitFor(() => exists("reached"));
    const controller = new AbortController();
    const second = attempt(createManifest("second", { endless: 1 }), { signal: controller.signal });
    await waitFor(() => preparing);
    controller.abort();
    assert.equal((await second).error.code, "ECANCELLED");
    write({ go: "" });
    assert.equal((await first).changed, true);
  });
});
