import assert from "node:assert/strict";
import fs from "node:fs";
import { addDeclaredScript } from "../../../support/declared-script.js";
import { createTarball } from "../../../support/files.js";
import { createGitRepository, readInstalledVersion, startNpmRegistry } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { createStepWorkspace } from "../../../support/steps.js";

const PACKAGE = "@acme/tool";

describe("a package index that an earlier step may redirect", () => {
  let workspace, publicRegistry, privateRegistry, scopeLine;
  const npmTask = { name: "tool", cwd: "app", install: { npm: PACKAGE } };
  const readVersion = () => readInstalledVersion(workspace.path("app"), PACKAGE);
  const createScopeTask = () => ({ name: "scope", install: { block: { target: "~/.npmrc", content: scopeLine } } });

  beforeEach(async () => {
    publicRegistry = await startNpmRegistry({ name: PACKAGE, version: "9.0.0" });
    privateRegistry = await startNpmRegistry({ name: PACKAGE, version: "1.0.0" });
    scopeLine = `@acme:registry=${privateRegistry.url}`;
    workspace = createStepWorkspace({}, publicRegistry.env);
    workspace.env.NPM_CONFIG_USERCONFIG = workspace.path("~/.npmrc");
    addDeclaredScript(workspace);
  });

  const createTrees = {
    "a block": () => createScopeTask().install,
    "a script": () => ({ bash: `echo ${scopeLine} > ~/.npmrc` }),
    "a file in the project": () => ({ file: { target: "app/.npmrc", content: scopeLine } }),
    "a fallback branch": () => ({ file: { source: "absent", target: "copy" }, ...createScopeTask().install }),
    "links into a clone": () => [
      { git: { url: createGitRepository({ ".npmrc": scopeLine }).folder, target: "~/dotfiles" } },
      { symlink: { source: "~/dotfiles", target: "~", each: true } },
    ],
    "a manager that declares nothing": () => {
      const execute = `(line, { home }) => require("node:fs").writeFileSync(home + "/.npmrc", line)`;
      workspace.write({
        "own.cjs": `module.exports = require("fitout").defineManager({ name: "own", execute: ${execute} });`,
      });
      workspace.plugins.push("./own.cjs");
      return { own: scopeLine };
    },
  };

  for (const [title, createTree] of Object.entries(createTrees)) {
    it(`is not queried before ${title}, and is pinned after it`, async () => {
      const delay = { install: { "declared-script": "sleep 0.5" } };
      workspace.setTasks([delay, { name: "scope", install: createTree() }, npmTask]);
      const { status, stderr } = await workspace.fitout("lock");
      assert.equal(status, 1);
      assert.match(stderr, /in task "scope" has not run.*EPENDING[^]*Run "fitout install" first/);
      assert.ok(!workspace.exists("fitout.lock"));

      for (const command of ["install", "lock"]) await workspace.succeed(command);
      fs.rmSync(workspace.path("app/node_modules"), { recursive: true });
      await workspace.succeed("install", "--locked");
      assert.deepEqual([readVersion(), publicRegistry.requests], ["1.0.0", []]);
    });
  }

  it("is not queried before an earlier step of the same task", async () => {
    const install = [{ "declared-script": "sleep 0.5" }, createScopeTask().install, npmTask.install];
    await workspace.install({ ...npmTask, install });
    assert.deepEqual([readVersion(), publicRegistry.requests], ["1.0.0", []]);
  });

  it("is not queried with --keep-going after the task that configures it has failed", async () => {
    workspace.setTasks([{ name: "scope", install: [createScopeTask().install, { bash: "false" }] }, npmTask]);
    const { status, stderr } = await workspace.fitout("install", "--keep-going");
    assert.match(stderr, /in task "scope" has not run/);
    assert.deepEqual([status, publicRegistry.requests], [1, []]);

    workspace.setTasks([createScopeTask(), { name: "other", install: { bash: "false" } }, npmTask]);
    await workspace.fitout("install", "--keep-going");
    assert.deepEqual([readVersion(), publicRegistry.requests], ["1.0.0", []]);
  });

  it("is not queried by bundle, nor for an optional task that is not installed", async () => {
    workspace.setTasks([{ ...createScopeTask(), optional: true, ignore: true }, npmTask]);
    const { stderr } = await workspace.fitout("bundle", "-o", "setup.sh");
    assert.match(stderr, /Run "fitout install --with "scope"" first/);
    assert.deepEqual([workspace.exists("setup.sh"), publicRegistry.requests], [false, []]);
  });

  it("is omitted from outdated, with a warning", async () => {
    await workspace.install(npmTask);
    publicRegistry.requests.length = 0;
    workspace.setTasks([createScopeTask(), npmTask]);
    const { stdout, stderr } = await workspace.succeed("outdated");
    assert.match(stdout + stderr, /in task "scope" has not run/);
    assert.deepEqual(publicRegistry.requests, []);
  });

  it("is pinned through a variable that an earlier step sets", async () => {
    const environment = { set: { NPM_CONFIG_REGISTRY: privateRegistry.url } };
    workspace.setTasks([{ install: { environment } }, npmTask]);
    for (const command of ["lock", "install"]) await workspace.succeed(command);
    assert.deepEqual([readVersion(), publicRegistry.requests], ["1.0.0", []]);
  });

  it("is prefetched after steps that write unrelated paths, and once its configuration is written", async () => {
    const server = await startHttpServer({ "/kit.tgz": createTarball({ file: "" }) });
    const route = Object.keys(privateRegistry.routes).find((name) => name.endsWith(".tgz"));
    const bytes = privateRegistry.routes[route];
    privateRegistry.routes[route] = (_, response) => (workspace.write({ fetched: "" }), response.end(bytes));
    await workspace.install([
      createScopeTask(),
      { timeout: 60, install: { "declared-script": "until test -e fetched; do sleep 0.05; done" } },
      { install: { "tar.gz": { url: `${server.url}/kit.tgz`, target: "~/kit" } } },
      { install: { symlink: { source: "~/kit/file", target: "~/link" } } },
      npmTask,
    ]);
    assert.equal(readVersion(), "1.0.0");
  });

  it("includes a repository URL that git's insteadOf rewrites", async () => {
    const [upstream, mirror] = ["upstream", "mirror"].map((text) => `file://${createGitRepository({ text }).folder}`);
    const redirect = { "git-config": { [`url.${mirror}.insteadOf`]: upstream } };
    workspace.setTasks([{ install: redirect }, { install: { git: { url: upstream, target: "clone" } } }]);
    assert.match((await workspace.fitout("lock")).stderr, /EPENDING/);
    for (const args of [["install"], ["lock"], ["plan", "--check"]]) await workspace.succeed(...args);
    assert.equal(workspace.read("clone/text"), "mirror");
  });

  for (const [target, install] of [
    ["~/.config/pip/pip.conf", { pip: "private" }],
    ["~/.gemrc", { gem: "private" }],
    ["~/.config/go/env", { go: "example.test/private" }],
    [".cargo/config.toml", { cargo: "private" }],
    ["tools.json", { tool: "private" }],
  ]) {
    it(`is not pinned before ${target} is written`, async () => {
      const closedPort = "http://127.0.0.1:9";
      const offline = { PIP_NO_INDEX: "1", GOPROXY: "off", CARGO_NET_OFFLINE: "true", GEMRC: workspace.path("gemrc") };
      Object.assign(workspace.env, offline, { GOENV: "", FITOUT_TOOL_REGISTRY: "tools.json" });
      workspace.write({ gemrc: `:sources:\n- ${closedPort}\n` });
      workspace.setTasks([{ install: { file: { target, content: "" } } }, { install }]);
      assert.match((await workspace.fitout("lock")).stderr, /EPENDING/);
    });
  }
});
