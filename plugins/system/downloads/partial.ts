import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { isOwnerAlive } from "../../../core/storage/liveness.ts";
import { readBlocks, listDirectory, stat } from "../../../core/util/file-system.ts";
import { getErrorCode } from "../../../core/util/errors.ts";
import type { Cache } from "./cache.ts";
import { type Algorithm, formatCacheFileName } from "./checksum.ts";
import { Digests } from "./digests.ts";
import type { Download } from "../../../sdk/contract/downloads.ts";

/** The `isOwnerAlive` options. A heartbeat is required: the file name has no start time, and containers reuse PIDs. */
const LIVENESS = { timeoutMs: 60_000, requiresHeartbeat: true };
/** The maximum length of a stored validator. A longer validator would exceed the file name length limit. */
const MAX_VALIDATOR_LENGTH = 100;
/** The key is truncated to this length, so that the other fields fit in the file name. */
const KEY_LENGTH = 64;

/**
 * An in-progress download, in a file named `key.writer.random.validator`. Each file has a single writer, so the digest
 * always matches the content, even if processes in other containers share the cache. `resumeDownload` therefore copies
 * another process's file, which costs little more than the required hashing.
 */
export class PartialFile {
  path: string;
  size = 0;
  /** The ETag or Last-Modified date of the version being downloaded. */
  readonly validator: string | undefined;
  readonly #cache: Cache;
  readonly #key: string;
  readonly #fd: number;
  readonly #algorithm: Algorithm;
  readonly #digests: Digests;
  #isOpen = true;

  constructor(cache: Cache, key: string, algorithm: Algorithm, validator?: string) {
    this.#cache = cache;
    this.#key = key.slice(0, KEY_LENGTH);
    this.#algorithm = algorithm;
    this.#digests = new Digests(algorithm);
    this.validator = validator;
    this.path = this.#buildPath(process.pid);
    this.#fd = cache.addFile(() => fs.openSync(this.path, "wx+", 0o644));
  }

  /** Returns a copy of the largest partial download of `key` whose writer has exited, or `undefined` if none exists. */
  static resumeDownload(cache: Cache, key: string, algorithm: Algorithm): PartialFile | undefined {
    const candidates = listDirectory(cache.partialsDirectory).flatMap((name) => {
      const [fileKey, writerPid, , validator] = name.split(".");
      if (fileKey !== key.slice(0, KEY_LENGTH)) return [];
      const file = path.join(cache.partialsDirectory, name);
      const stats = stat(file);
      const usable = stats && !isOwnerAlive(file, { pid: Number(writerPid) }, LIVENESS);
      return usable ? { file, size: stats.size, validator } : [];
    });
    const [largest] = candidates.sort((a, b) => b.size - a.size);
    if (!largest) return undefined;
    let fd;
    try {
      fd = fs.openSync(largest.file, "r");
      for (const { file } of candidates) fs.rmSync(file, { force: true });
      const validator = Buffer.from(largest.validator ?? "", "base64url").toString() || undefined;
      return new PartialFile(cache, key, algorithm, validator).#copyContent(fd);
    } catch (error) {
      // Another process resumed and removed the file first.
      if (getErrorCode(error) === "ENOENT") return undefined;
      throw error;
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  /** The hex digest for the constructor's `algorithm`. */
  get digest(): string {
    return this.#digests.digest;
  }

  append(chunk: Buffer): void {
    for (let writtenBytes = 0; writtenBytes < chunk.length;)
      writtenBytes += fs.writeSync(this.#fd, chunk, writtenBytes);
    this.#digests.update(chunk);
    this.size += chunk.length;
  }

  readHead(): Buffer {
    const buffer = Buffer.alloc(1024);
    return buffer.subarray(0, fs.readSync(this.#fd, buffer, 0, buffer.length, 0));
  }

  readBlocks(): Iterable<Buffer> {
    return readBlocks(this.#fd);
  }

  /** Renames the file to its content-addressed path in the cache. */
  commit(): Download {
    const file = path.join(this.#cache.filesDirectory, formatCacheFileName(this.#algorithm, this.digest));
    try {
      this.#cache.addFile(() => fs.renameSync(this.path, file));
    } catch (error) {
      fs.rmSync(this.path, { force: true });
      if (getErrorCode(error) !== "ENOENT") throw error;
      // The cache was cleared concurrently, but the content is still readable through `#fd`.
      new PartialFile(this.#cache, this.#key, this.#algorithm).#copyContent(this.#fd).commit();
    } finally {
      this.#closeFile();
    }
    return { path: file, sha256: this.#digests.sha256, size: this.size };
  }

  /** Closes the file and sets the writer PID in the file name to 0, so that a later run can resume the download. */
  saveForResume(): void {
    try {
      fs.renameSync(this.path, this.#buildPath(0));
    } catch {
      // If the rename fails, the later run downloads the whole file.
    }
    this.discard();
  }

  discard(): void {
    this.#closeFile();
    fs.rmSync(this.path, { force: true });
  }

  #closeFile(): void {
    if (this.#isOpen) fs.closeSync(this.#fd);
    this.#isOpen = false;
  }

  #copyContent(fd: number): this {
    try {
      for (const block of readBlocks(fd)) this.append(block);
      return this;
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  #buildPath(writerPid: number): string {
    const validator = Buffer.from(this.validator ?? "");
    const stored = validator.length > MAX_VALIDATOR_LENGTH ? "" : validator.toString("base64url");
    return path.join(this.#cache.partialsDirectory, [this.#key, writerPid, randomUUID().slice(-12), stored].join("."));
  }
}
