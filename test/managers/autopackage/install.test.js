import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import {
  buildPackage,
  listFilesBelow,
  createLegacyPackage,
  assertExitSuccess,
  createUnprivilegedWorkspace,
} from "../../support/autopackage.js";
import { snapshotDirectory } from "../../support/files.js";
import { startHttpServer } from "../../support/server.js";
import { requireTools, waitFor } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

const installPackage = (workspace, file, ...extraArgs) =>
  workspace.fitout("install", file, "--prefix", workspace.path("~/p"), ...extraArgs);
const uninstallPackage = async (workspace, name = "app") =>
  assertExitSuccess(await workspace.fitout("uninstall", name, "--yes"));
const runProgram = (workspace, program) => execFileSync(workspace.path(program), { encoding: "utf8" }).trim();

describe("installing an Autopackage", () => {
  it("lists, verifies, repairs and removes it, and a second install is a no-op", async () => {
    const workspace = createWorkspace();
    const file = await buildPackage(workspace);
    const first = assertExitSuccess(await installPackage(workspace, file));
    assert.match(first.stdout, /export PATH=\S+\/p\/bin:\$PATH/);
    assert.equal(runProgram(workspace, "~/p/bin/test-app"), "app 1.0");
    assert.match(assertExitSuccess(await workspace.fitout("list")).stdout, /app\s+1\.0/);
    assert.equal((await installPackage(workspace, file, "--json")).events.at(-1).changed, false);

    fs.rmSync(workspace.path("~/p/bin/test-app"));
    assert.equal((await workspace.fitout("verify", "app")).status, 1);
    assertExitSuccess(await installPackage(workspace, file));
    assertExitSuccess(await workspace.fitout("verify", "app"));
    await uninstallPackage(workspace);
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("reports the version that an upgrade or an uninstall removes", async () => {
    const workspace = createWorkspace();
    const [file, next] = await Promise.all(["1.0", "1.1"].map((version) => buildPackage(workspace, { version })));
    assertExitSuccess(await installPackage(workspace, file));
    assert.match(
      assertExitSuccess(await installPackage(workspace, next)).stdout,
      /undo the earlier install of app 1\.0\n/,
    );
    assert.match((await uninstallPackage(workspace)).stderr, /undo the earlier install of app 1\.1\n/);
  });

  it("plans no changes for a package that is installed and intact", async () => {
    const workspace = createWorkspace();
    const [file, next] = await Promise.all(["1.0", "1.1"].map((version) => buildPackage(workspace, { version })));
    const getPlanStatus = async (...args) => (await workspace.fitout("plan", ...args, "--json")).json.tasks[0].status;
    assert.equal(await getPlanStatus(file), "pending");
    assertExitSuccess(await installPackage(workspace, file));
    assert.equal(await getPlanStatus(file), "unchanged");
    assert.equal(await getPlanStatus(file, "--prefix", workspace.path("~/p")), "unchanged");
    assert.equal(await getPlanStatus(file, "--prefix", workspace.path("~/other")), "pending");
    assert.equal(await getPlanStatus(next), "pending");
    fs.rmSync(workspace.path("~/p/bin/test-app"));
    assert.equal(await getPlanStatus(file), "pending");
  });

  it("relocates symlinks into the build prefix, and preserves dangling symlinks", async () => {
    const workspace = createWorkspace();
    const BuildPrepare = `cd "$build_root/bin"; ln -s /usr/local/bin/test-app test-alias; ln -s /usr/local/none test-none`;
    const files = { "bin/test-app": "#!/bin/sh\necho mine\n" };
    assertExitSuccess(await installPackage(workspace, await buildPackage(workspace, { files, BuildPrepare })));
    assert.equal(runProgram(workspace, "~/p/bin/test-alias"), "mine");
    assert.equal(fs.readlinkSync(workspace.path("~/p/bin/test-none")), "/usr/local/none");
  });

  it("accepts a path, a URL or an object in a manifest", async () => {
    const workspace = createWorkspace();
    const files = await Promise.all(["a", "b"].map((name) => buildPackage(workspace, { name })));
    const { url } = await startHttpServer({ "/b.package": fs.readFileSync(workspace.path(files[1])) });
    const tasks = [{ source: files[0], prefix: "~/own" }, `${url}/b.package`].map((autopackage) => ({
      install: { autopackage },
    }));
    workspace.write({ "fitout.json": { name: "tools", tasks } });
    assertExitSuccess(await installPackage(workspace, "."));
    assert.deepEqual(listFilesBelow(workspace.home), ["own/bin/test-a", "p/bin/test-b"]);
    await uninstallPackage(workspace, "tools");
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("rejects a package that does not match the manifest's checksum", async () => {
    const workspace = createWorkspace();
    const autopackage = { source: await buildPackage(workspace), sha256: "0".repeat(64) };
    workspace.write({ "fitout.json": { name: "tools", tasks: [{ install: { autopackage } }] } });
    assert.match((await installPackage(workspace, ".")).stderr, /ECHECKSUM/);
  });

  it("rejects a truncated or altered package before any script runs", async () => {
    const workspace = createWorkspace();
    const bytes = fs.readFileSync(workspace.path(await buildPackage(workspace, { Prepare: "touch ~/ran" })));
    workspace.write({
      "short.package": bytes.subarray(0, -1),
      "altered.package": Buffer.from(bytes).fill(bytes.at(-20) ^ 1, bytes.length - 20, bytes.length - 19),
    });
    assert.match((await installPackage(workspace, "short.package")).stderr, /truncated/);
    assert.match((await installPackage(workspace, "altered.package")).stderr, /does not match its checksum/);
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  for (const [scenario, failure, message] of [
    ["a command fails", "false", /line 7 of \[Install\]: false/],
    ["a copy fails", "installLib none.so", /installLib: none.so does not exist/],
    ["a file is copied to a directory path", "copyFile bin/test-app $PREFIX/new/", /new\/ is a directory/],
    ["a copy fails in a pipeline", "copyFiles none $PREFIX | cat", /copyFiles: none does not exist/],
    ["a copy fails in the background", "copyFile none $PREFIX/x & wait", /copyFile: none does not exist/],
  ]) {
    it(`rolls back all changes when ${scenario}`, async () => {
      const workspace = createWorkspace({ "../home/p/bin/test-app": "mine" });
      const before = snapshotDirectory(workspace.home);
      const Install = `installExe bin/*
        mkdirs --session ~/session/directory
        copyFile --nolog bin/test-app ~/unlogged
        mkdir ~/raw; echo x > ~/raw/file; logDir ~/raw; logFile ~/raw/file
        touch ~/undone; logCommand --session "removeFile ~/undone"
        copyFiles none $PREFIX || true
        ${failure}
        true`;
      const result = await installPackage(workspace, await buildPackage(workspace, { Install }));
      assert.equal(result.status, 1);
      assert.match(result.stderr, message);
      assert.doesNotMatch(result.stderr, /api\.sh/);
      assert.deepEqual(snapshotDirectory(workspace.home), before);
    });
  }

  it("rolls back all changes when it is interrupted, or killed and run again", async () => {
    const workspace = createWorkspace();
    const file = await buildPackage(workspace, { Install: 'installExe bin/*\ntouch "$READY"\nsleep 600' });
    for (const signal of ["SIGINT", "SIGKILL"]) {
      const env = { READY: workspace.path(signal) };
      const { child, finished } = workspace.start(["install", file, "--prefix", workspace.path("~/p")], { env });
      await waitFor(() => workspace.exists(signal));
      child.kill(signal);
      await finished;
      if (signal === "SIGKILL") await workspace.fitout("uninstall", "app", "--yes");
      assert.deepEqual(snapshotDirectory(workspace.home), {});
    }
  });

  it("records the script's edits to installed files, and reverts its log in order", async () => {
    const workspace = createWorkspace({
      "../home/p/kept": "mine",
      "../home/p/unsaved": "mine",
      "../home/p/edited": "a\n",
    });
    const file = await buildPackage(workspace, {
      Globals: "trail=$HOME/trail",
      Prepare: "setVariables CHOICE 'a b'",
      Install: `installExe bin/*; echo '# more' >> $PREFIX/bin/test-app; chmod 700 $PREFIX/bin/test-app
        copyFile bin/test-app $PREFIX/kept; copyFile --nobackup bin/test-app $PREFIX/unsaved
        copyFile --nolog bin/test-app $PREFIX/stays; safeSed $PREFIX/edited s/a/b/
        logFile $PREFIX/raw/later; mkdir $PREFIX/raw; echo "$CHOICE" > $PREFIX/raw/later; logDir $PREFIX/raw
        logCommand "echo first >> $trail"; logCommand "echo second >> $trail"`,
      Uninstall: `cat $PREFIX/raw/later > $trail; uninstallFromLog; ls $PREFIX >> $trail; echo $CHOICE >> $trail; false`,
    });
    assertExitSuccess(await installPackage(workspace, file));
    assertExitSuccess(await workspace.fitout("verify", "app"));
    await uninstallPackage(workspace);
    assert.equal(workspace.read("~/trail"), "a b\nsecond\nfirst\nedited\nkept\nstays\nunsaved\na b\n");
    assert.deepEqual([workspace.read("~/p/kept"), workspace.read("~/p/edited")], ["mine", "a\n"]);
    assert.equal(workspace.read("~/p/unsaved"), "mine");
  });

  it("backs up a user's file that a copy with --nolog overwrites", async () => {
    const workspace = createWorkspace({ "../home/p/settings": "mine" });
    const file = await buildPackage(workspace, { Install: "copyFile --nolog bin/test-app $PREFIX/settings" });
    assertExitSuccess(await installPackage(workspace, file));
    assertExitSuccess(await workspace.fitout("install", file, "--force"));
    const backups = `${workspace.env.FITOUT_HOME}/kept`;
    assert.deepEqual(
      listFilesBelow(backups).map((name) => fs.readFileSync(`${backups}/${name}`, "utf8")),
      ["mine"],
    );
  });

  it("upgrades in place, and leaves the old version intact when the new one fails", async () => {
    const workspace = createWorkspace();
    const Uninstall = "rm -rf $PREFIX/share/app $PREFIX/link";
    const Install = "installData app\nlinkFile share/app $PREFIX/link";
    const [old, broken, next] = await Promise.all([
      buildPackage(workspace, { files: { "app/a": "1", "app/deep/old": "1" }, Install, Uninstall }),
      buildPackage(workspace, { version: "1.1", files: { "app/a": "x" }, Install: `${Install}\nexit 1` }),
      buildPackage(workspace, { version: "1.2", files: { "app/a": "2" }, Install }),
    ]);
    assertExitSuccess(await installPackage(workspace, old));
    const before = snapshotDirectory(workspace.home);
    assert.equal((await workspace.fitout("install", broken)).status, 1);
    assert.deepEqual(snapshotDirectory(workspace.home), before);
    assertExitSuccess(await workspace.fitout("install", next));
    assert.deepEqual(listFilesBelow(workspace.path("~/p/share")), ["app/a"]);
    await uninstallPackage(workspace);
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("enforces RootInstallOnly and the architectures", async function () {
    const workspace = await createUnprivilegedWorkspace(this);
    const [rootOnly, foreign] = await Promise.all([
      buildPackage(workspace, { name: "a", meta: { RootInstallOnly: "Yes" }, Prepare: "touch ~/ran" }),
      buildPackage(workspace, { name: "b", meta: { CPUArchitectures: "sparc mips" }, Prepare: "touch ~/ran" }),
    ]);
    assert.match((await installPackage(workspace, rootOnly)).stderr, /can only be installed by root/);
    assert.match((await installPackage(workspace, foreign)).stderr, /built for sparc, mips/);
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });
});

describe("a package built by the original tools", () => {
  beforeEach(function () {
    requireTools(this, "bzip2", "xz");
  });

  for (const [target, codec] of [
    ["1.0", "bzip2"],
    ["1.2", "bzip2"],
    ["1.2", "lzma"],
    ["1.4", "lzma"],
  ]) {
    it(`of target ${target} with ${codec} installs without its stub or boilerplate running`, async () => {
      const workspace = createWorkspace();
      const bytes = createLegacyPackage({
        target,
        codec,
        trap: workspace.path("~/trap"),
        payload: { "share/old/data": "data" },
        prepare: "require @example.org/lib 1.1",
        install: 'echo "$DISPLAYNAME" > share/old/name\ninstallData share/old',
        metadata: {
          "@example.org/lib/skeleton.1": "[Meta]\nRootName: @example.org/lib\n[Test]\nINTERFACE_VERSIONS=1.3.3\n",
        },
      });
      workspace.write({ "old.package": bytes });
      const { rootName, displayName, requires } = assertExitSuccess(
        await workspace.fitout("package", "info", "old.package", "--json"),
      ).json;
      assert.deepEqual(
        [rootName, displayName, requires],
        ["@example.org/old:2.1", 'Old "Timer"', [{ rootName: "@example.org/lib", interface: "1.1" }]],
      );
      workspace.env.LANGUAGE = "fr_CA";
      assertExitSuccess(await installPackage(workspace, "old.package"));
      assert.equal(workspace.read("~/p/share/old/name"), "Vétéran\n");
      await uninstallPackage(workspace, "old");
      assert.deepEqual(snapshotDirectory(workspace.home), {});
    });
  }

  it("warns about files that are renamed because their names are not UTF-8", async () => {
    const installScript = 'copyFiles * "$PREFIX"\necho "$CPUARCHITECTURE $METASIZE $DATASIZE" > ~/facts';
    const bytes = createLegacyPackage({
      target: "1.0",
      payload: { "caf=": "" },
      rename: "s/=/\\xe9/",
      install: installScript,
      trap: "none",
    });
    const workspace = createWorkspace({ "old.package": bytes });
    const { stdout, stderr } = assertExitSuccess(
      await workspace.fitout("install", "old.package", "--prefix", workspace.path("~/p")),
    );
    assert.match(stdout + stderr, /café is renamed/);
    assert.ok(workspace.exists("~/p/café"));
    const [architecture, metaSize, dataSize] = workspace.read("~/facts").trim().split(" ");
    assert.equal(architecture, process.arch);
    assert.ok(bytes.includes(`metaSize="${metaSize}"`) && bytes.includes(`dataSize="${dataSize}"`));
  });

  it("has the host's binary patches applied, and the patch files are not installed", async () => {
    const encodeIntegers = (...list) =>
      Buffer.concat(list.map((n) => Buffer.from([Math.abs(n), 0, 0, 0, 0, 0, 0, n < 0 ? 0x80 : 0])));
    // The patch for "abc": add 1 to two bytes, insert "-", seek back 2 bytes, and copy one byte unchanged.
    const streams = [encodeIntegers(2, 1, -2, 1, 0, 0), Buffer.from([1, 1, 0]), "-"].map((input) =>
      execFileSync("bzip2", { input }),
    );
    const patch = Buffer.concat([
      Buffer.from("BSDIFF40"),
      encodeIntegers(streams[0].length, streams[1].length, 4),
      ...streams,
    ]);
    const payload = { a: "abc", "a.GCCABI2.PATCH": patch, b: "abc", "b.HYBRID.PATCH.sparc": patch };
    const workspace = createWorkspace({
      "old.package": createLegacyPackage({ target: "1.4", payload, install: "copyFiles * $PREFIX", trap: "none" }),
    });
    assertExitSuccess(await installPackage(workspace, "old.package"));
    assert.deepEqual(
      listFilesBelow(workspace.path("~/p")).map((name) => workspace.read(`~/p/${name}`)),
      ["bc-a", "abc"],
    );
  });
});
