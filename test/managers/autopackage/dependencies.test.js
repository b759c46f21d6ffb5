import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { pathToFileURL } from "node:url";
import {
  buildPackage,
  listFilesBelow,
  formatSkeleton,
  formatApspec,
  assertExitSuccess,
  createUnprivilegedWorkspace,
} from "../../support/autopackage.js";
import { snapshotDirectory } from "../../support/files.js";
import { startHttpServer } from "../../support/server.js";
import { requireRoot, requireTools } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

const installPackage = (workspace, file, ...extraArgs) =>
  workspace.fitout("install", file, "--prefix", workspace.path("~/p"), ...extraArgs);
const buildPackages = (workspace, specs) => Promise.all(specs.map((spec) => buildPackage(workspace, spec)));
const formatRequireLines = (...names) => names.map((name) => `require @example.org/${name} 0`).join("\n");
const listInstalledPrograms = (workspace) =>
  listFilesBelow(workspace.path("~/p/bin")).map((name) => workspace.read(`~/p/bin/${name}`).match(/echo (.*)/)[1]);

describe("Autopackage's dependencies", () => {
  it("support installing, running, upgrading and completely removing a C program and its library", async function () {
    requireTools(this, "cc", "make");
    const configure = '#!/bin/sh\necho "prefix = ${1#--prefix=}" > config.mk\n';
    const workspace = await createUnprivilegedWorkspace(this, {
      "lib/configure": configure,
      "lib/greet.c": "int greeting(void) { return MINOR; }\n",
      "lib/Makefile": `include config.mk\nall:\n\t$(CC) -shared -fPIC -DMINOR=$(MINOR) -Wl,-soname,libgreet.so.1 greet.c -o libgreet.so
install:\n\tinstall -D libgreet.so $(DESTDIR)$(prefix)/lib/libgreet.so.1.$(MINOR).0\n`,
      "app/configure": configure,
      "app/main.c": '#include <stdio.h>\nint greeting(void);\nint main(void) { printf("%d", greeting()); }\n',
      "app/Makefile": `include config.mk\nall:\n\t$(CC) main.c -L../lib -lgreet -o greeter\ninstall:\n\tinstall -D greeter $(DESTDIR)$(prefix)/bin/greeter\n`,
      "autopackage/@example.org/greet/skeleton.1": formatSkeleton(
        "greet",
        "INTERFACE_VERSIONS=$(testForLib -i libgreet.so)",
      ),
    });
    for (const minor of [0, 1]) {
      const version = `1.${minor}`;
      const common = { version, BuildUnprepare: "unprepareBuild" };
      await buildPackage(workspace, {
        ...common,
        name: "greet",
        meta: { InterfaceVersion: version, CPUArchitectures: undefined },
        BuildPrepare: `MINOR=${minor} CC=apgcc prepareBuild --src lib`,
        Install: "installLib lib/*",
      });
      const app = await buildPackage(workspace, {
        ...common,
        BuildPrepare: "prepareBuild --src app",
        Prepare: `require @example.org/greet ${version}`,
      });
      assertExitSuccess(await workspace.fitout("install", app));
      assert.equal(execFileSync(workspace.path("~/.local/bin/greeter"), { env: {} }).toString(), String(minor));
      assert.deepEqual(listFilesBelow(workspace.path("~/.local/lib")), [
        "libgreet.so",
        "libgreet.so.1",
        `libgreet.so.${version}.0`,
      ]);
    }
    const refused = await workspace.fitout("uninstall", "greet", "--yes");
    assert.notEqual(refused.status, 0);
    assert.match(refused.stderr, /app/);
    assertExitSuccess(await workspace.fitout("uninstall", "app", "--yes"));
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("are all prepared before any is installed, and a shared dependency is installed only once", async () => {
    const workspace = createWorkspace();
    const createTracingSpec = (name, ...needs) => ({
      name,
      Prepare: `echo prepare ${name} >> ~/trail\n${formatRequireLines(...needs)}`,
      Install: `echo install ${name} >> ~/trail`,
    });
    const [app] = await buildPackages(workspace, [
      createTracingSpec("app", "left", "right"),
      createTracingSpec("left", "base"),
      createTracingSpec("right", "base"),
      createTracingSpec("base"),
    ]);
    assertExitSuccess(await installPackage(workspace, app));
    assert.equal(
      workspace.read("~/trail").trim().replaceAll("\n", ", "),
      "prepare app, prepare left, prepare base, prepare right, install base, install left, install right, install app",
    );
  });

  it("are not resolved from another user's package in a world-writable directory", async function () {
    requireRoot(this);
    const workspace = createWorkspace();
    const [app, base] = await buildPackages(workspace, [{ Prepare: formatRequireLines("base") }, { name: "base" }]);
    fs.chownSync(workspace.path(base), 12345, 12345);
    fs.chmodSync(workspace.project, 0o1777);
    const { status, stderr } = await installPackage(workspace, app);
    assert.match(stderr, /base-1.0.package is owned by another user/);
    assert.deepEqual([status, listInstalledPrograms(workspace)], [1, []]);
    fs.chmodSync(workspace.project, 0o755);
    assertExitSuccess(await installPackage(workspace, app));
  });

  it("are listed in the error when they form a cycle", async () => {
    const workspace = createWorkspace();
    const [app] = await buildPackages(workspace, [
      { Prepare: formatRequireLines("b") },
      { name: "b", Prepare: formatRequireLines("app") },
    ]);
    const { status, stderr } = await installPackage(workspace, app);
    assert.equal(status, 1);
    assert.match(stderr, /cycle: @example.org\/app → @example.org\/b → @example.org\/app/);
  });

  it("are all reported with reasons when missing, and the script stops at the first", async () => {
    const workspace = createWorkspace({
      "autopackage/@example.org/old/skeleton.1": formatSkeleton("old", "INTERFACE_VERSIONS=1.2"),
    });
    const Prepare = `require @example.org/spare 1 || true\nrequire @example.org/old 2\ntouch ~/ran\n${formatRequireLines("middle")}\nname=absent\n${formatRequireLines("$name")}\nrequireFile /no/such`;
    const [app] = await buildPackages(workspace, [
      { Prepare },
      { name: "middle", Prepare: formatRequireLines("deep") },
      { name: "old" },
    ]);
    const { error } = (await installPackage(workspace, app, "--json")).events.at(-1);
    assert.equal(
      error.message,
      "app requires @example.org/old interface 2, @example.org/middle interface 0, @example.org/absent interface 0, /no/such",
    );
    for (const reason of [
      /installed versions: 1\.2/,
      /old-1.0.package has version 1.0 and interface 0.0/,
      /deep interface 0 is missing/,
    ]) {
      assert.match(error.details.join("\n"), reason);
    }
    assert.deepEqual(snapshotDirectory(workspace.home), {});
  });

  it("resolve to the best compatible package that is not corrupt", async () => {
    const workspace = createWorkspace();
    const createLibrarySpec = (version, InterfaceVersion) => ({ name: "lib", version, meta: { InterfaceVersion } });
    const Prepare = "require @example.org/lib 1.2\nrecommend @example.org/none 1\nretrieve @example.org/tool:2003";
    const [app, damaged] = await buildPackages(workspace, [
      { Prepare },
      createLibrarySpec("1.11", "1.5"),
      createLibrarySpec("1.10", "1.4"),
      createLibrarySpec("1.9", "1.2"),
      createLibrarySpec("2.0", "2.2"),
      ...["2003", "2004"].map((version) => ({ name: "tool", version })),
    ]);
    fs.writeFileSync(
      workspace.path(damaged),
      fs.readFileSync(workspace.path(damaged), "latin1").replace("Made for", "Mode for"),
      "latin1",
    );
    assert.match(
      assertExitSuccess(await installPackage(workspace, app)).stdout,
      /app recommends @example.org\/none interface 1/,
    );
    assert.deepEqual(listInstalledPrograms(workspace), ["app 1.0", "lib 1.10", "tool 2003"]);
  });

  it("can be retrieved by a skeleton's [Retrieval], but exit status 0 alone does not satisfy them", async () => {
    const createRetrievalSkeleton = (name, code) => [
      `autopackage/@example.org/${name}/skeleton.1`,
      formatSkeleton(name, "", `[Retrieval]\n${code}\n`),
    ];
    const workspace = createWorkspace(
      Object.fromEntries([
        createRetrievalSkeleton("virtual", "retrieve @example.org/real"),
        createRetrievalSkeleton("idle", "true"),
      ]),
    );
    const [app, other] = await buildPackages(workspace, [
      { Prepare: formatRequireLines("virtual") },
      { name: "other", Prepare: formatRequireLines("idle") },
      { name: "real" },
    ]);
    assertExitSuccess(await installPackage(workspace, app));
    assert.equal((await installPackage(workspace, other)).status, 1);
    assert.deepEqual(listInstalledPrograms(workspace), ["app 1.0", "real 1.0"]);
  });

  it("need no package file if already installed, and are retained while any dependent remains", async () => {
    const workspace = createWorkspace();
    const Prepare = "retrieve @example.org/lib 0";
    const [app, other, libraryPackage] = await buildPackages(workspace, [
      { Prepare },
      { name: "other", Prepare },
      { name: "lib" },
    ]);
    assertExitSuccess(await installPackage(workspace, app));
    fs.rmSync(workspace.path(libraryPackage));
    assertExitSuccess(await installPackage(workspace, other));
    assertExitSuccess(await workspace.fitout("uninstall", "app", "--yes"));
    assert.deepEqual(listInstalledPrograms(workspace), ["lib 1.0", "other 1.0"]);
  });

  it("are not upgraded to an interface that a dependent cannot use, unless forced", async () => {
    const workspace = createWorkspace();
    const next = { name: "lib", version: "2.0", meta: { InterfaceVersion: "2.0" } };
    const [app, , breaking] = await buildPackages(workspace, [
      { Prepare: formatRequireLines("lib") },
      { name: "lib" },
      next,
    ]);
    assertExitSuccess(await installPackage(workspace, app));
    assert.match((await installPackage(workspace, breaking)).stderr, /app requires @example.org\/lib interface 0/);
    assertExitSuccess(await installPackage(workspace, breaking, "--force"));
  });

  it("are requested from a plugin's retriever, with the repositories in order", async () => {
    const workspace = createWorkspace({
      "autopackage/@example.org/lib/skeleton.1": formatSkeleton("lib", "").replace(
        "[Test]",
        "Repository: skeleton.xml\n[Test]",
      ),
      "retriever.cjs": `module.exports = Object.assign((options, { autopackage, Plugin }, register) => {
        autopackage.addRetriever(async (request, context) => {
          context.notify("info", JSON.stringify(request));
          return context.resolve("far/lib.package");
        }, new Plugin());
        register(null, {});
      }, { consumes: ["autopackage", "Plugin"], provides: [] });`,
    });
    const Prepare = `registerRepository @example.org/lib first.xml\n${formatRequireLines("lib")}`;
    const [app] = await buildPackages(workspace, [
      { Prepare, meta: { Repository: "own.xml" } },
      { name: "lib", output: "far/lib.package" },
    ]);
    const { stdout } = assertExitSuccess(await installPackage(workspace, app, "--plugin", "./retriever.cjs"));
    assert.ok(stdout.includes('"interface":"0","repositories":["first.xml","skeleton.xml","own.xml"]'), stdout);
  });

  it("exclude a file whose absence the script handles", async () => {
    const workspace = createWorkspace();
    const file = await buildPackage(workspace, { Prepare: "requireFile /no/such/file || true\nfalse" });
    assert.match((await installPackage(workspace, file)).stderr, /the \[Prepare\] script of app failed/);
  });

  describe("of a package specified by URL", () => {
    let workspace, files;
    const installFromUrl = (autopackage) => {
      workspace.write({ "fitout.json": { name: "tools", tasks: [{ install: { autopackage } }] } });
      return installPackage(workspace, ".");
    };
    const readServedPackage = (file) => fs.readFileSync(workspace.path(`site/${file}.package`));

    beforeEach(async () => {
      workspace = createWorkspace();
      const specs = [
        { Prepare: formatRequireLines("lib") },
        { name: "lib", version: "1.9", Prepare: formatRequireLines("base") },
        { name: "lib", version: "1.10", Prepare: formatRequireLines("base") },
        { name: "lib", version: "2.0", meta: { InterfaceVersion: "2.0" } },
        { name: "base" },
      ];
      files = specs.map(({ name = "app", version = "1.0" }) => `${name}-${version}`);
      await buildPackages(
        workspace,
        specs.map((spec, index) => ({ ...spec, output: `site/${files[index]}.package` })),
      );
    });

    it("resolve to the newest compatible package in the server's index page", async () => {
      const links = [...files, "other-1.0", "lib-3.0"].map((file) => `<a href="/files/${file}.package">${file}</a>`);
      const { url, requests } = await startHttpServer({
        "/files/": `<!DOCTYPE html><html>${links.join("")}</html>`,
        ...Object.fromEntries(files.map((file) => [`/files/${file}.package`, readServedPackage(file)])),
      });
      assertExitSuccess(await installFromUrl(`${url}/files/app-1.0.package?key=1`));
      assert.deepEqual(listInstalledPrograms(workspace), ["app 1.0", "base 1.0", "lib 1.10"]);
      assert.ok(!requests.some((request) => /other|lib-1\.9/.test(request.url)));
    });

    it("are requested by file name when the server has no index page", async () => {
      const { url, routes } = await startHttpServer({
        "/app.package": readServedPackage("app-1.0"),
        "/lib.package": readServedPackage("lib-2.0"),
      });
      assert.match((await installFromUrl(`${url}/app.package`)).stderr, /lib\.package: the package has version 2\.0/);
      Object.assign(routes, {
        "/lib.package": readServedPackage("lib-1.9"),
        "/base.package": readServedPackage("base-1.0"),
      });
      assertExitSuccess(await installFromUrl(`${url}/app.package`));
      assert.deepEqual(listInstalledPrograms(workspace), ["app 1.0", "base 1.0", "lib 1.9"]);
    });

    it("are resolved from the directory of a file: URL", async () => {
      assertExitSuccess(await installFromUrl(pathToFileURL(workspace.path("site/app-1.0.package")).href));
      assert.deepEqual(listInstalledPrograms(workspace), ["app 1.0", "base 1.0", "lib 1.10"]);
    });
  });

  it("on common libraries are detected by the bundled skeletons", async function () {
    requireTools(this, "python3", "perl");
    const libraries = [
      "z.so.1.2.13",
      "png16.so.16.39.0",
      "xml2.so.2.9.14",
      "gtk-x11-2.0.so.0.2400.33",
      "glib-2.0.so.0.7400.6",
      "SDL-1.2.so.0.11.4",
      "SDL2-2.0.so.0.2600.5",
      "GL.so.1.7.0",
      "GLU.so.1.3.1",
      "freetype.so.6.18.3",
      "stdc++.so.6.0.30",
      ...`SDL_image-1.2.so.0.8.4 SDL_mixer-1.2.so.0.12.0 SDL_net-1.2.so.0.8.0 SDL_ttf-2.0.so.0.10.1 jpeg.so.62.3.0
        ogg.so.0.8.5 vorbis.so.0.4.9 sndfile.so.1.0.35 xslt.so.1.1.35 X11.so.6.4.0 gmodule-2.0.so.0.7400.6
        glade-2.0.so.0.0.7`.split(/\s+/),
    ];
    const requirements =
      `zlib.org/zlib 1.2, libpng.org/libpng 3, libpng.org/libpng 16, xmlsoft.org/libxml2 2.6, gnome.org/libxml 2,
      gtk.org/gtk 2.4, gtk.org/glib 2.8, libsdl.org/sdl 1.2, libsdl.org/sdl 2.26, opengl.org/opengl 1.2, opengl.org/glu 1.3,
      freetype.org/freetype 6, gnu.org/libstdc++ 6, python.org/python 3.2, perl.org/perl 5.8,
      libsdl.org/sdl_image 1.2, libsdl.org/sdl_mixer 1.2, libsdl.org/sdl_net 1.2, libsdl.org/sdl_ttf 2.0,
      jig.org/libjpeg 62, xiph.org/libogg 0.5, xiph.org/libvorbis 0.3, mega-nerd.com/libsndfile 1.0,
      xmlsoft.org/libxslt 1.1, xfree86.org/xlib 6, gtk.org/gmodule 0, glade.gnome.org/libglade 2.4`.split(/,\s+/);
    const Prepare = requirements.map((args) => `require @${args}\n! checkForPackage -i 99 @${args} || exit`).join("\n");
    const workspace = createWorkspace(Object.fromEntries(libraries.map((name) => [`libs/lib${name}`, ""])));
    workspace.write({
      "autopackage/default.apspec": formatApspec({
        Prepare: `export LD_LIBRARY_PATH=${workspace.path("libs")}\n${Prepare}`,
      }),
    });
    assert.equal(assertExitSuccess(await workspace.fitout("package", "build")).stderr, "");
    assertExitSuccess(await installPackage(workspace, "app-1.0.package"));
  });
});
