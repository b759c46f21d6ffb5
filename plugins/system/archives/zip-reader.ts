import { isUtf8 } from "node:buffer";
import fs from "node:fs";
import { setImmediate as breathe } from "node:timers/promises";
import zlib from "node:zlib";
import yauzl, { type Entry, type ZipFile } from "yauzl";
import { decodeBytes } from "../../../core/util/surrogate-escape.ts";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import { inflateRawStream, translateZlibError } from "./gzip.ts";
import type { ExtractionJob } from "./extract.ts";
import { createCorruptArchiveError, createEntryError, createTruncatedError } from "./errors.ts";
import type { GrowingFile } from "./growing-file.ts";
import type { TarSink } from "./tar-reader.ts";
import { findZip, type ZipBounds } from "./zip-bounds.ts";
import { decompressWithUnzip } from "./zip-methods.ts";

const { S_IFMT, S_IFDIR, S_IFLNK } = fs.constants;
const [STORED, DEFLATED] = [0, 8];
/** The compression methods that are delegated to unzip(1): shrink, implode, Deflate64 and bzip2. */
const UNZIP_METHODS = [1, 6, 9, 12];
const UTF8_FLAG = 0x800;
const UNICODE_NAME_FIELD = 0x7075;
/** The systems whose archivers store a Unix mode: Unix and macOS. */
const UNIX_HOST_SYSTEMS = [3, 19];
/** Up to this size an entry is inflated in one call, which is faster than a stream. */
const SMALL_ENTRY_BYTES = 2 ** 21;
const MAX_LINK_TARGET_BYTES = 4096;
const YIELD_INTERVAL_MS = 10;

/** An open zip and its byte range in `file`. */
interface ZipSource {
  zip: ZipFile;
  file: GrowingFile;
  bounds: ZipBounds;
  env: Environment;
}

/**
 * Exposes the byte range `bounds` to yauzl, without the archive comment. Reads are synchronous, to avoid a thread pool
 * call for each header.
 */
class DirectReader extends yauzl.RandomAccessReader {
  readonly #fd: number;
  readonly #bounds: ZipBounds;

