import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { assertConformance } from "fitout/testing";
import { examples } from "../../../../managers/tools/github/index.ts";
import { createTarBytes, createZipBytes } from "../../../support/archives.js";
import { snapshotDirectory } from "../../../support/files.js";
import { computeSha256, startMockGithub, createEchoScript, createToolWorkspace } from "../../../support/github.js";
import { startHttpServer } from "../../../support/server.js";

const PLATFORM_KEY = `${process.platform}-${process.arch}`;
const createProgramEntry = (name, output = name) => ({ name, content: createEchoScript(output), mode: 0o755 });

describe("the github manager", () => {
  let github;
  beforeEach(async () => (github = await startMockGithub()));
  const createGithubWorkspace = (item, env) =>
    createToolWorkspace({ ...github.env, ...env }, { Release: { github: item } });
  const publishRelease = (tag, fields) =>
    github.release("acme/demo", tag, { [`demo-${PLATFORM_KEY}`]: createEchoScript(tag) }, fields);
  const listCommands = (workspace) => Object.keys(snapshotDirectory(workspace.path("~/.local/bin")));

  async function installItem(item, env) {
    const workspace = createGithubWorkspace(item, env);
    await workspace.install();
    return workspace;
  }

  it("passes the conformance suite", async () => {
    publishRelease("v1.0");
    await assertConformance("fitout/managers/github", { ...examples, env: github.env });
  });

  it("links an archive's programs, reports the selected asset, and uninstalls completely", async () => {
    const files = ["d/bin/demo", "d/bin/democtl", "d/install.sh", "d/lib/libdemo.so", "d/share/examples/try"];
    const archive = gzipSync(
      createTarBytes(...[...files, "d/bin/install-man-page.sh"].map((name) => createProgramEntry(name))),
    );
    github.release("acme/demo", "v1.0", { [`demo-${PLATFORM_KEY}.tar.gz`]: archive, "demo-windows-x64.zip": "" });
    const workspace = await installItem("acme/demo");
    assert.deepEqual([listCommands(workspace), workspace.run("demo")], [["demo", "democtl"], "d/bin/demo"]);
    assert.match(workspace.messages(), /acme\/demo v1.0: demo, democtl from demo-.*tar.gz, which has no published/);
    github.requests.length = 0;
    assert.deepEqual([(await workspace.install()).changed, github.requests], [false, []]);
    await workspace.uninstall();
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("uses the item's asset and bin fields", async () => {
    const zip = createZipBytes(
      { name: "x/run-me", content: createEchoScript("picked") },
      { name: "README", content: "text" },
    );
    github.release("acme/demo", "v1.0", { [`client-${PLATFORM_KEY}.zip`]: zip, [`server-${PLATFORM_KEY}.zip`]: "" });
    await assert.rejects(
      installItem("acme/demo"),
      new RegExp(`2 assets for ${PLATFORM_KEY}: client-${PLATFORM_KEY}.zip, server-`),
    );
    assert.equal((await installItem({ repo: "acme/demo", asset: "cl*" })).run("run-me"), "picked");
    const item = { repo: "acme/demo", asset: "client-{{platform}}-*", bin: { go: "run-me" } };
    assert.equal((await installItem(item)).run("go"), "picked");
    await assert.rejects(installItem({ ...item, bin: "other" }), {
      message: /no file "other"/,
      details: ["the asset contains README, x/run-me"],
    });
  });

  it("keeps the installed release when only the asset or the commands change", async () => {
    const createAssets = (tag) => ({
      [`a-${PLATFORM_KEY}`]: createEchoScript(`a ${tag}`),
      [`b-${PLATFORM_KEY}`]: createEchoScript(`b ${tag}`),
    });
    github.release("acme/demo", "v1.0", createAssets("v1.0"));
    const workspace = await installItem({ repo: "acme/demo", bin: "a" });
    github.release("acme/demo", "v2.0", createAssets("v2.0"));
    workspace.setTasks({ Release: { github: { repo: "acme/demo", bin: "b" } } });
    await workspace.install();
    assert.deepEqual([listCommands(workspace), workspace.run("b")], [["b"], "b v1.0"]);
  });

  it("upgrades to an older latest release only when the installed one is withdrawn", async () => {
    publishRelease("v3.0");
    const workspace = await installItem("acme/demo");
    const before = workspace.run("demo");
    publishRelease("v2.9");
    assert.deepEqual((await workspace.fitout("outdated", "--json")).json.outdated, []);
    await workspace.install({ upgrade: true });
    assert.equal(workspace.run("demo"), before);
    delete github.routes["/api/repos/acme/demo/releases/tags/v3.0"];
    await workspace.install({ upgrade: true });
    assert.equal(workspace.run("demo"), before.replace("3.0", "2.9"));
    assert.notEqual(workspace.run("demo"), before);
  });

  it("rejects a program for another architecture, regardless of its name", async () => {
    const elf = Buffer.concat([Buffer.from("\x7fELF"), Buffer.alloc(14), Buffer.from([40, 0])]);
    github.release("acme/demo", "v1.0", { demo: elf });
    await assert.rejects(installItem("acme/demo"), /demo is a program for linux-arm, not/);
  });

  it("finds tags, ranges and pre-releases, over several pages", async () => {
    for (const tag of ["v1.2.0", "v1.10.1", "v1.9.0", "v2.0.0"]) publishRelease(tag);
    publishRelease("v3.0.0-rc.1", { prerelease: true });
    publishRelease("v4.0.0", { draft: true });
    const items = [
      "acme/demo",
      "acme/demo@1.2.0",
      "acme/demo@~1.10",
      "acme/demo@1",
      { repo: "acme/demo", prerelease: true },
    ];
    const tags = await Promise.all(items.map(async (item) => (await installItem(item)).run("demo")));
    assert.deepEqual(tags, ["v2.0.0", "v1.2.0", "v1.10.1", "v1.10.1", "v3.0.0-rc.1"]);
    await assert.rejects(installItem("acme/demo@7.0.0"), /no release of acme\/demo for "7.0.0"/);
  });

  const name = `demo-${PLATFORM_KEY}`;
  const checksums = {
    "the API's digest": (hash) => [{}, { digests: { [name]: `sha256:${hash}` } }],
    "a list": (hash) => [
      { demo_checksums: "", "demo_1.0_checksums.txt": `${"1".repeat(64)}  ${name}.zip\n${hash} *./${name}\n` },
    ],
    "a list of several algorithms": (hash) => [
      {
        checksums: `${name}  ${"1".repeat(64)}  ${hash}\n`,
        "checksums-bsd": `GOST94 (${name}) = ${"1".repeat(64)}\nSHA256 (${name}) = ${hash}\n`,
      },
    ],
    "a file of its own": (hash) => [{ [`${name}.sha256`]: hash }],
  };
  for (const [location, published] of Object.entries(checksums)) {
    it(`verifies the asset against the checksum in ${location}`, async () => {
      const [files, fields] = published(computeSha256(createEchoScript("good")));
      github.release("acme/demo", "v1.0", { [name]: createEchoScript("good"), ...files }, fields);
      assert.match((await installItem("acme/demo")).messages(), /matches its published checksum/);
      github.routes[`/acme/demo/releases/download/v1.0/${name}`] = createEchoScript("evil");
      await assert.rejects(installItem("acme/demo"), { code: "ECHECKSUM" });
    });
  }

  it("gets a private asset from the API, and sends the token to no other origin", async () => {
    const storage = await startHttpServer({ "/signed": createEchoScript("private") });
    publishRelease("v1.0");
    delete github.routes[`/acme/demo/releases/download/v1.0/${name}`];
    github.routes[`/api/assets/${name}`] = ({ headers }, response) => {
      const isAllowed =
        headers.authorization === "Bearer s3cret-token" && headers.accept === "application/octet-stream";
      response.writeHead(isAllowed ? 302 : 404, { location: `${storage.url}/signed` }).end();
    };
    const workspace = await installItem("acme/demo", { GITHUB_TOKEN: "s3cret-token" });
    assert.equal(workspace.run("demo"), "private");
    assert.equal(github.requests[0].headers.authorization, "Bearer s3cret-token");
    assert.equal((await workspace.fitout("lock")).status, 0);
    assert.ok(!JSON.stringify([storage.requests, snapshotDirectory(workspace.root)]).includes("s3cret-token"));
  });

  it("reports when the rate limit resets", async () => {
    github.routes["/api/repos/acme/demo/releases/latest"] = (_, response) =>
      response.writeHead(403, { "x-ratelimit-remaining": "0", "x-ratelimit-reset": "3600" }).end("{}");
    await assert.rejects(installItem("acme/demo"), {
      code: "ERATELIMIT",
      message: /until 01:00:00 UTC/,
      hint: /GITHUB_TOKEN/,
    });
  });
});
