// The fixtures contain the state that release c5c0bcf stored when it installed, locked, bundled and was then killed.
// make-fixtures-c5c0bcf.js generated them and defines each installer. Never regenerate them with a later release.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { writeFiles } from "../support/files.js";
import { requireSystem } from "../support/system.js";
import {
  assertUpToDate,
  resolveInRoot,
  existsInHome,
  getFixturePath,
  readHomeFile,
  restoreMachine,
  runProgram,
} from "./machine.js";
import { runFitout, tryFitout } from "./machine.js";
import { BASE, createRootSystem } from "./root-system.js";

const SCRIPT_LOG = "create app\nadd acme\n";
const ORIGINALS = {
  ".bashrc": "# my bashrc\n",
  ".profile": "# my profile\n",
  ".gitconfig": "[user]\n\temail = mine@example.org\n[safe]\n\tdirectory = /mine\n",
  "settings.json": '{\n  // mine\n  "tabSize": 8,\n  "theme": "light",\n  "ratio": 1.50\n}\n',
};

const writeHomeFiles = (files) => writeFiles(resolveInRoot("home"), files);
const removeHomePaths = (...names) =>
  names.forEach((name) => fs.rmSync(resolveInRoot("home", name), { recursive: true }));
const listHomeDirectory = (name) => fs.readdirSync(resolveInRoot("home", name));
const readHomeFiles = (names) => Object.fromEntries(names.map((name) => [name, readHomeFile(name)]));
const readSharedFiles = () => readHomeFiles(Object.keys(ORIGINALS));
const runCommand = async (name) => (await runProgram(resolveInRoot("home", name))).stdout.trim();
const runInstall = (name, ...flags) => runFitout("install", name, "--yes", ...flags);

function replaceInFile(name, pattern, replacement) {
  const text = readHomeFile(name).replace(pattern, replacement);
  assert.notEqual(text, readHomeFile(name), `${name} has no match of ${pattern}`);
  writeHomeFiles({ [name]: text });
}

/** Removes all tasks from the installer `name`, except those called `keptTasks`, and prunes. */
async function pruneTasks(name, keptTasks) {
  const manifest = JSON.parse(readHomeFile(`${name}/fitout.json`));
  const tasks = manifest.tasks.filter((task) => keptTasks.includes(task.name));
  writeHomeFiles({ [`${name}/fitout.json`]: { ...manifest, tasks } });
  await runInstall(name, "--prune");
  await runFitout("verify", name);
}

/** Asserts that `verify` reports damage, and that an install repairs it. */
async function assertRepairs(name) {
  const { status, output } = await tryFitout("verify", name);
  assert.equal(status, 1, output);
  await runInstall(name);
  await runFitout("verify", name);
}

