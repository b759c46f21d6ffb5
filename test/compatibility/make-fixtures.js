// Usage, as root on Debian: node --import tsx test/compatibility/make-fixtures.js BUILT_CHECKOUT_OF_3b205d5
// Everything that fitout stores in the fixtures is written by that release's own command.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { runCleanUps } from "../support/clean-up.js";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { buildGemFile, buildWheel } from "../support/languages.js";
import { resolveInRoot, openMachine, ORIGIN, ROOT, runProgram } from "./machine.js";
import { collectPublicNames } from "./surface.js";

const release = path.resolve(process.argv[2]);
const getFixturePath = (name) => new URL(`fixtures/${name}`, import.meta.url).pathname;
const runRelease = (...args) => runProgram(process.execPath, path.join(release, "dist/bin/fitout.cjs"), ...args);
async function expectSuccess(running) {
  const { status, output } = await running;
  if (status === 0) return;
  console.error(output);
  process.exitCode = 1;
}
const createInstaller = (name, tasks, fields) => ({
  [`home/${name}/fitout.json`]: JSON.stringify({ name, version: "1.0.0", tasks, ...fields }),
});
const createDownload = (file, target) => ({ url: `${ORIGIN}/${file}`, target });

const SPEC = `[Meta]
RootName: @example.org/greeter:1.0
ShortName: greeter
SoftwareVersion: 1.0
DisplayName: Greeter
Summary: Says hello
Maintainer: Maintainer <maintainer@example.org>
Packager: Packager <packager@example.org>
AutopackageTarget: 1.4
CPUArchitectures: all
[BuildPrepare]
mkdir "$build_root/bin"
echo 'echo hello' > "$build_root/bin/greeter"
[Imports]
echo '*' | import
[Prepare]
requireFile /bin/sh
[Install]
installExe bin/*
[Uninstall]
uninstallFromLog
`;

