// Removes, enables, disables and refreshes installed extensions. add.ts adds and upgrades them.
import fs from "node:fs";
import { listDirectory } from "../../../core/util/file-system.ts";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { runAllActions } from "../../../core/util/run-all.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import type { RunOptions } from "../../install/engine/types.ts";
import type { Catalogue, CatalogueEntry } from "./catalogue.ts";
import { abortSessions, uninstallExtension, uninstallSessions } from "./installations.ts";
import { reloadEntry, preserveFilesInUse, acquireExtensionLock } from "./concurrency.ts";
import type { Extension, Extensions } from "./types.ts";

/** Calls `callback` with the current entry of the extension `name` while holding the extension's lock. */
export async function withLockedEntry<Result>(
  catalogue: Catalogue,
  name: string,
  options: RunOptions,
  callback: (entry: CatalogueEntry) => Promise<Result>,
): Promise<Result> {
  await requireEntry(catalogue, name);
  const releaseLock = await acquireExtensionLock(catalogue, name, options);
  return requireEntry(catalogue, name).then(callback).finally(releaseLock);
}

export async function removeExtension(
  catalogue: Catalogue,
  entry: CatalogueEntry,
  options: RunOptions,
): ReturnType<Extensions["remove"]> {
  const { name } = entry;
  assertNoConsumers(entry, [], "remove");
  // Load a deferred extension first, because the uninstall may call the extension's managers.
  await catalogue.lazyLoader.activateExtensions("managers", entry.offers?.managers ?? []);
  await abortSessions(catalogue, name);
  // Uninstall the sessions before unloading `entry`, because the session steps may use the extension's managers.
  const kept = await uninstallSessions(catalogue, name, options);
  unloadEntries(catalogue, [entry], options);
  try {
    kept.push(...(await preserveFilesInUse(catalogue, entry, () => uninstallExtension(catalogue, name, options))));
  } catch (error) {
    await catalogue.loadPendingEntries();
    throw error;
  }
  catalogue.records.deleteRecord(name);
  catalogue.entries.delete(name);
  await catalogue.records.removeUnusedPrefixes(catalogue.leases);
  if (!removeEmptyStorageDirectory(catalogue, name)) {
    kept.push({ subject: catalogue.records.getStorageDirectory(name), reason: "it contains the extension's data" });
  }
  return { name, kept };
}

export async function setExtensionEnabled(
  catalogue: Catalogue,
  entry: CatalogueEntry,
  enabled: boolean,
): Promise<Extension> {
  const { name } = entry;
  if (!entry.record) throw entry.error ?? new FitoutError("EUSAGE", `the extension "${name}" has been removed`);
  if (!enabled) assertNoConsumers(entry, [], "disable");
  if (!enabled || entry.group?.isDisabled) catalogue.unloadEntry(entry);
  if (enabled && !entry.group) await catalogue.loadEntry(entry, true);
  Object.assign(entry, { record: { ...entry.record, disabled: !enabled || undefined }, error: undefined });
  catalogue.records.saveRecord(entry.record);
  catalogue.entries.set(name, entry);
  await catalogue.loadPendingEntries();
  return catalogue.describeEntry(entry);
}

export async function refreshExtensions(catalogue: Catalogue): Promise<Extension[]> {
  const { records, entries } = catalogue;
  const names = records.listNames();
  for (const name of new Set([...entries.keys(), ...names])) {
    const cached = entries.get(name);
    const stored = names.includes(name) ? await catalogue.readEntry(name) : undefined;
    const isEnabled = stored?.record !== undefined && !stored.record.disabled;
    if (cached && isEnabled && cached.runningPrefix === stored.record?.prefix) continue;
    const toUnload = cached ? [...catalogue.findConsumers(cached), cached] : [];
    if (toUnload.some((entry) => findExternalConsumers(entry, toUnload).length > 0)) continue;
    unloadEntries(catalogue, toUnload, {});
    if (stored) entries.set(name, stored);
    else entries.delete(name);
  }
  await catalogue.loadPendingEntries();
  await records.removeUnusedPrefixes(catalogue.leases);
  return catalogue.listExtensions();
}

async function requireEntry(catalogue: Catalogue, name: string): Promise<CatalogueEntry> {
  const entry = await reloadEntry(catalogue, name);
  if (entry) return entry;
  throw new FitoutError("EUSAGE", `there is no extension named "${name}"`, {
    hint: formatSuggestion(name, catalogue.entries.keys()) ?? "`fitout plugin list` lists the installed extensions.",
  });
}

/**
 * Removes the storage directory of the extension `name` if the directory is empty.
 * Returns `false` if the directory contains user data and was kept, and `true` otherwise.
 */
export function removeEmptyStorageDirectory({ records }: Catalogue, name: string): boolean {
  const directory = records.getStorageDirectory(name);
  if (listDirectory(directory).length > 0) return false;
  fs.rmSync(directory, { recursive: true, force: true });
  return true;
}

function findExternalConsumers({ group }: CatalogueEntry, excludedEntries: CatalogueEntry[]): string[] {
  return group?.dependents(excludedEntries.flatMap((excluded) => excluded.group ?? [])) ?? [];
}

export function assertNoConsumers(entry: CatalogueEntry, excludedEntries: CatalogueEntry[], action: string): void {
  const { name } = entry;
  const consumers = findExternalConsumers(entry, excludedEntries);
  if (consumers.length === 0) return;
  throw new FitoutError(
    "EINUSE",
    `cannot ${action} the extension "${name}": its services are consumed by ${consumers.join(", ")}`,
    {
      hint: "Nothing was changed. Remove or unload its consumers first.",
    },
  );
}

/** Unloads `entries`. If a plugin throws while unloading, emits a warning and treats the plugin as unloaded. */
export function unloadEntries(catalogue: Catalogue, entries: CatalogueEntry[], options: RunOptions): void {
  try {
    runAllActions(entries.map((entry) => () => catalogue.unloadEntry(entry)));
  } catch (error) {
    options.onEvent?.({
      type: "message",
      level: "warning",
      text: `a plugin threw an error while unloading: ${toFitoutError(error).message}`,
    });
  }
}
