import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { createTarBytes, createZipBytes } from "../../../support/archives.js";
import { cleanUp } from "../../../support/clean-up.js";
import { createDownloadHost, sha256 } from "../../../support/fetching.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { requireTools } from "../../../support/tools.js";
import { pipeThroughCommand, unpackAndVerify } from "../../../support/unpacking.js";

const unpackToSnapshot = async (bytes, options) => snapshotDirectory(await unpackAndVerify(bytes, options));

/** Applies `change` to the first header of `tar`, and recomputes its checksum. */
function patchFirstHeader(tar, change, decodeByte = (byte) => byte) {
  const header = tar.subarray(0, 512).fill(" ", 148, 156);
  change(header);
  header.write(
    `${header
      .reduce((sum, byte) => sum + decodeByte(byte), 0)
      .toString(8)
      .padStart(6, "0")}\0`,
    148,
  );
  return tar;
}

describe("an unusual tar", () => {
  it("may have a checksum of signed bytes", async () => {
    const tar = patchFirstHeader(
      createTarBytes({ name: "ab" }),
      (header) => header.write("é"),
      (byte) => (byte > 127 ? byte - 256 : byte),
    );
    assert.deepEqual(await unpackToSnapshot(tar), { é: "file 644 " });
  });

  it("extracts an entry of unknown type as a file, and skips a volume label", async () => {
    const createTarWithType = (flag) =>
      patchFirstHeader(createTarBytes({ name: "a", content: "1" }), (header) => header.write(flag, 156));
    assert.deepEqual(
      [await unpackToSnapshot(createTarWithType("Z")), await unpackToSnapshot(createTarWithType("V"))],
      [{ a: "file 644 1" }, {}],
    );
  });

  it("may lack its end marker when a checksum verifies that it is complete", async () => {
    const tar = createTarBytes({ name: "a", content: "1" }).subarray(0, 1024);
    assert.deepEqual(await unpackToSnapshot(tar, { sha256: sha256(tar) }), { a: "file 644 1" });
    await assert.rejects(unpackAndVerify(tar), { message: /truncated/, hint: /sha256/ });
  });

  it("may replace a file with a directory and an empty directory with a file, but not a non-empty one", async () => {
    const tar = createTarBytes({ name: "a" }, { name: "a/", mode: 0o755 }, { name: "b/" }, { name: "b" });
    assert.deepEqual(await unpackToSnapshot(tar), { a: "folder 755", b: "file 644 " });
    await assert.rejects(unpackAndVerify(createTarBytes({ name: "a/b" }, { name: "a" })), /would replace a directory/);
  });

  it("may write a file through a symlink that resolves inside the target", async () => {
    const tar = createTarBytes({ name: "lib64", link: "lib" }, { name: "lib64/a" });
    assert.deepEqual(await unpackToSnapshot(tar), { lib: "folder 755", "lib/a": "file 644 ", lib64: "link lib" });
    await assert.rejects(
      unpackAndVerify(createTarBytes({ name: "a", link: "a" }, { name: "a/b" })),
      /through the link/,
    );
  });

  it("counts a sparse file's expanded size toward the limit, and is rejected for an invalid map", async () => {
    const formatPaxRecord = (text) => `${text.length + 4} ${text}\n`;
    const createSparseTar = (map) => {
      const content = formatPaxRecord("GNU.sparse.size=5000") + formatPaxRecord(`GNU.sparse.map=${map}`);
      return createTarBytes({ name: "pax", type: "ExtendedHeader", content }, { name: "a", content: "xy" });
    };
    assert.deepEqual(
      fs.readFileSync(path.join(await unpackAndVerify(createSparseTar("10,2")), "a")),
      Buffer.alloc(5000).fill("xy", 10, 12),
    );
    await assert.rejects(unpackAndVerify(createSparseTar("10,2"), { env: { FITOUT_MAX_UNPACKED_BYTES: "4999" } }), {
      code: "ELIMIT",
    });
    for (const map of ["4999,2", "10,3", "10,1,5,1", "10", "x,2"])
      await assert.rejects(unpackAndVerify(createSparseTar(map)), /sparse file/);
  });
});

