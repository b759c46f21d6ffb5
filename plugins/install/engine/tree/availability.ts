import type { ObstacleFinder } from "./walk.ts";
import type { Scope } from "../context/scope.ts";

/**
 * Returns a function that checks whether a manager is available with `options.env.PATH`. The function does not check
 * individual items; `StepResolver` does that.
 */
export function createManagerAvailabilityChecker({ engine, options }: Scope): ObstacleFinder {
  return async ({ name, manager }) => {
    const message = manager
      ? await engine.registry.findObstacle(manager, options.env?.PATH, !engine.untrusted)
      : `${name} is not a known manager`;
    return message === undefined ? undefined : { message };
  };
}
