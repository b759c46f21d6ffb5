import assert from "node:assert/strict";
import fs from "node:fs";
import { openPackage } from "../../../../managers/autopackage/format/package-file.ts";
import { listFilesBelow, formatSkeleton, formatApspec, assertExitSuccess } from "../../../support/autopackage.js";
import { requireTools } from "../../../support/tools.js";
import { createWorkspace, startProcess } from "../../../support/workspace.js";

const SPEC = "autopackage/default.apspec";
const createProject = (spec, files) => createWorkspace({ [SPEC]: formatApspec(spec), ...files });
const runBuild = (workspace, env) => workspace.start(["package", "build", "-o", "out.package"], { env }).finished;
const openBuiltPackage = (workspace) => openPackage(workspace.path("out.package"));

async function listPayload(workspace) {
  assertExitSuccess(await workspace.fitout("install", "out.package", "--prefix", workspace.path("~/p")));
  return listFilesBelow(workspace.path("~/p"));
}

describe("fitout package build", () => {
  it("runs the sections in one shell, and imports each item under its base name", async () => {
    const workspace = createProject(
      {
        Globals: 'declare sover="1.2"',
        BuildPrepare:
          'build_root=$PWD/own; mkdir -p own/lib own/doc; touch own/lib/libx.so.$sover own/doc/"a b" own/{c,d}',
        Imports:
          "import <<EOF\nlib/libx.so.$sover\n\n$source_dir/*.png\ndoc/a b\nEOF\necho c d | import extra/more\necho 'do*' | import",
        BuildUnprepare: "unprepareBuild; touch tidied",
        Install: "copyFiles * $PREFIX",
      },
      { "icon.png": "" },
    );
    assertExitSuccess(await runBuild(workspace));
    assert.ok(workspace.exists("tidied"));
    assert.deepEqual(await listPayload(workspace), [
      "a b",
      "doc/a b",
      "extra/more/c",
      "extra/more/d",
      "icon.png",
      "libx.so.1.2",
    ]);
  });

  it("configures with the build prefix, and skips the steps that environment variables disable", async function () {
    requireTools(this, "make");
    const workspace = createProject(
      { BuildPrepare: "prepareBuild --prefix=/elsewhere --enable-x", Install: "copyFiles * $PREFIX" },
      {
        configure: '#!/bin/sh\necho "$@" > arguments\n',
        Makefile: "all:\n\ttouch made\ninstall:\n\tinstall -D made $(DESTDIR)/usr/local/share/made\n",
        "ready/usr/local/share/ready": "",
      },
    );
    const skipping = { APKG_BUILD_SKIP_CONFIGURE: "1", APKG_BUILD_SKIP_MAKE: "1", APKG_BUILD_ROOT: "ready" };
    assertExitSuccess(await runBuild(workspace, skipping));
    assert.deepEqual(await listPayload(workspace), ["share/ready"]);
    assert.deepEqual(["arguments", "made"].filter(workspace.exists), []);
    assertExitSuccess(await runBuild(workspace));
    assert.equal(workspace.read("arguments"), "--prefix=/usr/local --enable-x\n");
    assert.deepEqual(await listPayload(workspace), ["share/made"]);
  });

  it("is reproducible with SOURCE_DATE_EPOCH, regardless of directory and umask", async () => {
    const spec = { Prepare: "require @zlib.org/zlib 1" };
    const [firstWorkspace, secondWorkspace] = [createProject(spec), createProject(spec)];
    const env = { SOURCE_DATE_EPOCH: "1000000000" };
    const umask = process.umask(0o077);
    const strict = runBuild(secondWorkspace, env);
    process.umask(umask);
    (await Promise.all([strict, runBuild(firstWorkspace, env)])).forEach(assertExitSuccess);
    const [first, second] = await Promise.all([firstWorkspace, secondWorkspace].map(openBuiltPackage));
    assert.equal(first.sha256, second.sha256);
    assert.equal(first.variables.TIMESTAMPBUILD, "2001-09-09T01:46:40Z");
  });

  for (const Compression of ["bzip2", "lzma"]) {
    it(`can compress with ${Compression}`, async function () {
      requireTools(this, "bzip2", "xz");
      const workspace = createProject({ meta: { Compression } });
      assertExitSuccess(await runBuild(workspace));
      assert.deepEqual(await listPayload(workspace), ["bin/test-app"]);
    });
  }

  it("embeds the referenced skeletons, and warns about a missing skeleton", async () => {
    const createSkeletonEntry = (directory, name, test = "") => [
      `${directory}/@example.org/${name}/skeleton.1`,
      formatSkeleton(name, test),
    ];
    const files = [
      createSkeletonEntry("autopackage", "a", "checkForPackage @example.org/b"),
      createSkeletonEntry("more", "b"),
      createSkeletonEntry("autopackage/skeletons", "part-1"),
      createSkeletonEntry("autopackage", "unused"),
    ];
    const Prepare =
      "require @example.org/a 1\nfor n in 1; do require @example.org/part-$n; done\nrequire @example.org/lost 1";
    const workspace = createProject({ Prepare }, Object.fromEntries(files));
    const { stderr } = assertExitSuccess(
      await runBuild(workspace, { AUTOPACKAGE_SKELETON_DIRS: workspace.path("more") }),
    );
    assert.match(stderr, /default.apspec:27: there is no skeleton for @example.org\/lost/);
    const embedded = [...(await openBuiltPackage(workspace)).members.keys()].filter((name) => name.startsWith("@"));
    assert.deepEqual(
      embedded.sort(),
      ["a", "b", "part-1"].map((name) => `@example.org/${name}/skeleton.1`),
    );
  });

  it("expands a template by config.status or the environment, and evaluates commands in Meta", async () => {
    const workspace = createWorkspace({
      [`${SPEC}.in`]: formatApspec({ version: "@VERSION@", meta: { Summary: "`echo $SHORTNAME` <it's>" } }),
    });
    assert.match((await runBuild(workspace)).stderr, /unexpanded placeholder @VERSION@.*\n.*default.apspec.in:4/);
    assertExitSuccess(await runBuild(workspace, { VERSION: "3" }));
    assert.equal((await openBuiltPackage(workspace)).variables.ROOTNAME, "@example.org/app:3");
    workspace.write({ "config.status": '#!/bin/sh\nfile=${1#--file=}\nsed s/@VERSION@/4/ "$file.in" > "$file"\n' });
    assertExitSuccess(await runBuild(workspace));
    const { record } = await openBuiltPackage(workspace);
    assert.deepEqual([record.version, record.summary], ["4", "app <it's>"]);
  });

  it("warns about an unexpanded placeholder outside comments", async () => {
    const workspace = createWorkspace({
      [`${SPEC}.in`]: formatApspec({ Prepare: "# @OLD@\nrequire @zlib.org/zlib @ZLIB@" }),
    });
    assert.match(
      assertExitSuccess(await runBuild(workspace)).stderr,
      /^.*apspec\.in:\d+: unexpanded placeholder @ZLIB@\n$/,
    );
  });

  for (const [scenario, spec, message] of [
    ["a file's name is not UTF-8", { BuildPrepare: "touch $build_root/$'caf\\xe9'" }, /the name of caf. is not UTF-8/],
    [
      "the last command of a section fails",
      { BuildPrepare: "true\nfalse" },
      /\[BuildPrepare\] failed with status 1.*\n.*apspec:14/,
    ],
    ["prepareBuild fails", { BuildPrepare: "prepareBuild\ntrue" }, /apspec:13\n.*\.\/configure/],
    ["a command fails and no files are imported", { BuildPrepare: "false\ntrue" }, /imported no files.*\n.*apspec:13/],
    ["a section exits", { BuildPrepare: "exit 0" }, /exited with status 0 before the build completed/],
    [
      "an import matches no files",
      { Imports: "echo none | import\ntrue" },
      /\[Imports\] failed.*\n.*apspec:16\n.*no file matches none/,
    ],
    ["a script is not bash", { Install: "true\nif then" }, /\[Install\] is not valid bash.*\n.*apspec:20/],
  ]) {
    it(`reports the error location, and preserves the previous package, when ${scenario}`, async () => {
      const workspace = createProject(spec, { "out.package": "earlier" });
      const { status, stderr } = await runBuild(workspace);
      assert.notEqual(status, 0);
      assert.match(stderr, message);
      assert.equal(workspace.read("out.package"), "earlier");
    });
  }

  it("only warns when a command fails in the middle of a section", async () => {
    const workspace = createProject({ Imports: "rm none.la\necho '*' | import" });
    assert.match(assertExitSuccess(await runBuild(workspace)).stderr, /apspec:16: a command in \[Imports\] failed/);
  });

  it("writes a package that invokes fitout install when executed", async () => {
    const workspace = createProject({}, { "bin/fitout": '#!/bin/sh\necho "$@"\n' });
    assertExitSuccess(await runBuild(workspace));
    const env = { PATH: `${workspace.path("bin")}:${process.env.PATH}` };
    const { stdout } = await startProcess("./out.package", ["--prefix", "x"], { cwd: workspace.project, env }).finished;
    assert.equal(stdout, "install ./out.package --prefix x\n");
  });
});

