import fs from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { FitoutError } from "../../../core/util/errors.ts";

const MAX_CHUNK_BYTES = 2 ** 20;
/** An archive below this size is extracted in one pass, after its download completes. */
export const SMALL_FILE_BYTES = 2 ** 18;

/** A message from the downloading thread to the extracting thread. */
export type DownloadUpdate = { bytes: number } | "complete" | "cancelled";

/** Reads a file while it is being downloaded. Data is buffered on disk, so no backpressure is required. */
export class GrowingFile {
  readonly fd: number;
  #availableBytes = 0;
  #cancelled = false;
  #resolveWait: (() => void) | undefined;

  constructor(fd: number) {
    this.fd = fd;
  }

  applyUpdate(update: DownloadUpdate): void {
    if (update === "cancelled") this.#cancelled = true;
    else this.#availableBytes = update === "complete" ? Infinity : update.bytes;
    this.#resolveWait?.();
  }

  get isComplete(): boolean {
    return this.#availableBytes === Infinity;
  }

  throwIfCancelled(): void {
    if (this.#cancelled) throw new FitoutError("ECANCELLED", "the extraction was cancelled");
  }

  /** Waits until `bytes` bytes are available or the download is complete. Throws ECANCELLED on cancellation. */
  async waitForBytes(bytes: number): Promise<void> {
    while (this.#availableBytes < bytes && !this.#cancelled)
      await new Promise<void>((resolve) => (this.#resolveWait = resolve));
    this.throwIfCancelled();
  }

  read(position: number, length: number): Buffer {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, fs.readSync(this.fd, buffer, 0, length, position));
  }

  async *readChunks(start = 0, end = Infinity): AsyncGenerator<Buffer> {
    // The first chunks are small, so that the consumer can start early.
    for (
      let position = start, size = MAX_CHUNK_BYTES / 16;
      position < end;
      size = Math.min(2 * size, MAX_CHUNK_BYTES)
    ) {
      await this.waitForBytes(position + 1);
      const chunk = this.read(position, Math.min(size, end - position, this.#availableBytes - position));
      if (chunk.length === 0) return;
      position += chunk.length;
      yield chunk;
      await nextTurn();
    }
  }
}
