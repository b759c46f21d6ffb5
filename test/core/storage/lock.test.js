import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { getPidNamespace, getStartTime } from "../../../core/storage/liveness.ts";
import { Lock } from "../../../core/storage/lock.ts";
import { sha256 } from "../../../core/util/digest.ts";
import { foldCaseAndNormalize } from "../../../core/util/path-spelling.ts";
import { Leases } from "../../../plugins/features/extensions/leases.ts";
import { createEditLock, getPrivateDirectory } from "../../../plugins/install/state/edit-lock.ts";
import { createTempDirectory, writeFiles } from "../../support/files.js";

const getExitedPid = () => spawnSync("true").pid;

describe("a transient lock", () => {
  it("is acquired from a dead holder without waiting, and its directory is removed on release", async () => {
    const directory = path.join(createTempDirectory(), "lock");
    const lock = new Lock(directory);
    writeFiles(directory, { [lock.createToken().replace(`_${process.pid}_`, `_${getExitedPid()}_`)]: "" });
    (await lock.acquireTransient({ onWait: assert.fail }))();
    assert.equal(fs.existsSync(directory), false);
  });

  it("with requiresHeartbeat is acquired from a live process whose heartbeat has stopped", async () => {
    const directory = createTempDirectory();
    const lock = new Lock(directory, { timeoutMs: 60_000, requiresHeartbeat: true });
    const holder = path.join(directory, lock.createToken());
    fs.writeFileSync(holder, "");
    const reportedPids = [];
    function onWait(pid) {
      reportedPids.push(pid);
      fs.utimesSync(holder, 0, 0);
    }
    (await lock.acquireTransient({ onWait }))();
    assert.deepEqual(reportedPids, [String(process.pid)]);
  });
});

describe("extension leases of version 0.1", () => {
  const namespace = getPidNamespace() ? `pid${getPidNamespace()}` : "";
  const formatLease = (subject, pid) => [subject, pid, getStartTime(process.pid), namespace, "unique"].join(".");

  it("keep a version in use only while their holder is alive", () => {
    const directory = createTempDirectory();
    writeFiles(directory, { [formatLease("1-a", process.pid)]: "", [formatLease("2-b", getExitedPid())]: "" });
    const leases = new Leases(directory);
    assert.deepEqual([leases.isPrefixLeasedByOtherHost("1-a"), leases.isPrefixLeased("2-b")], [true, false]);
    assert.deepEqual(fs.readdirSync(directory), [formatLease("1-a", process.pid)]);
  });

  it("block a change until they expire", async () => {
    const directory = createTempDirectory();
    const lease = formatLease("turn-acmenote", process.pid);
    writeFiles(directory, { [lease]: "" });
    const onWait = () => fs.utimesSync(path.join(directory, lease), 0, 0);
    (await new Leases(directory).lockExtension("@acme/note", { onWait }))();
    assert.deepEqual(fs.readdirSync(directory), []);
  });
});

describe("the edit lock", () => {
  const conflicts = {
    "a file": (preferred) => fs.writeFileSync(preferred, ""),
    "a symbolic link": (preferred) => fs.symlinkSync(createTempDirectory(), preferred),
    "a broken symbolic link": (preferred) => fs.symlinkSync("absent", preferred),
    "a world-writable directory": (preferred) => (fs.mkdirSync(preferred), fs.chmodSync(preferred, 0o777)),
    "another user's directory"(preferred) {
      if (process.geteuid() !== 0) this.skip();
      fs.mkdirSync(preferred, { mode: 0o700 });
      fs.chownSync(preferred, 12345, 12345);
    },
  };
  for (const [name, createConflict] of Object.entries(conflicts)) {
    it(`uses one private directory for all sessions when its path is ${name}`, function () {
      const preferred = path.join(createTempDirectory(), "locks");
      createConflict.call(this, preferred);
      createConflict.call(this, `${preferred}.000000`);
      const directory = getPrivateDirectory(preferred);
      const { mode, uid } = fs.lstatSync(directory);
      assert.deepEqual([mode, uid], [fs.constants.S_IFDIR | 0o700, process.geteuid()]);
      assert.equal(getPrivateDirectory(preferred), directory);
    });
  }

  it("reports the process that it waits for", async () => {
    const root = createTempDirectory();
    const file = path.join(root, "shared.txt");
    const lockRoot = getPrivateDirectory(`/tmp/fitout-edit-locks-${process.geteuid()}`);
    const holder = new Lock(path.join(lockRoot, sha256(foldCaseAndNormalize(file)).slice(0, 32)));
    const release = await holder.acquireTransient({ onWait: assert.fail });
    const events = [];
    function inform(text) {
      events.push(text);
      release();
    }
    await createEditLock({ layout: { root }, inform })(file, () => events.push("edit"));
    assert.deepEqual(events, [`Waiting for process ${process.pid}, which is editing ${file}`, "edit"]);
  });
});
