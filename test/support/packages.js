// Builds real system packages and repositories. A package is `{ name, version, depends, provides, replaces, script, files }`:
// `script` runs as root once it is unpacked, and every package installs /opt/<name>/version.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "./files.js";

export const debTools = ["apt-get", "dpkg-deb", "dpkg-scanpackages"];
export const rpmTools = ["dnf", "rpm", "rpmbuild", "createrepo_c"];

const runCommand = (command, args, cwd) => execFileSync(command, args, { cwd, stdio: "pipe" });

/** Returns the path of the .deb. */
export function buildDeb(
  { name, version = "1.0", depends, provides, replaces, script, files },
  directory = createTempDirectory(),
) {
  const fields = { Package: name, Version: version, Architecture: "all", Depends: depends, Provides: provides };
  const control = Object.entries({
    ...fields,
    Conflicts: replaces,
    Maintainer: "Tests <tests@example.org>",
    Description: "a fixture",
  });
  const tree = writeFiles(createTempDirectory(), {
    "DEBIAN/control": control.map(([field, value]) => (value ? `${field}: ${value}\n` : "")).join(""),
    [`opt/${name}/version`]: version,
    ...(script && { "DEBIAN/postinst": `#!/bin/sh\n${script}\n` }),
    ...files,
  });
  fs.chmodSync(tree, 0o755);
  const file = path.join(directory, `${name}_${version}.deb`);
  runCommand("dpkg-deb", ["--root-owner-group", "-Zgzip", "--build", tree, file]);
  return file;
}

/** Returns the path of the .rpm. */
export function buildRpm(
  { name, version = "1.0", depends, provides, replaces, script },
  directory = createTempDirectory(),
) {
  const spec = [
    `Name: ${name}\nVersion: ${version}\nRelease: 1\nSummary: a fixture\nLicense: none\nBuildArch: noarch`,
    depends && `Requires: ${depends}`,
    provides && `Provides: ${provides}`,
    replaces && `Obsoletes: ${replaces}`,
    "%description\na fixture",
    `%install\nmkdir -p %{buildroot}/opt/${name}\nprintf ${version} > %{buildroot}/opt/${name}/version`,
    // A scriptlet in shell would require a package that provides /bin/sh.
    script && `%post -p <lua>\nos.execute([==[${script}]==])`,
    `%files\n/opt/${name}/version`,
  ];
  const buildRoot = writeFiles(createTempDirectory(), { spec: spec.filter(Boolean).join("\n") });
  const macros = [
    `_topdir ${buildRoot}`,
    `_dbpath ${buildRoot}/db`,
    `_tmppath ${buildRoot}`,
    `_rpmdir ${directory}`,
    "_rpmfilename %%{NAME}-%%{VERSION}.rpm",
    "_buildhost localhost",
    "__os_install_post %{nil}",
  ];
  runCommand("rpmbuild", ["-bb", ...macros.flatMap((macro) => ["--define", macro]), "spec"], buildRoot);
  return path.join(directory, `${name}-${version}.rpm`);
}

function defineRepositoryFactory(build, writeIndex) {
  /** `add` publishes more packages. With scope "run" the repository outlives the test. */
  return (packages, scope = "test") => {
    const directory = createTempDirectory(scope);
    fs.chmodSync(directory, 0o755);
    const add = (newPackages) => {
      for (const definition of newPackages) build(definition, directory);
      writeIndex(directory);
    };
    add(packages);
    return { folder: directory, url: `file://${directory}`, add };
  };
}

export const createAptRepository = defineRepositoryFactory(buildDeb, (directory) =>
  writeFiles(directory, { Packages: runCommand("dpkg-scanpackages", ["--multiversion", "."], directory) }),
);

export const createYumRepository = defineRepositoryFactory(buildRpm, (directory) =>
  runCommand("createrepo_c", ["--no-database", "."], directory),
);

/** Returns the path of the .pkg.tar.gz, and writes its repository database entry to `directory/entries`. */
export function buildPacman(
  { name, version = "1.0", depends, provides, replaces, group },
  directory = createTempDirectory(),
) {
  const fields = {
    pkgname: name,
    pkgver: `${version}-1`,
    arch: "any",
    depend: depends,
    provides,
    conflict: replaces,
    group,
  };
  const lines = Object.entries(fields).map(([key, value]) => (value ? `${key} = ${value}\n` : ""));
  const tree = writeFiles(createTempDirectory(), { ".PKGINFO": lines.join(""), [`opt/${name}/version`]: version });
  const file = path.join(directory, `${name}-${version}-1-any.pkg.tar.gz`);
  runCommand("tar", ["-czf", file, ".PKGINFO", `opt/${name}`], tree);
  const entry = { FILENAME: path.basename(file), NAME: name, VERSION: fields.pkgver, CSIZE: fs.statSync(file).size };
  const descFields = { ...entry, DEPENDS: depends, PROVIDES: provides, CONFLICTS: replaces, GROUPS: group };
  const desc = Object.entries(descFields).map(([key, value]) => (value ? `%${key}%\n${value}\n\n` : ""));
  writeFiles(directory, { [`entries/${name}-${fields.pkgver}/desc`]: desc.join("") });
  return file;
}

export const createPacmanRepository = defineRepositoryFactory(buildPacman, (directory) => {
  const entries = path.join(directory, "entries");
  runCommand("tar", ["-czf", "../test.db", ...fs.readdirSync(entries)], entries);
  // pacman fetches a database only if it is at least a second newer than its own.
  const later = Date.now() / 1000 + fs.readdirSync(entries).length;
  fs.utimesSync(path.join(directory, "test.db"), later, later);
});
