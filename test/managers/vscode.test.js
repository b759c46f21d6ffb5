import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { text } from "node:stream/consumers";
import { assertConformance } from "fitout/testing";
import { examples } from "../../managers/vscode/index.ts";
import { createZipBytes } from "../support/archives.js";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { createToolWorkspace } from "../support/github.js";
import { startHttpServer } from "../support/server.js";
import { requireCondition } from "../support/tools.js";
import { getVscodeCommand } from "../support/vscode.js";

const createManifest = (name, version = "1.0.0", fields = {}) =>
  JSON.stringify({ publisher: "Acme", name, version, engines: { vscode: "*" }, ...fields });
const createVsix = (...manifestArgs) =>
  createZipBytes({ name: "extension/package.json", content: createManifest(...manifestArgs) });

/** Starts a mock marketplace that serves the extensions in `published`, a `{ name: fields }` map. */
async function startMarketplace(published) {
  const { url, routes } = await startHttpServer();
  const extensions = Object.entries(published).map(([name, fields]) => {
    const versions = ["2.0.0", "1.0.0"].map((version) => {
      const route = `/${name}/${version}`;
      const assets = {
        "Code.Manifest": createManifest(name, version, fields),
        "Services.VSIXPackage": createVsix(name, version, fields),
      };
      const files = Object.entries(assets).map(([type, bytes]) => {
        routes[`${route}/Microsoft.VisualStudio.${type}`] = bytes;
        return { assetType: `Microsoft.VisualStudio.${type}` };
      });
      return { version, files, assetUri: url + route, fallbackAssetUri: url + route, properties: [], flags: "" };
    });
    return {
      extensionId: randomUUID(),
      extensionName: name,
      publisher: { publisherName: "acme" },
      versions,
      flags: "",
      statistics: [],
    };
  });
  routes["/extensionquery"] = async (request, response) => {
    const requested = (await text(request)).toLowerCase();
    const found = extensions.filter(
      (extension) => requested.includes(`acme.${extension.extensionName}`) || requested.includes(extension.extensionId),
    );
    response.end(JSON.stringify({ results: [{ extensions: found, resultMetadata: [] }] }));
  };
  return url;
}

describe("the vscode manager", () => {
  it("is unavailable without an editor", async () => {
    const workspace = createToolWorkspace({ PATH: createTempDirectory() }, { Editor: { vscode: "acme.one" } });
    await assert.rejects(workspace.install(), { code: "ENOTAVAILABLE", message: /no editor is on PATH/ });
  });

  it("passes the conformance suite", async () => {
    // The suite starts the editor about 50 times, which takes a minute with the real one.
    const code = `#!/bin/sh
      case $1 in
        --list-extensions) [ ! -e ~/demo ] || echo "acme.demo\${2:+@1.0.0}" ;;
        --install-extension) touch ~/demo ;;
        --uninstall-extension) rm ~/demo ;;
      esac`;
    const env = { PATH: `${writeFiles(createTempDirectory(), { code })}:${process.env.PATH}` };
    await assertConformance("fitout/managers/vscode", { ...examples, env, files: { "demo.vsix": createVsix("demo") } });
  });

  describe("on VS Code's own command line", () => {
    let workspace, code;
    const listInstalled = () => code("--list-extensions", "--show-versions").trim().split("\n").sort().join(" ");
    const readCalls = () => workspace.read("calls").split("\n");

    beforeEach(function () {
      const command = getVscodeCommand();
      requireCondition(this, command, "VS Code's command line");
      workspace = createToolWorkspace({});
      workspace.write({ "bin/code": `#!/bin/sh\necho "$*" >> "${workspace.path("calls")}"\nexec ${command} "$@"\n` });
      workspace.env.PATH = `${workspace.path("bin")}:${process.env.PATH}`;
      fs.mkdirSync(workspace.path("~/.vscode-server-oss/extensions"), { recursive: true });
      code = (...args) =>
        execFileSync("code", args, { env: workspace.env, cwd: workspace.project, stdio: "pipe" }).toString();
      workspace.write({
        "mine.vsix": createVsix("mine"),
        "mine2.vsix": createVsix("mine", "2.0.0"),
        "one.vsix": createVsix("one"),
      });
      code("--install-extension", "mine.vsix");
    });

    it("installs a list in one call, repairs it, and removes only the extensions that it installed", async () => {
      workspace.write({ "pack.vsix": createVsix("pack", "1.0.0", { extensionPack: ["acme.mine"] }), calls: "" });
      workspace.setTasks({
        Editor: { vscode: ["Acme.mine", "one.vsix", { extensions: "pack.vsix", editor: "code" }] },
      });
      await workspace.install();
      assert.equal(readCalls().filter((call) => call.includes("--install-extension")).length, 1);
      workspace.write({ calls: "" });
      assert.deepEqual([(await workspace.install()).changed, readCalls()], [false, [""]]);

      code("--uninstall-extension", "acme.one");
      await workspace.install();
      assert.equal(listInstalled(), "acme.mine@1.0.0 acme.one@1.0.0 acme.pack@1.0.0");
      assert.deepEqual((await workspace.uninstall()).kept, []);
      assert.equal(listInstalled(), "acme.mine@1.0.0");
    });

    it("installs by id and version, and uninstalls a dependency together with its dependent", async () => {
      const gallery = await startMarketplace({ app: { extensionDependencies: ["acme.lib"] }, lib: {} });
      workspace.write({ "bin/codium": `#!/bin/sh\nexec ${getVscodeCommand(gallery)} "$@"\n` });
      workspace.setTasks({ Editor: { vscode: { extensions: ["acme.app@1.0.0", "acme.mine"], editor: "codium" } } });
      await workspace.install();
      assert.equal(listInstalled(), "acme.app@1.0.0 acme.lib@2.0.0 acme.mine@1.0.0");
      assert.deepEqual((await workspace.uninstall()).kept, []);
      assert.equal(listInstalled(), "acme.mine@1.0.0");
    });

    it("restores the user's version after a failure, and on uninstall", async () => {
      fs.rmSync(workspace.path("mine.vsix"));
      workspace.write({ "future.vsix": createVsix("future", "1.0.0", { engines: { vscode: "^99.0.0" } }) });
      workspace.setTasks({ Editor: { vscode: ["mine2.vsix", "one.vsix", "future.vsix"] } });
      await assert.rejects(workspace.install(), /did not install .*acme.future/);
      assert.equal(listInstalled(), "acme.mine@1.0.0");

      workspace.setTasks({ Editor: { vscode: "mine2.vsix" } });
      await workspace.install();
      assert.equal(listInstalled(), "acme.mine@2.0.0");
      await workspace.uninstall();
      assert.equal(listInstalled(), "acme.mine@1.0.0");
    });
  });
});
