import type { Ledger } from "../state/service.ts";
import type { ParsedInstaller } from "./installer.ts";
import type { FileSource } from "./manifest-file.ts";

/** Returns a warning for each shipped include whose default `version` differs from the installed version. */
export function findChangedDefaults({ id, source, tasks }: ParsedInstaller, readLedger: () => Ledger): string[] {
  return tasks.flatMap((task) => {
    const { key, summary } = task;
    const include = (source as FileSource).includes?.origins[summary.index];
    if (!include?.source.isShipped) return [];
    const { version } = include.source.manifest.vars as { version: string };
    const isDefault = include.scope.version?.scope === include.scope && task.vars.version === version;
    const receipts = isDefault ? [...(readLedger().get(id)?.receipts.values() ?? [])] : [];
    const isReplaced = receipts.some(
      (receipt) =>
        receipt.name === summary.name &&
        !tasks.some((other) => other.key === receipt.key) &&
        !receipt.claims.some(({ path }) => path.includes(version)),
    );
    if (!isReplaced || receipts.some((receipt) => receipt.key === key)) return [];
    return `${include.source.file} now defaults to ${version}, which replaces the installed ${summary.name}. To keep that one, set the include's "version" var`;
  });
}
