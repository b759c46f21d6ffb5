import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { formatSkeleton, formatApspec, createUnprivilegedWorkspace } from "../../../support/autopackage.js";
import { snapshotDirectory } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { requireSsh, startHosts } from "../../../support/sshd.js";
import { createWorkspace } from "../../../support/workspace.js";
import {
  renderMessage,
  renderMove,
  renderPackage,
  listRegisteredPrograms,
  renderRelease,
  renderRepository,
  runSuccessfully,
  listRegisteredVersions,
} from "./support.js";

/** Builds a package into the workspace's `directory`, and returns its path. */
async function buildPackage(workspace, name, version, { flags = [], directory = "site", ...spec } = {}) {
  const file = workspace.path(`${directory}/${name}-${version}.package`);
  workspace.write({ "autopackage/default.apspec": formatApspec({ name, version, ...spec }) });
  await runSuccessfully(workspace, "package", "build", "-o", file, ...flags);
  return file;
}

/** Sets up `workspace` with a loopback server that serves its `site` directory. */
async function setUpSite(workspace = createWorkspace()) {
  const serveSiteFile = (routes, url) =>
    routes[url] ?? (workspace.exists(`site${url}`) ? fs.readFileSync(workspace.path(`site${url}`)) : undefined);
  const server = await startHttpServer(new Proxy({}, { get: serveSiteFile }));
  const prefix = workspace.path("~/my apps");
  return {
    workspace,
    server,
    prefix,
    install: (file) => runSuccessfully(workspace, "install", file, "--yes", "--prefix", prefix),
    output: (name) => execFileSync(`${prefix}/bin/test-${name}`, { encoding: "utf8" }).trim(),
    publish: (name, version, { to = `${name}.xml`, flags = [], meta, ...extraFields } = {}) =>
      buildPackage(workspace, name, version, {
        ...extraFields,
        meta: { Repository: `${server.url}/${name}.xml`, ...meta },
        flags: ["--repository", workspace.path(`site/${to}`), ...flags],
      }),
  };
}

describe("an Autopackage with a repository", () => {
  it("supports publishing, installing, messages, moves and mirror failover, and rolls back a failed update", async () => {
    const { workspace, server, prefix, install, output, publish } = await setUpSite();
    await install(await publish("app", "1.0"));
    assert.equal((await runSuccessfully(workspace, "update")).stdout, "app 1.0: no update\n");

    const dead = await startHttpServer({ "/app-1.1.package": (request) => request.socket.destroy() });
    const corrupt = await startHttpServer();
    const mirrors = [dead, corrupt, server].flatMap(({ url }) => ["--url", `${url}/`]);
    const file = await publish("app", "1.1", { flags: [...mirrors, "--notes", "Now with notes"] });
    corrupt.routes["/app-1.1.package"] = fs.readFileSync(file).reverse();
    // With these weights, the working mirror is tried last except with a probability of about 1e-9.
    const weights = [2e9, 2e9, 1];
    const announced = workspace
      .read("site/app.xml")
      .replace(/weight="100"/g, () => `weight="${weights.shift()}"`)
      .replace("</luau-repository>", `${renderMessage(1, "Thank you")}${renderMove(`${server.url}/new.xml`)}$&`);
    workspace.write({ "site/app.xml": announced, "site/new.xml": announced });

    assert.match(
      (await runSuccessfully(workspace, "update", "--check")).stdout,
      /1\.1 is available.*Now with notes.*Thank you.*has moved/s,
    );
    assert.equal(output("app"), "app 1.0");
    const { stdout } = await runSuccessfully(workspace, "update", "--yes");
    assert.doesNotMatch(stdout, /Thank you/);
    assert.deepEqual([output("app"), dead.requests.length, corrupt.requests.length], ["app 1.1", 1, 1]);

    fs.rmSync(workspace.path("site/app.xml"));
    const before = snapshotDirectory(prefix);
    await publish("app", "1.2", {
      to: "new.xml",
      Install: "installExe bin/*\nluau-register -v 1.2 @example.org/app\necho it broke\nfalse",
    });
    const failed = await workspace.fitout("update", "--yes");
    assert.equal(failed.status, 1);
    assert.match(failed.stderr, /it broke/);
    assert.deepEqual([snapshotDirectory(prefix), output("app")], [before, "app 1.1"]);
    const [{ version, url }] = await listRegisteredPrograms(workspace);
    assert.deepEqual([version, url], ["1.1", `${server.url}/new.xml`]);
    await runSuccessfully(workspace, "verify");

    await runSuccessfully(workspace, "uninstall", "app", "--yes");
    assert.deepEqual(await listRegisteredPrograms(workspace), []);
  });

  it("is not replaced by an older version or another program that the repository declares as newer", async () => {
    const { workspace, install, output, publish } = await setUpSite();
    await install(await publish("app", "1.0"));
    for (const [name, version] of [
      ["app", "0.9"],
      ["other", "2.0"],
    ]) {
      const bytes = fs.readFileSync(await buildPackage(workspace, name, version));
      workspace.write({
        "site/app.xml": renderRepository(
          renderRelease("2.0", renderPackage("AUTOPKG", bytes, `${name}-${version}.package`)),
        ),
      });
      assert.match(
        (await workspace.fitout("update", "--yes")).stderr,
        new RegExp(`the file contains @example.org/${name} ${version}`),
      );
    }
    assert.equal(output("app"), "app 1.0");
  });

  it("may register from its script, under any id", async () => {
    const { workspace, server, install, output } = await setUpSite();
    const buildVariant = (version) =>
      buildPackage(workspace, "app", version, {
        Install: `installExe bin/*\nluau-register -u ${server.url}/app.xml -v $SOFTWAREVERSION my-app`,
        flags: ["--repository", workspace.path("site/app.xml")],
      });
    await install(await buildVariant("1.0"));
    await buildVariant("1.1");
    await runSuccessfully(workspace, "update", "--yes", "my-app");
    assert.deepEqual([output("app"), await listRegisteredVersions(workspace)], ["app 1.1", ["my-app 1.1"]]);
    await runSuccessfully(workspace, "uninstall", "app", "--yes");
    assert.deepEqual(await listRegisteredVersions(workspace), []);
  });

  it("is installed by name when it was only registered, and is not reinstalled after an uninstall", async function () {
    // Root's default prefix is outside the workspace.
    const { workspace, server } = await setUpSite(await createUnprivilegedWorkspace(this));
    await buildPackage(workspace, "app", "1.0", { flags: ["--repository", "site/app.xml"] });
    await runSuccessfully(workspace, "register", "--from-url", `${server.url}/app.xml`, "watched");
    await runSuccessfully(workspace, "update", "--yes", "watched");
    assert.deepEqual(await listRegisteredVersions(workspace), ["watched 1.0"]);
    await runSuccessfully(workspace, "uninstall", "app", "--yes");
    assert.deepEqual(await listRegisteredVersions(workspace), []);
  });

  it("is reported as missing from the site when it is built outside the site directory", async () => {
    const { workspace } = await setUpSite();
    await buildPackage(workspace, "app", "1.0");
    const buildVariant = (file) =>
      runSuccessfully(workspace, "package", "build", "-o", file, "--repository", "site/app.xml");
    assert.match((await buildVariant("app.package")).stdout, /not at that URL yet/);
    assert.doesNotMatch((await buildVariant("site/app.package")).stdout, /not at that URL yet/);
  });

  it("is not built when the publishing flags are invalid", async () => {
    const { workspace } = await setUpSite();
    for (const flags of [
      ["--notes", "a"],
      ["--repository", "a.xml", "--url", "gopher://example.org/"],
      ["--repository", "a.xml", "--url", "example.org/downloads/"],
    ]) {
      await assert.rejects(buildPackage(workspace, "app", "1.0", { flags }), /EUSAGE/);
    }
    assert.ok(!workspace.exists("site"));
  });
});

