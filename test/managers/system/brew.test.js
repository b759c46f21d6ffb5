import assert from "node:assert/strict";
import fs from "node:fs";
import { createWorkspace } from "../../support/workspace.js";

// Homebrew does not run on the test machines. This fake reproduces its directory layout and messages.
const BREW = `#!/bin/sh
prefix=$(dirname "$0")/..
echo "$*" >> "$prefix/calls"
[ "$1" = update ] && exec touch "$prefix/updated"
[ "$1" = uninstall ] && shift 2 && cd "$prefix" && for name do rm -rf "opt/$name" "Caskroom/$name"; done && exit
shift
for name do
  case $name in
    nonesuch) ;;
    recent) [ -e "$prefix/updated" ] && continue ;;
    *) continue ;;
  esac
  echo "Error: No available formula with the name \\"$name\\"." >&2
  exit 1
done
for name do
  case $name in *-app | */cask/*) mkdir -p "$prefix/Caskroom/\${name##*/}" ;; *) mkdir -p "$prefix/opt/\${name##*/}" ;; esac
done
`;

function createBrewWorkspace(install) {
  const workspace = createWorkspace({ "fitout.json": { name: "mac", tasks: [{ install }] }, "prefix/bin/brew": BREW });
  workspace.env.PATH = `${workspace.path("prefix/bin")}:${process.env.PATH}`;
  return workspace;
}

describe("brew, with a fake executable", () => {
  it("installs missing formulae and casks in one command, and detects a removed one", async () => {
    const workspace = createBrewWorkspace({ darwin: ["present node@22", "owner/tap/tool", "some-app"] });
    workspace.write({ "prefix/opt/present/file": "" });
    assert.equal((await workspace.fitout("install")).status, 0);
    assert.equal((await workspace.fitout("verify")).status, 0);
    fs.rmdirSync(workspace.path("prefix/opt/tool"));
    assert.equal((await workspace.fitout("install")).status, 0);
    assert.equal(workspace.read("prefix/calls"), "install node@22 owner/tap/tool some-app\ninstall owner/tap/tool\n");
  });

  it("distinguishes a formula from a cask of the same name", async () => {
    const workspace = createBrewWorkspace({ brew: "homebrew/cask/emacs" });
    workspace.write({ "prefix/opt/emacs/INSTALL_RECEIPT.json": {} });
    assert.equal((await workspace.fitout("install")).status, 0);
    assert.ok(workspace.exists("prefix/Caskroom/emacs"));
  });

  it("removes the formulae and casks that it installed and that have no dependents", async () => {
    const workspace = createBrewWorkspace({ brew: "tool library some-app" });
    await workspace.fitout("install");
    workspace.write({ "prefix/opt/own/INSTALL_RECEIPT.json": { runtime_dependencies: [{ full_name: "library" }] } });
    assert.equal((await workspace.fitout("uninstall", "mac", "--yes", "--packages")).status, 0);
    assert.match(workspace.read("prefix/calls"), /\nuninstall --cask some-app\nuninstall --formula tool\n$/);
  });

  it("runs brew update for an unknown formula, and reports one that is still unknown", async () => {
    const workspace = createBrewWorkspace({ osx: ["recent", "nonesuch"] });
    const { events } = await workspace.fitout("install", "--json");
    assert.match(events.at(-1).error.message, /could not install nonesuch: No available formula/);
  });
});
