// Tests mounts, ownership, full disks and power failures, each in its own mount namespace.
import assert from "node:assert/strict";
import fs from "node:fs";
import { snapshotDirectory, createTarball, writeFiles } from "../../../support/files.js";
import { createGitRepository, startNpmRegistry } from "../../../support/npm.js";
import { createSystem, namespacePaths, requireSystem, user } from "../../../support/system.js";
import { requireCondition, requireTools } from "../../../support/tools.js";

const createUnpackStep = (target, source = "1.tgz") => ({ "tar.gz": { source, dir: "t", target } });
const createManifest = (...install) => ({ "fitout.json": { name: "demo", tasks: [{ name: "tool", install }] } });
const KILL = { bash: "kill -KILL $PPID" };
const MANY_FILES = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`t/lib/${index}`, `file ${index}`]));

describe("on a real machine", () => {
  let system;
  beforeEach(async function () {
    requireSystem(this);
    system = await createSystem();
  });

  function setUpSystem(files, options) {
    const workspace = system.workspace({ "1.tgz": createTarball({ "t/a": "1", "t/data/b": "1" }), ...files }, options);
    async function expectStatus(status, ...args) {
      const result = await workspace.fitout(...args);
      assert.equal(result.status, status, result.stdout + result.stderr);
      return result.stdout + result.stderr;
    }
    return {
      ...workspace,
      expect: expectStatus,
      names: (directory) => Object.keys(snapshotDirectory(system.path(directory))),
    };
  }

  describe("no removal crosses a mount point", () => {
    it("when a directory is replaced", async () => {
      const { expect: expectStatus, names, root } = setUpSystem(createManifest(createUnpackStep("/opt/tool")));
      writeFiles(root, { "volume/db": "mine" });
      system.sh(
        `mkdir -p /opt/tool/deep/volume; touch /opt/tool/old; mount --bind ${root}/volume /opt/tool/deep/volume`,
      );
      await expectStatus(0, "install");
      assert.deepEqual(names("/opt/tool"), ["a", "data", "data/b", "deep", "deep/volume", "deep/volume/db"]);
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual(names("/opt/tool"), ["deep", "deep/volume", "deep/volume/db", "old"]);
    });

    it("when a task is undone", async () => {
      const {
        expect: expectStatus,
        names,
        root,
      } = setUpSystem(
        createManifest(createUnpackStep("/opt/tool"), { bash: "mount --bind ../volume /opt/tool/data; false" }),
      );
      writeFiles(root, { "volume/b": "1" });
      system.sh("mkdir /opt/tool; echo mine > /opt/tool/old");
      assert.match(await expectStatus(1, "install"), /\/opt\/tool\/data was not removed: it is a mount point/);
      assert.deepEqual(names("/opt/tool"), ["data", "data/b", "old"]);
      await expectStatus(0, "recover");
    });

    for (const [mountPoint, inVolume] of [
      ["/opt/deep/tool", "a"],
      ["/opt/deep", "tool/a"],
    ]) {
      for (const step of [createUnpackStep("/opt/deep/tool"), { bash: { code: "true", writes: "/opt/deep/tool" } }]) {
        it(`when a volume is mounted over ${mountPoint} by the time that ${Object.keys(step)} is recovered`, async () => {
          const { expect: expectStatus, env, root } = setUpSystem(createManifest(step, KILL));
          env.FITOUT_HOME = "/opt/state";
          writeFiles(root, { [`volume/${inVolume}`]: "1" });
          const before = snapshotDirectory(`${root}/volume`);
          system.sh("mkdir -p /opt/deep/tool; echo mine > /opt/deep/tool/old");
          await expectStatus(null, "install");
          system.sh(`mount --bind ${root}/volume ${mountPoint}`);
          const [, kept] = /the original is in (.*)/.exec(await expectStatus(0, "recover"));
          assert.deepEqual(snapshotDirectory(`${root}/volume`), before);
          assert.equal(system.read(`${kept}/opt/deep/tool/old`), "mine\n");
        });
      }
    }

    it("on uninstall, even if the volume contains a copy of the installed files", async () => {
      const { expect: expectStatus, names, root } = setUpSystem(createManifest(createUnpackStep("/opt/tool")));
      await expectStatus(0, "install");
      system.sh(`cp -a /opt/tool/data ${root}/volume; mount --bind ${root}/volume /opt/tool/data`);
      assert.match(await expectStatus(0, "uninstall", "demo"), /it is a mount point/);
      assert.deepEqual(names("/opt/tool"), ["data", "data/b"]);
    });
  });

  it("recovery of a killed session waits for its disk to be mounted again", async () => {
    const { expect: expectStatus, names, root } = setUpSystem(createManifest(createUnpackStep("/opt/disk/tool"), KILL));
    writeFiles(root, { "volume/tool/old": "mine" });
    const mount = `mount --bind ${root}/volume /opt/disk`;
    system.sh(`mkdir /opt/disk; ${mount}`);
    await expectStatus(null, "install");
    system.sh("umount /opt/disk");
    assert.match(await expectStatus(0, "list"), /\/opt\/disk is empty or missing. If it is a mount point, mount it/);
    system.sh(mount);
    await expectStatus(0, "recover");
    assert.deepEqual(names("/opt/disk"), ["tool", "tool/old"]);
  });

  describe("while the disk that was installed to is not mounted", () => {
    const BLOCK = { block: { target: "/opt/disk/rc", content: "ours" } };

    async function installAndUnmount(...steps) {
      const tasks = [{ install: createUnpackStep("/opt/near") }, ...steps.map((install) => ({ install }))];
      const workspace = setUpSystem({ "fitout.json": { name: "demo", tasks } });
      const volume = `${workspace.root}/volume`;
      writeFiles(volume, { "tool/old": "mine", rc: "mine\n" });
      const [before, mount] = [snapshotDirectory(volume), `mount --bind ${volume} /opt/disk`];
      system.sh(`mkdir /opt/disk; ${mount}`);
      await workspace.expect(0, "install");
      system.sh("umount /opt/disk");
      return { ...workspace, volume, before, mount };
    }

    it("an uninstall reverts the other paths, and a later uninstall completes", async () => {
      const {
        expect: expectStatus,
        names,
        volume,
        before,
        mount,
      } = await installAndUnmount(createUnpackStep("/opt/disk/tool"), BLOCK);
      assert.match(await expectStatus(1, "uninstall", "demo"), /\/opt\/disk is not mounted/);
      assert.deepEqual([names("/opt/disk"), system.exists("/opt/near")], [[], false]);
      system.sh(mount);
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual(snapshotDirectory(volume), before);
    });

    it("a stray file in the mount point is not mistaken for the mounted disk", async () => {
      const { expect: expectStatus, names } = await installAndUnmount(createUnpackStep("/opt/disk/tool"));
      system.sh("mkdir /opt/disk/tool; touch /opt/disk/tool/a");
      await expectStatus(1, "uninstall", "demo");
      assert.deepEqual(names("/opt/disk"), ["tool", "tool/a"]);
    });

    it("a forced uninstall backs up the originals", async () => {
      const { expect: expectStatus, names } = await installAndUnmount(createUnpackStep("/opt/disk/tool"), BLOCK);
      const [, kept] = /Set aside .* in (.*)/.exec(await expectStatus(0, "uninstall", "demo", "--force"));
      assert.deepEqual([names("/opt/disk"), system.read(`${kept}/opt/disk/tool/old`)], [[], "mine"]);
    });

    it("an uninstall works on a copy of the disk's files at the mount point", async () => {
      const {
        expect: expectStatus,
        volume,
        before,
      } = await installAndUnmount(createUnpackStep("/opt/disk/tool"), BLOCK);
      system.sh(`cp -a ${volume}/. /opt/disk`);
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual(snapshotDirectory(system.path("/opt/disk")), before);
    });
  });

  it("a FIFO is restored from another file system", async () => {
    const { expect: expectStatus } = setUpSystem(createManifest(createUnpackStep("/opt/disk/tool")));
    system.sh(
      "mkdir /opt/disk; mount -t tmpfs none /opt/disk; mkdir /opt/disk/tool; mkfifo -m 640 /opt/disk/tool/pipe",
    );
    await expectStatus(0, "install");
    await expectStatus(0, "uninstall", "demo");
    assert.equal(system.sh("stat -c '%n %F %a' /opt/disk/tool/*"), "/opt/disk/tool/pipe fifo 640\n");
  });

  describe("the user is not blocked", () => {
    it("by a link over a bind-mounted file, which can still be edited", async () => {
      const {
        expect: expectStatus,
        write,
        read,
        project,
      } = setUpSystem({
        host: "mine\n",
        ...createManifest({ symlink: { source: "1.tgz", target: "/opt/rc" } }),
      });
      system.sh(`touch /opt/rc; mount --bind ${project}/host /opt/rc`);
      assert.match(await expectStatus(1, "install"), /\/opt\/rc cannot be replaced or removed: it is a mount point/);
      write(createManifest({ block: { target: "/opt/rc", content: "ours" } }));
      await expectStatus(0, "install");
      assert.match(read("host"), /^mine\n.*ours/s);
    });

    it("from a directory that they own inside a parent that they do not own", async () => {
      const { expect: expectStatus, names } = setUpSystem(createManifest(createUnpackStep("/opt/mine")), {
        asUser: true,
      });
      system.sh(`mkdir /opt/mine; touch /opt/mine/old; chown -R ${user.id}:${user.id} /opt/mine`);
      await expectStatus(0, "install");
      await expectStatus(0, "install", "--force");
      assert.deepEqual(names("/opt/mine"), ["a", "data", "data/b"]);
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual(names("/opt/mine"), ["old"]);
    });

    it("by a run as root in their home and state", async () => {
      const link = { symlink: { source: "1.tgz", target: "~/bin/link" } };
      const files = {
        ...createManifest(createUnpackStep("~/opt/tool"), link, { bash: "true" }),
        "../home/bin/link": "mine",
      };
      const { expect: expectStatus, env, project, home, names } = setUpSystem(files, { asUser: true });
      env.FITOUT_HOME = `${home}/.local/state/fitout`;
      const asRoot = system.start([namespacePaths.node, `${namespacePaths.root}/dist/bin/fitout.cjs`, "install"], {
        cwd: project,
        env,
      });
      assert.equal((await asRoot.finished).status, 0);
      assert.equal(system.sh(`find ${home} -uid 0`), "");
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual(
        names(home).filter((name) => !name.startsWith(".")),
        ["bin", "bin/link"],
      );
    });

    it("from an uninstall by a full state disk", async () => {
      const { expect: expectStatus, env } = setUpSystem({
        "many.tgz": createTarball(MANY_FILES),
        ...createManifest(createUnpackStep("/opt/disk/tool", "many.tgz")),
      });
      env.FITOUT_HOME = "/opt/disk/state";
      system.sh("mkdir /opt/disk; mount -t tmpfs -o size=2m none /opt/disk");
      await expectStatus(0, "install");
      system.sh("cat /dev/zero > /opt/disk/filler || true");
      await expectStatus(0, "uninstall", "demo");
      assert.equal(system.exists("/opt/disk/tool"), false);
    });
  });

  describe("after a power failure", () => {
    /** Installs on ext4, then continues with a copy of the image that was taken while it was mounted. */
    async function installAndSimulatePowerFailure(test, files, prepare = "true", env = {}) {
      requireTools(test, "mkfs.ext4");
      requireCondition(test, fs.existsSync("/dev/loop-control"), "loop devices");
      const workspace = setUpSystem(files);
      const image = `${workspace.root}/image`;
      Object.assign(workspace.env, env, { FITOUT_HOME: "/opt/disk/state" });
      system.sh(`mkdir /opt/disk; truncate -s 16M ${image}; mkfs.ext4 -q ${image}; mount -o loop ${image} /opt/disk
        ${prepare}; sync -f /opt/disk`);
      await workspace.expect(0, "install");
      system.sh(`cp ${image} ${image}.cut; umount /opt/disk; mount -o loop ${image}.cut /opt/disk`);
      return workspace;
    }

    it("the next install repairs the files that are empty, and the originals are intact", async function () {
      const files = {
        "many.tgz": createTarball(MANY_FILES),
        ...createManifest(createUnpackStep("/opt/disk/tool", "many.tgz")),
      };
      const { expect: expectStatus } = await installAndSimulatePowerFailure(
        this,
        files,
        "mkdir /opt/disk/tool; echo mine > /opt/disk/tool/old",
      );
      // Any other program on the machine may have called sync.
      if (system.sh("find /opt/disk/tool -type f -empty") === "") this.skip();
      assert.doesNotMatch(await expectStatus(0, "install"), /up to date|edited/);
      assert.equal(system.sh("find /opt/disk/tool -type f -empty"), "");
      await expectStatus(0, "verify");
      await expectStatus(0, "uninstall", "demo");
      assert.equal(system.sh("cat /opt/disk/tool/*"), "mine\n");
    });

    it("a clone is intact, although no receipt lists its files", async function () {
      const url = `file://${createGitRepository({ a: "text" }).folder}`;
      await installAndSimulatePowerFailure(this, createManifest({ git: { url, target: "/opt/disk/clone" } }));
      assert.equal(system.read("/opt/disk/clone/a"), "text");
    });

    it("an npm project's own files are intact, and the next install repairs its packages and their build output", async function () {
      const registry = await startNpmRegistry({ name: "built", scripts: { postinstall: "echo made > output" } });
      const task = { cwd: "/opt/disk/app", install: { npm: { packages: "built", allowScripts: ["built"] } } };
      const files = { "fitout.json": { name: "demo", tasks: [task] } };
      const { expect: expectStatus } = await installAndSimulatePowerFailure(this, files, "true", registry.env);
      assert.match(system.read("/opt/disk/app/package-lock.json"), /node_modules\/built/);
      await expectStatus(0, "install");
      assert.equal(system.read("/opt/disk/app/node_modules/built/output"), "made\n");
      await expectStatus(0, "verify");
    });

    it("an edited file is intact, and an uninstall removes the truncated files", async function () {
      const block = { block: { target: "/opt/disk/rc", content: "ours" } };
      const { expect: expectStatus } = await installAndSimulatePowerFailure(
        this,
        createManifest(createUnpackStep("/opt/disk/tool"), block),
        "echo mine > /opt/disk/rc",
      );
      assert.match(system.read("/opt/disk/rc"), /^mine\n.*ours/s);
      await expectStatus(0, "uninstall", "demo");
      assert.deepEqual([system.exists("/opt/disk/tool"), system.read("/opt/disk/rc")], [false, "mine\n"]);
    });
  });
});
