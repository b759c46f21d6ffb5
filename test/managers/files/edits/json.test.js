import assert from "node:assert/strict";
import fc from "fast-check";
import { parse } from "jsonc-parser";
import { format } from "../../../../managers/files/edits/json/editor.ts";
import { examples } from "../../../../managers/files/edits/json/index.ts";
import { assertConforms, createMachine } from "../support.js";

const createJsonStep = (set) => ({ json: { target: "s.json", set } });
const writeKey = (text, key, content) => format.write(text, [{ address: [key], content }]);

describe("json", () => {
  it("passes the conformance suite", () => assertConforms("json", examples));

  it("treats keys as literal, merges objects, keeps the layout, and restores only its own keys", async () => {
    const original =
      '// top\r\n{\r\n\t"editor.tabSize":   8.0, // wide\r\n\t"[go]": {\r\n\t\t"a": 1 // one\r\n\t}\r\n}';
    const machine = await createMachine({ "s.json": original });
    await machine.install(createJsonStep({ "editor.tabSize": 2, "[go]": { b: [1] }, new: { deep: null } }));
    const expected = `// top
{
\t"editor.tabSize":   2, // wide
\t"[go]": {
\t\t"a": 1, // one
\t\t"b": [
\t\t\t1
\t\t]
\t},
\t"new": {
\t\t"deep": null
\t}
}`;
    assert.equal(machine.read("s.json"), expected.replaceAll("\n", "\r\n"));
    const addUserKey = (text) => text.replace("{\r\n", '{\r\n\t"mine": true,\r\n');
    machine.write({ "s.json": addUserKey(machine.read("s.json")) });
    await machine.install(createJsonStep({ "editor.tabSize": 4 }));
    assert.deepEqual(parse(machine.read("s.json")), { mine: true, "editor.tabSize": 4, "[go]": { a: 1 } });
    await machine.uninstall();
    assert.equal(machine.read("s.json"), addUserKey(original));
  });

  for (const original of [undefined, "", "{}", "{ }\n", "// only a comment", '{"a":5}', '{"a":{},"b":2}', "{\n}\n"]) {
    it(`restores ${JSON.stringify(original)} exactly, after two installers have shared it`, async () => {
      const machine = await createMachine(original === undefined ? {} : { "s.json": original });
      const before = machine.tree();
      await machine.install(createJsonStep({ a: { x: 1 }, b: 2 }), { name: "one" });
      await machine.install(createJsonStep({ a: { y: 2 }, b: 3 }), { name: "two" });
      await machine.uninstall("one");
      assert.deepEqual(parse(machine.read("s.json")), { a: { y: 2 }, b: 3 });
      await machine.uninstall("two");
      assert.deepEqual(machine.tree(), before);
    });
  }

  it("does not report a key, a setting or a block that another installer overwrote, unless it is missing", async () => {
    const machine = await createMachine();
    const createSteps = (value) => [
      createJsonStep({ key: value }),
      { "git-config": { "user.name": value } },
      { block: { target: "rc", name: "shared", content: value } },
    ];
    for (const name of ["one", "two"]) await machine.install(createSteps(name), { name });
    const { status, stdout } = await machine.fitout("verify");
    assert.equal(status, 0, stdout);
    machine.write({ "s.json": '{"key":"mine"}' });
    assert.deepEqual(await machine.problems(), ['modified "key" in s.json']);
    machine.write({ "s.json": "{}" });
    assert.deepEqual(await machine.problems(), ['missing "key" in s.json', 'missing "key" in s.json']);
  });

  it("leaves a value that the user has changed, and an object that they have added to", async () => {
    const machine = await createMachine();
    await machine.install(createJsonStep({ size: 2, list: [{ a: 1, b: 2 }], group: { ours: 1 } }));
    machine.write({ "s.json": '{"size":3,"list":[{"b":2,"a":1}],"group":{"ours":1,"mine":2}}' });
    assert.deepEqual(await machine.problems(), ['modified "size" in s.json']);
    assert.deepEqual(await machine.uninstall(), ['"size" in s.json: you edited it']);
    assert.equal(machine.read("s.json"), '{"size":3,"group":{"mine":2}}');
  });

  it("rejects a file that is not a JSON object, and reports the line number", async () => {
    const machine = await createMachine({ "s.json": '{\n"a": 1\n"b": 2}' });
    assert.match(
      (await machine.fail(createJsonStep({ a: 2 }))).text,
      /s\.json: the content is not valid JSON on line 3: comma expected/,
    );
    machine.write({ "s.json": "[]" });
    assert.match((await machine.fail(createJsonStep({ a: 2 }))).text, /a JSON array, not an object/);
  });

  it("distinguishes integers that are equal as doubles", async () => {
    const machine = await createMachine({
      "s.json": '{"id": 1234567890123456788, "other": 9007199254740993}',
      "fitout.yaml": "name: test\ntasks:\n  - install: { json: { target: s.json, set: { id: 1234567890123456789 } } }",
    });
    await machine.host.install(machine.path("fitout.yaml"));
    assert.equal(machine.read("s.json"), '{"id": 1234567890123456789, "other": 9007199254740993}');
    machine.write({ "s.json": '{"id": 1234567890123456790}' });
    assert.deepEqual(await machine.problems(), ['modified "id" in s.json']);
  });

  it("calls read and write equally often for 5 keys and for 500", async () => {
    const countCalls = async (keyCount) => {
      const machine = await createMachine();
      const createSet = (value) =>
        Object.fromEntries(Array.from({ length: keyCount }, (_, index) => [`k${index}`, value]));
      const { read, write } = format;
      let callCount = 0;
      format.read = (...args) => (callCount++, read(...args));
      format.write = (...args) => (callCount++, write(...args));
      try {
        for (const value of [1, 2]) await machine.install(createJsonStep(createSet(value)));
        assert.deepEqual(parse(machine.read("s.json")), createSet(2));
        await machine.uninstall();
      } finally {
        Object.assign(format, { read, write });
      }
      assert.deepEqual(machine.tree(), {});
      return callCount;
    };
    const expected = await countCalls(5);
    assert.ok(expected > 0);
    assert.equal(await countCalls(500), expected);
  });

  it("stores no secret", async () => {
    const machine = await createMachine({}, { TOKEN: "hush-hush-json" });
    const vars = { token: { env: "TOKEN", secret: true } };
    for (const name of ["one", "two"]) await machine.install(createJsonStep({ token: "{{token}}" }), { name, vars });
    assert.match(machine.read("s.json"), /hush-hush-json/);
    assert.doesNotMatch(machine.stored(), /hush-hush-json/);
  });

  it("adds and removes a key in any layout without changing any other byte", () => {
    const gap = fc.constantFrom("", " ", "\n", "\n  ", "\n\n\t", " // c, }\n", " /* c, } */ ", "\r\n  ");
    const property = fc.tuple(gap, fc.constantFrom("1", '"s"', "{}", "[1,\n2]"), gap);
    const layout = fc.tuple(fc.array(property, { minLength: 1, maxLength: 3 }), fc.option(gap));
    const checkRoundTrip = ([properties, afterComma]) => {
      const inner = properties.map(([lead, value, tail], index) => `${lead}"k${index}": ${value}${tail}`).join(",");
      const text = `{${inner}${afterComma === null ? "" : `,${afterComma}`}}`;
      const added = writeKey(text, "new", "true");
      assert.deepEqual(parse(added), { ...parse(text), new: true });
      assert.equal(writeKey(added, "new", undefined), text);
      const without = writeKey(text, "k0", undefined);
      assert.deepEqual(format.read(without, [["k0"]]), [undefined]);
      assert.equal(without.split("c, }").length, text.split("c, }").length);

      const keys = [...properties.map((_, index) => `k${index}`), "x", "y"];
      for (const content of [undefined, "7"]) {
        const batch = format.write(
          text,
          keys.map((key) => ({ address: [key], content })),
        );
        const errors = [];
        const expected = content ? Object.fromEntries(keys.map((key) => [key, 7])) : {};
        assert.deepEqual([parse(batch, errors, { allowTrailingComma: true }), errors], [expected, []]);
      }
    };
    fc.assert(fc.property(layout, checkRoundTrip), { seed: 1, numRuns: 2000 });
  });
});
