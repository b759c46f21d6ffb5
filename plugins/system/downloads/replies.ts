import { hash } from "node:crypto";
import type { IncomingMessage } from "node:http";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import zlib from "node:zlib";
import { getErrorCode, FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import type { RequestUrl } from "./url.ts";
import { type Cache, markFileUsed, readFileWithCrc } from "./cache.ts";
import type { Client } from "./client.ts";
import {
  createDownloadError,
  createNotCachedError,
  computeBackoff,
  createStatusError,
  createSizeLimitError,
  TransientError,
} from "./errors.ts";
import type { Reply, RequestOptions } from "../../../sdk/contract/downloads.ts";

const DEFAULT_MAX_BYTES = 2 ** 28;

/** A response whose `body` is not yet decompressed. */
interface RawReply extends Omit<Reply, "text"> {
  receivedAt: number;
  body: Buffer;
}

/** Reads a cached response, which is stored as one line of JSON followed by the body. */
function readCachedReply(file: string): RawReply | undefined {
  const bytes = readFileWithCrc(file);
  if (!bytes) return undefined;
  const end = bytes.indexOf("\n");
  return { ...(JSON.parse(bytes.toString("utf8", 0, end)) as RawReply), body: bytes.subarray(end + 1) };
}

function writeCachedReply(cache: Cache, file: string, { body, ...metadata }: RawReply): void {
  const headers = { ...metadata.headers, "set-cookie": undefined };
  cache.writeFileWithCrc(file, Buffer.from(`${JSON.stringify({ ...metadata, headers })}\n`), body);
}

function isFresh({ headers, receivedAt }: RawReply): boolean {
  const cacheControl = headers["cache-control"] ?? "";
  const age = (Date.now() - receivedAt) / 1000;
  return !/no-cache/i.test(cacheControl) && age >= 0 && age < Number(/\bmax-age=(\d+)/i.exec(cacheControl)?.[1]);
}

function decodeReply({ status, headers, body }: RawReply, maxBytes: number): Reply {
  const isCompressed = body.length > 0 && /^(x-)?gzip$/i.test(headers["content-encoding"] ?? "");
  try {
    const bytes = isCompressed ? zlib.gunzipSync(body, { maxOutputLength: maxBytes }) : body;
    return { status, headers, text: bytes.toString().replace(/^\uFEFF/, "") };
  } catch (cause) {
    if (getErrorCode(cause) === "ERR_BUFFER_TOO_LARGE") throw createSizeLimitError(maxBytes, true);
    throw new TransientError("the gzip-encoded response body is corrupt", { cause });
  }
}

async function receiveReply(
  response: IncomingMessage,
  body: AsyncIterable<Buffer>,
  maxBytes: number,
): Promise<RawReply> {
  const chunks = [];
  let size = 0;
  for await (const chunk of body) {
    if ((size += chunk.length) > maxBytes) throw createSizeLimitError(maxBytes, true);
    chunks.push(chunk);
  }
  const headers = Object.fromEntries(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
  return { status: response.statusCode!, headers, receivedAt: Date.now(), body: Buffer.concat(chunks) };
}

/** Fetches `url` with retries, and caches the response according to `options.cache`. Implements `downloads.request`. */
export async function fetchReply(
  url: RequestUrl,
  options: RequestOptions & { retries: number },
  client: Client,
  cache: Cache,
): Promise<Reply> {
  const { headers, network, env, signal, offline, retries, maxBytes = DEFAULT_MAX_BYTES } = options;
  // `headers` are part of the cache key: the response may vary by token or by Accept.
  const file =
    options.cache && path.join(cache.responsesDirectory, hash("sha256", JSON.stringify([url.href, headers])));
  const cached = file ? readCachedReply(file) : undefined;
  if (file && cached && (offline || options.cache === "prefer" || (options.cache === "fresh" && isFresh(cached)))) {
    markFileUsed(file);
    return decodeReply(cached, maxBytes);
  }
  if (offline) throw createNotCachedError(url);

  const { etag, "last-modified": modified } = cached?.headers ?? {};
  const condition = etag ? { "if-none-match": etag } : modified && { "if-modified-since": modified };
  const call = {
    internalHeaders: { "accept-encoding": "gzip", ...condition },
    headers,
    network,
    env,
    signal,
    hasChecksum: false,
  };
  for (let attempt = 1; ; attempt++) {
    try {
      const raw = await client.get(url, call, async (response, body) => {
        if (cached && response.statusCode === 304) return { ...cached, receivedAt: Date.now() };
        const failure = response.statusCode! >= 400 && attempt <= retries && createStatusError(response, "the server");
        if (failure instanceof TransientError) throw failure;
        return receiveReply(response, body, maxBytes);
      });
      const reply = decodeReply(raw, maxBytes);
      if (file && raw.status === 200 && !/no-store/i.test(raw.headers["cache-control"] ?? ""))
        writeCachedReply(cache, file, raw);
      return reply;
    } catch (error) {
      throwIfCancelled(signal);
      if (!(error instanceof FitoutError)) throw error;
      if (!(error instanceof TransientError) || attempt > retries) throw createDownloadError(url, error);
      await sleep(computeBackoff(error, attempt), undefined, { signal });
    }
  }
}
