import assert from "node:assert/strict";
import path from "node:path";
import { pathToFileURL } from "node:url";
import * as fitout from "../../../dist/index.mjs";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { startBareHost, captureRejection, startHost } from "../../support/host.js";
import { createWorkspace } from "../../support/workspace.js";

describe("the loader", () => {
  let directory, loader;
  beforeEach(async () => {
    directory = path.join(createTempDirectory(), "a folder #1 (é)");
    ({ loader } = (await startBareHost()).services);
  });

  /** Writes `files` and returns the main export of the first. */
  const loadMainExport = async (files) =>
    (await loader.load(path.join(writeFiles(directory, files), Object.keys(files)[0]))).main;

  const forms = {
    "amd.js": "define(function (require, exports, module) {\n  module.exports = 7;\n});",
    "amd-return.js": "define(function () { return main(); function main() { return 7; } });",
    "amd-list.js":
      'define("id", ["node:path", "module"], function (path, module) { module.exports = path.sep && 7; });',
    "sloppy.js": "with ({ seven: 07 }) module.exports = seven;",
    "common.cjs": "#!/usr/bin/env node\nconst define = 7;\nmodule.exports = define; // no line end",
    "module.js": "export default await Promise.resolve(7);",
    "module.mjs": "const seven = 7;\nexport { seven as default };",
    "typed.ts": "enum Size { Seven = 7 }\nexport default Size.Seven satisfies number;",
    "typed.mts": 'import type { Gone } from "gone";\nexport default 7 as Gone;',
    "typed.cts": 'import path = require("node:path");\nconst seven: number = 7;\nexport = path.sep && seven;',
  };
  for (const [name, text] of Object.entries(forms)) {
    it(`reads ${name} regardless of the package type, encoding and line endings`, async () => {
      const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
      for (const type of ["module", "commonjs"]) {
        for (const saved of [text, windows, Buffer.from(windows, "utf16le")]) {
          assert.equal(await loadMainExport({ [name]: saved, "package.json": { type } }), 7);
        }
      }
    });
  }

  it("resolves text! when it is called, from the calling file", async () => {
    const files = {
      "main.js": 'define(function (require) {\n// require("text!./gone.sh")\nreturn require("./lib/texts"); });',
      "lib/texts.js": 'define((require) => (name) => require("text!./" + name));',
      "lib/run.sh": "\ufeffecho\r\n",
    };
    const text = await loadMainExport(files);
    assert.equal(text("run.sh"), "echo\n");
    assert.throws(() => text("gone.sh"), /gone\.sh: no such file/);
  });

  it("links local modules of every kind, and evaluates each once", async () => {
    const files = {
      "main.ts": `import { count, raise } from "./counter.js";
        import * as all from "./all.mjs";
        import old from "./old.cjs";
        import data from "./data.json" with { type: "json" };
        import text from "text!./text.txt";
        raise();
        export default [count, all.count, all.renamed, old.count(), data.n, text, (await import(await "./late")).default];`,
      "counter.ts": "export let count: number = await 0;\nexport function raise() { count++; }",
      "all.mjs": 'export * from "./counter.ts";\nexport { count as renamed } from "./counter.ts";',
      "old.cjs": 'exports.count = () => require("./counter.ts").count;',
      "data.json": { n: 1 },
      "text.txt": "text",
      "late.js": "module.exports = 'late';",
    };
    assert.deepEqual(await loadMainExport(files), [1, 1, 1, 1, 1, "text", "late"]);
  });

  it("allows import cycles", async () => {
    const files = {
      "a.mjs": 'import { b } from "./b.mjs";\nexport const a = "a";\nexport default b();',
      "b.mjs": 'import { a } from "./a.mjs";\nexport const b = () => a + "b";',
    };
    assert.equal(await loadMainExport(files), "ab");
  });

  it("runs imports and re-exports first, in source order, at any position", async () => {
    const files = {
      "main.mjs": `order.push("main")
        const seen = [one, all.one, two]
        import { order } from "./order.mjs"; export { seen };
        import * as all from "./one.mjs";
        export * from "./three.mjs";
        import two from "./two.cjs";
        export * as four from "./four.mjs";
        import "./five.mjs";
        import { one } from "./one.mjs";
        export default [...seen, order.join()];`,
      "order.mjs": "export const order = [];",
      "one.mjs": 'export const one = order.push(1);\nimport { order } from "./order.mjs";',
      "two.cjs": 'module.exports = require("./order.mjs").order.push(2) - 1;',
      "three.mjs": 'import { order } from "./order.mjs"; order.push(3);',
      "four.mjs": 'import { order } from "./order.mjs"; order.push(4);',
      "five.mjs": 'import { order } from "./order.mjs"; order.push(5);',
    };
    assert.deepEqual(await loadMainExport(files), [1, 1, 2, "1,3,2,4,5,main"]);
  });

  it("lets a cycle call an exported function before its module has run", async () => {
    const files = {
      "a.mjs": `export { default } from "./b.mjs";
        export function early() { return 7; }
        export const late = function late() {};`,
      "b.mjs": 'import { early } from "./a.mjs";\nexport default early();',
    };
    assert.equal(await loadMainExport(files), 7);
  });

  it("evaluates TypeScript's import = require like require", async () => {
    const files = {
      "main.ts": 'const a = 1; import old = require("old"); export default a + old();',
      "node_modules/old/index.js": "module.exports = () => 6;",
    };
    assert.equal(await loadMainExport(files), 7);
  });

  it("provides import.meta, and does not rewrite similar source text", async () => {
    const sourceText = `import.meta.url require('x') exports import("y") import z = require(`;
    const files = {
      "main.js": `import { createRequire } from "node:module";
        const require = createRequire(import.meta.url);
        const exports = { require: require("./n.json") };
        export default [import.meta.url, import.meta.dirname, import.meta.resolve("./main.js"), exports, \`${sourceText}\`];`,
      "n.json": "1",
    };
    const url = pathToFileURL(path.join(directory, "main.js")).href;
    assert.deepEqual(await loadMainExport(files), [url, directory, url, { require: 1 }, sourceText]);
  });

  it("imports packages by Node's rules", async () => {
    const files = {
      "main.js":
        'import modern, { named } from "modern";\nimport old, { late } from "old";\nimport own from "#own";\nexport default [modern, named, old(), late, own];',
      "package.json": { imports: { "#own": "./own.cjs" } },
      "own.cjs": "module.exports = 5;",
      "node_modules/modern/package.json": { type: "module", exports: { import: "./index.js" } },
      "node_modules/modern/index.js": "export default await 1; export const named = 2;",
      "node_modules/old/index.js": "module.exports = Object.assign(() => 3, { late: 4 });",
    };
    assert.deepEqual(await loadMainExport(files), [1, 2, 3, 4, 5]);
  });

  it("injects the running fitout over an installed one, also into a dependent package", async () => {
    const files = {
      "node_modules/fitout/index.js": "throw new Error('the wrong copy');",
      "node_modules/helper/package.json": { type: "module", peerDependencies: { fitout: "*" } },
      "node_modules/helper/index.js": 'export { Plugin } from "fitout";',
    };
    for (const text of [
      'import { Plugin } from "fitout"; export default Plugin;',
      'import { Plugin } from "helper"; export default Plugin;',
      'module.exports = require("fitout").Plugin;',
      'module.exports = import("fitout").then(({ Plugin }) => Plugin);',
    ]) {
      assert.equal(await loadMainExport({ "main.js": text, ...files }), fitout.Plugin);
    }
    assert.equal(
      await loadMainExport({ "main.js": 'module.exports = require("fitout/package.json").name;' }),
      "fitout",
    );
  });

  it("injects zod only if it is not installed", async () => {
    const main = { "main.js": 'import { z } from "zod"; export default z;' };
    assert.equal((await loadMainExport(main)).string().parse("a"), "a");
    directory = createTempDirectory();
    assert.equal(await loadMainExport({ ...main, "node_modules/zod/index.js": "exports.z = 'own';" }), "own");
  });

  it("injects zod with its locales", async () => {
    const code =
      'const { z } = require("zod"); module.exports = z.string().safeParse(1, { error: z.locales.fr().localeError });';
    assert.match((await loadMainExport({ "main.js": code })).error.issues[0].message, /^Entrée invalide/);
  });

  it("injects the zod instance that is passed to schemas, not a second copy", async () => {
    const injected = await loadMainExport({ "main.js": 'module.exports = require("zod").z.string;' });
    let given;
    const manager = fitout.defineManager({ name: "mine", schema: (z) => (given = z).string(), execute() {} });
    const host = await startHost(createWorkspace(), { plugins: [manager] });
    await host.plan({ tasks: [{ install: { mine: "" } }] });
    assert.equal(injected, given.string);
  });

  it("re-reads a file and its local imports on each load", async () => {
    const main = { "main.js": 'export { default } from "./value.js";' };
    for (const value of [1, 2])
      assert.equal(await loadMainExport({ ...main, "value.js": `export default ${value};` }), value);
  });

  for (const [description, files, message, location] of [
    ["a syntax error in AMD", { "a.js": "define(function () {\n\n  var = 1;\n});" }, /syntax error/, "a.js:3"],
    ["a syntax error in TypeScript", { "a.ts": "let a: number;\nlet b: = 1;" }, /syntax error/, "a.ts:2"],
    ["a name declared twice", { "a.mjs": "let a;\nlet a;\n" }, /syntax error.*already been declared/, "a.mjs:2"],
    ["an unclosed brace", { "a.js": "define(function () {\n1;" }, /syntax error/, "a.js:2"],
    ["a mistake in an import", { "a.js": 'import "./b.js";', "b.js": "\nexport =;" }, /syntax error/, "b.js:2"],
    ["a throw", { "a.ts": "type A = 1;\n\nthrow new Error('boom');" }, /boom/, "a.ts:3"],
    ["a throw in a required file", { "a.js": "require('./b');", "b.js": "\nnull.x;" }, /null/, "b.js:2"],
    ["a missing package", { "a.js": '\nimport "gone";' }, /^Cannot find module 'gone'$/, "a.js:2"],
    ["a missing required package", { "a.js": '\n\nrequire("gone");' }, /^Cannot find module 'gone'$/, "a.js:3"],
    ["a missing package in an import", { "a.js": 'import "./b.js";', "b.js": '\nimport "gone";' }, /gone/, "b.js:2"],
    ["a missing file", { "a.js": '\nimport "./gone.js";' }, /gone/, "a.js:2"],
    ["a missing text", { "a.js": '\nrequire("text!./gone");' }, /no such file/, "a.js:2"],
  ]) {
    it(`reports the file and line of ${description}`, async () => {
      const error = await captureRejection(loadMainExport(files));
      assert.match(error.message, message);
      assert.deepEqual([error.code, `${path.basename(error.place.file)}:${error.place.line}`], ["EINVALID", location]);
    });
  }
});
