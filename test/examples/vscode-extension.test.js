import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { linkFitout } from "../support/bundling.js";
import { projectRoot, createTempDirectory } from "../support/files.js";
import { startMockGithub } from "../support/github.js";
import { startNpmRegistry } from "../support/npm.js";
import { requireCondition, requireTools } from "../support/tools.js";
import { getVscodeCommand } from "../support/vscode.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

const NAME = "yaml-language-server";
const EDITOR = path.join(import.meta.dirname, "fixtures/editor.cjs");

/** A mock language server, which responds to every LSP request and logs the method names to ~/methods. */
const SERVER = `#!/usr/bin/env node
process.stdin.on("data", (bytes) => {
  for (const text of String(bytes).split(/Content-Length: \\d+\\r\\n\\r\\n/).filter(Boolean)) {
    const { id, method } = JSON.parse(text);
    require("fs").appendFileSync(process.env.HOME + "/methods", method + " ");
    if (method === "exit") process.exit();
    const reply = JSON.stringify({ jsonrpc: "2.0", id, result: method === "initialize" ? { capabilities: {} } : null });
    if (id !== undefined) process.stdout.write("Content-Length: " + reply.length + "\\r\\n\\r\\n" + reply);
  }
});`;

/** Builds the example with its npm script, and returns the path of the .vsix. */
function packExtension() {
  const directory = path.join(createTempDirectory(), "extension");
  fs.cpSync(path.join(projectRoot, "examples/vscode-extension"), directory, { recursive: true });
  linkFitout(directory, "vscode-languageclient");
  const { scripts } = JSON.parse(fs.readFileSync(path.join(directory, "package.json"), "utf8"));
  const env = { PATH: `${path.join(projectRoot, "node_modules/.bin")}:${process.env.PATH}` };
  execFileSync("sh", ["-c", scripts["vscode:prepublish"]], { cwd: directory, env, stdio: "pipe" });
  execFileSync("zip", ["-qr", "example.vsix", "extension/package.json", "extension/dist"], {
    cwd: path.dirname(directory),
  });
  return path.join(directory, "../example.vsix");
}

describe("the example VS Code extension", () => {
  it("is installed by VS Code, then installs a language server by name and starts it, with no node or npm", async function () {
    requireTools(this, "zip");
    requireCondition(this, getVscodeCommand(), "VS Code's command line");
    const [workspace, github, registry] = [createWorkspace(), await startMockGithub(), await startNpmRegistry()];
    registry.publish({ name: NAME, bin: { [NAME]: "server.js" } }, { "server.js": SERVER });
    github.register({ name: NAME, source: { id: `pkg:npm/${NAME}@1.0.0` }, bin: { [NAME]: `npm:${NAME}` } });

    const extensions = workspace.path("~/.vscode-server-oss/extensions");
    fs.mkdirSync(extensions, { recursive: true });
    execFileSync("sh", ["-c", `${getVscodeCommand()} --install-extension "$0"`, packExtension()], {
      env: workspace.env,
      stdio: "pipe",
    });
    const installed = path.join(extensions, "example.yaml-by-fitout-1.0.0");

    const storage = workspace.path("storage");
    async function openWindow(extraEnv) {
      const env = { HOME: workspace.home, PATH: createTempDirectory(), ...github.env, ...registry.env, ...extraEnv };
      const result = await startProcess(process.execPath, [EDITOR, installed, storage], { env }).finished;
      assert.equal(result.status, 0, result.stderr);
      assert.deepEqual(result.json.errors, []);
      return result.json.progress;
    }

    await openWindow({ CANCEL: "1" });
    assert.deepEqual([workspace.exists("storage/tools"), workspace.exists("~/methods")], [false, false]);
    assert.match((await openWindow()).join("\n"), /^Installing yaml-language-server: /);
    assert.equal(workspace.read("~/methods"), "initialize initialized shutdown exit ");

    const requests = github.requests.length + registry.requests.length;
    assert.deepEqual(await openWindow(), []);
    assert.equal(github.requests.length + registry.requests.length, requests);
    assert.deepEqual(fs.readdirSync(workspace.home).sort(), [".vscode-server-oss", "methods"]);
  });
});
