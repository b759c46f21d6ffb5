import { type InstalledAutopackage, isRoot, type ReadContext } from "fitout/sdk";

export const toComponentId = (rootName: string) => `autopackage:${rootName}`;

export function listInstalledPackages(context: ReadContext): InstalledAutopackage[] {
  return context
    .installations()
    .flatMap(({ id, metadata }) => (id.startsWith(toComponentId("")) ? (metadata as InstalledAutopackage) : []));
}

export function findInstalledPackage(rootName: string, context: ReadContext): InstalledAutopackage | undefined {
  return listInstalledPackages(context).find((installed) => installed.rootName === rootName);
}

/** Returns the prefix of the installed package `rootName`, or else the default prefix for the current user. */
export function getDefaultPrefix(rootName: string, context: ReadContext): string {
  return findInstalledPackage(rootName, context)?.prefix ?? (isRoot() ? "/usr/local" : context.resolve("~/.local"));
}

/**
 * Returns whether the package with the digest `sha256` is installed and passes verification. If `prefix` is defined,
 * the package must also be installed in `prefix`.
 */
export async function isPackageInstalled(
  sha256: string,
  prefix: string | undefined,
  context: ReadContext,
): Promise<boolean> {
  const installed = listInstalledPackages(context).find((candidate) => candidate.sha256 === sha256);
  if (!installed || (prefix !== undefined && prefix !== installed.prefix)) return false;
  return isPackageIntact(installed.rootName, context);
}

/** Returns whether the package `rootName` and all transitive dependencies are installed and pass verification. */
export async function isPackageIntact(rootName: string, context: ReadContext): Promise<boolean> {
  const ids = new Set([toComponentId(rootName)]);
  for (const id of ids) {
    const installation = context.installations().find((candidate) => candidate.id === id);
    if (!installation || (await context.problemsOf(id)).length > 0) return false;
    for (const dependencyId of installation.needs) ids.add(dependencyId);
  }
  return true;
}
