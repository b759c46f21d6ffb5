import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { assertConformance } from "fitout/testing";
import { examples } from "../../../../managers/languages/go/index.ts";
import { FAILING_STEP, createStepWorkspace } from "../../../support/steps.js";
import { createGoProgram, createGoProxy } from "../../../support/toolchains.js";
import { requireTools } from "../../../support/tools.js";

const TOOL = "example.test/kit/cmd/tool";
const createTask = (go) => ({ name: "tool", install: { go } });

describe("go", () => {
  let workspace, proxy;
  const runCommand = (command = "~/.local/bin/tool") => spawnSync(workspace.path(command), { encoding: "utf8" }).stderr;
  const publishRelease = (version, text = version) =>
    proxy.publish("example.test/kit", version, {
      "cmd/tool/main.go": createGoProgram(text),
      "kit.go": "package kit\n",
    });
  const clearCache = () => fs.rmSync(workspace.env.XDG_CACHE_HOME, { recursive: true });

  before(function () {
    requireTools(this, "go", "zip");
  });
  beforeEach(() => {
    proxy = createGoProxy();
    workspace = createStepWorkspace({}, proxy.env);
    publishRelease("v1.0.0");
  });

  it("passes the conformance suite", () => assertConformance("fitout/managers/go", { ...examples, env: proxy.env }));

  it("resolves an unspecified version once until an upgrade, and removes all files on uninstall", async () => {
    const { events } = await workspace.install(createTask(TOOL));
    assert.equal(events.filter(({ type, text }) => type === "message" && /PATH/.test(text)).length, 1);
    publishRelease("v1.1.0");
    fs.rmSync(workspace.path("~/.local/bin/tool"));
    await workspace.install(createTask(TOOL));
    assert.equal(runCommand(), "v1.0.0");
    const { json } = await workspace.fitout("outdated", "--json");
    assert.deepEqual(json.outdated, [{ task: "tool", name: TOOL, current: "v1.0.0", latest: "v1.1.0" }]);
    await workspace.succeed("upgrade", "--yes");
    assert.equal(runCommand(), "v1.1.0");
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  it("keeps the old command when a new version fails, and reports the package that failed to build", async () => {
    publishRelease("v1.1.0");
    await workspace.install(createTask({ package: `${TOOL}@1.0.0`, bin: "own" }));
    const before = workspace.tree();
    await workspace.failToInstall({ name: "tool", install: [{ go: { package: TOOL, bin: "own" } }, FAILING_STEP] });
    for (const specifier of [`${TOOL}@v9.0.0`, "example.test/kit"]) {
      assert.equal((await workspace.failToInstall(createTask(specifier))).message, `go could not build ${specifier}`);
    }
    assert.deepEqual(workspace.tree(), before);
    assert.equal(runCommand("own/tool"), "v1.0.0");
  });

  it("rebuilds a local package when any of its source files changes", async () => {
    const main = 'package main\n\nimport "example.test/mine/words"\n\nfunc main() { print(words.One) }\n';
    workspace.write({ "go.mod": "module example.test/mine\n", "cmd/tool/main.go": main });
    for (const text of ["first", "and second"]) {
      workspace.write({ "words/words.go": `package words\n\nconst One = "${text}"\n` });
      await workspace.install(createTask("./cmd/..."));
      assert.equal(runCommand(), text);
    }
  });

  it("rebuilds a local package when a source file is added, but not for a test file", async () => {
    workspace.write({ "tool/go.mod": "module example.test/tool\n", "tool/main.go": createGoProgram("main") });
    workspace.write({ "tool/other_windows.go": "package main\n" });
    await workspace.install(createTask("./tool"));
    workspace.write({ "tool/main_test.go": "package main\n" });
    assert.equal(
      (await workspace.install(createTask("./tool"))).events.find(({ status }) => status).status,
      "unchanged",
    );
    workspace.write({ "tool/more.go": 'package main\n\nfunc init() { print("more, ") }\n' });
    await workspace.install(createTask("./tool"));
    assert.equal(runCommand(), "more, main");
  });

  it("builds for the host platform, ignoring the user's GOOS, GOARCH, GOBIN and -mod settings", async () => {
    workspace.write({ settings: "GOFLAGS=-mod=vendor\nGO111MODULE=off\nGOOS=windows\n" });
    Object.assign(workspace.env, { GOENV: workspace.path("settings"), GOARCH: "386", GOBIN: workspace.path("other") });
    workspace.setTasks(createTask(TOOL));
    await workspace.succeed("lock");
    await workspace.install(createTask(TOOL));
    assert.equal(runCommand(), "v1.0.0");
  });

  it("lists the existing commands that would be replaced in the plan", async () => {
    workspace.write({
      "mine/go.mod": "module example.test/local/v2\n",
      "own/tool": "",
      "own/local": "",
      "own/mine": "",
    });
    workspace.setTasks(
      createTask(
        [`${TOOL}/v3@v3.0.0`, "./mine", "./mine/..."].map((specifier) => ({ package: specifier, bin: "own" })),
      ),
    );
    const { stdout } = await workspace.succeed("plan");
    assert.deepEqual([...new Set(stdout.match(/own\/\w+/g))].sort(), ["own/local", "own/tool"], stdout);
  });

  it("installs the pinned version, and rejects a module whose checksum changed", async () => {
    workspace.setTasks(createTask(TOOL));
    await workspace.succeed("lock");
    publishRelease("v1.1.0");
    await workspace.install(createTask(TOOL), "--locked");
    assert.equal(runCommand(), "v1.0.0");
    publishRelease("v1.0.0", "replaced");
    clearCache();
    assert.equal((await workspace.failToInstall(createTask(TOOL), "--force")).code, "ECHECKSUM");
  });

  it("builds from a bundle, dependencies included, when the module proxy is unavailable", async () => {
    proxy.publish("example.test/words", "v1.0.0", { "words.go": 'package words\n\nconst One = "carried"\n' });
    const cwd = workspace.path("mine");
    const main = 'package main\n\nimport "example.test/words"\n\nfunc main() { print(words.One) }\n';
    workspace.write({ "mine/go.mod": "module example.test/mine\n\ngo 1.16\n", "mine/main.go": main });
    const env = { ...workspace.env, GOFLAGS: "-modcacherw", GOPATH: `${workspace.env.XDG_CACHE_HOME}/own` };
    execFileSync("go", ["mod", "tidy"], { cwd, env, stdio: "pipe" });
    workspace.setTasks(createTask([TOOL, "./mine"]));
    await workspace.succeed("bundle", ".", "-o", `${workspace.root}/setup.sh`);
    fs.rmSync(`${proxy.folder}/example.test`, { recursive: true });
    clearCache();
    execFileSync("sh", [`${workspace.root}/setup.sh`], { env: workspace.env, stdio: "pipe" });
    assert.deepEqual([runCommand(), runCommand("~/.local/bin/mine")], ["v1.0.0", "carried"]);
  });
});
