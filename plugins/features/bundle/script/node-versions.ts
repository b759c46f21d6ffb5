import semver from "semver";
import { FitoutError } from "../../../../core/util/errors.ts";
import { packageManifest } from "../../../../core/util/package-files.ts";
import { buildShellScript } from "./shell.ts";

const DEFAULT_MIRROR = "https://nodejs.org/dist";
const MAX_ENCODED_VERSION = 1_000_000_000;

export interface NodeOptions {
  /** The accepted Node.js versions, as exact versions or semver ranges. Default: fitout's `engines.node`. */
  versions?: readonly string[];
  mirror?: string;
  /** Whether to embed the running Node.js in the self-extracting file, as the part named `node`. */
  embedded?: boolean;
}

export const getSupportedNodeRange = (): string => packageManifest.engines.node;

/**
 * Returns `comparators` encoded as the half-open interval `from-to`. Each bound is an integer that the shell can
 * compare: for example, version 20.19.1 is encoded as 20019001.
 */
function encodeVersionInterval(comparators: readonly semver.Comparator[]): string {
  let [from, to] = [0, MAX_ENCODED_VERSION];
  for (const { operator, semver: version, value } of comparators) {
    if (value === "") continue;
    const encoded = version.major * 1_000_000 + version.minor * 1000 + version.patch;
    if (!operator.startsWith("<")) from = Math.max(from, operator === ">" ? encoded + 1 : encoded);
    if (!operator.startsWith(">")) to = Math.min(to, operator === "<" ? encoded : encoded + 1);
  }
  return `${from}-${to}`;
}

/** Returns `process.versions.node` if it satisfies one of `ranges`, or else the highest lower bound of `ranges`. */
function selectDownloadVersion(ranges: readonly semver.Range[]): string {
  if (ranges.some((range) => range.test(process.versions.node))) return process.versions.node;
  return semver.rsort(ranges.flatMap((range) => semver.minVersion(range) ?? []))[0]!.version;
}

export function isNodeVersion(text: string): boolean {
  return semver.validRange(text) !== null && semver.minVersion(text) !== null;
}

/**
 * Validates `versions`, `mirror` and `embedded`, and returns the shell variables that node.sh and stub.sh use to
 * select a Node.js runtime.
 */
export function createNodeSettings({
  versions = [getSupportedNodeRange()],
  mirror = DEFAULT_MIRROR,
  embedded,
}: NodeOptions) {
  if (!/^https?:\/\/./.test(mirror)) {
    throw new FitoutError("EUSAGE", `"nodeMirror" (--node-mirror) must be an http or https URL, not "${mirror}"`);
  }
  const ranges = versions.map((version) => new semver.Range(version));
  const version = selectDownloadVersion(ranges);
  if (embedded && version !== process.versions.node) {
    throw new FitoutError(
      "EUSAGE",
      `Node.js ${process.versions.node} cannot be embedded: the version does not satisfy "nodeVersions" (${versions.join(", ")})`,
    );
  }
  return {
    node_required: versions.join(" or "),
    node_ranges: ranges.flatMap((range) => range.set.map(encodeVersionInterval)).join(" "),
    node_version: version,
    node_mirror: mirror,
    node_platform: embedded ? `${process.platform}-${process.arch}` : "",
  };
}

export const createDetectionScript = () =>
  buildShellScript({ node_ranges: createNodeSettings({}).node_ranges }, ["node.sh"]);
