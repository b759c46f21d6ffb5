import { hash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import zlib from "node:zlib";
import { readRecord } from "../../../core/storage/records.ts";
import { replaceFile } from "../../../core/storage/replace-file.ts";
import { stat, listDirectory } from "../../../core/util/file-system.ts";
import { getErrorCode, throwIfCancelled } from "../../../core/util/errors.ts";
import { type Checksum, isSha256, formatCacheFileName } from "./checksum.ts";
import { hashFile } from "./digests.ts";
import type { CacheUsage, Download } from "../../../sdk/contract/downloads.ts";

/** The digest of a URL's last response, and its validators for a conditional request. */
export interface UrlMetadata {
  sha256: string;
  etag?: string;
  lastModified?: string;
}

/** Files used within this period are not evicted: another process may be about to read them. */
const EVICTION_GRACE_MS = 60_000;
const CRC_BYTES = 4;
const PARTIAL_TTL_MS = 7 * 24 * 3600 * 1000;

/** Returns the file name for `url`: a hash, so that credentials in the URL are never stored. */
export const hashUrl = (url: URL) => hash("sha256", url.href);

/** Updates the mtime of `file`, which is its last-use time for LRU eviction. */
export function markFileUsed(file: string): void {
  try {
    fs.utimesSync(file, new Date(), new Date());
  } catch {
    // A read-only cache is still usable.
  }
}

/** Returns the content that `writeFileWithCrc` wrote to `file`, or `undefined` if `file` is missing or corrupt. */
export function readFileWithCrc(file: string): Buffer | undefined {
  try {
    const bytes = fs.readFileSync(file);
    const content = bytes.subarray(CRC_BYTES);
    return bytes.readUInt32BE() === zlib.crc32(content) ? content : undefined;
  } catch {
    return undefined;
  }
}

function readUrlMetadata(file: string): UrlMetadata | undefined {
  const parseHeaderValue = (value: unknown) =>
    typeof value === "string" && /^[ -~]+$/.test(value) ? value : undefined;
  try {
    return readRecord(file, {
      isFormatOptional: true,
      parse: ({ sha256, etag, lastModified }) =>
        isSha256(sha256)
          ? { sha256, etag: parseHeaderValue(etag), lastModified: parseHeaderValue(lastModified) }
          : undefined,
    });
  } catch {
    return undefined;
  }
}

function listFiles(...directories: string[]): { file: string; size: number; usedAt: number }[] {
  const files = directories.flatMap((directory) => listDirectory(directory).map((name) => path.join(directory, name)));
  return files.flatMap((file) => {
    const stats = stat(file);
    return stats?.isFile() ? { file, size: stats.size, usedAt: stats.mtimeMs } : [];
  });
}

/** The download cache. Files are added by atomic rename and verified on read, so no lock or fsync is required. */
export class Cache {
  /** The cache's root directory. Its name ends in the format version. */
  readonly directory: string;
  readonly filesDirectory: string;
  readonly partialsDirectory: string;
  readonly responsesDirectory: string;
  /** Whether a file was added since the last `evictFiles`. */
  hasGrown = false;
  readonly #metadataDirectory: string;

  constructor(cacheDirectory: string) {
    this.directory = path.join(cacheDirectory, "downloads-1");
    this.filesDirectory = path.join(this.directory, "sha256");
    this.partialsDirectory = path.join(this.directory, "partial");
    this.responsesDirectory = path.join(this.directory, "replies");
    this.#metadataDirectory = path.join(this.directory, "urls");
  }

  /** Calls `write`, which adds a file. On ENOENT, creates the cache directories and retries. */
  addFile<Result>(write: () => Result): Result {
    this.hasGrown = true;
    try {
      return write();
    } catch (error) {
      if (getErrorCode(error) !== "ENOENT") throw error;
    }
    fs.mkdirSync(path.dirname(this.directory), { recursive: true });
    // Use mode 0700, because the cache can contain downloads that required authentication.
    for (const directory of [
      this.filesDirectory,
      this.partialsDirectory,
      this.responsesDirectory,
      this.#metadataDirectory,
    ])
      fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
    return write();
  }

  /** Atomically replaces the small cache file `file` with `content`. */
  writeFile(file: string, content: string | Buffer): void {
    this.addFile(() =>
      replaceFile(file, (temporaryPath) => fs.writeFileSync(temporaryPath, content), this.partialsDirectory),
    );
  }

  /** Writes `parts` to `file` atomically, prefixed with their CRC-32. */
  writeFileWithCrc(file: string, ...parts: Buffer[]): void {
    const bytes = Buffer.concat([Buffer.alloc(CRC_BYTES), ...parts]);
    bytes.writeUInt32BE(zlib.crc32(bytes.subarray(CRC_BYTES)));
    this.writeFile(file, bytes);
  }

  /** Returns a cached file whose content matches `checksum`. A corrupt file is replaced by the next download. */
  async findFile(
    checksum: Checksum,
    signal?: AbortSignal,
    directories = [this.filesDirectory],
  ): Promise<Download | undefined> {
    for (const directory of directories) {
      for (const digest of checksum.digests) {
        const file = path.join(directory, formatCacheFileName(checksum.algorithm, digest));
        if (!fs.existsSync(file)) continue;
        const measured = await hashFile(file, checksum.algorithm, signal).catch(() => throwIfCancelled(signal));
        if (measured?.digest !== digest) continue;
        if (directory === this.filesDirectory) markFileUsed(file);
        return measured.download;
      }
    }
    return undefined;
  }

  storeValue(key: string, text: string): void {
    try {
      this.writeFileWithCrc(this.#getValuePath(key), Buffer.from(text));
    } catch {
      // A failed write only causes a cache miss: the caller recomputes the value.
    }
  }

  loadValue(key: string): string | undefined {
    const file = this.#getValuePath(key);
    const content = readFileWithCrc(file);
    if (content) markFileUsed(file);
    return content?.toString();
  }

  #getValuePath(key: string): string {
    return path.join(this.responsesDirectory, `${hash("sha256", key)}.note`);
  }

  getUrlMetadata(url: URL): UrlMetadata | undefined {
    return readUrlMetadata(path.join(this.#metadataDirectory, hashUrl(url)));
  }

  setUrlMetadata(url: URL, metadata: UrlMetadata): void {
    this.writeFile(path.join(this.#metadataDirectory, hashUrl(url)), JSON.stringify(metadata));
  }

  getUsage(): CacheUsage {
    const bytes = listFiles(this.filesDirectory, this.partialsDirectory, this.responsesDirectory).reduce(
      (sum, { size }) => sum + size,
      0,
    );
    return { folder: this.directory, files: listDirectory(this.filesDirectory).length, bytes };
  }

  /** Evicts the least recently used files until the cache fits in `maxBytes`, and removes expired partial downloads. */
  evictFiles(maxBytes: number): void {
    this.hasGrown = false;
    const files = listFiles(this.filesDirectory, this.partialsDirectory, this.responsesDirectory).sort(
      (a, b) => a.usedAt - b.usedAt,
    );
    let bytes = files.reduce((sum, { size }) => sum + size, 0);
    const evicted = new Set<string>();
    for (const { file, size, usedAt } of files) {
      // An mtime far in the future comes from clock skew and does not indicate recent use.
      const idleMs = Math.abs(Date.now() - usedAt);
      const isExpiredPartial = idleMs > PARTIAL_TTL_MS && path.dirname(file) === this.partialsDirectory;
      if (!isExpiredPartial && (bytes <= maxBytes || idleMs < EVICTION_GRACE_MS)) continue;
      fs.rmSync(file, { force: true });
      evicted.add(path.basename(file));
      bytes -= size;
    }
    for (const { file } of evicted.size > 0 ? listFiles(this.#metadataDirectory) : []) {
      const sha256 = readUrlMetadata(file)?.sha256;
      if (!sha256 || evicted.has(sha256)) fs.rmSync(file, { force: true });
    }
  }

  clear(): CacheUsage {
    const usage = this.getUsage();
    fs.rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });
    return usage;
  }
}
