import assert from "node:assert/strict";
import { createStepWorkspace } from "../support/steps.js";

describe("message", () => {
  const getMessages = ({ events }) => events.filter(({ type }) => type === "message").map(({ text }) => text);

  it("shows its text as written, once, and changes nothing", async () => {
    const workspace = createStepWorkspace();
    const task = { install: { message: "Run $(this) <b>yourself</b>\nsecond line\n" } };
    assert.deepEqual(getMessages(await workspace.install(task)), ["Run $(this) <b>yourself</b>\nsecond line"]);
    assert.deepEqual(getMessages(await workspace.install(task)), []);
    assert.deepEqual(workspace.tree(), {});
  });

  it("serves as the last branch of an OR", async () => {
    const install = { symlink: { source: "missing", target: "link" }, message: "Link it by hand." };
    assert.deepEqual(getMessages(await createStepWorkspace().install({ install })), ["Link it by hand."]);
  });
});
