import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "../../../support/files.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const { version } = JSON.parse(fs.readFileSync(path.join(projectRoot, "package.json"), "utf8"));

const echoPlugin = `
import { definePlugin } from "fitout";
export default definePlugin({
  consumes: ["Plugin", "cli"],
  provides: [],
  setup({ Plugin, cli }) {
    cli.addCommand({
      name: "echo back",
      args: ["<first>", "[rest...]"],
      description: "Print what was parsed",
      flags: [
        { flags: "-v, --version <text>", description: "Its own version", required: true },
        { flags: "-h, --home-page <url>", description: "Takes the short flag of help" },
        { flags: "--tag <name>", description: "A tag", repeatable: true },
        { flags: "--no-cache", description: "Skip the cache" },
      ],
      run: async ({ args, flags, print }) => print({ args, flags }, () => args),
    }, new Plugin("example", []));
    return {};
  },
});`;

describe("the command line's arguments", () => {
  it("lists the commands in its help, and a command's flags in the command's help", async () => {
    const { fitout } = createWorkspace();
    const [generalHelp, commandHelp, equivalentHelp] = await Promise.all([
      fitout("--help"),
      fitout("install", "-h"),
      fitout("help", "install"),
    ]);
    for (const name of ["install", "plan", "list", "verify", "log", "uninstall", "recover", "managers"]) {
      assert.match(generalHelp.stdout, new RegExp(`^  ${name} `, "m"));
    }
    for (const flag of "yes with without force atomic prune offline locked prefix jobs ui json".split(" ")) {
      assert.match(commandHelp.stdout, new RegExp(`--${flag} `));
    }
    assert.deepEqual([generalHelp.status, commandHelp.status, equivalentHelp.stdout], [0, 0, commandHelp.stdout]);
  });

  it("accepts a command's flags before its name, and reports an unknown flag", async () => {
    const { fitout } = createWorkspace(createManifestFiles([createTouchTask("list", { optional: true })]));
    assert.match((await fitout("--jobs", "2", "--with", "list", "install")).stdout, /list: installed/);
    assert.match((await fitout("--with", "list", "install")).stdout, /Nothing to do/);
    assert.match((await fitout("--jobs", "2", "list")).stderr, /unknown flag --jobs/);
  });

  it("accepts global flags at any position", async () => {
    const { fitout } = createWorkspace();
    assert.equal((await fitout("install", "somewhere", "--version")).stdout, `${version}\n`);
    assert.deepEqual((await fitout("--json", "--version")).json, { version });
    assert.deepEqual((await fitout("--json", "list", "--verbose")).json, { installations: [] });
  });

  for (const [args, message] of [
    [[], /missing <command>/],
    [["instal"], /unknown command "instal"[^]*Did you mean "install"/],
    [["./fitout.json"], /run "fitout install \.\/fitout\.json"/],
    [["install", "--atomc"], /unknown flag --atomc[^]*Did you mean "--atomic"/],
    [["install", "--with"], /--with requires a value/],
    [["install", "--prefix", "--force"], /--prefix requires a value/],
    [["install", "--prefix="], /--prefix requires a value/],
    [["install", "--force=no"], /--force does not accept a value/],
    [["install", "--jobs", "-1"], /--jobs must be an integer/],
    [["install", "--without", "b"], /"b"/],
    [["install", ".", "again"], /unexpected argument "again"/],
    [["uninstall"], /missing <name>/],
  ]) {
    it(`rejects "fitout ${args.join(" ")}" with status 2 and changes nothing`, async () => {
      const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
      const { status, stdout, stderr } = await workspace.fitout(...args);
      assert.match(stderr, message);
      assert.deepEqual([status, stdout, workspace.exists("a")], [2, "", false]);
    });
  }

  describe("with a command from a plugin", () => {
    const runWithPlugin = (...args) =>
      createWorkspace({ "echo.mjs": echoPlugin }).fitout("--plugin", "./echo.mjs", ...args);

    it("lets the command's flags shadow the global flags", async () => {
      const { json } = await runWithPlugin(
        ..."echo --json back a --version 1.2 -h x --tag=b --tag c -- --help".split(" "),
      );
      const flags = { version: "1.2", homePage: "x", tag: ["b", "c"], cache: true, json: true, plugin: ["./echo.mjs"] };
      assert.deepEqual(json, { args: ["a", "--help"], flags });
    });

    it("reports a missing required flag, except with --help", async () => {
      assert.match((await runWithPlugin("echo", "back", "a")).stderr, /missing -v, --version <text>/);
      const { stdout } = await runWithPlugin("echo", "back", "--help");
      assert.match(stdout, /Usage: fitout echo back <first> \[rest\.\.\.\]/);
      assert.doesNotMatch(stdout, /fitout's version|-h, --help/);
    });

    it("prints help and suggestions for a command group", async () => {
      assert.match((await runWithPlugin("echo", "--help")).stdout, /Commands:\n {2}echo back .*\n\n/);
      assert.match((await runWithPlugin("echo", "bakc")).stderr, /unknown command "echo bakc"[^]*Did you mean "back"/);
    });
  });
});
