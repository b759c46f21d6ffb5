// A step such as `absent` may remove a path that a later step recreates. The recreated path is not reported as drift.
import { pathExists, isWithin } from "../../../../core/util/file-system.ts";
import { getCanonicalPath } from "../../../../core/util/real-path.ts";
import type { Draft, Receipt, RecordedChange } from "../../state/service.ts";
import type { Scope } from "../context/scope.ts";

/** A change recorded by a manager with `removesPaths`. */
interface Removal {
  id: string;
  receipt: Receipt;
  item: RecordedChange;
}

/** Returns whether the task of `other` follows the task that recorded the removal, in the same installation. */
type LaterTaskPredicate = (other: Receipt) => boolean;

const getRemovedPath = ({ engine }: Scope, { manager, key }: RecordedChange) =>
  key?.startsWith("/") && engine.registry.findManagerById(manager)?.definition.removesPaths ? key : undefined;

/** Returns whether a later step has recorded a change at or below `path`, as `git` does for a clone. */
function hasLaterChangeUnderPath(
  scope: Scope,
  { id, receipt, item }: Removal,
  path: string,
  isLater: LaterTaskPredicate,
): boolean {
  const otherReceipts = [...(scope.ledger().get(id)?.receipts.values() ?? [])].filter((other) => other !== receipt);
  return receipt.changes
    .slice(receipt.changes.indexOf(item) + 1)
    .concat(otherReceipts.filter(isLater).flatMap(({ changes }) => changes))
    .some(
      (change) =>
        change.key?.startsWith("/") && !getRemovedPath(scope, change) && isWithin(change.key.split("\0")[0]!, path),
    );
}

/** Returns whether `removal.item` removed a path that a later step of the same installation has recreated. */
export function isPathRecreated(scope: Scope, removal: Removal, isLater: LaterTaskPredicate): boolean {
  const removedPath = getRemovedPath(scope, removal.item);
  if (removedPath === undefined) return false;
  const { id, receipt, item } = removal;
  const ledger = scope.ledger();
  const path = getCanonicalPath(removedPath);
  const latestClaim = ledger.index.claims.getStack(path).at(-1);
  const owners = [...(ledger.get(id)?.receipts.values() ?? [])].filter((other) => other === receipt || isLater(other));
  if (latestClaim?.item.after && owners.includes(latestClaim.receipt)) return true;
  if (owners.some(({ parts }) => parts?.some((claim) => claim.path === path))) return true;
  if (item.refilledBy !== undefined && ledger.get(id)?.receipts.has(item.refilledBy)) return true;
  return hasLaterChangeUnderPath(scope, removal, path, isLater);
}

function listRemovals(scope: Scope, id: string, receipts: Iterable<Receipt>): (Removal & { path: string })[] {
  const removals = [];
  for (const receipt of receipts) {
    for (const item of receipt.changes) {
      const path = getRemovedPath(scope, item);
      if (path !== undefined) removals.push({ id, receipt, item, path });
    }
  }
  return removals;
}

/** Returns the task index of `receipt` minus the index of `subject.task`, or `NaN` if that task was removed. */
function compareTaskIndex({ subject }: Scope, receipt: Receipt): number {
  const other = subject?.installer.tasks.find(({ key }) => key === receipt.key);
  return subject && other ? other.summary.index - subject.task.summary.index : NaN;
}

/**
 * Must be called before the task of `scope` runs. Returns a callback that takes the task's new `receipt` and `replaced`
 * receipts, and sets `refilledBy` on each removal whose path the task recreated. `refilledBy` is required because a
 * package manager, or a script without `writes`, creates files without recording claims.
 */
export function trackRecreatedPaths(scope: Scope): (receipt: Receipt, replaced: readonly Receipt[]) => void {
  const id = scope.subject?.installer.id ?? "";
  const ledger = scope.ledger();
  const earlierRemovals = listRemovals(scope, id, (id && ledger.get(id)?.receipts.values()) || [])
    .filter(({ receipt }) => compareTaskIndex(scope, receipt) < 0)
    .map((removal) => ({ ...removal, existed: pathExists(removal.path) }));
  return (receipt, replaced) => {
    const candidates = earlierRemovals.filter(
      ({ existed, item }) => !existed || replaced.some(({ key }) => key === item.refilledBy),
    );
    for (const removal of [...candidates, ...listRemovals(scope, id, [receipt])])
      if (pathExists(removal.path)) ledger.updateItem(removal, { refilledBy: receipt.key });
  };
}

/**
 * Returns the previous removal of `removedPath` if a later step has recorded a change at or below `removedPath`.
 * Removing the path again could delete a git clone that contains the user's changes.
 */
export function findRemovalOfRecreatedPath(scope: Scope, managerId: string, removedPath: string): Removal | undefined {
  const { subject } = scope;
  const item = subject?.previous.find(({ manager, key }) => manager === managerId && key === removedPath);
  if (!subject || !item || !pathExists(removedPath)) return undefined;
  const { id } = subject.installer;
  const receipt = [...(scope.ledger().get(id)?.receipts.values() ?? [])].find(({ changes }) => changes.includes(item));
  if (!receipt) return undefined;
  const removal = { id, receipt, item };
  const isLater = (other: Receipt) => !(compareTaskIndex(scope, other) < 0);
  return hasLaterChangeUnderPath(scope, removal, getCanonicalPath(removedPath), isLater) ? removal : undefined;
}

/**
 * Copies the removal of a recreated `removedPath`, with its claims, into `draft`. Returns whether the removal exists.
 */
export function copyRemovalToDraft(scope: Scope, managerId: string, removedPath: string, draft: Draft): boolean {
  const removal = findRemovalOfRecreatedPath(scope, managerId, removedPath);
  if (!removal) return false;
  const { receipt, item } = removal;
  const path = getCanonicalPath(removedPath);
  const claims = receipt.claims.filter((claim) => !claim.after && isWithin(claim.path, path));
  draft.addRecords("changes", [{ ...item }]);
  draft.addRecords(
    "files",
    claims.map((claim) => ({ path: claim.path, staysAbsent: true })),
  );
  return true;
}
