import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { examples } from "../../managers/environment/index.ts";
import { writeFiles } from "../support/files.js";
import { requireTools } from "../support/tools.js";
import { assertConforms, createMachine } from "./files/support.js";

const SPECIAL_CHARACTERS = `it's '' "$(touch ~/run)" \`touch ~/run\` \\ \\n !! * é\r\n# x\n\t`;
const DIRECTORY = "a b'\"$x*[c]\\";

describe("environment", () => {
  it("passes the conformance suite", () => assertConforms("environment", examples, ["failure reported"]));

  it("applies to later steps and tasks, also when its own task is unchanged", async () => {
    const machine = await createMachine({ "bin/greet": '#!/bin/sh\necho "$1 $WHERE" >> log' });
    const first = {
      name: "PATH",
      install: [{ environment: { path: "bin", set: { WHERE: "~/x" } } }, { bash: "greet 1" }],
    };
    await machine.install(undefined, { tasks: [first] });
    await machine.install(undefined, { tasks: [first, { install: { bash: "greet 2" } }] });
    assert.equal(machine.read("log"), `1 ${machine.home}/x\n2 ${machine.home}/x\n`);
    assert.deepEqual(Object.keys(machine.tree()), ["bin", "bin/greet", "log"]);
  });

  it("counts as installed when it is new or has changed, though it writes no file", async () => {
    const machine = await createMachine();
    async function getTaskStatus(EDITOR, ...flags) {
      machine.write({ "fitout.json": { tasks: [{ name: "Editor", install: { environment: { set: { EDITOR } } } }] } });
      const { events } = await machine.fitout("install", "--json", ...flags);
      return events.find(({ type }) => type === "task-end").status;
    }
    assert.deepEqual(
      [
        await getTaskStatus("vi"),
        await getTaskStatus("vi"),
        await getTaskStatus("vi", "--force"),
        await getTaskStatus("ed"),
      ],
      ["installed", "unchanged", "unchanged", "installed"],
    );
  });

  const SHELL_INVOCATIONS = { bash: ["-lc", "-ic"], zsh: ["-c", "-lic"], fish: ["-c"], sh: ["-lc"] };
  for (const [shell, invocations] of Object.entries(SHELL_INVOCATIONS)) {
    it(`passes exact values to a real ${shell} through its profile, and removes them on uninstall`, async function () {
      requireTools(this, shell);
      const machine = await createMachine({}, { SHELL: `/bin/${shell}`, ZDOTDIR: "" });
      writeFiles(machine.home, { ".profile": "# mine", ".zshrc": "PATH=/usr/bin:/bin\nsetopt rc_quotes\n" });
      const before = machine.tree();
      const createStep = (TEXT) => ({
        environment: { path: [`~/${DIRECTORY}`, "second"], set: { TEXT }, profile: true },
      });
      await machine.install(createStep("old"));
      await machine.install(createStep(SPECIAL_CHARACTERS));
      const scratch = { XDG_DATA_HOME: machine.root, XDG_CACHE_HOME: machine.root };
      const env = { HOME: machine.home, PATH: "/usr/bin:/bin", ...scratch };
      for (const flags of invocations) {
        const printed = execFileSync(shell, [flags, "env -0"], {
          env,
          encoding: "utf8",
          stdio: "pipe",
          detached: true,
        });
        const readVariable = (name) => new RegExp(`(?:^|\0)${name}=([^\0]*)`).exec(printed)[1];
        assert.equal(readVariable("TEXT"), SPECIAL_CHARACTERS);
        const ours = readVariable("PATH")
          .split(":")
          .filter((directory) => directory.startsWith(machine.root));
        assert.deepEqual(ours, [`${machine.home}/${DIRECTORY}`, machine.path("second")]);
      }
      await machine.uninstall();
      const after = Object.entries(machine.tree()).filter(([name]) => shell !== "fish" || !name.includes(".config"));
      assert.deepEqual(Object.fromEntries(after), before);
      assert.equal(machine.exists("~/.config/fish/config.fish"), false);
    });
  }

  it("rejects PATH in set, a colon-separated path, and an invalid variable name", async () => {
    const machine = await createMachine();
    for (const item of [{ set: { PATH: "/x" } }, { path: "/a:/b" }, { set: { "A;B": "x" } }]) {
      assert.equal((await machine.fail({ environment: item })).code, "EINVALID");
    }
  });
});
