import { pathExists, lstat } from "../../../../core/util/file-system.ts";
import { FitoutError, toFitoutError } from "../../../../core/util/errors.ts";
import { redactStrings } from "../../../../core/util/redact.ts";
import type { Header, Receipt, Removal } from "../../state/service.ts";
import type { Installation } from "../../../../sdk/contract/state.ts";
import { findInstallation, listInstallations, loadInstallerPlugins } from "../query/installations.ts";
import { createEmptyRemoval, removeReceipt, removeOrphanedComponents } from "./remove-receipts.ts";
import { getElapsedSeconds, WorkspaceSession } from "../run/session.ts";
import type { EngineServices } from "../engine-services.ts";
import type { RunOptions, UninstallResult } from "../types.ts";
import { hasFileClaims, hasRunInstallScripts } from "../query/untracked-work.ts";

export async function runUninstall(
  engine: EngineServices,
  nameOrPath: string,
  options: RunOptions,
): Promise<UninstallResult> {
  const target = await findInstallation(engine, await listInstallations(engine, options), nameOrPath);
  for (const hook of engine.hooks) hook.beforeUninstall?.(target);
  const { id, name, folder: directory } = target;
  const session = new WorkspaceSession(engine, { id, name, directory }, options);
  const removal = createEmptyRemoval();
  const notes: string[] = [];
  const startTime = Date.now();
  let error: FitoutError | undefined;
  session.log.recordEvent({ type: "start", name: `uninstalling ${name}`, tasks: [] });
  try {
    const removedInstallations = await session.withLock(() => removeInstallation(session, id, removal, notes));
    for (const installation of removedInstallations)
      for (const hook of engine.hooks) await hook.uninstalled?.(installation);
    if (removal.failures.length > 0) {
      throw new FitoutError("EUNDO", `${name} could not be fully uninstalled`, {
        details: removal.failures,
        hint: "All other items were removed. Fix the cause and retry, or add --force to discard the remaining records.",
      });
    }
  } catch (thrown) {
    error = toFitoutError(thrown);
  }
  session.log.recordEvent({
    type: "done",
    ok: !error,
    changed: true,
    seconds: getElapsedSeconds(startTime),
    error: error?.toJSON(),
  });
  session.log.close();
  if (error) throw error;
  const { removed, restored, kept } = removal;
  return redactStrings({ name, removed, restored, kept, ...(notes.length > 0 && { notes }) });
}

/** Removes installation `id` with one commit per task, newest first. Returns the installations that were removed. */
async function removeInstallation(
  session: WorkspaceSession,
  id: string,
  removal: Removal,
  notes: string[],
): Promise<Installation[]> {
  const { ledger } = session.transaction;
  const installed = ledger.get(id);
  if (!installed) return [];
  const { header, receipts } = installed;
  const initialInstallations = ledger.list();
  const dependents = initialInstallations.filter(({ needs }) => needs.includes(id));
  const dependentComponents = dependents
    .filter((dependent) => ledger.get(dependent.id)?.header.component)
    .map(({ name }) => name);
  if (dependentComponents.length > 0) {
    throw new FitoutError("ENEEDED", `${header.name} is required by ${dependentComponents.join(", ")}`, {
      hint: "Uninstall the dependent components first.",
    });
  }
  for (const dependent of dependents)
    session.notify("warning", `the next install of ${dependent.name} will reinstall ${header.name}`);

  const tasks = [...receipts.values()].sort((a, b) => b.time - a.time);
  const snapshots = ledger
    .all()
    .map((installation) => ({ header: installation.header, receipts: [...installation.receipts.values()] }));
  const missingDirectory = findMissingDirectory(header, tasks);
  const plugins = tasks.some(({ changes, parts }) => changes.length > 0 || parts?.length)
    ? await loadInstallerPlugins(session.engine, header)
    : undefined;
  try {
    ledger.setHeader(id, { ...header, complete: false, intact: undefined, checked: undefined });
    for (const receipt of tasks) {
      await session.yieldToEventLoop();
      await removeReceipt(session, id, receipt, removal);
      session.commit();
    }
    if (receipts.size === 0) ledger.setHeader(id, undefined);
    await removeOrphanedComponents(session, removal);
    session.commit();
  } finally {
    plugins?.unload();
  }
  const uniqueKeptEntries = new Map(removal.kept.map((entry) => [`${entry.subject}\0${entry.reason}`, entry]));
  // A path that was kept when one task was removed may have been deleted with an earlier task.
  removal.kept = [...uniqueKeptEntries.values()].filter(({ subject }) => !subject.startsWith("/") || lstat(subject));
  for (const snapshot of snapshots)
    if (!ledger.get(snapshot.header.id)) notes.push(...formatUnrecordedChangeNotes(snapshot.header, snapshot.receipts));
  if (missingDirectory !== undefined) {
    const outcome = pathExists(missingDirectory) ? ", and was recreated for the restored files" : "";
    notes.push(
      `${missingDirectory} was missing${outcome}. If the project has moved, what was installed in it has not been removed`,
    );
  }
  return initialInstallations.filter((installation) => !ledger.get(installation.id));
}

/** Returns `directory` if it no longer exists and `receipts` record a path inside `directory`, or else `undefined`. */
function findMissingDirectory({ folder: directory }: Header, receipts: Receipt[]): string | undefined {
  if (directory === undefined || pathExists(directory)) return undefined;
  const paths = receipts.flatMap(({ claims, parts = [], changes }) => [
    ...[...claims, ...parts].map(({ path }) => path),
    ...changes.map(({ key }) => key),
  ]);
  return paths.some((recordedPath) => recordedPath?.startsWith(`${directory}/`)) ? directory : undefined;
}

function formatUnrecordedChangeNotes(header: Header, receipts: Receipt[]): string[] {
  if (hasRunInstallScripts(header))
    return ["The changes of its pre- or post-install script are not recorded, and were not reverted"];
  if (
    !header.component ||
    receipts.some(
      (receipt) => hasFileClaims(receipt) || receipt.parts?.length || receipt.changes.some(({ key }) => key),
    )
  )
    return [];
  return [`No files were recorded for ${header.name}, so any that its own scripts copied may still exist`];
}
