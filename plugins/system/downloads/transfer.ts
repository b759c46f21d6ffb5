import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";
import type { RequestUrl } from "./url.ts";
import { type Cache, hashUrl, type UrlMetadata } from "./cache.ts";
import { type Algorithm, type Checksum, createChecksumError, parseSha256 } from "./checksum.ts";
import type { Client } from "./client.ts";
import { createStatusError, createSizeLimitError, TransientError } from "./errors.ts";
import { PartialFile } from "./partial.ts";
import type { Download, DownloadOptions, DownloadRequest } from "../../../sdk/contract/downloads.ts";

const PROGRESS_INTERVAL_MS = 100;

/** A download request with its resolved checksum. */
export type ResolvedRequest = Pick<DownloadRequest, "binary" | "headers" | "network" | "quiet"> & {
  checksum?: Checksum;
};

/** The dependencies that all transfers share. */
export interface TransferDependencies {
  cache: Cache;
  client: Client;
  /** The maximum response size in bytes, which also limits a response of unbounded length. */
  maxBytes: number;
}

const isGzip = (head: Buffer) => head[0] === 0x1f && head[1] === 0x8b;
const isHtmlDocument = (head: Buffer) =>
  /^\s*(<\?xml[^>]*>\s*)?<(!doctype html|!--|html|head|body|meta|script)/i.test(head.toString());

/**
 * Returns the Last-Modified header if it precedes the Date header by more than 1 second, otherwise `undefined`. The
 * resolution is 1 second, so a more recent timestamp may not identify a unique version.
 */
function getStrongLastModified({ headers }: IncomingMessage): string | undefined {
  const modified = headers["last-modified"];
  return Date.parse(headers.date ?? "") - Date.parse(modified ?? "") > 1000 ? modified : undefined;
}

/** Returns a validator that If-Range accepts: a strong ETag, or else a strong Last-Modified date. */
function getRangeValidator(response: IncomingMessage): string | undefined {
  const { etag } = response.headers;
  return etag && !etag.startsWith("W/") ? etag : getStrongLastModified(response);
}

/**
 * Returns whether `response` matches the cached `metadata`. Dates are compared on the client, because If-Modified-Since
 * does not detect a file that was rolled back to an older version.
 */
function isCachedCopyCurrent(response: IncomingMessage, metadata: UrlMetadata, { size }: Download): boolean {
  if (metadata.etag) return response.statusCode === 304;
  const sameSize = response.statusCode === 200 && Number(response.headers["content-length"]) === size;
  return sameSize && getStrongLastModified(response) === metadata.lastModified;
}

/** The download of one HTTP URL. Each attempt resumes from the bytes of the previous attempt or an earlier run. */
export class Transfer {
  readonly #url: RequestUrl;
  readonly #request: ResolvedRequest;
  readonly #options: DownloadOptions;
  readonly #dependencies: TransferDependencies;
  readonly #key: string;
  readonly #algorithm: Algorithm;
  #partial: PartialFile | undefined;
  #cachedCopy: "unused" | "used" | "distrusted" = "unused";

  constructor(url: RequestUrl, request: ResolvedRequest, options: DownloadOptions, dependencies: TransferDependencies) {
    this.#url = url;
    this.#request = request;
    this.#options = options;
    this.#dependencies = dependencies;
    this.#key = request.checksum?.digests[0] ?? hashUrl(url);
    this.#algorithm = request.checksum?.algorithm ?? "sha256";
  }

  /** The offset at which the next attempt resumes, or 0 if no checksum or validator can verify a resumed download. */
  get resumableBytes(): number {
    return this.#partial && (this.#request.checksum ?? this.#partial.validator) ? this.#partial.size : 0;
  }

