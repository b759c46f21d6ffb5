const pending = { test: [], run: [] };

/** Runs `action` after the current test, or after the last test if `scope` is "run". Actions run in reverse order. */
export function cleanUp(action, scope = "test") {
  pending[scope].push(action);
}

export async function runCleanUps(scope) {
  const errors = [];
  for (const action of pending[scope].splice(0).reverse()) {
    try {
      await action();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}
