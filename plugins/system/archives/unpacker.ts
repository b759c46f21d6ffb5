import fs from "node:fs";
import { pathToFileURL } from "node:url";
import PQueue from "p-queue";
import { stat } from "../../../core/util/file-system.ts";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { PendingCalls } from "../../../core/util/pending-calls.ts";
import { redact } from "../../../core/util/redact.ts";
import { raceWithSignal } from "../../../core/util/async.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import type {
  Download,
  DownloadOptions,
  DownloadRequest,
  Downloads,
  Progress,
} from "../../../sdk/contract/downloads.ts";
import type { Inventory } from "../../../sdk/contract/state.ts";
import { SMALL_FILE_BYTES } from "./growing-file.ts";
import { decompressFile } from "./single-file.ts";
import { type Extraction, ExtractionPool } from "./threads.ts";
import type { Listing, Unpacked, UnpackOptions, UnpackRequest } from "../../../sdk/contract/archives.ts";

/** The minimum file growth between updates to the extraction, because each update has a fixed cost. */
const MIN_UPDATE_BYTES = 2 ** 18;

/** The number of pending archives at which a worker is started before the downloads finish. */
const WORKER_START_THRESHOLD = 3;

type Options = DownloadOptions & { signal: AbortSignal };

/** Returns the size of `file` in bytes. Throws if `file` is missing or is not a regular file. */
function getRegularFileSize(file: string): number {
  const stats = stat(file);
  if (stats?.isFile()) return stats.size;
  throw new FitoutError(stats ? "EARCHIVE" : "ENOENT", `${file} ${stats ? "is not a file" : "does not exist"}`, {
    hint: "Check the path of the archive.",
  });
}

/** An extraction and its input file descriptor. `finishExtraction` and `cancelExtraction` close the descriptor. */
class ActiveExtraction {
  readonly file: string;
  readonly #fd: number;
  readonly #extraction: Extraction;
  readonly #signal: AbortSignal;
  readonly #onAbort = () => this.#extraction.sendUpdate("cancelled");
  #reportedBytes = 0;
  #result: Promise<Inventory> | undefined;

