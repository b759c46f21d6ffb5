import assert from "node:assert/strict";
import fs from "node:fs";
import { examples } from "../../../../managers/files/edits/block/index.ts";
import { assertConforms, createMachine, FAILING_STEP } from "../support.js";

const createBlockStep = (content, fields) => ({ block: { target: "rc", content, ...fields } });
const formatBlock = (content, name = "test: Task") =>
  `# >>> fitout: ${name} >>>\n${content}\n# <<< fitout: ${name} <<<\n`;

describe("block", () => {
  it("passes the conformance suite", () => assertConforms("block", examples));

  it("is updated in place and removed, regardless of surrounding edits", async () => {
    const machine = await createMachine({ rc: "mine\n" });
    await machine.install(createBlockStep("one"));
    machine.write({ rc: `above\n${machine.read("rc")}below\n` });
    assert.deepEqual(await machine.problems(), []);
    await machine.fail([createBlockStep("never"), FAILING_STEP]);
    await machine.install(createBlockStep("two $& $1\n"));
    assert.equal(machine.read("rc"), `above\nmine\n${formatBlock("two $& $1")}below\n`);
    assert.deepEqual(await machine.uninstall(), []);
    assert.equal(machine.read("rc"), "above\nmine\nbelow\n");
  });

  it("follows a file that the user has moved and linked to", async () => {
    const machine = await createMachine({ rc: "mine\n" });
    await machine.install(createBlockStep("one"));
    fs.renameSync(machine.path("rc"), machine.path("moved"));
    fs.symlinkSync("moved", machine.path("rc"));
    await machine.install(createBlockStep("two"));
    assert.equal(machine.read("moved"), `mine\n${formatBlock("two")}`);
    await machine.uninstall();
    assert.equal(machine.read("rc"), "mine\n");
  });

  const ENCODINGS = {
    "CRLF and a BOM": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`),
    "UTF-16LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "UTF-16BE without a BOM": (text) => Buffer.from(text, "utf16le").swap16(),
    "Latin-1": (text) => Buffer.from(text, "latin1"),
    "a stray byte in UTF-8": (text) => Buffer.concat([Buffer.of(0xff), Buffer.from(text)]),
  };
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    it(`keeps ${name}, a mode, a link and a missing final newline`, async () => {
      const machine = await createMachine({ real: encode("café\nlast") });
      fs.chmodSync(machine.path("real"), 0o600);
      fs.symlinkSync("real", machine.path("rc"));
      const before = machine.tree();
      await machine.install(createBlockStep("thé\nb"));
      assert.deepEqual(fs.readFileSync(machine.path("real")), encode(`café\nlast\n${formatBlock("thé\nb")}`));
      assert.deepEqual(await machine.problems(), []);
      await machine.uninstall();
      assert.deepEqual(machine.tree(), before);
    });
  }

  for (const order of ["ab", "ba"]) {
    it(`lets two installers share a new file, which is removed with the last one (${order})`, async () => {
      const machine = await createMachine();
      for (const name of "ab") await machine.install(createBlockStep(name, { target: "new/rc" }), { name });
      await machine.uninstall(order[0]);
      assert.equal(machine.read("new/rc"), formatBlock(order[1], `${order[1]}: Task`));
      await machine.uninstall(order[1]);
      assert.deepEqual(machine.tree(), {});
    });
  }

  it("distinguishes the blocks of one task, of unnamed tasks, and of two installers with one name", async () => {
    const machine = await createMachine({
      "twin/fitout.json": {
        name: "test",
        tasks: [{ name: "Task", install: createBlockStep("e", { target: "../rc" }) }],
      },
    });
    const tasks = [
      { name: "Task", install: [createBlockStep("a"), createBlockStep("b")] },
      { install: createBlockStep("c") },
      { install: createBlockStep("d") },
    ];
    for (const force of [false, true]) {
      await machine.install(undefined, { tasks, force });
      await machine.host.install(machine.path("twin"), { force });
    }
    assert.equal(machine.read("rc").replace(/#.*|\n/g, ""), "abcde");
  });

  it("uses the comment field, or infers the comment syntax from the file name", async () => {
    const machine = await createMachine();
    await machine.install([
      createBlockStep("x", { target: "a.lua", name: "n" }),
      createBlockStep("x", { comment: "<!-- -->", name: "n" }),
    ]);
    assert.match(machine.read("a.lua"), /^-- >>> fitout: n >>>\n/);
    assert.match(machine.read("rc"), /^<!-- >>> fitout: n >>> -->\n/);
  });

  it("is restored when deleted, and preserves edits made inside it", async () => {
    const machine = await createMachine();
    await machine.install(createBlockStep("ours"));
    machine.write({ rc: "mine\n" });
    assert.deepEqual(await machine.problems(), ['missing the block "test: Task" in rc']);
    await machine.install(createBlockStep("ours"));
    machine.write({ rc: formatBlock("first edit") });
    assert.deepEqual(await machine.problems(), ['modified the block "test: Task" in rc']);
    assert.match((await machine.install(createBlockStep("ours"), { force: true })).messages, /kept|aside/);
    assert.equal(machine.read("rc"), formatBlock("ours"));
    assert.match(machine.stored(), /first edit/);
    machine.write({ rc: formatBlock("second edit") });
    assert.deepEqual(await machine.uninstall(), ['the block "test: Task" in rc: you edited it']);
    assert.equal(machine.read("rc"), formatBlock("second edit"));
  });

  it("removes none of the user's lines when a marker is missing", async () => {
    const machine = await createMachine();
    await machine.install(createBlockStep("ours"));
    const damaged = "\n# >>> fitout: test: Task >>>\nours\nmine\n";
    machine.write({ rc: damaged });
    assert.match(
      (await machine.fail(createBlockStep("new"))).text,
      /cannot edit rc: the marker on line 2 has no matching marker/,
    );
    assert.equal(machine.read("rc"), damaged);
    assert.equal((await machine.fail(createBlockStep(formatBlock("x")))).code, "EINVALID");
  });
});
