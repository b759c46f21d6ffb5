import assert from "node:assert/strict";
import fs from "node:fs";
import { createExactNumber, parseJsonNumber, stringifyJson } from "../../../../core/util/exact-number.ts";
import { createEngine } from "../../../support/engine.js";

/** An engine whose manager `look` collects its items and its task's options. */
async function createSpyEngine(files) {
  const calls = [];
  const look = { name: "look", execute: (item, { options }) => void calls.push({ item, options }) };
  return { ...(await createEngine({ files, managers: [look] })), calls };
}

describe("numbers in a manifest", () => {
  const INEXACT = [
    "9007199254740993",
    "-1234567890123456789",
    "0.12345678901234567890123",
    "1e-999",
    "1" + "0".repeat(30),
  ];

  async function readItem(name, text) {
    const { host } = await createEngine({ files: { [name]: text } });
    return Object.values((await host.services.engine.read(name)).manifest.tasks[0].install)[0];
  }

  it("are doubles only if that loses nothing", () => {
    assert.deepEqual(["1.50", "15e-1", "0.1", "1e21", "-7", "0.0"].map(parseJsonNumber), [1.5, 1.5, 0.1, 1e21, -7, 0]);
    assert.deepEqual([...INEXACT, "1e999"].map(parseJsonNumber), [...INEXACT, "1e999"].map(createExactNumber));
  });

  for (const name of ["fitout.json", "fitout.yaml"]) {
    it(`reach the json manager exact from ${name}`, async () => {
      const set = `{"list":[${INEXACT}],"inner":{"id":${INEXACT[0]}},"ratio":1.5}`;
      const text = `{"tasks": [{"install": {"json": {"target": "a", "set": ${set.replace("1.5", "1.50")}}}}]}`;
      assert.equal(stringifyJson((await readItem(name, text)).set), set);
    });

    it(`are written to a JSON file digit for digit from ${name}`, async () => {
      const text = `{"tasks": [{"install": {"json": {"target": "out.json", "set": {"id": ${INEXACT[1]}}}}}]}`;
      const { install, read } = await createEngine({ files: { [name]: text } });
      await install(name);
      assert.equal(read("out.json"), `{\n  "id": ${INEXACT[1]}\n}\n`);
    });

    it(`reach other managers, arguments and variables as text from ${name}`, async () => {
      const install = `[{"look": [${INEXACT}]}, {"bash": {"code": "echo $1 $V > out", "args": ["sh", 3.10]}}]`;
      const engine = await createSpyEngine({ [name]: `{"tasks": [{"env": {"V": 1.20}, "install": ${install}}]}` });
      await engine.install(name);
      assert.deepEqual([engine.calls.map(({ item }) => item), engine.read("out")], [INEXACT, "3.10 1.20\n"]);
    });
  }

  it("are read by the field that uses a YAML anchor, in any of YAML's spellings, and keys stay text", async () => {
    const values = "{ id: 9007199254740993, mask: 0xFFFFFFFFFFFFFFFF, a: +.5, b: 1.50, 1.10: 1, 0x10: 2, True: 3 }";
    const createText = (step) => `x-values: &values ${values}\ntasks:\n  - install: ${step}\n`;
    const { set } = await readItem("fitout.yaml", createText("{ json: { target: a, set: { <<: *values } } }"));
    const expected = '{"id":9007199254740993,"mask":18446744073709551615,"a":0.5,"b":1.5,"1.10":1,"0x10":2,"True":3}';
    assert.equal(stringifyJson(set), expected);
    const item = await readItem("fitout.yaml", createText("{ write: *values }"));
    assert.deepEqual([item.id, item.mask, item.b], ["9007199254740993", "0xFFFFFFFFFFFFFFFF", "1.50"]);
  });
});

