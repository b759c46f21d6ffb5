import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createMachine, FAILING_STEP } from "../support.js";

const createBlockStep = (content, fields) => ({ block: { target: "rc", content, ...fields } });
const createJsonStep = (set) => ({ json: { target: "s.json", set } });
const createFileStep = (content, target = "rc") => ({ file: { target, content } });
const readBlocks = (machine) =>
  Object.fromEntries(
    [...machine.read("rc").matchAll(/>>> fitout: (.*) >>>\n(.*)/g)].map(([, name, line]) => [line, name]),
  );
const stripMarkers = (text) => text.replace(/^# [<>]{3} .*\n/gm, "");

/** Returns the content of the backup that a message names. */
function readBackup(events) {
  const messages = events.flatMap(({ type, text }) => (type === "message" ? text : []));
  return fs.readFileSync(/ is at (\S+)/.exec(messages.join("\n"))[1], "utf8");
}

async function uninstallAndReadBackup(machine) {
  const events = [];
  await machine.host.uninstall("test", { onEvent: (event) => events.push(event) });
  return readBackup(events);
}

describe("the original of a part", () => {
  const ORIGINAL = '{"a":{"mine":"precious"}}';
  const VALUES = [false, { x: 1 }, [2], { x: { y: 3 } }, { mine: 4 }];

  it("is restored after the task has changed the key's type any number of times", async () => {
    for (const values of [VALUES, VALUES.toReversed()]) {
      const machine = await createMachine({ "s.json": ORIGINAL });
      for (const a of values) {
        await machine.install(createJsonStep({ a }));
        assert.deepEqual(await machine.problems(), []);
      }
      assert.deepEqual(await machine.uninstall(), []);
      assert.equal(machine.read("s.json"), ORIGINAL);
      assert.doesNotMatch(machine.stored(), /precious/);
    }
  });

  for (const order of ["012", "021", "102", "120", "201", "210"]) {
    it(`is restored after installers that set different types are uninstalled in the order ${order}`, async () => {
      const machine = await createMachine({ "s.json": ORIGINAL });
      for (const [index, a] of [{ mine: 1, x: 1 }, false, { y: 2 }].entries())
        await machine.install(createJsonStep({ a }), { name: `i${index}` });
      assert.deepEqual(await machine.problems(), []);
      for (const index of order) await machine.uninstall(`i${index}`);
      assert.equal(machine.read("s.json"), ORIGINAL);
    });
  }

  for (const order of ["02", "20"]) {
    it(`is merged with a later object once the value between them is uninstalled, then in the order ${order}`, async () => {
      const machine = await createMachine({ "s.json": ORIGINAL });
      const values = [{ x: 1, both: { z: 1 } }, false, { y: 2, both: 2 }];
      for (const [index, a] of values.entries()) await machine.install(createJsonStep({ a }), { name: `i${index}` });
      const readValue = () => JSON.parse(machine.read("s.json")).a;
      await machine.uninstall("i1");
      assert.deepEqual([readValue(), await machine.problems()], [{ mine: "precious", x: 1, both: 2, y: 2 }, []]);
      await machine.uninstall(`i${order[0]}`);
      assert.deepEqual([readValue(), await machine.problems()], [{ mine: "precious", ...values[order[1]] }, []]);
      await machine.uninstall(`i${order[1]}`);
      assert.equal(machine.read("s.json"), ORIGINAL);
    });
  }

  it("does not replace a later object to which the user has added a key", async () => {
    const machine = await createMachine({ "s.json": ORIGINAL });
    for (const [index, a] of [false, { y: 2 }].entries())
      await machine.install(createJsonStep({ a }), { name: `i${index}` });
    machine.write({ "s.json": '{"a":{"y":2,"mine":"newer"}}' });
    await machine.uninstall("i0");
    assert.equal(machine.read("s.json"), '{"a":{"y":2,"mine":"newer"}}');
  });

  for (const edited of ['{"a":"edited"}', "{}", '{"a":{"b":1}}', undefined]) {
    it(`is backed up, with a message, if the user has changed the file to ${edited}`, async () => {
      const machine = await createMachine({ "s.json": ORIGINAL });
      await machine.install(createJsonStep({ a: 1 }));
      if (edited) machine.write({ "s.json": edited });
      else fs.rmSync(machine.path("s.json"));
      assert.equal(await uninstallAndReadBackup(machine), '"a":\n{"mine":"precious"}\n');
      if (edited) assert.equal(machine.read("s.json"), edited);
    });
  }

  it("is backed up if the user has added to the object that replaced it, or has set the git key", async () => {
    const machine = await createMachine({ "s.json": '{"a":"precious"}' });
    await machine.install(createJsonStep({ a: { x: 1 } }));
    machine.write({ "s.json": '{"a":{"x":1,"mine":2}}' });
    assert.equal(await uninstallAndReadBackup(machine), '"a":\n"precious"\n');

    const setName = (name) => execFileSync("git", ["config", "--global", "user.name", name], { env: machine.env });
    setName("Precious");
    await machine.install({ "git-config": { "user.name": "Ours" } });
    setName("Edited");
    assert.equal(await uninstallAndReadBackup(machine), "user.name:\n = Precious\n");
  });

  it("is restored after the task has overwritten the user's edit, which is backed up", async () => {
    const machine = await createMachine({ "s.json": ORIGINAL });
    await machine.install(createJsonStep({ a: 1 }));
    machine.write({ "s.json": '{"a":"edited"}' });
    const { events } = await machine.install(createJsonStep({ a: 2 }));
    assert.equal(readBackup(events), '"a":\n"edited"\n');
    await machine.uninstall();
    assert.equal(machine.read("s.json"), ORIGINAL);
  });

  it("follows a git key whose spelling changes in case", async () => {
    const machine = await createMachine();
    for (const key of ["core.autoCRLF", "core.autocrlf"]) await machine.install({ "git-config": { [key]: "input" } });
    assert.equal(machine.read("~/.gitconfig"), "[core]\n\tautoCRLF = input\n");
  });
});

describe("claims on parts and on the whole file", () => {
  const KINDS = {
    block: { target: "rc", part: createBlockStep("part"), base: (word) => `${word}\n` },
    json: { target: "s.json", part: createJsonStep({ part: 1 }), base: (word) => `{"${word}": 0}\n` },
    "git-config": {
      target: "~/.gitconfig",
      part: { "git-config": { "a.part": 1 } },
      base: (word) => `[a]\n\t${word} = 0\n`,
    },
  };
  const listWords = (machine, target) =>
    stripMarkers(machine.read(target))
      .match(/mine|whole\d?|part/g)
      .join(" ");

  for (const [kind, { target, part, base }] of Object.entries(KINDS)) {
    for (const installOrder of [
      ["whole", "part"],
      ["part", "whole"],
    ]) {
      for (const uninstallOrder of [installOrder, installOrder.toReversed()]) {
        it(`${kind}: installs ${installOrder}, upgrades the file, and uninstalls ${uninstallOrder}`, async () => {
          const machine = await createMachine();
          fs.writeFileSync(machine.path(target), base("mine"));
          const before = machine.tree();
          const steps = { whole: createFileStep(base("whole"), target), part };
          for (const name of installOrder) await machine.install(steps[name], { name });
          assert.deepEqual([listWords(machine, target), await machine.problems()], ["whole part", []]);
          const { messages } = await machine.install(createFileStep(base("whole2"), target), { name: "whole" });
          assert.deepEqual([listWords(machine, target), await machine.problems(), messages], ["whole2 part", [], ""]);
          assert.equal((await machine.install(part, { name: "part" })).changed, false);

          await machine.uninstall(uninstallOrder[0]);
          const expected = uninstallOrder[0] === "whole" ? "mine part" : "whole2";
          assert.deepEqual([listWords(machine, target), await machine.problems()], [expected, []]);
          await machine.uninstall(uninstallOrder[1]);
          assert.deepEqual(machine.tree(), before);
          assert.doesNotMatch(machine.stored(), /\bmine\b/);
        });
      }
    }
  }

  for (const isOneTask of [true, false]) {
    for (const isReversed of [false, true]) {
      it(`share a new file in ${isOneTask ? "one task" : "two tasks"}${isReversed ? ", block first" : ""}`, async () => {
        const machine = await createMachine();
        for (const [version, force] of [
          [1, false],
          [2, false],
          [2, true],
        ]) {
          const steps = [createFileStep(`whole${version}\n`), createBlockStep("part")];
          if (isReversed) steps.reverse();
          const tasks = (isOneTask ? [steps] : steps).map((install, index) => ({ name: `Task ${index}`, install }));
          const { messages } = await machine.install(undefined, { tasks, force });
          assert.deepEqual(
            [listWords(machine, "rc"), await machine.problems(), messages],
            [`whole${version} part`, [], ""],
          );
          assert.equal((await machine.install(undefined, { tasks })).changed, false);
        }
        assert.deepEqual(await machine.uninstall(), []);
        assert.deepEqual(machine.tree(), {});
      });
    }
  }

  for (const order of [
    ["whole", "part"],
    ["part", "whole"],
  ]) {
    it(`keeps a block in a file of an upgraded archive, and uninstalls ${order}`, async () => {
      const machine = await createMachine();
      for (const version of [1, 2]) {
        machine.write({ "source/rc": `whole${version}\n` });
        execFileSync("tar", ["czf", `${version}.tar.gz`, "-C", "source", "rc"], { cwd: machine.project });
      }
      const before = machine.tree();
      const installArchive = (version) =>
        machine.install({ "tar.gz": { source: `${version}.tar.gz`, target: "app" } }, { name: "whole" });
      await installArchive(1);
      await machine.install(createBlockStep("part", { target: "app/rc" }), { name: "part" });
      await installArchive(2);
      assert.deepEqual([listWords(machine, "app/rc"), await machine.problems()], ["whole2 part", []]);
      for (const name of order) await machine.uninstall(name);
      assert.deepEqual(machine.tree(), before);
    });

    for (const step of [{ absent: "rc" }, { symlink: { source: "linked", target: "rc" } }]) {
      it(`suspends a block under ${Object.keys(step)}, and uninstalls ${order}`, async () => {
        const machine = await createMachine({ rc: "mine\n", linked: "whole\n" });
        const before = machine.tree();
        await machine.install(createBlockStep("part"), { name: "part" });
        assert.match((await machine.install(step, { name: "whole" })).messages, /cannot keep the block "part: Task"/);
        assert.deepEqual([machine.read("linked"), await machine.problems()], ["whole\n", []]);
        await machine.uninstall(order[0]);
        if (order[0] === "whole") assert.equal(listWords(machine, "rc"), "mine part");
        await machine.uninstall(order[1]);
        assert.deepEqual(machine.tree(), before);
      });
    }
  }

  it("still reports a deleted block as missing once its file has been replaced", async () => {
    const machine = await createMachine();
    await machine.install(createBlockStep("part"));
    machine.write({ rc: "mine\n" });
    await machine.install({ absent: "rc" }, { name: "whole" });
    assert.deepEqual(await machine.problems(), ['missing the block "test: Task" in rc']);
  });

  it("reports the user's edit of a whole file that has a block", async () => {
    const machine = await createMachine();
    await machine.install([createFileStep("whole\n"), createBlockStep("part")]);
    fs.appendFileSync(machine.path("rc"), "mine\n");
    assert.deepEqual(await machine.problems(), ["modified rc"]);
    await machine.uninstall();
    assert.equal(machine.read("rc"), "whole\nmine\n");
  });

  it("keeps a file private when a block with a secret moves into new content", async () => {
    const machine = await createMachine({ rc: "mine\n" }, { TOKEN: "hush-hush-block" });
    await machine.install(createBlockStep("{{token}}"), {
      name: "part",
      vars: { token: { env: "TOKEN", secret: true } },
    });
    assert.equal(machine.mode("rc"), "600");
    machine.write({
      "whole.fitout.json": {
        name: "whole",
        tasks: [{ install: { file: { ...createFileStep("whole\n").file, mode: "644" } } }],
      },
    });
    delete machine.env.TOKEN;
    assert.equal((await machine.fitout("install", "whole.fitout.json")).status, 0);
    assert.deepEqual([stripMarkers(machine.read("rc")), machine.mode("rc")], ["whole\nhush-hush-block\n", "600"]);
    assert.doesNotMatch(machine.stored(), /hush-hush-block/);
  });
});

describe("undoing an edit of parts", () => {
  const CASES = {
    block: { step: createBlockStep("part"), target: "rc", original: "a\n", edit: "echo b >> rc", expected: "a\nb\n" },
    "block in a new file": { step: createBlockStep("part"), target: "rc", edit: "echo b >> rc", expected: "b\n" },
    "block in a file with two names": {
      step: [{ bash: "ln rc twin" }, createBlockStep("part")],
      target: "rc",
      original: "a\n",
      edit: "echo b >> rc",
      expected: "a\nb\n",
    },
    json: {
      step: createJsonStep({ a: 2, group: { ours: 1 } }),
      target: "s.json",
      original: '{"a":1}',
      edit: `printf '{"a":2, "group":{"ours":1}, "b":3}' > s.json`,
      expected: '{"a":1, "b":3}',
    },
  };
  for (const [name, { step, target, original, edit, expected }] of Object.entries(CASES)) {
    for (const ending of ["exit 1", "kill -9 $FITOUT_PID; sleep 60"]) {
      it(`${name}: leaves an unrelated edit in place after "${ending}"`, async () => {
        const machine = await createMachine(original ? { [target]: original } : {});
        const findPid = 'FITOUT_PID=$(echo "$FITOUT_RUNS" | cut -d_ -f2)';
        machine.write({
          "fitout.json": { tasks: [{ install: [step, { bash: `${findPid}; ${edit}; ${ending}` }].flat() }] },
        });
        assert.notEqual((await machine.fitout("install")).status, 0);
        assert.equal((await machine.fitout("recover")).status, 0);
        assert.equal(machine.read(target), expected);
      });
    }
  }

  it("restores the previous version of a block, and keeps a backup if the user edited the new one", async () => {
    const machine = await createMachine({ rc: "a\n" });
    await machine.install(createBlockStep("one"));
    await machine.fail([createBlockStep("two"), { bash: "echo b >> rc" }, FAILING_STEP]);
    assert.equal(stripMarkers(machine.read("rc")), "a\none\nb\n");
    await machine.fail([createBlockStep("two"), { bash: 'text=$(cat rc); echo "${text/two/TWO}" > rc' }, FAILING_STEP]);
    assert.equal(stripMarkers(machine.read("rc")), "a\none\nb\n");
    assert.match(machine.stored(), /^TWO$/m);
  });
});

describe("the name of a block", () => {
  it("stays with its content when unnamed tasks are inserted and reordered", async () => {
    const machine = await createMachine();
    const install = (contents) =>
      machine.install(undefined, {
        tasks: [...contents].map((content) => ({ install: createBlockStep(content) })),
        prune: true,
      });
    await install("a");
    const { a } = readBlocks(machine);
    await install("cba");
    const names = readBlocks(machine);
    assert.deepEqual([Object.keys(names), names.a], [["a", "c", "b"], a]);
    await install("ab");
    assert.deepEqual([readBlocks(machine), await machine.problems()], [{ a, b: names.b }, []]);
  });

  it("stays with its content when the steps of a task are inserted, reordered and changed", async () => {
    const machine = await createMachine();
    const install = (contents) => machine.install([...contents].map((content) => createBlockStep(content)));
    await install("a");
    await install("cba");
    const { a, b, c } = readBlocks(machine);
    assert.equal(a, "test: Task");
    await install("axc");
    assert.deepEqual(Object.entries(readBlocks(machine)), [
      ["a", a],
      ["c", c],
      ["x", b],
    ]);
    await install("bxa");
    assert.deepEqual([readBlocks(machine), await machine.problems()], [{ a, b: c, x: b }, []]);
  });
});

describe("a block in a format without comments", () => {
  for (const [target, content] of [
    ["s.json", "{}\n"],
    ["new.json"],
    [".prettierrc", '{"semi":false}'],
    ["t.csv", "a,b\n"],
  ]) {
    it(`is refused in ${target}`, async () => {
      const machine = await createMachine(content ? { [target]: content } : {});
      const before = machine.tree();
      assert.match(
        (await machine.fail(createBlockStep("x", { target }))).text,
        /EEDIT.*has no comments.*Use \\"(json|file)\\"/,
      );
      assert.deepEqual(machine.tree(), before);
    });
  }

  it('is accepted in JSON with the comment "//"', async () => {
    const machine = await createMachine({ "s.json": "{}\n" });
    await machine.install(createBlockStep("// x", { target: "s.json", comment: "//", name: "n" }));
    assert.equal(machine.read("s.json"), "{}\n// >>> fitout: n >>>\n// x\n// <<< fitout: n <<<\n");
  });
});
