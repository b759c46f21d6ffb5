import { createCorruptArchiveError, createEntryError, createTruncatedError, createFormatError } from "./errors.ts";
import { readOldGnuRealSize, readOldGnuSparseMap, SparseFile } from "./sparse.ts";
import { BLOCK_BYTES, type Header, readExtension, readHeader } from "./tar-header.ts";
import type { ArchiveMember, TreeWriter } from "./tree-writer.ts";

const MAX_EXTENSION_BYTES = 2 ** 24;
const END_MARKER = Buffer.alloc(BLOCK_BYTES);
const EMPTY_BUFFER = Buffer.alloc(0);

/**
 * Entry kinds by type flag. POSIX treats any other flag as a regular file. Devices, FIFOs and metadata entries
 * (volume labels, ACLs) are skipped.
 */
const ENTRY_KINDS: Record<string, "directory" | "hardLink" | "symbolicLink" | "device" | "metadata"> = {
  "1": "hardLink",
  "2": "symbolicLink",
  "3": "device",
  "4": "device",
  "5": "directory",
  "6": "device",
  A: "metadata",
  D: "directory",
  V: "metadata",
};

export type TarSink = Pick<
  TreeWriter,
  "countEntries" | "addFile" | "write" | "writeHole" | "addDirectory" | "addSymbolicLink" | "addHardLink"
>;

/** Passes the entries of an uncompressed tar stream to `sink`, without copying content or retaining chunks. */
export class TarReader {
  readonly #sink: TarSink;
  /** The bytes of a header that continues in the next chunk. */
  #partialBlock: Buffer = EMPTY_BUFFER;
  #remainingBodyBytes = 0;
  #remainingPaddingBytes = 0;
  #consumeBody: ((bytes: Buffer) => void) | undefined;
  /** The pax and GNU attributes of the next entry. */
  #extension = new Map<string, string>();
  #extensionBytes = 0;
  /** If set, this callback receives the next block, and the block is not parsed as a header. */
  #continuation: ((block: Buffer) => void) | undefined;
  #started = false;
  #ended = false;
  #trailingBytes = 0;

  constructor(sink: TarSink) {
    this.#sink = sink;
  }

