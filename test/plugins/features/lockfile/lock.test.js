import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createTarball } from "../../../support/files.js";
import { readInstalledVersion, startNpmRegistry } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { createSampleProject } from "../../../support/targets.js";
import { createWorkspace } from "../../../support/workspace.js";

const computeSha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const createArchiveStep = (url, target = "out") => ({ "tar.gz": { url, target } });
const createManifest = (...trees) => ({ name: "locked", tasks: trees.map((install) => ({ install })) });
const readLock = (workspace) => JSON.parse(workspace.read("fitout.lock"));

async function runSuccessfully(workspace, ...args) {
  const result = await workspace.fitout(...args);
  assert.equal(result.status, 0, result.stderr);
  return result;
}

describe("fitout lock", () => {
  it("pins downloads and npm versions, changes nothing else, and install honours it", async () => {
    const { workspace, server, registry } = await createSampleProject();
    await runSuccessfully(workspace, "lock");
    const text = workspace.read("fitout.lock");
    assert.deepEqual(readLock(workspace).downloads, {
      [`${server.url}/lint.tar.gz`]: computeSha256(server.routes["/lint.tar.gz"]),
    });
    assert.ok(!text.includes(registry.url) && !text.includes(workspace.root), text);
    assert.deepEqual(fs.readdirSync(workspace.project), ["fitout.json", "fitout.lock", "rc"]);
    assert.deepEqual(fs.readdirSync(workspace.home), []);

    registry.publish({ name: "dep", version: "1.1.0" });
    await runSuccessfully(workspace, "install", "--locked");
    assert.equal(readInstalledVersion(workspace.path("~/tools"), "tool", "dep"), "1.0.0");

    assert.equal((await runSuccessfully(workspace, "lock", "--keep", "--json")).json.changed, false);
    const { json } = await runSuccessfully(workspace, "lock", "--json");
    assert.deepEqual(json.changes, [{ change: "updated", subject: "npm tool" }]);
    await runSuccessfully(workspace, "install");
    assert.equal(readInstalledVersion(workspace.path("~/tools"), "tool", "dep"), "1.1.0");
  });

  it("redacts a query value without a key, and still accepts a lockfile that contains one", async () => {
    const server = await startHttpServer({
      "/a.tgz": createTarball({ file: "a" }),
      "/b.tgz": createTarball({ file: "b" }),
    });
    const [a, b] = [`${server.url}/a.tgz?SECRET`, `${server.url}/b.tgz?v=1&SECRET`];
    const workspace = createWorkspace({
      "fitout.json": createManifest(createArchiveStep(a), createArchiveStep(b, "other")),
    });
    const downloads = {
      [a]: computeSha256(server.routes["/a.tgz"]),
      [`${server.url}/b.tgz?v=***&SECRET#${computeSha256(b).slice(0, 8)}`]: computeSha256(server.routes["/b.tgz"]),
    };
    workspace.write({ "fitout.lock": { format: 1, installers: ["fitout.json"], platforms: [], downloads, steps: [] } });
    await runSuccessfully(workspace, "install", "--locked");
    const { stdout } = await runSuccessfully(workspace, "lock", "--keep");
    assert.deepEqual(Object.values(readLock(workspace).downloads), Object.values(downloads));
    assert.doesNotMatch(workspace.read("fitout.lock") + stdout, /SECRET/);
    assert.equal(server.requests.length, 2);
  });

  it("makes install reject a download that was replaced, until it is locked again", async () => {
    const server = await startHttpServer({ "/a.tgz": createTarball({ file: "old" }) });
    const builder = createWorkspace({ "fitout.json": createManifest(createArchiveStep(`${server.url}/a.tgz`)) });
    await runSuccessfully(builder, "lock");
    server.routes["/a.tgz"] = createTarball({ file: "new" });

    const secondWorkspace = createWorkspace({
      "fitout.json": builder.read("fitout.json"),
      "fitout.lock": builder.read("fitout.lock"),
    });
    const { events } = await secondWorkspace.fitout("install", "--json");
    assert.deepEqual([events.at(-1).error.code, secondWorkspace.exists("out")], ["ECHECKSUM", false]);
    assert.match(events.at(-1).error.hint, /run "fitout lock"/);
    await runSuccessfully(secondWorkspace, "lock");
    await runSuccessfully(secondWorkspace, "install");
    assert.equal(secondWorkspace.read("out/file"), "new");
  });

  it("makes --locked reject an unpinned step before any change", async () => {
    const server = await startHttpServer({ "/a.tgz": createTarball({ a: "" }), "/b.tgz": createTarball({ b: "" }) });
    const registry = await startNpmRegistry({ name: "dep" });
    const workspace = createWorkspace({ "fitout.json": createManifest(createArchiveStep(`${server.url}/a.tgz`)) });
    Object.assign(workspace.env, registry.env);
    await runSuccessfully(workspace, "lock");
    for (const tree of [{ ...createArchiveStep(`${server.url}/b.tgz`), bash: "touch fallback" }, { npm: "dep" }]) {
      workspace.write({ "fitout.json": createManifest(createArchiveStep(`${server.url}/a.tgz`), tree) });
      for (const command of [["install"], ["bundle", "-o", "setup.sh"]]) {
        const { status, stderr } = await workspace.fitout(...command, "--locked");
        assert.equal(status, 2);
        assert.match(stderr, /fitout lock/);
        assert.deepEqual(fs.readdirSync(workspace.project), ["fitout.json", "fitout.lock"]);
      }
    }
  });

  it("writes the same file regardless of task order, and drops the pins of removed steps", async () => {
    const server = await startHttpServer({ "/a.tgz": createTarball({ a: "" }), "/b.tgz": createTarball({ b: "" }) });
    const trees = ["a", "b"].map((name) => createArchiveStep(`${server.url}/${name}.tgz`, name));
    const [first, second] = [trees, trees.toReversed()].map((orderedTrees) =>
      createWorkspace({ "fitout.json": createManifest(...orderedTrees) }),
    );
    await Promise.all([runSuccessfully(first, "lock"), runSuccessfully(second, "lock")]);
    assert.equal(first.read("fitout.lock"), second.read("fitout.lock"));
    first.write({ "fitout.json": createManifest(trees[0]) });
    assert.match((await runSuccessfully(first, "lock")).stdout, /^removed .*b\.tgz\nWrote fitout\.lock: 1 pin for /);
  });

  it("stores no credentials, but distinguishes URLs that differ only in their query", async () => {
    const archives = { 1: createTarball({ file: "1" }), 2: createTarball({ file: "2" }) };
    const server = await startHttpServer({ "/get": (request, response) => response.end(archives[request.url.at(-1)]) });
    const createUrl = (id, user) => `${server.url.replace("//", `//${user}@`)}/get?token=hush&id=${id}`;
    const createUserManifest = (user) =>
      createManifest(createArchiveStep(createUrl(1, user), "one"), createArchiveStep(createUrl(2, user), "two"));
    const workspace = createWorkspace({ "fitout.json": createUserManifest("builder:secret") });
    const { stdout, stderr } = await runSuccessfully(workspace, "lock");
    assert.doesNotMatch(workspace.read("fitout.lock") + stdout + stderr, /builder|secret|hush/);

    workspace.write({ "fitout.json": createUserManifest("other:password") });
    await runSuccessfully(workspace, "install", "--locked");
    assert.deepEqual([workspace.read("one/file"), workspace.read("two/file")], ["1", "2"]);
  });

  it("keeps the platforms and installers of the previous lockfile", async () => {
    const localPlatform = `${process.platform}-${process.arch}`;
    const names = [localPlatform, "freebsd-arm64", "bsd-only", "second"];
    const server = await startHttpServer(
      Object.fromEntries(names.map((name) => [`/${name}`, createTarball({ name })])),
    );
    const tasks = [
      { install: createArchiveStep(`${server.url}/{{platform}}-{{arch}}`) },
      { when: { platform: "freebsd" }, install: createArchiveStep(`${server.url}/bsd-only`, "bsd") },
    ];
    const workspace = createWorkspace({
      "fitout.json": { tasks },
      "second.json": createManifest(createArchiveStep(`${server.url}/second`)),
    });
    await runSuccessfully(workspace, "lock", "--platform", "freebsd-arm64");
    await runSuccessfully(workspace, "lock", "second.json");
    const { downloads, platforms, installers } = readLock(workspace);
    assert.deepEqual(Object.keys(downloads), names.map((name) => `${server.url}/${name}`).sort());
    assert.deepEqual(
      [platforms, installers],
      [["freebsd-arm64", localPlatform].sort(), ["fitout.json", "second.json"]],
    );
    assert.equal((await workspace.fitout("lock", "--platform", "linux-x86_64")).status, 2);
  });

  it("pins a script's steps for every checkout, although they contain the script's directory", async () => {
    const registry = await startNpmRegistry({ name: "dep" });
    const script = `module.exports = (session) => {
      session.install({ cwd: __dirname + "/tools" }, { npm: "dep" });
      session.start();
    };`;
    const [first, second] = [createWorkspace({ "install.js": script }), createWorkspace({ "install.js": script })];
    for (const { env } of [first, second]) Object.assign(env, registry.env);
    await runSuccessfully(first, "lock");
    second.write({ "fitout.lock": first.read("fitout.lock") });
    await runSuccessfully(second, "install", "--locked");
  });

  it("fails on an unreachable URL, unless its branch has an alternative", async () => {
    const server = await startHttpServer({ "/a.tgz": createTarball({ a: "" }) });
    const step = createArchiveStep(`${server.url}/a.tgz`);
    const workspace = createWorkspace({ "fitout.json": createManifest(step) });
    await runSuccessfully(workspace, "lock");
    const text = workspace.read("fitout.lock");
    delete server.routes["/a.tgz"];
    assert.equal((await workspace.fitout("lock")).status, 1);

    workspace.write({ "fitout.json": createManifest({ ...step, bash: "true" }) });
    assert.match((await runSuccessfully(workspace, "lock")).stderr, /skipping a tar\.gz branch/);
    assert.equal(workspace.read("fitout.lock"), text);

    workspace.write({
      "fitout.json": createManifest({ ...createArchiveStep(`${server.url}/never.tgz`), bash: "touch fallback" }),
    });
    await runSuccessfully(workspace, "lock");
    await runSuccessfully(workspace, "install", "--locked");
    assert.ok(workspace.exists("fallback"));
  });

  it("regenerates a damaged lockfile, which install rejects, but not one from a newer fitout", async () => {
    const workspace = createWorkspace({ "fitout.json": createManifest({ bash: "touch ran" }) });
    await runSuccessfully(workspace, "lock");
    const validLock = readLock(workspace);
    for (const [content, message] of [
      ["{\n<<<<<<< HEAD\n", /not valid JSON[^]*fitout\.lock:2/],
      [{ ...validLock, downloads: { "https://example.org/a": "abc" } }, /expected a SHA-256/],
    ]) {
      workspace.write({ "fitout.lock": content });
      const { status, stderr } = await workspace.fitout("install");
      assert.deepEqual([status, workspace.exists("ran")], [2, false]);
      assert.match(stderr, message);
      await runSuccessfully(workspace, "lock");
      assert.deepEqual(readLock(workspace), validLock);
    }
    workspace.write({ "fitout.lock": { format: 2 } });
    assert.match((await workspace.fitout("lock")).stderr, /has format 2/);
    assert.deepEqual(readLock(workspace), { format: 2 });
  });
});
