import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "./files.js";
import { createSystem, requireSystem } from "./system.js";
import { createWorkspace } from "./workspace.js";

/** Returns the text of a spec file. Capitalized keys are sections; `meta` adds or replaces Meta keys. */
export function formatApspec({ name = "app", version = "1.0", meta = {}, ...sections } = {}) {
  const keys = {
    RootName: `@example.org/${name}:$SOFTWAREVERSION`,
    ShortName: name,
    SoftwareVersion: version,
    DisplayName: `The ${name}`,
    Summary: "Made for a test",
    Maintainer: "Maintainer <maintainer@example.org>",
    Packager: "Packager <packager@example.org>",
    AutopackageTarget: "1.2",
    CPUArchitectures: "all",
    ...meta,
  };
  const allSections = {
    Meta: Object.entries(keys)
      .flatMap(([key, value]) => (value === undefined ? [] : `${key}: ${value}`))
      .join("\n"),
    BuildPrepare: `mkdir "$build_root/bin"; printf '#!/bin/sh\\necho ${name} ${version}\\n' > "$build_root/bin/test-${name}"`,
    Imports: "echo '*' | import",
    Install: "installExe bin/*",
    Uninstall: "uninstallFromLog",
    ...sections,
  };
  return Object.entries(allSections)
    .map(([section, text]) => `[${section}]\n${text}\n`)
    .join("\n");
}

export const formatSkeleton = (name, test, extraSections = "") =>
  `[Meta]\nRootName: @example.org/${name}\nDisplayName: The ${name}\nShortName: ${name}\n\n[Test]\n${test}\n${extraSections}`;

export function assertExitSuccess(result) {
  assert.equal(result.status, 0, result.stdout + result.stderr);
  return result;
}

/** Builds NAME-VERSION.package in the project, from a spec and the `files` of its payload, and returns its name. */
export async function buildPackage(workspace, { files, output, ...spec } = {}) {
  const stem = `${spec.name ?? "app"}-${spec.version ?? "1.0"}`;
  const payload = Object.entries(files ?? {}).map(([name, content]) => [`payloads/${stem}/${name}`, content]);
  const copy = files && { BuildPrepare: `cp -R payloads/${stem}/. "$build_root"\n${spec.BuildPrepare ?? ""}` };
  workspace.write({
    [`autopackage/${stem}.apspec`]: formatApspec({ ...spec, ...copy }),
    ...Object.fromEntries(payload),
  });
  output ??= `${stem}.package`;
  assertExitSuccess(await workspace.fitout("package", "build", `autopackage/${stem}.apspec`, "-o", output));
  return output;
}

/** Creates a workspace whose commands run unprivileged, even if the tests run as root. `test` is mocha's `this`. */
export async function createUnprivilegedWorkspace(test, files) {
  if (process.getuid() !== 0) return createWorkspace(files);
  requireSystem(test);
  return (await createSystem()).workspace(files, { asUser: true });
}

/** Runs each of `scripts` in a subshell of one [Install] script, and returns its `{ status, output }`. */
export async function runInInstall(
  workspace,
  scripts,
  { files = { empty: "" }, section = "Install", Globals = "" } = {},
) {
  const out = workspace.path("results");
  const formatCase = (_, index) =>
    `( source ${workspace.path(`cases/${index}`)} ) > ${out}/${index}; echo $? > ${out}/${index}.status`;
  workspace.write(Object.fromEntries(scripts.map((script, index) => [`cases/${index}`, `${script}\n`])));
  const code = [`mkdir ${out}`, "set +e", ...scripts.map(formatCase)].join("\n");
  const file = await buildPackage(workspace, { files, Globals, Install: "", [section]: code });
  assertExitSuccess(await workspace.fitout("install", file, "--prefix", workspace.path("~/prefix")));
  return scripts.map((_, index) => ({
    status: Number(workspace.read(`results/${index}.status`)),
    output: workspace.read(`results/${index}`).replace(/\n$/, ""),
  }));
}

/** `rename` is a sed command for the names. */
const createCompressedTar = (files, compressor, rename = "s/^//") =>
  execFileSync("bash", ["-c", `tar --transform "$(printf '${rename}')" -cf - . | ${compressor}`], {
    cwd: writeFiles(createTempDirectory(), files),
  });

/** Returns a package in the original Autopackage layout. Running its stub or boilerplate creates the file `trap`. */
export function createLegacyPackage({
  target,
  codec = "bzip2",
  payload,
  rename,
  prepare = "",
  install,
  trap,
  metadata = {},
}) {
  const isBare = target === "1.4";
  const wrapScript = (script) =>
    isBare
      ? script
      : `touch ${trap}\n### user script begins here ###\n${script}\n### user script ends here ###\nexit 9\n`;
  const formatEnvironment = (name) =>
    `export ROOTNAME="@example.org/old:2.1"\nexport SHORTNAME="old"\nexport SOFTWAREVERSION="2.1"\n` +
    `export PACKAGEVERSION=""\nexport DISPLAYNAME="${name}"\nexport AUTOPACKAGETARGET="${target}"\n`;
  const meta = createCompressedTar(
    {
      "apkg-environment.en": formatEnvironment('Old \\"Timer\\"'),
      "apkg-environment.fr": Buffer.from(formatEnvironment("Vétéran"), "latin1"),
      "apkg-prep-install-script": wrapScript(prepare),
      "apkg-install-script": wrapScript(install),
      "apkg-uninstall": "uninstallFromLog\n",
      ...metadata,
    },
    "gzip",
  );
  const data = createCompressedTar(payload, codec === "lzma" ? "xz --format=lzma" : "bzip2", rename);
  const md5 = createHash("md5").update(data).digest("hex");
  const names =
    target === "1.0"
      ? ["skipLines", "metaSize", "dataSize", "MD5"]
      : ["skip_lines", "meta_size", "data_size", "md5_sum"];
  const createStubLines = (skip) => [
    "#!/bin/bash",
    `# autopackage ${target}`,
    "# \x01\x01\x01\x01",
    "# DisplayName fr Veteran",
    '# DisplayName en Old "Timer"',
    "# RootName @example.org/old:2.1",
    "# ShortName old",
    "# SoftwareVersion 2.1",
    "# InterfaceVersion ",
    `# CPUArchitecture${isBare ? "s" : ""} ${process.arch}`,
    ...(isBare
      ? [`# MetaSize ${meta.length}`, `# DataSize ${data.length}`, "# LibCSymbols GLIBC_2.0 GLIBC_2.1.3"]
      : []),
    ...(target === "1.0" ? [] : ["## END OF HEADER", `export compression="${codec}"`]),
    ...[skip, meta.length, data.length, md5].map(
      (value, index) => `${index % 2 ? "export " : ""}${names[index]}="${value}"`,
    ),
    `touch ${trap}`,
    "## END OF STUB",
  ];
  return Buffer.concat([Buffer.from(`${createStubLines(createStubLines(0).length + 1).join("\n")}\n`), meta, data]);
}

/** Returns the relative paths of the files and symlinks below `directory`, which need not exist. */
export function listFilesBelow(directory) {
  if (!fs.existsSync(directory)) return [];
  const isFile = (name) => !fs.lstatSync(path.join(directory, name)).isDirectory();
  return fs.readdirSync(directory, { recursive: true }).filter(isFile).sort();
}