  constructor(file: string, signal: AbortSignal, startExtraction: (fd: number) => Extraction) {
    this.file = file;
    this.#fd = fs.openSync(file, "r");
    this.#extraction = startExtraction(this.#fd);
    // Avoids an unhandled rejection before the result is awaited. A download error takes precedence.
    this.#extraction.result.catch(() => {});
    this.#signal = signal;
    signal.addEventListener("abort", this.#onAbort);
  }

  reportSize(bytes: number): void {
    if (bytes - this.#reportedBytes < MIN_UPDATE_BYTES) return;
    this.#reportedBytes = bytes;
    this.#extraction.sendUpdate({ bytes });
  }

  /** Returns whether `file` has the same inode as the open descriptor, which also holds after a rename. */
  isReading(file: string): boolean {
    const [openStats, fileStats] = [fs.fstatSync(this.#fd), fs.statSync(file)];
    return openStats.ino === fileStats.ino && openStats.dev === fileStats.dev;
  }

  finishExtraction(): Promise<Inventory> {
    return this.#endExtraction("complete");
  }

  async cancelExtraction(): Promise<void> {
    await this.#endExtraction("cancelled").catch(() => {});
  }

  #endExtraction(update: "complete" | "cancelled"): Promise<Inventory> {
    this.#extraction.sendUpdate(update);
    return (this.#result ??= this.#extraction.result.finally(() => {
      this.#signal.removeEventListener("abort", this.#onAbort);
      fs.closeSync(this.#fd);
    }));
  }
}

export class Unpacker {
  readonly #workspace: Workspace;
  readonly #downloads: Downloads;
  readonly #threads = new ExtractionPool();
  readonly #calls = new PendingCalls();
  readonly #queue = new PQueue({ concurrency: this.#threads.capacity });
  #pendingArchiveCount = 0;

  constructor(workspace: Workspace, downloads: Downloads) {
    this.#workspace = workspace;
    this.#downloads = downloads;
  }

  async unpack(request: UnpackRequest, callerOptions: UnpackOptions): Promise<Unpacked> {
    const source =
      request.from instanceof Promise ? await this.#waitForArchive(request.from, callerOptions) : request.from;
    return this.#runOperation(source, callerOptions.signal, (signal) => {
      const options = { ...callerOptions, signal };
      if (typeof source !== "string") return this.#trackPendingArchive(this.#unpackUrl(source, request, options));
      return this.#queue.add(() => this.#unpackFile(source, request, options), {
        priority: -(callerOptions.rank ?? 0),
      });
    });
  }

  listEntries(file: string, format: UnpackRequest["format"], callerSignal?: AbortSignal): Promise<Listing> {
    const { env, limits } = this.#workspace;
    return this.#runOperation(file, callerSignal, async (signal) => {
      getRegularFileSize(file);
      return (await import("./listing.ts")).listArchive(file, { format, limits, env: { PATH: env.PATH } }, signal);
    });
  }

  decompressFile(file: string, outputPath: string, callerSignal?: AbortSignal): Promise<Download> {
    return this.#runOperation(file, callerSignal, async (signal) => {
      getRegularFileSize(file);
      return decompressFile(file, outputPath, this.#workspace, signal);
    });
  }

  async close(): Promise<void> {
    await this.#calls.close();
    await this.#threads.close();
  }

  #waitForArchive(file: Promise<string>, { signal }: DownloadOptions): Promise<string> {
    return this.#trackPendingArchive(raceWithSignal(file, this.#calls.combineSignal(signal)));
  }

  #trackPendingArchive<Result>(archive: Promise<Result>): Promise<Result> {
    if (++this.#pendingArchiveCount >= WORKER_START_THRESHOLD && !this.#calls.isClosed) this.#threads.startWorker();
    return archive.finally(() => this.#pendingArchiveCount--);
  }

  /** Runs `operation` so that `close` can cancel and await it, and adds `source` to the details of archive errors. */
  async #runOperation<Result>(
    source: string | DownloadRequest,
    callerSignal: AbortSignal | undefined,
    operation: (signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    try {
      return await this.#calls.run(callerSignal, operation);
    } catch (thrown) {
      const error = toFitoutError(thrown);
      const archives = typeof source === "string" ? [source] : [source.url].flat().map((url) => redact(url));
      const hasLocation = error.errors ?? error.details?.some((line) => /^(https?|file):/.test(line));
      if ((error.code === "EARCHIVE" || error.code === "ELIMIT") && !hasLocation) {
        error.details = [archives.join(" or "), ...(error.details ?? [])];
      }
      throw error;
    }
  }

  async #unpackFile(file: string, request: UnpackRequest, options: Options): Promise<Unpacked> {
    const size = getRegularFileSize(file);
    const { sha256 } = request;
    if (sha256) return this.#unpackUrl({ url: pathToFileURL(file).href, sha256 }, request, options);
    return { inventory: await this.#startExtraction(file, request, options, size, false).finishExtraction() };
  }

  /** Extracts `source` during the download. Restarts the extraction if the transfer restarts or fails verification. */
  async #unpackUrl(source: DownloadRequest, request: UnpackRequest, options: Options): Promise<Unpacked> {
    let speculative: ActiveExtraction | undefined;
    let expectedBytes: number | undefined;
    const onProgress = (progress: Progress) => {
      expectedBytes = progress.total;
      options.onProgress?.(progress);
    };
    const onPartialData = (file: string, bytes: number) => {
      // The file is missing if the cache was cleared concurrently.
      if (!speculative && bytes >= SMALL_FILE_BYTES && fs.existsSync(file))
        speculative = restartExtraction(file, expectedBytes);
      if (speculative?.file === file) speculative.reportSize(bytes);
    };
    const restartExtraction = (file: string, bytes: number | undefined) => {
      for (const name of fs.readdirSync(request.into, "buffer")) {
        fs.rmSync(Buffer.concat([Buffer.from(`${request.into}/`), name]), { recursive: true });
      }
      return this.#startExtraction(
        file,
        request,
        options,
        bytes,
        Boolean(source.sha256 ?? source.integrity ?? source.checksums),
      );
    };
    const finishExtraction = async (download: Download) => {
      if (!speculative?.isReading(download.path)) {
        await speculative?.cancelExtraction();
        speculative = restartExtraction(download.path, download.size);
      }
      return speculative.finishExtraction().finally(() => (speculative = undefined));
    };
    let inventory: Inventory | undefined;
    const validateDownload = async (download: Download) => {
      try {
        inventory = await finishExtraction(download);
      } catch (error) {
        if (error instanceof FitoutError && error.code === "EARCHIVE") return error;
        throw error;
      }
      return undefined;
    };
    try {
      const hooks: DownloadOptions = { onProgress, onPartialData, validateDownload };
      const download = await this.#downloads.fetch({ ...source, binary: true }, { ...options, ...hooks });
      return { inventory: inventory ?? (await finishExtraction(download)), sha256: download.sha256 };
    } finally {
      await speculative?.cancelExtraction();
    }
  }

  #startExtraction(
    file: string,
    request: UnpackRequest,
    options: Options,
    bytes: number | undefined,
    hasChecksum: boolean,
  ) {
    const { into: outputPath, dir, format, times } = request;
    const { signal, env } = options;
    const PATH = [this.#workspace.env.PATH, env?.PATH].filter(Boolean).join(":");
    throwIfCancelled(signal);
    const job = {
      into: outputPath,
      dir,
      format,
      times,
      hasChecksum,
      limits: this.#workspace.limits,
      env: { PATH },
    };
    return new ActiveExtraction(file, signal, (fd) =>
      this.#threads.startExtraction({ ...job, fd }, this.#pendingArchiveCount > 0, bytes),
    );
  }
}
