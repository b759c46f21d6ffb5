import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { defineManager } from "../../../../library/index.ts";
import { createEngine } from "../../../support/engine.js";
import { waitFor } from "../../../support/tools.js";

const createWaitTask = (file) => ({ install: { bash: `until test -s ${file}; do sleep 0.02; done; echo first` } });
const isAlive = (pid) => {
  try {
    return !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
};

/** Creates a manager whose `prepareAll` runs its items as one shell script, and that writes the script's output. */
const createBuilderManager = (options) => ({
  name: "build",
  async prepareAll(lines, context) {
    context.progress({ text: "building", done: 1, total: 2 });
    return (await context.run("sh", ["-c", lines.join("\n")], options)).output;
  },
  executeAll: async (_, context) => ({ changed: await context.files.write("built", context.prepared) }),
});

describe("commands in prepare", () => {
  it("run once per list during prefetch, and buffer their output and progress until the step starts", async () => {
    const { install, read } = await createEngine({ managers: [createBuilderManager()] });
    const { events } = await install([createWaitTask("ran"), { install: { build: ["echo second", "echo x >> ran"] } }]);
    const stepEvents = events.filter(({ type }) => ["step-start", "output", "progress"].includes(type));
    assert.deepEqual(
      stepEvents.map(({ index, type, text }) => `${index} ${text?.trim() ?? type}`),
      ["0 step-start", "0 first", "1 step-start", "1 second", "1 building"],
    );
    assert.deepEqual([read("ran"), read("built").trim()], ["x\n", "second"]);
  });

  for (const jobs of [0, 8]) {
    it(`fail with their output, in a task whose directory does not exist yet (jobs: ${jobs})`, async () => {
      const { attempt } = await createEngine({ managers: [createBuilderManager()] });
      const { error } = await attempt([{ cwd: "new", install: { build: "echo broken; exit 3" } }], { jobs });
      assert.equal(error.output, "broken");
    });
  }

  it("are deferred until their step starts if they are interactive", async () => {
    const { install, read } = await createEngine({
      managers: [createBuilderManager({ interactive: true }), { ...createBuilderManager(), name: "sentinel" }],
    });
    // Prefetching starts in step order, so it has passed the interactive step when the sentinel's command runs.
    await install([
      { install: [createWaitTask("prefetched").install, { bash: "echo 1 >> order" }] },
      { install: { build: "echo 2 >> order" } },
      { install: { sentinel: "echo > prefetched" } },
    ]);
    assert.equal(read("order"), "1\n2\n");
  });

  it("are terminated when an earlier task fails", async () => {
    const { attempt, read } = await createEngine({ managers: [createBuilderManager()] });
    const tasks = [
      createWaitTask("pid"),
      { install: { fail: "EBAD" } },
      { install: { build: "echo $$ > pid; sleep 60" } },
    ];
    assert.equal((await attempt(tasks)).error.code, "EBAD");
    assert.throws(() => process.kill(Number(read("pid")), 0), { code: "ESRCH" });
  });

  it("are terminated by recovery, even if an earlier task was committed after they started", async function () {
    if (process.platform !== "linux") this.skip();
    const library = new URL("../../../../library/index.ts", import.meta.url).href;
    const { host, read, exists, env, project } = await createEngine();
    const tasks = [createWaitTask("pid"), { install: { bash: "echo > second; sleep 60" } }, { install: { build: 1 } }];
    const program = `
      const { createHost, defineManager } = await import(${JSON.stringify(library)});
      const prepare = (_, context) => context.run("sh", ["-c", "trap '' HUP; echo $$ > pid; sleep 60"]);
      const plugins = [defineManager({ name: "build", prepare, execute() {} })];
      const host = await createHost({ ...${JSON.stringify({ env, cwd: project })}, plugins });
      await host.install(${JSON.stringify({ name: "demo", tasks })});`;
    const child = spawn(process.execPath, ["--import", "tsx", "--input-type=module", "-e", program]);
    await waitFor(() => exists("second"));
    child.kill("SIGKILL");
    await once(child, "exit");
    const pid = Number(read("pid"));
    assert.equal(isAlive(pid), true);
    await host.list();
    assert.equal(isAlive(pid), false);
  });
});

describe("defineManager", () => {
  it("requires execute or executeAll, and rejects a prepareAll that would never be called", () => {
    assert.throws(() => defineManager({ name: "a" }), /"execute" or "executeAll"/);
    assert.throws(() => defineManager({ name: "a", prepareAll() {}, execute() {} }), /without "executeAll"/);
  });
});
