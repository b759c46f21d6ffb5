import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import {
  buildPackage,
  listFilesBelow,
  assertExitSuccess,
  createUnprivilegedWorkspace,
} from "../../support/autopackage.js";
import { snapshotDirectory } from "../../support/files.js";
import { createSystem, requireSystem } from "../../support/system.js";

const MIME = `<?xml version="1.0"?><mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-example"><glob pattern="*.example"/></mime-type></mime-info>`;
const files = {
  "bin/test-app": "#!/bin/sh\necho app\n",
  "etc/app.conf": "root=%PREFIX%\n",
  "lib/libexample.so.1.2": "",
  "lib/pkgconfig/app.pc": "prefix=/usr/local\nlibdir=${prefix}/lib\n",
  "share/app/data": "",
  "share/applications/app.desktop": "[Desktop Entry]\nExec=test-app %f\nTryExec=test-app\nActions=New;\n",
  "share/icons/hicolor/48x48/apps/app.png": "",
  "share/info/app.info": "in %PREFIX%\n",
  "share/locale/fr/LC_MESSAGES/app.mo": "",
  "share/man/man1/app.1": "",
  "share/mime/packages/app.xml": MIME,
};
const Install = `installExe bin/*; installConfig etc/*; installLib lib/*.so*; installPkgConfig lib/pkgconfig/*
  installData share/app; installDesktop Game share/applications/*; installIcon share/icons/hicolor
  installInfo share/info/*; installLocale share/locale/; installMan 1 share/man/man1/*; installMime share/mime/packages/*`;

describe("Autopackage's typed installers", () => {
  for (const [scenario, script] of [
    ["individually", Install],
    ["through installEverything", "installEverything"],
  ]) {
    it(`install each file type in its directory for a user ${scenario}, and uninstall completely`, async function () {
      const workspace = await createUnprivilegedWorkspace(this);
      const prefix = workspace.path("~/my apps");
      assertExitSuccess(
        await workspace.fitout(
          "install",
          await buildPackage(workspace, { files, Install: script }),
          "--prefix",
          prefix,
        ),
      );
      const isGenerated = (name) => /share\/mime\/(?!packages)|info\/dir$/.test(name);
      assert.deepEqual(
        listFilesBelow(workspace.home).filter((name) => !isGenerated(name)),
        [
          ".config/app.conf",
          ".icons/hicolor/48x48/apps/app.png",
          ".local/share/applications/app.desktop",
          ".local/share/icons/hicolor/48x48/apps/app.png",
          ".local/share/mime/packages/app.xml",
          ...[
            "bin/test-app",
            "lib/libexample.so",
            "lib/libexample.so.1.2",
            "lib/pkgconfig/app.pc",
            "share/app/data",
            "share/info/app.info.gz",
            "share/locale/fr/LC_MESSAGES/app.mo",
            "share/man/man1/app.1",
          ].map((name) => `my apps/${name}`),
        ],
      );
      assert.equal(workspace.read("~/.config/app.conf"), `root=${prefix}\n`);
      assert.equal(workspace.read(`${prefix}/lib/pkgconfig/app.pc`).split("\n")[0], `prefix=${prefix}`);
      assert.equal(
        gunzipSync(fs.readFileSync(`${prefix}/share/info/app.info.gz`)).toString(),
        `in ${prefix}/share/info\n`,
      );
      assert.deepEqual(workspace.read("~/.local/share/applications/app.desktop").split("\n").slice(1, 5), [
        "X-Autopackage=@example.org/app:1.0",
        "Actions=New;Verify;Remove;",
        `Exec="${prefix}/bin/test-app" %f`,
        `TryExec=${prefix}/bin/test-app`,
      ]);
      assertExitSuccess(await workspace.fitout("verify", "app"));
      assertExitSuccess(await workspace.fitout("uninstall", "app", "--yes"));
      assert.deepEqual(snapshotDirectory(workspace.home), {});
    });
  }

  it("use /usr/local, /etc and the linker's cache for root", async function () {
    requireSystem(this, "cc");
    const system = await createSystem();
    const workspace = system.workspace();
    const BuildPrepare =
      'echo "int f;" | cc -xc - -shared -Wl,-soname,libexample.so.1 -o "$build_root/lib/libexample.so.1.2"';
    const file = await buildPackage(workspace, { files, Install, BuildPrepare });
    for (const [prefix, ...flags] of [["/usr/local"], ["/opt/app", "--prefix", "/opt/app"]]) {
      assertExitSuccess(await workspace.fitout("install", file, ...flags));
      const expected = [
        "/etc/app.conf",
        "/usr/share/icons/hicolor/48x48/apps/app.png",
        `${prefix}/share/applications/app.desktop`,
      ];
      assert.deepEqual(expected.filter(system.exists), expected);
      assert.match(system.sh("/sbin/ldconfig -p"), new RegExp(`${prefix}/lib/libexample.so.1`));
    }
    assertExitSuccess(await workspace.fitout("uninstall", "app", "--yes"));
    assert.doesNotMatch(
      system.sh("/sbin/ldconfig -p; ls /etc /opt /usr/local/bin /etc/ld.so.conf.d"),
      /libexample|\bapp\b/,
    );
  });

  it("back up each modified configuration file as .apkgsave, newest first", async function () {
    const workspace = await createUnprivilegedWorkspace(this);
    const script = `installConfig etc/app.conf; getBaseline --name ~/.config/app.conf > ${workspace.path("baseline")}`;
    const file = await buildPackage(workspace, { files, Install: script });
    for (const edit of ["first", "second", "third"]) {
      assertExitSuccess(await workspace.fitout("install", file));
      fs.writeFileSync(workspace.path("~/.config/app.conf"), edit);
      assertExitSuccess(await workspace.fitout("uninstall", "app", "--yes"));
    }
    assert.equal(workspace.read("baseline").trim(), workspace.path("~/.config/app.conf"));
    assert.deepEqual(
      listFilesBelow(workspace.home).map((name) => `${name} ${workspace.read(`~/${name}`)}`),
      [".config/app.conf.apkgsave third", ".config/app.conf.apkgsave.1 second", ".config/app.conf.apkgsave.2 first"],
    );
  });

  it("wrap a program whose name is already on PATH, edit no startup file, and report skipped steps", async function () {
    const workspace = await createUnprivilegedWorkspace(this);
    const file = await buildPackage(workspace, {
      files: { sort: '#!/bin/sh\necho "$LD_LIBRARY_PATH $1"\n', "a.desktop": "[Desktop Entry]\nExec=sort\n" },
      Install: `installExe sort; updateEnv --append APP_PATH /x; installMimeDesktop --no-adjust-path a.desktop
        installGnome2Mime a; installGnome2AppEntry a; installGConfSchema a`,
    });
    const { stdout } = assertExitSuccess(await workspace.fitout("install", file));
    assert.equal(stdout.match(/does nothing/g).length, 3);
    assert.match(stdout, /export APP_PATH=\$\{APP_PATH:\+\$APP_PATH:\}\/x/);
    assert.deepEqual(listFilesBelow(workspace.home), [
      ".local/bin/.proxy.sort",
      ".local/bin/sort",
      ".local/share/applications/a.desktop",
    ]);
    assert.match(workspace.read("~/.local/share/applications/a.desktop"), /NoDisplay=true\nExec=sort\n$/);
    const output = execFileSync(workspace.path("~/.local/bin/sort"), ["a b"], { env: { PATH: process.env.PATH } });
    assert.equal(output.toString(), `${workspace.path("~/.local/lib")} a b\n`);
  });
});
