import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { getErrorCode, FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { PendingCalls } from "../../../core/util/pending-calls.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import { type RequestUrl, parseRequestUrl } from "./url.ts";
import { Cache } from "./cache.ts";
import {
  type Checksum,
  createChecksumError,
  parseRequestChecksum,
  findListedChecksum,
  parseSha256,
} from "./checksum.ts";
import { Client } from "./client.ts";
import { hashFile } from "./digests.ts";
import { createNotCachedError } from "./errors.ts";
import { type Mirror, downloadFromMirrors } from "./mirrors.ts";
import { fetchReply } from "./replies.ts";
import type { DownloadSettings } from "./settings.ts";
import { Transfer, type ResolvedRequest } from "./transfer.ts";
import type {
  CallOptions,
  Download,
  DownloadOptions,
  DownloadRequest,
  Reply,
  RequestOptions,
} from "../../../sdk/contract/downloads.ts";

const MAX_CHECKSUMS_FILE_BYTES = 2 ** 24;
/** A long-lived host trims its cache after this idle time. */
const TRIM_AFTER_MS = 120_000;

type Cancellable<Options> = Options & { signal: AbortSignal };

/** Creates the transfer for a `file:` URL, which verifies the file without copying it to the cache. */
function createLocalTransfer(url: URL, { checksum }: ResolvedRequest, { signal }: DownloadOptions): Mirror["transfer"] {
  async function verifyFile() {
    let hashed;
    try {
      hashed = await hashFile(fileURLToPath(url), checksum?.algorithm, signal);
    } catch (cause) {
      const problem = getErrorCode(cause) === "ENOENT" ? "there is no such file" : (cause as Error).message;
      throw new FitoutError("EDOWNLOAD", problem, { hint: "Check the URL.", cause });
    }
    if (checksum && !checksum.digests.includes(hashed.digest))
      throw createChecksumError(checksum, hashed.digest, "the file");
    return hashed.download;
  }
  return { resumableBytes: 0, attemptDownload: verifyFile, close() {} };
}

export class Downloader {
  readonly cache: Cache;
  readonly #workspace: Workspace;
  readonly #settings: DownloadSettings;
  readonly #calls = new PendingCalls();
  /** Maps each file key to a promise that settles when all queued calls for that key have settled. */
  readonly #queueTails = new Map<string, Promise<unknown>>();
  readonly #pendingReplies = new Map<string, Promise<Reply>>();
  readonly #client: Client;
  #trimTimer: NodeJS.Timeout | undefined;

  constructor(workspace: Workspace, settings: DownloadSettings) {
    this.#settings = settings;
    this.#workspace = workspace;
    this.cache = new Cache(workspace.cacheFolder);
    this.#client = new Client(workspace, settings.stallSeconds);
  }

  fetch(request: DownloadRequest, callerOptions: DownloadOptions): Promise<Download> {
    return this.#runOperation(callerOptions, async (options) => {
      const urls = [request.url].flat().map((text) => parseRequestUrl(text));
      if (urls.length === 0) throw new FitoutError("EDOWNLOAD", '"url" must contain at least one URL');
      const checksum = parseRequestChecksum(request) ?? (await this.#lookUpChecksum(request, urls, options));
      const key = checksum?.digests[0] ?? urls.join(" ");
      return this.#runSerialized(key, options.signal, () =>
        this.#fetchWithCache(urls, { ...request, checksum }, options),
      );
    });
  }

  request(text: string, callerOptions: RequestOptions): Promise<Reply> {
    return this.#runOperation(callerOptions, async (options) => {
      const url = parseRequestUrl(text, ["http:", "https:"]);
      const retries = options.retries ?? options.network?.retries ?? this.#settings.retries;
      const sendRequest = () => fetchReply(url, { ...options, retries }, this.#client, this.cache);
      const { cache, headers, offline, maxBytes, signal } = options;
      return cache
        ? this.#deduplicateRequest(JSON.stringify([url.href, headers, cache, offline, maxBytes]), signal, sendRequest)
        : sendRequest();
    });
  }

  async close(): Promise<void> {
    await this.#calls.close();
    this.#client.close();
    clearTimeout(this.#trimTimer);
    this.#trimCache();
  }

  async #runOperation<Options extends CallOptions, Result>(
    options: Options,
    operation: (options: Cancellable<Options>) => Promise<Result>,
  ): Promise<Result> {
    try {
      return await this.#calls.run(options.signal, (signal) => operation({ ...options, signal }));
    } catch (error) {
      throw this.#translateError(error);
    } finally {
      if (!this.#calls.isClosed) (this.#trimTimer ??= setTimeout(this.#trimCache, TRIM_AFTER_MS).unref()).refresh();
    }
  }

  /** Runs `operation` after the pending calls for `key`, so that `operation` can use the file that they cached. */
  #runSerialized(key: string, signal: AbortSignal, operation: () => Promise<Download>): Promise<Download> {
    const previous = this.#queueTails.get(key);
    const result = previous ? raceWithSignal(previous, signal).then(operation) : operation();
    const tail = Promise.allSettled([previous, result]).then(() => {
      if (this.#queueTails.get(key) === tail) this.#queueTails.delete(key);
    });
    this.#queueTails.set(key, tail);
    return result;
  }

  /**
   * Returns the reply of the in-flight request for `key`. Calls `sendRequest` if no such request exists or
   * it fails.
   */
  async #deduplicateRequest(key: string, signal: AbortSignal, sendRequest: () => Promise<Reply>): Promise<Reply> {
    const previous = this.#pendingReplies.get(key);
    if (previous) return { ...(await raceWithSignal(previous, signal).catch(sendRequest)) };
    const reply = sendRequest().finally(() => this.#pendingReplies.delete(key));
    this.#pendingReplies.set(key, reply);
    return reply;
  }

  async #lookUpChecksum(
    { checksums, headers, network }: DownloadRequest,
    urls: URL[],
    { signal, offline, env, retries, onMessage }: DownloadOptions,
  ): Promise<Checksum | undefined> {
    if (checksums === undefined) return undefined;
    const { origin } = parseRequestUrl(checksums);
    const checksumsFile = await this.fetch(
      { url: checksums, network, binary: true, ...(urls.some((url) => url.origin === origin) && { headers }) },
      { signal, offline, env, retries, onMessage, maxBytes: MAX_CHECKSUMS_FILE_BYTES },
    );
    return findListedChecksum(fs.readFileSync(checksumsFile.path, "utf8"), checksums, urls);
  }

  async #fetchWithCache(urls: RequestUrl[], request: ResolvedRequest, options: DownloadOptions): Promise<Download> {
    const { offline, stores = [], signal } = options;
    throwIfCancelled(signal);
    const remote = urls.filter((url) => url.protocol !== "file:");
    const getCachedDigests = () =>
      offline ? remote.flatMap((url) => this.cache.getUrlMetadata(url)?.sha256 ?? []) : [];
    // A local file is verified even if the cache has a valid copy, so that a mismatch is reported.
    const directories = remote.length > 0 ? [...stores, this.cache.filesDirectory] : [...stores];
    for (const checksum of request.checksum ? [request.checksum] : getCachedDigests().map(parseSha256)) {
      const cached = await this.cache.findFile(checksum, signal, directories);
      if (cached) return cached;
    }
    const usable = offline ? urls.filter((url) => !remote.includes(url)) : urls;
    if (usable.length === 0) throw createNotCachedError(urls[0]!);

    const maxBytes = options.maxBytes ?? this.#workspace.limits.unpackedBytes;
    const dependencies = { cache: this.cache, client: this.#client, maxBytes };
    const mirrors = usable.map((url): Mirror => {
      const transfer = remote.includes(url)
        ? new Transfer(url, request, options, dependencies)
        : createLocalTransfer(url, request, options);
      return { url, transfer, failureCount: 0, maxResumableBytes: 0 };
    });
    const retries = options.retries ?? request.network?.retries ?? this.#settings.retries;
    const validateDownload = request.checksum ? undefined : options.validateDownload;
    let download;
    try {
      return (download = await downloadFromMirrors(mirrors, retries, { ...options, validateDownload }));
    } finally {
      for (const { transfer } of mirrors) transfer.close(download === undefined);
    }
  }

  readonly #trimCache = () => {
    try {
      if (this.cache.hasGrown && this.#calls.count === 0) this.cache.evictFiles(this.#settings.cacheBytes);
    } catch {
      // A failed trim must not fail the run. The next run that downloads a file trims again.
    }
  };

  /** Converts `cause` to a `FitoutError`. Only the cache can throw an untranslated system call error. */
  #translateError(cause: unknown): FitoutError {
    const error = toFitoutError(cause);
    if (!(cause instanceof Error && "syscall" in cause)) return error;
    return new FitoutError(error.code, `could not save the download: ${error.message}`, {
      hint: `Make sure that ${this.cache.directory} is writable and has free space, or set XDG_CACHE_HOME to another directory.`,
      cause,
    });
  }
}
