import { throwIfCancelled } from "./errors.ts";

/** Converts `seconds` to milliseconds for `setTimeout`. Caps the delay, since a 32-bit overflow fires immediately. */
export function toTimerDelay(seconds: number): number {
  return Math.min(seconds * 1000, 2 ** 31 - 1);
}

export function withTimeout<Result>(
  promise: Promise<Result>,
  seconds: number,
  createTimeoutError: () => Error,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(createTimeoutError()), toTimerDelay(seconds));
    promise.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** Awaits `promise`, but rejects as soon as `signal` aborts. The underlying operation is not cancelled. */
export async function raceWithSignal<Result>(promise: Promise<Result>, signal: AbortSignal): Promise<Result> {
  let onSettled = () => {};
  const settledOrAborted = new Promise<void>((resolve) => (onSettled = resolve));
  void promise.then(onSettled, onSettled);
  signal.addEventListener("abort", onSettled);
  if (!signal.aborted) await settledOrAborted;
  signal.removeEventListener("abort", onSettled);
  throwIfCancelled(signal);
  return promise;
}

/** The interval over which event loop utilization is measured. */
const IDLE_MS = 4;

/**
 * Runs `callback`, an optional task such as preloading, once the event loop is idle. Ignores errors in `callback`.
 */
export function runWhenIdle(callback: () => unknown): void {
  const { performance } = process.getBuiltinModule("node:perf_hooks");
  const baseline = performance.eventLoopUtilization();
  setTimeout(() => {
    if (performance.eventLoopUtilization(baseline).utilization > 0.5) return runWhenIdle(callback);
    Promise.resolve()
      .then(callback)
      .catch(() => {});
  }, IDLE_MS).unref();
}

/** Returns a signal that aborts when any of `signals` aborts. */
export function combineSignals(...signals: (AbortSignal | undefined)[]): AbortSignal {
  return AbortSignal.any(signals.filter((signal) => signal != null));
}
