import { setTimeout as sleep } from "node:timers/promises";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";
import { createDownloadError, computeBackoff, TransientError } from "./errors.ts";
import type { Download, DownloadOptions } from "../../../sdk/contract/downloads.ts";

export interface Mirror {
  url: URL;
  transfer: {
    readonly resumableBytes: number;
    attemptDownload(): Promise<Download>;
    bypassCache?(): boolean;
    close(shouldKeepPartial: boolean): void;
  };
  failure?: FitoutError;
  /** The number of failures since the transfer last advanced past `maxResumableBytes`. */
  failureCount: number;
  maxResumableBytes: number;
}

const isContentError = (code: string) => code === "ECHECKSUM" || code === "EARCHIVE";

function aggregateMirrorErrors(mirrors: Mirror[]): FitoutError {
  const errors = mirrors.map(({ url, failure }) => {
    const { code, message, details = [], hint } = failure!;
    return isContentError(code)
      ? new FitoutError(code, message, { details: [url.href, ...details], hint })
      : createDownloadError(url, failure!);
  });
  if (errors.length === 1) return errors[0]!;
  const firstCode = errors[0]!.code;
  const code = isContentError(firstCode) && errors.every((error) => error.code === firstCode) ? firstCode : "EDOWNLOAD";
  return new FitoutError(code, `the download failed on all ${errors.length} mirrors`, { errors });
}

/** Tries `mirrors` in round-robin order, with up to `retries` retries each. Returns the first valid download. */
export async function downloadFromMirrors(
  mirrors: Mirror[],
  retries: number,
  { signal, onMessage, validateDownload }: DownloadOptions,
): Promise<Download> {
  const queue = mirrors.map((mirror) => ({ mirror, notBefore: 0 }));
  for (let queued; (queued = queue.shift());) {
    const { mirror, notBefore } = queued;
    if (notBefore > Date.now()) await sleep(notBefore - Date.now(), undefined, { signal });
    const { transfer } = mirror;
    const outcome = await transfer.attemptDownload().catch((error: unknown) => {
      throwIfCancelled(signal);
      if (error instanceof FitoutError) return error;
      throw error;
    });
    let failure;
    if (outcome instanceof FitoutError) failure = outcome;
    else {
      failure = await validateDownload?.(outcome);
      if (!failure) return outcome;
      // Retry without the cache. Otherwise 304 responses would revalidate an invalid cached copy indefinitely.
      if (transfer.bypassCache?.()) {
        queue.unshift(queued);
        continue;
      }
    }
    mirror.failure = failure;
    mirror.failureCount = transfer.resumableBytes > mirror.maxResumableBytes ? 1 : mirror.failureCount + 1;
    mirror.maxResumableBytes = Math.max(mirror.maxResumableBytes, transfer.resumableBytes);
    if (failure instanceof TransientError && mirror.failureCount <= retries) {
      queue.push({ mirror, notBefore: Date.now() + computeBackoff(failure, mirror.failureCount) });
    }
    if (queue.length === 0) break;
    const next = queue[0]!.mirror === mirror ? "again" : "the next mirror";
    onMessage?.(
      redact(
        `Could not ${isContentError(failure.code) ? "use" : "download"} ${mirror.url.href} (${failure.message}); trying ${next}.`,
      ),
    );
  }
  throw aggregateMirrorErrors(mirrors);
}
