// Moves the previous undo script of an edited step to a separate receipt, which only uninstall or `--prune` reverts.
import { sha256 } from "../../../../core/util/digest.ts";
import type { Receipt, RecordedChange } from "../../state/service.ts";
import { hasUnkeyedChange, isSuperseded, type Assessor } from "../plan/assess.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { findObsoleteSteps } from "../plan/undo-plan.ts";
import { isSameStep, listUndoSteps } from "./undo-scripts.ts";
import type { WorkspaceSession } from "../run/session.ts";

function removeChanges({ transaction }: WorkspaceSession, id: string, receipt: Receipt, removed: RecordedChange[]) {
  const changes = receipt.changes.filter((change) => !removed.includes(change));
  if (removed.length > 0) transaction.ledger.updateItem({ id, receipt, item: receipt }, { changes });
}

/** Moves `changes` from `receipt` to a new receipt, and returns the new receipt. */
function splitReceipt(session: WorkspaceSession, id: string, receipt: Receipt, changes: RecordedChange[]): Receipt {
  const { ledger } = session.transaction;
  const newReceipt: Receipt = {
    key: sha256(`${receipt.key} superseded ${ledger.allocateTimestamp()}`).slice(0, 32),
    name: `${receipt.name} (previous script)`,
    named: false,
    time: receipt.time - 0.0005,
    changes: changes.map((change) => ({ ...change, superseded: true })),
    claims: [],
    needs: [],
    inputs: [],
    pins: [],
    permanent: [],
  };
  removeChanges(session, id, receipt, changes);
  ledger.add(id, newReceipt);
  return newReceipt;
}

function listUndelegatedSteps({ engine, transaction }: WorkspaceSession, id: string, receipt: Receipt) {
  return listUndoSteps(engine, transaction.ledger, id, receipt).filter(({ isDelegated }) => !isDelegated);
}

/** Returns the changes of `other` whose steps are also in `receipt`. */
function findSharedChanges(session: WorkspaceSession, id: string, receipt: Receipt, other: Receipt): RecordedChange[] {
  const currentSteps = listUndelegatedSteps(session, id, receipt);
  const shared = listUndelegatedSteps(session, id, other).filter((step) =>
    currentSteps.some((currentStep) => isSameStep(step, currentStep)),
  );
  return shared.map(({ change }) => change);
}

/**
 * Removes the undo scripts from `previousReceipts` without running the scripts. Each script that `receipt` does not
 * contain is moved to a separate receipt.
 */
export function supersedeUndoScripts(
  session: WorkspaceSession,
  id: string,
  receipt: Receipt,
  previousReceipts: Receipt[],
): void {
  if (previousReceipts.length === 0) return;
  const { ledger } = session.transaction;
  const superseded = [...(ledger.get(id)?.receipts.values() ?? [])].filter(isSuperseded);
  for (const other of [...previousReceipts, ...superseded])
    removeChanges(session, id, other, findSharedChanges(session, id, receipt, other));
  for (const other of superseded) if (other.changes.length === 0) ledger.remove(id, other);
  // Pruning a receipt in `outlives` may also revert the new script's changes, so the new script must then run again.
  const outlives = superseded
    .filter(({ key, changes }) => changes.length > 0 && previousReceipts.some((other) => other.outlives?.includes(key)))
    .map(({ key }) => key);
  for (const other of previousReceipts) {
    const changes = listUndelegatedSteps(session, id, other).map(({ change }) => change);
    if (changes.length > 0) outlives.push(splitReceipt(session, id, other, changes).key);
  }
  if (outlives.length > 0) ledger.updateItem({ id, receipt, item: receipt }, { outlives });
}

/**
 * Adds to `receipt.outlives` the keys of the obsolete receipts whose undo scripts may also revert `task`, so that
 * pruning those receipts reruns `task`.
 */
export function recordOverlappingReceipts(session: WorkspaceSession, assessor: Assessor, task: ParsedTask): void {
  const { id } = assessor.installer;
  const receipt = assessor.getReceipt(task);
  if (!receipt || !hasUnkeyedChange(receipt)) return;
  const outlived = assessor
    .listObsoleteReceipts()
    .filter((other) => !isSuperseded(other))
    .filter((other) => {
      const shared = findSharedChanges(session, id, receipt, other);
      return hasUnkeyedChange({ changes: other.changes.filter((change) => !shared.includes(change)) });
    });
  const outlives = [...new Set([...(receipt.outlives ?? []), ...outlived.map(({ key }) => key)])];
  if (outlives.length > 0) session.transaction.ledger.updateItem({ id, receipt, item: receipt }, { outlives });
}

/**
 * Returns the receipts that `--prune` removes before any task runs, because their undo scripts could delete newly
 * installed files. A step that the installer still declares remains in its receipt until the new receipt is recorded.
 */
export async function selectReceiptsToPruneFirst(session: WorkspaceSession, assessor: Assessor): Promise<Receipt[]> {
  const { id } = assessor.installer;
  const obsolete = (await findObsoleteSteps(session.scope, assessor)).filter(({ isDelegated }) => !isDelegated);
  const isObsolete = ({ change }: { change: RecordedChange }) => obsolete.some((step) => step.change === change);
  const selected = assessor
    .listObsoleteReceipts()
    .filter((receipt) => hasUnkeyedChange(receipt) && listUndelegatedSteps(session, id, receipt).every(isObsolete));
  for (const receipt of new Set(obsolete.map((step) => step.receipt))) {
    const changes = obsolete.filter((step) => step.receipt === receipt).map(({ change }) => change);
    if (!selected.includes(receipt)) selected.push(splitReceipt(session, id, receipt, changes));
  }
  return selected;
}
