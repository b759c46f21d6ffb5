import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { FitoutError, quoteShellArg } from "fitout/sdk";
import { create } from "tar";
import { hasNonUtf8Bytes, tryStatFile, writeTree } from "../disk.ts";
import { BASE_LANGUAGE } from "../format/definition.ts";
import { readElfFile } from "../format/elf.ts";
import { MEMBERS } from "../format/package-file.ts";
import { DIGEST_LABEL, PACKAGE_FORMAT } from "../format/package-header.ts";
import { type Variables } from "../format/shell-text.ts";
import type { Skeleton } from "../format/skeleton.ts";
import type { PackageSpec } from "../format/spec.ts";
import { formatTimestamp } from "../install/variables.ts";
import { formatExports, type ScriptHost } from "../shell/run-script.ts";
import { compareVersions } from "../versions.ts";

export interface PackageContents {
  spec: PackageSpec;
  /** The directory that contains the imported files. */
  payload: string;
  skeletons: Skeleton[];
  eula: Buffer | undefined;
  builtAt: Date;
  builtOn: string;
}

/** Maps each `Compression` value to a shell command. The `gzip` value is `undefined`, because Node implements gzip. */
export const COMPRESSORS: Record<string, string | undefined> = {
  gzip: undefined,
  bzip2: "bzip2 -c",
  lzma: "xz --format=lzma -c",
  xz: "xz -T1 -c",
};

export const getCompression = ({ variables }: PackageSpec) => variables.COMPRESSION?.toLowerCase() ?? "gzip";

const HEADER_KEYS = ["RootName", "ShortName", "SoftwareVersion", "InterfaceVersion", "PackageVersion"];
const BLANK_DIGEST = "0".repeat(64);

/** Returns every path under `directory` in sorted order, without following symlinks. */
function listPathsRecursively(directory: string, name = "."): string[] {
  if (hasNonUtf8Bytes(name) && !tryStatFile(path.join(directory, name), fs.lstatSync)) {
    const hint = "Rename the file, or exclude it from [Imports].";
    throw new FitoutError("EBUILD", `the name of ${path.normalize(name)} is not UTF-8`, { hint });
  }
  if (!fs.lstatSync(path.join(directory, name)).isDirectory()) return [name];
  const children = fs.readdirSync(path.join(directory, name)).sort();
  return [name, ...children.flatMap((child) => listPathsRecursively(directory, `${name}/${child}`))];
}

function createTarArchive(directory: string, file: string, mtime: Date, gzip: boolean): void {
  create(
    { file, cwd: directory, gzip, mtime, portable: true, noDirRecurse: true, sync: true, strict: true },
    listPathsRecursively(directory),
  );
}

function computeBuildVariables({ spec, payload, builtAt, builtOn }: PackageContents): Variables {
  const files = listPathsRecursively(payload)
    .map((name) => ({ file: path.join(payload, name), stats: fs.lstatSync(path.join(payload, name)) }))
    .filter(({ stats }) => !stats.isDirectory());
  const elfFiles = files.flatMap(({ file, stats }) => (stats.isFile() && readElfFile(file)) || []);
  const glibcVersion = elfFiles
    .flatMap((elfFile) => elfFile.listGlibcVersions())
    .sort(compareVersions)
    .at(-1);
  const declaredLanguages = spec.meta.find(({ key }) => key === "Language")?.value.match(/\S+/g) ?? [];
  const languages = [BASE_LANGUAGE, ...declaredLanguages, ...spec.translations.keys(), ...spec.descriptions.keys()];
  return {
    CPUARCHITECTURES: [...new Set(elfFiles.flatMap(({ architecture }) => architecture ?? []))].join(" "),
    ...spec.variables,
    LIBCSYMBOLS: glibcVersion ? `GLIBC_${glibcVersion}` : "",
    BUILDHOST: builtOn,
    EXPANDSIZE: String(files.reduce((sum, { stats }) => sum + stats.size, 0)),
    FILETOTAL: String(files.length),
    PACKAGELANGUAGES: [...new Set(languages)].join(" "),
    TIMESTAMPBUILD: formatTimestamp(builtAt),
  };
}

