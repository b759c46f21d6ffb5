import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import zlib from "node:zlib";
import { decodeLeniently, FitoutError, type PackageRecord, readRange } from "fitout/sdk";
import { Parser, type ReadEntry } from "tar";
import { BASE_LANGUAGE, toPackageRecord, type PackageDefinition } from "./definition.ts";
import { validateIdentity, CORRUPT_PACKAGE_HINT, readHeader, type PackageHeader } from "./package-header.ts";
import { scanScript, type Variables } from "./shell-text.ts";
import { createInvalidFileError } from "./text.ts";

/** The member names in the metadata archive. A language code is appended to each name that ends with a dot. */
export const MEMBERS = {
  environment: "apkg-environment.",
  description: "apkg-description.",
  eula: "apkg-eula",
  Globals: "apkg-globals",
  Prepare: "apkg-prep-install-script",
  Install: "apkg-install-script",
  Uninstall: "apkg-uninstall",
};

export interface OpenedPackage extends PackageDefinition {
  header: PackageHeader;
  record: PackageRecord;
  /** The SHA-256 digest of the entire package file. */
  sha256: string;
  /** The contents of the metadata archive, keyed by relative path. */
  members: Map<string, Buffer>;
}

const MAX_METADATA_BYTES = 256 * 1024 * 1024;
const CHUNK_BYTES = 1024 * 1024;

/** Verifies the embedded `checksum`, and returns the SHA-256 digest of the unmodified `file`. */
async function verifyChecksum({ file, checksum, payload }: PackageHeader): Promise<string> {
  const [fileHash, checksumHash] = [createHash("sha256"), createHash(checksum.algorithm)];
  let position = 0;
  for await (const chunk of fs.createReadStream(file, { highWaterMark: CHUNK_BYTES }) as AsyncIterable<Buffer>) {
    fileHash.update(chunk);
    if (checksum.algorithm === "md5") checksumHash.update(chunk.subarray(Math.max(0, payload.start - position)));
    else
      checksumHash.update(
        position > 0 ? chunk : chunk.fill("0", checksum.offset, checksum.offset + checksum.digest.length),
      );
    position += chunk.length;
  }
  const actual = checksumHash.digest("hex");
  if (actual !== checksum.digest) throw createChecksumError(file, checksum.digest, actual, CORRUPT_PACKAGE_HINT);
  return fileHash.digest("hex");
}

function createChecksumError(file: string, expected: string, actual: string, hint: string): FitoutError {
  const details = [`expected ${expected}, got ${actual}`];
  return new FitoutError("ECHECKSUM", "the package does not match its checksum", { place: { file }, details, hint });
}

async function readMetadataMembers({ file, metadata }: PackageHeader): Promise<Map<string, Buffer>> {
  const members = new Map<string, Buffer>();
  function onReadEntry(entry: ReadEntry) {
    const name = path.posix.normalize(entry.path);
    const chunks: Buffer[] = [];
    const isInside = !name.startsWith("/") && !name.startsWith("../");
    if (isInside && entry.type.endsWith("File")) entry.on("end", () => members.set(name, Buffer.concat(chunks)));
    entry.on("data", (chunk) => chunks.push(chunk));
  }
  try {
    const compressed = readRange(file, metadata.start, metadata.size);
    const archive = zlib.gunzipSync(compressed, { maxOutputLength: MAX_METADATA_BYTES });
    await new Promise((resolve, reject) => {
      new Parser({ strict: true, onReadEntry }).on("error", reject).on("end", resolve).end(archive);
    });
  } catch (error) {
    const message = `the package is corrupt: cannot read the metadata archive at offset ${metadata.start} (${(error as Error).message})`;
    throw createInvalidFileError(message, file, undefined, CORRUPT_PACKAGE_HINT);
  }
  return members;
}

/**
 * Returns the lines of `script` between the two "user script" marker comments, or all of `script` if a marker is
 * missing. For `AutopackageTarget` 1.2 and earlier, the original Autopackage tools wrap each script in runtime code.
 */
function stripBoilerplate(script: string): string {
  const lines = script.split("\n");
  const begin = lines.findIndex((line) => /#.*user script begins here/i.test(line));
  const end = lines.findLastIndex((line) => /#.*user script ends here/i.test(line));
  return begin >= 0 && end > begin ? lines.slice(begin + 1, end).join("\n") : script;
}

/**
 * Parses the package `file` without executing any script, and returns an `OpenedPackage`. Throws ECHECKSUM if `file`
 * does not match the embedded checksum or `expectedSha256`.
 */
export async function openPackage(file: string, expectedSha256?: string): Promise<OpenedPackage> {
  const header = readHeader(file);
  const sha256 = await verifyChecksum(header);
  if (expectedSha256 !== undefined && sha256 !== expectedSha256) {
    throw createChecksumError(file, expectedSha256, sha256, 'If the file was replaced on purpose, update "sha256".');
  }
  const members = await readMetadataMembers(header);
  const readMemberText = (name: string) => decodeLeniently(members.get(name) ?? Buffer.alloc(0));
  const readLocalizedMembers = (prefix: string) =>
    new Map(
      [...members.keys()].flatMap((name) =>
        name.startsWith(prefix) ? [[name.slice(prefix.length), readMemberText(name)]] : [],
      ),
    );
  const readScript = (name: string) => (header.format ? readMemberText(name) : stripBoilerplate(readMemberText(name)));
  if (!members.has(MEMBERS.Install))
    throw createInvalidFileError(
      `the package metadata has no ${MEMBERS.Install} member`,
      file,
      undefined,
      CORRUPT_PACKAGE_HINT,
    );

  const environments = readLocalizedMembers(MEMBERS.environment);
  const environment = environments.get(BASE_LANGUAGE) ?? [...environments.values()][0] ?? "";
  const variables = { ...header.variables, ...scanScript(environment, header.variables).variables };
  validateIdentity(variables, file);
  const translations = new Map<string, Variables>();
  for (const [language, source] of environments) {
    const translated = Object.entries(scanScript(source, variables).variables);
    const differing = translated.filter(([name, value]) => value && value !== variables[name]);
    if (language !== BASE_LANGUAGE) translations.set(language, Object.fromEntries(differing));
  }
  return {
    header,
    sha256,
    members,
    record: toPackageRecord(variables),
    variables,
    translations,
    descriptions: new Map(
      [...readLocalizedMembers(MEMBERS.description)].map(([language, description]) => [language, description.trim()]),
    ),
    scripts: {
      // The original Autopackage tools write no [Globals] member, so use the `environment` script for such packages.
      Globals: header.format ? readMemberText(MEMBERS.Globals) : environment,
      Prepare: readScript(MEMBERS.Prepare),
      Install: readScript(MEMBERS.Install),
      Uninstall: readMemberText(MEMBERS.Uninstall),
    },
  };
}
