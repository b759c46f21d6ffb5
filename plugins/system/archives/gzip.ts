// Node's gunzip parses trailing bytes after a member as another member, and fails. Like gzip(1), this module ignores
// trailing bytes.
import { setImmediate as nextTurn } from "node:timers/promises";
import zlib from "node:zlib";
import { getErrorCode } from "../../../core/util/errors.ts";
import { createCorruptArchiveError, createTruncatedError } from "./errors.ts";

type Chunks = AsyncIterable<Buffer>;

const CHUNK_BYTES = 2 ** 20;
const SLICE_BYTES = 2 ** 18;
const MAGIC = Buffer.from([0x1f, 0x8b]);
const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16, reserved: 0xe0 };

/** Reads chunks or exact byte counts from `input`. `unreadBytes` pushes unused bytes back. */
class ByteReader {
  readonly #iterator: AsyncIterator<Buffer, unknown>;
  readonly #unread: Buffer[] = [];

  constructor(input: Chunks) {
    this.#iterator = input[Symbol.asyncIterator]();
  }

  async readChunk(): Promise<Buffer | undefined> {
    if (this.#unread.length > 0) return this.#unread.pop();
    const result = await this.#iterator.next();
    return result.done ? undefined : result.value;
  }

  unreadBytes(bytes: Buffer): void {
    if (bytes.length > 0) this.#unread.push(bytes);
  }

  /** Reads and returns `count` bytes, or fewer if the input ends first. */
  async readBytesUpTo(count: number): Promise<Buffer> {
    let bytes = Buffer.alloc(0);
    while (bytes.length < count) {
      const chunk = await this.readChunk();
      if (!chunk) break;
      this.unreadBytes(chunk.subarray(count - bytes.length));
      bytes = Buffer.concat([bytes, chunk.subarray(0, count - bytes.length)]);
    }
    return bytes;
  }

  async readExactBytes(count: number): Promise<Buffer> {
    const bytes = await this.readBytesUpTo(count);
    if (bytes.length < count) throw createTruncatedError();
    return bytes;
  }

  async skipCString(): Promise<void> {
    for (let chunk; (chunk = await this.readChunk());) {
      if (chunk.includes(0)) return this.unreadBytes(chunk.subarray(chunk.indexOf(0) + 1));
    }
    throw createTruncatedError();
  }
}

export function translateZlibError(error: unknown): unknown {
  const code = getErrorCode(error);
  if (code === "Z_BUF_ERROR") return createTruncatedError();
  return code?.startsWith("Z_") ? createCorruptArchiveError((error as Error).message) : error;
}

/** Writes chunks from `reader` to `stream` until the deflate data ends, then unreads the unconsumed bytes. */
async function feedInflater(reader: ByteReader, stream: zlib.InflateRaw): Promise<void> {
  let fedBytes = 0;
  for (let chunk; !stream.destroyed && (chunk = await reader.readChunk());) {
    fedBytes += chunk.length;
    await new Promise((resolve) => stream.write(chunk, resolve));
    const unusedBytes = fedBytes - stream.bytesWritten;
    if (unusedBytes > 0) return reader.unreadBytes(chunk.subarray(-unusedBytes));
  }
  stream.end();
}

/**
 * Inflates one gzip member from `reader`, and yields slices of `SLICE_BYTES`. Uses large buffers, because zlib runs in
 * the thread pool but receives input only once per event loop iteration.
 */
async function* inflateMember(reader: ByteReader): Chunks {
  // In object mode, buffered chunks are not concatenated.
  const options = { chunkSize: CHUNK_BYTES, readableObjectMode: true, readableHighWaterMark: 3 };
  const stream = zlib.createInflateRaw(options);
  const feeding = feedInflater(reader, stream).catch((error: Error) => stream.destroy(error));
  try {
    for await (const chunk of stream as Chunks) {
      for (let offset = 0; offset < chunk.length; offset += SLICE_BYTES) {
        yield chunk.subarray(offset, offset + SLICE_BYTES);
        await nextTurn();
      }
    }
  } catch (error) {
    throw translateZlibError(error);
  }
  await feeding;
}

export const inflateRawStream = (input: Chunks): Chunks => inflateMember(new ByteReader(input));

/** Consumes the gzip member header that follows the magic number in `reader` (RFC 1952, section 2.3). */
async function skipHeader(reader: ByteReader): Promise<void> {
  const [method, flags = 0] = await reader.readExactBytes(8);
  if (method !== 8 || flags & FLAGS.reserved)
    throw createCorruptArchiveError(`invalid gzip header (method ${method}, flags ${flags})`);
  if (flags & FLAGS.extra) await reader.readExactBytes((await reader.readExactBytes(2)).readUInt16LE());
  if (flags & FLAGS.name) await reader.skipCString();
  if (flags & FLAGS.comment) await reader.skipCString();
  if (flags & FLAGS.headerCrc) await reader.readExactBytes(2);
}

export async function* gunzipStream(input: Chunks): Chunks {
  const reader = new ByteReader(input);
  while (MAGIC.equals(await reader.readBytesUpTo(MAGIC.length))) {
    await skipHeader(reader);
    let [checksum, size] = [0, 0];
    for await (const chunk of inflateMember(reader)) {
      checksum = zlib.crc32(chunk, checksum);
      size += chunk.length;
      yield chunk;
    }
    const trailer = await reader.readExactBytes(8);
    if (trailer.readUInt32LE(0) !== checksum)
      throw createCorruptArchiveError("the CRC-32 in the gzip trailer does not match the data");
    if (trailer.readUInt32LE(4) !== size % 2 ** 32)
      throw createCorruptArchiveError(`the size in the gzip trailer does not match the ${size} decompressed bytes`);
  }
}
