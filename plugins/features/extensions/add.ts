import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import { throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";
import type { Catalogue, CatalogueEntry } from "./catalogue.ts";
import { assertNoConsumers, removeEmptyStorageDirectory, unloadEntries } from "./changes.ts";
import { fetchPackage, resolvePackageSpec } from "./fetch.ts";
import { abortSessions, installExtension, uninstallExtension, uninstallSessions } from "./installations.ts";
import { reloadEntry, preserveFilesInUse, acquireExtensionLock } from "./concurrency.ts";
import { readExtensionPackage } from "./package.ts";
import type { AddOptions, Extension } from "./types.ts";

export async function addExtension(catalogue: Catalogue, source: string, options: AddOptions): Promise<Extension> {
  const { records, services } = catalogue;
  throwIfCancelled(options.signal);
  const spec = resolvePackageSpec(source, services);
  const { prefix, release: releaseLease } = records.createPrefix(catalogue.leases);
  let entry: Required<Pick<CatalogueEntry, "name" | "record">>;
  let releaseLock = () => {};
  try {
    const name = await fetchPackage(spec, records.getPrefixDirectory(prefix), services, options);
    const { version, description } = (await readPluginPackage(records.getPackageDirectory({ prefix, name })))!;
    await readExtensionPackage(records.getPackageDirectory({ prefix, name }));
    releaseLock = await acquireExtensionLock(catalogue, name, options);
    const previous = await reloadEntry(catalogue, name);
    const addedAt = previous?.record?.addedAt ?? new Date().toISOString();
    entry = { name, record: { name, version, description, source: redact(spec), prefix, addedAt } };
    await preserveFilesInUse(catalogue, previous, () => replaceExtension(catalogue, previous, entry, options));
  } catch (error) {
    records.removePrefix(prefix);
    throw error;
  } finally {
    releaseLock();
    releaseLease();
  }
  await records.removeUnusedPrefixes(catalogue.leases);
  // Retry the extensions that failed to load, because `entry` may provide a service that those extensions require.
  await catalogue.loadPendingEntries();
  return catalogue.describeEntry(entry);
}

/** Replaces `previous` with `entry`, and reloads the consumers of `previous`. Restores `previous` on failure. */
async function replaceExtension(
  catalogue: Catalogue,
  previous: CatalogueEntry | undefined,
  entry: CatalogueEntry,
  options: AddOptions,
): Promise<void> {
  const consumers = previous ? catalogue.findConsumers(previous) : [];
  const replaced = previous ? [...consumers, previous] : [];
  for (const replacedEntry of replaced) assertNoConsumers(replacedEntry, replaced, "upgrade");
  const { signal, present, ...rollbackOptions } = options;
  let installed = false;
  try {
    // A failed install rolls back its own changes.
    await installExtension(catalogue, entry.record!, options);
    installed = true;
    throwIfCancelled(signal);
    unloadEntries(catalogue, replaced, options);
    await catalogue.loadEntry(entry);
    await catalogue.loadPendingEntries(consumers);
    const failedConsumer = consumers.find(({ group }) => !group);
    if (failedConsumer)
      throw toFitoutError(failedConsumer.error, {
        details: [`${failedConsumer.name} does not work with this version`],
      });
    // A disabled extension is loaded only to validate the new version, and remains disabled.
    if (previous?.record?.disabled) {
      entry.record!.disabled = true;
      unloadEntries(catalogue, [entry], options);
    }
    catalogue.records.saveRecord(entry.record!);
    catalogue.entries.set(entry.name, entry);
  } catch (thrown) {
    const error = toFitoutError(thrown);
    if (installed) unloadEntries(catalogue, [...consumers, entry], options);
    try {
      if (installed) await abortSessions(catalogue, entry.name);
      if (!previous?.record) {
        removeEmptyStorageDirectory(catalogue, entry.name);
        await uninstallSessions(catalogue, entry.name, rollbackOptions);
        await uninstallExtension(catalogue, entry.name, rollbackOptions);
      } else if (installed) await installExtension(catalogue, previous.record, { terminal: options.terminal });
    } catch (rollbackError) {
      error.details = [
        ...(error.details ?? []),
        `rolling back the extension's installer also failed: ${toFitoutError(rollbackError).message}`,
      ];
    }
    for (const consumer of consumers) consumer.error = undefined;
    await catalogue.loadPendingEntries();
    throw error;
  }
}
