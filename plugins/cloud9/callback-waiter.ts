import { toTimerDelay } from "../../core/util/async.ts";

/** Waits for callbacks that third-party code may never call. */
export class CallbackWaiter {
  readonly #pendingAborts = new Set<() => void>();
  readonly #abortPendingWaits = () => [...this.#pendingAborts].forEach((abortWait) => abortWait());

  /** Awaits `promise`. Rejects with `createError()` after `timeoutSeconds`, or as soon as the event loop is empty. */
  waitForCallback<Result>(
    promise: Promise<Result>,
    timeoutSeconds: number,
    createError: (timedOut: boolean) => Error,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const removeListeners = () => {
        clearTimeout(timer);
        this.#pendingAborts.delete(abortWait);
        if (this.#pendingAborts.size === 0) process.off("beforeExit", this.#abortPendingWaits);
      };
      const abortWait = (timedOut = false) => {
        removeListeners();
        reject(createError(timedOut));
      };
      const timer = setTimeout(abortWait, toTimerDelay(timeoutSeconds), true).unref();
      if (this.#pendingAborts.size === 0) process.on("beforeExit", this.#abortPendingWaits);
      this.#pendingAborts.add(abortWait);
      promise.finally(removeListeners).then(resolve, reject);
    });
  }
}
