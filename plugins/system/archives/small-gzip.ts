import zlib from "node:zlib";

const MAX_OUTPUT_BYTES = 2 ** 22;
const MAX_CACHE_ENTRIES = 32;

/**
 * An LRU cache for packages that several projects extract, with the most recently used entry last. Entries are weak
 * references, so that the garbage collector can evict them.
 */
const cache: WeakRef<{ packed: Buffer; content: Buffer | undefined }>[] = [];

function tryGunzipBuffer(packed: Buffer): Buffer | undefined {
  try {
    // The last 4 bytes of a gzip stream are the uncompressed size.
    const chunkSize = Math.min(packed.readUInt32LE(packed.length - 4), MAX_OUTPUT_BYTES) + zlib.constants.Z_MIN_CHUNK;
    return zlib.gunzipSync(packed, { chunkSize, maxOutputLength: MAX_OUTPUT_BYTES });
  } catch {
    return undefined;
  }
}

/** Decompresses `packed` in one call, which is faster than a stream. Returns `undefined` for invalid or large data. */
export function gunzipSmallBuffer(packed: Buffer): Buffer | undefined {
  const index = cache.findIndex((reference) => reference.deref()?.packed.equals(packed));
  const cached = index < 0 ? undefined : cache.splice(index, 1)[0]!.deref();
  const result = cached ?? { packed, content: tryGunzipBuffer(packed) };
  if (cache.push(new WeakRef(result)) > MAX_CACHE_ENTRIES) cache.shift();
  return result.content;
}
