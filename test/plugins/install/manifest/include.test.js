import assert from "node:assert/strict";
import fs from "node:fs";
import { sha256 } from "../../../../core/util/digest.ts";
import { createEngine } from "../../../support/engine.js";
import { createTarball } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { createWorkspace, startProcess } from "../../../support/workspace.js";

const createWriteTask = (name, text = name) => ({ name, install: { write: { [name]: text } } });

async function collectErrors(files) {
  const { attempt, project } = await createEngine({ files });
  const { error } = await attempt(".");
  assert.equal(error?.code, "EINVALID", error?.stack);
  return (error.errors ?? [error]).map(({ place: location, message }) =>
    `${location.file}:${location.line} ${message}`.replaceAll(`${project}/`, ""),
  );
}

describe("include", () => {
  it("puts tasks first, once each, with paths relative to their own file", async () => {
    const { install, read, exists } = await createEngine({
      files: {
        "fitout.json": { include: ["a/one.json", "b"], tasks: [createWriteTask("own")] },
        "a/one.json": { include: "../base/base.json", tasks: [{ ...createWriteTask("one"), cwd: "sub" }] },
        "b/fitout.json": { include: "../base/base.json" },
        "base/base.json": { tasks: [createWriteTask("base")] },
      },
    });
    const ended = (await install(".")).ofType("task-end");
    assert.deepEqual(
      ended.map(({ task }) => task),
      ["base", "one", "own"],
    );
    assert.deepEqual([read("base/base"), read("a/sub/one"), exists("own")], ["base", "one", true]);
  });

  it("resolves vars in order: the entry's, then the file's own, then the includer's", async () => {
    const files = {
      "fitout.json": {
        vars: { a: "outer", b: "outer", c: "outer" },
        include: [{ path: "in.json", vars: { a: "entry of {{a}}", d: "entry" } }],
      },
      "in.json": {
        vars: { a: "own", b: "own", e: "{{a}}!" },
        tasks: [createWriteTask("out", "{{e}} {{b}} {{c}} {{d}}")],
      },
    };
    const { install, read } = await createEngine({ files });
    await install(".");
    assert.equal(read("out"), "entry of outer! own outer entry");
    await install(".", { vars: { a: "given", d: "given" } });
    assert.equal(read("out"), "entry of given! own outer given");
  });

  it("loads a manifest's plugins, and runs its scripts in its own directory", async () => {
    const plugin = `import { defineManager } from "fitout";
      export default defineManager({ name: "mine", execute: (_, { files, folder }) => files.write("made", folder) });`;
    const workspace = createWorkspace({
      "fitout.json": { include: "lib/in.json", preInstallScript: "echo own >> order" },
      "lib/in.json": {
        plugins: ["./mine.mjs"],
        preInstallScript: "echo in >> ../order\r\n",
        tasks: [{ install: { mine: 1 } }],
      },
      "lib/mine.mjs": plugin,
    });
    const { status, stderr } = await workspace.fitout("install");
    assert.equal(status, 0, stderr);
    assert.deepEqual([workspace.read("order"), workspace.read("lib/made")], ["in\nown\n", workspace.path("lib")]);
  });

  it("names the file and line of a cycle, of a missing file, and of an error in an included file", async () => {
    assert.deepEqual(await collectErrors({ "fitout.yaml": "include: a.yaml", "a.yaml": "\ninclude: [fitout.yaml]" }), [
      "a.yaml:2 the includes form a cycle: fitout.yaml → a.yaml → fitout.yaml",
    ]);
    assert.deepEqual(await collectErrors({ "fitout.yaml": "include:\n  - gone.yaml" }), [
      "fitout.yaml:2 there is no installer at gone.yaml: no such file or directory",
    ]);
    const inside = {
      "fitout.yaml": "include: a.yaml\ntasks: [{ install: 1 }]",
      "a.yaml": "nmae: a\ntasks:\n  - install: { bsh: x }",
    };
    assert.deepEqual(await collectErrors(inside), [
      'a.yaml:1 unknown field "nmae"',
      'a.yaml:3 unknown manager "bsh"',
      "fitout.yaml:2 expected a list (AND) or an object (OR), but found 1",
    ]);
    assert.deepEqual(await collectErrors({ "fitout.yaml": "include: [{ file: a }]\ntasks: 1" }), [
      'fitout.yaml:1 "path" is missing',
      'fitout.yaml:1 unknown field "file"',
      "fitout.yaml:2 expected a list, but found 1",
    ]);
  });

  it("refuses includes that expand exponentially", async () => {
    const createDoubleInclude = (n) => ({
      include: ["a{{v}}", "b{{v}}"].map((v) => ({ path: `${n + 1}.json`, vars: { v } })),
    });
    const files = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`${n}.json`, createDoubleInclude(n)]));
    const { attempt } = await createEngine({
      files: { ...files, "30.json": { tasks: [] } },
      limits: { manifestBytes: 2 ** 18 },
    });
    assert.match(
      (await attempt("0.json")).error.message,
      /^the included manifests exceed the size limit of \d+ bytes$/,
    );
  });

  it("is pinned by lock, and is bundled from outside the installer's directory", async () => {
    const server = await startHttpServer({ "/1.tgz": createTarball({ "t/f": "fetched" }) });
    const install = [
      { "tar.gz": { url: `${server.url}/{{v}}.tgz`, dir: "t", target: "~/t" } },
      { file: { source: "rc", target: "~/rc" } },
    ];
    const workspace = createWorkspace({
      "app/fitout.json": { name: "app", vars: { v: 1 }, include: "../base/base.json" },
      "base/base.json": { tasks: [{ install }] },
      "base/rc": "from base",
    });
    assert.equal((await workspace.fitout("lock", "app")).status, 0);
    assert.match(workspace.read("app/fitout.lock"), /\/1\.tgz/);
    assert.equal((await workspace.fitout("bundle", "app", "-o", "app.sh", "--locked")).status, 0);
    for (const directory of ["app", "base", "../cache"]) fs.rmSync(workspace.path(directory), { recursive: true });
    const requests = server.requests.length;
    const { status, stderr } = await startProcess("sh", ["app.sh"], { cwd: workspace.project, env: workspace.env })
      .finished;
    assert.equal(status, 0, stderr);
    assert.deepEqual(
      [workspace.read("~/t/f"), workspace.read("~/rc"), server.requests.length],
      ["fetched", "from base", requests],
    );
  });
});

