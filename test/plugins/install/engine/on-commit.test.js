import assert from "node:assert/strict";
import { createEngine } from "../../../support/engine.js";

describe("context.onCommit", () => {
  async function createFixture() {
    const calls = [];
    const observerManager = {
      name: "observe",
      execute(label, context) {
        calls.push(`run ${label}`);
        context.onCommit(() => calls.push(`commit ${label}`));
      },
    };
    return { calls, ...(await createEngine({ managers: [observerManager] })) };
  }
  const [first, second, failing] = [{ observe: "a" }, { observe: "b" }, { fail: "EBAD" }];

  for (const [title, trees, options, expected] of [
    ["runs after each task", [first, second], {}, "run a, commit a, run b, commit b"],
    ["runs at the end of an atomic install", [first, second], { atomic: true }, "run a, run b, commit a, commit b"],
    ["is discarded with a failed task", [[first, failing], second], { keepGoing: true }, "run a, run b, commit b"],
    ["is discarded with a failed atomic install", [first, failing], { atomic: true }, "run a"],
    [
      "is discarded with a failed branch",
      [[first, { install: [second, failing], observe: "c" }]],
      {},
      "run a, run b, run c, commit a, commit c",
    ],
  ]) {
    it(title, async () => {
      const { attempt, calls } = await createFixture();
      await attempt(
        trees.map((install) => ({ install })),
        options,
      );
      assert.equal(calls.join(", "), expected);
    });
  }

  it("reports a callback's error as a warning, and keeps the task", async () => {
    const execute = (_, context) => context.onCommit(() => assert.fail("callback error"));
    const { install, exists } = await createEngine({ managers: [{ name: "throwing", execute }] });
    const { statuses, messages } = await install([{ install: [{ write: { file: "" } }, { throwing: 1 }] }]);
    assert.deepEqual([statuses, exists("file")], [["installed"], true]);
    assert.match(messages, /an onCommit callback failed: callback error/);
  });
});
