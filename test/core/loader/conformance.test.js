import assert from "node:assert/strict";
import path from "node:path";
import { execFileSync } from "node:child_process";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { startBareHost, captureRejection } from "../../support/host.js";

/** Each is a program whose main.mjs exports what it observed. */
const PROGRAMS = {
  "several declarations and patterns in one export": {
    "main.mjs": 'import * as all from "./a.mjs"; export default Object.entries(all);',
    "a.mjs": "export const MIN = 1, MAX = 2, { a, b: [c, , d = 4, ...e], ...f } = { a: 0, b: [3], g: 5 };",
  },
  "string names and namespaces that are passed on": {
    "main.mjs": 'import { "a b" as x, all, default as d } from "./a.mjs"; export default [x, all["c-d"], d === all];',
    "a.mjs":
      'export { "c-d" as "a b" } from "./b.mjs"; export * as all from "./b.mjs"; export * as default from "./b.mjs"',
    "b.mjs": 'const v = 1; export { v as "c-d" };',
  },
  "live, read-only and shadowed bindings": {
    "main.mjs": `import { n, raise, self } from "./a.mjs"
      const before = { n }
      raise()
      if (n) raise(); else raise()
      let refused; try { n = 9 } catch (error) { refused = error.name }
      export default [before, n, ((n) => n)(7), eval("n"), refused, self(), self\`\`, self?.(), typeof this]`,
    "a.mjs":
      "export let n = 0; export const raise = () => [n] = [n + 1]; export function self() { return typeof this }",
  },
  "anonymous defaults": {
    "main.mjs": `import a from "./a.mjs"; import b from "./b.mjs"; import c from "./c.mjs"; import d from "./d.mjs";
      export default [a.name, b.name, c.name, d];`,
    "a.mjs": "export default async function /* ( */ * () {}\n(1)",
    "b.mjs": "export default class {}\n[1].length",
    "c.mjs": "export /* default */ default (() => {}) // end",
    "d.mjs": "export default(1, 2);",
  },
  "hoisting and the dead zone in a cycle": {
    "main.mjs": 'import "./a.mjs"; export { seen as default } from "./b.mjs";',
    "a.mjs":
      'import "./b.mjs"; await 0; export default function () { return 1 } export let late = 2; export var old = 3;',
    "b.mjs": `import early, { late, old } from "./a.mjs"; export const seen = [early(), typeof old];
      try { late } catch (error) { seen.push(error.name) }`,
  },
  "stars that conflict, agree or form a cycle": {
    "main.mjs":
      'import * as all from "./a.mjs"; export default [Object.keys(all), Object.prototype.toString.call(all)];',
    "a.mjs": 'export * from "./b.mjs"; export * from "./c.mjs"; export * from "node:querystring";',
    "b.mjs": 'export const clash = 1, same = 2; export default 0; export * from "./a.mjs";',
    "c.mjs": 'export const clash = 3; export { same } from "./b.mjs";',
  },
  "import attributes, import.meta and import()": {
    "main.mjs": `import data from "./a.json" with { type: "json" }; import * as a from "./a.mjs";
      const again = await import /* late */ ("./a.json", { with: { type: "json" } });
      const failures = await Promise.allSettled([import("./bad.mjs"), import("./bad.mjs")]);
      export default [again.default === data, a === await import("./a.mjs"), import . meta.url, import.meta.resolve("fs"),
        failures[0].reason === failures[1].reason];`,
    "a.json": "[1]",
    "a.mjs": "for await (const _ of []);",
    "bad.mjs": "throw new Error();",
  },
};

/** Generates modules that import each other as in `graph`, and log the start and end of their evaluation. */
function generateProgram(graph) {
  const modules = graph.map(([picks, waits], index) => [
    `m${index}.mjs`,
    `import log from "./log.mjs"; ${picks.map((pick) => `import "./m${pick % graph.length}.mjs";`).join("")}
    log.push("+${index}"); ${waits ? "await new Promise(setImmediate);" : ""} log.push("-${index}");`,
  ]);
  const main = 'import "./m0.mjs"; export { default } from "./log.mjs";';
  return { "main.mjs": main, "log.mjs": "export default [];", ...Object.fromEntries(modules) };
}

