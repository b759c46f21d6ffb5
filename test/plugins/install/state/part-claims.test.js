import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory } from "../../../support/files.js";
import { createWorkspace } from "../../../support/workspace.js";

describe("context.editParts, in a third party's manager", () => {
  const createLinePattern = (key) => new RegExp(`^${key}=(.*)\\n`, "m");
  const format = {
    read: (text, addresses) => addresses.map(([key]) => createLinePattern(key).exec(text)?.[1]),
    write: (text, edits) =>
      edits.reduce((result, { address: [key], content }) => {
        const line = content === undefined ? "" : `${key}=${content}\n`;
        return createLinePattern(key).test(result) ? result.replace(createLinePattern(key), () => line) : result + line;
      }, text),
  };
  const execute = async (item, context) => ({
    changed: await context.editParts("~/conf", () =>
      Object.entries(item).map(([key, content]) => ({ address: [key], label: key, content })),
    ),
  });

  it("is verified, upgraded and uninstalled without further hooks", async () => {
    const { install, host, path, read, state } = await createEngine({
      managers: [{ name: "conf", loadFileFormat: () => format, execute }],
    });
    fs.writeFileSync(path("~/conf"), "a=mine\n");
    await install([{ name: "Task", install: { conf: { a: "1", b: "1" } } }]);
    assert.deepEqual(
      Object.values(snapshotDirectory(`${state}/originals`)).filter((entry) => entry.startsWith("file")),
      ["file 600 mine"],
    );
    await install([{ name: "Task", install: { conf: { a: "2", c: "2" } } }]);
    assert.equal(read("~/conf"), "a=2\nc=2\n");
    fs.writeFileSync(path("~/conf"), "a=2\nd=mine\n");
    const { problems } = (await host.verify()).installations[0];
    assert.deepEqual(problems, [{ kind: "missing", subject: `c in ${path("~/conf")}`, task: "Task" }]);
    await host.uninstall("demo");
    assert.deepEqual([read("~/conf"), fs.readdirSync(`${state}/originals`)], ["a=mine\nd=mine\n", []]);
  });

  it("is refused without a format", async () => {
    const { attempt } = await createEngine({ managers: [{ name: "conf", execute }] });
    const { error } = await attempt([{ install: { conf: { a: "1" } } }]);
    assert.equal(error.message, 'manager "conf" edits parts of ~/conf, but has no "loadFileFormat" hook');
  });
});

describe("edits of one file from several state directories", () => {
  function startInstall(workspace, name, blockCount) {
    const tasks = Array.from({ length: blockCount }, (_, index) => ({
      name: `Task ${index}`,
      install: { block: { target: "~/rc", content: `line-${name}-${index}` } },
    }));
    workspace.write({ [`${name}/fitout.json`]: { tasks } });
    const env = { FITOUT_HOME: `${workspace.root}/state-${name}`, TMPDIR: workspace.path(name) };
    return workspace.start(["install", name], { env });
  }

  it("lose no block", async () => {
    const workspace = createWorkspace();
    const results = await Promise.all([..."abcd"].map((name) => startInstall(workspace, name, 25).finished));
    assert.deepEqual(
      results.map(({ status }) => status),
      [0, 0, 0, 0],
    );
    assert.equal(new Set(workspace.read("~/rc").match(/^line.*/gm)).size, 100);
  });

  it("continue after a session was killed while it held the file's lock", async () => {
    const workspace = createWorkspace({
      "holder.mjs": `
        import { defineManager } from "fitout";
        export default defineManager({
          name: "holder",
          execute: (_, { files }) => files.edit("~/rc", () => process.kill(process.pid, "SIGKILL")),
        });`,
      "fitout.json": { plugins: ["./holder.mjs"], tasks: [{ install: { holder: true } }] },
    });
    const { signal, stderr } = await workspace.fitout("install");
    assert.equal(signal, "SIGKILL", stderr);
    assert.equal((await startInstall(workspace, "a", 1).finished).status, 0);
    assert.match(workspace.read("~/rc"), /^line-a-0$/m);
  });
});
