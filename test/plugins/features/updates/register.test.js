import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { projectRoot, snapshotDirectory } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { waitFor } from "../../../support/tools.js";
import { createWorkspace, startProcess } from "../../../support/workspace.js";
import { listRegisteredPrograms, renderRepository, runSuccessfully, listRegisteredVersions } from "./support.js";

const URL = "https://example.org/app.xml";
const INFO = `<program-info id="@example.org/app"><shortname>app</shortname><fullname>The App</fullname>
  <url>${URL}</url><keyword>tools</keyword></program-info>`;

const runLuauRegister = ({ env }, ...args) =>
  startProcess(path.join(projectRoot, "dist/bin/luau-register.cjs"), args, { env }).finished;

describe("fitout register", () => {
  it("shows the invoked command name in its help", async () => {
    const workspace = createWorkspace();
    const { stdout } = await runLuauRegister(workspace, "--help");
    assert.match(stdout, /^Usage: luau-register \[id\] \[flags\]\n[^]*\n {2}luau-register -u /);
    assert.match((await workspace.fitout("register", "--help")).stdout, /^Usage: fitout register /);
  });

  it("accepts the original luau-register spelling --shortnam", async () => {
    const workspace = createWorkspace();
    const { json } = await runLuauRegister(workspace, "-u", URL, "--shortnam", "short", "@example.org/app", "--json");
    assert.equal(json.name, "short");
  });

  it("accepts the original flags as luau-register, and preserves fields that a later call omits", async () => {
    const workspace = createWorkspace();
    const args = [
      "-u",
      URL,
      "-d",
      "06/12/2004",
      "-k",
      "a, b",
      "-v",
      "1.0",
      "-i",
      "4.0",
      "-n",
      "app",
      "-f",
      "The App",
      "-s",
      "Does it",
      "@example.org/app",
    ];
    assert.equal((await runLuauRegister(workspace, ...args)).status, 0);
    const expected = {
      id: "@example.org/app",
      name: "app",
      fullName: "The App",
      description: "Does it",
      interface: "4.0",
      keywords: ["a", "b"],
      url: URL,
    };
    assert.deepEqual(await listRegisteredPrograms(workspace), [{ ...expected, version: "1.0", date: "2004-06-12" }]);

    await runSuccessfully(workspace, "register", "--version", "1.1", "@example.org/app");
    assert.deepEqual(await listRegisteredPrograms(workspace), [{ ...expected, version: "1.1" }]);
    await runSuccessfully(workspace, "register", "-r", "@example.org/app");
    assert.deepEqual(await listRegisteredPrograms(workspace), []);
  });

  it("reads a repository from a file or a URL, and flags override it", async () => {
    const workspace = createWorkspace({ "app.xml": renderRepository(INFO) });
    const server = await startHttpServer({ "/app.xml": renderRepository(INFO) });
    const expected = { id: "@example.org/app", name: "app", fullName: "The App", keywords: ["tools"], url: URL };
    assert.deepEqual((await runSuccessfully(workspace, "register", "-e", "app.xml", "--json")).json, expected);
    const { json } = await runSuccessfully(
      workspace,
      "register",
      "-l",
      `${server.url}/app.xml`,
      "-n",
      "mine",
      "other",
      "--json",
    );
    assert.deepEqual(json, { ...expected, id: "other", name: "mine", url: `${server.url}/app.xml` });
  });

  it("rejects invalid input and changes nothing", async () => {
    const workspace = createWorkspace();
    for (const [args, problem] of [
      [["-u", URL], /id is missing/],
      [["app"], /--url/],
      [["-u", "gopher://example.org/a", "app"], /not a valid repository URL or path/],
      [["-u", "example.org/app.xml", "app"], /Did you mean "https:\/\/example.org\/app.xml"/],
      [["-e", "missing.xml"], /repository file .* does not exist/],
      [["-u", URL, "-d", "2023-02-30", "app"], /YYYY-MM-DD/],
      [["-u", URL, "-i", "new", "app"], /interface version/],
    ]) {
      const { status, stderr } = await workspace.fitout("register", ...args);
      assert.equal(status, 2);
      assert.match(stderr, problem);
    }
    assert.ok(!fs.existsSync(path.join(workspace.state, "updates")));
  });

  it("treats an existing directory that is named like a host as a path", async () => {
    const workspace = createWorkspace({ "example.org/app.xml": renderRepository(INFO) });
    const { json } = await runSuccessfully(workspace, "register", "-u", "example.org/app.xml", "app", "--json");
    assert.equal(json.url, pathToFileURL(workspace.path("example.org/app.xml")).href);
  });

  it("suggests the id when --remove is passed a short name", async () => {
    const workspace = createWorkspace();
    await runSuccessfully(workspace, "register", "-u", URL, "-v", "1", "-n", "app", "@example.org/app");
    assert.match((await runSuccessfully(workspace, "register", "-r", "app")).stdout, /short name of @example.org\/app/);
    assert.deepEqual(await listRegisteredVersions(workspace), ["@example.org/app 1"]);
  });

  it("loses no registration when commands run concurrently", async () => {
    const workspace = createWorkspace();
    const ids = ["a", "b", "../c", "same", "same", "same"];
    await Promise.all(ids.map((id) => runSuccessfully(workspace, "register", "-u", URL, "-v", "1", id)));
    assert.deepEqual(await listRegisteredVersions(workspace), ["../c 1", "a 1", "b 1", "same 1"]);
  });

  describe("store", () => {
    async function createStore(content) {
      const workspace = createWorkspace();
      await runSuccessfully(workspace, "register", "-u", URL, "app");
      const directory = path.join(workspace.state, "updates/registered");
      const file = path.join(directory, fs.readdirSync(directory)[0]);
      assert.equal(fs.statSync(file).mode & 0o777, 0o600);
      fs.writeFileSync(file, content);
      return { workspace, directory, file };
    }

    it("opens format 1", async () => {
      const { workspace } = await createStore(
        `{ "format": 1, "id": "app", "url": "${URL}", "version": "3", "keywords": ["a"] }`,
      );
      assert.deepEqual(await listRegisteredPrograms(workspace), [
        { id: "app", name: "app", url: URL, version: "3", keywords: ["a"] },
      ]);
    });

    it("rejects a newer format without modifying the file", async () => {
      const { workspace, directory } = await createStore('{ "format": 2 }');
      const before = snapshotDirectory(directory);
      for (const args of [["update"], ["register", "-u", URL, "app"], ["register", "-r", "app"]]) {
        assert.match((await workspace.fitout(...args)).stderr, /ENEWERSTATE/);
      }
      assert.deepEqual(snapshotDirectory(directory), before);
    });

    it("quarantines a corrupt file and reports its name", async () => {
      const { workspace, directory, file } = await createStore('{ "format": 1, "id"');
      assert.ok((await runSuccessfully(workspace, "register", "--list")).stderr.includes(`${file} is corrupt`));
      const [backups] = fs.readdirSync(directory);
      assert.equal(fs.readFileSync(path.join(directory, backups), "utf8"), '{ "format": 1, "id"');
    });
  });

  describe("by a manifest", () => {
    it("lasts from the install to the uninstall", async () => {
      const workspace = createWorkspace({
        "fitout.json": {
          name: "tools",
          version: "1.0",
          repository: "site/tools.xml",
          tasks: [{ install: { bash: "true" } }],
        },
      });
      await runSuccessfully(workspace, "install");
      const url = pathToFileURL(workspace.path("site/tools.xml")).href;
      assert.deepEqual(await listRegisteredPrograms(workspace), [
        { id: "tools", name: "tools", version: "1.0", keywords: [], url },
      ]);
      assert.match((await workspace.fitout("register", "-r", "tools")).stderr, /fitout uninstall tools/);
      await runSuccessfully(workspace, "register", "-v", "1.1", "tools");
      assert.deepEqual(await listRegisteredVersions(workspace), ["tools 1.1"]);
      await runSuccessfully(workspace, "uninstall", "tools", "--yes");
      assert.deepEqual(await listRegisteredPrograms(workspace), []);
    });

    it("requires a URL and a version", async () => {
      for (const [fields, problem] of [
        [{ version: 1, repository: { type: "git", url: URL } }, /must be a URL/],
        [{ repository: { url: URL, id: "a" } }, /"version" field is required/],
      ]) {
        const { status, stderr } = await createWorkspace({ "fitout.json": { ...fields, tasks: [] } }).fitout("install");
        assert.equal(status, 2);
        assert.match(stderr, problem);
      }
    });
  });

  describe("from an install script", () => {
    const formatRegisterCommand = (version) => `luau-register -u ${URL} -v ${version} app`;
    function runInstall(workspace, version, trees, { flags = [], ...fields } = {}) {
      workspace.write({
        "fitout.json": { name: "tools", version, tasks: trees.map((tree) => ({ install: tree })), ...fields },
      });
      return workspace.fitout("install", ...flags);
    }

    it("takes effect only if the install succeeds, and is removed by the uninstall", async () => {
      const workspace = createWorkspace();
      const failing = { bash: "exit 1" };
      assert.equal((await runInstall(workspace, 1, [{ bash: formatRegisterCommand("0.9") }, failing])).status, 1);
      assert.deepEqual(await listRegisteredVersions(workspace), []);
      assert.equal((await runInstall(workspace, 1, [{ bash: formatRegisterCommand("1.0") }])).status, 0);
      assert.deepEqual(await listRegisteredVersions(workspace), ["app 1.0"]);

      for (const [trees, flags] of [
        [[[{ bash: formatRegisterCommand("2.0") }, failing]], []],
        [[{ bash: formatRegisterCommand("2.0") }, failing], ["--atomic"]],
        [[{ bash: `${formatRegisterCommand("2.0")}; exit 1`, message: "instead" }], []],
        [[{ install: [{ bash: formatRegisterCommand("2.0") }, failing], message: "instead" }], []],
      ]) {
        await runInstall(workspace, 2, trees, { flags });
        assert.deepEqual(await listRegisteredVersions(workspace), ["app 1.0"]);
      }
      await runSuccessfully(workspace, "uninstall", "tools", "--yes");
      assert.deepEqual(await listRegisteredVersions(workspace), []);
    });

    it("is kept when a later task fails and the next run resumes", async () => {
      const workspace = createWorkspace();
      const trees = [{ bash: formatRegisterCommand("1.0") }, { bash: "test -e ready" }];
      assert.equal((await runInstall(workspace, 1, trees)).status, 1);
      workspace.write({ ready: "" });
      assert.equal((await runInstall(workspace, 1, trees)).status, 0);
      assert.deepEqual(await listRegisteredVersions(workspace), ["app 1.0"]);
    });

    it("works from the post-install script, in several calls", async () => {
      const workspace = createWorkspace();
      const postInstallScript = `fitout register -u ${URL} app && fitout register -v 3 app`;
      assert.equal((await runInstall(workspace, 1, [{ bash: "true" }], { postInstallScript })).status, 0);
      assert.deepEqual(await listRegisteredVersions(workspace), ["app 3"]);
    });

    it("is discarded when the run is killed", async () => {
      const workspace = createWorkspace();
      workspace.write({
        "fitout.json": {
          name: "tools",
          version: 1,
          tasks: [{ install: { bash: `${formatRegisterCommand("1.0")}; touch waiting; sleep 600` } }],
        },
      });
      const run = workspace.start(["install"]);
      await waitFor(() => workspace.exists("waiting"));
      run.child.kill("SIGKILL");
      assert.equal((await runInstall(workspace, 1, [{ bash: "true" }])).status, 0);
      assert.deepEqual(await listRegisteredVersions(workspace), []);
    });
  });
});
