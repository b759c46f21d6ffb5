import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { getInstallerIdentity } from "../../../../plugins/install/manifest/installer.ts";
import { buildTasks } from "../../../../plugins/install/manifest/tasks.ts";
import { snapshotDirectory, writeFiles } from "../../../support/files.js";
import { createWorkspace } from "../../../support/workspace.js";

async function createInstalledWorkspace(links = 1) {
  const symlink = Array.from({ length: links }, (_, index) => ({ source: "fitout.json", target: `~/bin/${index}` }));
  const workspace = createWorkspace({
    "fitout.json": { name: "demo", tasks: [{ install: { symlink } }] },
  });
  await workspace.fitout("install");
  const [name] = fs.readdirSync(`${workspace.state}/receipts`);
  return { ...workspace, receipt: `receipts/${name}` };
}

describe("stored state", () => {
  it("of format 1 is fully readable: receipts, originals and the journal of a killed run", async () => {
    const { root, home, fitout } = createWorkspace();
    // Never regenerate this fixture: it represents the state on existing users' disks.
    const fixture = fs.readFileSync(path.join(import.meta.dirname, "fixtures/format-1.json"), "utf8");
    for (const [name, { to, text, json, lines }] of Object.entries(JSON.parse(fixture.replaceAll("{{root}}", root)))) {
      fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
      if (to) fs.symlinkSync(to, path.join(root, name));
      else writeFiles(root, { [name]: text ?? json ?? lines.map((line) => `${JSON.stringify(line)}\n`).join("") });
    }
    const listed = JSON.stringify((await fitout("list", "--json")).json);
    assert.match(listed, /"name":"demo".*"version":"1\.10"/);
    // Every file matches its receipt, but the killed session had finished only some of its tasks.
    assert.deepEqual((await fitout("verify", "--json")).json.installations[0].problems, [
      { kind: "absent", subject: "demo", task: "demo", detail: "its last run did not complete" },
    ]);
    assert.equal(fs.readFileSync(`${home}/notes`, "utf8"), "my notes\n");
    assert.equal((await fitout("uninstall", "demo")).status, 0);
    assert.deepEqual(snapshotDirectory(home), {
      notes: "file 644 my notes\n",
      rc: "file 644 my rc\n",
      tool: "folder 755",
      "tool/mine": "file 644 mine\n",
    });
  });

  it("keeps task keys stable, so that installed tasks do not run again", () => {
    const tools = {
      c9: { platform: "linux", arch: "x64", resolve: (file, base) => path.resolve(base, file) },
      registry: { findManager() {} },
    };
    const source = {
      folder: "/project",
      manifest: {
        name: "demo",
        tasks: [{ cwd: "a", env: { A: 1 }, install: [{ npm: ["b"], bash: { undo: "d", code: "c" } }] }],
      },
    };
    assert.deepEqual(
      [getInstallerIdentity(source).id, buildTasks(tools, source)[0].key],
      ["demo-30fb3187b496", "b8b41f0b2e8334cd910eab5f3e37bf67"],
    );
  });

  for (const fileKind of ["marker", "receipt", "journal"]) {
    it(`with a ${fileKind} of a newer format is refused, and left untouched`, async () => {
      const { state, fitout, receipt, root } = await createInstalledWorkspace();
      writeFiles(state, {
        [{ marker: "state.json", receipt, journal: "journals/a_1_1_gone.jsonl" }[fileKind]]: '{"format":2}\n',
      });
      const before = snapshotDirectory(root);
      for (const args of [["install"], ["plan"], ["list"], ["verify"], ["uninstall", "demo"]]) {
        const { status, stderr } = await fitout(...args);
        assert.equal(status, 1);
        assert.match(stderr, /format 2.*ENEWERSTATE/);
      }
      assert.deepEqual(snapshotDirectory(root), before);
    });
  }

  for (const [damage, text] of [
    ["cut short", '{"format":1,"id'],
    ["emptied", ""],
    ["of the wrong shape", '{"format":1,"id":"a","name":"a","metadata":{},"receipts":[7]}'],
  ]) {
    it(`that is ${damage} is reported and quarantined`, async () => {
      const { state, fitout, receipt } = await createInstalledWorkspace();
      for (const [command, expected] of [
        ["install", 0],
        ["list", 1],
      ]) {
        writeFiles(state, { [receipt]: text });
        const { status, stdout, stderr } = await fitout(command);
        assert.equal(status, expected);
        assert.ok(`${stdout}${stderr}`.includes(`${receipt} is corrupt and was backed up`), stdout + stderr);
      }
      assert.deepEqual(Object.values(snapshotDirectory(`${state}/receipts`)), Array(2).fill(`file 600 ${text}`));
    });
  }

  it("that is damaged only in its file lists is quarantined", async () => {
    const { state, fitout, receipt } = await createInstalledWorkspace(60);
    writeFiles(state, { [receipt]: fs.readFileSync(`${state}/${receipt}`, "utf8").replace('[[{"path"', '[[{"pa"') });
    assert.match((await fitout("verify")).stderr, /is corrupt and was backed up/);
    assert.equal((await fitout("install")).status, 0);
  });

  it("with a damaged journal is reported by any command that reads it", async () => {
    const { state, fitout } = await createInstalledWorkspace();
    writeFiles(state, { "journals/a_1_1_gone.jsonl": '{"format":1}\nnonsense\n' });
    const { stdout, stderr } = await fitout("list");
    assert.match(stdout + stderr, /a_1_1_gone\.jsonl is corrupt/);
    assert.match(fs.readdirSync(`${state}/journals`).join(), /^a_1_1_gone\.jsonl\.damaged-\d+$/);
  });
});
