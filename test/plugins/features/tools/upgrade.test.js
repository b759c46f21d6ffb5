import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { startMockGithub, REGISTRY, createEchoScript, createToolWorkspace } from "../../../support/github.js";
import { createGitRepository, readInstalledVersion, startNpmRegistry } from "../../../support/npm.js";

async function runSuccessfully(workspace, ...args) {
  const result = await workspace.fitout(...args);
  assert.equal(result.status, 0, result.stdout + result.stderr);
  return result;
}

describe("tools and releases with a lockfile", () => {
  let github, npm, env;
  const publishRelease = (tag) =>
    github.release("acme/rel", tag, {
      "rel-linux": createEchoScript(tag),
      "rel-darwin-arm64": createEchoScript(`mac ${tag}`),
    });
  const publishServer = (version) => {
    npm.publish(
      { name: "server", version, bin: { server: "a.js" } },
      { "a.js": `#!/usr/bin/env node\nconsole.log("${version}")` },
    );
    github.register({ name: "server", source: { id: `pkg:npm/server@${version}` }, bin: { server: "npm:server" } });
  };
  const readVersions = (workspace) => ["demo", "server", "rel"].map((command) => workspace.run(command));
  const trees = { Tools: { tool: ["demo", "server"] }, Release: { github: "acme/rel@^1" } };

  beforeEach(async () => {
    [github, npm] = [await startMockGithub(), await startNpmRegistry({ name: "lib" })];
    env = { ...github.env, ...npm.env };
    github.publish("demo", "1.0");
    publishRelease("v1.0.0");
    publishServer("1.0.0");
  });

  it("install the same versions on another machine without querying the registry or the API", async () => {
    const first = createToolWorkspace(env, trees);
    await runSuccessfully(first, "lock", "--platform", "darwin-arm64");
    const text = first.read("fitout.lock");
    assert.ok(!text.includes(first.root), text);
    const downloads = Object.keys(JSON.parse(text).downloads).map((url) => url.split("/").at(-1));
    assert.deepEqual(downloads, ["demo-linux", "rel-darwin-arm64", "rel-linux"]);

    github.publish("demo", "2.0");
    publishRelease("v1.1.0");
    github.requests.length = 0;
    const second = createToolWorkspace(env, trees);
    second.write({ "fitout.lock": text });
    await second.install({ locked: true });
    assert.deepEqual(readVersions(second), ["demo 1.0", "1.0.0", "v1.0.0"]);
    assert.equal(github.asked(REGISTRY) + github.asked("/api/"), 0);

    github.routes["/acme/demo/releases/download/1.0/demo-linux"] = createEchoScript("replaced");
    const third = createToolWorkspace(env, trees);
    third.write({ "fitout.lock": text });
    await assert.rejects(third.install(), { code: "ECHECKSUM" });
  });

  it("enforce the same checksums on a machine that uses a mirror", async () => {
    const [first, mirror] = [createToolWorkspace(env, { Tools: { tool: "demo" } }), await startMockGithub()];
    await runSuccessfully(first, "lock");
    function createMirroredWorkspace() {
      const workspace = createToolWorkspace(mirror.env, { Tools: { tool: "demo" } });
      workspace.write({ "fitout.lock": first.read("fitout.lock") });
      return workspace;
    }
    github.routes["/acme/demo/releases/download/1.0/demo-linux"] = undefined;
    mirror.publish("demo", "1.0");
    const second = createMirroredWorkspace();
    await second.install({ locked: true });
    assert.equal(second.run("demo"), "demo 1.0");

    mirror.routes["/acme/demo/releases/download/1.0/demo-linux"] = createEchoScript("replaced");
    await assert.rejects(createMirroredWorkspace().install(), (error) => /checksum/.test(JSON.stringify(error)));
  });

  it("install from a bundle with no network, also where the builder's mirror is not set", async () => {
    const [builder, target] = [
      createToolWorkspace(env, trees),
      createToolWorkspace({ ...npm.env, FITOUT_GITHUB_URL: undefined }),
    ];
    await runSuccessfully(builder, "bundle", "-o", "setup.sh");
    github.requests.length = npm.requests.length = 0;
    execFileSync("sh", [builder.path("setup.sh"), "--yes", "--offline"], {
      env: target.env,
      cwd: target.project,
      stdio: "pipe",
    });
    assert.deepEqual(readVersions(target), ["demo 1.0", "1.0.0", "v1.0.0"]);
    assert.deepEqual([github.requests, npm.requests], [[], []]);
  });

  it("change version only on upgrade, within their ranges, and update the lockfile", async () => {
    const repository = createGitRepository({ file: "old" });
    const extraTasks = { Clone: { git: { url: repository.folder, target: "clone" } }, Library: { npm: "lib@^1" } };
    const workspace = createToolWorkspace(env, { ...trees, ...extraTasks });
    await runSuccessfully(workspace, "lock");
    await workspace.install();
    github.publish("demo", "2.0");
    publishServer("2.0.0");
    for (const version of ["1.1.0", "2.0.0"]) (publishRelease(`v${version}`), npm.publish({ name: "lib", version }));
    repository.commit({ file: "new" });

    const { outdated } = (await runSuccessfully(workspace, "outdated", "--json")).json;
    assert.deepEqual(
      outdated.map(({ task }) => task),
      ["Tools", "Tools", "Release", "Clone", "Library"],
    );
    assert.deepEqual(outdated[2], { task: "Release", name: "acme/rel", current: "v1.0.0", latest: "v1.1.0" });
    await runSuccessfully(workspace, "upgrade", "release");
    assert.deepEqual(readVersions(workspace), ["demo 1.0", "1.0.0", "v1.1.0"]);
    await runSuccessfully(workspace, "upgrade");
    assert.deepEqual(readVersions(workspace), ["demo 2.0", "2.0.0", "v1.1.0"]);
    assert.deepEqual([workspace.read("clone/file"), readInstalledVersion(workspace.project, "lib")], ["new", "1.1.0"]);
    assert.deepEqual(fs.readdirSync(workspace.path("~/.local/share/fitout/tools/server")), [
      ".installed.json",
      "2.0.0",
    ]);
    assert.equal((await (await workspace.newHost()).plan(".", { locked: true })).pending, false);
    assert.equal((await runSuccessfully(workspace, "lock", "--json")).json.changed, false);
    assert.deepEqual((await runSuccessfully(workspace, "outdated", "--check", "--json")).json, { outdated: [] });
  });

  it("keep the old pins when the upgrade fails", async () => {
    const workspace = createToolWorkspace(env, { Tools: { tool: "demo" } });
    await runSuccessfully(workspace, "lock");
    await workspace.install();
    const text = workspace.read("fitout.lock");
    github.publish("demo", "2.0", { bin: { demo: "missing" } });
    await assert.rejects(workspace.install({ upgrade: true }), /no such file was installed/);
    assert.deepEqual([workspace.read("fitout.lock"), workspace.run("demo")], [text, "demo 1.0"]);
  });
});
