import { createHash, type Hash } from "node:crypto";
import fs from "node:fs";
import { throwIfCancelled } from "../../../core/util/errors.ts";
import { parseRequestChecksum, formatCacheFileName, type Algorithm } from "./checksum.ts";
import type { Download, DownloadRequest } from "../../../sdk/contract/downloads.ts";

/** Up to this size a file is read in one synchronous call, which is faster than using the thread pool. */
const BLOCK_BYTES = 2 ** 20;

/** Computes the SHA-256 digest of a download, and a second digest if `algorithm` is not `"sha256"`. */
export class Digests {
  readonly #sha256 = createHash("sha256");
  readonly #secondaryHash: Hash | undefined;

  constructor(algorithm: Algorithm = "sha256") {
    if (algorithm !== "sha256") this.#secondaryHash = createHash(algorithm);
  }

  update(chunk: Buffer): void {
    this.#sha256.update(chunk);
    this.#secondaryHash?.update(chunk);
  }

  get sha256(): string {
    return this.#sha256.copy().digest("hex");
  }

  /** The hex digest for the constructor's `algorithm`. */
  get digest(): string {
    return this.#secondaryHash?.copy().digest("hex") ?? this.sha256;
  }
}

export async function hashFile(file: string, algorithm?: Algorithm, signal?: AbortSignal) {
  const digests = new Digests(algorithm);
  const stats = fs.statSync(file);
  const isSmall = stats.isFile() && stats.size <= BLOCK_BYTES;
  const chunks = isSmall ? [fs.readFileSync(file)] : fs.createReadStream(file, { highWaterMark: BLOCK_BYTES });
  let size = 0;
  for await (const chunk of chunks as AsyncIterable<Buffer>) {
    throwIfCancelled(signal);
    digests.update(chunk);
    size += chunk.length;
  }
  return { download: { path: file, sha256: digests.sha256, size } satisfies Download, digest: digests.digest };
}

/** Returns the store file name of a download: the digest for the algorithm in `request`, which defaults to SHA-256. */
export async function getStoreFileName(request: DownloadRequest, { path, sha256 }: Download): Promise<string> {
  const { algorithm = "sha256" } = parseRequestChecksum(request) ?? {};
  return formatCacheFileName(algorithm, algorithm === "sha256" ? sha256 : (await hashFile(path, algorithm)).digest);
}
