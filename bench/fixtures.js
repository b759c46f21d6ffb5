import assert from "node:assert/strict";
import { execFileSync, fork } from "node:child_process";
import { createCipheriv, createHash, hash } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { dump as toYaml } from "js-yaml";
import { cleanUp } from "../test/support/clean-up.js";
import { createTempDirectory, writeFiles } from "../test/support/files.js";

const FILES_PER_DIRECTORY = 50;

export const generateArray = (count, createItem) => Array.from({ length: count }, (_, index) => createItem(index));

/** Returns a function that generates `count` pseudorandom bytes. The sequence depends only on `seed`. */
export function createRandomSource(seed) {
  const cipher = createCipheriv("aes-256-ctr", hash("sha256", seed, "buffer"), Buffer.alloc(16));
  return (count) => cipher.update(Buffer.alloc(count));
}

/**
 * Creates `directory/NAME.tar.gz` with the single top-level directory `name`. The returned `check(target)` throws
 * unless `target` contains the archive's files.
 */
export async function createArchive(directory, name, { files, bytes, level = 6 }) {
  const tempDirectory = createTempDirectory();
  const random = createRandomSource(name);
  const digests = new Map();
  for (let index = 0; index < files; index++) {
    const file = index === 0 ? "bin/tool" : `lib/${Math.floor(index / FILES_PER_DIRECTORY)}/${index}.txt`;
    const content =
      index === 0 ? "#!/bin/sh\necho tool\n" : random(Math.round((0.75 * bytes) / files)).toString("base64");
    writeFiles(path.join(tempDirectory, name), { [file]: content });
    digests.set(file, hash("sha256", content));
  }
  const file = path.join(directory, `${name}.tar.gz`);
  execFileSync("tar", ["-cf", "plain.tar", name], { cwd: tempDirectory });
  const tarFile = path.join(tempDirectory, "plain.tar");
  await pipeline(fs.createReadStream(tarFile), createGzip({ level }), fs.createWriteStream(file));
  fs.rmSync(tarFile);
  const digest = createHash("sha256");
  for await (const chunk of fs.createReadStream(file)) digest.update(chunk);

  function verifyFiles(target) {
    for (const [relativePath, expected] of digests) {
      assert.equal(
        hash("sha256", fs.readFileSync(path.join(target, relativePath))),
        expected,
        `${target}/${relativePath}`,
      );
    }
    fs.accessSync(path.join(target, "bin/tool"), fs.constants.X_OK);
  }
  return { name, file, sha256: digest.digest("hex"), check: verifyFiles };
}

/** Starts an HTTP server for `directory` in a child process, and returns its URL. */
export async function startServer(directory, { latencyMs = 0, bytesPerSecond = Infinity } = {}) {
  const child = fork(path.join(import.meta.dirname, "server.js"), [directory, latencyMs, bytesPerSecond].map(String));
  cleanUp(() => child.kill());
  const [url] = await once(child, "message");
  return url;
}

/** Writes a manifest to `workspace`, with one task for each install tree in `trees`. */
export function writeInstaller(workspace, trees, format = "json") {
  const tasks = trees.map((install, index) => ({ name: `Task ${index}`, install }));
  const manifest = { name: "bench", version: 1, tasks };
  workspace.write({ [`fitout.${format}`]: format === "yaml" ? toYaml(manifest) : manifest });
}
