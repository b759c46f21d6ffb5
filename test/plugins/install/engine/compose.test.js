import assert from "node:assert/strict";
import { FitoutError } from "fitout";
import { createEngine } from "../../../support/engine.js";
import { createWaitScript } from "../../../support/tasks.js";
import { waitFor } from "../../../support/tools.js";

const getFirstStep = (task) => task.tree.branches[0].tree;

async function createFixture(managers = []) {
  const composed = [];
  const kit = {
    name: "kit",
    compose(name, context) {
      composed.push(name);
      if (name === "unknown") throw new FitoutError("ENOTAVAILABLE", "no such kit", { hint: "Try known." });
      if (name === "broken") throw new FitoutError("EDOWNLOAD", "no registry");
      context.notify("info", `chose ${name}`);
      const install = name === "lacking" ? { absent: 1 } : { write: { run: name } };
      return { install, cwd: `${context.installPrefix}/kits/${name}`, prepared: `kits/${name}/run` };
    },
    execute: (name, context) => context.addCommand(name, `${context.installPrefix}/${context.prepared}`),
  };
  return { ...(await createEngine({ managers: [kit, ...managers] })), composed };
}

describe("a composed step", () => {
  it("runs its tree and then its execute hook, composing once and never in a run without changes", async () => {
    const { install, plan, read, composed, host, exists } = await createFixture();
    const tasks = [{ install: { kit: ["a", "b"] } }];
    const { ofType, messages } = await install(tasks);
    assert.deepEqual(
      ofType("step-start").map(({ manager }) => manager),
      ["kit", "write", "kit", "write"],
    );
    assert.match(messages, /^chose a\nchose b\n\S+\/\.local\/bin is not on PATH, so your shell will not find a, b\./);
    assert.deepEqual([(await install(tasks)).changed, (await plan(tasks)).pending], [false, false]);
    assert.deepEqual([read("~/.local/bin/b"), composed], ["b", ["a", "b"]]);
    await host.uninstall("demo");
    assert.equal(exists("~/.local"), false);
  });

  it("runs again when the prefix changes", async () => {
    const { install, exists } = await createFixture();
    await install([{ install: { kit: "a" } }]);
    await install([{ install: { kit: "a" } }], { prefix: "~/other" });
    assert.deepEqual([exists("~/.local/bin/a"), exists("~/other/bin/a")], [false, true]);
  });

  it("is unavailable if its hook throws ENOTAVAILABLE or its tree is unavailable", async () => {
    const { attempt, install, plan } = await createFixture();
    const { error } = await attempt([{ install: { kit: "unknown" } }]);
    assert.deepEqual([error.code, error.message, error.hint], ["ENOTAVAILABLE", "no such kit", "Try known."]);
    const [task] = (await plan([{ install: { kit: "lacking" } }])).tasks;
    assert.deepEqual([task.status, task.reason], ["blocked", "absent is not available on this machine"]);
    const { ofType } = await install(["lacking", "broken"].map((kit) => ({ install: { kit, write: { f: kit } } })));
    assert.deepEqual(
      ofType("fallback").map(({ failed }) => failed),
      [false, true],
    );
  });

  it("exposes its tree to plan and visitSteps", async () => {
    const { plan, host, project, exists } = await createFixture();
    const tasks = [{ install: { kit: "a" } }, { install: { kit: "broken" } }];
    const planned = await plan(tasks);
    assert.equal(getFirstStep(getFirstStep(planned.tasks[0])).manager, "write");
    assert.deepEqual(planned.warnings, ["kit: broken could not be fully planned: no registry"]);
    const visitedSteps = [];
    const installer = await host.services.engine.open({ manifest: { tasks }, folder: project });
    await installer.visitSteps(async (step) => void visitedSteps.push(`${step.manager} ${step.composed}`), {
      onError: (_, error) => visitedSteps.push(error.code),
    });
    assert.deepEqual(
      [visitedSteps, exists("~/.local")],
      [["kit false", "write true", "kit false", "EDOWNLOAD"], false],
    );
  });

  it("is composed and prepared concurrently with the steps of other tasks", async () => {
    const started = { compose: 0, prepare: 0 };
    const waitForAllHooks = async (hook) => (started[hook]++, waitFor(() => started[hook] === 3));
    const { install } = await createFixture([
      { name: "slow", prepare: () => waitForAllHooks("prepare"), execute() {} },
      { name: "outer", compose: async () => (await waitForAllHooks("compose"), { install: { slow: 1 } }) },
    ]);
    await install([{ install: { outer: [1, 2] } }, { install: { outer: 3 } }]);
    assert.deepEqual(started, { compose: 3, prepare: 3 });
  });

  it("composes again from a file that an earlier task changed", async () => {
    const reader = {
      name: "reader",
      async compose(file, context) {
        context.dependOn(file);
        const { stdout } = await context.query("cat", [file]);
        write({ composed: "" });
        return { install: { write: { out: stdout } } };
      },
    };
    const { install, read, write } = await createFixture([reader]);
    write({ in: "old" });
    await install([
      { install: { bash: `${createWaitScript("composed")}; printf newer > in` } },
      { install: { reader: "in" } },
    ]);
    assert.equal(read("out"), "newer");
  });

  it("fails when it composes itself recursively", async () => {
    const { attempt } = await createFixture([{ name: "loop", compose: () => ({ install: { loop: 1 } }) }]);
    assert.equal(
      (await attempt([{ install: { loop: 1 } }])).error.message,
      "loop composes itself recursively (depth limit: 16)",
    );
  });
});

describe("an item's obstacle", () => {
  it("selects the next branch, and is evaluated again after a step has run", async () => {
    const requiringManager = {
      name: "needs",
      obstacle: async (file, { query }) => ((await query("test", ["-e", file])).exitCode ? `no ${file}` : undefined),
      execute() {},
    };
    const { install } = await createFixture([requiringManager]);
    const { ofType } = await install([{ install: { needs: "f", write: { f: "" } } }, { install: { needs: "f" } }]);
    const [{ reason, failed }] = ofType("fallback");
    assert.deepEqual([reason, failed, ofType("step-start").at(-1).manager], ["no f", false, "needs"]);
  });
});
