import assert from "node:assert/strict";
import { snapshotDirectory, createTarball } from "../../../support/files.js";
import { createSystem, requireSystem } from "../../../support/system.js";

const FILE = { file: { target: "/opt/disk/f", content: "ours" } };

describe("installing while a disk is not mounted", () => {
  let system, workspace, mountCommand;

  beforeEach(async function () {
    requireSystem(this, "git");
    system = await createSystem();
    workspace = system.workspace({ "../volume/f": "mine", "tool.tgz": createTarball({ "disk/a": "1" }) });
    mountCommand = `mount --bind ${workspace.root}/volume /opt/disk`;
    system.sh("mkdir /opt/disk");
  });

  async function expectStatus(expected, ...args) {
    const { status, stdout, stderr } = await workspace.fitout(...args);
    assert.equal(status, expected, stdout + stderr);
    return stdout + stderr;
  }
  const writeManifest = (name, install, options) =>
    workspace.write({ [`${name}.json`]: { name, tasks: [{ name: "task", install, ...options }] } });

  async function expectRefusal(...args) {
    assert.match(await expectStatus(1, "install", ...args), /\/opt\/disk is not mounted/);
    assert.deepEqual(snapshotDirectory(system.path("/opt/disk")), {});
  }

  it("refuses a repair, and another installer, until the disk recorded in a receipt is mounted again", async () => {
    writeManifest("demo", FILE);
    writeManifest("other", { block: { target: "/opt/disk/sub/rc", content: "ours" } });
    system.sh(mountCommand);
    await expectStatus(0, "install", "demo.json");
    system.sh("umount /opt/disk");
    await expectRefusal("demo.json");
    await expectRefusal("demo.json", "--force");
    await expectRefusal("other.json");
    assert.match((await workspace.fitout("plan", "demo.json")).stdout, /\/opt\/disk is not mounted/);
    system.sh(mountCommand);
    await expectStatus(0, "uninstall", "demo");
    assert.equal(system.read("/opt/disk/f"), "mine");
  });

  it("refuses to clone again into a target that was the mount point itself", async () => {
    system.sh(`git init -q /run/remote; cd /run/remote
      git -c user.name=Test -c user.email=test@example.org commit -qm first --allow-empty
      mount -t tmpfs none /opt/disk`);
    writeManifest("demo", { git: { url: "/run/remote", target: "/opt/disk" } });
    await expectStatus(0, "install", "demo.json");
    system.sh("umount /opt/disk");
    await expectRefusal("demo.json");
  });

  it("installs again after a forced uninstall has removed the record of the disk", async () => {
    writeManifest("demo", FILE);
    system.sh(mountCommand);
    await expectStatus(0, "install", "demo.json");
    system.sh("umount /opt/disk");
    await expectStatus(0, "uninstall", "--force", "demo");
    await expectStatus(0, "install", "demo.json");
    assert.equal(system.read("/opt/disk/f"), "ours");
  });

  it("refuses every kind of write into a mount point that /etc/fstab lists", async () => {
    system.write({ "/etc/fstab": "# comment\nUUID=1\t/opt/my\\040link/  ext4 nofail 0 2\n" });
    system.sh("ln -s disk '/opt/my link'");
    const tasks = [
      [{ file: { target: "/opt/my link/f", content: "ours" } }],
      [{ json: { target: "/opt/disk/f.json", set: { a: 1 } } }],
      [{ "tar.gz": { source: "tool.tgz", dir: "disk", target: "/opt/disk" } }],
      [{ "tar.gz": { source: "tool.tgz", target: "/opt" } }],
      [{ bash: { code: "touch /opt/disk/f", writes: "/opt/disk/f" } }],
      [{ bash: "touch f" }, { cwd: "/opt/disk" }],
    ];
    for (const task of tasks) {
      writeManifest("demo", ...task);
      await expectRefusal("demo.json");
    }
  });

  it("writes to a sibling of the mount point, and to a disk that an earlier step mounts", async () => {
    system.write({ "/etc/fstab": "UUID=1 /opt/disk ext4 noauto\n#UUID=2 /opt ext4 defaults\n" });
    writeManifest("demo", [{ file: { target: "/opt/disk2", content: "ours" } }, { bash: mountCommand }, FILE]);
    await expectStatus(0, "install", "demo.json");
    assert.deepEqual([system.read("/opt/disk2"), workspace.read("../volume/f")], ["ours", "ours"]);
  });
});
