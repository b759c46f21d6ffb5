import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { assertConformance } from "fitout/testing";
import { examples } from "../../../../managers/languages/cargo/index.ts";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { createStepWorkspace } from "../../../support/steps.js";
import { createCrateFiles, createCrateRegistry } from "../../../support/toolchains.js";
import { requireTools } from "../../../support/tools.js";

const createTask = (cargo) => ({ name: "tool", install: { cargo } });
const MAIN_SOURCE = 'fn main() { print!("{}", words::ONE); }\n';
const createLibraryFiles = (text) => ({
  "Cargo.toml": createCrateFiles("words", "1.0.0")["Cargo.toml"],
  "src/lib.rs": `pub const ONE: &str = "${text}";\n`,
});

/** Returns the files of a cargo workspace whose crate "cloned" prints `text` from a sibling crate. */
function createWorkspaceFiles(text) {
  const cloned = createCrateFiles("cloned", "1.0.0", {
    code: MAIN_SOURCE,
    more: '[dependencies]\nwords.path = "../words"',
  });
  const prefixPaths = (directory, files) =>
    Object.entries(files).map(([name, content]) => [`${directory}/${name}`, content]);
  const root = ["Cargo.toml", '[workspace]\nresolver = "2"\nmembers = ["cloned", "words"]\n'];
  return Object.fromEntries([
    root,
    ...prefixPaths("cloned", cloned),
    ...prefixPaths("words", createLibraryFiles(text)),
  ]);
}

function createRepository() {
  const directory = createTempDirectory();
  const runGit = (...args) =>
    execFileSync("git", ["-c", "user.name=a", "-c", "user.email=a@b", ...args], { cwd: directory });
  runGit("init", "-q");
  const commitWorkspace = (text) => {
    writeFiles(directory, createWorkspaceFiles(text));
    runGit("add", ".");
    runGit("commit", "-qm", text);
    runGit("tag", text);
  };
  return { folder: directory, url: `file://${directory}`, commit: commitWorkspace };
}

