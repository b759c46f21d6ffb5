// Usage, as root on Debian: node --import tsx test/compatibility/make-fixtures-c5c0bcf.js BUILT_CHECKOUT_OF_c5c0bcf
// Everything that fitout stores in the fixtures is written by that release's own code.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { createTarBytes } from "../support/archives.js";
import { runCleanUps } from "../support/clean-up.js";
import { createTempDirectory, writeFiles } from "../support/files.js";
import { createGitRepository } from "../support/npm.js";
import { user } from "../support/system.js";
import { resolveInRoot, getFixturePath, openMachine, ORIGIN, ROOT, runProgram } from "./machine.js";
import { BASE, createRootSystem } from "./root-system.js";
import { collectPublicNames } from "./surface.js";

const release = path.resolve(process.argv[2]);
const program = path.join(release, "dist/bin/fitout.cjs");

async function runChecked(...argv) {
  const { status, output } = await runProgram(...argv);
  assert.equal(status, 0, output);
}
const runRelease = (...args) => runChecked(process.execPath, program, ...args);

const createInstaller = (name, tasks, fields) => ({
  [`home/${name}/fitout.json`]: { name, version: "1.0.0", tasks, ...fields },
});
const createScript = (output) => `#!/bin/sh\necho ${output}\n`;
const createTarball = (...entries) => gzipSync(createTarBytes(...entries));

/** The served files of an npm package that has one command, in versions 1.0.0 and 2.0.0. */
function createNpmPackage(name) {
  const files = {};
  const versions = {};
  for (const version of ["1.0.0", "2.0.0"]) {
    const manifest = { name, version, bin: { [name]: "cli.sh" } };
    const tarball = createTarball(
      { name: "package/package.json", content: JSON.stringify(manifest) },
      { name: "package/cli.sh", content: createScript(`${name} ${version}`), mode: 0o755 },
      { name: "package/data.txt", content: "data\n" },
    );
    const integrity = `sha512-${createHash("sha512").update(tarball).digest("base64")}`;
    files[`served/npm/${name}-${version}.tgz`] = tarball;
    versions[version] = { ...manifest, dist: { tarball: `${ORIGIN}/npm/${name}-${version}.tgz`, integrity } };
  }
  return { ...files, [`served/${name}`]: { name, "dist-tags": { latest: "2.0.0" }, versions } };
}

/** The served files of the GitHub releases v1.0.0 and v2.0.0 of `acme/NAME`. */
function createReleases(name) {
  const files = ["v1.0.0", "v2.0.0"].flatMap((tag) => {
    const route = `acme/${name}/releases/download/${tag}/${name}.tar.gz`;
    const assets = [{ name: `${name}.tar.gz`, browser_download_url: `${ORIGIN}/${route}` }];
    return [
      [`served/${route}`, createTarball({ name, content: createScript(`${name} ${tag}`), mode: 0o755 })],
      [`served/api/repos/acme/${name}/releases/tags/${tag}`, { tag_name: tag, assets }],
    ];
  });
  return Object.fromEntries(files);
}

const createRegistryEntry = (name) => ({
  name,
  source: { id: `pkg:github/acme/${name}@v1.0.0`, asset: { file: `${name}.tar.gz` } },
  bin: { [name]: name },
});

const EXTENSION = `const fs = require("node:fs");
module.exports = require("fitout").defineManager({
  name: "marker",
  execute(item, context) {
    const file = context.resolve(item);
    context.record({ key: file, label: item, after: file });
    fs.writeFileSync(file, "marked");
  },
  revert: ({ after }) => fs.rmSync(after),
});
`;