describe("the shipped includes", () => {
  const PYTHON = "/20241016/cpython-3.12.7+20241016";
  const CASES = {
    node: [
      "20.1.0",
      "/v20.1.0/node-v20.1.0-linux-x64.tar.gz",
      "/v20.1.0/SHASUMS256.txt",
      "/v20.1.0/node-v20.1.0-darwin-arm64.tar.gz",
    ],
    go: ["1.20", "/go1.20.linux-amd64.tar.gz", "/go1.20.linux-amd64.tar.gz.sha256", "/go1.20.darwin-arm64.tar.gz"],
    python: [
      "3.12.7",
      `${PYTHON}-x86_64-unknown-linux-gnu-install_only.tar.gz`,
      "/20241016/SHA256SUMS",
      `${PYTHON}-aarch64-apple-darwin-install_only.tar.gz`,
    ],
  };

  for (const [name, [version, onLinux, sums, onMac]] of Object.entries(CASES)) {
    async function setUp(routes) {
      const server = await startHttpServer(routes);
      const yaml = `vars: { version: mine }
include: [{ path: "fitout:${name}", vars: { version: ${version} } }]
tasks: [{ install: { bash: "${name}-probe > out" } }]`;
      const env = { [`FITOUT_${name.toUpperCase()}_MIRROR`]: server.url };
      return { server, ...(await createEngine({ files: { "fitout.yaml": yaml }, env })) };
    }

    it(`fitout:${name} checks its archive, puts it on PATH, and uninstalls completely`, async function () {
      if (`${process.platform}-${process.arch}` !== "linux-x64") this.skip();
      const archive = createTarball({ [`top/bin/${name}-probe`]: "#!/bin/sh\necho here" });
      const formatChecksums = (digest) => (name === "go" ? digest : `${digest}  ${onLinux.split("/").at(-1)}\n`);
      const routes = { [onLinux]: archive, [sums]: formatChecksums(sha256("other")) };
      const { attempt, install, read, exists, host, home } = await setUp(routes);
      assert.equal((await attempt(".")).error.code, "ECHECKSUM");
      routes[sums] = formatChecksums(sha256(archive));
      await install(".", { vars: { version: "for the installer's own tasks" } });
      assert.deepEqual([read("out"), exists(`~/.local/share/fitout/${name}-${version}/bin`)], ["here\n", true]);
      await host.uninstall(".");
      assert.deepEqual(fs.readdirSync(home), []);
    });

    it(`fitout:${name} resolves the URL for another machine`, async () => {
      const { host, server } = await setUp({});
      const urls = [];
      const installer = await host.services.engine.open(".");
      await installer.visitSteps(async ({ item }) => void urls.push(item.url), { platform: "darwin", arch: "arm64" });
      assert.equal(urls[0], server.url + onMac);
    });
  }

  for (const [entry, expected] of [
    ['"fitout:nod"', 'there is no built-in include named "fitout:nod"'],
    ['{ path: "fitout:go", vars: { verison: 1 } }', 'fitout:go has no var named "verison"'],
    ['{ path: "fitout:node", vars: { version: 22 } }', '"22" is not a whole version of Node.js'],
    ['{ path: "fitout:python", vars: { version: 3.99.0 } }', "fitout does not know which release holds Python 3.99.0"],
  ]) {
    it(`explains ${entry}`, async () =>
      assert.deepEqual(await collectErrors({ "fitout.yaml": `include:\n  - ${entry}` }), [
        `fitout.yaml:2 ${expected}`,
      ]));
  }
});
