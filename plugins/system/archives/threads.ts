import os from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { type ErrorJson, FitoutError } from "../../../core/util/errors.ts";
import { isBundled, getWorkerPath } from "../../../core/util/package-files.ts";
import type { Inventory } from "../../../sdk/contract/state.ts";
import { extractArchive, type ExtractionJob } from "./extract.ts";
import { GrowingFile, type DownloadUpdate, SMALL_FILE_BYTES } from "./growing-file.ts";

export type WorkerRequest = { id: number; job: ExtractionJob } | { id: number; update: DownloadUpdate };
/** `inventory` is a JSON string, which is faster to post between threads than a structured clone. */
export type WorkerResponse = { id: number; inventory: string } | { id: number; error: ErrorJson };

export interface Extraction {
  sendUpdate(update: DownloadUpdate): void;
  readonly result: Promise<Inventory>;
}

/** The maximum worker count. A bundled build has no worker script, and extracts in the calling thread. */
const MAX_WORKERS = isBundled ? 0 : 3;
const IDLE_TIMEOUT_MS = 2000;
/** Starting a worker and JIT warm-up cost about as much CPU time as extracting this many bytes. */
const WORKER_COST_BYTES = 8e6;
/** The number of queued small archives that keeps a worker busy while the main thread is blocked. */
const JOBS_PER_WORKER = 16;

function extractInCurrentThread(job: ExtractionJob): Extraction {
  const file = new GrowingFile(job.fd);
  return { sendUpdate: (update) => file.applyUpdate(update), result: nextTurn().then(() => extractArchive(job, file)) };
}

/** Runs extractions in a worker. An idle worker is unreferenced, and is terminated after `IDLE_TIMEOUT_MS`. */
class WorkerThread {
  readonly #pendingJobs = new Map<number, { resolve(inventory: Inventory): void; reject(error: unknown): void }>();
  #worker: Promise<Worker> | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #lastId = 0;

  get started(): boolean {
    return this.#worker !== undefined;
  }

  openWorker(): Promise<Worker> {
    return (this.#worker ??= this.#spawnWorker());
  }

  startExtraction(job: ExtractionJob): Extraction {
    clearTimeout(this.#idleTimer);
    const id = ++this.#lastId;
    const result = new Promise<Inventory>((resolve, reject) => this.#pendingJobs.set(id, { resolve, reject }));
    // Call `openWorker` after registering the job. Otherwise the idle timer would terminate a new worker mid-job.
    const worker = this.openWorker();
    const sendRequest = (request: WorkerRequest) => {
      if (this.#pendingJobs.has(id))
        worker.then((startedWorker) => startedWorker.postMessage(request), this.#rejectPendingJobs);
    };
    worker.then((startedWorker) => startedWorker.ref(), this.#rejectPendingJobs);
    sendRequest({ id, job });
    return { sendUpdate: (update) => sendRequest({ id, update }), result };
  }

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    const worker = this.#worker;
    this.#worker = undefined;
    await (await worker)?.terminate();
  }

  async #spawnWorker(): Promise<Worker> {
    // Do not inherit the embedding program's loaders and options, which would slow the worker's startup.
    const worker = new Worker(getWorkerPath("unpack"), { execArgv: [], env: {} });
    worker.on("error", this.#rejectPendingJobs).on("message", (response: WorkerResponse) => {
      const pendingJob = this.#pendingJobs.get(response.id);
      this.#pendingJobs.delete(response.id);
      this.#unrefIfIdle(worker);
      if ("inventory" in response) return pendingJob?.resolve(JSON.parse(response.inventory) as Inventory);
      const { code, message, hint, details } = response.error;
      pendingJob?.reject(new FitoutError(code, message, { hint, details }));
    });
    this.#unrefIfIdle(worker);
    return worker;
  }

  #unrefIfIdle(worker: Worker): void {
    if (this.#pendingJobs.size > 0) return;
    worker.unref();
    this.#idleTimer = setTimeout(() => void this.close(), IDLE_TIMEOUT_MS).unref();
  }

  readonly #rejectPendingJobs = (error: unknown) => {
    this.#worker = undefined;
    for (const pendingJob of this.#pendingJobs.values()) pendingJob.reject(error);
    this.#pendingJobs.clear();
  };
}

/**
 * Distributes archives across threads. zlib's thread pool already uses a second core, so a worker is started only when
 * the pending bytes exceed `WORKER_COST_BYTES`.
 */
export class ExtractionPool {
  /** The load of each thread. Index 0 is the calling thread, which has no `worker`. */
  readonly #lanes = Array.from({ length: Math.min(os.availableParallelism(), MAX_WORKERS + 1) }, (_, index) => ({
    worker: index === 0 ? undefined : new WorkerThread(),
    bytes: 0,
    jobs: 0,
  }));
  /** The maximum number of concurrent archives: `JOBS_PER_WORKER` per worker, plus one for the calling thread. */
  readonly capacity = JOBS_PER_WORKER * Math.max(this.#lanes.length - 1, 1) + 1;

  startWorker(): void {
    this.#lanes[1]?.worker?.openWorker().catch(() => {});
  }

  /** Starts `job` in the least loaded thread. `bytes` defaults to a large value, for an archive of unknown size. */
  startExtraction(job: ExtractionJob, hasActiveTransfers: boolean, bytes = 2 * WORKER_COST_BYTES): Extraction {
    const lane = this.#selectThread(bytes, hasActiveTransfers);
    const { sendUpdate, result } = lane.worker?.startExtraction(job) ?? extractInCurrentThread(job);
    lane.bytes += bytes;
    lane.jobs++;
    return { sendUpdate, result: result.finally(() => ((lane.bytes -= bytes), lane.jobs--)) };
  }

  #selectThread(bytes: number, hasActiveTransfers: boolean) {
    const workers = this.#lanes.slice(1);
    const hasWorker = workers[0]?.worker?.started;
    // Many small archives indicate a package install that occupies the calling thread, so use the calling thread only
    // if every worker has `JOBS_PER_WORKER` jobs.
    if (hasWorker && bytes < SMALL_FILE_BYTES)
      return workers.find(({ jobs }) => jobs < JOBS_PER_WORKER) ?? this.#lanes[0]!;
    // Avoid the calling thread during downloads: delayed socket reads shrink the TCP window and reduce throughput.
    const lanes = hasWorker && hasActiveTransfers ? workers : this.#lanes;
    const delays = lanes.map((lane) => lane.bytes + (lane.worker?.started === false ? WORKER_COST_BYTES : 0));
    return lanes[delays.indexOf(Math.min(...delays))]!;
  }

  async close(): Promise<void> {
    await Promise.all(this.#lanes.map(async ({ worker }) => worker?.close()));
  }
}