describe("the loader's ECMAScript conformance", () => {
  let loader;
  beforeEach(async () => ({ loader } = (await startBareHost()).services));

  const writeProgram = (files) => path.join(writeFiles(createTempDirectory(), files), Object.keys(files)[0]);
  const loadMainExport = async (files) => (await loader.load(writeProgram(files))).main;

  /** Runs Node in a separate process, without the test runner's module hooks. */
  async function assertMatchesNode(programs) {
    const mains = programs.map(writeProgram);
    const script = `const all = [];
      for (const url of process.argv.slice(1)) all.push((await import(url)).default);
      console.log(JSON.stringify(all));`;
    const args = [
      "--no-warnings",
      "--input-type=module",
      "-e",
      script,
      ...mains.map((main) => pathToFileURL(main).href),
    ];
    const expected = JSON.parse(execFileSync(process.execPath, args));
    for (const [index, main] of mains.entries()) {
      const actual = JSON.stringify((await loader.load(main)).main);
      assert.equal(actual, JSON.stringify(expected[index]), JSON.stringify([programs[index], actual, expected[index]]));
    }
  }

  for (const [description, files] of Object.entries(PROGRAMS))
    it(`agrees with Node on ${description}`, () => assertMatchesNode([files]));

  it("agrees with Node on the order of evaluation, with cycles and top-level await", () => {
    const module = fc.tuple(fc.array(fc.nat(20), { minLength: 1, maxLength: 3 }), fc.boolean());
    const graphs = fc.sample(fc.array(module, { minLength: 2, maxLength: 7 }), { seed: 4, numRuns: 100 });
    return assertMatchesNode(graphs.map(generateProgram));
  });

  for (const [description, source, expected] of [
    [
      "enums",
      "enum A { X = 1 }\nenum A { Y = X + 1 }\nconst enum B { Z = 'z' }\nexport default [A[2], B.Z];",
      ["Y", "z"],
    ],
    ["namespaces", "namespace A.B { export let n = 1; n++ }\nimport B = A.B;\nexport default B.n;", 2],
    ["parameter properties", "class A { constructor(private n = 3) {} }\nexport default new A().n;", 3],
    ["decorators", "const d = (_, c) => () => c.name;\nclass A { @d m() {} }\nexport default new A().m();", "m"],
    [
      "parameter decorators",
      "let at;\nconst d = (...all) => { at = all[2] };\nclass A { m(a, @d b) {} }\nexport default at;",
      1,
    ],
    ["using", "let n = 0;\n{ using a = { [Symbol.dispose]() { n++ } } }\nexport default n;", 1],
    ["export = beside imports", 'import { n } from "./b.ts";\nimport b = require("./b.ts");\nexport = n + b.n;', 2],
    [
      "types imported as values",
      'import { T, n } from "./b";\nexport { T as U } from "./b";\nexport default n as T;',
      1,
    ],
    [
      "a return of a wrapped value",
      "enum A {}\nexport default (() => { return (\n`a\n${1}` as string\n) })();",
      "a\n1",
    ],
  ]) {
    it(`runs TypeScript with ${description}`, () => {
      const main = writeProgram({ "a.ts": source, "b.ts": "export type T = number; export const n = 1;" });
      // A new process, because which compiler runs depends on what has been loaded before.
      const script = `const { services } = await (await import(process.argv[1])).createHost({ config: [] });
        console.log(JSON.stringify((await services.loader.load(process.argv[2])).main));`;
      const library = new URL("../../../dist/index.mjs", import.meta.url).href;
      const output = execFileSync(process.execPath, ["--input-type=module", "-e", script, library, main]);
      assert.deepEqual(JSON.parse(output), expected);
    });
  }

  const decorated =
    "const d = () => {};\n\n@d\nclass A {\n\n  @d m() {\n\n    throw new Error('boom');\n  }\n  @d n() {}\n}";
  for (const [description, files, message, line] of [
    [
      "a name that is not exported",
      { "a.mjs": 'import {\nb } from "./b.mjs";', "b.mjs": "throw 1" },
      /not export "b"/,
      2,
    ],
    ["a default that is not exported", { "a.ts": '\nimport b from "./b.mjs"; b;', "b.mjs": "" }, /export "default"/, 2],
    ["a name that a package lacks", { "a.mjs": '\nexport { gone } from "node:fs";' }, /not export "gone"/, 2],
    ["a name that fitout lacks", { "a.mjs": '\nimport { gone } from "fitout";' }, /not export "gone"/, 2],
    ["a required top-level await", { "a.js": '\nrequire("./b.mjs");', "b.mjs": "await 0;" }, /top-level await/, 2],
    ["a throw in a namespace", { "a.ts": "enum A { X, Y }\nnamespace B {\n\n\n  null.x;\n}" }, /null/, 5],
    ["a throw in a decorated class", { "a.ts": `${decorated}\nnew A().m();` }, /boom/, 8],
  ]) {
    it(`reports the line of ${description}`, async () => {
      const error = await captureRejection(loadMainExport(files));
      assert.match(error.message, message);
      assert.equal(error.place.line, line);
    });
  }

  it("injects fitout's other entry points for import and require", async () => {
    const files = {
      "a.mjs": 'import make from "fitout/installer-maker"; import b from "./b.js"; export default [make, b];',
      "b.js": 'module.exports = require("fitout/installer-maker");',
    };
    const [imported, required] = await loadMainExport(files);
    assert.deepEqual([typeof imported, required], ["function", imported]);
  });
});