function createMetadataMembers(
  { spec, skeletons, eula }: PackageContents,
  variables: Variables,
): Map<string, string | Buffer> {
  const members = new Map<string, string | Buffer>();
  for (const [language, translated] of [[BASE_LANGUAGE, {}] as const, ...spec.translations]) {
    members.set(MEMBERS.environment + language, formatExports({ ...variables, ...translated }));
  }
  for (const [language, text] of spec.descriptions) members.set(MEMBERS.description + language, `${text}\n`);
  for (const [name, text] of Object.entries(spec.scripts))
    members.set(MEMBERS[name as keyof PackageSpec["scripts"]], text);
  for (const { rootName, file, text } of skeletons) members.set(path.join(rootName, path.basename(file)), text);
  if (eula) members.set(MEMBERS.eula, eula);
  return members;
}

function renderStub(variables: Variables, extraFields: Record<string, string | number>): string {
  const comments = Object.entries({
    FitoutFormat: PACKAGE_FORMAT,
    ...Object.fromEntries(HEADER_KEYS.map((key) => [key, variables[key.toUpperCase()]])),
    CPUArchitectures: variables.CPUARCHITECTURES,
    LibCSymbols: variables.LIBCSYMBOLS,
    [`DisplayName ${BASE_LANGUAGE}`]: variables.DISPLAYNAME,
    [`Summary ${BASE_LANGUAGE}`]: variables.SUMMARY,
    ...extraFields,
  }).flatMap(([key, value]) => (value ? `# ${key} ${String(value).replace(/[\p{Cc}\s]+/gu, " ")}\n` : []));
  return `#!/bin/bash
# autopackage fitout
${comments.join("")}${DIGEST_LABEL}${BLANK_DIGEST}
## END OF HEADER
command -v fitout >/dev/null && exec fitout install "$0" "$@"
echo "This package is installed with fitout, which is not on PATH." >&2
exit 127
## END OF STUB
`;
}

/** Writes a package file with `contents` to `workDirectory`, and returns the path of the package file. */
export async function writePackage(
  contents: PackageContents,
  workDirectory: string,
  host: ScriptHost,
): Promise<string> {
  const { spec, payload, builtAt } = contents;
  const resolveTempPath = (name: string) => path.join(workDirectory, name);
  const variables = computeBuildVariables(contents);
  writeTree(resolveTempPath("meta"), createMetadataMembers(contents, variables));
  for (const name of listPathsRecursively(resolveTempPath("meta")).map((relativePath) =>
    path.join(workDirectory, "meta", relativePath),
  )) {
    fs.chmodSync(name, fs.statSync(name).isDirectory() ? 0o755 : 0o644);
  }
  fs.chmodSync(payload, 0o755);
  const parts = [resolveTempPath("meta.packed"), resolveTempPath("payload.packed")] as const;
  createTarArchive(resolveTempPath("meta"), parts[0], builtAt, true);
  const compressor = COMPRESSORS[getCompression(spec)];
  createTarArchive(payload, compressor ? resolveTempPath("payload.tar") : parts[1], builtAt, !compressor);
  if (compressor) await host.script(`${compressor} < payload.tar > ${quoteShellArg(parts[1])}`, { cwd: workDirectory });

  const [MetaSize, DataSize] = parts.map((part) => fs.statSync(part).size) as [number, number];
  const stub = renderStub(variables, { Compression: getCompression(spec), MetaSize, DataSize });
  const hash = createHash("sha256").update(stub);
  for (const part of parts) for await (const chunk of fs.createReadStream(part)) hash.update(chunk as Buffer);
  const file = resolveTempPath("package");
  fs.writeFileSync(file, stub.replace(`\n${DIGEST_LABEL}${BLANK_DIGEST}`, `\n${DIGEST_LABEL}${hash.digest("hex")}`));
  for (const part of parts) await pipeline(fs.createReadStream(part), fs.createWriteStream(file, { flags: "a" }));
  return file;
}
