import assert from "node:assert/strict";
import { addDeclaredScript } from "../../../../support/declared-script.js";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { snapshotDirectory, createTempDirectory } from "../../../../support/files.js";
import { readLoadedCode } from "../../../../support/loaded.js";
import { readInstalledVersion, startNpmRegistry, createNpmTarball } from "../../../../support/npm.js";
import { createAppTask, createNpmWorkspace, getWarnings } from "../project.js";

describe("npm: installing without npm", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  const createTask = (cwd, npm) => ({ cwd, install: { npm } });
  const drainRequestUrls = () => workspace.registry.requests.splice(0).map(({ url }) => url);

  it("requests each packument and tarball once per session, and no packument with a lockfile", async () => {
    const tarballs = ["/left/-/left-1.0.0.tgz", "/right/-/right-1.0.0.tgz", "/shared/-/shared-1.0.0.tgz"];
    const tasks = [createTask("a", "left"), createTask("b", "right"), createTask("c", "left right")];
    await workspace.install(tasks);
    assert.deepEqual(drainRequestUrls().sort(), [...tarballs, "/left", "/right", "/shared"].sort());

    await workspace.succeed("lock");
    await workspace.uninstall();
    fs.rmSync(workspace.env.XDG_CACHE_HOME, { recursive: true });
    drainRequestUrls();
    await workspace.install(tasks, "--locked");
    assert.deepEqual(drainRequestUrls().sort(), tarballs);
    fs.renameSync(workspace.path("a"), workspace.path("app"));
    const installed = workspace.tree();
    await workspace.runNpm("ci");
    const differing = Object.entries(workspace.tree()).filter(([file, content]) => installed[file] !== content);
    assert.deepEqual(
      differing.filter(([file]) => !file.endsWith("/.package-lock.json")),
      [],
    );
  });

  describe("with a cached resolution from another directory", () => {
    const getInstalledVersion = (directory, ...names) => readInstalledVersion(workspace.path(directory), ...names);
    const tasks = [createTask("a", "right"), createTask("b", "right")];
    beforeEach(() => workspace.install(tasks.slice(0, 1)));

    it("installs a newly published version of a dependency", async () => {
      workspace.registry.publish({ name: "shared", version: "1.1.0" });
      await workspace.install(tasks);
      assert.deepEqual([getInstalledVersion("a", "shared"), getInstalledVersion("b", "shared")], ["1.0.0", "1.1.0"]);
    });

    it("requests each packument once, even if one has changed", async () => {
      workspace.registry.publish({ name: "shared", version: "1.1.0" });
      drainRequestUrls();
      await workspace.install(tasks);
      assert.deepEqual(drainRequestUrls().sort(), ["/right", "/shared", "/shared/-/shared-1.1.0.tgz"]);
    });

    it("applies a setting that changed after the resolution was cached", async () => {
      workspace.writeNpmrc("save-exact=true");
      await workspace.install(tasks);
      assert.deepEqual(JSON.parse(workspace.read("b/package.json")).dependencies, { right: "1.0.0" });
    });

    it("resolves again when the cache entry is corrupt", async () => {
      const replies = `${workspace.env.XDG_CACHE_HOME}/fitout/downloads-1/replies`;
      const [cacheFile] = fs.readdirSync(replies).filter((name) => name.endsWith(".note"));
      fs.truncateSync(`${replies}/${cacheFile}`, 200);
      await workspace.install(tasks);
      assert.equal(getInstalledVersion("b", "shared"), "1.0.0");
    });

    it("retries an optional package whose tarball was not found", async () => {
      const { routes, publish } = workspace.registry;
      const route = publish({ name: "extra" });
      publish({ name: "wants", optionalDependencies: { extra: "1" } });
      const bytes = routes[route];
      delete routes[route];
      await workspace.install(createTask("c", "wants"));
      routes[route] = bytes;
      await workspace.install([createTask("c", "wants"), createTask("d", "wants")]);
      assert.deepEqual([getInstalledVersion("c", "extra"), getInstalledVersion("d", "extra")], [undefined, "1.0.0"]);
    });
  });

  it("downloads many tarballs concurrently without a Node.js warning", async () => {
    const names = Array.from({ length: 12 }, (_, index) => `part${index}`);
    for (const name of names) workspace.registry.publish({ name });
    await workspace.install(createAppTask(names));
    await workspace.uninstall();
    const { status, stderr } = await workspace.fitout("install");
    assert.deepEqual([status, stderr], [0, ""]);
  });

  it("loads no npm library in a no-op install", async () => {
    await workspace.install(createAppTask("left@1"));
    workspace.env.NODE_V8_COVERAGE = createTempDirectory();
    await workspace.install(createAppTask("left@1"));
    assert.deepEqual(readLoadedCode(workspace.env.NODE_V8_COVERAGE).libraries, [
      "architect",
      "eventemitter3",
      "jsonc-parser",
    ]);
  });

  it("prefetches a later task's packages, but runs their scripts only when the task executes", async () => {
    const [fetched, order] = [`${workspace.root}/fetched`, `${workspace.root}/order`];
    const route = workspace.registry.publish({ name: "late", scripts: { postinstall: `echo script >> ${order}` } });
    const bytes = workspace.registry.routes[route];
    workspace.registry.routes[route] = (_, response) => (fs.writeFileSync(fetched, ""), response.end(bytes));
    addDeclaredScript(workspace);
    const waitingTask = {
      timeout: 60,
      install: { "declared-script": `until [ -e ${fetched} ]; do sleep 0.05; done; echo first >> ${order}` },
    };
    await workspace.install([waitingTask, createAppTask({ packages: "late", allowScripts: ["late"] })]);
    assert.equal(fs.readFileSync(order, "utf8"), "first\nscript\n");
  });

  it("uses the .npmrc and package.json that an earlier step has written", async () => {
    const otherRegistry = await startNpmRegistry({ name: "right", version: "7.0.0" });
    delete workspace.env.NPM_CONFIG_REGISTRY;
    workspace.writeNpmrc(`registry=${workspace.registry.url}`);
    const waitForPrefetch = `until [ $(find ${workspace.root} -name .package-lock.json | wc -l) -ge 2 ]; do sleep 0.05; done`;
    const code = `${waitForPrefetch}; mkdir a b; echo registry=${otherRegistry.url} > a/.npmrc; echo '{"name":"mine"}' > b/package.json`;
    addDeclaredScript(workspace);
    await workspace.install([
      { timeout: 60, install: { "declared-script": code } },
      createTask("a", "right"),
      createTask("b", "right"),
    ]);
    assert.equal(readInstalledVersion(workspace.path("a"), "right"), "7.0.0");
    assert.deepEqual(JSON.parse(workspace.read("b/package.json")), { name: "mine", dependencies: { right: "^1.0.0" } });
  });

  it("installs, runs scripts, copies a directory and uninstalls with no npm or node on PATH", async () => {
    const postinstall = `node -e "fs.writeFileSync('built', '')"`;
    workspace.registry.publish({ name: "scripted", scripts: { postinstall } });
    workspace.registry.routes["/remote"] = createNpmTarball({ name: "remote", dependencies: { right: "1" } });
    const manifest = { name: "mine", version: "1.0.0", files: ["lib"], dependencies: { left: "2" } };
    workspace.write({ "mine/package.json": manifest, "mine/lib/a.js": "", "mine/unlisted.js": "" });
    workspace.removeNode();
    const before = workspace.tree();
    const copyTask = { ...createAppTask("../mine"), env: { npm_config_install_links: "true" } };
    await workspace.install([createAppTask(["scripted", `${workspace.registry.url}/remote`]), copyTask]);
    assert.ok(workspace.exists("app/node_modules/scripted/built"));
    assert.deepEqual(fs.readdirSync(workspace.path("app/node_modules/mine")), ["lib", "package.json"]);
    assert.deepEqual(
      [workspace.getVersion("remote", "right", "shared"), workspace.getVersion("mine", "left")],
      ["1.0.0", "2.0.0"],
    );
    assert.equal(workspace.readDependencies().mine, "file:../mine");
    await workspace.uninstall();
    assert.deepEqual(workspace.tree(), before);
  });

  it("reports what requires npm when it is missing, and falls back to the next branch", async () => {
    workspace.registry.publish({ name: "deep", dependencies: { other: "git+file:///nowhere" } });
    workspace.write({ "mine/package.json": {} });
    workspace.removeNode();
    assert.match((await workspace.failToInstall(createAppTask("deep"))).text, /git\+file:\/\/\/nowhere requires npm/);
    assert.match((await workspace.failToInstall(createTask("mine", "left"))).text, /mine requires npm/);
    await workspace.install({ cwd: "mine", install: { npm: "left", bash: "echo > fell-back" } });
    assert.ok(workspace.exists("mine/fell-back"));
  });

  it("installs the versions of a package's own shrinkwrap", async () => {
    const { registry } = workspace;
    registry.publish({ name: "shared", version: "1.5.0" });
    const shared = { version: "1.0.0", resolved: `${registry.url}/shared/-/shared-1.0.0.tgz` };
    const manifest = { name: "wrapped", dependencies: { shared: "^1" }, _hasShrinkwrap: true };
    const packages = {
      "": manifest,
      "node_modules/shared": shared,
      "node_modules/left": { version: "2.0.0", dev: true },
    };
    registry.publish(manifest, { "npm-shrinkwrap.json": { lockfileVersion: 3, packages } });
    await workspace.install(createAppTask("wrapped"));
    assert.deepEqual(
      [workspace.getVersion("wrapped", "shared"), workspace.getVersion("wrapped", "left")],
      ["1.0.0", undefined],
    );
  });

  it("rejects a tarball with an integrity mismatch, and conflicting peer dependencies", async () => {
    const { registry } = workspace;
    registry.routes["/shared/-/shared-1.0.0.tgz"] = createNpmTarball({ name: "shared" }, { "extra.js": "" });
    assert.match((await workspace.failToInstall(createAppTask("right"))).text, /EINTEGRITY/);
    registry.publish({ name: "picky", peerDependencies: { left: "1" } });
    assert.match(
      (await workspace.failToInstall(createAppTask("left@2 picky"))).text,
      /picky@1.0.0 requires left@1, but found left@2.0.0/,
    );
    assert.deepEqual(workspace.tree(), {});
  });

  it("reports both dependents when they require different versions of a peer", async () => {
    workspace.registry.publish({ name: "older", peerDependencies: { left: "^1" } });
    workspace.registry.publish({ name: "newer", peerDependencies: { left: "^2" } });
    const { text } = await workspace.failToInstall(createAppTask("older newer"));
    assert.match(text, /older@1.0.0 requires left@\^1/);
    assert.match(text, /newer@1.0.0 requires left@\^2/);
    assert.doesNotMatch(text, /undefined/);
  });

  it("reports the dependency whose tarball is corrupt", async () => {
    const { routes, url } = workspace.registry;
    routes["/cut.tgz"] = createNpmTarball({ name: "shared" }).subarray(0, 100);
    const manifest = { name: "shared", version: "1.0.0", dist: { tarball: `${url}/cut.tgz` } };
    routes["/shared"] = JSON.stringify({ versions: { "1.0.0": manifest } });
    assert.match((await workspace.failToInstall(createAppTask("right"))).text, /in the tarball of shared@1.0.0/);
  });

  it("skips an optional package on HTTP 404, but fails on HTTP 503", async () => {
    const { registry } = workspace;
    registry.publish({ name: "extras", optionalDependencies: { left: "2", unpublished: "1" } });
    for (const route of ["/left", "/left/-/left-2.0.0.tgz"]) {
      const originalHandler = registry.routes[route];
      registry.routes[route] = (_, response) => response.writeHead(503).end();
      assert.match((await workspace.failToInstall(createAppTask("extras"))).text, /503/);
      registry.routes[route] = originalHandler;
    }
    delete registry.routes["/left/-/left-2.0.0.tgz"];
    assert.match(
      getWarnings(await workspace.install(createAppTask("extras"))).join(),
      /optional package left was skipped/,
    );
  });

  it("finds a version that is newer than the cached packument", async () => {
    const { registry } = workspace;
    const versions = {
      "1.0.0": { name: "shared", version: "1.0.0", dist: { tarball: `${registry.url}/shared/-/shared-1.0.0.tgz` } },
    };
    registry.routes["/shared"] = (_, response) =>
      response.setHeader("cache-control", "max-age=300").end(JSON.stringify({ versions }));
    await workspace.install(createTask("a", "shared@1"));
    registry.publish({ name: "shared", version: "2.0.0" });
    await workspace.install(createAppTask("shared@2"));
    assert.equal(workspace.getVersion("shared"), "2.0.0");
  });

  it("passes verify after a nested package with a command is hoisted", async () => {
    const { publish } = workspace.registry;
    for (const version of ["1.0.0", "2.0.0"]) {
      publish({ name: "dep", version, bin: { dep: "index.js" } });
      publish({ name: `needs${version[0]}`, dependencies: { dep: version } });
    }
    const tasks = [createAppTask("needs1"), createAppTask("needs2"), createAppTask("dep@2")];
    await workspace.install(tasks);
    assert.ok(!workspace.exists("app/node_modules/needs2/node_modules"));
    await workspace.succeed("verify");
    assert.deepEqual(getWarnings(await workspace.install(tasks, "--force")), []);
  });

  it("links a command whose file a script creates or replaces, in managed and user-owned projects", async () => {
    const createWriteCommand = (file) => `rm -f ${file}; printf '#!/bin/sh\\necho ${file}' > ${file}`;
    const scripts = { preinstall: createWriteCommand("early"), postinstall: createWriteCommand("late") };
    workspace.registry.publish({ name: "maker", bin: { early: "early", late: "late" }, scripts }, { early: "" });
    workspace.write({ "mine/package.json": {} });
    await workspace.install(
      ["app", "mine"].map((cwd) => createTask(cwd, { packages: "maker", allowScripts: ["maker"] })),
    );
    for (const directory of ["app", "mine"]) {
      const runCommand = (name) =>
        execFileSync(workspace.path(`${directory}/node_modules/.bin/${name}`), { encoding: "utf8" });
      assert.deepEqual([runCommand("early"), runCommand("late")], ["early\n", "late\n"]);
    }
    await workspace.succeed("verify");
  });

  it("backs up only the files that it did not extract when a script fails in a new directory", async () => {
    const scripts = { postinstall: "echo notes > ../left/notes; exit 1" };
    workspace.registry.publish({ name: "fails", dependencies: { left: "1" }, scripts });
    await workspace.failToInstall(createAppTask({ packages: "fails", allowScripts: ["fails"] }));
    const kept = Object.entries(snapshotDirectory(`${workspace.state}/kept`)).filter(([, entry]) =>
      entry.startsWith("file"),
    );
    assert.deepEqual(
      kept.map(([file]) => file.replace(/.*\/app\//, "")),
      ["node_modules/left/notes"],
    );
    assert.ok(!workspace.exists("app"));
  });

  it("records the final state of renamed, executable, nested and bundled files", async () => {
    const { publish } = workspace.registry;
    publish({ name: "shared", version: "2.0.0" });
    publish(
      { name: "carrier", dependencies: { carried: "1" }, bundleDependencies: ["carried"] },
      { "node_modules/carried/package.json": '{"name":"carried","version":"1.0.0"}', "node_modules/carried/a": "" },
    );
    publish(
      { name: "odd", bin: { odd: "./bin/../cli.js" }, dependencies: { shared: "2" } },
      { "cli.js": "#!/bin/sh\r\necho\r\n", ".gitignore": "a", "both/.gitignore": "b", "both/.npmignore": "c" },
    );
    const task = createAppTask(["shared@1", "odd", "carrier"]);
    await workspace.install(task);
    assert.equal((await workspace.fitout("verify")).status, 0);
    const files = ["odd/cli.js", "odd/.npmignore", "odd/both/.npmignore", "odd/node_modules/shared/index.js"];
    for (const file of [...files, "carrier/node_modules/carried/a"]) {
      const content = workspace.read(`app/node_modules/${file}`);
      workspace.write({ [`app/node_modules/${file}`]: `${content}edited` });
      assert.ok((await workspace.fitout("verify")).stdout.includes(file), file);
      workspace.write({ [`app/node_modules/${file}`]: content });
    }
  });

  it("records a script's changes to other packages that were extracted before it ran", async () => {
    const { publish } = workspace.registry;
    const packageNames = ["edited", "grown", "cut", "spared"];
    for (const name of packageNames) publish({ name }, { "lib/a": "old", "lib/b": "old" });
    const postinstall = "cd ..; printf new > edited/lib/a; printf new > grown/lib/c; rm cut/lib/b";
    publish({ name: "patcher", scripts: { postinstall } });
    const task = createAppTask({ packages: ["patcher", ...packageNames].join(" "), allowScripts: ["patcher"] });
    const waitForExtraction = `until find ${workspace.root} -name .package-lock.json | grep -q .; do sleep 0.05; done`;
    addDeclaredScript(workspace);
    await workspace.install([{ install: { "declared-script": `${waitForExtraction}; sleep 0.05` } }, task]);
    assert.equal((await workspace.fitout("verify")).status, 0);

    const files = ["edited/lib/a", "grown/lib/c", "spared/lib/a"];
    workspace.write(Object.fromEntries(files.map((file) => [`app/node_modules/${file}`, "own"])));
    const { stdout } = await workspace.fitout("verify");
    for (const file of files) assert.ok(stdout.includes(file), stdout);
  });

  it("verifies every file and command, and repairs them", async () => {
    await workspace.install(createAppTask("left@1"));
    const before = workspace.tree();
    fs.rmSync(workspace.path("app/node_modules/.bin/left"));
    assert.match((await workspace.fitout("verify")).stdout, /missing \.bin\/left/);
    await workspace.install(createAppTask("left@1"));
    assert.deepEqual(workspace.tree(), before);
    workspace.write({ "app/node_modules/shared/index.js": "changed" });
    assert.match((await workspace.fitout("verify")).stdout, /shared\/index\.js/);
    await workspace.install(createAppTask("left@1"), "--force");
    assert.deepEqual(workspace.tree(), before);
  });
});