const machine = await openMachine();
try {
  writeFiles(ROOT, {
    // Enough files for the receipt to store the directory's contents separately.
    ...Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`scratch/tool/file-${index}`, `${index}\n`])),
    "scratch/package/package.json": JSON.stringify({ name: "tiny", version: "1.0.0", bin: { tiny: "tiny.js" } }),
    "scratch/package/tiny.js": "#!/usr/bin/env node\n",
    "served/.keep": "",
    "brew/bin/brew": '#!/bin/sh\necho "$*" >> "$HOME/ran"\nmkdir -p "$(dirname "$0")/../opt/$2"\n',
    "home/tar/file-1": "my tar\n",
    "home/zip/notes": "my zip\n",
    "home/link": "my link\n",
    "home/half/notes": "my half\n",
    "home/project/package.json": '{ "name": "mine" }\n',
    ...createInstaller("files", [
      { name: "tar", install: { "tar.gz": createDownload("tool.tar.gz", "~/tar") } },
      { name: "zip", install: { zip: createDownload("tool.zip", "~/zip") } },
      { name: "link", install: { symlink: { source: "~/tar/file-0", target: "~/link" } } },
      { name: "script", install: { bash: { code: "echo script >> ~/ran", undo: "echo undone >> ~/ran" } } },
      { install: [{ bash: "echo unnamed >> ~/ran" }, { message: "Hello" }], env: { COLOUR: "red" } },
    ]),
    ...createInstaller("languages", [
      { name: "npm", cwd: "~/project", install: { npm: resolveInRoot("served/tiny.tgz") } },
      { name: "npm-g", install: { "npm-g": resolveInRoot("served/tiny.tgz") } },
      {
        name: "pip",
        install: { pip: { packages: resolveInRoot("served/snake-1.0-py3-none-any.whl"), venv: "~/venv" } },
      },
      { name: "gem", install: { gem: resolveInRoot("served/ruby_stone-1.0.gem") } },
    ]),
    // A package that every Debian system has, so that neither creating nor using the fixture changes the system.
    ...createInstaller("system", [
      { name: "apt", install: { apt: "dpkg" } },
      { name: "brew", install: { brew: "formula" } },
    ]),
    ...createInstaller("bundled", [{ install: { "tar.gz": createDownload("tool.tar.gz", "~/from-bundle") } }]),
    ...createInstaller("killed", [
      { name: "finished", install: { bash: "echo finished >> ~/ran" } },
      {
        name: "half",
        install: [
          { "tar.gz": createDownload("tool.tar.gz", "~/half") },
          { bash: 'kill -9 "$(echo "$FITOUT_RUNS" | cut -d_ -f2)"' },
        ],
      },
    ]),
    "scratch/greeter/default.apspec": SPEC,
    "scratch/extension/package.json": JSON.stringify({ name: "hello", version: "1.0.0", main: "index.cjs" }),
    "scratch/extension/index.cjs": `module.exports = require("fitout").defineManager({ name: "hello", execute() {} });\n`,
  });
  writeFiles(resolveInRoot("served"), { ...buildWheel("snake", "1.0"), ...buildGemFile("ruby_stone", "1.0") });
  fs.chmodSync(resolveInRoot("brew/bin/brew"), 0o755);
  fs.chmodSync(resolveInRoot("home/link"), 0o640);
  const packCommand =
    "tar czf ../served/tiny.tgz package && cd tool && tar czf ../../served/tool.tar.gz * && zip -q ../../served/tool.zip file-[01]";
  execFileSync("sh", ["-c", packCommand], { cwd: resolveInRoot("scratch") });
  await expectSuccess(runProgram("python3", "-m", "venv", "--without-pip", "--system-site-packages", "venv"));

  await expectSuccess(runRelease("lock", "files"));
  for (const name of ["files", "languages", "system"]) await expectSuccess(runRelease("install", name, "--yes"));
  await expectSuccess(
    runRelease("package", "build", resolveInRoot("scratch/greeter/default.apspec"), "-o", "greeter.package"),
  );
  await expectSuccess(runRelease("install", "greeter.package", "--yes", "--prefix", resolveInRoot("home/apps")));
  await expectSuccess(runRelease("plugin", "add", resolveInRoot("scratch/extension")));
  await expectSuccess(runRelease("register", "editor", "--url", `${ORIGIN}/editor.xml`, "--version", "2.5"));
  await expectSuccess(runRelease("bundle", "bundled", "-o", resolveInRoot("scratch/setup.sh")));
  await expectSuccess(runProgram("sh", resolveInRoot("scratch/setup.sh"), "--extract", resolveInRoot("home/bundle")));
  assert.equal((await runRelease("install", "killed", "--yes")).status, "SIGKILL");

  // Excludes third-party executables, and files that identify the host that created them.
  const excludedPaths = [
    "scratch",
    "home/bundle/fitout",
    "node",
    "home/.local/state/fitout/bin",
    "home/.local/state/fitout/logs",
    "home/.local/state/fitout/runtime",
    "home/.cache/fitout/code*",
    "home/venv/pyvenv.cfg",
    "home/venv/lib64",
    "home/venv/bin/[pAa]*",
    "home/venv/lib/*/site-packages/pip*",
    "home/venv/lib/*/site-packages/setuptools*",
    "home/venv/lib/*/site-packages/pkg_resources",
    "home/venv/lib/*/site-packages/*distutils*",
  ];
  execFileSync("tar", [
    "czf",
    getFixturePath("machine.tar.gz"),
    "--format=pax",
    "-C",
    ROOT,
    ...excludedPaths.map((name) => `--exclude=./${name}`),
    ".",
  ]);
  fs.writeFileSync(
    getFixturePath("surface.json"),
    JSON.stringify(await collectPublicNames(release, createTempDirectory()), null, 2),
  );
} finally {
  machine.close();
  await runCleanUps("test");
}
