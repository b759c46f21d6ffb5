import { FitoutError, throwIfCancelled, toFitoutError } from "../../core/util/errors.ts";
import { runInDomain } from "../../core/util/error-domain.ts";
import { raceWithSignal, withTimeout } from "../../core/util/async.ts";
import type { Context } from "../install/engine/types.ts";
import type { CallbackWaiter } from "./callback-waiter.ts";
import type { Cloud9Manager } from "./types.ts";

/** The timeout for a manager to call the `execute` callback after cancellation, in seconds. */
const CANCEL_GRACE_SECONDS = 5;

/** A manager with Cloud9's callback API, and the dependencies that `executeManager` and `isAvailable` require. */
export interface AdaptedManager {
  name: string;
  manager: Cloud9Manager;
  waiter: CallbackWaiter;
  /** The timeout for `isAvailable`, in seconds. */
  answerTimeout: number;
  /** Receives each `process` that the manager passes to the `onData` callback. */
  onProcess(process: unknown): void;
  /** Sends `text` as a warning to the running session, because the `context` of an ended step discards messages. */
  reportWarning(text: string): void;
}

export async function isAvailable({ name, manager, waiter, answerTimeout }: AdaptedManager): Promise<boolean> {
  if (!manager.isAvailable) return true;
  const availability = new Promise<boolean>((resolve, reject) => {
    runInDomain(
      () => manager.isAvailable!((available) => resolve(Boolean(available))),
      (thrown) => reject(createManagerError(name, "threw in isAvailable", thrown)),
    );
  });
  return waiter.waitForCallback(availability, answerTimeout, () =>
    createManagerError(name, "never called the isAvailable callback"),
  );
}

export async function executeManager(adapter: AdaptedManager, task: unknown, context: Context): Promise<void> {
  const { name, manager, waiter } = adapter;
  const { signal } = context;
  throwIfCancelled(signal);
  let child: { kill?(): void } | undefined;
  let failure: FitoutError | undefined;
  let hasCalledBack = false;
  let hasEnded = false;
  const decoder = new TextDecoder();

  const ended = new Promise<void>((resolve) => {
    // Resolves `ended` on the next event loop iteration, to detect a duplicate callback or an exception that is thrown
    // immediately after the callback.
    const scheduleStepEnd = () => void setImmediate(resolve);
    const failStep = (error: FitoutError) => {
      if (hasEnded) adapter.reportWarning(`${error.message}, after its step had ended`);
      failure ??= error;
      scheduleStepEnd();
    };
    const onData = (chunk?: string | Uint8Array | null, process?: unknown) => {
      if (hasEnded) return;
      if (process) adapter.onProcess((child = process));
      // A multibyte character may span two chunks.
      const text = chunk instanceof Uint8Array ? decoder.decode(chunk, { stream: true }) : chunk;
      if (text != null) context.log(String(text));
    };
    const handleCompletion = (error?: unknown) => {
      if (hasCalledBack) return failStep(createManagerError(name, "called back twice from execute()"));
      hasCalledBack = true;
      if (error && !hasEnded) failure ??= toFitoutError(error);
      scheduleStepEnd();
    };
    const options = { ...context.options, cwd: context.cwd };
    runInDomain(
      () => manager.execute(task, options, onData, handleCompletion),
      (thrown) => failStep(createManagerError(name, "threw", thrown)),
    );
  });

  try {
    await waiter.waitForCallback(raceWithSignal(ended, signal), Infinity, () =>
      createManagerError(name, "never called the execute callback"),
    );
    if (failure) throw failure;
  } catch (error) {
    // Commands started through `proc` are already killed. Also kill `child`, which must exit before the rollback.
    if (!hasCalledBack) runInDomain(() => child?.kill?.());
    if (signal.aborted) await withTimeout(ended, CANCEL_GRACE_SECONDS, () => error as Error);
    throw error;
  } finally {
    hasEnded = true;
  }
}

function createManagerError(name: string, problem: string, thrown?: unknown): FitoutError {
  const reason = thrown === undefined ? "" : `: ${toFitoutError(thrown).message}`;
  return new FitoutError("EMANAGER", `manager "${name}" ${problem}${reason}`, {
    hint: "This is a bug in the manager, not in the installer. Report it to the manager's author.",
    cause: thrown,
  });
}
