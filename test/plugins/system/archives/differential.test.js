import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { encodeText, toFsPath, decodeBytes } from "../../../../core/util/surrogate-escape.ts";
import { cleanUp } from "../../../support/clean-up.js";
import { createDownloadHost, sha256 } from "../../../support/fetching.js";
import { createTempDirectory } from "../../../support/files.js";
import { requireTools } from "../../../support/tools.js";

const RUNS = Number(process.env.FITOUT_ARCHIVE_RUNS ?? 6);
const PIECE_GAP = 2 ** 14;

const GNU_TAR = "tar --no-same-owner --no-same-permissions -xf ../archive";
const BSD_TAR = "bsdtar --no-same-owner --no-same-permissions -xf ../archive";
const UNZIP = "unzip -q -^ ../archive";

/** For each reference tool: the create command, the extract command, and the format's limitations. */
const REFERENCE_TOOLS = [
  ["tar --format=gnu --sparse -czf ../archive .", GNU_TAR],
  ["tar --format=pax --sparse -cf ../archive .", GNU_TAR],
  ["tar --format=pax --sparse --sparse-version=0.0 -cf ../archive .", GNU_TAR],
  ["tar --format=pax --sparse --sparse-version=0.1 -czf ../archive .", GNU_TAR],
  ["tar --format=v7 -cf ../archive .", GNU_TAR, { short: true }],
  ["bsdtar -czf ../archive .", BSD_TAR, { utf8: true }],
  ["bsdtar --format=gnutar -cf ../archive .", BSD_TAR],
  ["bsdtar --format=zip -cf ../archive .", BSD_TAR, { utf8: true, zip: true }],
  ["zip -qry ../made.zip . && mv ../made.zip ../archive", UNZIP, { zip: true }],
];

function createTreeArbitrary({ short, utf8, zip } = {}) {
  const letters = [
    "a",
    "b",
    "B",
    " ",
    "é",
    "漢",
    "'",
    "*",
    ...(zip ? [] : ["\n", "\\"]),
    ...(utf8 ? [] : ["\udce8", "\udce9"]),
  ];
  const word = fc.string({ unit: fc.constantFrom(...letters), minLength: 1, maxLength: 3 });
  const part = short
    ? word
    : fc.oneof(
        { weight: 4, arbitrary: word },
        word.map((text) => text + "n".repeat(110)),
      );
  const name = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join("/"));
  const file = {
    name,
    mode: fc.constantFrom(0o644, 0o755, 0o600, 0o444, 0o750),
    mtime: fc.integer({ min: 4e8, max: 8e8 }),
  };
  const entry = fc.oneof(
    fc.record({ ...file, size: fc.oneof(fc.nat(1100), fc.constantFrom(0, 512, 300_000)) }),
    // With this many segments, a sparse map extends past its first block.
    fc.record({ ...file, pieces: fc.array(fc.boolean(), { maxLength: 120, size: "max" }) }),
    fc.record({ name, folderMode: fc.constantFrom(0o755, 0o700, 0o750) }),
    fc.record({ name, link: name }),
    fc.record({ name, isHardLink: fc.constant(!zip) }),
  );
  return fc.array(entry, { minLength: 1, maxLength: 14, size: "max" });
}

function writeTree(root, entries) {
  const kinds = new Map();
  let lastFile;
  for (const { name, mode, mtime, size = 0, pieces, folderMode: directoryMode, link, isHardLink } of entries) {
    const parents = [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
    if (kinds.has(name) || parents.some((parent) => kinds.get(parent) === "other")) continue;
    for (const parent of parents) kinds.set(parent, "folder");
    kinds.set(name, directoryMode ? "folder" : "other");
    fs.mkdirSync(toFsPath(path.dirname(`${root}/${name}`)), { recursive: true });
    const file = toFsPath(`${root}/${name}`);
    if (directoryMode) fs.mkdirSync(file, directoryMode);
    else if (link) fs.symlinkSync(toFsPath(link), file);
    else if (isHardLink && lastFile) fs.linkSync(lastFile, file);
    else {
      const fd = fs.openSync((lastFile = file), "w", mode);
      fs.writeSync(fd, Buffer.alloc(size, encodeText(name)));
      pieces?.forEach((isData, index) => isData && fs.writeSync(fd, `piece ${index}`, index * PIECE_GAP));
      if (pieces) fs.ftruncateSync(fd, pieces.length * PIECE_GAP);
      fs.futimesSync(fd, 2 * (mtime ?? 4e8), 2 * (mtime ?? 4e8));
      fs.closeSync(fd);
    }
  }
}

/** Returns the inventory entry of each path under `root`, with the other attributes to compare. */
function describeTree(root, directory = "") {
  return fs.readdirSync(toFsPath(`${root}/${directory}`), "buffer").flatMap((bytes) => {
    const name = directory + decodeBytes(bytes);
    const file = toFsPath(`${root}/${name}`);
    const stats = fs.lstatSync(file);
    const mode = stats.mode & 0o7777;
    if (stats.isSymbolicLink()) return [[name, { type: "link", to: decodeBytes(fs.readlinkSync(file, "buffer")) }]];
    if (stats.isDirectory()) return [[name, { type: "folder", mode }], ...describeTree(root, `${name}/`)];
    const entry = { type: "file", mode, size: stats.size, sha256: sha256(fs.readFileSync(file)) };
    return [[name, entry, { mtime: stats.mtimeMs, links: stats.nlink }]];
  });
}

describe("unpacking, compared with reference tools", () => {
  for (const [index, [createCommand, extract, limits]] of REFERENCE_TOOLS.entries()) {
    it(`extracts the same tree from: ${createCommand}`, async function () {
      requireTools(this, createCommand.split(" ")[0], extract.split(" ")[0]);
      const umask = process.umask(0o022);
      cleanUp(() => process.umask(umask));
      const { archives } = await createDownloadHost();
      const property = fc.asyncProperty(createTreeArbitrary(limits), async (entries) => {
        const root = createTempDirectory();
        const [tree, expectedDirectory, actualDirectory] = ["tree", "theirs", "ours"].map((name) =>
          path.join(root, name),
        );
        for (const directory of [tree, expectedDirectory, actualDirectory]) fs.mkdirSync(directory);
        writeTree(tree, entries);
        const env = { ...process.env, LC_ALL: limits?.utf8 ? "C.UTF-8" : "C" };
        execFileSync("sh", ["-c", `${createCommand} && cd ../theirs && ${extract}`], { cwd: tree, env, stdio: "pipe" });
        const { inventory } = await archives.unpack({
          from: path.join(root, "archive"),
          into: actualDirectory,
          format: "auto",
        });
        const found = describeTree(actualDirectory);
        assert.deepEqual(found, describeTree(expectedDirectory));
        assert.deepEqual(Object.fromEntries(inventory), Object.fromEntries(found));
        execFileSync("rm", ["-rf", tree, expectedDirectory, actualDirectory]);
      });
      await fc.assert(property, { seed: index, numRuns: RUNS, endOnFailure: true, includeErrorInReport: true });
    });
  }
});
