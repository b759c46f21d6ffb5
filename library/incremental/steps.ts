import { AsyncLocalStorage } from "node:async_hooks";
import path from "node:path";
import { FitoutError } from "../../core/util/errors.ts";
import { realPath } from "../../core/util/real-path.ts";
import { toPromise } from "./future.ts";
import { runWithStateLock } from "./lock.ts";
import { createFileStore, isNonNegativeInteger, isArrayOfStrings, type StateStore } from "./state.ts";

/** A step callback that receives the command-line arguments as `args`, and may return a promise or a future. */
type StepFunction = (args: string[]) => unknown;

/**
 * An installation step. A function step runs once and is identified by its index. A named step runs once per `name`.
 * A step with `check` calls `check` on every run, and calls `install` if the result is truthy.
 */
export type Step =
  | StepFunction
  | { name: string; install: StepFunction }
  | { name?: string; check: StepFunction; install: StepFunction };

const createInvalidError = (message: string) => new FitoutError("EINVALID", message);

/** Throws EINVALID if `steps` is invalid. Returns the names of the named steps. */
export function validateSteps(steps: readonly Step[]): string[] {
  if (!Array.isArray(steps)) throw createInvalidError(`"steps" must be an array, not ${typeof steps}`);
  const names: string[] = [];
  for (const [index, step] of steps.entries()) {
    if (typeof step === "function") continue;
    const { name, check, install } = Object(step) as Record<string, unknown>;
    if (typeof install === "function" && typeof check === "function") continue;
    if (typeof install !== "function" || check !== undefined || typeof name !== "string" || name === "") {
      throw createInvalidError(`step ${index + 1} must be a function, { name, install } or { check, install }`);
    }
    if (names.includes(name)) throw createInvalidError(`duplicate step name "${name}"`);
    names.push(name);
  }
  return names;
}

function openStore(state: string | StateStore, hasNamedSteps: boolean): StateStore {
  if (typeof state === "string" && state !== "") return createFileStore(state);
  const { curState, curNames, writeState } = Object(state) as Partial<StateStore>;
  if (!isNonNegativeInteger(curState) || typeof writeState !== "function") {
    throw createInvalidError(
      '"state" must be a path, or an object with a non-negative integer "curState" and a function "writeState"',
    );
  }
  if (hasNamedSteps && !isArrayOfStrings(curNames)) {
    throw createInvalidError(
      'named steps require "state.curNames": the array of names last passed to writeState(state, names)',
    );
  }
  return state as StateStore;
}

/**
 * Awaits `result`, the return value of the step at `index`. Throws if the event loop becomes empty before `result`
 * settles, because Node would otherwise exit silently with status 0.
 */
async function awaitStep(result: unknown, index: number): Promise<unknown> {
  let onBeforeExit = () => {};
  const stalled = new Promise((_, reject) => {
    onBeforeExit = () => reject(new FitoutError("EFAILED", `step ${index + 1} returned a future that never settled`));
  });
  process.once("beforeExit", onBeforeExit);
  try {
    return await Promise.race([toPromise(result), stalled]);
  } finally {
    process.off("beforeExit", onBeforeExit);
  }
}

/** The latest `runSteps` call for each state, keyed by real path or store object. */
const latestCalls = new Map<unknown, Promise<unknown>>();
/** The state keys of the enclosing `runSteps` calls. A nested call bypasses the queue to avoid a deadlock. */
const statesInUse = new AsyncLocalStorage<unknown[]>();

/**
 * Runs the pending `steps` with `args`. Calls that share a `state` run sequentially, because a concurrent call would
 * repeat a step that is not yet recorded.
 */
export function runSteps(state: string | StateStore, steps: readonly Step[], args: string[]): Promise<void> {
  const key = typeof state === "string" ? realPath(path.resolve(state)) : state;
  const enclosingStates = statesInUse.getStore() ?? [];
  const startSteps = () => statesInUse.run([...enclosingStates, key], () => runPendingSteps(state && key, steps, args));
  if (enclosingStates.includes(key)) return startSteps();
  const startStepsWithLock = async () => {
    validateSteps(steps);
    return state && typeof key === "string" ? runWithStateLock(key, startSteps) : startSteps();
  };
  const call = latestCalls.get(key)?.then(startStepsWithLock) ?? startStepsWithLock();
  const removeLatestCall = () => latestCalls.get(key) === settled && latestCalls.delete(key);
  const settled: Promise<unknown> = call.then(removeLatestCall, removeLatestCall);
  latestCalls.set(key, settled);
  return call;
}

async function runPendingSteps(state: string | StateStore, steps: readonly Step[], args: string[]): Promise<void> {
  const store = openStore(state, validateSteps(steps).length > 0);
  const names = new Set(store.curNames);
  let completedCount = store.curState;
  let functionStepCount = 0;
  for (const [index, step] of steps.entries()) {
    if (typeof step === "function") {
      if (++functionStepCount <= completedCount) continue;
      await awaitStep(step(args), index);
      completedCount = functionStepCount;
    } else if ("check" in step && step.check) {
      if (await awaitStep(step.check(args), index)) await awaitStep(step.install(args), index);
      continue;
    } else {
      if (names.has(step.name!)) continue;
      await awaitStep(step.install(args), index);
      names.add(step.name!);
    }
    await toPromise(store.writeState(completedCount, [...names].sort()));
  }
}
