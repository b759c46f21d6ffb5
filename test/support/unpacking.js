import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { createDownloadHost, sha256 } from "./fetching.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "./files.js";

export const pipeThroughCommand = (command, input, cwd) =>
  execFileSync("sh", ["-c", command], { input, cwd, maxBuffer: 2 ** 30 });

/** Builds the inventory of `directory` from the file system. */
export function readInventory(directory) {
  return Object.keys(snapshotDirectory(directory)).map((name) => {
    const file = path.join(directory, name);
    const stats = fs.lstatSync(file);
    const mode = stats.mode & 0o7777;
    if (stats.isSymbolicLink()) return [name, { type: "link", to: fs.readlinkSync(file) }];
    if (stats.isDirectory()) return [name, { type: "folder", mode }];
    return [name, { type: "file", mode, size: stats.size, sha256: sha256(fs.readFileSync(file)) }];
  });
}

/** Extracts `bytes` into `root/into`, and asserts that the returned inventory matches the extracted files. */
export async function unpackAndVerify(bytes, { format = "tar", env, root = createTempDirectory(), ...request } = {}) {
  const directory = path.join(root, "into");
  fs.mkdirSync(directory);
  const from = path.join(writeFiles(createTempDirectory(), { archive: Buffer.from(bytes) }), "archive");
  const { archives } = await createDownloadHost(env);
  const { inventory } = await archives.unpack({ from, into: directory, format, ...request });
  assert.deepEqual(Object.fromEntries(inventory), Object.fromEntries(readInventory(directory)));
  const seen = new Set(["."]);
  for (const [name] of inventory)
    assert.ok(seen.add(name).has(path.dirname(name)), `${name} precedes its parent directory`);
  return directory;
}
