import { resolveEnv } from "../../../../core/util/env-references.ts";
import { throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import type { Inspection, Receipt, RecordedChange } from "../../state/service.ts";
import type { Problem } from "../../../../sdk/contract/state.ts";
import { toCanonicalString } from "../../manifest/canonical.ts";
import { loadMissingManagers } from "../engine-services.ts";
import { createReadContext } from "../context/read-context.ts";
import { isPathRecreated } from "../run/removed-paths.ts";
import type { Scope } from "../context/scope.ts";

/**
 * A change is "transferred" if a later task of the same installer now owns the change. A change is "overridden" if
 * another installer modified the value: the changed item must still exist, but the other installer verifies the value.
 */
type ChangeOwnership = "own" | "overridden" | "transferred";

/** Returns the problems with the files, the recorded changes and the required components of `receipt`. */
export async function findReceiptProblems(
  scope: Scope,
  id: string,
  receipt: Receipt,
  inspection: Inspection,
  visitedIds = new Set<string>([id]),
): Promise<Problem[]> {
  const ledger = scope.ledger();
  const problems = await scope.engine.state.inspect(ledger, id, receipt, inspection);
  if (receipt.partial) problems.push({ kind: "absent", subject: receipt.name, detail: "it is partly uninstalled" });

  const getOwnership = (change: RecordedChange): ChangeOwnership => {
    if (isPathRecreated(scope, { id, receipt, item: change }, (other) => inspection.canBeOverriddenBy(other)))
      return "transferred";
    const laterChanges = change.key === undefined ? [] : ledger.index.changes.listItemsAbove(change);
    if (laterChanges.some((entry) => entry.id === id && inspection.canBeOverriddenBy(entry.receipt)))
      return "transferred";
    return laterChanges.some(({ item }) => toCanonicalString(item.after) !== toCanonicalString(change.after))
      ? "overridden"
      : "own";
  };
  // A manager that tracks files itself, as `git` does in its index, reports a later step's edit as a modification.
  const isClaimedEdit = ({ kind, subject }: Problem) =>
    kind === "modified" && scope.engine.state.isClaimedSince(ledger, receipt, subject);
  const changeProblems = await findChangeProblems(scope, receipt.changes, inspection.thorough, getOwnership);
  problems.push(...changeProblems.filter((problem) => !isClaimedEdit(problem)));

  for (const componentId of receipt.needs) {
    if (!ledger.get(componentId)) problems.push({ kind: "absent", subject: componentId, detail: "it was uninstalled" });
    else if (!visitedIds.has(componentId))
      problems.push(...(await findInstallationProblems(scope, componentId, inspection.thorough, visitedIds)));
  }
  return problems;
}

export async function findInstallationProblems(
  scope: Scope,
  id: string,
  thorough: boolean,
  visitedIds = new Set<string>(),
): Promise<(Problem & { task: string })[]> {
  visitedIds.add(id);
  const problems = [];
  for (const receipt of scope.ledger().get(id)?.receipts.values() ?? []) {
    const receiptProblems = await findReceiptProblems(
      scope,
      id,
      receipt,
      { thorough, canBeOverriddenBy: () => true },
      visitedIds,
    );
    for (const problem of receiptProblems) problems.push({ ...problem, task: receipt.name });
  }
  return problems;
}

export async function findChangeProblems(
  scope: Scope,
  allChanges: readonly RecordedChange[],
  thorough: boolean,
  getOwnership: (change: RecordedChange) => ChangeOwnership = () => "own",
): Promise<Problem[]> {
  const groups = new Map<string, RecordedChange[]>();
  for (const change of allChanges) {
    const groupKey = JSON.stringify([change.manager, change.cwd, change.env]);
    groups.set(groupKey, [...(groups.get(groupKey) ?? []), change]);
  }
  const problems: Problem[] = [];
  for (const changes of groups.values()) {
    // `getOwnership` reads every receipt, so it is called only after a check has found a problem.
    const groupProblems = await checkChanges(scope, changes, thorough);
    const filterByOwnership = (ownership: ChangeOwnership) =>
      changes.filter((change) => getOwnership(change) === ownership);
    if (groupProblems.length === 0 || filterByOwnership("own").length === changes.length)
      problems.push(...groupProblems);
    else {
      problems.push(...(await checkChanges(scope, filterByOwnership("own"), thorough)));
      problems.push(...(await checkChanges(scope, filterByOwnership("overridden"), false)));
    }
  }
  return problems;
}

/**
 * Returns the problems that the manager's `check` hook, or `verify` hook if `thorough` is true, reports for `changes`.
 * All `changes` must have the same `manager`, `cwd` and `env`.
 */
async function checkChanges(scope: Scope, changes: RecordedChange[], thorough: boolean): Promise<Problem[]> {
  const [first] = changes;
  if (!first) return [];
  await loadMissingManagers(scope.engine, [first.manager]);
  const manager = scope.engine.registry.findManagerById(first.manager);
  if (!manager) return [];
  const hook = thorough && manager.definition.verify ? "verify" : "check";
  try {
    const context = createReadContext(
      { ...scope, cwd: first.cwd, options: { env: resolveEnv(first.env, scope.engine.c9.env) } },
      manager,
    );
    const format = await manager.definition.loadFileFormat?.();
    const partProblems = format ? scope.engine.state.inspectRecordedValues(format, changes, thorough) : [];
    return partProblems.concat((await manager.definition[hook]?.(changes, context)) ?? []);
  } catch (error) {
    throwIfCancelled(scope.signal);
    const detail = `${manager.name} could not check it: ${toFitoutError(error).message}`;
    return changes.map(({ label }) => ({ kind: "absent", subject: label, detail }));
  }
}