describe("a variable in a path", () => {
  const PATHS = {
    "$HOME/x": 'Write "~" in place of $HOME.',
    $HOME: 'Write "~" in place of $HOME.',
    "${HOME}/my files": 'Write "~" in place of ${HOME}.',
    "%USERPROFILE%\\x": 'Write "~" in place of %USERPROFILE%.',
    "$XDG_CONFIG_HOME/x": 'Declare vars: { XDG_CONFIG_HOME: { env: XDG_CONFIG_HOME, default: "~/.config" } }',
    "${TOOLS:-/opt}/x": "Declare vars: { TOOLS: { env: TOOLS } }",
    "$tools/x": "Declare vars: { tools: { env: tools } }",
    "~/homes/$USER/x": "Declare vars: { USER: { env: USER } }",
    "$(pwd)/x": "Pass the command's output in a var",
    "~alice/x": 'Write "~/" for your own home directory',
    "~\\x": 'Write "~/" for your own home directory',
  };

  it("is refused before any change, with the way to write it", async () => {
    const { attempt, project, home } = await createEngine();
    for (const [target, hint] of Object.entries(PATHS)) {
      const { error } = await attempt([
        { install: { write: { a: "" } } },
        { install: { file: { target, content: "" } } },
      ]);
      assert.equal(error?.code, "EINVALID", target);
      assert.ok(error.hint.startsWith(hint), error.hint);
    }
    assert.deepEqual([fs.readdirSync(project), fs.readdirSync(home)], [[], []]);
  });

  it("is refused in every path field, through a var, in a plugin's own field and in the prefix", async () => {
    const { attempt, project } = await createEngine({ files: { a: "" } });
    const steps = [
      { folder: "$HOME/x" },
      { folder: "data/$USER" },
      { symlink: { source: "a", target: "{{directory}}/x" } },
      { "tar.gz": { source: "a", target: "$HOME/x" } },
      { git: { url: ".", target: "$HOME/x" } },
      { block: { target: "$HOME/x", content: "a" } },
      { bash: { code: "true", writes: ["$HOME/x"] } },
      { environment: { path: "$HOME/bin" } },
      { pip: { packages: "a", venv: "$HOME/x" } },
      { "npm-g": { packages: "a", prefix: "$HOME/x" } },
      { cargo: { crate: "a", bin: "$HOME/x" } },
      { write: { "$HOME/x": "" } },
    ];
    for (const task of [...steps.map((install) => ({ install })), { cwd: "$HOME", install: { bash: "true" } }]) {
      const { error } = await attempt({ name: "demo", vars: { directory: "$HOME" }, tasks: [task] });
      assert.match(String(error?.message), /^\$(HOME|USER) is not expanded in the path/, JSON.stringify(task));
    }
    assert.equal((await attempt([{ install: { bash: "true" } }], { prefix: "$HOME/x" })).error.code, "EINVALID");
    assert.deepEqual(fs.readdirSync(project), ["a"]);
  });

  it("is refused when it is an undeclared var", async () => {
    const { attempt } = await createEngine({ files: { a: "" } });
    const link = (target) => ({ symlink: { source: "a", target } });
    for (const task of [{ install: link("{{out}}/a") }, { cwd: "{{out}}", install: link("b") }]) {
      assert.equal((await attempt([task])).error?.message, 'there is no var named "out"');
    }
  });

  it("takes YAML's bare ~ for the home directory in a path, and for null elsewhere", async () => {
    const text =
      "tasks:\n  - { cwd: ~, name: ~, install: [{ write: { a: x } }, { json: { target: b, set: { path: ~ } } }] }";
    const { install, read } = await createEngine({ files: { "fitout.yaml": text } });
    await install(".");
    assert.deepEqual([read("~/a"), JSON.parse(read("~/b"))], ["x", { path: null }]);
  });

  it("is literal after ./, in an existing source, in content and in names that only resemble one", async () => {
    const { install, read, project } = await createEngine({ files: { "in/$ID.txt": "$HOME/bin" } });
    const targets = ["./$HOME/x", "routes/$id.tsx", "A$B.class", "100%", "caf%C3%A9", "a/~b"];
    const steps = targets.map((target) => ({ file: { target, content: "$HOME/bin" } }));
    const { messages } = await install([{ install: [...steps, { file: { source: "in/$ID.txt", target: "copy" } }] }]);
    for (const name of [...targets, "copy"]) assert.equal(read(`${project}/${name}`), "$HOME/bin");
    assert.equal(messages, "");
  });
});

describe("a task's options", () => {
  it("are refused with a wrong type, a near-certain misspelling, or inside install", async () => {
    const { attempt, calls } = await createSpyEngine();
    const cases = [
      [{ root: "true" }, "expected true or false, but found text"],
      [{ root: 1 }, "expected true or false, but found 1"],
      [{ allowRemovals: "false" }, "expected true or false, but found text"],
      [{ vars: ["a"] }, "expected an object, but found a list"],
      [{ vars: { token: { env: "TOKEN", secret: "true" } } }, "expected true or false, but found text"],
      [{ Root: true }, 'unknown task option "Root"', "root"],
      [{ rot: true }, 'unknown task option "rot"', "root"],
      [{ unles: "true" }, 'unknown task option "unles"', "unless"],
      [{ wehn: { platform: "darwin" } }, 'unknown task option "wehn"', "when"],
      [{ ignored: true }, 'unknown task option "ignored"', "ignore"],
      [{ optinal: true }, 'unknown task option "optinal"', "optional"],
      [{ cdw: "build" }, 'unknown task option "cdw"', "cwd"],
      [{ allow_removals: true }, 'unknown task option "allow_removals"', "allowRemovals"],
      [{ install: { look: 1, root: true } }, '"root" is a task option, not a manager'],
    ];
    for (const [options, message, intended] of cases) {
      const { error } = await attempt([{ install: { look: 1 }, ...options }]);
      assert.deepEqual([error?.code, error?.message], ["EINVALID", message]);
      if (intended) assert.equal(error.hint, `Did you mean "${intended}"?`);
    }
    assert.deepEqual(calls, []);
  });

  it("pass through to managers otherwise, with a warning for another tool's name", async () => {
    const { install, calls } = await createSpyEngine();
    const options = { boot: true, cmd: "make", options: { a: 1 }, sudo: true };
    const { messages } = await install([{ ...options, install: { look: 1 } }]);
    assert.deepEqual(calls[0].options, options);
    assert.match(messages, /"sudo" is not a task option\. Did you mean "root"\?/);
  });
});
