import assert from "node:assert/strict";
import fs from "node:fs";
import { cleanUp } from "../support/clean-up.js";
import { createTarball } from "../support/files.js";
import { startHttpServer } from "../support/server.js";
import { getMode, SECRET, createSecretWorkspace } from "./support.js";

describe("permissions of written files", () => {
  beforeEach(() => {
    const previousUmask = process.umask(0o022);
    cleanUp(() => process.umask(previousUmask));
  });

  it("makes a template private whose short secret is part of a longer word", async () => {
    const workspace = createSecretWorkspace({ "pin.in": "pin{{token}}\n" }, { TOKEN: "123" });
    await workspace.installSteps([{ file: { source: "pin.in", target: "pin", template: true } }]);
    assert.deepEqual([workspace.read("pin"), getMode(workspace, "pin")], ["pin123\n", "600"]);
  });

  it("makes each file that receives a secret private, unless it has a mode", async () => {
    const workspace = createSecretWorkspace({
      "templates/secret": "password {{token}}\n",
      "templates/plain": "on {{platform}}\n",
      "existing.json": "{}\n",
      linked: "# shared\n",
    });
    fs.linkSync(workspace.path("linked"), workspace.path("second-name"));
    await workspace.installSteps([
      { file: { target: "content", content: "{{token}}" } },
      { file: { target: "explicit", content: "{{token}}", mode: "644" } },
      { file: { target: "explicit-template", source: "templates/secret", template: true, mode: "640" } },
      { file: { target: "out", source: "templates", template: true } },
      { block: [{ target: "block", content: "{{token}}" }] },
      { block: [{ target: "linked", content: "{{token}}" }] },
      { json: { target: "existing.json", set: { key: "{{token}}" } } },
      { "git-config": { "github.token": "{{token}}" } },
    ]);
    const expected = {
      content: "600",
      explicit: "644",
      "explicit-template": "640",
      "out/secret": "600",
      "out/plain": "644",
      block: "600",
      linked: "600",
      "existing.json": "600",
      "~/.gitconfig": "600",
    };
    assert.deepEqual(
      Object.fromEntries(Object.keys(expected).map((file) => [file, getMode(workspace, file)])),
      expected,
    );
    await workspace.succeed("verify");
  });

  it("makes no replacement more readable than the file that it replaces", async () => {
    const names = ["copy", "download", "merged/conf", "replaced/conf", "script", "explicit"];
    const workspace = createSecretWorkspace({
      ...Object.fromEntries([...names, "source", "executable", "private"].map((name) => [name, name])),
      "archive.tgz": createTarball({ conf: "new", "top/conf": "new" }),
    });
    for (const name of [...names, "private"]) fs.chmodSync(workspace.path(name), 0o600);
    fs.chmodSync(workspace.path("replaced"), 0o700);
    fs.chmodSync(workspace.path("executable"), 0o755);
    fs.symlinkSync("private", workspace.path("link"));
    const server = await startHttpServer({ "/file": "downloaded" });
    await workspace.installSteps([
      { file: { target: "copy", source: "source" } },
      { file: { target: "download", url: `${server.url}/file` } },
      { file: { target: "script", source: "executable" } },
      { file: { target: "explicit", source: "source", mode: "644" } },
      { file: { target: "link", content: "new" } },
      { "tar.gz": { target: "merged", source: "archive.tgz" } },
      { "tar.gz": { target: "replaced", source: "archive.tgz", dir: "top" } },
    ]);
    assert.deepEqual(
      [...names, "link", "replaced"].map((name) => getMode(workspace, name)),
      ["600", "600", "600", "600", "700", "644", "600", "700"],
    );
    await workspace.succeed("verify");
  });

  it("applies to a third-party manager's write, place and copy", async () => {
    const workspace = createSecretWorkspace({
      source: SECRET,
      "manager.cjs": `const fs = require("fs");
        module.exports = require("fitout").defineManager({ name: "custom", async execute(value, { files }) {
          await files.write("written", Buffer.from(value).toString("base64"));
          const stage = await files.stage("placed");
          fs.writeFileSync(stage + "/secret", value);
          await files.place(stage, "placed");
          await files.copy("source", "copied");
        } });`,
    });
    await workspace.installSteps({ custom: "{{token}}" }, { plugins: ["./manager.cjs"] });
    assert.deepEqual(
      ["written", "placed/secret", "copied"].map((name) => getMode(workspace, name)),
      ["600", "600", "600"],
    );
  });

  it("leaves a file readable that only mentions the word used as a secret", async () => {
    const workspace = createSecretWorkspace({ script: "psql -U postgres\n", hosts: "127.0.0.1 postgres\n" });
    workspace.env.TOKEN = "postgres";
    await workspace.installSteps([
      { file: { target: "copy", source: "script" } },
      { block: { target: "hosts", content: "127.0.0.1 cache" } },
      { file: { target: "password", content: "{{token}}" } },
    ]);
    assert.deepEqual(
      ["copy", "hosts", "password"].map((name) => getMode(workspace, name)),
      ["644", "644", "600"],
    );
  });
});
