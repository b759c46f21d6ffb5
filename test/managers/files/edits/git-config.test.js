import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { examples } from "../../../../managers/files/edits/git-config/index.ts";
import { writeFiles } from "../../../support/files.js";
import { assertConforms, createMachine } from "../support.js";

const runGitConfig = ({ env }, ...args) =>
  execFileSync("git", ["config", "--global", ...args], { env, encoding: "utf8" });
const getConfigValues = (machine, key) => runGitConfig(machine, "-z", "--get-all", key).split("\0").slice(0, -1);

describe("git-config", () => {
  it("passes the conformance suite", () => assertConforms("git-config", examples, ["failure reported"]));

  it("round-trips arbitrary values through git", async () => {
    const texts = ["", " a ", 'say "hi" \\n', "a#b;c", "one\ntwo\tthree\r", "!f() { git log $1; }; f", "é  ü", "-x"];
    const item = Object.fromEntries(texts.map((text, index) => [`alias.a${index}`, text]));
    Object.assign(item, { 'url.https://Ex.org/a "b\\.insteadOf': "ex:", "pull.rebase": true, "core.abbrev": 12 });
    const machine = await createMachine();
    await machine.install({ "git-config": item });
    for (const [key, value] of Object.entries(item)) assert.deepEqual(getConfigValues(machine, key), [String(value)]);
    assert.deepEqual(await machine.problems(), []);
    await machine.uninstall();
    assert.deepEqual(machine.tree(), {});
  });

  const typeChanges = [
    ["team", ["a", "b"], ["mine", "a", "b"]],
    ["a", ["a", "b"], ["mine", "a", "b"]],
    [["a", "b"], "team", ["team"]],
  ];
  for (const [first, second, expected] of typeChanges) {
    it(`restores the original of a key that changed from ${JSON.stringify(first)} to ${JSON.stringify(second)}`, async () => {
      const machine = await createMachine();
      writeFiles(machine.home, { ".gitconfig": "[credential]\n\thelper = mine\n" });
      const before = machine.tree();
      for (const value of [first, second]) await machine.install({ "git-config": { "credential.helper": value } });
      assert.deepEqual(getConfigValues(machine, "credential.helper"), expected);
      assert.deepEqual(await machine.problems(), []);
      await machine.uninstall();
      assert.deepEqual(machine.tree(), before);
    });
  }

  it("keeps comments and line endings, appends to lists, and restores earlier values byte for byte", async () => {
    const original = [
      "# mine",
      "[User]",
      '  Email = "old@\\',
      'example.org" ; work',
      "[core] bare",
      "[safe]",
      "\tdirectory = /a",
    ];
    const machine = await createMachine();
    writeFiles(machine.home, { ".gitconfig": original.join("\r\n") });
    const before = machine.tree();
    const item = { "user.email": "new", "user.name": "N", "core.bare": false, "safe.directory": ["/a", "/b"] };
    await machine.install({ "git-config": item });
    const expected =
      "# mine\n[User]\n  Email = new ; work\n  name = N\n[core] bare = false\n[safe]\n\tdirectory = /a\n\tdirectory = /b\n";
    assert.equal(machine.read("~/.gitconfig"), expected.replaceAll("\n", "\r\n"));
    assert.deepEqual(getConfigValues(machine, "safe.directory"), ["/a", "/b"]);
    await machine.uninstall();
    assert.deepEqual(machine.tree(), before);
  });

  it("uses the same file as git, and preserves keys that the user sets afterwards", async () => {
    const machine = await createMachine();
    writeFiles(machine.home, { ".config/git/config": "" });
    await machine.install({ "git-config": { "user.name": "Ours", "user.email": "ours" } });
    runGitConfig(machine, "user.email", "mine");
    assert.deepEqual(await machine.uninstall(), ["user.email in ~/.config/git/config: you edited it"]);
    assert.equal(runGitConfig(machine, "--list"), "user.email=mine\n");
    assert.deepEqual(fs.readdirSync(machine.home), [".config"]);
  });

  it("rejects an invalid key, a nested map and a file that git cannot read", async () => {
    const machine = await createMachine();
    for (const item of [{ email: "x" }, { user: { email: "x" } }, { "user.e mail": "x" }]) {
      assert.match((await machine.fail({ "git-config": item })).text, /EINVALID.*user\.email/);
    }
    writeFiles(machine.home, { ".gitconfig": '[user]\nname = "open\n' });
    assert.match((await machine.fail({ "git-config": { "a.b": "c" } })).text, /line 2 is not valid/);
  });
});
