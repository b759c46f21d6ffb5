import { FitoutError } from "../../../../core/util/errors.ts";
import { toTimerDelay } from "../../../../core/util/async.ts";
import type { ParsedTask } from "../../manifest/installer.ts";

/** Returns a signal that aborts when `signal` aborts or `timeout` expires, and a function that clears the timer. */
export function createTaskTimeout(
  { options: { timeout } }: ParsedTask,
  signal: AbortSignal,
): { signal: AbortSignal; clear(): void } {
  if (timeout === undefined) return { signal, clear() {} };
  const controller = new AbortController();
  const createTimeoutError = () =>
    new FitoutError("ETIMEOUT", `the task timed out after ${timeout} s`, {
      hint: 'If the task needs more time, increase its "timeout".',
    });
  const timer = setTimeout(() => controller.abort(createTimeoutError()), toTimerDelay(timeout));
  return { signal: AbortSignal.any([signal, controller.signal]), clear: () => clearTimeout(timer) };
}
