import type { Domain } from "node:domain";

/**
 * Runs `action`, and passes errors from `action` and from its asynchronous callbacks to `onError`.
 * Uses `node:domain` to avoid installing a process-wide exception handler.
 */
export function runInDomain(action: () => unknown, onError: (thrown: unknown) => void = () => {}): void {
  function runAction() {
    try {
      const result = action();
      if (result instanceof Promise) result.catch(onError);
    } catch (thrown) {
      onError(thrown);
    }
  }
  const domain = createDomain();
  if (domain) domain.on("error", onError).run(runAction);
  else runAction();
}

function createDomain(): Domain | undefined {
  try {
    return process.getBuiltinModule("node:domain").create();
  } catch {
    // `node:domain` throws if an uncaught exception capture callback is set. That callback then receives the errors.
    return undefined;
  }
}
