// Coordinates changes to an extension between the hosts that share a state directory.
import fs from "node:fs";
import { lstat } from "../../../core/util/file-system.ts";
import type { RunOptions } from "../../install/engine/types.ts";
import type { Catalogue, CatalogueEntry } from "./catalogue.ts";

/**
 * Acquires the lock on the extension `name`, and resolves to a function that releases the lock. The engine's lock
 * is not sufficient, because the installer session and the record update must be in one critical section.
 */
export async function acquireExtensionLock({ leases }: Catalogue, name: string, { signal, onEvent }: RunOptions) {
  let hasReported = false;
  function onWait(): void {
    if (!hasReported)
      onEvent?.({ type: "message", level: "wait", text: `Waiting for another fitout to change ${name}` });
    hasReported = true;
  }
  return leases.lockExtension(name, { signal, onWait });
}

/** Rereads the record of the extension `name`, which another process may have changed, and returns the entry. */
export async function reloadEntry(catalogue: Catalogue, name: string): Promise<CatalogueEntry | undefined> {
  const cached = catalogue.entries.get(name);
  if (!catalogue.records.listNames().includes(name)) return cached && Object.assign(cached, { record: undefined });
  const stored = await catalogue.readEntry(name);
  if (stored.error?.code === "ENEWERSTATE") throw stored.error;
  return cached ? Object.assign(cached, { record: stored.record }) : stored;
}

/**
 * Runs `change` and returns its result. `change` is an upgrade or removal that deletes the installed files in the
 * version directory of `previous`. If another host holds a lease on that directory, the deleted files are restored
 * from a backup, and `removeUnusedPrefixes` deletes them later.
 */
export async function preserveFilesInUse<Result>(
  { records, leases }: Catalogue,
  previous: CatalogueEntry | undefined,
  change: () => Promise<Result>,
): Promise<Result> {
  if (!previous?.record || !leases.isPrefixLeasedByOtherHost(previous.record.prefix)) return change();
  const backup = records.createPrefix(leases);
  const [directory, backupDirectory] = [
    records.getPrefixDirectory(previous.record.prefix),
    records.getPrefixDirectory(backup.prefix),
  ];
  const options = { recursive: true, verbatimSymlinks: true };
  try {
    await fs.promises.cp(directory, backupDirectory, options);
    const result = await change();
    await fs.promises.cp(backupDirectory, directory, {
      ...options,
      filter: (_, target) => lstat(target)?.isDirectory() ?? true,
    });
    return result;
  } finally {
    records.removePrefix(backup.prefix);
    backup.release();
  }
}
