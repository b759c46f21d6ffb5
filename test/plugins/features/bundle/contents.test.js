import assert from "node:assert/strict";
import { hash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { sha256 } from "../../../support/fetching.js";
import { createTarball, writeFiles } from "../../../support/files.js";
import { startNpmRegistry, createPackageFileMap } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { buildBundle, createTarget, createSampleProject } from "../../../support/targets.js";
import { createWorkspace } from "../../../support/workspace.js";

const createManifest = (trees, overrides) => ({
  name: "packed",
  tasks: trees.map((install) => ({ install })),
  ...overrides,
});

/** Returns the installer's files in the bundle `file`, excluding directories. */
async function listBundledFiles({ file }) {
  const { stdout } = await (await createTarget()).sh(file, "--list");
  return stdout.split("\n").flatMap((line) => /^installer\/(.*[^/])$/.exec(line)?.[1] ?? []);
}

async function installBundle({ file }) {
  const target = await createTarget();
  const { status, stderr } = await target.sh(file);
  assert.equal(status, 0, stderr);
  return target;
}

const createManagerSource = (name, text) => `import { defineManager } from "fitout";
  ${text}
  export default defineManager({ name: "${name}", execute: async (item, { files }) => void (await files.write(item, word)) });`;

describe("bundle creation", () => {
  it("produces identical bytes for the same input, from another checkout and after installing", async () => {
    const { workspace, registry } = await createSampleProject();
    const secondWorkspace = createWorkspace({ rc: "first", "fitout.json": workspace.read("fitout.json") });
    Object.assign(secondWorkspace.env, registry.env);
    fs.chmodSync(secondWorkspace.path("rc"), 0o664);
    fs.utimesSync(secondWorkspace.path("rc"), 0, 0);
    const flags = ["--node-mirror", registry.url];
    const first = await buildBundle(workspace, ...flags);

    assert.equal((await secondWorkspace.fitout("install")).status, 0);
    fs.copyFileSync(first.file, secondWorkspace.path("earlier.sh"));
    assert.equal((await buildBundle(secondWorkspace, ...flags, "-o", "setup.sh")).sha256, first.sha256);
  });

  it("excludes npm output in the installer's directory, and does not require the project's other packages", async () => {
    const registry = await startNpmRegistry({ name: "dep" }, { name: "other" });
    const workspace = createWorkspace({ "fitout.json": createManifest([{ npm: "dep" }]) });
    Object.assign(workspace.env, registry.env);
    assert.equal((await workspace.fitout("install")).status, 0);
    assert.deepEqual(await listBundledFiles(await buildBundle(workspace)), ["fitout.json"]);

    workspace.write({ "package.json": { devDependencies: { other: "1" } } });
    const target = await installBundle(await buildBundle(workspace));
    assert.ok(target.exists(path.join(target.state, "bundles/packed/node_modules/dep")));
  });

  it("excludes ignored and private files, unless a step reads them or --include names them", async () => {
    const workspace = createWorkspace({
      ".git/HEAD": "",
      ".gitignore": "*.env\nbuild/\n",
      "tools/fitout.json": createManifest([{ "tar.gz": { source: "build/a.tgz", target: "~/a" } }]),
      "tools/.fitoutignore": "notes.md\n!public.env\n",
      "tools/build/a.tgz": createTarball({ a: "" }),
      ...Object.fromEntries(
        [
          ".npmrc",
          "secret.env",
          "public.env",
          "asked.env",
          "notes.md",
          "build/junk",
          "node_modules/x/index.js",
          "sub/kept",
        ].map((name) => [`tools/${name}`, ""]),
      ),
    });
    const report = await buildBundle(workspace, "tools", "--include", "tools/asked.env");
    assert.deepEqual(await listBundledFiles(report), [
      ".fitoutignore",
      "asked.env",
      "build/a.tgz",
      "fitout.json",
      "public.env",
      "sub/kept",
    ]);
    assert.deepEqual(report.leftOut, [".npmrc", "build", "node_modules", "notes.md", "secret.env"]);
  });

  it("includes relative paths outside the installer's directory, and reports absolute paths as not bundled", async () => {
    const workspace = createWorkspace({
      "dotfiles/rc": "shared",
      "unrelated/file": "",
      "tools/own": "own",
      "../home/mine": "",
    });
    const links = [
      { source: "../dotfiles/rc", target: "~/.rc" },
      { source: "alias", target: "~/.own" },
    ];
    const optional = {
      name: "Mine",
      optional: true,
      ignore: true,
      install: { symlink: { source: "~/mine", target: "~/x" } },
    };
    workspace.write({ "tools/fitout.json": { name: "packed", tasks: [{ install: { symlink: links } }, optional] } });
    fs.symlinkSync(workspace.path("tools/own"), workspace.path("tools/alias"));
    const report = await buildBundle(workspace, "tools");
    assert.deepEqual(await listBundledFiles(report), ["dotfiles/rc", "tools/alias", "tools/fitout.json", "tools/own"]);
    assert.deepEqual(report.expects, [workspace.path("~/mine")]);
    fs.rmSync(workspace.project, { recursive: true });
    const target = await installBundle(report);
    assert.deepEqual([target.read("~/.rc"), target.read("~/.own")], ["shared", "own"]);
  });

  it("includes plugins from any directory, with their imports", async () => {
    const names = ["near", "above", "hoisted", "flagged"];
    const plugins = ["./near.ts", "../shared/above.js", "hoisted"];
    const workspace = createWorkspace({
      "tools/fitout.json": createManifest(
        names.map((name) => ({ [name]: `~/${name}` })),
        { plugins },
      ),
      "tools/near.ts": createManagerSource("near", 'const word: string = "near";'),
      "shared/above.js": createManagerSource("above", 'import word from "./word.cjs";'),
      "shared/word.cjs": 'module.exports = require("dep");',
      "../home/flagged.js": createManagerSource("flagged", 'const word = "flagged";'),
    });
    const index = createManagerSource("hoisted", 'import word from "dep";');
    writeFiles(workspace.path("node_modules/dep"), createPackageFileMap({ name: "dep" }));
    writeFiles(workspace.path("node_modules/unused"), createPackageFileMap({ name: "unused" }));
    writeFiles(
      workspace.path("node_modules/hoisted"),
      createPackageFileMap({ name: "hoisted", dependencies: { dep: "1" } }, { "index.js": index }),
    );
    const report = await buildBundle(workspace, "tools", "--plugin", workspace.path("~/flagged.js"));
    assert.ok(!(await listBundledFiles(report)).some((name) => /unused|fitout-test/.test(name)));
    for (const directory of [workspace.project, workspace.home]) fs.rmSync(directory, { recursive: true });

    const target = await installBundle(report);
    assert.deepEqual(
      names.map((name) => target.read(`~/${name}`)),
      ["near", "dep@1.0.0", "dep@1.0.0", "flagged"],
    );
  });

  it("includes the TypeScript compiler for a plugin that needs it, and no source maps", async () => {
    const workspace = createWorkspace({
      "fitout.json": createManifest([{ typed: "~/typed" }], { plugins: ["./typed.ts"] }),
      "typed.ts": createManagerSource("typed", 'enum Words { One = "one" }\nconst word = Words.One;'),
    });
    const report = await buildBundle(workspace);
    const target = await installBundle(report);
    assert.equal(target.read("~/typed"), "one");
    assert.doesNotMatch((await target.sh(report.file, "--list")).stdout, /\.map$/m);
  });

  it("includes each included manifest with its directory, unless that is an ancestor of the installer's", async () => {
    const workspace = createWorkspace({
      "tools/fitout.json": createManifest([{ bash: "true" }], { include: ["../base.json", "../shared/fitout.json"] }),
      "base.json": createManifest([{ symlink: { source: "rc", target: "~/.rc" } }]),
      rc: "base",
      unrelated: "",
      "shared/fitout.json": createManifest([{ bash: "cp word ~/word" }]),
      "shared/word": "shared",
    });
    const report = await buildBundle(workspace, "tools");
    assert.deepEqual(await listBundledFiles(report), [
      "base.json",
      "rc",
      "shared/fitout.json",
      "shared/word",
      "tools/fitout.json",
    ]);
    fs.rmSync(workspace.project, { recursive: true });
    const target = await installBundle(report);
    assert.deepEqual([target.read("~/.rc"), target.read("~/word")], ["base", "shared"]);
  });

  it("stores --var values, and needs neither server nor token for a download with headers and checksums", async () => {
    const archive = createTarball({ a: "2" });
    const createAuthenticatedRoute = (body) => (request, response) =>
      response.writeHead(request.headers.authorization === "Bearer hush-hush" ? 200 : 404).end(body);
    const server = await startHttpServer({
      "/2.tgz": createAuthenticatedRoute(archive),
      "/SUMS": createAuthenticatedRoute(`${sha256(archive)}  2.tgz\n`),
    });
    const downloadOptions = { url: `${server.url}/{{version}}.tgz`, checksums: `${server.url}/SUMS` };
    const tree = { "tar.gz": { ...downloadOptions, headers: { Authorization: "Bearer {{token}}" }, target: "~/out" } };
    const vars = { version: "1", token: { env: "TOKEN", secret: true } };
    const workspace = createWorkspace({ "fitout.json": createManifest([tree], { vars }) });
    const report = await buildBundle(workspace, "--var", "version=2", "--var", "token=hush-hush");
    server.requests.length = 0;
    const target = await installBundle(report);
    assert.deepEqual([target.read("~/out/a"), server.requests], ["2", []]);
    await target.sh(report.file, "--extract", "out");
    for (const name of ["fitout-bundle.json", "fitout.lock"]) assert.doesNotMatch(target.read(`out/${name}`), /hush/);
  });

  it("includes a download that is identified by its integrity value", async () => {
    const server = await startHttpServer({ "/word": "whole" });
    const request = JSON.stringify({
      url: `${server.url}/word`,
      integrity: `sha512-${hash("sha512", "whole", "base64")}`,
    });
    const workspace = createWorkspace({
      "fitout.json": createManifest([{ fetched: "~/word" }], { plugins: ["./fetched.js"] }),
      "fetched.js": `import { defineManager } from "fitout";
        export default defineManager({ name: "fetched", downloads: () => [${request}],
          execute: async (item, { files, download }) => files.copy((await download(${request})).path, item) });`,
    });
    const target = await installBundle(await buildBundle(workspace));
    assert.deepEqual([target.read("~/word"), server.requests.length], ["whole", 1]);
  });

  it("includes the extensions whose managers the installer uses, for a target that lacks them", async () => {
    const registry = await startNpmRegistry({ name: "dep" });
    const workspace = createWorkspace({ "fitout.json": createManifest([{ added: "~/added" }]) });
    Object.assign(workspace.env, registry.env);
    for (const name of ["added", "unused"]) {
      const index = createManagerSource(name, 'import word from "dep";');
      registry.publish({ name, plugins: { index: {} }, dependencies: { dep: "1" } }, { "index.js": index });
      assert.equal((await workspace.fitout("plugin", "add", name)).status, 0);
    }
    const report = await buildBundle(workspace);
    assert.ok(!(await listBundledFiles(report)).some((name) => name.includes("unused")));
    assert.equal((await installBundle(report)).read("~/added"), "dep@1.0.0");
    const targetWithExtensions = await createTarget({ env: { FITOUT_HOME: workspace.state } });
    assert.equal((await targetWithExtensions.sh(report.file)).status, 0);
  });

  it("runs a script named by package.json from a persistent directory", async () => {
    const workspace = createWorkspace({
      "package.json": { name: "@team/scripted", installer: { main: "lib/setup.js", version: "2.0.0" } },
      "lib/setup.js": `module.exports = (session) => {
        session.install({ symlink: [{ source: __dirname + "/data", target: "~/data" }, { source: "../top", target: "~/top" }] });
        session.start();
      };`,
      "lib/data": "data",
      top: "top",
    });
    const target = await installBundle(await buildBundle(workspace));
    assert.deepEqual([target.read("~/data"), target.read("~/top")], ["data", "top"]);
    const [{ name, version }] = (await target.fitout("list", "--json")).json.installations;
    assert.deepEqual([name, version], ["@team/scripted", "2.0.0"]);
  });

  it("reports which steps still need a network", async () => {
    const trees = [
      { apt: ["tmux", "git"], bash: "make tmux" },
      { symlink: { source: "fitout.json", target: "~/link" } },
    ];
    const workspace = createWorkspace({ "fitout.json": createManifest(trees, { postInstallScript: "true" }) });
    const { stdout } = await workspace.fitout("bundle", "-o", "setup.sh");
    assert.match(
      stdout,
      /May still need a network:\n.*\(apt\) tmux, git\n.*\(bash\) make tmux\n.*postInstallScript \(bash\)\n[^ ]/,
    );
    assert.equal(fs.statSync(workspace.path("setup.sh")).mode & 0o100, 0o100);
  });

  it("includes the downloads for the requested platform", async () => {
    const server = await startHttpServer({ "/freebsd-arm64": createTarball({ a: "" }) });
    const tree = { "tar.gz": { url: `${server.url}/{{platform}}-{{arch}}`, target: "out" } };
    const workspace = createWorkspace({ "fitout.json": createManifest([tree]) });
    const { file } = await buildBundle(workspace, "--platform", "freebsd-arm64");
    const target = await createTarget();
    assert.equal((await target.sh(file, "--extract", "out")).status, 0);
    const [download] = fs.readdirSync(target.path("out/downloads"));
    assert.deepEqual(
      fs.readFileSync(path.join(target.path("out/downloads"), download)),
      server.routes["/freebsd-arm64"],
    );
    assert.equal((await target.sh(file, "--extract", "out")).status, 2, "a folder with files in it is refused");
    assert.match((await target.sh(file)).stdout, /This bundle is for freebsd-arm64/);
  });

  it("does not overwrite a user file, and keeps the previous bundle when a build fails", async () => {
    const workspace = createWorkspace({ "fitout.json": createManifest([{ bash: "true" }]) });
    assert.match((await workspace.fitout("bundle", "-o", "fitout.json")).stderr, /exists and is not a bundle/);
    const { file } = await buildBundle(workspace);
    const before = fs.readFileSync(file);
    workspace.write({
      "fitout.json": createManifest([{ "tar.gz": { url: `${(await startHttpServer()).url}/gone`, target: "out" } }]),
    });
    assert.equal((await workspace.fitout("bundle", "-o", file)).status, 1);
    assert.ok(fs.readFileSync(file).equals(before));
  });
});
