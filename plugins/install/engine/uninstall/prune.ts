import { FitoutError } from "../../../../core/util/errors.ts";
import type { Receipt } from "../../state/service.ts";
import { findObsoleteSteps } from "../plan/undo-plan.ts";
import { findSameStep, listUndoSteps } from "./undo-scripts.ts";
import type { InstallState } from "../run/install.ts";
import { createEmptyRemoval, reportKeptItems, removeReceipt, removeOrphanedComponents } from "./remove-receipts.ts";

/**
 * Returns whether `receipt` is the only record of an undo step that the installer still declares, for example after a
 * fallback.
 */
async function hasDeclaredStep({ session, assessor, installer }: InstallState, receipt: Receipt): Promise<boolean> {
  const { engine, scope, transaction } = session;
  const isSiblingReceipt = (id: string, other: Receipt) => id === installer.id && other.key !== receipt.key;
  const steps = listUndoSteps(engine, transaction.ledger, installer.id, receipt).filter(
    (step) => !findSameStep(engine, transaction.ledger, step, isSiblingReceipt),
  );
  if (steps.length === 0) return false;
  const obsolete = await findObsoleteSteps(scope, assessor);
  return steps.some((step) => !obsolete.some(({ change }) => change === step.change));
}

/** Uninstalls `obsoleteReceipts`, the receipts of removed tasks, newest first and with one commit per receipt. */
export async function pruneReceipts(state: InstallState, obsoleteReceipts: Receipt[]) {
  const { session, installer, header, result } = state;
  const failures: string[] = [];
  for (const receipt of obsoleteReceipts.toSorted((a, b) => b.time - a.time)) {
    await session.yieldToEventLoop();
    if (await hasDeclaredStep(state, receipt)) continue;
    session.notify("info", `Removing ${receipt.name}, which is no longer in the installer`);
    const removal = createEmptyRemoval();
    await removeReceipt(session, installer.id, receipt, removal);
    if (receipt.needs.length > 0) await removeOrphanedComponents(session, removal);
    reportKeptItems(session, removal);
    failures.push(...removal.failures);
    header.markInstallPartial();
    session.commitUnlessAtomic();
    result.changed = true;
  }
  if (failures.length === 0) return;
  const hint = "Fix the cause and prune again, or add --force to discard the remaining records.";
  throw new FitoutError("EPRUNE", `--prune could not remove all obsolete tasks of the installer "${installer.name}"`, {
    details: failures,
    hint,
  });
}
