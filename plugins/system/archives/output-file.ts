import { createHash, type Hash, hash } from "node:crypto";
import fs from "node:fs";
import type { Entry } from "../../../sdk/contract/state.ts";

export type FileEntry = Extract<Entry, { type: "file" }>;

const ZEROS_BYTES = 2 ** 20;

/** Writes an entry's content to `fd` and sets `entry.sha256`. Closes `fd` after `entry.size` bytes. */
export class OutputFile {
  readonly #entry: FileEntry;
  readonly #mtime: number | undefined;
  #fd: number | undefined;
  #position = 0;
  #digest: Hash | undefined;

  constructor(fd: number, entry: FileEntry, mtime: number | undefined) {
    this.#fd = fd;
    this.#entry = entry;
    this.#mtime = mtime;
  }

  write(bytes: Buffer): void {
    for (let writtenBytes = 0; writtenBytes < bytes.length;) {
      writtenBytes += fs.writeSync(
        this.#fd!,
        bytes,
        writtenBytes,
        bytes.length - writtenBytes,
        this.#position + writtenBytes,
      );
    }
    this.#advancePosition(bytes);
  }

  /** Appends a sparse hole of `length` zero bytes. */
  writeHole(length: number): void {
    fs.ftruncateSync(this.#fd!, this.#position + length);
    const zeros = Buffer.alloc(Math.min(length, ZEROS_BYTES));
    for (let remainingBytes = length; remainingBytes > 0; remainingBytes -= zeros.length)
      this.#advancePosition(zeros.subarray(0, remainingBytes));
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }

  #advancePosition(bytes: Buffer): void {
    const entry = this.#entry;
    this.#position += bytes.length;
    if (bytes.length !== entry.size) (this.#digest ??= createHash("sha256")).update(bytes);
    if (this.#position < entry.size) return;
    entry.sha256 = this.#digest?.digest("hex") ?? hash("sha256", bytes);
    if (this.#mtime !== undefined) fs.futimesSync(this.#fd!, this.#mtime, this.#mtime);
    this.close();
  }
}