  async attemptDownload(): Promise<Download> {
    const { signal, env } = this.#options;
    const { checksum, headers, network } = this.#request;
    const { cache, client } = this.#dependencies;
    this.#partial ??= PartialFile.resumeDownload(cache, this.#key, this.#algorithm);
    const metadata = checksum || this.#cachedCopy === "distrusted" ? undefined : cache.getUrlMetadata(this.#url);
    const canRevalidate = metadata && (metadata.etag ?? metadata.lastModified);
    const cached = canRevalidate ? await cache.findFile(parseSha256(metadata.sha256), signal) : undefined;

    const internalHeaders = this.#buildHeaders(cached && metadata);
    const call = { internalHeaders, headers, network, env, signal, hasChecksum: checksum !== undefined };
    const download = await client.get(this.#url, call, async (response, body) => {
      if (!metadata || !cached || !isCachedCopyCurrent(response, metadata, cached))
        return this.#handleResponse(response, body);
      this.#discardPartial();
      this.#cachedCopy = "used";
      return cached;
    });
    return download ?? this.attemptDownload();
  }

  /** Disables the cached copy for later attempts. Returns whether the last attempt returned the cached copy. */
  bypassCache(): boolean {
    const used = this.#cachedCopy === "used";
    this.#cachedCopy = "distrusted";
    return used;
  }

  /**
   * Saves the partial file for a later run if `shouldKeepPartial` and `resumableBytes > 0`, or else removes
   * the file.
   */
  close(shouldKeepPartial: boolean): void {
    if (shouldKeepPartial && this.resumableBytes > 0) this.#partial?.saveForResume();
    this.#discardPartial();
  }

  #discardPartial(): undefined {
    this.#partial?.discard();
    this.#partial = undefined;
  }

  #buildHeaders(metadata: UrlMetadata | undefined): OutgoingHttpHeaders {
    const headers: OutgoingHttpHeaders = { "accept-encoding": "identity" };
    if (this.resumableBytes > 0) {
      headers.range = `bytes=${this.resumableBytes}-`;
      if (!this.#request.checksum) headers["if-range"] = this.#partial!.validator;
    } else if (metadata?.etag) headers["if-none-match"] = metadata.etag;
    return headers;
  }

  /** Writes the response to the cache. Returns `undefined` if the partial file is unusable and a restart is needed. */
  async #handleResponse(response: IncomingMessage, body: AsyncIterable<Buffer>): Promise<Download | undefined> {
    const { statusCode, headers } = response;
    const { checksum } = this.#request;
    const resumed = this.resumableBytes > 0 && (statusCode === 206 || statusCode === 416);
    let total = headers["content-length"] === undefined ? undefined : Number(headers["content-length"]);
    if (resumed) {
      const range = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers["content-range"] ?? "");
      const sameVersion = checksum !== undefined || getRangeValidator(response) === this.#partial!.validator;
      if (Number(range?.[1]) !== this.resumableBytes || !sameVersion) return this.#discardPartial();
      total = Number(range![2]);
    } else if (statusCode === 200) {
      this.#discardPartial();
      this.#partial = new PartialFile(
        this.#dependencies.cache,
        this.#key,
        this.#algorithm,
        getRangeValidator(response),
      );
    } else throw createStatusError(response, "the server");

    await this.#receiveBody(body, total);
    if (/^(x-)?gzip$/i.test(headers["content-encoding"] ?? "")) await this.#decodeContentEncoding();
    const failure = this.#findContentError(this.#partial!);
    if (failure) {
      this.#discardPartial();
      if (resumed) return undefined;
      throw failure;
    }
    const download = this.#partial!.commit();
    this.#partial = undefined;
    // If `#algorithm` is not SHA-256, the file is looked up only by checksum, so no URL metadata is stored.
    if (this.#algorithm !== "sha256") return download;
    // A close-delimited body may be truncated. Store no validators, or a 304 response would revalidate that body.
    const framed = total !== undefined || headers["transfer-encoding"] !== undefined;
    const validators = framed && { etag: headers.etag, lastModified: getStrongLastModified(response) };
    this.#dependencies.cache.setUrlMetadata(this.#url, { sha256: download.sha256, ...validators });
    return download;
  }

  async #receiveBody(body: AsyncIterable<Buffer>, total: number | undefined): Promise<void> {
    const { onProgress, onPartialData } = this.#options;
    const partial = this.#partial!;
    const url = redact(this.#url.href);
    let reportedAt = 0;
    const reportProgress = (finished: boolean, failed = false) => {
      reportedAt = Date.now();
      if (!this.#request.quiet) onProgress?.({ url, bytes: partial.size, total, finished, ...(failed && { failed }) });
    };
    reportProgress(false);
    let isComplete = false;
    try {
      for await (const chunk of body) {
        this.#appendChunk(partial, chunk);
        onPartialData?.(partial.path, partial.size);
        if (Date.now() - reportedAt >= PROGRESS_INTERVAL_MS) reportProgress(false);
      }
      isComplete = total === undefined || partial.size >= total;
    } catch (error) {
      if (error instanceof TransientError || this.#options.signal?.aborted) throw error;
      // The disk may be full, so free the space instead of keeping the partial file.
      this.#discardPartial();
      throw error;
    } finally {
      reportProgress(true, !isComplete);
    }
    if (!isComplete) throw new TransientError(`the connection was closed after ${partial.size} of ${total} bytes`);
  }

  #appendChunk(file: PartialFile, chunk: Buffer): void {
    const { maxBytes } = this.#dependencies;
    if (file.size + chunk.length <= maxBytes) return file.append(chunk);
    throw createSizeLimitError(maxBytes, this.#options.maxBytes !== undefined);
  }

  /**
   * Decompresses `#partial` if the server applied gzip despite `Accept-Encoding: identity`. A .gz file with a wrong
   * Content-Encoding is not decompressed; it is identified by `checksum`, or else by the file name and content.
   */
  async #decodeContentEncoding(): Promise<void> {
    const raw = this.#partial!;
    const { checksum } = this.#request;
    if (checksum?.digests.includes(raw.digest) || !isGzip(raw.readHead())) return;
    const zlib = await import("node:zlib");
    const decoded = new PartialFile(this.#dependencies.cache, hashUrl(this.#url), this.#algorithm);
    try {
      const decodedHead = zlib.gunzipSync(raw.readHead(), { finishFlush: zlib.constants.Z_SYNC_FLUSH });
      if (!checksum && /\.t?gz$/i.test(this.#url.pathname) && !isGzip(decodedHead) && !isHtmlDocument(decodedHead))
        return;
      const { pipeline } = await import("node:stream/promises");
      const writeChunks = async (chunks: AsyncIterable<Buffer>) => {
        for await (const chunk of chunks) this.#appendChunk(decoded, chunk);
      };
      await pipeline(raw.readBlocks(), zlib.createGunzip(), writeChunks, { signal: this.#options.signal });
      if (checksum && !checksum.digests.includes(decoded.digest)) return;
      this.#partial = decoded;
      raw.discard();
    } catch (cause) {
      this.#discardPartial();
      throw getErrorCode(cause)?.startsWith("Z_")
        ? new TransientError("the gzip-encoded response body is corrupt", { cause })
        : cause;
    } finally {
      if (this.#partial !== decoded) decoded.discard();
    }
  }

  #findContentError(file: PartialFile): FitoutError | undefined {
    const { checksum, binary } = this.#request;
    if (checksum?.digests.includes(file.digest)) return undefined;
    const mismatch = checksum && createChecksumError(checksum, file.digest);
    if (!(mismatch ?? binary) || !isHtmlDocument(file.readHead())) return mismatch;
    return new FitoutError(
      mismatch?.code ?? "EDOWNLOAD",
      "the server sent an HTML document instead of the requested file",
      {
        details: mismatch?.details,
        hint: "Open the URL in a browser: it may require a login, or only link to the file.",
      },
    );
  }
}
