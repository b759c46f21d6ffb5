import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory, createTarball } from "../../../support/files.js";
import { createSystem, requireSystem } from "../../../support/system.js";
import { requireCondition } from "../../../support/tools.js";
import { cleanUp } from "../../../support/clean-up.js";
import { createWorkspace } from "../../../support/workspace.js";

const DISK = "/opt/disk";
const createFileStep = (name, content = "ours") => ({ file: { target: `${DISK}/${name}`, content } });

/** Adds the helpers `expectSuccess(...args)` and `install(name, steps)` to `workspace`. */
function addCommands(workspace) {
  async function expectSuccess(...args) {
    const { status, stdout, stderr } = await workspace.fitout(...args);
    assert.equal(status, 0, stdout + stderr);
    return stdout + stderr;
  }
  function install(name, steps) {
    workspace.write({ [`${name}.json`]: { name, tasks: [{ name: "task", install: steps }] } });
    return expectSuccess("install", `${name}.json`);
  }
  return { ...workspace, expectSuccess, install };
}

describe("path identity", () => {
  it("keeps spellings distinct on a case-sensitive file system, hard links included", async function () {
    const { install, expectSuccess, home, path } = addCommands(createWorkspace({ "../home/notes": "mine" }));
    requireCondition(this, !fs.existsSync(path("~/NOTES")), "a case-sensitive temporary directory");
    fs.linkSync(path("~/notes"), path("~/Notes"));
    const before = snapshotDirectory(home);
    const names = ["notes", "Notes", "caf\u00e9", "cafe\u0301"];
    const steps = names.map((name) => ({ file: { target: `~/${name}`, content: name } }));
    await install("demo", steps);
    await install("demo", steps.slice(1, 3));
    assert.deepEqual(
      names.map((name) => fs.existsSync(path(`~/${name}`)) && fs.readFileSync(path(`~/${name}`), "utf8")),
      ["mine", "Notes", "caf\u00e9", false],
    );
    await expectSuccess("uninstall", "demo");
    assert.deepEqual(snapshotDirectory(home), before);
  });

  describe("on exFAT, which ignores and preserves case", () => {
    let system, workspace;
    const listFiles = () => system.sh(`cd ${DISK}; grep -r "" . | sort`).split("\n").filter(Boolean);

    beforeEach(async function () {
      requireSystem(this, "mkfs.exfat", "mount.exfat-fuse", "losetup", "git");
      requireCondition(this, fs.existsSync("/dev/fuse") && fs.existsSync("/dev/loop-control"), "FUSE and loop devices");
      system = await createSystem();
      workspace = addCommands(
        system.workspace({
          "1.tgz": createTarball({ "t/README": "1", "t/Lib/a": "1" }),
          "2.tgz": createTarball({ "t/Readme": "2", "t/lib/b": "2" }),
        }),
      );
      // Detaching a loop device that is in use takes effect when it is closed.
      system.sh(`mkdir ${DISK}; truncate -s 16M /run/image; mkfs.exfat /run/image
        device=$(losetup --find --show /run/image); trap 'losetup --detach $device' EXIT
        mount.exfat-fuse -o umask=022 $device ${DISK}`);
      cleanUp(() => system.sh(`umount ${DISK}`));
    });

    for (const [first, second] of [
      ["Notes.txt", "notes.txt"],
      ["Docs/notes", "docs/notes"],
      ["\u00c9", "\u00e9"],
    ]) {
      it(`keeps a target that changes from ${first} to ${second}`, async () => {
        await workspace.install("demo", createFileStep(first));
        await workspace.install("demo", createFileStep(second));
        assert.deepEqual(listFiles(), [`./${first}:ours`]);
        await workspace.expectSuccess("verify");
        await workspace.expectSuccess("uninstall", "demo");
        assert.equal(system.sh(`ls -A ${DISK}`), "");
      });
    }

    it("keeps the new spelling's file when the old one had been deleted", async () => {
      await workspace.install("demo", createFileStep("Notes"));
      system.sh(`rm ${DISK}/Notes`);
      await workspace.install("demo", createFileStep("notes"));
      assert.deepEqual(listFiles(), ["./notes:ours"]);
    });

    it("stacks the claims of two spellings, and restores the original under its own name", async () => {
      system.sh(`printf mine > ${DISK}/Notes`);
      await workspace.install("base", { absent: `${DISK}/NOTES` });
      await workspace.install("team", createFileStep("notes"));
      await workspace.expectSuccess("uninstall", "base");
      assert.deepEqual(listFiles(), ["./notes:ours"]);
      await workspace.expectSuccess("uninstall", "team");
      assert.equal(system.sh(`cat ${DISK}/Notes`), "mine");
    });

    it("upgrades an archive whose entries change case", async () => {
      for (const source of ["1.tgz", "2.tgz"])
        await workspace.install("demo", { "tar.gz": { source, dir: "t", target: `${DISK}/tool`, executable: "**" } });
      assert.deepEqual(listFiles(), ["./tool/Readme:2", "./tool/lib/b:2"]);
      await workspace.expectSuccess("verify");
      await workspace.expectSuccess("uninstall", "demo");
      assert.equal(system.sh(`ls -A ${DISK}`), "");
    });

    it("keeps a block and a clone whose targets change case", async () => {
      system.sh(`git init -q /run/remote; cd /run/remote; echo 1 > a; git add a
        git -c user.name=Test -c user.email=test@example.org commit -qm first`);
      const createSteps = (file, clone) => [
        { block: { target: `${DISK}/${file}`, content: "ours" } },
        { git: { url: "/run/remote", target: `${DISK}/${clone}` } },
      ];
      await workspace.install("demo", createSteps("RC", "Clone"));
      await workspace.install("demo", createSteps("rc", "clone"));
      system.sh(`rm -r ${DISK}/Clone`);
      await workspace.install("demo", createSteps("Rc", "CLONE"));
      assert.equal(system.sh(`grep -c '^ours$' ${DISK}/rc; cat ${DISK}/clone/a`), "1\n1\n");
    });
  });
});