  push(chunk: Buffer): void {
    let offset = 0;
    while (offset < chunk.length && !this.#ended) {
      const available = chunk.length - offset;
      if (this.#remainingBodyBytes > 0) {
        const count = Math.min(this.#remainingBodyBytes, available);
        this.#remainingBodyBytes -= count;
        this.#consumeBody?.(chunk.subarray(offset, offset + count));
        offset += count;
      } else if (this.#remainingPaddingBytes > 0) {
        const count = Math.min(this.#remainingPaddingBytes, available);
        this.#remainingPaddingBytes -= count;
        offset += count;
      } else {
        const part = chunk.subarray(offset, offset + BLOCK_BYTES - this.#partialBlock.length);
        const block = this.#partialBlock.length === 0 ? part : Buffer.concat([this.#partialBlock, part]);
        offset += part.length;
        this.#partialBlock = block.length < BLOCK_BYTES ? Buffer.from(block) : EMPTY_BUFFER;
        if (block.length === BLOCK_BYTES) this.#readBlock(block);
      }
    }
    // Trailing bytes are read only to reach the compressor's checksum. Beyond `MAX_EXTENSION_BYTES`, trailing bytes
    // count toward the `unpackedBytes` limit.
    this.#trailingBytes += chunk.length - offset;
    if (this.#trailingBytes > MAX_EXTENSION_BYTES) this.#sink.countEntries(0, chunk.length - offset);
  }

  /** Throws if the stream is truncated. If `isVerified` is `true`, the end marker is optional, as some tars omit it. */
  end(isVerified: boolean): void {
    if (this.#ended) return;
    if (!this.#started)
      throw this.#partialBlock.includes("ustar", 257)
        ? createTruncatedError()
        : createFormatError("tar", this.#partialBlock);
    const isMidEntry = this.#remainingBodyBytes > 0 || this.#continuation || this.#extension.size > 0;
    if (isMidEntry || this.#partialBlock.some((byte) => byte !== 0)) throw createTruncatedError();
    if (isVerified || this.#partialBlock.length > 0) return;
    throw createTruncatedError('If it is complete and only lacks the end marker, specify its "sha256".');
  }

  readonly #writeBody = (bytes: Buffer) => this.#sink.write(bytes);

  #readBlock(block: Buffer): void {
    if (this.#continuation) return this.#continuation(block);
    const header = readHeader(block);
    if (!header && block.equals(END_MARKER)) return void (this.#ended = true);
    if (!header || !Number.isSafeInteger(header.size)) {
      throw this.#started
        ? createCorruptArchiveError("a header has an invalid checksum or size field")
        : createFormatError("tar", block);
    }
    this.#started = true;
    this.#consumeBody = undefined;
    this.#expectBody("xXgLK".includes(header.type) ? this.#startExtension(header) : this.#startEntry(header, block));
  }

  #expectBody(size: number): void {
    this.#remainingBodyBytes = size;
    this.#remainingPaddingBytes = (BLOCK_BYTES - (size % BLOCK_BYTES)) % BLOCK_BYTES;
  }

  /** Starts reading an extension header, and returns its body `size`. A global header (`type` "g") is ignored. */
  #startExtension({ type, size }: Header): number {
    this.#extensionBytes += BLOCK_BYTES + size;
    if (this.#extensionBytes > MAX_EXTENSION_BYTES)
      throw createCorruptArchiveError(`an extension header exceeds ${MAX_EXTENSION_BYTES} bytes`);
    const parts: Buffer[] = [];
    this.#consumeBody = (bytes) => {
      parts.push(Buffer.from(bytes));
      if (this.#remainingBodyBytes === 0 && type !== "g") readExtension(type, Buffer.concat(parts), this.#extension);
    };
    return size;
  }

  /** Passes the entry of `header` to the sink, and returns its body size in bytes. */
  #startEntry(header: Header, block: Buffer): number {
    const attributes = this.#extension;
    const name = attributes.get("GNU.sparse.name") ?? attributes.get("path") ?? header.name;
    const link = attributes.get("linkpath") ?? header.link;
    const size = Number(attributes.get("size") ?? header.size);
    const mtime = Number(attributes.get("mtime") ?? header.mtime);
    if (!Number.isSafeInteger(size) || size < 0)
      throw createCorruptArchiveError(`the entry ${JSON.stringify(name)} has the invalid size ${size}`);
    if (header.type === "M") throw createEntryError(name, "continues a file from another volume");
    if (attributes.size > 0) this.#extension = new Map();
    this.#extensionBytes = 0;

    const member = { name, mode: header.mode, mtime: mtime > 0 && mtime < 2 ** 40 ? mtime : 0 };
    // Old archivers mark a directory only by a trailing slash.
    const kind = ENTRY_KINDS[header.type] ?? (name.endsWith("/") ? "directory" : "file");
    // Some archivers store a nonzero size for links, devices and directories, which have no body.
    const bodyBytes = "123456".includes(header.type) ? 0 : size;
    const realSize = attributes.get("GNU.sparse.realsize") ?? attributes.get("GNU.sparse.size");
    this.#sink.countEntries(1, bodyBytes);
    if (kind === "directory") this.#sink.addDirectory(member);
    else if (kind === "symbolicLink" || kind === "hardLink")
      this.#sink[kind === "hardLink" ? "addHardLink" : "addSymbolicLink"](member, link);
    else if (kind !== "file") return bodyBytes;
    else if (header.type === "S") return this.#startOldSparseFile(member, size, block);
    else if (realSize !== undefined) {
      const map = attributes.has("GNU.sparse.map") ? attributes.get("GNU.sparse.map")!.split(",").map(Number) : [];
      this.#startSparseFile(
        member,
        Number(realSize),
        size,
        attributes.get("GNU.sparse.major") === "1" ? undefined : map,
      );
    } else if (this.#sink.addFile(member, size)) this.#consumeBody = this.#writeBody;
    return bodyBytes;
  }

  /** Starts an old GNU sparse entry. Returns `storedBytes`, or 0 if sparse map continuation blocks follow `header`. */
  #startOldSparseFile(member: ArchiveMember, storedBytes: number, header: Buffer): number {
    const size = readOldGnuRealSize(header);
    const map: number[] = [];
    if (!readOldGnuSparseMap(header, true, map)) {
      this.#startSparseFile(member, size, storedBytes, map);
      return storedBytes;
    }
    this.#continuation = (block) => {
      if (readOldGnuSparseMap(block, false, map)) return;
      this.#continuation = undefined;
      this.#startSparseFile(member, size, storedBytes, map);
      this.#expectBody(storedBytes);
    };
    return 0;
  }

  #startSparseFile(member: ArchiveMember, size: number, storedBytes: number, map: number[] | undefined): void {
    if (!Number.isSafeInteger(size) || size < 0)
      throw createCorruptArchiveError(`the sparse file ${JSON.stringify(member.name)} has the invalid size ${size}`);
    this.#sink.countEntries(0, Math.max(0, size - storedBytes));
    if (this.#sink.addFile(member, size)) this.#consumeBody = new SparseFile(this.#sink, size, storedBytes, map).push;
  }
}
