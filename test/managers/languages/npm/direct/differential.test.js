import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../../support/files.js";
import { readLoadedCode } from "../../../../support/loaded.js";
import { startNpmRegistry, createPackageFileMap } from "../../../../support/npm.js";
import { startProcess } from "../../../../support/workspace.js";
import { createAppTask, createNpmWorkspace } from "../project.js";

const prefixPaths = (directory, files) =>
  Object.fromEntries(Object.entries(files).map(([name, data]) => [`${directory}/${name}`, data]));

/** Publishes "everything", whose tree has a package of each kind, and a private package in a second registry. */
async function publishPackages(workspace) {
  const { publish } = workspace.registry;
  publish({ name: "shared", version: "2.0.0", license: "MIT" });
  publish({ name: "host", version: "1.2.0" });
  publish({
    name: "guest",
    peerDependencies: { host: "^1", absent: "*" },
    peerDependenciesMeta: { absent: { optional: true } },
  });
  publish({ name: "here", os: [process.platform], cpu: [process.arch] });
  publish({ name: "elsewhere", os: ["aix"], dependencies: { "only-there": "1" } });
  publish({ name: "only-there" });
  publish({ name: "other-libc", os: ["linux"], cpu: [process.arch], libc: ["none"] });
  publish({ name: "fragile", scripts: { install: "exit 1" } });
  const bundledManifest = { name: "carried", bin: { carried: "index.js" } };
  publish(
    { name: "carrier", dependencies: { carried: "1", shared: "2" }, bundleDependencies: ["carried"] },
    prefixPaths("node_modules/carried", createPackageFileMap(bundledManifest)),
  );
  const createLogCommand = (event) =>
    `echo ${event} $npm_lifecycle_event $npm_package_name $npm_package_version >> log`;
  const scripts = {
    preinstall: createLogCommand("a"),
    install: "left >> log",
    postinstall: createLogCommand("c"),
    prepare: createLogCommand("never"),
  };
  publish({ name: "built", scripts, dependencies: { left: "1" } }, { ".gitignore": "log" });

  const privateRegistry = await startNpmRegistry({ name: "@team/private", dependencies: { shared: "1" } });
  for (const [route, handler] of Object.entries(privateRegistry.routes)) {
    privateRegistry.routes[route] = (request, response) => {
      if (request.headers.authorization !== "Bearer let-me-in") return response.writeHead(401).end();
      return typeof handler === "function" ? handler(request, response) : response.end(handler);
    };
  }
  workspace.env.TEAM_TOKEN = "let-me-in";
  workspace.writeNpmrc(
    `@team:registry=${privateRegistry.url}/`,
    `${privateRegistry.url.slice("http:".length)}/:_authToken=\${TEAM_TOKEN}`,
    "allow-scripts=built,fragile",
  );
  publish(
    {
      name: "everything",
      bin: { everything: "run.js" },
      dependencies: { guest: "1", carrier: "1", built: "1", right: "1", "@team/private": "1", renamed: "npm:left@2" },
      optionalDependencies: { here: "1", elsewhere: "1", "other-libc": "1", fragile: "1" },
    },
    { "run.js": "console.log('everything')" },
  );
}

// Lockfiles are compared semantically, and npm leaves an empty .bin directory. The links inside .bin are still
// compared.
const isIgnored = (file) => /(^|\/)(\.?package-lock\.json|\.bin)$/.test(file);
const snapshotFiles = (directory) =>
  Object.fromEntries(Object.entries(snapshotDirectory(directory)).filter(([file]) => !isIgnored(file)));

/** Returns the identity and source of each installed package. The other lockfile fields differ between npm versions. */
function readLockedPackages(directory, file) {
  const entries = Object.entries(JSON.parse(fs.readFileSync(`${directory}/${file}`, "utf8")).packages);
  const fields = [
    "name",
    "version",
    "resolved",
    "integrity",
    "dependencies",
    "bin",
    "license",
    "inBundle",
    "optional",
    "hasInstallScript",
  ];
  const installed = entries.filter(([location]) => fs.existsSync(`${directory}/${location}`));
  return Object.fromEntries(installed.map(([location, entry]) => [location, fields.map((field) => entry[field])]));
}

