import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { snapshotDirectory } from "../../../support/files.js";
import { startMockGithub, REGISTRY, createToolWorkspace } from "../../../support/github.js";

const getNames = (tools) => tools.map(({ name }) => name);

describe("the tools service", () => {
  let github, workspace, tools;
  beforeEach(async () => {
    github = await startMockGithub();
    github.publish("alint", "1.0", { description: "Checks YAML.\n", languages: ["YAML"], categories: ["Linter"] });
    github.publish("yaml-ls", "2.0", { languages: ["YAML"], categories: ["LSP"] });
    github.publish("c-ls", "3.0", { languages: ["C"], categories: ["LSP"] });
    github.register({ name: "yaml-broken", source: {} });
    workspace = createToolWorkspace(github.env);
    ({ tools } = (await workspace.newHost()).services);
  });

  it("searches by term, language and category, sorts by relevance, and reads the registry once", async () => {
    assert.deepEqual(getNames(await tools.search("Yaml")), ["yaml-ls", "alint"]);
    assert.deepEqual(getNames(await tools.search({ category: "lsp" })), ["c-ls", "yaml-ls"]);
    assert.deepEqual(getNames(await tools.search({ text: "ls", language: "c" })), ["c-ls"]);
    await assert.rejects(tools.info("alnt"), { code: "ENOTAVAILABLE", hint: 'Did you mean "alint"?' });
    assert.equal(github.asked("registry.json.zip"), 1);
  });

  it("installs with progress, finds the command, upgrades and removes, all in its prefix", async () => {
    const types = new Set();
    const options = { prefix: "~/editor", onEvent: ({ type }) => types.add(type) };
    const runTool = async () => execFileSync(await tools.which("c-ls", options), { encoding: "utf8" });
    assert.equal(await tools.which("c-ls", options), undefined);
    assert.equal((await tools.install("c-ls", options)).version, "3.0");
    await tools.install("alint@1.0", options);
    assert.ok(types.has("download") && types.has("done"));

    github.publish("c-ls", "3.1");
    github.publish("alint", "1.1");
    assert.deepEqual(await tools.outdated(options), [{ name: "c-ls", current: "3.0", latest: "3.1" }]);
    await tools.install("c-ls", options);
    assert.equal(await runTool(), "c-ls 3.0\n");
    await tools.upgrade("c-ls", options);
    assert.equal(await runTool(), "c-ls 3.1\n");

    for (const { name } of await tools.list(options)) await tools.remove(name, options);
    assert.deepEqual(snapshotDirectory(workspace.home), {});
    await assert.rejects(tools.remove("c-ls", options), /c-ls is not installed/);
  });

  it("skips a tool whose metadata file is damaged", async () => {
    const workspace = createToolWorkspace({});
    workspace.write({ "prefix/share/fitout/tools/a/.installed.json": "null" });
    workspace.write({ "prefix/share/fitout/tools/b/.installed.json": "{}" });
    assert.deepEqual(await (await workspace.newHost()).services.tools.list({ prefix: "prefix" }), []);
  });

  it("rejects an unknown option and a non-string item before any change", async () => {
    await assert.rejects(tools.install("c-ls", { prefx: "~/editor" }), { hint: 'Did you mean "prefix"?' });
    await assert.rejects(tools.install({ name: "c-ls" }), { code: "EUSAGE" });
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("rolls back when it is cancelled", async () => {
    const controller = new AbortController();
    github.routes["/acme/c-ls/releases/download/3.0/c-ls-linux"] = () => controller.abort();
    await assert.rejects(tools.install("c-ls", { signal: controller.signal }), { code: "ECANCELLED" });
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("lists an installer's tools, but does not remove them", async () => {
    workspace.setTasks({ Tools: { tool: "alint" } });
    await workspace.install();
    assert.deepEqual(getNames(await tools.list()), ["alint"]);
    await assert.rejects(tools.remove("alint"), /is owned by an installer/);
  });

  it("implements tool search and tool info, which use the cache if the registry is unreachable", async () => {
    const { stdout } = await workspace.fitout("tool", "search", "checks", "yaml");
    assert.equal(stdout, "alint  1.0  Linter  Checks YAML.\n");
    delete github.routes[`${REGISTRY}/checksums.txt`];
    const { json, stderr } = await workspace.fitout("tool", "info", "alint", "--json");
    assert.deepEqual([json.version, json.commands, json.source], ["1.0", ["alint"], "github"]);
    assert.match(stderr, /cached copy/);
  });
});
