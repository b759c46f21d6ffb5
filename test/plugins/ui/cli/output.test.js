import assert from "node:assert/strict";
import fs from "node:fs";
import { createWorkspace } from "../../../support/workspace.js";

const createTaskWorkspace = (...install) =>
  createWorkspace({ "fitout.json": { name: "demo", tasks: [{ name: "Task", install }] } });

describe("the output of common commands", () => {
  it("reports a missing directory once, without its contents", async () => {
    const { fitout, path } = createTaskWorkspace({ file: { target: "a/b/c", content: "" } });
    await fitout("install");
    fs.rmSync(path("a"), { recursive: true });
    const { stdout } = await fitout("verify");
    assert.deepEqual(stdout.split("\n").slice(0, 2), ["✖ demo: 1 problem", `  missing  ${path("a")} (Task)`]);
  });

  it("prints the output of an undo script, and no line for a reverted key", async () => {
    const { fitout } = createTaskWorkspace(
      { "git-config": { "a.b": 1 } },
      { bash: { code: "true", undo: "echo bye" } },
    );
    await fitout("install");
    assert.match((await fitout("uninstall", "demo")).stderr, /^bash: undo .*\n {2}│ bye\n$/);
  });

  it("keeps a step's target visible after a long URL", async () => {
    const { fitout } = createTaskWorkspace({
      git: { url: `http://127.0.0.1:1/${"long/".repeat(20)}`, target: "~/clone" },
    });
    assert.match((await fitout("plan")).stdout, /… → ~\/clone\n/);
  });

  it("includes the system package options in the schema, and refuses a misspelled option", async () => {
    const { fitout } = createWorkspace({ "fitout.json": { tasks: [{ recomends: false, install: [] }] } });
    const { recommends, allowRemovals } = (await fitout("schema", "--json")).json.properties.tasks.items.properties;
    for (const { type } of [recommends, allowRemovals]) assert.deepEqual(type, ["boolean", "null"]);
    const { status, stderr } = await fitout("plan");
    assert.equal(status, 2);
    assert.match(stderr, /Did you mean "recommends"/);
  });
});
