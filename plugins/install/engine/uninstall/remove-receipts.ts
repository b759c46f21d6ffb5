// Removes receipts from the ledger, and their files and changes from the workspace.
import { FitoutError } from "../../../../core/util/errors.ts";
import { formatCount } from "../../../../core/util/quantities.ts";
import type { PartClaim } from "../../../../sdk/contract/parts.ts";
import type { Receipt, Removal } from "../../state/service.ts";
import { getUndoScript } from "./undo-scripts.ts";
import { Reverter } from "./revert.ts";
import type { WorkspaceSession } from "../run/session.ts";
import { supersedeUndoScripts } from "./supersede.ts";

export const createEmptyRemoval = (): Removal => ({ removed: 0, restored: 0, kept: [], failures: [] });

/** Emits one message per distinct `reason` in `kept`, listing all packages or files with that reason. */
export function reportKeptItems(session: WorkspaceSession, { kept }: Removal): void {
  for (const reason of new Set(kept.map((entry) => entry.reason))) {
    const subjects = kept.filter((entry) => entry.reason === reason).map((entry) => entry.subject);
    session.notify("info", `${subjects.join(", ")} ${subjects.length > 1 ? "stay" : "stays"}: ${reason}`);
  }
}

/**
 * Reverts the changes in `receipts` that have no `key`. Called before a task runs again, since a later revert would
 * undo the new run. Undo scripts are excluded, because they may delete data.
 */
export async function revertUnkeyedChanges(session: WorkspaceSession, id: string, receipts: Receipt[]): Promise<void> {
  const removal = createEmptyRemoval();
  for (const receipt of receipts) {
    const unkeyedChanges = receipt.changes.filter(
      (change) => change.key === undefined && !getUndoScript(session.engine, change),
    );
    if (unkeyedChanges.length === 0) continue;
    await new Reverter(session, id, receipt, removal).revertChanges(unkeyedChanges);
    const changes = receipt.changes.filter((change) => !unkeyedChanges.includes(change));
    session.transaction.ledger.updateItem({ id, receipt, item: receipt }, { changes });
  }
  // A revert failure is reported as a warning, because the new version of the task may fix the undo script.
  for (const failure of removal.failures) session.notify("warning", failure);
  reportKeptItems(session, removal);
}

/** Removes `previousReceipts` once `receipt` is in the ledger. Returns whether any file was removed or restored. */
export async function replaceReceipts(
  session: WorkspaceSession,
  id: string,
  receipt: Receipt,
  previousReceipts: Receipt[],
): Promise<boolean> {
  const removal = createEmptyRemoval();
  supersedeUndoScripts(session, id, receipt, previousReceipts);
  for (const previous of previousReceipts) {
    await new Reverter(session, id, previous, removal).revertChanges(previous.changes);
    for (const failure of removal.failures.splice(0)) session.notify("warning", failure);
    await session.transaction.parts.releaseClaims(id, previous, removal, true);
    await session.transaction.release(id, previous, removal, true);
    if (removal.failures.length > 0) {
      throw new FitoutError(
        "EFAILED",
        `the files of the previous version of task "${receipt.name}" could not be removed`,
        {
          details: removal.failures,
        },
      );
    }
    session.transaction.ledger.remove(id, previous);
  }
  reportKeptItems(session, removal);
  if (removal.removed > 0)
    session.notify(
      "info",
      `Removed ${formatCount(removal.removed, "file")} that only the task's previous version installed`,
    );
  for (const warning of session.transaction.saveOriginals(id, receipt)) session.notify("warning", warning);
  return removal.removed + removal.restored > 0;
}

/**
 * Uninstalls `receipt` and adds the counts to `total`. Unless `options.force` is true, changes that could not be
 * reverted remain in the ledger for a retry.
 */
export async function removeReceipt(
  session: WorkspaceSession,
  id: string,
  receipt: Receipt,
  total: Removal,
): Promise<void> {
  const { transaction } = session;
  const unmountedVolumes = session.options.force ? [] : transaction.findUnmountedVolumes(receipt);
  for (const mountPoint of unmountedVolumes)
    total.failures.push(`${receipt.name} stays installed: ${mountPoint} is not mounted`);
  if (unmountedVolumes.length > 0) return;
  const removal = createEmptyRemoval();
  // Part claims are released first. Otherwise a manager such as `git` would detect the parts as user modifications.
  const isInChangedDirectory = ({ path }: PartClaim) =>
    receipt.changes.some(({ key }) => key && path.startsWith(`${key}/`));
  await transaction.parts.releaseClaims(id, receipt, { ...removal, failures: [] }, false, isInChangedDirectory);
  const failedChanges = await new Reverter(session, id, receipt, removal).revertChanges(receipt.changes);
  const unreverted = session.options.force ? removal.failures.splice(0) : [];
  await transaction.parts.releaseClaims(id, receipt, removal, session.options.force ?? false);
  await transaction.release(id, receipt, removal, true);
  transaction.ledger.remove(id, receipt);
  if (session.options.force) {
    for (const failure of [...unreverted, ...removal.failures.splice(0)])
      removal.kept.push({ subject: receipt.name, reason: failure });
  } else if (removal.failures.length > 0) {
    transaction.ledger.add(id, { ...receipt, changes: failedChanges, permanent: [], partial: true });
  }
  total.removed += removal.removed;
  total.restored += removal.restored;
  total.kept = total.kept.concat(
    removal.kept,
    receipt.permanent.map((subject) => ({ subject, reason: "it cannot be undone" })),
  );
  total.failures = total.failures.concat(removal.failures);
}

/** Removes the automatically installed components that no installation requires. Returns their IDs. */
export async function removeOrphanedComponents(session: WorkspaceSession, removal: Removal): Promise<string[]> {
  const { ledger } = session.transaction;
  const attemptedIds = new Set<string>();
  for (;;) {
    const requiredIds = new Set(ledger.list().flatMap(({ needs }) => needs));
    const orphan = ledger
      .all()
      .find(
        ({ header }) => header.component === "automatic" && !requiredIds.has(header.id) && !attemptedIds.has(header.id),
      );
    if (!orphan) return [...attemptedIds].filter((id) => !ledger.get(id));
    const { id, name } = orphan.header;
    attemptedIds.add(id);
    session.notify("info", `Removing ${name}, which is no longer required`);
    for (const receipt of [...orphan.receipts.values()]) await removeReceipt(session, id, receipt, removal);
    if (orphan.receipts.size === 0) ledger.setHeader(id, undefined);
  }
}
