import assert from "node:assert/strict";
import { createEngine } from "../../../support/engine.js";

describe("a branch whose rollback fails", () => {
  const failingUndoManager = {
    name: "stuck",
    execute(_, context) {
      // Fails only once, so that the task cannot end because of a retry of the undo command.
      context.undoWith({ command: "sh", args: ["-c", "test -e tried || ! touch tried"] });
    },
  };
  const fallback = { write: { fallback: "" } };
  const failingSteps = [{ stuck: 1 }, { fail: "EBAD" }];

  for (const [description, tree] of [
    ["the next branch", { install: failingSteps, ...fallback }],
    ["a branch of the enclosing tree", { install: { install: failingSteps, bash: "true" }, ...fallback }],
  ]) {
    it(`ends the task without trying ${description}`, async () => {
      const { attempt } = await createEngine({ managers: [failingUndoManager] });
      const { error, events } = await attempt([{ install: tree }]);
      const started = events.filter(({ type }) => type === "step-start").map(({ manager }) => manager);
      assert.deepEqual([error?.code, started], ["EUNDO", ["stuck", "fail"]]);
    });
  }
});