describe("state stored by release c5c0bcf", () => {
  let machine;
  beforeEach(async () => (machine = await restoreMachine("machine-c5c0bcf.tar.gz")));
  afterEach(() => machine.close());

  it("runs no task again, verifies every installation, and makes no request", async () => {
    const before = readSharedFiles();
    for (const name of ["edits", "team", "files", "scripts", "clones", "tools", "packages", "extended"]) {
      await assertUpToDate(name, ...(existsInHome(`${name}/fitout.lock`) ? ["--locked"] : []));
      await runFitout("verify", name);
    }
    for (const name of ["bundled", "tool:server"]) await runFitout("verify", name);
    assert.deepEqual([readSharedFiles(), readHomeFile("ran"), machine.requests], [before, SCRIPT_LOG, []]);
  });

  it("recovers the killed session: keeps the finished task, and undoes every step of the unfinished task", async () => {
    await runFitout("recover");
    assert.deepEqual(readHomeFiles(listHomeDirectory("half").map((name) => `half/${name}`)), {
      "half/file": "my file\n",
      "half/rc": "my rc\n# >>> fitout: killed: finished >>>\nfinished\n# <<< fitout: killed: finished <<<\n",
      "half/settings.json": '{ "key": "mine" }\n',
    });
    await runFitout("uninstall", "killed");
    assert.equal(readHomeFile("half/rc"), "my rc\n");
  });

  describe("blocks, JSON keys, git keys and profiles", () => {
    async function assertUninstallsToOriginals(...names) {
      for (const name of names) await runFitout("uninstall", name);
      assert.deepEqual([readSharedFiles(), existsInHome("created")], [ORIGINALS, false]);
    }

    it("restores a key to the earlier installation's value, and then the user's", async () => {
      await runFitout("uninstall", "team");
      assert.match(readHomeFile("settings.json"), /"tabSize": 2,/);
      assert.match(readHomeFile(".gitconfig"), /email = edits@example.org\n/);
      await assertUninstallsToOriginals("edits");
    });

    it("restores the user's values when the earlier installation is uninstalled first", async () => {
      await runFitout("uninstall", "edits");
      assert.equal(readHomeFile("settings.json"), ORIGINALS["settings.json"].replace("8", "4"));
      await assertUninstallsToOriginals("team");
    });

    it("upgrades each part in place, and still restores the originals", async () => {
      replaceInFile("edits/fitout.json", "second=2", "second=20");
      replaceInFile("edits/fitout.json", '"ratio": 2', '"ratio": 3');
      replaceInFile("edits/fitout.json", '"vi"', '"nano"');
      replaceInFile("team/fitout.json", "team@", "new@");
      for (const name of ["edits", "team"]) await runInstall(name);
      assert.deepEqual(readHomeFile(".bashrc").match(/^alias .*/gm), [
        "alias first=1",
        "alias second=20",
        "alias unnamed=3",
      ]);
      assert.equal(readHomeFile(".bashrc").match(/>>> fitout/g).length, 4);
      assert.equal((await runProgram("sh", "-c", '. ./.profile; echo "$EDITOR"')).stdout, "nano\n");
      assert.match(readHomeFile("settings.json"), /"ratio": 3,/);
      assert.deepEqual(readHomeFile(".gitconfig").match(/email.*/g), ["email = new@example.org"]);
      await assertUninstallsToOriginals("edits", "team");
    });

    it("repairs a deleted block and key, and duplicates no other part", async () => {
      replaceInFile(".bashrc", /.*\nalias first=1\n.*\n/, "");
      replaceInFile("settings.json", '"tabs": true', "");
      await assertRepairs("edits");
      const aliases = readHomeFile(".bashrc").match(/^alias .*/gm);
      assert.deepEqual(aliases.sort(), ["alias first=1", "alias second=2", "alias unnamed=3"]);
      assert.match(readHomeFile("settings.json"), /"tabs": true/);
      await assertUninstallsToOriginals("team", "edits");
    });

    it("prunes only the removed tasks' parts, and keeps the user's later lines", async () => {
      writeHomeFiles({ ".bashrc": `${readHomeFile(".bashrc")}# added later\n` });
      await runFitout("uninstall", "team");
      await pruneTasks("edits", ["created"]);
      assert.deepEqual(readSharedFiles(), { ...ORIGINALS, ".bashrc": "# my bashrc\n# added later\n" });
      assert.match(readHomeFile("created/rc"), /^line$/m);
    });
  });

  describe("files, directories, links and archives", () => {
    function assertOriginals() {
      assert.deepEqual(readHomeFiles(["config", "obsolete/notes", "unpacked/notes"]), {
        config: "my config\n",
        "obsolete/notes": "my obsolete notes\n",
        "unpacked/notes": "my unpacked notes\n",
      });
      assert.deepEqual([listHomeDirectory("unpacked"), existsInHome("links")], [["notes"], false]);
      assert.equal(fs.statSync(resolveInRoot("home/private")).mode & 0o777, 0o755);
    }

    it("repairs and upgrades them, and restores the originals on uninstall", async () => {
      removeHomePaths("unpacked/file-59", "links/a");
      await assertRepairs("files");
      writeHomeFiles({ "files/dotfiles/c": "c\n" });
      replaceInFile("files/fitout.json", '"red"', '"blue"');
      await runInstall("files", "--locked", "--offline");
      assert.deepEqual([readHomeFile("config"), readHomeFile("unpacked/file-59")], ["color=blue\n", "59\n"]);
      assert.deepEqual(listHomeDirectory("links"), ["a", "b", "c"]);
      await runFitout("uninstall", "files");
      assertOriginals();
    });

    it("restores the originals of pruned tasks", async () => {
      await pruneTasks("files", ["download"]);
      assertOriginals();
      assert.equal(readHomeFile("download.txt"), "downloaded\n");
    });
  });

  describe("scripts", () => {
    it("runs each undo once on uninstall, with its arguments and variables, and restores the writes", async () => {
      await runFitout("uninstall", "scripts");
      assert.equal(readHomeFile("ran"), `${SCRIPT_LOG}remove acme\ndrop app\n`);
      assert.deepEqual([listHomeDirectory("generated"), readHomeFile("generated/log")], [["log"], "my log\n"]);
    });

    it("runs only the undo of a pruned task", async () => {
      await pruneTasks("scripts", ["tenant", "generate"]);
      assert.equal(readHomeFile("ran"), `${SCRIPT_LOG}drop app\n`);
    });

    it("runs a script again when its outputs are deleted or its inputs change", async () => {
      removeHomePaths("generated/copy");
      await assertRepairs("scripts");
      writeHomeFiles({ "scripts/input.txt": "second\n" });
      await runInstall("scripts");
      assert.deepEqual([readHomeFile("generated/copy"), readHomeFile("ran")], ["second\n", SCRIPT_LOG]);
      await runFitout("uninstall", "scripts");
      assert.deepEqual([listHomeDirectory("generated"), readHomeFile("generated/log")], [["log"], "my log\n"]);
    });
  });

  describe("clones", () => {
    it("repairs, upgrades and prunes them", async () => {
      removeHomePaths("branch");
      await assertRepairs("clones");
      replaceInFile("clones/fitout.json", '"v1"', '"v2"');
      await runInstall("clones");
      assert.deepEqual([readHomeFile("theme/theme.txt"), readHomeFile("branch/theme.txt")], ["two\n", "two\n"]);
      await pruneTasks("clones", ["branch"]);
      assert.deepEqual(["theme", "branch"].filter(existsInHome), ["branch"]);
    });

    it("removes an unmodified clone on uninstall, and keeps a clone with user changes", async () => {
      writeHomeFiles({ "branch/notes": "mine\n" });
      await runFitout("uninstall", "clones");
      assert.deepEqual([existsInHome("theme"), listHomeDirectory("branch")], [false, [".git", "notes", "theme.txt"]]);
    });
  });

  describe("tools and GitHub releases", () => {
    it("repairs them from the cache, and prunes one", async () => {
      removeHomePaths(".local/bin/linter", ".local/share/fitout/github");
      await assertRepairs("tools");
      assert.deepEqual([await runCommand(".local/bin/finder"), machine.requests], ["finder v1.0.0", []]);
      await pruneTasks("tools", ["tool"]);
      assert.equal(await runCommand(".local/bin/linter"), "linter v1.0.0");
      assert.equal(existsInHome(".local/bin/finder"), false);
    });

    it("upgrades them, and uninstalls every version", async () => {
      replaceInFile("tools/fitout.json", /v1\.0\.0/g, "v2.0.0");
      await runInstall("tools");
      assert.equal(await runCommand(".local/bin/linter"), "linter v2.0.0");
      assert.equal(await runCommand(".local/bin/finder"), "finder v2.0.0");
      for (const name of ["tools", "tool:server"]) await runFitout("uninstall", name);
      assert.deepEqual([listHomeDirectory(".local/bin"), existsInHome(".local/share/fitout")], [["global-cli"], false]);
    });
  });

  describe("npm packages", () => {
    it("repairs and upgrades them, and restores package.json on uninstall", async () => {
      removeHomePaths("project/node_modules/local-cli");
      await assertRepairs("packages");
      replaceInFile("packages/fitout.json", /@1\.0\.0/g, "@2.0.0");
      await runInstall("packages");
      assert.equal(await runCommand("project/node_modules/.bin/local-cli"), "local-cli 2.0.0");
      assert.equal(await runCommand(".local/bin/global-cli"), "global-cli 2.0.0");
      await runFitout("uninstall", "packages");
      assert.deepEqual(
        [listHomeDirectory("project"), existsInHome(".local/bin/global-cli")],
        [["package.json"], false],
      );
      assert.deepEqual(JSON.parse(readHomeFile("project/package.json")), { name: "mine" });
    });

    it("distinguishes an edited file from an installed one by the stored file list", async () => {
      writeHomeFiles({ "project/node_modules/local-cli/data.txt": "my patch\n" });
      await pruneTasks("packages", ["npm-g"]);
      const files = (await runProgram("find", ".", "-name", "data.txt", "-o", "-name", "cli.sh")).stdout
        .trim()
        .split("\n");
      const projectFiles = files.filter((file) => !/global-cli|from-bundle/.test(file));
      assert.deepEqual(projectFiles.map(readHomeFile), ["my patch\n"]);
    });
  });

  it("repairs a bundle's installation from its contents, without the cache or the network", async () => {
    await runFitout("cache", "clear");
    fs.rmSync(resolveInRoot("served"), { recursive: true });
    await assertUpToDate("bundle/fitout-bundle.json");
    removeHomePaths("from-bundle/archive", "from-bundle/clone", "from-bundle/project/node_modules");
    await runInstall("bundle/fitout-bundle.json");
    assert.deepEqual(
      [readHomeFile("from-bundle/archive/file-59"), readHomeFile("from-bundle/clone/theme.txt")],
      ["59\n", "two\n"],
    );
    assert.equal(await runCommand("from-bundle/project/node_modules/.bin/local-cli"), "local-cli 1.0.0");
    await runFitout("uninstall", "bundled");
    assert.deepEqual([existsInHome("from-bundle"), machine.requests], [false, []]);
  });

  it("reverts a step through the stored extension, and removes the extension", async () => {
    await runFitout("uninstall", "extended");
    assert.equal(existsInHome("marked"), false);
    await runFitout("plugin", "remove", "marker");
    assert.doesNotMatch(await runFitout("managers"), /marker/);
  });
});