describe("fitout package info", () => {
  it("prints the same fields for a spec and its package, without executing either", async () => {
    const workspace = createProject({
      meta: { "DisplayName[de]": "Die Anwendung", License: "`touch ran; echo MIT`" },
      Description: "First.\nSecond.",
      "Description:de": "Erstens.",
      Globals: "touch ran; minor=3",
      Prepare: "require @zlib.org/zlib 1.$minor\nrecommendAtLeast @python.org/python:3",
    });
    assertExitSuccess(await runBuild(workspace));
    fs.rmSync(workspace.path("ran"));
    for (const file of [SPEC, "out.package"]) {
      const { json } = assertExitSuccess(await workspace.fitout("package", "info", file, "--json"));
      const expected = {
        rootName: "@example.org/app:1.0",
        shortName: "app",
        version: "1.0",
        displayName: "The app",
        description: "First.\nSecond.",
        requires: [{ rootName: "@zlib.org/zlib", interface: "1.3" }],
        recommends: [{ rootName: "@python.org/python", atLeast: "3" }],
        translations: { de: { displayName: "Die Anwendung", description: "Erstens." } },
      };
      assert.deepEqual(json, { ...json, ...expected });
    }
    assert.match((await workspace.fitout("package", "info", SPEC)).stdout, /Requires +@zlib.org\/zlib interface 1.3/);
    assert.ok(!workspace.exists("ran"));
  });

  it("exits with 2 for a file that is neither a spec nor a package", async () => {
    const workspace = createWorkspace({ "page.package": "<html>", "notes.txt": "hello" });
    for (const file of ["page.package", "notes.txt", "none", "."]) {
      assert.equal((await workspace.fitout("package", "info", file)).status, 2, file);
    }
  });
});
