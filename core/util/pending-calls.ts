import { setMaxListeners } from "node:events";
import { throwIfCancelled } from "./errors.ts";
import { combineSignals } from "./async.ts";

/** Tracks the pending calls of a service. `close` aborts them and waits until they settle. */
export class PendingCalls {
  readonly #closeController = new AbortController();
  readonly #running = new Set<Promise<unknown>>();
  /** Caches combined signals, since `AbortSignal.any` is slow and a dependency tree reuses a signal in many calls. */
  readonly #combinedSignals = new WeakMap<AbortSignal, AbortSignal>();

  get isClosed(): boolean {
    return this.#closeController.signal.aborted;
  }

  get count(): number {
    return this.#running.size;
  }

  /** Returns a signal that aborts when `callerSignal` aborts or when `close` is called. */
  combineSignal(callerSignal: AbortSignal | undefined): AbortSignal {
    const sourceSignal = callerSignal ?? this.#closeController.signal;
    let signal = this.#combinedSignals.get(sourceSignal);
    if (!signal) {
      this.#combinedSignals.set(sourceSignal, (signal = combineSignals(this.#closeController.signal, sourceSignal)));
      setMaxListeners(0, signal);
    }
    return signal;
  }

  /** Runs `operation` and returns its result. If `operation` throws after an abort, throws the cancellation error. */
  async run<Result>(
    callerSignal: AbortSignal | undefined,
    operation: (signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    const signal = this.combineSignal(callerSignal);
    throwIfCancelled(signal);
    const result = operation(signal);
    this.#running.add(result);
    try {
      return await result;
    } catch (error) {
      throwIfCancelled(signal);
      throw error;
    } finally {
      this.#running.delete(result);
    }
  }

  async close(): Promise<void> {
    this.#closeController.abort();
    await Promise.allSettled(this.#running);
  }
}
