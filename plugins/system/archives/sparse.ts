// A sparse file is stored as its data segments plus a map of (offset, length) pairs.
import { createCorruptArchiveError } from "./errors.ts";
import { BLOCK_BYTES, readNumber } from "./tar-header.ts";
import type { TreeWriter } from "./tree-writer.ts";

const MAX_MAP_NUMBERS = 2 ** 22;
const FIELD_BYTES = 12;

export type SparseSink = Pick<TreeWriter, "write" | "writeHole">;

const createInvalidMapError = () => createCorruptArchiveError("the map of a sparse file is not valid");

/**
 * Appends to `map` the segments in one `block` of the old GNU format: the entry's header if `isHeader`, otherwise a
 * continuation block. Returns whether another continuation block follows.
 */
export function readOldGnuSparseMap(block: Buffer, isHeader: boolean, map: number[]): boolean {
  const [start, end] = isHeader ? [386, 482] : [0, 504];
  for (let offset = start; offset < end && block[offset + FIELD_BYTES] !== 0; offset += 2 * FIELD_BYTES) {
    map.push(readNumber(block, offset, FIELD_BYTES), readNumber(block, offset + FIELD_BYTES, FIELD_BYTES));
  }
  if (map.length > MAX_MAP_NUMBERS) throw createInvalidMapError();
  return block[end] !== 0;
}

export const readOldGnuRealSize = (header: Buffer) => readNumber(header, 483, FIELD_BYTES);

/** Expands the stored body of a sparse file into data segments and holes. */
export class SparseFile {
  readonly #sink: SparseSink;
  readonly #size: number;
  #remainingStoredBytes: number;
  #map: number[] | undefined;
  /**
   * The parser state for the sparse map at the start of a format 1.0 body. The map has one decimal number per line,
   * starts with the pair count, and is padded to a block boundary.
   */
  readonly #leadingMap = { numbers: [] as number[], rest: "", bytes: 0 };
  #mapIndex = 0;
  #position = 0;
  #remainingSegmentBytes = 0;

  constructor(sink: SparseSink, size: number, storedBytes: number, map: number[] | undefined) {
    this.#sink = sink;
    this.#size = size;
    this.#remainingStoredBytes = storedBytes;
    if (map) this.#applyMap(map);
    else if (storedBytes === 0) throw createInvalidMapError();
  }

  readonly push = (bytes: Buffer): void => {
    for (let offset = 0; offset < bytes.length;) {
      const expectedBytes = this.#map
        ? this.#remainingSegmentBytes
        : BLOCK_BYTES - (this.#leadingMap.bytes % BLOCK_BYTES);
      // The remaining bytes are padding.
      if (expectedBytes === 0) return;
      const part = bytes.subarray(offset, offset + expectedBytes);
      offset += part.length;
      this.#remainingStoredBytes -= part.length;
      if (!this.#map) this.#readLeadingMap(part);
      else {
        this.#sink.write(part);
        this.#remainingSegmentBytes -= part.length;
        this.#skipHoles();
      }
    }
  };

  #readLeadingMap(part: Buffer): void {
    const leading = this.#leadingMap;
    const lines = (leading.rest + part.toString("latin1")).split("\n");
    leading.rest = lines.pop()!;
    leading.numbers.push(...lines.map(Number));
    leading.bytes += part.length;
    const count = 2 * (leading.numbers[0] ?? 0);
    if (leading.bytes % BLOCK_BYTES === 0 && leading.numbers.length > count)
      return this.#applyMap(leading.numbers.slice(1, count + 1));
    if (!(count <= MAX_MAP_NUMBERS) || leading.rest.length > BLOCK_BYTES || this.#remainingStoredBytes === 0)
      throw createInvalidMapError();
  }

  #applyMap(map: number[]): void {
    let end = 0;
    let storedBytes = 0;
    for (let index = 0; index < map.length; index += 2) {
      const [offset, length] = [map[index]!, map[index + 1]!];
      if (!Number.isSafeInteger(offset) || !Number.isSafeInteger(length) || offset < end || length < 0)
        throw createInvalidMapError();
      end = offset + length;
      storedBytes += length;
    }
    if (end > this.#size || storedBytes > this.#remainingStoredBytes) throw createInvalidMapError();
    this.#map = [...map, this.#size, 0];
    this.#skipHoles();
  }

  /** Advances to the next data segment, or to the end of the file. */
  #skipHoles(): void {
    while (this.#remainingSegmentBytes === 0 && this.#mapIndex < this.#map!.length) {
      const offset = this.#map![this.#mapIndex++]!;
      this.#remainingSegmentBytes = this.#map![this.#mapIndex++]!;
      if (offset > this.#position) this.#sink.writeHole(offset - this.#position);
      this.#position = offset + this.#remainingSegmentBytes;
    }
  }
}
