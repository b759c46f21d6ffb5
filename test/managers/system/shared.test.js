// Tests the behavior that all system managers share, against the real tools.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import * as fixtures from "../../support/packages.js";
import { createSystem, requireSystem } from "../../support/system.js";
import { createSystemWorkspace } from "../../support/system-packages.js";

const PACKAGES = [
  { name: "tree" },
  { name: "beta", depends: "gamma" },
  { name: "delta", depends: "gamma" },
  { name: "gamma" },
  { name: "provider", provides: "virtual" },
  { name: "usurper", replaces: "tree" },
];

const rpm = { repository: fixtures.createYumRepository, build: fixtures.buildRpm, list: "rpm -qa --qf '%{NAME}\\n'" };
const TOOLS = {
  apt: {
    needs: fixtures.debTools,
    repository: fixtures.createAptRepository,
    list: "dpkg-query -W -f '${Package}\\n'",
    byHand: "apt-get update; apt-get install -y",
  },
  yum: { ...rpm, needs: fixtures.rpmTools, byHand: "dnf -y --setopt=obsoletes=0 install" },
  zypper: { ...rpm, needs: ["zypper", "rpmbuild", "createrepo_c"], byHand: "zypper -n install", isNewPackage: true },
  pacman: {
    needs: ["pacman-conf"],
    repository: fixtures.createPacmanRepository,
    build: fixtures.buildPacman,
    list: "pacman -Qq || true",
    byHand: "pacman -Sy --noconfirm --asexplicit",
    isNewPackage: true,
  },
};

