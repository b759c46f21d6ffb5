import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { createTarball } from "../../support/files.js";
import { captureRejection, startHost } from "../../support/host.js";
import { readInstalledVersion, startNpmRegistry } from "../../support/npm.js";
import { createAptRepository, debTools } from "../../support/packages.js";
import { startHttpServer } from "../../support/server.js";
import { createSystem, requireSystem } from "../../support/system.js";
import { createWorkspace } from "../../support/workspace.js";

/** Returns the source of an AMD installer whose `body` starts on line 3. */
const renderAmdInstaller = (body, after = "") =>
  `define(function (require, exports, module) {\nmodule.exports = function (session, options) {\n${body}\n};\n${after}\n});`;
const renderLogStep = (word) => `{ bash: "echo ${word} >> notes" }`;
const readLogEntries = (workspace) => workspace.read("notes").trim().split("\n");

async function installFiles(files) {
  const workspace = createWorkspace(files);
  const host = await startHost(workspace);
  return { workspace, host, result: await host.install() };
}

describe("a script installer", () => {
  it("runs the Cloud9 manual's full example with real apt, and is a no-op on the second run", async function () {
    requireSystem(this, ...debTools);
    const directory = `runtime-${process.platform}-${process.arch}`;
    const { url } = await startHttpServer({
      [`/${directory}.tar.gz`]: createTarball({ [`${directory}/bin/run`]: "#!/bin/sh\necho ran\n" }),
    });
    const registry = await startNpmRegistry({ name: "builder" }, { name: "terminal", version: "0.2.3" });
    const system = await createSystem({ apt: createAptRepository([{ name: "muxer" }]) });
    const renderSystemTask = (name) => `
      session.install({ "name": "${name}", "description": "A system package", "cwd": "~/.c9" }, {
        "install": [
          { "ubuntu": "${name}", "centos": "${name}" },
          { "symlink": { "source": "/opt/${name}/version", "target": "~/.c9/bin/${name}" } }
        ],
        "bash": require("text!./build.sh")
      });`;
    const workspace = system.workspace({
      "package.json": { name: "ide", type: "module", installer: "install.js" },
      "intro.html": "<h1>Welcome</h1>",
      "check.sh": "set -e\nsudo true\n",
      "try.sh": "~/.c9/runtime/bin/run > ~/ran",
      "build.sh": "echo built >> fallback",
      "install.js": renderAmdInstaller(
        `session.introduction = require("text!./intro.html");
        session.preInstallScript = require("text!./check.sh");
        var folder = "runtime-" + options.platform + "-" + options.arch;
        session.install({ "name": "Runtime" }, [
          { "tar.gz": { "url": "${url}/" + folder + ".tar.gz", "target": "~/.c9/runtime", "dir": folder } },
          { "bash": require("text!./try.sh") }
        ]);
        session.install({ "name": "Terminal", "cwd": "~/.c9" }, { "npm": ["builder", "terminal@0.2.3"] });
        ${renderSystemTask("muxer")} ${renderSystemTask("unpackaged")}
        session.start();`,
        "module.exports.version = 1;",
      ),
    });
    Object.assign(workspace.env, registry.env);
    const first = await workspace.fitout("install");
    assert.equal(first.status, 0, first.stdout + first.stderr);
    assert.equal(workspace.read("~/ran"), "ran\n");
    assert.equal(readInstalledVersion(workspace.path("~/.c9"), "terminal"), "0.2.3");
    assert.match(system.sh("dpkg -s muxer"), /install ok installed/);
    assert.equal(fs.readlinkSync(workspace.path("~/.c9/bin/muxer")), "/opt/muxer/version");
    assert.equal(workspace.read("~/.c9/fallback"), "built\n");
    assert.equal((await workspace.fitout("install", "--json")).events.at(-1).changed, false);
  });

  for (const [file, text] of Object.entries({
    "setup.cjs": `module.exports = (session) => { session.install(${renderLogStep(1)}); session.start(); }; module.exports.version = 3;`,
    "setup.mjs": `export const version = 3; export default async (session) => { await 1; session.install(${renderLogStep(1)}); session.start(); };`,
    "setup.ts": `import type { Session } from "fitout"; export const version = 3;
      export default (session: Session) => void setTimeout(() => { session.install(${renderLogStep(1)}); session.start(); }, 20);`,
  })) {
    it(`can be ${file}, and its version is recorded`, async () => {
      const { workspace, host } = await installFiles({ [file]: text, "package.json": { name: "p", installer: file } });
      assert.deepEqual([readLogEntries(workspace), host.services.installer.installed], [["1"], { p: 3 }]);
    });
  }

  it("runs its scripts again only for a new version", async () => {
    const body = `session.preInstallScript = "echo pre >> notes"; session.postInstallScript = "echo post >> notes";
      session.install(${renderLogStep("task")}); session.start();`;
    const { workspace, host } = await installFiles({
      "install.js": renderAmdInstaller(body, "module.exports.version = 1;"),
    });
    await host.install();
    workspace.write({ "install.js": renderAmdInstaller(body, "module.exports.version = 2;") });
    await host.install();
    assert.deepEqual(readLogEntries(workspace), ["pre", "task", "post", "pre", "task", "post"]);
  });

  it("accepts the irregular calls that published installers make", async () => {
    const { workspace, host } = await installFiles({
      "install.js": renderAmdInstaller(`// require("text!./gone.sh")
        session.preInstallScript = null;
        session.install({ name: "a", descripton: "misspelt", cwd: null }, ${renderLogStep("a")}, function () {}, 4);
        session.install(${renderLogStep("b")}, function () {});
        session.install(null, ${renderLogStep("c")});
        session.install({ name: "unticked", optional: true, ignore: true }, ${renderLogStep("no")});
        var reused = { name: "d" };
        session.install(reused, ${renderLogStep("d")});
        reused.name = "e";
        session.start();
        session.install(reused, ${renderLogStep("e")});`),
    });
    assert.deepEqual(readLogEntries(workspace), ["a", "b", "c", "d", "e"]);
    const visibleTasks = (await host.plan()).tasks.filter(({ hidden }) => !hidden);
    assert.deepEqual(
      visibleTasks.map(({ name }) => name),
      ["a", "unticked", "d", "e"],
    );
  });

  it("may await the end of its own session", async () => {
    const text = `export default async (session) => { session.install(${renderLogStep(1)}); await new Promise(session.start); };`;
    assert.equal((await installFiles({ "install.js": text })).result.changed, true);
  });

  it("reports each error at the file and line of its call", async () => {
    const { errors } = await captureRejection(
      installFiles({
        "install.js": renderAmdInstaller(
          `session.install(${renderLogStep(1)});\nsession.install({\n symlink: 1 });\nrequire("./more (2)")(session);\nsession.start();`,
        ),
        "more (2).js": "module.exports = (session) => {\n  session.install({ timeout: 'x' }, { bash: 'true' });\n};",
      }),
    );
    assert.deepEqual(errors.map(({ place: location }) => `${path.basename(location.file)}:${location.line}`).sort(), [
      "install.js:4",
      "more (2).js:2",
    ]);
  });

  for (const [description, text, message, line] of [
    ["exports no function", "exports.a = 1;", /exports no function/, undefined],
    ["throws", renderAmdInstaller("\nnull.x;"), /the installer script ".+" threw an exception: Cannot read/, 4],
    [
      "throws after start()",
      renderAmdInstaller(`session.install(${renderLogStep(1)}); session.start();\nnull.x;`),
      /Cannot read/,
      4,
    ],
    ["rejects", "export default async () => {\n await 1;\n throw new Error('boom'); };", /boom/, 3],
    [
      "passes text as options",
      renderAmdInstaller(`session.install("a", ${renderLogStep(1)});`),
      /must be an object/,
      3,
    ],
  ]) {
    it(`is invalid when it ${description}`, async () => {
      const workspace = createWorkspace({ "install.js": text });
      const error = await captureRejection((await startHost(workspace)).install());
      assert.match(error.message, message);
      assert.deepEqual([error.code, error.place.line, workspace.exists("notes")], ["EINVALID", line, false]);
    });
  }

  it("fails when a task is added after the session has started", async () => {
    const body = `session.install({ bash: "sleep 60" }); session.on("each", () => session.install(${renderLogStep(1)})); session.start();`;
    await assert.rejects(
      installFiles({ "install.js": renderAmdInstaller(body) }),
      /called after the session had started/,
    );
  });

  describe("that never calls start", () => {
    const files = { "install.js": renderAmdInstaller(`session.install(${renderLogStep(1)});`) };

    it("is reported as an error by the CLI", async () => {
      const { status, stderr } = await createWorkspace(files).fitout("install");
      assert.match(stderr, /never called session\.start\(\) \(EINVALID\)\n.*install\.js/);
      assert.equal(status, 2);
    });

    it("times out in a long-running process", async () => {
      const builtIns = ["c9", "proc", "state", "engine"].map((name) => `fitout/plugins/${name}`);
      const config = [...builtIns, { packagePath: "fitout/plugins/installer", startTimeout: 0.05 }];
      const host = await startHost(createWorkspace(files), { config });
      await assert.rejects(host.install(), /never called session\.start\(\) in 0\.05 s/);
    });

    it("can be cancelled", async () => {
      const host = await startHost(createWorkspace(files));
      await assert.rejects(host.install(".", { signal: AbortSignal.timeout(50) }), { code: "ECANCELLED" });
    });
  });
});
