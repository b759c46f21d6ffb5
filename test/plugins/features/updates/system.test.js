import assert from "node:assert/strict";
import fs from "node:fs";
import {
  createAptRepository,
  buildDeb,
  buildRpm,
  debTools,
  rpmTools,
  createYumRepository,
} from "../../../support/packages.js";
import { startHttpServer } from "../../../support/server.js";
import { createSystem, namespacePaths, requireSystem } from "../../../support/system.js";
import { renderPackage, renderRelease, renderRepository, runSuccessfully, listRegisteredVersions } from "./support.js";

const FORMATS = {
  DEB: { tools: debTools, build: buildDeb, install: "dpkg -i", sources: () => ({ apt: createAptRepository([]) }) },
  RPM: { tools: rpmTools, build: buildRpm, install: "rpm -U", sources: () => ({ yum: createYumRepository([]) }) },
};

/** Sets up a system on which the native package manager for `type` has installed demo 1.0. */
async function setUpSystem(test, type, { asUser = false } = {}) {
  const { tools, build, install, sources } = FORMATS[type];
  requireSystem(test, ...tools, "sudo");
  const system = await createSystem({ ...sources(), bare: true });
  if (asUser) system.addUser("ALL=(ALL:ALL) NOPASSWD: ALL");
  const workspace = system.workspace({}, { asUser });
  const server = await startHttpServer();
  const releases = [];
  /** Publishes `version`, together with a nonexistent Autopackage that must not be preferred. */
  function publishRelease(version, definition = {}) {
    const file = build({ name: "demo", version, ...definition });
    const bytes = (server.routes[`/download-${version}`] = fs.readFileSync(file));
    releases.push(
      renderRelease(
        version,
        renderPackage("AUTOPKG", "none", "none"),
        renderPackage(type, bytes, `download-${version}`),
      ),
    );
    server.routes["/demo.xml"] = renderRepository(...releases);
    return file;
  }
  system.sh(`${install} ${publishRelease("1.0")}`);
  await runSuccessfully(workspace, "register", "-u", `${server.url}/demo.xml`, "-v", "1.0", "demo");
  return {
    system,
    workspace,
    publishRelease,
    getState: async () => [system.read("/opt/demo/version"), ...(await listRegisteredVersions(workspace))],
  };
}

describe("an update of a system package", () => {
  for (const type of Object.keys(FORMATS)) {
    it(`installs a newer ${type}, and rejects a downgrade`, async function () {
      const { workspace, publishRelease, getState } = await setUpSystem(this, type);
      publishRelease("1.1");
      await runSuccessfully(workspace, "update", "--yes");
      assert.deepEqual(await getState(), ["1.1", "demo 1.1"]);

      publishRelease("2.0", { version: "0.5" });
      assert.match(
        (await workspace.fitout("update", "--yes")).stderr,
        /the file contains demo 0\.5.*older than the installed version/,
      );
      assert.deepEqual(await getState(), ["1.1", "demo 1.1"]);
    });

    it(`orders the versions inside ${type} files as the native tool does`, async function () {
      const { workspace, publishRelease, getState } = await setUpSystem(this, type);
      publishRelease("1.1", { version: "1.0a" });
      await runSuccessfully(workspace, "update", "--yes");
      assert.deepEqual(await getState(), ["1.0a", "demo 1.1"]);

      publishRelease("1.2", { version: "1.0" });
      assert.match((await workspace.fitout("update", "--yes")).stderr, /older than the installed version/);
      assert.deepEqual(await getState(), ["1.0a", "demo 1.1"]);
    });
  }

  it("restores the previous DEB when the new package's script fails", async function () {
    const { system, workspace, publishRelease, getState } = await setUpSystem(this, "DEB");
    publishRelease("1.1", { script: "exit 1" });
    const { status, stderr } = await workspace.fitout("update", "--yes");
    assert.equal(status, 1);
    assert.match(stderr, /demo 1\.0 was restored/);
    assert.deepEqual(await getState(), ["1.0", "demo 1.0"]);
    assert.match(system.sh("dpkg -s demo"), /install ok installed/);
  });

  it("accepts a registration from a script that runs as root for a non-root user", async function () {
    const { workspace, publishRelease, getState } = await setUpSystem(this, "DEB", { asUser: true });
    const register = `${namespacePaths.node} ${namespacePaths.root}/dist/bin/luau-register.cjs`;
    publishRelease("1.1", { script: `${register} -u https://example.org/helper.xml -v 7 helper` });
    await runSuccessfully(workspace, "update", "--yes");
    assert.deepEqual(await getState(), ["1.1", "demo 1.1", "helper 7"]);
  });
});
