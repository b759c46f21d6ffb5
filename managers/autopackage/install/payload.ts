import fs from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { type Context, FitoutError, toFsPath } from "fitout/sdk";
import { tryStatFile } from "../disk.ts";
import type { PackageHeader } from "../format/package-header.ts";
import { normalizeArchitecture, parseArchitectures } from "../machine.ts";

/** Matches the name of a binary patch that converts a file to another architecture or C++ ABI. */
const PATCH_FILE_PATTERN = /^(.+)\.(?:HYBRID\.PATCH\.([^./]+)|GCCABI(\d+)\.PATCH)$/;
/** The C++ ABI of GCC 3.4 and every later release. */
const CURRENT_ABI = "2";

/** Returns the signed integer at `offset` in `bytes`. bsdiff uses sign-magnitude encoding, not two's complement. */
const readSignedInteger = (bytes: Buffer, offset: number) =>
  bytes.readUIntLE(offset, 6) * (bytes[offset + 7]! & 0x80 ? -1 : 1);

/** Applies `patch` to `file`. The bsdiff format has three bzip2 streams: control, difference and extra. */
async function applyPatch(file: string, patch: Buffer, workDirectory: string, context: Context): Promise<void> {
  const createCorruptPatchError = () =>
    new FitoutError("EARCHIVE", `the package contains a corrupt bsdiff patch for ${path.basename(file)}`);
  if (patch.length < 32 || patch.toString("latin1", 0, 8) !== "BSDIFF40") throw createCorruptPatchError();
  const bounds = [
    32,
    32 + readSignedInteger(patch, 8),
    32 + readSignedInteger(patch, 8) + readSignedInteger(patch, 16),
    patch.length,
  ];
  const streams = ["control", "difference", "extra"].map((name) => path.join(workDirectory, name));
  streams.forEach((name, index) => fs.writeFileSync(`${name}.bz2`, patch.subarray(bounds[index], bounds[index + 1])));
  await context.run("bzip2", ["-df", ...streams.map((name) => `${name}.bz2`)]);
  const [control, difference, extra] = streams.map((name) => fs.readFileSync(name)) as [Buffer, Buffer, Buffer];
  if (readSignedInteger(patch, 24) !== difference.length + extra.length) throw createCorruptPatchError();

  const original = fs.readFileSync(file);
  const parts: Buffer[] = [];
  const position = { old: 0, difference: 0, extra: 0 };
  for (let offset = 0; offset + 24 <= control.length; offset += 24) {
    const changed = difference.subarray(
      position.difference,
      (position.difference += readSignedInteger(control, offset)),
    );
    changed.forEach((byte, index) => (changed[index] = byte + (original[position.old + index] ?? 0)));
    parts.push(changed, extra.subarray(position.extra, (position.extra += readSignedInteger(control, offset + 8))));
    position.old += changed.length + readSignedInteger(control, offset + 16);
  }
  const { mode } = fs.statSync(file);
  fs.rmSync(file);
  fs.writeFileSync(file, Buffer.concat(parts), { mode });
}

/** The install prefix used at build time. `make install` embeds this prefix in absolute symlink targets. */
const BUILD_PREFIX = "/usr/local/";

function relocateSymlink(link: string, directory: string): void {
  const linkTarget = path.normalize(fs.readlinkSync(link));
  const target = path.join(directory, linkTarget.slice(BUILD_PREFIX.length));
  if (!linkTarget.startsWith(BUILD_PREFIX) || target === link || !tryStatFile(target, fs.lstatSync)) return;
  fs.unlinkSync(link);
  fs.symlinkSync(path.relative(path.dirname(link), target) || ".", link);
}

/**
 * Returns `name` with non-UTF-8 bytes decoded as Latin-1, the encoding of legacy packages. Shell calls require UTF-8
 * file names.
 */
const decodeFileName = (name: string) =>
  name.replace(/[\udc80-\udcff]/gu, (surrogate) => String.fromCharCode(surrogate.charCodeAt(0) & 0xff));

/** Extracts the `payload` range of `file` into a new subdirectory of `workDirectory`. Returns the subdirectory path. */
export async function unpackPayload(
  { file, payload }: PackageHeader,
  workDirectory: string,
  context: Context,
): Promise<string> {
  const [archive, directory] = [path.join(workDirectory, "payload.tar"), path.join(workDirectory, "payload")];
  await pipeline(fs.createReadStream(file, { start: payload.start }), fs.createWriteStream(archive));
  fs.mkdirSync(directory);
  const unpacked = await context.unpack({ from: archive, into: directory, format: "tar" });
  fs.rmSync(archive);
  // Rename children before their parent directory, so that the original parent path is still valid.
  for (const [name] of unpacked.inventory.toReversed()) {
    const [originalName, decodedName] = [path.basename(name), decodeFileName(path.basename(name))];
    if (decodedName === originalName) continue;
    const parent = path.join(directory, path.dirname(name));
    fs.renameSync(toFsPath(path.join(parent, originalName)), toFsPath(path.join(parent, decodedName)));
    context.notify("warning", `${decodeFileName(name)} is renamed: its name was not UTF-8`);
  }
  const inventory = unpacked.inventory.map(([name, entry]) => [decodeFileName(name), entry] as const);
  for (const [name, { type }] of inventory) if (type === "link") relocateSymlink(path.join(directory, name), directory);

  const patches = inventory.flatMap(([name, { type }]) =>
    type === "file" && PATCH_FILE_PATTERN.test(name) ? name : [],
  );
  const isHostArchitecture = (architecture = "") =>
    parseArchitectures(architecture)[0] === normalizeArchitecture(context.arch);
  const patchedFiles = new Set<string>();
  // A patch is valid only for the unpatched file, so apply at most one patch per file. The descending sort order
  // prioritizes architecture patches over ABI patches.
  for (const name of patches.sort().reverse()) {
    const [, original = "", architecture, abi] = PATCH_FILE_PATTERN.exec(name)!;
    const [target, patch] = [path.join(directory, original), path.join(directory, name)];
    const isApplicable = (abi === CURRENT_ABI || isHostArchitecture(architecture)) && !patchedFiles.has(original);
    if (isApplicable && tryStatFile(target, fs.lstatSync)?.isFile()) {
      await applyPatch(target, fs.readFileSync(patch), workDirectory, context);
      patchedFiles.add(original);
    }
    fs.rmSync(patch);
  }
  return directory;
}
