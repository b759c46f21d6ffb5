import { FitoutError } from "../../../../core/util/errors.ts";
import type { Snapshot, Fixture } from "./fixture.ts";

/** A conformance check. Rejects if the manager fails the check, and resolves to a reason if the check is skipped. */
export type Check = (fixture: Fixture) => Promise<string | void>;

const MAX_LISTED_PATHS = 5;

export function assertCondition(condition: unknown, message: string): asserts condition {
  if (!condition) throw new FitoutError("ECONFORMANCE", message);
}

export function assertNoPaths(paths: string[], message: string): void {
  const suffix = paths.length > MAX_LISTED_PATHS ? ` and ${paths.length - MAX_LISTED_PATHS} more` : "";
  assertCondition(paths.length === 0, `${message}: ${paths.slice(0, MAX_LISTED_PATHS).join(", ")}${suffix}`);
}

export function listChangedPaths(fixture: Fixture, before: Snapshot): string[] {
  const after = fixture.takeSnapshot();
  return [...new Set([...before.keys(), ...after.keys()])].filter((key) => before.get(key) !== after.get(key));
}

export const assertWorkspaceUnchanged = (fixture: Fixture, before: Snapshot, message: string) =>
  assertNoPaths(listChangedPaths(fixture, before), message);

/**
 * Returns a `Check` that calls `check` with `fixture.examples[key]`. The returned check is skipped if that example
 * is undefined, and fails if the manager is not available on this machine.
 */
export function withExample(
  key: "task" | "failing",
  check: (fixture: Fixture, item: unknown) => Promise<string | void>,
): Check {
  return async (fixture) => {
    await fixture.loadPlugin();
    const item = fixture.examples[key];
    if (item === undefined) return `the examples have no "${key}"`;
    assertCondition(
      await fixture.withTimeout(fixture.host.services.engine.isAvailable(fixture.name), "isAvailable"),
      `the manager "${fixture.name}" is not available on this machine`,
    );
    return check(fixture, item);
  };
}
