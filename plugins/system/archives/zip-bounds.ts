import fs from "node:fs";
import { createTruncatedError, createFormatError } from "./errors.ts";
import type { GrowingFile } from "./growing-file.ts";

const END_RECORD_BYTES = 22;
const ZIP64_LOCATOR_BYTES = 20;
const ZIP64_RECORD_BYTES = 56;
const CENTRAL_HEADER_BYTES = 46;
/** The number of trailing bytes to search for the end record: the maximum comment length plus padding. */
const SEARCHED_BYTES = 2 ** 17;

/** The byte range of a zip archive within a file, excluding a leading executable and trailing padding or signature. */
export interface ZipBounds {
  start: number;
  /** The offset after the end record, excluding the comment. */
  end: number;
  /** The actual entry count. Set only if the 16-bit count in the end record may have overflowed. */
  entries?: number;
}

const hasSignature = (file: GrowingFile, position: number, signature: string) =>
  position >= 0 && file.read(position, signature.length).toString("latin1") === signature;

function countEntries(file: GrowingFile, centralDirectoryStart: number): number {
  for (let count = 0, offset = centralDirectoryStart; ; count++) {
    const record = file.read(offset, CENTRAL_HEADER_BYTES);
    if (record.length < CENTRAL_HEADER_BYTES || record.toString("latin1", 0, 4) !== "PK\x01\x02") return count;
    offset += CENTRAL_HEADER_BYTES + record.readUInt16LE(28) + record.readUInt16LE(30) + record.readUInt16LE(32);
  }
}

/** Parses the end record at `position` in `file`. Returns the zip's bounds, or `undefined` for an invalid record. */
function parseEndRecord(file: GrowingFile, position: number): ZipBounds | undefined {
  const record = file.read(position, END_RECORD_BYTES);
  if (record.length < END_RECORD_BYTES) return undefined;
  const end = position + END_RECORD_BYTES;
  const findStartOffset = (storedOffset: number, actualOffset: number, signature: string) =>
    [0, actualOffset - storedOffset].find(
      (start) => start >= 0 && start + storedOffset < position && hasSignature(file, start + storedOffset, signature),
    );
  if (hasSignature(file, position - ZIP64_LOCATOR_BYTES, "PK\x06\x07")) {
    const storedOffset = Number(file.read(position - ZIP64_LOCATOR_BYTES + 8, 8).readBigUInt64LE());
    const start = findStartOffset(storedOffset, position - ZIP64_LOCATOR_BYTES - ZIP64_RECORD_BYTES, "PK\x06\x06");
    return start === undefined ? undefined : { start, end };
  }
  const [centralDirectorySize, centralDirectoryOffset] = [record.readUInt32LE(12), record.readUInt32LE(16)];
  if (centralDirectorySize === 0) return centralDirectoryOffset === position ? { start: 0, end } : undefined;
  const start = findStartOffset(centralDirectoryOffset, position - centralDirectorySize, "PK\x01\x02");
  if (start === undefined) return undefined;
  return {
    start,
    end,
    ...(centralDirectorySize >= CENTRAL_HEADER_BYTES * 2 ** 16 && {
      entries: countEntries(file, start + centralDirectoryOffset),
    }),
  };
}

export function findZip(file: GrowingFile, expected: "zip" | "tar or zip"): ZipBounds {
  const tailStart = Math.max(0, fs.fstatSync(file.fd).size - SEARCHED_BYTES);
  const tail = file.read(tailStart, SEARCHED_BYTES);
  const head = file.read(0, 512);
  const startsAsZip = hasSignature(file, 0, "PK");
  for (
    let offset = tail.length;
    offset > 0 && (offset = tail.lastIndexOf("PK\x05\x06", offset - 1, "latin1")) !== -1;
  ) {
    const bounds = parseEndRecord(file, tailStart + offset);
    // Reject a zip that is nested in a tar or in a truncated zip.
    if (
      bounds &&
      (bounds.start === 0 || !(startsAsZip || hasSignature(file, 257, "ustar") || hasSignature(file, 0, "\x1f\x8b")))
    )
      return bounds;
  }
  throw startsAsZip ? createTruncatedError() : createFormatError(expected, head);
}
