// Tests for the behavior that published specs and packages depend on.
import assert from "node:assert/strict";
import {
  buildPackage,
  listFilesBelow,
  runInInstall,
  formatSkeleton,
  assertExitSuccess,
} from "../../support/autopackage.js";
import { requireCondition } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

/** Returns an ELF header that declares the word size `bits`. */
const createElfHeader = (bits) => Buffer.concat([Buffer.from([0x7f, 0x45, 0x4c, 0x46, bits / 32, 1, 1])], 64);

async function buildAndInstall(workspace, spec) {
  workspace.env.LD_LIBRARY_PATH = workspace.path("libraries");
  return workspace.fitout("install", await buildPackage(workspace, spec), "--prefix", workspace.path("~/apps"));
}

describe("a published Autopackage spec", () => {
  for (const [architecture, bits, status] of [
    ["x86", 32, 0],
    ["x86", 64, 1],
    ["x86 x86_64", 32, 1],
  ]) {
    it(`for ${architecture} ${status ? "rejects" : "accepts"} a ${bits}-bit library on x86_64`, async function () {
      requireCondition(this, process.arch === "x64", "an x86_64 machine");
      const workspace = createWorkspace({
        "libraries/libpart.so.4.1": createElfHeader(bits),
        "autopackage/@example.org/part/skeleton.1": formatSkeleton(
          "part",
          "INTERFACE_VERSIONS=$(testForLib -i libpart.so)",
        ),
      });
      const spec = { meta: { CPUArchitectures: architecture }, Prepare: "require @example.org/part 4" };
      const result = await buildAndInstall(workspace, spec);
      assert.equal(result.status, status, result.stdout + result.stderr);
    });
  }

  it("installs despite missing manuals, translations and data, and warns about each", async () => {
    const workspace = createWorkspace();
    const Install = "installExe bin/*; installMan 1 pages/*; installLocale po; installData art; installInfo app.info";
    const { stdout, stderr } = assertExitSuccess(await buildAndInstall(workspace, { Install }));
    assert.deepEqual(listFilesBelow(workspace.path("~/apps")), ["bin/test-app"]);
    for (const name of ["pages/*", "po", "art", "app.info"]) {
      assert.ok((stdout + stderr).includes(`${name} does not exist`), name);
    }
  });

  it("finds man/ and info/ under share/", async () => {
    const workspace = createWorkspace();
    const files = { "share/man/man1/a.1": "", "share/man/man5/b c.5": "", "share/info/a.info": "" };
    const Install = `installMan 1 man/man1/a.1; installMan 5 ./man/man5/*; installInfo info/*; copyFiles man "$PREFIX"`;
    assertExitSuccess(await buildAndInstall(workspace, { files, Install }));
    assert.deepEqual(
      listFilesBelow(workspace.path("~/apps")).filter((name) => !name.endsWith("/dir")),
      ["man/man1/a.1", "man/man5/b c.5", "share/info/a.info.gz", "share/man/man1/a.1", "share/man/man5/b c.5"],
    );
  });

  it("imports man/ from share/", async () => {
    const workspace = createWorkspace();
    const spec = { files: { "share/man/man1/a.1": "" }, Imports: "echo 'man/man1/*' | import" };
    assertExitSuccess(await buildAndInstall(workspace, { ...spec, Install: "installMan 1 a.1" }));
    assert.deepEqual(listFilesBelow(workspace.path("~/apps")), ["share/man/man1/a.1"]);
  });

  it("is still rolled back when a copy fails", async () => {
    const workspace = createWorkspace({ "../home/apps/share": "a file at the directory's path" });
    const files = { "bin/test-app": "", "art/a": "" };
    assert.equal((await buildAndInstall(workspace, { files, Install: "installExe bin/*; installData art" })).status, 1);
    assert.deepEqual(listFilesBelow(workspace.path("~/apps")), ["share"]);
  });

  it("finds well-known libraries and their installed versions without an embedded skeleton", async () => {
    const libraries = {
      "@opengl.org/glut 3": "libglut.so.3.12",
      "@rpm.org/popt 0": "libpopt.so.0.0",
      "@xiph.org/libao 2": "libao.so.2.1",
      "@gtkspell.sourceforge.net/gtkspell 0": "libgtkspell.so.0.0",
      "@mozilla.org/nss 3.9": "libnss3.so",
      "@mozilla.org/nspr 4": "libnspr4.so",
      "@gnu.org/gnutls 11": "libgnutls.so.11.1",
      "@gnu.org/ncurses 5": "libncurses.so.5.4",
      "@gnome.org/libsoup 2.2": "libsoup-2.2.so.8",
      "@68k.org/audiofile 0": "libaudiofile.so.0.0",
      "@trolltech.com/qt 3.2": "libqt-mt.so.3.3.8",
    };
    const workspace = createWorkspace(
      Object.fromEntries(Object.values(libraries).map((name) => [`libraries/${name}`, ""])),
    );
    const Prepare = Object.keys(libraries).map((args) => `require ${args}`);
    assertExitSuccess(await buildAndInstall(workspace, { Prepare: Prepare.join("\n") }));
    const { status, stderr } = await buildAndInstall(workspace, {
      name: "later",
      Prepare: "require @trolltech.com/qt 3.4",
    });
    assert.equal(status, 1);
    assert.match(stderr, /requires @trolltech.com\/qt/);
  });

  it("gets default text for the intl_* messages, unless it defines them", async () => {
    const Globals = 'intl_OWN=mine; say() { echo "$intl_DONE, ${intl_APKG_NOT_FOUND}, $intl_OWN"; }';
    assert.deepEqual(await runInInstall(createWorkspace(), ["say"], { Globals }), [
      { status: 0, output: "done, not found, mine" },
    ]);
  });
});
