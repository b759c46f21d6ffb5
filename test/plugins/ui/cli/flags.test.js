import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "../../../support/files.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const renderPlugin = (...commands) => `
import { definePlugin } from "fitout";
export default definePlugin({
  consumes: ["Plugin", "cli"],
  provides: [],
  setup({ Plugin, cli }) {
    for (const { says, ...command } of ${JSON.stringify(commands)}) {
      const run = async ({ args, rest, print }) => print({ says, args, rest }, () => []);
      cli.addCommand({ description: "", run, ...command }, new Plugin("example", []));
    }
    return {};
  },
});`;

describe("the command line", () => {
  it("passes the arguments after -- separately, including flags", async () => {
    const { fitout } = createWorkspace({
      "p.mjs": renderPlugin({ name: "run", args: ["[path]"], rest: "<command...>" }),
    });
    const runCommand = (...args) => fitout("run", "--plugin", "./p.mjs", "--json", ...args);
    assert.deepEqual((await runCommand("a", "--", "node", "--version", "--")).json, {
      args: ["a"],
      rest: ["node", "--version", "--"],
    });
    assert.match((await runCommand("node")).stderr, /missing -- <command\.\.\.>[^]*Put -- before "node"/);
  });

  it("lists the everyday commands first", async () => {
    const { stdout } = await createWorkspace().fitout("--help");
    assert.match(
      stdout,
      /\n\nEveryday commands:\n {2}init .*\n {2}add .*\n {2}install .*\n {2}plan [^]*\nWhat is installed:\n/,
    );
  });

  it("forwards --only, --keep-going and --var", async () => {
    const broken = { name: "broken", install: { bash: "false" } };
    const named = { name: "named", install: { folder: "{{dir}}" } };
    const { fitout, exists } = createWorkspace(
      createManifestFiles([broken, createTouchTask("a"), named], { vars: { dir: "default" } }),
    );
    assert.equal((await fitout("install", "--only", "named", "--var", "dir=x=y")).status, 0);
    assert.deepEqual(["a", "x=y"].map(exists), [false, true]);
    assert.deepEqual([(await fitout("install", "--keep-going")).status, exists("a")], [1, true]);
    for (const flags of [
      ["--var", "dir"],
      ["--keep-going", "--atomic"],
    ])
      assert.equal((await fitout("install", ...flags)).status, 2);
  });

  it("lists replacements in a plan, and their patches with --diff", async () => {
    const tasks = [{ name: "Rc", install: { file: { target: "rc", content: "same\nnew\n" } } }];
    const { fitout, read } = createWorkspace({ ...createManifestFiles(tasks), rc: "same\n\x1b]0;title\x07old\n" });
    const { stdout } = await fitout("plan", "--diff");
    assert.match(stdout, /\n {5}! replaces \/.*\/rc \(1 file of yours\)\n[^]*\n {6}same\n {5}-old\n {5}\+new\n/);
    assert.doesNotMatch((await fitout("plan")).stdout, /\+new/);
    assert.match(read("rc"), /old/);
  });

  it("reports the items that verify could not check", async () => {
    const { fitout } = createWorkspace(createManifestFiles([{ name: "Script", install: { bash: "true" } }]));
    await fitout("install");
    assert.match(
      (await fitout("verify")).stdout,
      /^✔ demo: nothing is wrong with what can be checked\n {2}Not checked: .*\(Script\)/,
    );
  });
});

describe("fitout schema", () => {
  const readShippedSchema = () =>
    JSON.parse(fs.readFileSync(path.join(projectRoot, "dist/fitout.schema.json"), "utf8"));

  it("prints the shipped schema file", async () =>
    assert.deepEqual((await createWorkspace().fitout("schema")).json, readShippedSchema()));

  it("lets a validator distinguish valid from invalid manifests", async () => {
    const { default: Ajv } = await import("ajv");
    const isValid = new Ajv({ unknownFormats: "ignore", logger: false }).compile(readShippedSchema());
    const createManifest = (install, options) => ({ tasks: [{ ...options, install }] });
    const validManifests = [
      {
        $schema: "x",
        vars: { a: 1.5, b: { env: "B", secret: true }, c: { x64: "amd64" } },
        include: ["a", { path: "b" }],
      },
      createManifest([{ apt: ["a", "b"], mine: 1 }, { install: [{ bash: { code: "x", writes: "y" } }] }], {
        root: true,
        when: { distro: "debian" },
      }),
      createManifest({ "tar.gz": { url: "{{url}}", sha256: "{{sum}}", target: "t" } }),
      createManifest({
        npm: "eslint",
        pip: ["black", { packages: "ruff" }],
        github: "a/b",
        vscode: { extensions: "a.b" },
      }),
      createManifest({ json: { target: "a.json", set: { a: { b: [1, null] } } } }),
    ];
    for (const manifest of validManifests) assert.ok(isValid(manifest), JSON.stringify(isValid.errors));
    const invalidManifests = [
      {},
      { tasks: [], nmae: "a" },
      { tasks: [{}] },
      createManifest("jq"),
      createManifest({ symlink: { source: "a" } }),
      createManifest([], { root: "yes" }),
      createManifest({ zip: { source: "a", target: "b", sha265: "" } }),
    ];
    assert.deepEqual(
      invalidManifests.filter((manifest) => isValid(manifest)),
      [],
    );
  });
});
