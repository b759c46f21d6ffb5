// dnf 5, microdnf and legacy yum are not packaged for the test machines. These fakes reproduce the options and
// messages in their sources and manuals.
import assert from "node:assert/strict";
import fs from "node:fs";
import { createStepWorkspace } from "../../support/steps.js";

const RPM = `status=0
for word do
  case $word in -*) ;; *) grep -qxF -e "$word" "$DB" || { echo "package $word is not installed"; status=1; } ;; esac
done
exit $status`;

function withCommands(commands, installed = "") {
  const scripts = Object.entries({ rpm: RPM, ...commands }).map(([name, code]) => [
    `bin/${name}`,
    `#!/bin/sh\n${code}\n`,
  ]);
  const workspace = createStepWorkspace({ ...Object.fromEntries(scripts), db: installed });
  for (const name of ["grep", "sleep"]) fs.symlinkSync(`/usr/bin/${name}`, workspace.path(`bin/${name}`));
  Object.assign(workspace.env, { PATH: workspace.path("bin"), DB: workspace.path("db") });
  return workspace;
}

describe("yum, with fake executables", () => {
  it("passes a group's ID to dnf 5", async () => {
    const workspace = withCommands({
      dnf: `case "$*" in
        --version) echo "dnf5 version 5.2.8.1" ;;
        "group list"*) printf 'ID                   Name              Installed\\ndevelopment-tools    Development Tools        no\\n' ;;
        -y*" @development-tools") echo group > "$DB" ;;
        *) echo "No match for argument: Development Tools"; exit 1 ;; esac`,
    });
    await workspace.install({ install: { yum: "@Development Tools" } });
    assert.equal(workspace.read("db"), "group\n");
  });

  it("stops a dnf 5 that is blocked on its lock after lockTimeout", async () => {
    const workspace = withCommands({ dnf: 'echo "Waiting for a lock on the system repository." >&2; sleep 600' });
    assert.equal((await workspace.failToInstall({ lockTimeout: 0.2, install: { yum: "tmux" } })).code, "ELOCKED");
  });

  it("distinguishes a package that dnf 5 would replace from one that it would upgrade", async () => {
    const table = [
      "Package      Arch   Version Repository Size",
      "Upgrading:",
      " zlib        x86_64 1.3-2   updates    1 KiB",
      "   replacing zlib x86_64 1.3-1 fedora  1 KiB",
      "Installing:",
      " new-tool    noarch 2-1     fedora     1 KiB",
      "   replacing old-tool noarch 1-1 fedora 1 KiB",
    ];
    const workspace = withCommands({ dnf: `echo "${table.join("\n")}"; exit 1` });
    const { message } = await workspace.failToInstall({ install: { yum: "new-tool" } });
    assert.equal(message, "yum would remove old-tool to install new-tool");
  });

  it("passes only supported options to microdnf, even when it is linked as dnf", async () => {
    const workspace = withCommands({
      microdnf: `for word do case $word in
          --setopt=install_weak_deps=[01] | -y | [a-z]*) ;;
          *) echo "error: Unable to handle: $word" >&2; exit 1 ;;
        esac; done; echo "$word" >> "$DB"`,
    });
    await workspace.install({ recommends: false, install: { yum: "tmux" } });
    fs.symlinkSync("microdnf", workspace.path("bin/dnf"));
    await workspace.install({ install: { yum: "jq" } });
    assert.equal(workspace.read("db"), "tmux\njq\n");
  });

  it("reports that microdnf cannot install a package file", async () => {
    const rpm = `case "$*" in *--package*) echo tool-1-1.noarch; exit ;; esac\n${RPM}`;
    const workspace = withCommands({ rpm, microdnf: "exit 1" });
    workspace.write({ "tool.rpm": "" });
    const { message } = await workspace.failToInstall({ install: { yum: "./tool.rpm" } });
    assert.match(message, /^microdnf cannot install a package file, such as .*tool\.rpm$/);
  });

  it("runs yum downgrade on legacy yum, whose install command does not downgrade", async () => {
    const yum = `case "$*" in *"downgrade tmux-1.0") echo tmux-1.0 > "$DB" ;; *) echo "Nothing to do" ;; esac`;
    const workspace = withCommands({ yum }, "tmux-2.0\n");
    await workspace.install({ install: { yum: "tmux=1.0" } });
    assert.equal(workspace.read("db"), "tmux-1.0\n");
  });

  it("fails if yum exits with 0 but installs nothing", async () => {
    const { message } = await withCommands({ yum: "true" }).failToInstall({ install: { yum: "tmux" } });
    assert.equal(message, "yum could not install tmux: it reported success, but the package is not installed");
  });
});