describe("npm: direct install compared with the npm command", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  /** Runs `steps` with fitout and with npm, and asserts that the resulting projects are equal. */
  async function assertSameAsNpm(...steps) {
    const [app, npmProject] = [workspace.path("app"), workspace.path("theirs")];
    for (const packages of steps) await workspace.runNpm("install", ...packages);
    fs.renameSync(app, npmProject);
    const getCallCount = workspace.countCalls();
    await workspace.install(steps.map((packages, index) => createAppTask(packages, `step ${index}`)));
    assert.equal(getCallCount(), 0);
    assert.deepEqual(snapshotFiles(app), snapshotFiles(npmProject));
    for (const file of ["package-lock.json", "node_modules/.package-lock.json"]) {
      assert.deepEqual(readLockedPackages(app, file), readLockedPackages(npmProject, file), file);
    }
    await workspace.runNpm("ls", "--all");
    await workspace.runNpm("ci");
    assert.deepEqual(snapshotFiles(app), snapshotFiles(npmProject));
  }

  it("produces the same tree for peer, optional, aliased, bundled, private and scripted packages", async () => {
    await publishPackages(workspace);
    await assertSameAsNpm(["everything", "shared@2"]);
    assert.equal(
      workspace.read("app/node_modules/built/log"),
      "a preinstall built 1.0.0\nshared@1.0.0\nc postinstall built 1.0.0\n",
    );
    assert.deepEqual(
      ["here", "elsewhere", "fragile"].map((name) => workspace.getVersion(name)),
      ["1.0.0", undefined, undefined],
    );
    assert.ok(workspace.registry.requests.every(({ headers }) => !headers.authorization));
  });

  it("produces the same tree from a resolution cached for another directory", async () => {
    await publishPackages(workspace);
    const packages = ["everything", "shared@2"];
    await workspace.install({ cwd: "first", install: { npm: packages } });
    await workspace.uninstall();
    workspace.env.NODE_V8_COVERAGE = createTempDirectory();
    await workspace.install(createAppTask(packages));
    assert.ok(!readLoadedCode(workspace.env.NODE_V8_COVERAGE).libraries.includes("@npmcli/arborist"));
    assert.equal(JSON.parse(workspace.read("app/package-lock.json")).name, "app");
    delete workspace.env.NODE_V8_COVERAGE;
    await workspace.uninstall();
    await assertSameAsNpm(packages);
  });

  it("produces the same tree when later steps add to it and replace a package", async () => {
    workspace.registry.publish({ name: "shared", version: "2.0.0" });
    await assertSameAsNpm(["left@1", "@scope/plain"], ["shared@2", "right@latest", "old@npm:right@1"], ["left@2"]);
  });

  it("produces the same files from local tarballs with unusual modes, a symlink and nonstandard top-level directories", async () => {
    const manifest = { name: "odd", bin: "cli.js", dependencies: { right: "1" } };
    const directory = writeFiles(
      createTempDirectory(),
      prefixPaths("anything", createPackageFileMap(manifest, { "cli.js": "", "lib/secret": "" })),
    );
    fs.chmodSync(`${directory}/anything/lib/secret`, 0o400);
    fs.chmodSync(`${directory}/anything/lib`, 0o700);
    fs.symlinkSync("index.js", `${directory}/anything/link`);
    execFileSync("tar", ["-czf", workspace.path("odd.tgz"), "-C", directory, "anything"]);
    const files = { ...prefixPaths("one", createPackageFileMap({ name: "split" })), "two/more.js": "" };
    execFileSync("tar", [
      "-czf",
      workspace.path("split.tgz"),
      "-C",
      writeFiles(createTempDirectory(), files),
      "one",
      "two",
    ]);
    await assertSameAsNpm(["../odd.tgz"], ["../split.tgz"]);
  });

  it("produces the same global install", async () => {
    await publishPackages(workspace);
    const command = ["install", "--global", `--prefix=${workspace.path("theirs")}`, "everything"];
    const { status, stderr } = await startProcess("npm", command, { cwd: workspace.project, env: workspace.env })
      .finished;
    assert.equal(status, 0, stderr);
    await workspace.install({ install: { "npm-g": { packages: "everything", prefix: "ours" } } });
    assert.deepEqual(snapshotFiles(workspace.path("ours")), snapshotFiles(workspace.path("theirs")));
  });
});
