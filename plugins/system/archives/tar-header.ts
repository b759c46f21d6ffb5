// node-tar is not used: its `Header` class decodes every field with regular expressions, which is slow for many small
// files, and its `Pax` class discards a name that contains a newline.
import { decodeBytes } from "../../../core/util/surrogate-escape.ts";
import { createCorruptArchiveError } from "./errors.ts";

export const BLOCK_BYTES = 512;
const SPACE = 0x20;
const ZERO = 0x30;

export interface Header {
  name: string;
  /** The type flag, such as "5" for a directory. */
  type: string;
  mode: number;
  size: number;
  mtime: number;
  link: string;
}

function readString(block: Buffer, start: number, length: number): string {
  let end = start;
  while (end < start + length && block[end] !== 0) end++;
  const decoded = end === start ? "" : block.toString("utf8", start, end);
  return decoded.includes("\uFFFD") ? decodeBytes(block.subarray(start, end)) : decoded;
}

/**
 * Parses the `length` bytes at `start` in `block` as an octal number, or as base 256 if the high bit is set. Returns
 * `NaN` for a negative or malformed number.
 */
export function readNumber(block: Buffer, start: number, length: number): number {
  if (block[start] === 0x80)
    return block.subarray(start + 1, start + length).reduce((sum, byte) => sum * 256 + byte, 0);
  let value = 0;
  for (let offset = start; offset < start + length && block[offset] !== 0; offset++) {
    const digit = block[offset]! - ZERO;
    if (digit >= 0 && digit <= 7) value = value * 8 + digit;
    else if (block[offset] !== SPACE) return NaN;
  }
  return value;
}

const headerUint32s = new Uint32Array(BLOCK_BYTES / 4);
const headerBytes = new Uint8Array(headerUint32s.buffer);

/**
 * Returns the header checksum of `block`, treating the checksum field as spaces. Reads 32-bit words in order to skip
 * zero bytes quickly.
 */
function computeChecksum(block: Buffer): number {
  headerBytes.set(block.length > BLOCK_BYTES ? block.subarray(0, BLOCK_BYTES) : block);
  headerUint32s[37] = headerUint32s[38] = 0x20202020;
  let sum = 0;
  for (let index = 0; index < headerUint32s.length; index++) {
    const word = headerUint32s[index]!;
    if (word !== 0) sum += (word & 0xff) + ((word >>> 8) & 0xff) + ((word >>> 16) & 0xff) + (word >>> 24);
  }
  return sum;
}

/** Parses `block` as a tar header. Returns `undefined` if `block` is too short or has an invalid checksum. */
export function readHeader(block: Buffer): Header | undefined {
  if (block.length < BLOCK_BYTES) return undefined;
  const storedChecksum = readNumber(block, 148, 8);
  const sum = computeChecksum(block);
  // Some old archivers summed the bytes as signed numbers.
  if (sum !== storedChecksum && sum - 256 * headerBytes.filter((byte) => byte > 127).length !== storedChecksum)
    return undefined;
  // The GNU format, whose magic ends in a space, stores timestamps in ustar's `prefix` field.
  const prefix = block[345] !== 0 && readString(block, 257, 6) === "ustar" ? `${readString(block, 345, 155)}/` : "";
  return {
    name: prefix + readString(block, 0, 100),
    type: String.fromCharCode(block[156] || ZERO),
    mode: readNumber(block, 100, 8),
    size: readNumber(block, 124, 12),
    mtime: readNumber(block, 136, 12),
    link: readString(block, 157, 100),
  };
}

/** Adds the records of a pax or GNU extension header to `attributes`, keyed by their pax names. */
export function readExtension(type: string, body: Buffer, attributes: Map<string, string>): void {
  if (type === "L" || type === "K")
    return void attributes.set(type === "L" ? "path" : "linkpath", readString(body, 0, body.length));
  // Each record is "LENGTH key=value\n".
  for (let offset = 0; offset < body.length && body[offset] !== 0;) {
    const end = offset + parseInt(body.toString("latin1", offset, offset + 10), 10);
    const record = end > offset && /^\d+ ([^=]+)=(.*)\n$/s.exec(decodeBytes(body.subarray(offset, end)));
    if (!record) throw createCorruptArchiveError(`the pax header has an invalid record at offset ${offset}`);
    const [key, value] = [record[1]!, record[2]!.split("\0")[0]!];
    if (key === "GNU.sparse.offset" || key === "GNU.sparse.numbytes") {
      // Format 0.0 repeats these two keys for each segment; join them into the single list of format 0.1.
      attributes.set(
        "GNU.sparse.map",
        attributes.has("GNU.sparse.map") ? `${attributes.get("GNU.sparse.map")},${value}` : value,
      );
    } else if (value) attributes.set(key, value);
    offset = end;
  }
}
