import path from "node:path";
import { buffer } from "node:stream/consumers";
import semver from "semver";
import { getErrorCode, FitoutError } from "../../core/util/errors.ts";
import { quoteShellArg } from "../../core/util/shell-quote.ts";
import {
  createContentEntry,
  type PackedEntry,
  type FileSystem,
  collectEntries,
} from "../../plugins/features/bundle/script/entries.ts";
import { getSupportedNodeRange } from "../../plugins/features/bundle/script/node-versions.ts";
import { collectFitoutEntries } from "../../plugins/features/bundle/script/runtime.ts";
import { generateSelfExtractingFile } from "../../plugins/features/bundle/script/self-extracting.ts";
import type { ValidatedFile, ValidatedOptions } from "./options.ts";

/** Matches the `files` entries that resolve to fitout's runtime files, wherever fitout is installed. */
const FITOUT_ENTRY_PATTERN = /^node_modules\/fitout(\/(incremental|incremental-maker|installer-maker))?$/;

const isOutsidePackage = (name: string) => path.isAbsolute(name) || name.split("/")[0] === "..";

function getEntryName(file: ValidatedFile): string {
  const name = path.posix.normalize((file.name ?? file.path!).replaceAll(path.sep, "/")).replace(/(.)\/$/, "$1");
  return file.name === undefined && isOutsidePackage(name) ? path.basename(path.resolve(name)) : name;
}

async function readBody(body: unknown): Promise<string | Uint8Array> {
  if (body instanceof Uint8Array) return body;
  if (body instanceof Object && Symbol.asyncIterator in body) return buffer(body as AsyncIterable<Uint8Array>);
  return ((body ?? "") as { toString(): string }).toString();
}

async function createEntries(file: ValidatedFile, name: string, fs: FileSystem): Promise<PackedEntry[]> {
  if (file.path && FITOUT_ENTRY_PATTERN.test(name)) return collectFitoutEntries("node_modules/fitout");
  const location = file.path ?? file.location;
  if (!location) {
    return [file.type === "directory" ? { name, type: "folder" } : createContentEntry(name, await readBody(file.body))];
  }
  const entries = collectEntries(location, name, { fs });
  const type = entries[0]?.type === "folder" ? "directory" : entries[0]?.type;
  if (!type || type !== (file.type ?? type)) {
    throw new FitoutError("EINVALID", `${location} is not a ${file.type ?? "file or directory"}`);
  }
  return entries;
}

/**
 * Returns the ranges in `requested` that fitout supports, since the packed program crashes on other Node versions.
 */
function filterSupportedVersions(requested: readonly string[] | undefined): string[] | undefined {
  if (!requested) return undefined;
  const supported = getSupportedNodeRange();
  const usable = requested
    .flatMap((range) => range.split("||").map((part) => part.trim()))
    .filter((range) => semver.intersects(range, supported))
    .map((range) => (semver.subset(range, supported) ? range : `${semver.validRange(range)} ${supported}`));
  if (usable.length > 0) return usable;
  process.emitWarning(
    `fitout supports none of nodeVersions (${requested.join(", ")}); the script will use ${supported}`,
  );
  return undefined;
}

/** Yields the bytes of a self-extracting shell script that runs `options.files[0]`. */
export async function* generateProgramScript(options: ValidatedOptions, fs: FileSystem): AsyncGenerator<Buffer> {
  const entry = options.files[0] && getEntryName(options.files[0]);
  if (!entry || isOutsidePackage(entry)) {
    throw new FitoutError(
      "EINVALID",
      `options.files must start with the script to run, with a name inside the package (got ${entry ?? "no entry"})`,
    );
  }
  // Without this package.json, a package.json in a parent directory would determine the script's module type.
  const entries = [createContentEntry("package.json", "{}\n")];
  const placements: string[] = [];
  for (const [index, file] of options.files.entries()) {
    const name = getEntryName(file);
    if (isOutsidePackage(name)) placements.push(`place_outside ${index} ${quoteShellArg(name)}`);
    try {
      entries.push(...(await createEntries(file, isOutsidePackage(name) ? `.fitout-outside/${index}` : name, fs)));
    } catch (cause) {
      const message = `cannot pack ${name}: ${(cause as Error).message}`;
      throw new FitoutError(getErrorCode(cause) ?? "EFAILED", message, { cause });
    }
  }
  const includesFitout = entries.some(({ name }) => name === "node_modules/fitout/package.json");
  const versions = includesFitout ? filterSupportedVersions(options.nodeVersions) : options.nodeVersions;
  yield* generateSelfExtractingFile({
    launcher: "program.sh",
    settings: { entry, temp_dir: options.tempDir, placements: placements.join("\n") },
    parts: { program: entries },
    node: { versions, mirror: options.nodeMirror, embedded: options.withNode },
    base64: true,
  });
}
