import { decodeLeniently, readRange } from "fitout/sdk";
import { isRootName } from "../requirements.ts";
import { BASE_LANGUAGE, toPackageRecord } from "./definition.ts";
import type { Variables } from "./shell-text.ts";
import { createInvalidFileError, getInputFileSize } from "./text.ts";

/** The package format version that fitout writes. The original Autopackage tools write no format version. */
export const PACKAGE_FORMAT = 1;
export const DIGEST_LABEL = "# SHA256 ";
export const CORRUPT_PACKAGE_HINT = "Download or build the package again.";

const MAX_STUB_BYTES = 256 * 1024;

export interface PackageHeader {
  file: string;
  format: number | undefined;
  /** The values of the `# Key value` comments in the shell stub, keyed by uppercase name. */
  variables: Variables;
  metadata: { start: number; size: number };
  payload: { start: number; size: number };
  /**
   * For "sha256" (written by fitout), `digest` is computed over the entire file, with the digest at `offset` replaced
   * by zeros. For "md5" (written by the original Autopackage tools), `digest` is computed over the payload.
   */
  checksum: { algorithm: "sha256"; digest: string; offset: number } | { algorithm: "md5"; digest: string };
}

const MAGIC = /^#!.*\n# autopackage\b/;

export const isPackageFile = (file: string) => MAGIC.test(readRange(file, 0, 256).toString("latin1"));

function parseHeaderComments(stub: string): Variables {
  const variables: Variables = {};
  for (const [, key, text = ""] of stub.split("## END OF HEADER")[0]!.matchAll(/^# ([A-Z]\w+)(?: +(.*))?$/gm)) {
    const isTranslated = key === "DisplayName" || key === "Summary";
    if (isTranslated && !text.startsWith(`${BASE_LANGUAGE} `)) continue;
    variables[key!.toUpperCase()] ??= text.slice(isTranslated ? BASE_LANGUAGE.length : 0).trim();
  }
  return variables;
}

/** Returns the header parsed from the stub, the shell script at the start of `file`. The stub is not executed. */
export function readHeader(file: string): PackageHeader {
  const size = getInputFileSize(file);
  const createCorruptPackageError = (reason: string) =>
    createInvalidFileError(`the package is corrupt: ${reason}`, file, undefined, CORRUPT_PACKAGE_HINT);
  const bytes = readRange(file, 0, MAX_STUB_BYTES);
  const headText = bytes.toString("latin1");
  if (!MAGIC.test(headText)) {
    throw createInvalidFileError(
      'the file is not an Autopackage: line 2 does not start with "# autopackage"',
      file,
      undefined,
      'Build a package from a spec with "fitout package build".',
    );
  }
  // The gzipped metadata follows the last line of the stub.
  const stubSize = headText.indexOf("\n\x1f\x8b") + 1;
  if (stubSize === 0)
    throw createCorruptPackageError(
      `the file is truncated or modified: no gzip header in the first ${bytes.length} bytes`,
    );
  const stub = decodeLeniently(bytes.subarray(0, stubSize));
  const variables = parseHeaderComments(stub);

  const format = variables.FITOUTFORMAT === undefined ? undefined : Number(variables.FITOUTFORMAT);
  if (format !== undefined && format !== PACKAGE_FORMAT) {
    const message = `the package has format ${variables.FITOUTFORMAT}, but this fitout version supports only format ${PACKAGE_FORMAT}`;
    throw createInvalidFileError(message, file, undefined, "Upgrade fitout.");
  }

  function readField(commentKey: string, variablePattern: string, valuePattern: string): string {
    const fieldValue =
      new RegExp(`^[ \\t]*(?:export +)?(?:${variablePattern})="?(${valuePattern})\\b`, "m").exec(stub)?.[1] ??
      new RegExp(`^${valuePattern}$`).exec(variables[commentKey.toUpperCase()] ?? "")?.[0];
    if (fieldValue === undefined)
      throw createCorruptPackageError(`the header field ${commentKey} is missing or invalid`);
    return fieldValue;
  }
  const metadata = { start: stubSize, size: Number(readField("MetaSize", "metaSize|meta_size", "\\d+")) };
  const payload = {
    start: stubSize + metadata.size,
    size: Number(readField("DataSize", "dataSize|data_size", "\\d+")),
  };
  const expectedSize = payload.start + payload.size;
  if (size < expectedSize) throw createCorruptPackageError(`the file is truncated to ${size} of ${expectedSize} bytes`);
  if (size > expectedSize) throw createCorruptPackageError(`the file size is ${size} bytes, expected ${expectedSize}`);

  const digestOffset = headText.indexOf(`\n${DIGEST_LABEL}`) + DIGEST_LABEL.length + 1;
  const checksum: PackageHeader["checksum"] = format
    ? { algorithm: "sha256", digest: readField("SHA256", "sha256", "[0-9a-f]{64}"), offset: digestOffset }
    : { algorithm: "md5", digest: readField("MD5Sum", "MD5|md5_sum", "[0-9a-f]{32}") };
  return { file, format, variables, metadata, payload, checksum };
}

/**
 * Throws EINVALID for `file` unless `variables` contains a version, and a `ROOTNAME` and `SHORTNAME` that are safe to
 * print and to use in file paths.
 */
export function validateIdentity(variables: Variables, file: string): void {
  const { rootName, shortName, version } = toPackageRecord(variables);
  if (isRootName(rootName) && /^[^/\p{Cc}]+$/u.test(shortName) && version) return;
  throw createInvalidFileError(
    `RootName ${JSON.stringify(rootName)}, ShortName ${JSON.stringify(shortName)} or SoftwareVersion ${JSON.stringify(version)} is empty or invalid`,
    file,
    undefined,
    CORRUPT_PACKAGE_HINT,
  );
}
