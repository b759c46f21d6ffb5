// Delegates the rare compression methods that zlib does not support to unzip(1).
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Entry } from "yauzl";
import type { Environment } from "../../../sdk/contract/c9.ts";
import { pipeThroughCommand } from "./decompress.ts";

/** Encodes `fields`, each `[byteLength, value]`, as little-endian integers. */
function encodeFields(...fields: [number, number][]): Buffer {
  return Buffer.concat(
    fields.map(([size, value]) => {
      const field = Buffer.alloc(size);
      field.writeUIntLE(value, 0, size);
      return field;
    }),
  );
}

/** Decompresses `entry` through a temporary single-entry zip, because unzip's globs cannot match every entry name. */
export async function* decompressWithUnzip(
  entry: Entry,
  compressedChunks: AsyncIterable<Buffer>,
  env: Environment,
): AsyncGenerator<Buffer> {
  const { compressionMethod, compressedSize, uncompressedSize, generalPurposeBitFlag, crc32 } = entry;
  const methodOptions = generalPurposeBitFlag & 0b110;
  const format = encodeFields([2, 20], [2, methodOptions], [2, compressionMethod], [4, 0]);
  const commonFields = Buffer.concat([
    format,
    encodeFields([4, crc32], [4, compressedSize], [4, uncompressedSize], [2, 1], [2, 0]),
  ]);
  const name = Buffer.from("f");
  const header = Buffer.concat([encodeFields([4, 0x04034b50]), commonFields, name]);
  const centralDirectory = Buffer.concat([
    encodeFields([4, 0x02014b50], [2, 20]),
    commonFields,
    Buffer.alloc(14),
    name,
  ]);
  const endRecord = encodeFields(
    [4, 0x06054b50],
    [4, 0],
    [2, 1],
    [2, 1],
    [4, centralDirectory.length],
    [4, header.length + compressedSize],
    [2, 0],
  );

  const tempDirectory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-zip-"));
  try {
    const file = path.join(tempDirectory, "entry.zip");
    fs.writeFileSync(file, header);
    for await (const chunk of compressedChunks) fs.appendFileSync(file, chunk);
    fs.appendFileSync(file, Buffer.concat([centralDirectory, endRecord]));
    yield* pipeThroughCommand([], ["unzip", "-p", file], env);
  } finally {
    fs.rmSync(tempDirectory, { recursive: true, force: true });
  }
}
