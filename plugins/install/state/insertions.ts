// Locates script-inserted text in a file by SHA-256 digest, so that receipts need not store the text.
import { sha256 } from "../../../core/util/digest.ts";
import { disk, lstat } from "./disk/calls.ts";
import type { Insertion } from "./receipts/receipt.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;
/** The maximum number of bytes hashed per search. The total is the line count multiplied by the insertion size. */
const MAX_HASHED_BYTES = 256 * 2 ** 20;
const LINE_FEED = 10;

export function readSmallFile(file: string): Buffer | undefined {
  const stats = lstat(file);
  return stats?.isFile() && stats.size <= MAX_FILE_BYTES && stats.mode & 0o400 ? disk.readFile(file) : undefined;
}

/** Returns the byte range whose insertion into `before` produces `after`, or `undefined` if no such range exists. */
export function findInsertion(before: Buffer, after: Buffer): Insertion | undefined {
  const size = after.length - before.length;
  if (size <= 0) return undefined;
  let offset = 0;
  while (offset < before.length && before[offset] === after[offset]) offset++;
  // The inserted line and the following line may have a common prefix, so try the line start first.
  const lineStart = offset === before.length || offset === 0 ? offset : before.lastIndexOf(LINE_FEED, offset - 1) + 1;
  offset = [lineStart, offset].find((start) => after.subarray(start + size).equals(before.subarray(start))) ?? -1;
  return offset < 0 ? undefined : { offset, size, sha256: sha256(after.subarray(offset, offset + size)) };
}

/**
 * Returns `content` without the first range of `size` bytes that satisfies `isMatch`, or `undefined` if no range
 * matches. Tests the range at `offset` first, then the range at each line start in reverse order.
 */
function removeRange(content: Buffer, offset: number, size: number, isMatch: (range: Buffer) => boolean) {
  const offsets = [offset];
  for (let end = content.length - size; end >= 0 && offsets.length * size < MAX_HASHED_BYTES;) {
    const start = end === 0 ? 0 : content.lastIndexOf(LINE_FEED, end - 1) + 1;
    offsets.push(start);
    end = start - 1;
  }
  const match = offsets.find((start) => isMatch(content.subarray(start, start + size)));
  return match === undefined ? undefined : Buffer.concat([content.subarray(0, match), content.subarray(match + size)]);
}

/** Returns `content` with the matching `insertions` removed, or `undefined` if none matches. */
export function removeInsertions(content: Buffer, insertions: readonly Insertion[]): Buffer | undefined {
  let result = content;
  for (const { offset, size, sha256: digest } of insertions.toReversed())
    result = removeRange(result, offset, size, (range) => sha256(range) === digest) ?? result;
  return result === content ? undefined : result;
}

/**
 * Returns `content` without the text that was appended to `original`, or `undefined` if that text is not found.
 * `result` contains the size and digest of the file after the append.
 */
export function removeAppendedText(content: Buffer, original: Buffer, result: Omit<Insertion, "offset">) {
  const size = result.size - original.length;
  if (size <= 0) return undefined;
  return removeRange(
    content,
    original.length,
    size,
    (range) => sha256(Buffer.concat([original, range])) === result.sha256,
  );
}