const archive = { url: `${ORIGIN}/archive.tar.gz`, dir: "top" };
const USER_FILES = {
  "home/.bashrc": "# my bashrc\n",
  "home/.profile": "# my profile\n",
  "home/.gitconfig": "[user]\n\temail = mine@example.org\n[safe]\n\tdirectory = /mine\n",
  "home/settings.json": '{\n  // mine\n  "tabSize": 8,\n  "theme": "light",\n  "ratio": 1.50\n}\n',
  "home/config": "my config\n",
  "home/obsolete/notes": "my obsolete notes\n",
  "home/private/notes": "my private notes\n",
  "home/unpacked/notes": "my unpacked notes\n",
  "home/generated/log": "my log\n",
  "home/project/package.json": '{ "name": "mine" }\n',
  "home/half/rc": "my rc\n",
  "home/half/settings.json": '{ "key": "mine" }\n',
  "home/half/file": "my file\n",
};
const INSTALLERS = {
  ...createInstaller("edits", [
    {
      name: "blocks",
      install: [
        { block: { target: "~/.bashrc", content: "alias first=1" } },
        { block: { target: "~/.bashrc", content: "alias second=2" } },
      ],
    },
    { install: { block: { target: "~/.bashrc", content: "alias unnamed=3" } } },
    { name: "created", install: { block: { target: "~/created/rc", name: "explicit", content: "line" } } },
    {
      name: "json",
      install: { json: { target: "~/settings.json", set: { tabSize: 2, ratio: 2, "[go]": { tabs: true } } } },
    },
    { name: "git", install: { "git-config": { "user.email": "edits@example.org", "safe.directory": ["/srv/app"] } } },
    { name: "profile", install: { environment: { path: "~/bin", set: { EDITOR: "vi" }, profile: true } } },
  ]),
  ...createInstaller("team", [
    { name: "json", install: { json: { target: "~/settings.json", set: { tabSize: 4 } } } },
    { name: "git", install: { "git-config": { "user.email": "team@example.org" } } },
  ]),
  ...createInstaller(
    "files",
    [
      { name: "template", install: { file: { source: "config.in", target: "~/config", template: true } } },
      { name: "download", install: { file: { url: `${ORIGIN}/download.txt`, target: "~/download.txt" } } },
      { name: "folder", install: { folder: { target: "~/private", mode: "700" } } },
      { name: "absent", install: { absent: "~/obsolete" } },
      { name: "links", install: { symlink: { source: "dotfiles", target: "~/links", each: true } } },
      { name: "archive", install: { "tar.gz": { ...archive, target: "~/unpacked" } } },
    ],
    { vars: { color: "red" } },
  ),
  "home/files/config.in": "color={{color}}\n",
  "home/files/dotfiles/a": "a\n",
  "home/files/dotfiles/b": "b\n",
  ...createInstaller(
    "scripts",
    [
      {
        name: "database",
        install: { bash: { code: 'echo "create $1" >> ~/ran', undo: 'echo "drop $1" >> ~/ran', args: ["sh", "app"] } },
      },
      {
        name: "tenant",
        env: { NAME: "{{tenant}}" },
        install: { bash: { code: 'echo "add $NAME" >> ~/ran', undo: 'echo "remove $NAME" >> ~/ran' } },
      },
      {
        name: "generate",
        install: {
          bash: {
            code: "cat input.txt >> ~/generated/log; cp input.txt ~/generated/copy",
            reads: "input.txt",
            writes: "~/generated",
          },
        },
      },
    ],
    { vars: { tenant: { env: "TENANT" } } },
  ),
  "home/scripts/input.txt": "one\n",
  ...createInstaller("clones", [
    { name: "theme", install: { git: { url: resolveInRoot("served/theme"), target: "~/theme", ref: "v1" } } },
    { name: "branch", install: { git: { url: resolveInRoot("served/theme"), target: "~/branch" } } },
  ]),
  ...createInstaller("tools", [
    { name: "tool", install: { tool: "linter@v1.0.0" } },
    { name: "github", install: { github: "acme/finder@v1.0.0" } },
  ]),
  ...createInstaller("packages", [
    { name: "npm", cwd: "~/project", install: { npm: "local-cli@1.0.0" } },
    { name: "npm-g", install: { "npm-g": "global-cli@1.0.0" } },
  ]),
  ...createInstaller("extended", [{ name: "marker", install: { marker: "~/marked" } }]),
  ...createInstaller("bundled", [
    { name: "archive", install: { "tar.gz": { ...archive, target: "~/from-bundle/archive" } } },
    { name: "clone", install: { git: { url: resolveInRoot("served/theme"), target: "~/from-bundle/clone" } } },
    { name: "npm", cwd: "~/from-bundle/project", install: { npm: "local-cli@1.0.0" } },
  ]),
  ...createInstaller("killed", [
    { name: "finished", install: { block: { target: "~/half/rc", content: "finished" } } },
    {
      name: "half",
      install: [
        { block: { target: "~/half/rc", content: "half" } },
        { json: { target: "~/half/settings.json", set: { key: "half" } } },
        { file: { target: "~/half/file", content: "half" } },
        { git: { url: resolveInRoot("served/theme"), target: "~/half/clone" } },
        { bash: { code: "touch ~/half/database", undo: "rm ~/half/database" } },
        { bash: 'kill -9 "$(echo "$FITOUT_RUNS" | cut -d_ -f2)"' },
      ],
    },
  ]),
};

