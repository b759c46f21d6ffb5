import assert from "node:assert/strict";
import fs from "node:fs";
import { createWorkspace } from "../../support/workspace.js";

const createManifest = (install, options = {}, version = 1) => ({
  "fitout.json": { name: "scripts", version, tasks: [{ name: "Script", ...options, install }] },
});

async function assertSucceeds(workspace, ...args) {
  const result = await workspace.fitout(...args);
  assert.equal(result.status, 0, result.stdout + result.stderr);
  return result;
}

const createLoggingScript = (name) => ({ code: `echo do ${name} >> ~/log`, undo: `echo undo ${name} >> ~/log` });

describe("bash", () => {
  it("runs in the task's directory with its variables and arguments, once for each installer version", async () => {
    const task = [
      { bash: { code: 'echo "$0 $1 $GREETING" >> log', args: ["a b", 2] } },
      { cwd: "sub", env: { GREETING: "hi" } },
    ];
    const workspace = createWorkspace(createManifest(...task));
    await assertSucceeds(workspace, "install");
    await assertSucceeds(workspace, "install");
    assert.equal(workspace.read("sub/log"), "a b 2 hi\n");
    workspace.write(createManifest(...task, 2));
    await assertSucceeds(workspace, "install");
    assert.equal(workspace.read("sub/log"), "a b 2 hi\n".repeat(2));
  });

  it("stops at the first failure under set -e, and shows the script's output", async () => {
    const workspace = createWorkspace(
      createManifest({ bash: "set -e\nread answer || echo no answer\nfalse\ntouch reached" }),
    );
    const { status, events } = await workspace.fitout("install", "--json");
    assert.equal(status, 1);
    assert.match(JSON.stringify(events.at(-1).error), /exit code 1.*no answer/);
    assert.equal(workspace.exists("reached"), false);
  });

  it("rejects a misspelled field", async () => {
    const { status, stderr } = await createWorkspace(createManifest({ bash: { code: "true", udno: "true" } })).fitout(
      "install",
    );
    assert.equal(status, 2);
    assert.match(stderr, /Did you mean "undo"/);
  });

  describe("with an undo", () => {
    it("is reverted when it or a later step fails, before the next branch", async () => {
      const failing = { ...createLoggingScript("b"), code: "echo do b >> ~/log; false" };
      const workspace = createWorkspace(
        createManifest({ install: { bash: [createLoggingScript("a"), failing] }, bash: createLoggingScript("c") }),
      );
      await assertSucceeds(workspace, "install");
      assert.equal(workspace.read("~/log"), "do a\ndo b\nundo b\nundo a\ndo c\n");
    });

    it("is uninstalled after the installer's directory is deleted, without running in another user directory", async () => {
      const workspace = createWorkspace({
        "sub/fitout.json": createManifest({ bash: { code: "true", undo: "./undo.sh" } }, { env: { WHO: "me" } })[
          "fitout.json"
        ],
        "sub/undo.sh": "rm -f precious; echo undone by $WHO > ~/log",
        precious: "",
      });
      fs.writeFileSync(workspace.path("~/precious"), "");
      await assertSucceeds(workspace, "install", "sub");
      fs.rmSync(workspace.path("sub"), { recursive: true });
      await assertSucceeds(workspace, "uninstall", "scripts", "--yes");
      assert.equal(workspace.read("~/log"), "undone by me\n");
      assert.deepEqual(["precious", "~/precious", "sub"].map(workspace.exists), [true, true, false]);
    });
  });

  describe("given the path of a script", () => {
    it("runs again when the file changes", async () => {
      const workspace = createWorkspace({ ...createManifest({ bash: "./a.sh" }), "a.sh": "#!/bin/sh\necho 1 >> log" });
      await assertSucceeds(workspace, "install");
      await assertSucceeds(workspace, "install");
      workspace.write({ "a.sh": "#!/bin/sh\necho two >> log" });
      await assertSucceeds(workspace, "install");
      assert.equal(workspace.read("log"), "1\ntwo\n");
    });

    it("runs it with any encoding and line ending", async () => {
      const text = '#!/bin/bash\nif true; then\n  echo "é $1 ${0##*/}" >> log\nfi\n';
      const files = {
        "plain.sh": Buffer.from(text),
        "mön script.sh": text,
        "crlf.sh": text.replaceAll("\n", "\r\n"),
        "bom.sh": `\ufeff${text}`,
        "utf16.sh": Buffer.from(`\ufeff${text}`, "utf16le"),
      };
      const steps = Object.keys(files).map((name) => ({ code: `./${name}`, args: ["zero", "one"] }));
      const workspace = createWorkspace({ ...createManifest({ bash: steps }), ...files });
      await assertSucceeds(workspace, "install");
      assert.equal(
        workspace.read("log"),
        Object.keys(files)
          .map((name) => `é one ${name}\n`)
          .join(""),
      );
    });

    it("runs a non-shell script with its interpreter", async () => {
      const program = `#!${process.execPath}\nrequire("fs").writeFileSync("log", "node")`;
      const workspace = createWorkspace({ ...createManifest({ bash: "./a.cjs" }), "a.cjs": program });
      await assertSucceeds(workspace, "install");
      assert.equal(workspace.read("log"), "node");
    });

    it("runs neither the undo nor the file's previous content when the new content fails", async () => {
      const workspace = createWorkspace({
        ...createManifest({ bash: { code: "./a.sh", undo: "rm -f made" } }),
        "a.sh": "echo old >> made",
      });
      await assertSucceeds(workspace, "install");
      workspace.write({ "a.sh": "echo new >> made; false" });
      assert.equal((await workspace.fitout("install")).status, 1);
      assert.equal(workspace.read("made"), "old\nnew\n");
    });
  });
});
