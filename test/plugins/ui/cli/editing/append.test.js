import assert from "node:assert/strict";
import fc from "fast-check";
import { load } from "js-yaml";
import { appendTaskToJson } from "../../../../../plugins/ui/cli/editing/append-json.ts";
import { appendTaskToYaml } from "../../../../../plugins/ui/cli/editing/append-yaml.ts";

const task = { name: "jq", install: { apt: "jq" } };
const formatBlockItem = (indent) => `${indent}- name: jq\n${indent}  install: { apt: jq }\n`;
const flow = "{ name: jq, install: { apt: jq } }";
const json = '{ "name": "jq", "install": { "apt": "jq" } }';

describe("adding a task to a manifest's text", () => {
  for (const [before, after] of [
    [
      "tasks:\n  - a: 1 # why\n\n# next\nname: x\n",
      `tasks:\n  - a: 1 # why\n${formatBlockItem("  ")}\n# next\nname: x\n`,
    ],
    ["tasks:\n- a: 1", `tasks:\n- a: 1\n${formatBlockItem("")}`],
    [
      "tasks:\n    - a: 1\n\n    - b: |\n        x\n        # y\n",
      `tasks:\n    - a: 1\n\n    - b: |\n        x\n        # y\n\n${formatBlockItem("    ")}`,
    ],
    ["tasks: [] # none\n", `tasks: # none\n${formatBlockItem("  ")}`],
    ["---\ninclude: a.yaml\n...\n", `---\ninclude: a.yaml\ntasks:\n${formatBlockItem("  ")}...\n`],
    ["x-a:\n  tasks: 1\n'tasks':\n", `x-a:\n  tasks: 1\n'tasks':\n${formatBlockItem("  ")}`],
    ["tasks: [{ a: ']' }] # [x]\n", `tasks: [{ a: ']' }, ${flow}] # [x]\n`],
    ["tasks: [\n  { a: 1 } # one\n]\n", `tasks: [\n  { a: 1 }, # one\n  ${flow}\n]\n`],
    ['{ "tasks": [] }', `{ "tasks": [${json}] }`],
  ]) {
    it(`preserves the formatting of ${JSON.stringify(before)}`, () =>
      assert.equal(appendTaskToYaml(before, task), after));
  }

  for (const [before, after] of [
    ['{\n\t"tasks": [\n\t\t{"a":1} // one\n\t]\n}', `{\n\t"tasks": [\n\t\t{"a":1}, // one\n\t\t${json}\n\t]\n}`],
    ['{ "tasks": [\n  1,\n  // 2,\n] }', `{ "tasks": [\n  1,\n  // 2,\n  ${json},\n] }`],
    ['{\n  "tasks": []\n}\n', `{\n  "tasks": [\n    ${json}\n  ]\n}\n`],
    ['{"tasks":[1]}', `{"tasks":[1, ${json}]}`],
    ['{\n  "include": "a"\n}', `{\n  "include": "a",\n  "tasks": [${json}]\n}`],
  ]) {
    it(`preserves the formatting of ${JSON.stringify(before)} as JSON`, () =>
      assert.equal(appendTaskToJson(before, task), after));
  }

  it("round-trips any string through YAML", () => {
    const text = fc.oneof(
      fc.string(),
      fc.constantFrom("no", "1.10", "~", "a: b", "@s/p", "~/x y", "null", ".5", "a #b"),
    );
    const property = fc.property(text, text, (name, item) => {
      const added = { name, install: { bash: [item, { code: item }] } };
      assert.deepEqual(load(appendTaskToYaml("tasks: []", added)).tasks, [added]);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
