import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { gunzipStream } from "../../../../plugins/system/archives/gzip.ts";
import { createTarBytes } from "../../../support/archives.js";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { pipeThroughCommand, unpackAndVerify } from "../../../support/unpacking.js";

async function* splitBytes(bytes, size) {
  for (let offset = 0; offset < bytes.length; offset += size) yield bytes.subarray(offset, offset + size);
}
const concatBytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const TRAILERS = ["\n", "\r\n", "\0\0junk", "\n-----BEGIN SIGNATURE-----\n"];

describe("gzip streams", () => {
  it("unpack with trailing bytes, small or large", async () => {
    for (const content of [Buffer.from("small"), randomBytes(5 * 2 ** 20)]) {
      const archive = gzipSync(createTarBytes({ name: "file", content }));
      for (const trailer of TRAILERS) {
        const directory = await unpackAndVerify(concatBytes(archive, trailer));
        assert.ok(fs.readFileSync(`${directory}/file`).equals(content));
      }
    }
  });

  it("yield every member, for any header fields and chunk boundaries", async () => {
    const named = pipeThroughCommand("gzip -c name", "", writeFiles(createTempDirectory(), { name: "one " }));
    const extraAndComment = concatBytes([0x1f, 0x8b, 8, 4 | 16, 0, 0, 0, 0, 0, 3, 2, 0], "xy", "comment\0");
    const bytes = concatBytes(
      named,
      extraAndComment,
      gzipSync("two ").subarray(10),
      gzipSync(""),
      gzipSync("three"),
      "\n",
    );
    for (let size = 1; size <= bytes.length; size++) {
      assert.equal(String(await buffer(gunzipStream(splitBytes(bytes, size)))), "one two three", `chunks of ${size}`);
    }
  });

  it("are rejected when truncated or corrupt", async () => {
    const bytes = gzipSync("some content");
    for (let length = 2; length < bytes.length; length++) {
      await assert.rejects(buffer(gunzipStream(splitBytes(bytes.subarray(0, length), 7))), { code: "EARCHIVE" });
    }
    for (const offset of [2, 12, bytes.length - 8, bytes.length - 1]) {
      const corrupt = concatBytes(bytes, "\n");
      corrupt[offset] ^= 1;
      await assert.rejects(buffer(gunzipStream(splitBytes(corrupt, 7))), { code: "EARCHIVE" });
    }
  });
});