/** Excludes executables, the reserve file, and files that identify the host that created them. */
function writeArchive(name, directory) {
  const excluded = ["./scratch", "./node", "./home/bundle/fitout", "*/.cache/fitout/code*"];
  excluded.push(...["bin", "logs", "reserve", "runtime"].map((entry) => `*/.local/state/fitout/${entry}`));
  const flags = ["--format=pax", "--numeric-owner", ...excluded.map((pattern) => `--exclude=${pattern}`)];
  execFileSync("tar", ["czf", getFixturePath(name), ...flags, "-C", directory, "."]);
}

async function writeMachineFixture() {
  writeFiles(ROOT, {
    ...USER_FILES,
    ...INSTALLERS,
    ...createNpmPackage("local-cli"),
    ...createNpmPackage("global-cli"),
    ...Object.assign({}, ...["linter", "finder", "server"].map(createReleases)),
    "served/registry.json": ["linter", "server"].map(createRegistryEntry),
    "served/download.txt": "downloaded\n",
    // Enough files for the receipt to store the directory's contents separately.
    "served/archive.tar.gz": createTarball(
      ...Array.from({ length: 60 }, (_, index) => ({ name: `top/file-${index}`, content: `${index}\n` })),
    ),
    "served/theme/theme.txt": "one\n",
    "scratch/extension/package.json": { name: "marker", version: "1.0.0", main: "index.cjs" },
    "scratch/extension/index.cjs": EXTENSION,
  });
  const repository = createGitRepository({}, resolveInRoot("served/theme"));
  await runChecked("git", "-C", repository.folder, "tag", "v1");
  repository.commit({ "theme.txt": "two\n" });
  await runChecked("git", "-C", repository.folder, "tag", "v2");
  fs.rmSync(resolveInRoot("served/theme/.git/hooks"), { recursive: true });
  for (const name of ["description", "info/exclude"]) fs.rmSync(resolveInRoot("served/theme/.git", name));

  await runRelease("plugin", "add", resolveInRoot("scratch/extension"));
  for (const name of ["files", "clones", "tools", "packages"]) await runRelease("lock", name);
  for (const name of ["edits", "team", "files", "scripts", "clones", "tools", "packages", "extended"]) {
    await runRelease("install", name, "--yes");
  }
  const installTool = `const host = await require(process.argv[1]).createHost();
    await host.services.tools.install("server");
    await host.close();`;
  await runChecked(process.execPath, "-e", `(async () => { ${installTool} })()`, path.join(release, "dist/index.cjs"));
  await runRelease("bundle", "bundled", "-o", resolveInRoot("scratch/setup.sh"));
  await runChecked("sh", resolveInRoot("scratch/setup.sh"), "--extract", resolveInRoot("home/bundle"));
  await runChecked("sh", resolveInRoot("scratch/setup.sh"), "--yes");
  assert.equal((await runProgram(process.execPath, program, "install", "killed", "--yes")).status, "SIGKILL");
  writeArchive("machine-c5c0bcf.tar.gz", ROOT);
}

async function writeRootFixture() {
  const system = await createRootSystem(release);
  const [getTargetPath, log] = [(name) => `${BASE}/system/${name}`, `${BASE}/system/ran`];
  const tasks = [
    { name: "file", install: { file: { target: getTargetPath("tool"), content: "version one" } } },
    { name: "block", install: { block: { target: getTargetPath("hosts"), content: "block one" } } },
    { name: "script", install: { bash: { code: `echo create >> ${log}`, undo: `echo drop >> ${log}` } } },
  ];
  writeFiles(system.path(BASE), {
    ...createInstaller(
      "admin",
      tasks.map((task) => ({ ...task, root: true })),
    ),
    "system/tool": "original tool\n",
    "system/hosts": "original hosts\n",
  });
  system.sh(`mkdir ${BASE}/root-home; chown -R ${user.id}:${user.id} ${BASE}/home`);
  await system.runFitout("install", "admin", "--yes");
  writeArchive("root-c5c0bcf.tar.gz", system.path(BASE));
}

const machine = await openMachine();
try {
  await writeMachineFixture();
  await writeRootFixture();
  const surface = await collectPublicNames(release, createTempDirectory());
  fs.writeFileSync(getFixturePath("surface-c5c0bcf.json"), JSON.stringify(surface, null, 2));
} finally {
  machine.close();
  await runCleanUps("test");
}
