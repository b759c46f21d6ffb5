import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { createSystem, namespacePaths, requireSystem } from "../../support/system.js";
import { createSystemWorkspace } from "../../support/system-packages.js";

// apk is not packaged for the test machines. This fake reproduces its files and messages, and its rule that exactly
// the packages in "world" and their dependencies are installed.
const APK = `#!${namespacePaths.node}
const fs = require("node:fs");
const NEEDS = { tree: [], beta: ["gamma"], gamma: [], usurper: [], local: [] };
const [verb, ...words] = process.argv.slice(2).filter((word) => !word.startsWith("-"));
const names = words.map((word) => (word.endsWith(".apk") ? "local" : word.replace(/[=~].*/, "")));
const resolveProvider = (name) => name.replace("cmd:", "");
const computeClosure = (list) => [...new Set(list.map(resolveProvider).flatMap((name) => [name, ...NEEDS[name]]))].sort();
if (verb === "update") process.exit(fs.writeFileSync("/var/cache/apk/APKINDEX.0.tar.gz", ""));
const unknown = names.find((name) => !NEEDS[resolveProvider(name)]);
if (unknown) {
  console.error("ERROR: unable to select packages:\\n  " + unknown + " (no such package):\\n    required by: world[" + unknown + "]");
  process.exit(1);
}
const old = fs.readFileSync("/etc/apk/world", "utf8").split("\\n").filter(Boolean);
const world = verb === "add" ? [...old, ...names] : old.filter((name) => !names.includes(name));
const [before, after] = [computeClosure(old), computeClosure(world).filter((name) => name !== "tree" || !world.includes("usurper"))];
for (const name of before) if (!after.includes(name)) console.log("(1/1) Purging " + name + " (1.2.3-r0)");
for (const name of after) if (!before.includes(name)) console.log("(1/1) Installing " + name + " (1.2.3-r0)");
if (process.argv.includes("--simulate")) process.exit();
fs.writeFileSync("/etc/apk/world", world.join("\\n"));
const formatEntry = (name) => "P:" + name + "\\nV:1.2.3-r0\\nD:" + NEEDS[name].join(" ") + "\\np:cmd:" + name + "=1.2.3-r0\\n\\n";
fs.writeFileSync("/usr/lib/apk/db/installed", after.map(formatEntry).join(""));
`;

describe("apk, with a fake executable", () => {
  let system;
  beforeEach(async function () {
    requireSystem(this);
    system = await createSystem();
    system.write({
      "/usr/local/bin/apk": APK,
      "/etc/apk/world": "",
      "/usr/lib/apk/db/installed": "",
      "/var/cache/apk/.keep": "",
    });
  });
  const listInstalledPackages = () => system.read("/usr/lib/apk/db/installed").match(/(?<=^P:).*/gm) ?? [];

  it("passes the conformance suite", async () => {
    const workspace = system.workspace({ "examples.json": { task: "tree", failing: "no-such-package" } });
    const { status, stdout } = await workspace.fitout(
      "manager",
      "test",
      "fitout/managers/apk",
      "--examples",
      "examples.json",
    );
    assert.equal(status, 0, stdout);
  });

  it("detects installed versions, provided names and files, and verifies the installed version", async () => {
    const cwd = writeFiles(createTempDirectory(), { ".PKGINFO": "pkgname = local\npkgver = 1.2.3-r0\n" });
    const workspace = createSystemWorkspace(system, [{ apk: "beta~1.2 cmd:tree gamma=1.2.3-r0 ./tool.apk" }]);
    workspace.write({ "tool.apk": execFileSync("tar", ["-cz", ".PKGINFO"], { cwd }) });
    await workspace.install();
    assert.deepEqual((await workspace.install()).statuses, ["unchanged"]);
    assert.deepEqual(listInstalledPackages(), ["beta", "gamma", "local", "tree"]);
    assert.match(
      (await createSystemWorkspace(system, [{ apk: "beta~1.20" }]).begin().finished).error.message,
      /not installed/,
    );
  });

  it("reports the failing package, and the package that would be removed", async () => {
    system.sh("apk add tree");
    const getErrorMessage = async (apk) =>
      (await createSystemWorkspace(system, [{ apk }]).begin().finished).error.message;
    assert.match(await getErrorMessage("beta nonesuch"), /^apk could not install nonesuch: .*no such package/);
    assert.equal(await getErrorMessage("usurper"), "apk would remove tree to install usurper");
  });

  it("removes a package that the world file lists by a provided name", async () => {
    system.sh("apk add cmd:gamma");
    const workspace = createSystemWorkspace(system, [{ apk: "cmd:tree" }]);
    await workspace.install();
    await workspace.fitout("uninstall", "system", "--yes", "--packages");
    assert.deepEqual([listInstalledPackages(), system.read("/etc/apk/world")], [["gamma"], "cmd:gamma"]);
  });

  it("keeps a dependency that another installer requests when removing its own packages", async () => {
    const workspace = createSystemWorkspace(system, [{ apk: "beta" }]);
    workspace.write({ "other/fitout.json": { name: "other", tasks: [{ install: { apk: "gamma" } }] } });
    await workspace.install();
    await workspace.install("other");
    await workspace.fitout("uninstall", "system", "--yes", "--packages");
    assert.deepEqual(listInstalledPackages(), ["gamma"]);
  });
});
