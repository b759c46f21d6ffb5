import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { startHttpServer } from "../../../../support/server.js";
import { requireRoot } from "../../../../support/tools.js";
import { createWorkspace } from "../../../../support/workspace.js";

const LINK = "{ source: rc, target: ~/.rc }";

describe("commands that root runs in a user's project", () => {
  it("create only files that the user owns", async function () {
    requireRoot(this);
    const { fitout, project, path } = createWorkspace();
    fs.chownSync(project, 4321, 4321);
    const commands = ["add message hello", "lock", "bundle --output out/demo.run", "init a/b", "manager new c/demo"];
    for (const command of commands) {
      const { status, stderr } = await fitout(...command.split(" "));
      assert.equal(status, 0, stderr);
    }
    const rootOwnedFiles = fs
      .readdirSync(project, { recursive: true })
      .filter((name) => fs.lstatSync(path(name)).uid !== 4321);
    assert.deepEqual(rootOwnedFiles, []);
  });
});

describe("fitout init", () => {
  it("writes a manifest that references its schema and has valid examples, and never overwrites a manifest", async () => {
    const { fitout, read, write, exists } = createWorkspace();
    assert.equal((await fitout("init")).status, 0);
    const text = read("fitout.yaml");
    assert.ok(exists(/^# yaml-language-server: \$schema=(.*)/.exec(text)[1]));
    const uncommented = text
      .replace("tasks: []", "")
      .replace(/# {3}- name: jq/, "tasks:\n$&")
      .replace(/^# (?= |vars:|include:)/gm, "");
    write({ "fitout.yaml": uncommented });
    assert.deepEqual(
      (await fitout("plan", "--json")).json.tasks.map(({ name }) => name),
      ["Node.js", "jq", "Shell"],
    );
    assert.deepEqual([(await fitout("init")).status, read("fitout.yaml")], [2, uncommented]);
  });
});

describe("fitout add", () => {
  it("installs only the new task, once, and preserves the file's comments, encoding, mode and link", async () => {
    const before = "\ufeff# mine\r\ntasks:\r\n  - install: { bash: touch other } # why\r\n";
    const { fitout, path, exists } = createWorkspace({ rc: "" });
    fs.writeFileSync(path("real.yaml"), before, { encoding: "utf16le", mode: 0o640 });
    fs.symlinkSync("real.yaml", path("fitout.yaml"));
    for (let attempt = 0; attempt < 2; attempt++) assert.equal((await fitout("add", "symlink", LINK)).status, 0);
    assert.equal(
      fs.readFileSync(path("real.yaml"), "utf16le"),
      `${before}  - name: ~/.rc\r\n    install: { symlink: ${LINK} }\r\n`,
    );
    assert.equal(fs.statSync(path("real.yaml")).mode & 0o777, 0o640);
    assert.deepEqual([exists("~/.rc"), exists("other")], [true, false]);
    assert.deepEqual(
      (await fitout("plan", "--json")).json.tasks.map(({ status }) => status),
      ["pending", "unchanged"],
    );
  });

  it("leaves the file and the installation unchanged when the task is invalid or fails", async () => {
    const before = '{\n  // mine\n  "tasks": [{ "install": { "folder": "made" } }]\n}\n';
    const { fitout, read, project } = createWorkspace({ "fitout.json": before });
    await fitout("install");
    const failed = await fitout("add", "bash", "exit 3");
    assert.deepEqual([failed.status, (await fitout("add", "bsh", "x")).status], [1, 2]);
    assert.match(failed.stderr, /^ {2}fitout\.json:3 /m);
    assert.deepEqual([read("fitout.json"), fs.readdirSync(project)], [before, ["fitout.json", "made"]]);
    assert.equal((await fitout("verify")).status, 0);
  });

  it("creates a manifest if none exists, unless the install fails", async () => {
    const { fitout, read, exists } = createWorkspace();
    assert.deepEqual([(await fitout("add", "bash", "false")).status, exists("fitout.yaml")], [1, false]);
    const { events } = await fitout("add", "folder", "a", "{ target: b, mode: 0700 }", "--name", "Folders", "--json");
    assert.equal(events.at(-1).ok, true);
    assert.match(
      read("fitout.yaml"),
      /\ntasks:\n {2}- name: Folders\n {4}install: \{ folder: \[a, \{ target: b, mode: "0700" \}\] \}\n$/,
    );
    assert.match((await fitout("install")).stdout, /1 unchanged/);
  });

  it("pins the new task in an existing fitout.lock, keeps its other pins, and installs what it cannot pin", async () => {
    const { url, routes } = await startHttpServer();
    Object.assign(routes, { "/a": "a", "/b": "b", "/c": "c" });
    const formatItem = (name) => `{ url: "${url}/${name}", target: ${name} }`;
    const { fitout, read, write, exists } = createWorkspace();
    const readPins = () => JSON.parse(read("fitout.lock")).downloads;
    await fitout("add", "file", formatItem("a"));
    assert.equal(exists("fitout.lock"), false);
    await fitout("lock");
    const before = readPins();
    routes["/a"] = "changed";
    assert.equal((await fitout("add", "file", formatItem("b"))).status, 0);
    assert.deepEqual(readPins(), { ...before, [`${url}/b`]: createHash("sha256").update("b").digest("hex") });
    assert.equal((await fitout("plan", "--check", "--locked", "--only", "b")).status, 0);

    const locked = read("fitout.lock");
    assert.equal((await fitout("add", "file", `{ url: "${url}/c", target: a/below-a-file }`)).status, 1);
    write({ "fitout.yaml": `${read("fitout.yaml")}  - install: { file: ${formatItem("gone")} }\n` });
    const { status, stdout } = await fitout("add", "file", formatItem("c"));
    assert.match(stdout, /fitout\.lock was not updated: .*404/);
    assert.deepEqual([status, read("c"), read("fitout.lock")], [0, "c", locked]);
  });

  it("attributes a validation error to the arguments, not to a line of the manifest", async () => {
    const { fitout } = createWorkspace({ "fitout.yaml": "tasks: []\n" });
    const { status, stderr } = await fitout("add", "symlink", "a", "b");
    assert.equal(status, 2);
    assert.match(stderr, /The fields are source, target.*\n.*fitout add symlink '\{ FIELD/);
    assert.doesNotMatch(stderr, /fitout\.yaml/);
    assert.match((await fitout("add", "file", "{target:a}")).stderr, /Put a space after the colon/);
  });

  it("names a setting's task after its key, and does not list the other tasks", async () => {
    const { fitout, read } = createWorkspace({ "fitout.yaml": "tasks:\n  - { name: Other, install: [] }\n" });
    const { stdout } = await fitout("add", "git-config", "{ github.token: hunter2 }");
    assert.match(read("fitout.yaml"), /- name: github\.token\n/);
    assert.doesNotMatch(stdout, /Other|hunter2/);
  });

  it("restores the ~ in a path that the shell expanded", async () => {
    const { fitout, read, path, exists } = createWorkspace();
    await fitout("add", "folder", path("~/notes"));
    assert.deepEqual([exists("~/notes"), /folder: (.*) \}\n$/.exec(read("fitout.yaml"))[1]], [true, "~/notes"]);
  });

  it("preserves edits that are saved to the manifest while the task installs", async () => {
    const { fitout, read } = createWorkspace({ "fitout.yaml": "tasks: []\n" });
    await fitout("add", "bash", "echo '# meanwhile' >> fitout.yaml", "--name", "x");
    assert.match(read("fitout.yaml"), /^tasks:\n {2}- name: x\n.*\n# meanwhile\n$/);
  });
});