  constructor(fd: number, bounds: ZipBounds) {
    super();
    this.#fd = fd;
    this.#bounds = bounds;
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    callback: (error: Error | null) => void,
  ) {
    const start = this.#bounds.start + position;
    let error = null;
    try {
      if (fs.readSync(this.#fd, buffer, offset, length, start) < length) error = createTruncatedError();
      // The last field is the length of the comment.
      if (start + length === this.#bounds.end) buffer.writeUInt16LE(0, offset + length - 2);
    } catch (cause) {
      error = cause as Error;
    }
    queueMicrotask(() => callback(error));
  }
}

const isFromUnix = ({ versionMadeBy }: Entry) => UNIX_HOST_SYSTEMS.includes(versionMadeBy >> 8);

/** Decodes the name of `entry`: raw bytes with literal backslashes from Unix, otherwise UTF-8 or code page 437. */
function decodeEntryName(entry: Entry): string {
  const { generalPurposeBitFlag, fileNameRaw, extraFields } = entry;
  const isText = isUtf8(fileNameRaw);
  const isBytes = !isText && isFromUnix(entry) && !extraFields.some(({ id }) => id === UNICODE_NAME_FIELD);
  if (isBytes) return decodeBytes(fileNameRaw);
  // The UTF-8 flag is often missing or incorrect, so derive the flag from `fileNameRaw`.
  const flags = isText ? generalPurposeBitFlag | UTF8_FLAG : generalPurposeBitFlag & ~UTF8_FLAG;
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, isFromUnix(entry));
}

async function* readEntryContent(
  { zip, file, bounds, env }: ZipSource,
  entry: Entry,
  name: string,
): AsyncGenerator<Buffer> {
  const { compressionMethod, compressedSize, uncompressedSize } = entry;
  if (entry.isEncrypted()) throw createEntryError(name, "is protected by a password");
  const needsUnzip = UNZIP_METHODS.includes(compressionMethod) && Math.max(compressedSize, uncompressedSize) < 2 ** 32;
  if (compressionMethod !== STORED && compressionMethod !== DEFLATED && !needsUnzip) {
    throw createEntryError(name, `uses compression method ${compressionMethod}, which is not supported`);
  }
  const start = bounds.start + (await zip.readLocalFileHeaderPromise(entry, { minimal: true })).fileDataStart;
  let chunks: AsyncIterable<Buffer> | Buffer[];
  if (needsUnzip) chunks = decompressWithUnzip(entry, file.readChunks(start, start + compressedSize), env);
  else if (Math.max(compressedSize, uncompressedSize) > SMALL_ENTRY_BYTES) {
    chunks = file.readChunks(start, start + compressedSize);
    if (compressionMethod === DEFLATED) chunks = inflateRawStream(chunks);
  } else {
    const compressed = file.read(start, compressedSize);
    const options = { chunkSize: uncompressedSize + 64, maxOutputLength: uncompressedSize + 1 };
    chunks = [
      compressionMethod === STORED || compressedSize === 0 ? compressed : zlib.inflateRawSync(compressed, options),
    ];
  }
  let size = 0;
  let crc = 0;
  for await (const chunk of chunks) {
    file.throwIfCancelled();
    size += chunk.length;
    if (size > uncompressedSize) break;
    if (chunk.length === 0) continue;
    crc = zlib.crc32(chunk, crc);
    yield chunk;
  }
  if (size !== uncompressedSize || crc !== entry.crc32)
    throw createCorruptArchiveError(`${JSON.stringify(name)} fails its size or CRC check`);
}

async function readEntry(source: ZipSource, entry: Entry, writer: TarSink): Promise<void> {
  const name = decodeEntryName(entry);
  // macOS Finder stores extended attributes in this directory.
  if (name.startsWith("__MACOSX/")) return;
  const unixMode = isFromUnix(entry) ? entry.externalFileAttributes >>> 16 : 0;
  const isDirectory = name.endsWith("/") || (unixMode & S_IFMT) === S_IFDIR;
  const mode = unixMode & 0o7777 || (isDirectory ? 0o755 : 0o644);
  const member = { name, mode, mtime: Math.max(0, entry.getLastModDate().getTime() / 1000) };
  writer.countEntries(0, entry.uncompressedSize);
  if (isDirectory) writer.addDirectory(member);
  else if ((unixMode & S_IFMT) === S_IFLNK) {
    if (entry.uncompressedSize > MAX_LINK_TARGET_BYTES)
      throw createEntryError(name, `is a link with an invalid target: over ${MAX_LINK_TARGET_BYTES} bytes`);
    const parts = [];
    for await (const chunk of readEntryContent(source, entry, name)) parts.push(chunk);
    writer.addSymbolicLink(member, decodeBytes(Buffer.concat(parts)));
  } else if (writer.addFile(member, entry.uncompressedSize)) {
    for await (const chunk of readEntryContent(source, entry, name)) writer.write(chunk);
  }
}

function translateZipError(error: unknown): unknown {
  if (error instanceof FitoutError || (error as NodeJS.ErrnoException).syscall) return error;
  return getErrorCode(error)?.startsWith("Z_")
    ? translateZlibError(error)
    : createCorruptArchiveError((error as Error).message);
}

export async function readZip(
  file: GrowingFile,
  writer: TarSink,
  { format, env }: Pick<ExtractionJob, "format" | "env">,
): Promise<void> {
  // The central directory is at the end of the file, so wait for the complete download.
  await file.waitForBytes(Infinity);
  try {
    const bounds = findZip(file, format === "auto" ? "tar or zip" : "zip");
    const reader = new DirectReader(file.fd, bounds);
    const zip = await yauzl.fromRandomAccessReaderPromise(reader, bounds.end - bounds.start, { decodeStrings: false });
    zip.entryCount = bounds.entries ?? zip.entryCount;
    writer.countEntries(zip.entryCount, 0);
    let lastYieldTime = performance.now();
    for await (const entry of zip.eachEntry()) {
      await readEntry({ zip, file, bounds, env }, entry, writer);
      if (performance.now() - lastYieldTime < YIELD_INTERVAL_MS) continue;
      await breathe();
      file.throwIfCancelled();
      lastYieldTime = performance.now();
    }
  } catch (error) {
    throw translateZipError(error);
  }
}
