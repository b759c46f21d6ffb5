import { getUrlFileName } from "./urls.ts";
import type { Imports } from "./index.ts";
import { queryPackage, SYSTEM_FORMATS, type SystemFormat } from "./system-packages.ts";
import type { Package, PackageType, Program } from "./types.ts";

/** Pairs each Node architecture name with a pattern that matches the equivalent names in package file names. */
const ARCHITECTURES = Object.entries({
  x64: "x86[_-]64|amd64|x64",
  ia32: "i[3-6]86|x86(?![_-]64)",
  arm64: "aarch64|arm64",
  arm: "armhf|armel|armv[5-7]h?l?",
  ppc64: "ppc64(?:le|el)?",
  ppc: "ppc|powerpc",
  s390x: "s390x",
  riscv64: "riscv64",
}).map(([arch, names]) => ({ arch, pattern: new RegExp(`[._-](?:${names})(?![a-z0-9])`, "i") }));

const DOWNLOAD_ONLY: PackageType[] = ["exec", "src"];

export const isDownloadOnlyType = (type: PackageType) => DOWNLOAD_ONLY.includes(type);

/**
 * Returns the architecture in the file name of `link`, or `undefined`. The file name is parsed because the repository
 * format has no architecture field.
 */
export const parseFileArchitecture = (link: string) =>
  ARCHITECTURES.find(({ pattern }) => pattern.test(link.slice(link.lastIndexOf("/") + 1)))?.arch;

export function isCompatibleWithArch(item: Package, arch: string): boolean {
  const name = getUrlFileName(item.mirrors[0]!.url);
  return item.type === "src" || (!name.endsWith(".src.rpm") && (parseFileArchitecture(name) ?? arch) === arch);
}

/**
 * Returns the package types that can update `program`, in order of preference. If `program` is installed, the types of
 * other package managers are excluded, because a different package manager would install a second copy.
 */
export async function listUsablePackageTypes(imports: Imports, program: Program): Promise<PackageType[]> {
  const { engine } = imports;
  const isManagerAvailable = async (manager: string) =>
    engine.managerNames().some(({ name }) => name === manager) && engine.isAvailable(manager);
  const types: PackageType[] = (await isManagerAvailable("autopackage")) ? ["autopackage"] : [];
  if (program.autopackage) return [...types, ...DOWNLOAD_ONLY];
  for (const [type, format] of Object.entries(SYSTEM_FORMATS) as [PackageType, SystemFormat][]) {
    if (!(await isManagerAvailable(format.manager))) continue;
    if (await queryPackage(imports, format.createInstalledQuery(program.shortName))) return [type, ...DOWNLOAD_ONLY];
    types.push(type);
  }
  return [...types, ...DOWNLOAD_ONLY];
}
