import assert from "node:assert/strict";
import { mapLiterals } from "../../../../core/util/literals.ts";
import { parseJson } from "../../../../plugins/install/manifest/json.ts";
import { parseYaml } from "../../../../plugins/install/manifest/yaml.ts";

const LIMITS = { manifestBytes: 2 ** 24, nesting: 100, yamlAliases: 10_000 };
const parseManifest = (text) => parseJson(text, "fitout.json", LIMITS);

describe("reading a JSON manifest", () => {
  it("gives the value that JSON.parse gives", () => {
    const text = '{ "a": [1, [], {}, [null, { "b": -1.5e3 }], true], "__proto__": { "c": "\\u00e9,]" }, "": 0 }';
    const value = mapLiterals(parseManifest(text).value, (literal) => literal.value);
    assert.deepEqual(value, JSON.parse(text));
  });

  it("finds the line of each key and item, or else of its nearest ancestor", () => {
    const padding = "x".repeat(5000);
    const lines = [
      "// [",
      '{ "a": [',
      `"${padding}],", /* , */`,
      "[0, 1],",
      '{ "b":',
      '{ "c": 1, },',
      "},",
      '], "d": 2 }',
    ];
    const { getLineNumber } = parseManifest(lines.join("\n"));
    const expected = [
      [[], 2],
      [["a", 0], 3],
      [["a", 1, 1], 4],
      [["a", 2, "b"], 5],
      [["a", 2, "b", "c"], 6],
      [["a", 2, "missing", "c"], 5],
      [["a", 3], 2],
      [["d", "toString"], 8],
    ];
    assert.deepEqual(
      expected.map(([keys]) => [keys, getLineNumber(keys)]),
      expected,
    );
  });

  it("accepts more values than YAML, whose error suggests a sufficient limit", () => {
    const text = `{"x-a": [${"0,".repeat(2 ** 19)}0]}`;
    assert.equal(parseManifest(text).value["x-a"].length, 2 ** 19 + 1);
    const hint = /raise FITOUT_MAX_MANIFEST_BYTES to 16777312, or write it as JSON/;
    assert.throws(() => parseYaml(text, "fitout.yaml", LIMITS), { hint });
  });
});
