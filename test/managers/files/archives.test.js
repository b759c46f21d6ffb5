import assert from "node:assert/strict";
import fs from "node:fs";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { createTarBytes, createZipBytes } from "../../support/archives.js";
import { createFileRoute, sha256 } from "../../support/fetching.js";
import { snapshotDirectory } from "../../support/files.js";
import { startHttpServer } from "../../support/server.js";
import { createWorkspace } from "../../support/workspace.js";

const PLATFORM_KEY = `${process.platform}-${process.arch}`;
const MANAGERS = { "tar.gz": (...entries) => gzipSync(createTarBytes(...entries)), zip: createZipBytes };

for (const [manager, createArchive] of Object.entries(MANAGERS)) {
  const createVersionArchive = (text) =>
    createArchive({ name: "pkg/.version", content: text }, { name: `pkg/only-${text}` });
  const getExpectedTree = (text) => ({ ".version": `file 644 ${text}`, [`only-${text}`]: "file 644 " });

  /** Writes an installer that contains only `step`, and runs it. */
  async function installStep(workspace, step, ...flags) {
    workspace.write({ "fitout.json": { name: "demo", tasks: [{ name: "Tool", install: { [manager]: step } }] } });
    const result = await workspace.fitout("install", "--json", ...flags);
    return { ...result.events.at(-1), status: result.status, text: result.stdout + result.stderr };
  }

  describe(`the ${manager} manager`, () => {
    it("replaces the target with dir, does nothing the second time, and restores the original directory", async () => {
      const { url, requests } = await startHttpServer({ "/a": createVersionArchive("1") });
      const workspace = createWorkspace({ "my tööl/mine": "mine" });
      const step = {
        url: [`${url}/gone`, `${url}/a`],
        sha256: sha256(createVersionArchive("1")),
        dir: "pkg",
        target: "my tööl",
      };
      assert.equal((await installStep(workspace, step)).changed, true);
      assert.deepEqual(snapshotDirectory(workspace.path("my tööl")), getExpectedTree("1"));
      assert.equal((await installStep(workspace, step)).changed, false);
      assert.equal(requests.length, 2);
      assert.equal((await workspace.fitout("verify")).status, 0);
      assert.equal((await workspace.fitout("uninstall", "demo", "--yes")).status, 0);
      assert.deepEqual(snapshotDirectory(workspace.path("my tööl")), { mine: "file 644 mine" });
    });

    describe("in the plan of a merge", () => {
      const archive = createArchive(...["bin/a", "bin/new", "doc", "lib/b"].map((name) => ({ name, content: "1" })));
      const userFiles = {
        "t/bin/a": "mine",
        "t/bin/other": "mine",
        "t/doc/1": "mine",
        "t/doc/2": "mine",
        "t/lib": "mine",
      };

      async function getPlanWarnings(workspace, step) {
        workspace.write({ "fitout.json": { name: "demo", tasks: [{ name: "Tool", install: { [manager]: step } }] } });
        const before = snapshotDirectory(workspace.project);
        const { stdout } = await workspace.fitout("plan", "--force");
        assert.deepEqual(snapshotDirectory(workspace.project), before);
        return stdout.replaceAll(`${workspace.project}/`, "").match(/! .*/g);
      }

      it("names the user's files that a local archive would replace, and none that it installed", async () => {
        const workspace = createWorkspace({ a: archive, ...userFiles });
        const step = { source: "a", target: "t" };
        assert.deepEqual(await getPlanWarnings(workspace, step), [
          "! replaces t/bin/a (1 file of yours)",
          "! replaces t/doc (2 files of yours)",
          "! replaces t/lib (1 file of yours)",
        ]);
        assert.match((await installStep(workspace, step)).text, /Replaced \S+t\/bin\/a and 3 more/);
        assert.equal(await getPlanWarnings(workspace, step), null);
      });

      it("warns that an archive which is not available locally may replace the user's files, if there are any", async () => {
        const { url, requests } = await startHttpServer({ "/a": archive });
        const workspace = createWorkspace(userFiles);
        for (const origin of [{ url: `${url}/a` }, { source: "yet-to-be-made" }])
          assert.deepEqual(await getPlanWarnings(workspace, { ...origin, target: "t" }), [
            "! may replace files of yours in t",
          ]);
        assert.equal(requests.length, 0);
        await installStep(workspace, { url: `${url}/a`, target: "own" });
        assert.equal(await getPlanWarnings(workspace, { url: `${url}/a`, target: "own" }), null);
      });
    });

    it("accepts a checksum with a sha256: prefix", async () => {
      const workspace = createWorkspace({ a: createVersionArchive("1") });
      await installStep(workspace, {
        source: "a",
        sha256: `sha256:${sha256(createVersionArchive("1"))}`,
        dir: "pkg",
        target: "tool",
      });
      assert.deepEqual(snapshotDirectory(workspace.path("tool")), getExpectedTree("1"));
    });

    it("does not replace the target with an empty archive", async () => {
      const workspace = createWorkspace({ a: createArchive(), "tool/mine": "mine" });
      assert.equal((await installStep(workspace, { source: "a", dir: ".", target: "tool" })).error.code, "EARCHIVE");
      assert.deepEqual(snapshotDirectory(workspace.path("tool")), { mine: "file 644 mine" });
    });

    it("merges without dir, even into the home directory", async () => {
      const workspace = createWorkspace({ a: createVersionArchive("1"), "../home/pkg/mine": "mine" });
      assert.equal((await installStep(workspace, { source: "a", target: "~" })).status, 0);
      assert.deepEqual(snapshotDirectory(workspace.path("~/pkg")), { ...getExpectedTree("1"), mine: "file 644 mine" });
    });

    it("does not merge through a link that an earlier archive left", async () => {
      const [a, b] = [createArchive({ name: "lib", link: "../outside" }), createArchive({ name: "lib/planted" })];
      const workspace = createWorkspace({ a, b, "outside/mine": "mine" });
      const steps = ["a", "b"].map((source) => ({ source, target: "tool" }));
      assert.equal((await installStep(workspace, steps)).status, 1);
      assert.deepEqual(snapshotDirectory(workspace.path("outside")), { mine: "file 644 mine" });
    });

    it("runs again when a local archive changes", async () => {
      for (const getOrigin of [() => ({ source: "a" }), (file) => ({ url: pathToFileURL(file).href })]) {
        const workspace = createWorkspace({ a: createVersionArchive("1") });
        const step = { ...getOrigin(workspace.path("a")), dir: "pkg", target: "tool" };
        await installStep(workspace, step);
        workspace.write({ a: createVersionArchive("2") });
        await installStep(workspace, step);
        assert.deepEqual(snapshotDirectory(workspace.path("tool")), getExpectedTree("2"));
      }
    });

    it("keeps the old version when the new download is incomplete or corrupt", async () => {
      const { url } = await startHttpServer({
        "/cut": createVersionArchive("2").subarray(0, -20),
        "/login": "<html>",
        "/a": createVersionArchive("2"),
      });
      const workspace = createWorkspace({ a: createVersionArchive("1") });
      await installStep(workspace, { source: "a", dir: "pkg", target: "~/tool" });
      const before = snapshotDirectory(workspace.home);
      const failures = [
        [{ url: `${url}/cut` }, "EARCHIVE"],
        [{ url: `${url}/login` }, "EDOWNLOAD"],
        [{ url: `${url}/a`, sha256: sha256("") }, "ECHECKSUM"],
        [{ source: "a", sha256: sha256("") }, "ECHECKSUM"],
        [{ source: "a", dir: "other" }, "EARCHIVE"],
        [{ source: "absent" }, "ENOENT"],
      ];
      for (const [fields, code] of failures) {
        const { status, error } = await installStep(workspace, { dir: "pkg", target: "~/tool", ...fields });
        assert.deepEqual([status, error.code], [1, code]);
        assert.deepEqual(snapshotDirectory(workspace.home), before);
      }
    });

    it("selects the URL, directory and checksum for the current platform", async () => {
      const archive = createArchive({ name: `${PLATFORM_KEY}/tool` });
      const { url } = await startHttpServer({ [`/${PLATFORM_KEY}`]: archive });
      const workspace = createWorkspace();
      const step = { url: `${url}/{{platform}}-{{arch}}`, dir: "{{platform}}-{{arch}}", target: "tool" };
      const others = { "plan9-mips": sha256("") };
      assert.match(
        (await installStep(workspace, { ...step, sha256: others })).error.message,
        RegExp(`no checksum for ${PLATFORM_KEY}`),
      );
      const key = PLATFORM_KEY.replace("x64", "x86_64").replace("arm64", "aarch64");
      assert.equal(
        (await installStep(workspace, { ...step, sha256: { ...others, [key]: sha256(archive) } })).status,
        0,
      );
      assert.ok(workspace.exists("tool/tool"));
    });

    it("refuses to replace the home or installer directory, before it downloads", async () => {
      const { url, requests } = await startHttpServer({ "/a": createVersionArchive("1") });
      const workspace = createWorkspace();
      fs.symlinkSync(workspace.root, workspace.path("up"));
      for (const target of ["~", "~/..", "up/home", "."]) {
        assert.equal((await installStep(workspace, { url: `${url}/a`, dir: "pkg", target })).error.code, "EUNSAFE");
      }
      assert.deepEqual(requests, []);
    });

    it("validates its fields before anything changes", async () => {
      const workspace = createWorkspace();
      const invalidCases = [
        [{ source: "a", sha265: sha256("") }, /Did you mean \\"sha256/],
        [{ source: "a", sha256: "abc" }, /64 hexadecimal digits/],
        [{ url: "./a" }, /source\W+ for a path/],
        [{ source: "http://127.0.0.1/a" }, /url\W+ for a URL/],
        [{ url: "http://127.0.0.1/{{version}}" }, /no var named "version"/],
        [{ source: "a", target: "tool-{{cpu}}" }, /there is no var named "cpu"/],
        [{ url: [] }, /url/],
        [{}, /either \\"url\\" or \\"source/],
        [{ source: "a", dir: "../a" }, /inside the archive/],
      ];
      for (const [fields, message] of invalidCases) {
        const { status, text } = await installStep(workspace, { target: "tool", ...fields });
        assert.equal(status, 2);
        assert.match(text, message);
      }
    });

    it("installs offline from the cache, and keeps credentials out of its output and state", async () => {
      const server = await startHttpServer({ "/a": createFileRoute(createVersionArchive("1")) });
      const workspace = createWorkspace();
      const step = { url: `${server.url.replace("//", "//user:secret@")}/a?token=secret`, dir: "pkg", target: "one" };
      const runs = [
        await installStep(workspace, step, "--offline"),
        await installStep(workspace, step),
        await installStep(workspace, { ...step, target: "two" }, "--offline"),
      ];
      assert.deepEqual(
        runs.map(({ error }) => error?.code),
        ["EOFFLINE", undefined, undefined],
      );
      assert.deepEqual(snapshotDirectory(workspace.path("two")), getExpectedTree("1"));
      assert.equal(server.requests.length, 1);
      assert.doesNotMatch(JSON.stringify([runs.map(({ text }) => text), snapshotDirectory(workspace.state)]), /secret/);
    });
  });
}
