import { unescape } from "node:querystring";
import { FitoutError } from "../../../core/util/errors.ts";
import type { DownloadRequest } from "../../../sdk/contract/downloads.ts";

/** The length of a digest in hexadecimal digits, strongest algorithm first. */
const HEX_DIGEST_LENGTHS = { sha512: 128, sha384: 96, sha256: 64, sha1: 40 };

export type Algorithm = keyof typeof HEX_DIGEST_LENGTHS;

/** The expected checksum of a file. A match with any of `digests` is sufficient. */
export interface Checksum {
  algorithm: Algorithm;
  digests: string[];
  /** The `hint` of the ECHECKSUM error that is thrown on a mismatch. */
  hint: string;
}

export const isSha256 = (text: unknown): text is string => typeof text === "string" && /^[0-9a-f]{64}$/.test(text);

/** Returns the name of the cache file for `digest`. */
export const formatCacheFileName = (algorithm: Algorithm, digest: string) =>
  algorithm === "sha256" ? digest : `${algorithm}-${digest}`;

export function parseSha256(text: string): Checksum {
  const digest = text.toLowerCase();
  const hint = 'If the file was replaced on purpose, update "sha256".';
  if (isSha256(digest)) return { algorithm: "sha256", digests: [digest], hint };
  throw new FitoutError("EDOWNLOAD", `"${text}" is not a SHA-256 checksum of 64 hexadecimal digits`);
}

/** Parses the Subresource Integrity string `integrity`, and returns the checksum for its strongest algorithm. */
function parseIntegrity(integrity: string): Checksum {
  for (const algorithm of Object.keys(HEX_DIGEST_LENGTHS) as Algorithm[]) {
    const digests = integrity
      .split(/\s+/)
      .filter((part) => part.startsWith(`${algorithm}-`))
      .map((part) => Buffer.from(part.slice(algorithm.length + 1).split("?")[0]!, "base64").toString("hex"));
    if (digests.some((digest) => digest.length !== HEX_DIGEST_LENGTHS[algorithm])) break;
    if (digests.length > 0) return { algorithm, digests, hint: "Report the mismatch to the file's publisher." };
  }
  throw new FitoutError("EDOWNLOAD", `"${integrity}" is not an integrity value such as sha512-…`);
}

export function parseRequestChecksum({ sha256, integrity }: DownloadRequest): Checksum | undefined {
  if (sha256 !== undefined) return parseSha256(sha256);
  return integrity === undefined ? undefined : parseIntegrity(integrity);
}

const DIGEST = "(?<digest>[0-9a-f]{64}|[0-9a-f]{128})";
/** The line formats of sha256sum and of the BSD tools. */
const LINE_FORMATS = [
  new RegExp(`^${DIGEST}(?:\\s+\\*?(?<name>.+))?$`, "i"),
  new RegExp(`^SHA[\\d-]+ ?\\((?<name>.+)\\) ?= ${DIGEST}$`, "i"),
];

/** Returns the checksum for `urls` from `text`, the content of the checksums file at `checksumsUrl`. */
export function findListedChecksum(text: string, checksumsUrl: string, urls: URL[]): Checksum {
  const listed = text.split("\n").flatMap((line) => {
    const groups = LINE_FORMATS.map((format) => format.exec(line.trim())?.groups).find(Boolean);
    return groups ? { name: (groups.name ?? "").replace(/^\.\//, ""), digest: groups.digest!.toLowerCase() } : [];
  });
  const paths = urls.map(({ pathname }) => unescape(pathname));
  const getBaseName = (name: string) => name.slice(name.lastIndexOf("/") + 1);
  const byPath = listed.filter(({ name }) => name !== "" && paths.some((path) => path.endsWith(`/${name}`)));
  const maxNameLength = Math.max(...byPath.map(({ name }) => name.length));
  const matches = [
    byPath.filter(({ name }) => name.length === maxNameLength),
    // Fall back to the base name: the list may have been generated in a different directory.
    listed.filter(({ name }) => name !== "" && paths.map(getBaseName).includes(getBaseName(name))),
    listed.length === 1 ? listed.filter(({ name }) => name === "" || name === "-") : [],
  ].find((candidates) => candidates.length > 0);
  if (!matches) {
    const names = listed.map(({ name }) => name);
    throw new FitoutError("ECHECKSUM", `${checksumsUrl} lists no checksum for ${getBaseName(paths[0]!)}`, {
      details:
        names.length > 0 ? [`it lists ${names.slice(0, 8).join(", ")}${names.length > 8 ? " and more" : ""}`] : [],
      hint: 'Check that "checksums" names the SHA256SUMS file of this release.',
    });
  }
  const algorithm = matches[0]!.digest.length === HEX_DIGEST_LENGTHS.sha256 ? "sha256" : "sha512";
  const hint = 'Check that "checksums" is from the same release, or report the mismatch to the publisher of the file.';
  return { algorithm, digests: matches.map(({ digest }) => digest), hint };
}

export function createChecksumError(
  { digests, hint }: Checksum,
  actual: string,
  subject = "the download",
): FitoutError {
  return new FitoutError("ECHECKSUM", `${subject} does not match its checksum`, {
    details: [`expected ${digests.join(" or ")}`, `got      ${actual}`],
    hint,
  });
}