describe("a dependency in a repository", () => {
  async function setUpLibrary() {
    const fixture = await setUpSite();
    for (const [version, offered] of [
      ["1.0", "1.0"],
      ["1.5", "1.3"],
      ["2.0", "2.0"],
    ]) {
      await fixture.publish("lib", version, { meta: { InterfaceVersion: offered } });
    }
    const skeleton = formatSkeleton("lib", "true").replace("\n", `\nRepository: ${fixture.server.url}/lib.xml\n`);
    fixture.workspace.write({ "autopackage/@example.org/lib/skeleton.1": skeleton });
    return {
      ...fixture,
      app: (prepare) => buildPackage(fixture.workspace, "app", "1.0", { Prepare: prepare, directory: "elsewhere" }),
    };
  }

  it("is resolved by interface despite an unreachable repository, and is held at that interface", async () => {
    const { workspace, server, install, output, app } = await setUpLibrary();
    await install(
      await app(`registerRepository @example.org/lib ${server.url}/dead.xml\nrequire @example.org/lib 1.1`),
    );
    assert.equal(output("lib"), "lib 1.5");
    assert.match(
      (await runSuccessfully(workspace, "update", "--yes")).stdout,
      /2\.0 is held back: other packages need the interface 1\.3/,
    );
  });

  it("is rejected over plain http without --yes", async () => {
    const { workspace, prefix, app } = await setUpLibrary();
    const { status, stderr } = await workspace.fitout(
      "install",
      await app("require @example.org/lib 1.1"),
      "--prefix",
      prefix,
    );
    assert.deepEqual([status, fs.existsSync(prefix)], [1, false]);
    assert.match(stderr, /@example\.org\/lib cannot be authenticated: its repository.*--yes/s);
  });

  it("is rejected by a host over plain http without --yes", async function () {
    requireSsh(this);
    const { workspace, app } = await setUpLibrary();
    await app("require @example.org/lib 1.1");
    // The host shares this machine's file system, where root's default prefix is /usr/local.
    const autopackage = { source: "app-1.0.package", prefix: workspace.path("remote-prefix") };
    workspace.write({ "elsewhere/fitout.json": { tasks: [{ install: { autopackage } }] } });
    const { config } = await startHosts(["box"]);
    const args = ["install", "elsewhere", "--host", "box", "--ssh-config", config];
    assert.match((await workspace.fitout(...args)).stderr, /@example\.org\/lib cannot be authenticated/);
    await runSuccessfully(workspace, ...args, "--yes");
    assert.deepEqual(fs.readdirSync(workspace.path("remote-prefix/bin")), ["test-app", "test-lib"]);
  });

  it("is resolved by exact version, and a missing version is reported with the repository", async () => {
    const { workspace, server, prefix, install, output, app } = await setUpLibrary();
    const { status, stderr } = await workspace.fitout(
      "install",
      await app("require @example.org/lib 3"),
      "--prefix",
      prefix,
    );
    assert.equal(status, 1);
    assert.ok(stderr.includes(`${server.url}/lib.xml has no release that satisfies the requirement`), stderr);
    await install(
      await app(`registerRepository @example.org/lib ${server.url}/lib.xml\nretrieve @example.org/lib:1.0`),
    );
    assert.equal(output("lib"), "lib 1.0");
  });
});