describe("cargo", () => {
  let workspace, registry;
  const runCommand = (name, bin = "~/.local/bin") =>
    execFileSync(workspace.path(`${bin}/${name}`), { encoding: "utf8" });

  before(function () {
    requireTools(this, "cargo", "git");
  });
  beforeEach(() => {
    registry = createCrateRegistry();
    workspace = createStepWorkspace({}, registry.env);
    registry.publish("tool", "1.0.0");
  });

  it("passes the conformance suite", () =>
    assertConformance("fitout/managers/cargo", { ...examples, env: registry.env }));

  it("resolves a range once, upgrades within it, and removes all files on uninstall", async () => {
    await workspace.install(createTask("tool@1"));
    for (const version of ["1.1.0", "2.0.0"]) registry.publish("tool", version);
    await workspace.install(createTask("tool@1"), "--force");
    assert.equal(runCommand("tool"), "tool 1.0.0");
    const { json } = await workspace.fitout("outdated", "--json");
    assert.deepEqual(json.outdated, [{ task: "tool", name: "tool", current: "1.0.0", latest: "1.1.0" }]);
    await workspace.succeed("upgrade", "--yes");
    assert.equal(runCommand("tool"), "tool 1.1.0");
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), {});
  });

  it("builds with features and from a tag into a custom bin directory", async () => {
    const code = 'fn main() { print!("{}", cfg!(feature = "loud")); }\n';
    const files = createCrateFiles("voice", "1.0.0", { code, more: "[features]\nloud = []" });
    registry.publish("voice", "1.0.0", files, { features: { loud: [] } });
    const { url, commit: commitWorkspace } = createRepository();
    ["old", "new"].forEach(commitWorkspace);
    const featureItem = { crate: "voice", features: ["loud"], locked: false, bin: "own" };
    await workspace.install(createTask([featureItem, { crate: "cloned", git: url, tag: "old", bin: "own" }]));
    assert.deepEqual([runCommand("voice", "own"), runCommand("cloned", "own")], ["true", "old"]);
    assert.ok(!workspace.exists("~/.local"));
  });

  it("rebuilds a local crate when a sibling crate changes, without modifying the project", async () => {
    for (const text of ["first", "and second"]) {
      workspace.write(createWorkspaceFiles(text));
      await workspace.install(createTask("./cloned"));
      assert.equal(runCommand("cloned"), text);
    }
    assert.deepEqual(fs.readdirSync(workspace.project), ["Cargo.toml", "cloned", "fitout.json", "words"]);
  });

  it("ignores CARGO_INSTALL_ROOT, and detects a sibling crate's change with CARGO_BUILD_TARGET set", async () => {
    const [, host] = /^host: (.*)/m.exec(execFileSync("rustc", ["-vV"], { encoding: "utf8" }));
    Object.assign(workspace.env, { CARGO_BUILD_TARGET: host, CARGO_INSTALL_ROOT: workspace.path("other") });
    workspace.write(createWorkspaceFiles("first"));
    await workspace.install(createTask("./cloned"));
    workspace.write({ "words/src/lib.rs": createLibraryFiles("and second")["src/lib.rs"] });
    await workspace.install(createTask("./cloned"));
    assert.deepEqual([runCommand("cloned"), workspace.exists("other")], ["and second", false]);
  });

  it("lists the existing files that a local crate's commands would replace in the plan", async () => {
    workspace.write({
      ...createWorkspaceFiles("one"),
      "cloned/src/bin/extra.rs": "",
      "own/extra": "",
      "own/words": "",
    });
    workspace.setTasks(createTask(["./cloned", "./later", "words"].map((crate) => ({ crate, bin: "own" }))));
    const before = workspace.tree();
    const { stdout } = await workspace.succeed("plan", "--trust");
    assert.deepEqual([...new Set(stdout.match(/own\/\w+/g))], ["own/extra"], stdout);
    assert.deepEqual(workspace.tree(), before);
  });

  it("reports an unresolvable crate, and rejects a tag without a git URL", async () => {
    assert.equal((await workspace.failToInstall(createTask("tool@9"))).message, "cargo could not build tool@9");
    assert.match(
      (await workspace.failToInstall(createTask({ crate: "tool", tag: "v1" }))).message,
      /each requires "git"/,
    );
  });

  it("builds the locked versions from a bundle after the registry and the repository are deleted", async () => {
    registry.publish("words", "1.0.0", createLibraryFiles("carried"));
    const files = createCrateFiles("needy", "1.0.0", { code: MAIN_SOURCE, more: '[dependencies]\nwords = "1"' });
    registry.publish("needy", "1.0.0", files, { needs: ["words"] });
    const { folder: directory, url, commit: commitWorkspace } = createRepository();
    commitWorkspace("pinned");
    workspace.write({
      "mine/Cargo.toml": files["Cargo.toml"].replace("needy", "mine"),
      "mine/src/main.rs": MAIN_SOURCE,
    });
    workspace.setTasks(createTask(["needy", { crate: "cloned", git: url }, "./mine"]));
    await workspace.succeed("lock");
    commitWorkspace("later");
    registry.publish("needy", "1.1.0");
    workspace.env.CARGO_TERM_QUIET = "true";
    await workspace.succeed("bundle", ".", "-o", `${workspace.root}/setup.sh`);
    assert.ok(!workspace.exists("mine/Cargo.lock"));
    for (const removedPath of [`${directory}/.git`, `${registry.folder}/index`])
      fs.rmSync(removedPath, { recursive: true });
    const env = { ...workspace.env, CARGO_HOME: createTempDirectory() };
    execFileSync("sh", [`${workspace.root}/setup.sh`], { env, stdio: "pipe" });
    assert.deepEqual([runCommand("needy"), runCommand("cloned"), runCommand("mine")], ["carried", "pinned", "carried"]);
  });
});
