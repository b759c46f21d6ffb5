import fs from "node:fs";
import path from "node:path";
import type { Context, PackageRecord, Requirement, RetrievalRequest } from "fitout/sdk";
import { listPackageFiles } from "../disk.ts";
import { toPackageRecord } from "../format/definition.ts";
import { readHeader } from "../format/package-header.ts";
import { getArchitectureCompatibility } from "../machine.ts";
import { isRequirementMet, getAvailableVersions } from "../requirements.ts";
import { isInterruptionError } from "../shell/run-script.ts";
import { compareVersions } from "../versions.ts";
import { downloadSiblingPackages } from "./server.ts";

/** The locations that are searched before the retrievers are called. */
export interface SearchLocations {
  directories: readonly string[];
  /** The download URLs of the package that the step installs. The array is empty for a local package. */
  urls: readonly string[];
  /** The substrings to search for in package file names on the server. */
  names: readonly string[];
}

const toLocalCandidate = (file: string) => ({ file, name: path.basename(file) });

/** Returns the reason why `record` does not satisfy `requirement` on `arch`, or `undefined` if `record` matches. */
export function findMismatchReason(record: PackageRecord, requirement: Requirement, arch: string): string | undefined {
  const { rootName, version, interfaceVersion, architectures } = record;
  if (rootName !== requirement.rootName) return `is a package of ${rootName}`;
  if (!isRequirementMet(requirement, getAvailableVersions(record)))
    return `has version ${version} and interface ${interfaceVersion}`;
  return getArchitectureCompatibility(architectures, arch) ? undefined : `is built for ${architectures.join(", ")}`;
}

/**
 * Returns whether `file` is in a world-writable directory such as /tmp and is owned by another user. Installing such
 * a file would execute untrusted scripts with the privileges of the current user.
 */
function hasUntrustedOwner(file: string, { services }: Context): boolean {
  const isWorldWritable = (fs.statSync(path.dirname(file)).mode & 0o002) !== 0;
  const trustedUserIds = [0, process.getuid?.(), Number(services.c9!.env.SUDO_UID)];
  return isWorldWritable && !trustedUserIds.includes(fs.lstatSync(file).uid);
}

function findMatchingPackages(
  directory: string,
  requirement: Requirement,
  context: Context,
  reasons: string[],
): string[] {
  const { arch } = context;
  const matches: (PackageRecord & { file: string })[] = [];
  for (const file of listPackageFiles(directory)) {
    try {
      const record = toPackageRecord(readHeader(file).variables);
      if (record.rootName !== requirement.rootName) continue;
      const problem = hasUntrustedOwner(file, context)
        ? `is owned by another user, in the world-writable directory ${directory}`
        : findMismatchReason(record, requirement, arch);
      if (problem) reasons.push(`${path.basename(file)} ${problem}`);
      else matches.push({ ...record, file });
    } catch (error) {
      reasons.push(`${path.basename(file)}: ${(error as Error).message}`);
    }
  }
  const getArchitectureRank = ({ architectures }: PackageRecord) =>
    Number(getArchitectureCompatibility(architectures, arch) === "native");
  const comparePackages = (a: PackageRecord, b: PackageRecord) =>
    getArchitectureRank(b) - getArchitectureRank(a) ||
    compareVersions(b.version, a.version) ||
    compareVersions(b.packageVersion, a.packageVersion);
  return matches.sort(comparePackages).map(({ file }) => file);
}

/**
 * Yields the package files that may satisfy `request`. Searches `directories` first, then `urls`, and then calls the
 * registered retrievers. Appends rejection reasons and error messages to `reasons`.
 */
export async function* findCandidatePackages(
  request: RetrievalRequest,
  { directories, urls, names }: SearchLocations,
  context: Context,
  reasons: string[],
): AsyncGenerator<{ file: string; name: string }> {
  for (const directory of new Set(directories))
    yield* findMatchingPackages(directory, request, context, reasons).map(toLocalCandidate);
  for (const url of urls) yield* downloadSiblingPackages(url, { ...request, names }, context, reasons);
  for (const retriever of context.services.autopackage!.retrievers()) {
    try {
      const file = await retriever(request, context);
      if (file !== undefined) yield toLocalCandidate(file);
    } catch (error) {
      if (isInterruptionError(error)) throw error;
      reasons.push(...formatErrorLines(error));
    }
  }
}

/** Returns an array of `error.message`, followed by each entry of `error.details` as an indented line. */
export function formatErrorLines(error: unknown): string[] {
  const { message, details = [] } = error as Error & { details?: string[] };
  return [message, ...details.map((line) => `  ${line}`)];
}
