import assert from "node:assert/strict";
import { createHost } from "fitout";
import { cleanUp } from "../../../support/clean-up.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

/** Installs `files` with `options`, and returns the tracker's rows. */
async function installAndGetRows(files, options) {
  const { env, project } = createWorkspace(files);
  const host = await createHost({ env, cwd: project });
  cleanUp(() => host.close());
  const tracker = host.services.progress.track();
  await Promise.allSettled([host.install(".", { ...options, onEvent: (event) => tracker.apply(event) })]);
  return tracker.rows.map(({ name, state }) => `${name}: ${state}`);
}

describe("the progress of a session", () => {
  it("has a row for each task, between those of the scripts", async () => {
    const scripts = { preInstallScript: "true", postInstallScript: "false" };
    assert.deepEqual(
      await installAndGetRows(
        createManifestFiles([createTouchTask("a"), createTouchTask("b", { ignore: true })], scripts),
      ),
      ["Pre-install script: installed", "a: installed", "b: skipped", "Post-install script: failed"],
    );
  });

  it("shows each progress report next to its step, and prints only the first of a burst", async () => {
    const { env, project, fitout } = createWorkspace({
      ...createManifestFiles([{ name: "a", install: { count: "sheep" } }]),
      "count.mjs": `import { defineManager } from "fitout";
        export default defineManager({
          name: "count",
          describe: (item) => item,
          async execute(item, context) {
            for (const done of [1, 2]) context.progress({ text: "Counting", done, total: 2 });
          },
        });`,
    });
    const { stdout } = await fitout("install", "--plugin", "./count.mjs");
    assert.deepEqual(stdout.match(/Counting.*/g), ["Counting (1 of 2)"]);

    const host = await createHost({ env, cwd: project, plugins: ["./count.mjs"] });
    cleanUp(() => host.close());
    const tracker = host.services.progress.track();
    const details = [];
    const onEvent = (event) => {
      tracker.apply(event);
      if (["progress", "step-end"].includes(event.type)) details.push(tracker.rows[0].detail);
    };
    await host.install(".", { force: true, onEvent });
    assert.deepEqual(details, ["Counting (1 of 2) · count: sheep", "Counting (2 of 2) · count: sheep", "count: sheep"]);
  });

  it("marks a task as undone after --atomic rolls it back", async () => {
    const files = createManifestFiles([
      createTouchTask("a"),
      { name: "b", install: { bash: "false" } },
      createTouchTask("c"),
    ]);
    assert.deepEqual(await installAndGetRows(files, { atomic: true }), ["a: undone", "b: failed", "c: waiting"]);
  });
});
