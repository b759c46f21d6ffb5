import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { createEngine } from "../../../support/engine.js";
import { projectRoot, createTarball } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";

const { platform, arch } = process;

/** Installs `yaml` with a manager `probe` that has the fields of `definition`. */
async function installWithProbe(yaml, definition = {}) {
  const calls = [];
  const execute = (item, { cwd, env }) => void calls.push({ item, cwd, env });
  const engine = await createEngine({
    files: { "fitout.yaml": yaml },
    managers: [{ name: "probe", execute, ...definition }],
    env: { PROBE_TOKEN: "probe-token-value" },
  });
  const { error, events } = await engine.attempt(".");
  const warnings = events.filter(({ level }) => level === "warning").map(({ text }) => text);
  return { ...engine, calls, error, warnings };
}

describe("a manager's syntax", () => {
  it("decides how literals are read, also for a manager in the manifest's plugins", async () => {
    const plugin = `module.exports = require("fitout").defineManager({
      name: "probe",
      syntax: { fields: { data: "json", into: "outputPath" } },
      execute: (item, context) => context.files.write("item", JSON.stringify(item)),
    });`;
    const yaml = "plugins: [./probe.cjs]\ntasks: [{ install: { probe: { data: [1.10], other: 1.10, into: ~ } } }]";
    const { install, read } = await createEngine({ files: { "fitout.yaml": yaml, "probe.cjs": plugin } });
    await install(".");
    assert.deepEqual(JSON.parse(read("item")), { data: [1.1], other: "1.10", into: "~" });
  });

  it("makes an undeclared var an error in an output path, and with strictVars in an identifier", async () => {
    const yaml = 'tasks: [{ install: { probe: { id: "{{typo}}" } } }]';
    const getMessage = async (syntax) => (await installWithProbe(yaml, { syntax })).error?.message;
    assert.equal(await getMessage({ fields: { id: "identifier" } }), undefined);
    assert.equal(await getMessage({ fields: { id: "outputPath" } }), 'there is no var named "typo"');
    assert.equal(await getMessage({ otherFields: "identifier", strictVars: true }), 'there is no var named "typo"');
  });

  it("marks a step that is unlikely to be a fallback", async () => {
    const yaml = "tasks: [{ install: { write: { a: b }, probe: c } }]";
    assert.deepEqual((await installWithProbe(yaml)).warnings, []);
    const { warnings } = await installWithProbe(yaml, { syntax: { configures: true } });
    assert.match(warnings.join(), /"probe" runs only if "write" fails/);
  });

  it("checks the task options that a manager declares", async () => {
    const definition = { taskOptions: (z) => ({ retries: z.number().optional() }) };
    const { error } = await installWithProbe("tasks: [{ retries: many, install: { probe: a } }]", definition);
    assert.deepEqual([error.code, error.place.path], ["EINVALID", "tasks[0].retries"]);
  });
});

describe("{{platform}} and {{arch}}", () => {
  it("expand in cwd, env and every field of any manager", async () => {
    const { calls } = await installWithProbe(
      'tasks: [{ cwd: "in-{{arch}}", env: { OS: "{{platform}}" }, install: { probe: { any: ["{{ arch }}"] } } }]',
    );
    const [{ item, cwd, env }] = calls;
    assert.deepEqual([item, path.basename(cwd), env.OS], [{ any: [arch] }, `in-${arch}`, platform]);
  });

  it("expand in the paths and URLs of a tree that a manager installs, but not in its content", async () => {
    const server = await startHttpServer({ [`/${arch}`]: createTarball({ inside: "text" }) });
    const tree = [
      { "tar.gz": { url: `${server.url}/{{arch}}`, target: "out" } },
      { file: { target: "{{arch}}", content: "{{arch}}" } },
    ];
    const { read } = await installWithProbe("tasks: [{ install: { probe: a } }]", {
      execute: (_, context) => context.install(tree),
    });
    assert.deepEqual([read("out/inside"), read(arch)], ["text", "{{arch}}"]);
  });
});

describe("a var with match and cases", () => {
  const installWithVar = (declaration) =>
    installWithProbe(`vars: { version: v1.10, token: { env: PROBE_TOKEN, secret: true }, tag: ${declaration} }
tasks: [{ install: { probe: "{{tag}}" } }]`);

  it("takes the first case that matches the whole text, with its named groups", async () => {
    const cases = String.raw`{ v1: partial, 'v(?<major>\d+)\..*': "{{major}} of {{version}}", '.*': last }`;
    assert.equal((await installWithVar(`{ match: "{{version}}", cases: ${cases} }`)).calls[0].item, "1 of v1.10");
  });

  for (const [declaration, expected] of [
    ['{ match: "{{version}}", cases: { a: b } }', 'the var "tag" has no case that matches "v1.10"'],
    ['{ match: "{{version}}", cases: {}, error: "bad {{version}}" }', "bad v1.10"],
    ['{ match: a, cases: { "(": b } }', '"(" is not a valid regular expression'],
    [
      '{ match: "{{token}}", cases: { ".*": b } }',
      'the var "tag" has a secret in "match", part of which would be stored',
    ],
  ]) {
    it(`refuses ${declaration}`, async () => assert.equal((await installWithVar(declaration)).error.message, expected));
  }
});

describe("installers/toolchains", () => {
  const MACHINES = ["linux-x64-musl", "linux-arm-glibc", "linux-ppc64-glibc", "darwin-arm64"];
  const BUILDS = {
    node: ["linux-x64-musl", "linux-armv7l", "linux-ppc64le", "darwin-arm64"],
    go: ["linux-amd64", "linux-armv6l", "linux-ppc64le", "darwin-arm64"],
    python: [
      "x86_64-unknown-linux-musl",
      "armv7-unknown-linux-gnueabihf",
      "ppc64le-unknown-linux-gnu",
      "aarch64-apple-darwin",
    ],
  };
  for (const [name, builds] of Object.entries(BUILDS)) {
    it(`${name}.json is an ordinary manifest that selects the build for each machine`, async () => {
      const manifest = fs.readFileSync(path.join(projectRoot, `installers/toolchains/${name}.json`), "utf8");
      const env = { [`FITOUT_${name.toUpperCase()}_MIRROR`]: "http://127.0.0.1:9" };
      const { host } = await createEngine({ files: { "fitout.json": manifest }, env });
      const installer = await host.services.engine.open(".");
      for (const [index, machine] of MACHINES.entries()) {
        const [platform, arch, libc] = machine.split("-");
        const urls = [];
        await installer.visitSteps(async ({ item }) => void urls.push(item.url), { platform, arch, libc });
        assert.match(urls[0], new RegExp(`[-.]${builds[index]}(-install_only)?\\.tar\\.gz$`));
      }
    });
  }
});
