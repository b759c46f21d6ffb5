import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { createWaitScript } from "../../../support/tasks.js";

const environmentManager = { name: "adds", environment: (changes) => changes, execute: () => ({ changed: false }) };
const greeter = {
  name: "greeter",
  isAvailable: (context) => context.which("greet") !== undefined,
  prepare: async (_, context) => (await context.query("greet", [])).stdout,
  execute: async (file, context) => void (await context.files.write(file, context.prepared)),
};
const createGreetStep = (text) => ({
  bash: `mkdir -p ~/bin; printf '#!/bin/sh\\nprintf ${text}' > ~/bin/greet; chmod +x ~/bin/greet`,
});
const createFixture = () => createEngine({ managers: [environmentManager, greeter] });

describe("environment additions of steps", () => {
  it("apply to later scripts, unless tests, managers and the post-install script, even if their task is unchanged", async () => {
    const { install, read, plan } = await createFixture();
    const first = { install: [createGreetStep("hi"), { adds: { path: ["~/bin"], set: { WHO: "you" } } }] };
    const rest = [
      { install: { greeter: "a" } },
      { env: { PATH: "~/mine:$PATH", WHO: "me" }, install: { bash: "echo $(greet) $WHO > b" } },
      { unless: "greet", install: { fail: "EBAD" } },
    ];
    assert.equal((await plan([first, ...rest])).tasks[1].status, "pending");
    await install([first]);
    await install({ name: "demo", tasks: [first, ...rest], postInstallScript: "echo $(greet) $WHO > c" });
    assert.deepEqual([read("a"), read("b"), read("c")], ["hi", "hi me\n", "hi you\n"]);
  });

  it("come from the branch that ran, in later sessions too", async () => {
    const { install, read, host, project, home } = await createFixture();
    const createBranch = (name) => ({ adds: { path: [`~/${name}`], set: { [name]: "1" } } });
    const first = {
      install: [{ install: [createBranch("A"), { fail: "EBAD" }], ...createBranch("B") }, { bash: "echo $A,$B > a" }],
    };
    await install([first]);
    const tasks = [first, { install: { bash: "echo $A,$B > b" } }];
    await install(tasks);
    const installer = await host.services.engine.open({ manifest: { name: "demo", tasks }, folder: project });
    assert.deepEqual([read("a"), read("b")], [",1\n", ",1\n"]);
    assert.deepEqual(await installer.environment(), { path: [`${home}/B`], set: { B: "1" } });
  });

  it("do not apply to earlier tasks, and exclude those of unselected tasks", async () => {
    const { install, read } = await createFixture();
    await install([
      { install: { bash: "echo [$A] > a" } },
      { install: { adds: { set: { A: "1" } } } },
      { ignore: true, install: { adds: { set: { A: "2" } } } },
      { install: { bash: "echo [$A] > b" } },
    ]);
    assert.deepEqual([read("a"), read("b")], ["[]\n", "[1]\n"]);
  });

  it("are merged with a task's PATH for availability checks", async () => {
    const { attempt, read } = await createFixture();
    const { error } = await attempt([
      { install: createGreetStep("hi") },
      { env: { PATH: "~/bin:$PATH" }, install: { greeter: "a" } },
      { install: { greeter: "b" } },
    ]);
    assert.deepEqual([read("a"), error.code], ["hi", "ENOTAVAILABLE"]);
  });

  it("invalidate a prefetched result when an earlier task has replaced the tool", async () => {
    async function prepare(item, context) {
      const greeting = await greeter.prepare(item, context);
      write({ prepared: "" });
      return greeting;
    }
    const { install, read, write } = await createEngine({ managers: [environmentManager, { ...greeter, prepare }] });
    await install([{ install: createGreetStep("old") }]);
    await install([
      {
        timeout: 20,
        install: [{ bash: createWaitScript("prepared") }, createGreetStep("newer"), { adds: { path: ["~/bin"] } }],
      },
      { install: { greeter: "a" } },
    ]);
    assert.equal(read("a"), "newer");
  });
});

describe("a command that is installed outside PATH", () => {
  const createCommandTask = (name) => ({ install: { write: { [`~/.local/bin/${name}`]: "" } } });

  it("produces one hint", async () => {
    const { install } = await createFixture();
    const { ofType } = await install([createCommandTask("a"), createCommandTask("b")]);
    assert.equal(ofType("message").length, 1);
    assert.match(ofType("message")[0].text, /will not find a, b\. .*path: "~\/\.local\/bin"/);
  });

  it("produces no hint when a later task adds its directory to PATH", async () => {
    const { install } = await createFixture();
    assert.equal(
      (await install([createCommandTask("a"), { install: { adds: { path: ["~/.local/bin"] } } }])).messages,
      "",
    );
  });

  it("is rejected if its name escapes the prefix", async () => {
    const linker = { name: "linker", execute: (name, context) => context.addCommand(name, "/bin/sh") };
    const { attempt, home } = await createEngine({ managers: [linker] });
    const { error } = await attempt([{ install: { linker: "../../sh" } }]);
    assert.deepEqual([error.code, fs.readdirSync(home)], ["EUNSAFE", []]);
  });
});