describe("state stored by release c5c0bcf for tasks with root: true", () => {
  let system;
  const removeMarkerNames = (text) => text.replace(/ fitout: .*/g, "");
  const readTargets = () =>
    ["tool", "hosts", "ran"].map((name) => removeMarkerNames(system.read(`${BASE}/system/${name}`)));
  const createHosts = (content) => `original hosts\n# >>>\n${content}\n# <<<\n`;
  const manifestFile = `${BASE}/home/admin/fitout.json`;

  beforeEach(async function () {
    requireSystem(this, "sudo", "chpasswd");
    system = await createRootSystem();
    execFileSync("tar", ["xzpf", getFixturePath("root-c5c0bcf.tar.gz"), "--numeric-owner", "-C", system.path(BASE)]);
  });

  it("runs no task again, then repairs, upgrades and uninstalls", async () => {
    assert.match(await system.runFitout("install", "admin", "--yes"), /up to date|nothing to do/i);
    await system.runFitout("verify", "admin");
    assert.deepEqual(readTargets(), ["version one", createHosts("block one"), "create\n"]);

    system.sh(`rm ${BASE}/system/tool`);
    system.write({ [manifestFile]: system.read(manifestFile).replace("block one", "block two") });
    await system.runFitout("install", "admin", "--yes");
    assert.deepEqual(readTargets(), ["version one", createHosts("block two"), "create\n"]);

    await system.runFitout("uninstall", "admin", "--yes");
    assert.deepEqual(readTargets(), ["original tool\n", "original hosts\n", "create\ndrop\n"]);
  });

  it("prunes them, and leaves no receipt in root's state", async () => {
    system.write({ [manifestFile]: { name: "admin", version: "1.0.0", tasks: [] } });
    await system.runFitout("install", "admin", "--yes", "--prune");
    assert.deepEqual(readTargets(), ["original tool\n", "original hosts\n", "create\ndrop\n"]);
    assert.equal(system.sh(`ls ${BASE}/root-home/.local/state/fitout/receipts`), "");
  });
});