for (const [manager, tool] of Object.entries(TOOLS)) {
  describe(`${manager}: shared system manager behavior`, () => {
    let repository, system;
    before(function () {
      requireSystem(this, ...tool.needs);
      repository = tool.repository(PACKAGES, "run");
    });
    beforeEach(async () => (system = await createSystem({ [manager]: repository, bare: true })));

    const listInstalledPackages = () => system.sh(`(${tool.list}) | sort`).split("\n").filter(Boolean);
    const createPackageWorkspace = (packages, options) =>
      createSystemWorkspace(system, [{ [manager]: packages }], { options });
    async function uninstallPackages(workspace, name = "system") {
      const { status, stdout, stderr } = await workspace.fitout("uninstall", name, "--yes", "--packages");
      assert.equal(status, 0, stdout + stderr);
      return stdout + stderr;
    }

    it("removes a package to install another only when the task allows it", async () => {
      system.sh(`${tool.byHand} tree`);
      const { error } = await createPackageWorkspace("usurper").begin().finished;
      assert.equal(error?.message, `${manager} would remove tree to install usurper`);
      assert.deepEqual(listInstalledPackages(), ["tree"]);
      const { messages } = await createPackageWorkspace("usurper", { allowRemovals: true }).install();
      assert.ok(messages.includes(`${manager} removed tree`), messages.join());
      assert.deepEqual(listInstalledPackages(), ["usurper"]);
    });

    it("removes the packages and dependencies that it installed, and no pre-existing package", async () => {
      system.sh(`${tool.byHand} tree`);
      const workspace = createPackageWorkspace("tree beta virtual");
      await workspace.install();
      assert.deepEqual(listInstalledPackages(), ["beta", "gamma", "provider", "tree"]);
      await workspace.install("--force");
      await uninstallPackages(workspace);
      assert.deepEqual(listInstalledPackages(), ["tree"]);
    });

    it("keeps a dependency that a user-installed package requires", async () => {
      const workspace = createPackageWorkspace("beta");
      await workspace.install();
      system.sh(`${tool.byHand} delta`);
      assert.match(await uninstallPackages(workspace), /gamma.*delta needs it/);
      assert.deepEqual(listInstalledPackages(), ["delta", "gamma"]);
    });

    if (manager === "apt") {
      it("keeps a dependency that another installer requests or that the user installed explicitly", async () => {
        const workspace = createPackageWorkspace("beta");
        workspace.write({ "other/fitout.json": { name: "other", tasks: [{ install: { apt: "gamma=1.0" } }] } });
        await workspace.install();
        await workspace.install("other");
        await uninstallPackages(workspace);
        assert.deepEqual(listInstalledPackages(), ["gamma"]);
        await uninstallPackages(workspace, "other");
        assert.deepEqual(listInstalledPackages(), []);
        await workspace.install();
        system.sh(`${tool.byHand} gamma`);
        assert.match(await uninstallPackages(workspace), /gamma.*since been installed by name/);
      });
    }

    if (!tool.isNewPackage) return;

    it("passes the conformance suite", async () => {
      const workspace = system.workspace({ "examples.json": { task: "tree", failing: "no-such-package" } });
      const { json } = await workspace.fitout(
        "manager",
        "test",
        `fitout/managers/${manager}`,
        "--examples",
        "examples.json",
        "--json",
      );
      const others = json.checks.filter(({ status }) => status !== "passed");
      assert.deepEqual(
        others.map(({ name, status }) => `${name} ${status}`),
        ["undo skipped", "uninstall skipped"],
        JSON.stringify(others),
      );
    });

    it("upgrades and downgrades to pinned versions and files, and refreshes stale lists", async () => {
      const mutableRepository = tool.repository([{ name: "gamma" }]);
      system = await createSystem({ [manager]: mutableRepository });
      system.sh(`${tool.byHand} gamma`);
      mutableRepository.add([{ name: "late" }]);
      for (const version of ["2.0", "1.0"]) {
        const file = tool.build({ name: "local", version, depends: "gamma" });
        const workspace = createPackageWorkspace(["late=1.0", `./my files/${path.basename(file)}`]);
        workspace.write({ [`my files/${path.basename(file)}`]: fs.readFileSync(file) });
        await workspace.install();
        assert.equal(system.read("/opt/local/version"), version);
        assert.equal((await workspace.fitout("verify")).status, 0);
      }
      assert.deepEqual(listInstalledPackages(), ["gamma", "late", "local"]);
    });

    it("reports the failing package, and installs no package of its list", async () => {
      const { error } = await createPackageWorkspace("beta nonesuch").begin().finished;
      assert.match(error.message, /could not install nonesuch: /);
      assert.deepEqual(listInstalledPackages(), []);
    });

    it("times out on a held lock", async () => {
      system.write({ "/var/lib/pacman/db.lck": "", "/run/zypp.pid": `${process.pid}\n` });
      assert.equal((await createPackageWorkspace("tree", { lockTimeout: 0 }).begin().finished).error?.code, "ELOCKED");
    });

    if (manager === "zypper") {
      // The test repositories have no patterns, so a fake zypper returns the documented exit codes.
      it("treats a skipped repository as a warning, and a missing pattern as an error", async () => {
        system.write({
          "/usr/local/bin/zypper": '#!/bin/sh\ncase "$*" in *pattern:basics) exit 106 ;; esac\nexit 104\n',
        });
        const { messages } = await createPackageWorkspace("pattern:basics").install();
        assert.match(messages.join(), /zypper installed pattern:basics, but also reported: exit code 106/);
        assert.match(
          (await createPackageWorkspace("pattern:nonesuch").begin().finished).error.message,
          /could not install/,
        );
      });

      it("detects removals when zypper.conf enables colored output", async () => {
        system.sh(`${tool.byHand} tree`);
        system.write({ "/etc/zypp/zypper.conf": "[color]\nuseColors = always\n" });
        const { error } = await createPackageWorkspace("usurper").begin().finished;
        assert.equal(error?.message, "zypper would remove tree to install usurper");
        assert.deepEqual(listInstalledPackages(), ["tree"]);
      });
    }

    if (manager === "pacman") {
      it("installs a group, detects it as installed, and removes its members", async () => {
        const members = ["one", "two"].map((name) => ({ name, group: "both" }));
        system = await createSystem({ pacman: tool.repository(members) });
        const workspace = createPackageWorkspace("both");
        await workspace.install();
        assert.deepEqual((await workspace.install()).statuses, ["unchanged"]);
        assert.deepEqual(listInstalledPackages(), ["one", "two"]);
        await uninstallPackages(workspace);
        assert.deepEqual(listInstalledPackages(), []);
      });
    }
  });
}
