import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { snapshotDirectory, createTarball, createTempDirectory, writeFiles } from "../../../support/files.js";
import { createSystem, requireSystem } from "../../../support/system.js";

const createManifest = (number, target, extraSteps = []) => ({
  tasks: [{ name: "tool", install: [{ "tar.gz": { source: `${number}.tgz`, dir: "t", target } }, ...extraSteps] }],
});

describe("unusual file systems", () => {
  let system;
  beforeEach(async function () {
    requireSystem(this);
    system = await createSystem();
  });

  function setUpSystem(first, options, files) {
    const archives = {
      "1.tgz": createTarball({ "t/lib/a": "1" }),
      "2.tgz": createTarball({ "t/lib/a": "2" }),
      "big.tgz": createTarball({ "t/a": randomBytes(400_000) }),
    };
    const workspace = system.workspace({ "fitout.json": first, ...archives, ...files }, options);
    const runFitout = async (...args) => {
      const { status, stdout, stderr } = await workspace.fitout(...args);
      return { status, text: stdout + stderr };
    };
    const expectSuccess = async (...args) => {
      const { status, text } = await runFitout(...args);
      assert.equal(status, 0, text);
    };
    return {
      ...workspace,
      run: runFitout,
      succeed: expectSuccess,
      look: (directory) => snapshotDirectory(system.path(directory)),
    };
  }

  const mounts = {
    "another file system": "mount -t tmpfs none /opt/disk; mkdir /opt/disk/tool",
    "a bind mount of the same one": (root) => `mkdir -p ${root}/bound/tool; mount --bind ${root}/bound /opt/disk`,
    "a target that is itself a mount point": "mkdir /opt/disk/tool; mount -t tmpfs -o mode=755 none /opt/disk/tool",
  };
  for (const [description, mount] of Object.entries(mounts)) {
    it(`installs, undoes and uninstalls on ${description}, leaving no temporary files`, async () => {
      const {
        run: runFitout,
        succeed: expectSuccess,
        write,
        look: takeSnapshot,
        root,
      } = setUpSystem(createManifest(1, "/opt/disk/tool", [{ bash: "false" }]));
      system.sh(
        `mkdir /opt/disk; ${mount.call?.(null, root) ?? mount}; cd /opt/disk/tool; echo mine > mine; chmod 600 mine; chown 12:34 mine`,
      );
      const before = takeSnapshot("/opt/disk");
      assert.deepEqual([(await runFitout("install")).status, takeSnapshot("/opt/disk")], [1, before]);
      write({ "fitout.json": createManifest(2, "/opt/disk/tool") });
      await expectSuccess("install");
      assert.deepEqual(Object.keys(takeSnapshot("/opt/disk")), ["tool", "tool/lib", "tool/lib/a"]);
      await expectSuccess("uninstall", "project");
      assert.deepEqual(
        [takeSnapshot("/opt/disk"), system.sh("stat -c %u:%g /opt/disk/tool/mine")],
        [before, "12:34\n"],
      );
    });
  }

  it("replaces a directory from a lower layer of an overlay, which cannot be renamed", async () => {
    const {
      run: runFitout,
      succeed: expectSuccess,
      write,
      look: takeSnapshot,
      root,
    } = setUpSystem(createManifest(1, "/opt/disk/tool", [{ bash: "false" }]));
    writeFiles(root, { "lower/tool/deep/mine": "mine" });
    system.sh(`mkdir /opt/disk ${root}/upper ${root}/scratch
      mount -t overlay none -o redirect_dir=off,lowerdir=${root}/lower,upperdir=${root}/upper,workdir=${root}/scratch /opt/disk`);
    const before = takeSnapshot("/opt/disk");
    assert.deepEqual([(await runFitout("install")).status, takeSnapshot("/opt/disk")], [1, before]);
    write({ "fitout.json": createManifest(1, "/opt/disk/tool") });
    await expectSuccess("install");
    await expectSuccess("uninstall", "project");
    assert.deepEqual(takeSnapshot("/opt/disk"), before);
  });

  it("reports that the target's disk is full, and keeps the old version", async () => {
    const {
      run: runFitout,
      succeed: expectSuccess,
      write,
      look: takeSnapshot,
    } = setUpSystem(createManifest(1, "/opt/disk/tool"));
    system.sh("mkdir /opt/disk; mount -t tmpfs -o size=200k none /opt/disk");
    await expectSuccess("install");
    const before = takeSnapshot("/opt/disk");
    write({ "fitout.json": createManifest("big", "/opt/disk/tool") });
    const { status, text } = await runFitout("install");
    assert.deepEqual([status, takeSnapshot("/opt/disk")], [1, before]);
    assert.match(text, /disk is full.*ENOSPC/);
    await expectSuccess("verify");
  });

  it("loses no data when the state disk fills up in the middle of a task", async () => {
    const links = {
      symlink: Array.from({ length: 60 }, (_, index) => ({ source: "1.tgz", target: `~/links/${index}` })),
    };
    const fill = { bash: "test -e spare || cat /dev/zero > /opt/disk/filler || true" };
    const {
      run: runFitout,
      succeed: expectSuccess,
      write,
      home,
      env,
    } = setUpSystem(createManifest(1, "~/tool"), {}, { "../home/links/0": "mine" });
    env.FITOUT_HOME = "/opt/disk/state";
    system.sh("mkdir /opt/disk; mount -t tmpfs -o size=300k none /opt/disk");
    await expectSuccess("install");
    const before = snapshotDirectory(home);
    write({ "fitout.json": createManifest(2, "~/tool", [fill, links]) });
    const { status, text } = await runFitout("install");
    assert.deepEqual([status, snapshotDirectory(home)], [1, before]);
    assert.match(text, /disk is full.*ENOSPC/);
    system.sh("rm /opt/disk/filler");
    write({ spare: "" });
    await expectSuccess("verify");
    await expectSuccess("install");
  });

  it("reports a target that is read-only or not writable by the user", async () => {
    const {
      run: runFitout,
      write,
      look: takeSnapshot,
    } = setUpSystem(createManifest(1, "/opt/disk/tool"), { asUser: true });
    system.sh("mkdir -p /opt/disk /opt/roots/tool; mount -t tmpfs -o ro none /opt/disk");
    assert.match((await runFitout("install")).text, /\/opt\/disk.*read-only.*EROFS/);
    write({ "fitout.json": createManifest(1, "/opt/roots/tool") });
    assert.match((await runFitout("install")).text, /\/opt\/roots.*permission denied.*EACCES/);
    assert.deepEqual(takeSnapshot("/opt/roots"), { tool: "folder 755" });
  });

  it("lets an unprivileged user replace and restore read-only directories", async () => {
    const source = writeFiles(createTempDirectory(), { "t/locked/a": "1" });
    fs.chmodSync(`${source}/t/locked`, 0o555);
    const locked = execFileSync("tar", ["-czf", "-", "-C", source, "t"]);
    const {
      succeed: expectSuccess,
      home,
      path,
    } = setUpSystem(
      createManifest("locked", "~/tool"),
      { asUser: true },
      { "locked.tgz": locked, "../home/tool/own/mine": "mine" },
    );
    for (const directory of ["~/tool/own", "~/tool"]) fs.chmodSync(path(directory), 0o555);
    const before = snapshotDirectory(home);
    await expectSuccess("install");
    await expectSuccess("install", "--force");
    await expectSuccess("uninstall", "project");
    assert.deepEqual(snapshotDirectory(home), before);
  });
});
