/** Runs every function in `actions`, even if one throws, as cleanup requires. Then rethrows the first error. */
export function runAllActions(actions: Iterable<() => unknown>): void {
  const failures: unknown[] = [];
  for (const action of actions) {
    try {
      action();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

/** Calls `undo`, then throws `failure`. An error from `undo` is discarded, since `failure` is the root cause. */
export function undoAndThrow(failure: unknown, undo: () => unknown): never {
  try {
    undo();
  } catch {
    throw failure;
  }
  throw failure;
}
