import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { z } from "zod";
import { configShape } from "../../../core/host/config.ts";
import { BUILT_INS } from "../../../library/built-ins.ts";
import { projectRoot } from "../../support/files.js";
import { captureRejection, startHost } from "../../support/host.js";
import { createWorkspace } from "../../support/workspace.js";

/** Returns the source of a plugin that provides its options as the service `name`. */
const createEchoPlugin = (
  name,
) => `module.exports = (options, imports, register) => register(null, { ${name}: options });
module.exports.provides = ["${name}"];`;

const startHostWithFiles = (files, options) => startHost(createWorkspace(files), { config: "config.json", ...options });

describe("config.json", () => {
  it("is valid as shipped, passes the fast path without zod, and lists every built-in", () => {
    const shipped = JSON.parse(fs.readFileSync(path.join(projectRoot, "config.json"), "utf8"));
    configShape.schema(z).parse(shipped);
    assert.ok(configShape.isPlain(shipped));
    assert.deepEqual(shipped, Object.keys(BUILT_INS));
  });

  it("may have comments, trailing commas and any encoding, and resolves from its own directory", async () => {
    const text = '\ufeff[\r\n// ours\r\n{ "packagePath": "./a", "size": 2 },\r\n"fitout/plugins/c9",\r\n]';
    const files = { "conf/config.json": Buffer.from(text, "utf16le"), "conf/a.js": createEchoPlugin("a") };
    const { services } = await startHostWithFiles(files, { config: "conf/config.json" });
    assert.equal(services.a.size, 2);
    assert.equal(path.basename(services.c9.cwd), "project");
  });

  it("may be architect's config.js, with computed options and inline plugins", async () => {
    const text = `module.exports = [
      { packagePath: "./a", size: 1 + 1 },
      { consumes: ["a"], provides: ["b"], setup: (options, { a }, register) => register(null, { b: a.size }) },
    ];`;
    const { services } = await startHostWithFiles(
      { "config.js": text, "a.js": createEchoPlugin("a") },
      { config: "config.js" },
    );
    assert.equal(services.b, 2);
  });

  it("reports errors with their locations when it is a module", async () => {
    const getConfigError = (text) =>
      captureRejection(startHostWithFiles({ "config.js": text }, { config: "config.js" }));
    assert.equal(
      (await getConfigError("module.exports = {};")).message,
      "expected a list of plugins as the module's export, not object",
    );
    assert.equal((await getConfigError("export default [\n'./gone'];")).place.line, 2);
  });

  it("reports all validation errors with their locations", async () => {
    const { code, errors } = await captureRejection(
      startHostWithFiles({ "config.json": '[\n"a",\n7,\n{ "path": "b" }\n]' }),
    );
    assert.equal(code, "EINVALID");
    assert.deepEqual(
      errors.map(({ place: location }) => `${path.basename(location.file)}:${location.line} ${location.path}`),
      ["config.json:3 [1]", "config.json:4 [2]"],
    );
  });

  for (const [description, text, message, line] of [
    ["broken JSON", '[\n"a"\n"b"]', /not valid JSON: comma expected/, 3],
    ["an empty file", "", /not valid JSON/, 1],
    ["an object", "{}", /expected a list of plugins/, 1],
    ["a missing plugin", '[\n"fitout/plugins/c9",\n"./nope"]', /cannot find the plugin "\.\/nope"/, 3],
    ["a missing built-in", '[\n"fitout/managers/nope"]', /unknown built-in plugin "fitout\/managers\/nope"/, 2],
  ]) {
    it(`reports the line for ${description}`, async () => {
      const error = await captureRejection(startHostWithFiles({ "config.json": text }));
      assert.match(error.message, message);
      assert.deepEqual([error.code, error.place.line], ["EINVALID", line]);
    });
  }

  it("reports a missing file", async () => {
    await assert.rejects(startHostWithFiles({}), { code: "EINVALID", message: /config\.json: no such file/ });
  });
});

describe("a plugin specifier", () => {
  const loadServices = async (files, ...plugins) => (await startHostWithFiles(files, { config: [], plugins })).services;

  it("can be a path with or without a dot or an extension, a directory, or relative to ~", async () => {
    const files = {
      "a.js": createEchoPlugin("a"),
      "b.cjs": createEchoPlugin("b"),
      "c/index.ts": createEchoPlugin("c"),
      "../home/d.js": createEchoPlugin("d"),
    };
    assert.deepEqual(Object.keys(await loadServices(files, "a.js", "./b", "./c", "~/d", "./a")).slice(3), [
      "a",
      "b",
      "c",
      "d",
    ]);
  });

  it("can be a package, by its main file, its exports or a subpath", async () => {
    const services = await loadServices(
      {
        "node_modules/a/package.json": { main: "lib/a", plugin: { size: 1 } },
        "node_modules/a/lib/a.js": createEchoPlugin("a"),
        "node_modules/@s/b/package.json": {
          exports: { ".": { types: "./b.d.ts", import: "./b.js" }, "./c": "./lib/c.js" },
        },
        "node_modules/@s/b/b.js": createEchoPlugin("b"),
        "node_modules/@s/b/lib/c.js": createEchoPlugin("c"),
      },
      ...["a", "@s/b", "@s/b/c"],
    );
    assert.ok(services.a.size === 1 && services.b && services.c);
  });

  it("can be a package with plugins, whose options the entry overrides", async () => {
    const files = {
      "node_modules/p/package.json": { plugins: { a: { size: 1, colour: "red" }, "lib/b": {} } },
      "node_modules/p/a.js": createEchoPlugin("a"),
      "node_modules/p/lib/b.js": createEchoPlugin("b"),
    };
    const { a, b } = await loadServices(files, { packagePath: "p", size: 2 });
    assert.deepEqual([a.size, a.colour, b.size], [2, "red", 2]);
  });

  it("must resolve to a plugin", async () => {
    await assert.rejects(loadServices({ "a.js": "exports.x = 1" }, "./a.js"), /\.\/a\.js is not a plugin/);
    await assert.rejects(
      loadServices({ "a.js": `${createEchoPlugin("a")} module.exports.consumes = "b"` }, "./a.js"),
      /"consumes" field that is not an array/,
    );
    await assert.rejects(
      loadServices({ "p/package.json": { plugins: ["gone"] } }, "./p"),
      /cannot find the plugin "gone" of/,
    );
    await assert.rejects(loadServices({ "p/package.json": { plugins: 3 } }, "./p"), /expected a list of files/);
  });

  it("is reported when loading times out", async () => {
    const options = { config: [], plugins: ["./a.mjs"], startTimeout: 0.05 };
    await assert.rejects(
      startHostWithFiles({ "a.mjs": "await new Promise(() => {});" }, options),
      /a\.mjs did not load within/,
    );
  });
});