describe("an unusual zip", () => {
  const zip = createZipBytes({ name: "a", content: "1" });
  const expected = { a: "file 644 1" };

  it("may have a program before it and padding after it", async () => {
    for (const parts of [
      [zip, Buffer.alloc(300)],
      [Buffer.from("#!/bin/sh\n"), zip, Buffer.from("PK\x05\x06".repeat(9))],
    ]) {
      assert.deepEqual(await unpackToSnapshot(Buffer.concat(parts), { format: "auto" }), expected);
    }
  });

  it("is reported as truncated, and not read as the zip nested in it", async function () {
    requireTools(this, "zip");
    const outer = pipeThroughCommand(
      "zip -0q outer.zip inner.zip && cat outer.zip",
      "",
      writeFiles(createTempDirectory(), { "inner.zip": zip }),
    );
    await assert.rejects(unpackAndVerify(outer.subarray(0, -30), { format: "zip" }), /truncated/);
  });

  it("may use a method that only unzip reads", async function () {
    requireTools(this, "zip", "unzip");
    const content = "text ".repeat(100);
    const bytes = pipeThroughCommand(
      "zip -q -Z bzip2 out.zip a && cat out.zip",
      "",
      writeFiles(createTempDirectory(), { a: content }),
    );
    assert.equal(fs.readFileSync(path.join(await unpackAndVerify(bytes, { format: "zip" }), "a"), "utf8"), content);
    await assert.rejects(
      unpackAndVerify(bytes, { format: "zip", env: { PATH: createTempDirectory() } }),
      /unzip, which is not installed/,
    );
  });

  it("extracts every entry when its 16-bit entry count has overflowed", async () => {
    const singleEntryZip = createZipBytes({ name: "skip/a" }, { name: "keep/a" });
    const listStart = singleEntryZip.readUInt32LE(singleEntryZip.length - 6);
    const [skip, keep] = [0, 52].map((offset) => singleEntryZip.subarray(listStart + offset, listStart + offset + 52));
    const end = Buffer.from(singleEntryZip.subarray(-22));
    end.writeUInt32LE(0x10001, 8);
    end.writeUInt32LE(52 * 65_537, 12);
    const bytes = Buffer.concat([singleEntryZip.subarray(0, listStart), Buffer.alloc(52 * 65_536, skip), keep, end]);
    assert.deepEqual(await unpackToSnapshot(bytes, { format: "zip", dir: "keep" }), { a: "file 644 " });
  });
});

describe("an unpacked tree", () => {
  it("is writable by others only if the umask allows it, and has searchable directories", async () => {
    const tar = createTarBytes(
      { name: "open/", mode: 0o777 },
      { name: "open/a", mode: 0o666 },
      { name: "shut/", mode: 0o644 },
    );
    const before = process.umask(0o022);
    cleanUp(() => process.umask(before));
    assert.deepEqual(await unpackToSnapshot(tar), { open: "folder 755", "open/a": "file 644 ", shut: "folder 755" });
    process.umask(0o002);
    assert.deepEqual(await unpackToSnapshot(tar), { open: "folder 775", "open/a": "file 664 ", shut: "folder 755" });
  });

  it("inherits the group of a setgid directory", async function () {
    if (process.platform !== "linux") this.skip();
    const root = createTempDirectory();
    fs.chmodSync(root, 0o2775);
    const outputPath = await unpackAndVerify(createTarBytes({ name: "a/", mode: 0o750 }), { root });
    assert.deepEqual(
      [outputPath, `${outputPath}/a`].map((directory) => fs.statSync(directory).mode & 0o7777),
      [0o2755, 0o2750],
    );
  });

  it("has the current time as its mtime if times is false", async () => {
    assert.ok(
      fs.statSync(path.join(await unpackAndVerify(createTarBytes({ name: "a" }), { times: false }), "a")).mtimeMs > 0,
    );
  });
});

describe("decompressing one file", () => {
  async function decompressBytes(bytes, env) {
    const directory = writeFiles(createTempDirectory(), { from: Buffer.from(bytes) });
    const { archives } = await createDownloadHost(env);
    const result = await archives.decompress(`${directory}/from`, `${directory}/into`).catch((error) => error);
    return {
      result,
      text: fs.existsSync(`${directory}/into`) ? fs.readFileSync(`${directory}/into`, "utf8") : undefined,
    };
  }

  for (const tool of ["gzip", "xz", "bzip2", "zstd"]) {
    it(`decompresses ${tool}`, async function () {
      requireTools(this, tool);
      const { result, text } = await decompressBytes(pipeThroughCommand(tool, "content"));
      assert.deepEqual([text, result.size, result.sha256], ["content", 7, sha256("content")]);
    });
  }

  it("leaves no output when the file is uncompressed, truncated or too large", async () => {
    for (const [bytes, message, env] of [
      ["plain", /is not compressed/],
      [gzipSync("content").subarray(0, -3), /truncated/],
      [gzipSync("content"), /more than 6 bytes/, { FITOUT_MAX_UNPACKED_BYTES: "6" }],
    ]) {
      const { result, text } = await decompressBytes(bytes, env);
      assert.match(result.message, message);
      assert.equal(text, undefined);
    }
  });
});
