import assert from "node:assert/strict";
import fs from "node:fs";
import { buildRpm, rpmTools, createYumRepository } from "../../support/packages.js";
import { createSystem, requireSystem } from "../../support/system.js";
import {
  isDaemonAlive,
  createDaemonScript,
  interruptTransaction,
  createSystemWorkspace,
  slowScript,
  spyOnCommands,
} from "../../support/system-packages.js";
import { waitFor } from "../../support/tools.js";

const PACKAGES = [
  { name: "alpha" },
  { name: "alpha", version: "2.0" },
  { name: "beta", depends: "gamma" },
  { name: "gamma" },
  { name: "provider", provides: "virtual(thing)" },
  { name: "needy", depends: "nowhere" },
  { name: "slow", script: slowScript },
  { name: "service", script: createDaemonScript("service") },
];

describe("yum", () => {
  let yum, system;
  before(function () {
    requireSystem(this, ...rpmTools, "sudo");
    yum = createYumRepository(PACKAGES, "run");
  });
  beforeEach(async () => {
    system = await createSystem({ yum });
  });

  const listInstalledPackages = () =>
    system.sh("rpm -qa --qf '%{NAME}-%{VERSION}\\n' | sort").split("\n").filter(Boolean);

  it("leaves a package's daemon running when the task is undone", async () => {
    const steps = [{ yum: "service" }, { bash: `${createDaemonScript("own")}; exit 1` }];
    assert.equal((await createSystemWorkspace(system, [steps]).begin().finished).error.code, "EEXIT");
    assert.deepEqual([await isDaemonAlive(system, "service"), await isDaemonAlive(system, "own")], [true, false]);
  });

  it("installs a list in one command, skips installed packages, and queries once on a second run", async () => {
    system.sh(`rpm -i ${yum.folder}/alpha-1.0.rpm`);
    const calls = spyOnCommands(system, "dnf", "rpm");
    const workspace = createSystemWorkspace(system, [{ centos: ["alpha beta", "gamma"] }]);
    await workspace.install();
    assert.match(
      calls()
        .filter((call) => call.startsWith("dnf -y"))
        .join("\n"),
      /^dnf .* install beta gamma$/,
    );
    assert.deepEqual((await workspace.install()).statuses, ["unchanged"]);
    assert.match(calls().join("\n"), /^rpm --query .*$/);
    assert.deepEqual(listInstalledPackages(), ["alpha-1.0", "beta-1.0", "gamma-1.0"]);
  });

  it("installs pinned versions, capabilities and local files, and detects them as installed", async () => {
    system.sh(`rpm -i ${yum.folder}/alpha-2.0.rpm`);
    const trees = [{ dnf: ["alpha=1.0", "virtual(thing)", "./my rpms/tool.rpm"] }];
    const files = { "my rpms/tool.rpm": fs.readFileSync(buildRpm({ name: "local", depends: "gamma" })) };
    for (const status of ["installed", "unchanged"]) {
      const workspace = createSystemWorkspace(system, trees);
      workspace.write(files);
      assert.deepEqual((await workspace.install()).statuses, [status]);
    }
    assert.deepEqual(listInstalledPackages(), ["alpha-1.0", "gamma-1.0", "local-1.0", "provider-1.0"]);
  });

  it("refreshes stale lists", async () => {
    const mutableRepository = createYumRepository([{ name: "early" }]);
    system = await createSystem({ yum: mutableRepository });
    system.sh("dnf makecache");
    mutableRepository.add([{ name: "late" }]);
    await createSystemWorkspace(system, [{ fedora: "late" }]).install();
    assert.deepEqual(listInstalledPackages(), ["late-1.0"]);
  });

  it("reports the failing package, and installs no package of its list", async () => {
    for (const name of ["nonesuch", "needy"]) {
      const { error } = await createSystemWorkspace(system, [{ rhel: ["beta", name] }]).begin().finished;
      assert.match(error.message, new RegExp(`could not install ${name}: `));
    }
    assert.deepEqual(listInstalledPackages(), []);
  });

  it("reinstalls a removed package, through sudo for an unprivileged user", async () => {
    system.addUser("ALL=(ALL) NOPASSWD: ALL");
    const workspace = createSystemWorkspace(system, [{ yum: "gamma" }], { asUser: true });
    await workspace.install();
    system.sh("rpm -e gamma");
    assert.equal((await workspace.fitout("verify")).status, 1);
    await workspace.install();
    assert.deepEqual(listInstalledPackages(), ["gamma-1.0"]);
  });

  it("rejects names that dnf would parse as options or patterns", async () => {
    const invalidSpec = ["--nogpgcheck", "a*", "a;b", "https://example.org/a.rpm"];
    const { status, error } = await createSystemWorkspace(system, [{ yum: invalidSpec }]).begin().finished;
    assert.deepEqual([status, error.errors.length], [2, invalidSpec.length]);
  });

  for (const other of ["dnf -y install slow", "rpm -i FOLDER/slow-1.0.rpm"]) {
    it(`waits for the lock of another ${other.slice(0, 3)}, and times out if it is not released`, async () => {
      system.start(other.replace("FOLDER", yum.folder).split(" "));
      await waitFor(() => system.exists("/run/begun"));
      try {
        const shortTimeoutRun = createSystemWorkspace(system, [{ yum: "gamma", bash: "true" }], {
          options: { lockTimeout: 0 },
        });
        assert.equal((await shortTimeoutRun.begin().finished).error?.code, "ELOCKED");
        const running = createSystemWorkspace(system, [{ yum: "gamma" }]).begin();
        await waitFor(() => running.output.stdout.includes("to release the lock"));
        system.write({ "/run/go": "" });
        assert.equal((await running.finished).status, 0);
      } finally {
        system.write({ "/run/go": "" });
      }
    });
  }

  it("waits for the transaction to finish when interrupted", async () => {
    const running = createSystemWorkspace(system, [{ yum: "slow gamma" }]).begin();
    await interruptTransaction(system, () => running.child.kill("SIGINT"));
    assert.equal((await running.finished).status, 130);
    assert.ok(system.exists("/run/finished"));
    assert.deepEqual(listInstalledPackages(), ["gamma-1.0", "slow-1.0"]);
  });
});
