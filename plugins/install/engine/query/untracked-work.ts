// Finds changes that were not recorded, which `verify` cannot check and `uninstall` cannot revert.
import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { sha256 } from "../../../../core/util/digest.ts";
import type { Header, Receipt, RecordedChange } from "../../state/service.ts";
import type { EngineServices } from "../engine-services.ts";
import type { DelegatedWork, Manifest, Unchecked } from "../types.ts";

const UNRECORDED_REASON = "what it did is not recorded";

export function computeScriptsDigest({ preInstallScript, postInstallScript }: Partial<Manifest>): string {
  return sha256(JSON.stringify([preInstallScript || "", postInstallScript || ""])).slice(0, 32);
}

export const hasRunInstallScripts = ({ scripts }: Header) =>
  scripts !== undefined && scripts !== computeScriptsDigest({});

export const hasFileClaims = ({ claims }: Receipt) => claims.some(({ after }) => after && after.type !== "folder");

/** Returns one entry per element of `changes`: the changes of its delegated task, or else the element itself. */
export function expandDelegatedChanges({ hooks }: EngineServices, changes: readonly RecordedChange[]): DelegatedWork[] {
  return changes.map(
    (change) =>
      hooks.flatMap((hook) => hook.delegatedWork?.(change) ?? [])[0] ?? {
        changes: [change],
        permanent: [],
        unseen: [],
      },
  );
}

export function listUncheckedChanges(engine: EngineServices, header: Header, receipts: Iterable<Receipt>): Unchecked[] {
  const unchecked: Unchecked[] = [];
  for (const receipt of receipts) {
    const addUnchecked = (subject: string, reason: string) => unchecked.push({ task: receipt.name, subject, reason });
    const work = expandDelegatedChanges(engine, receipt.changes);
    for (const step of [receipt, ...work].flatMap(({ permanent }) => permanent)) addUnchecked(step, UNRECORDED_REASON);
    for (const { subject, reason } of work.flatMap(({ unseen }) => unseen)) addUnchecked(subject, reason);
    for (const { manager, label, key } of work.flatMap(({ changes }) => changes)) {
      const { definition } = engine.registry.findManagerById(manager) ?? {};
      const subject = `${unqualifyName(manager)}: ${label}`;
      if (!definition) addUnchecked(subject, "its manager is not loaded");
      else if (definition.check || definition.verify || definition.loadFileFormat) continue;
      else if (key !== undefined) addUnchecked(subject, "its manager has no check");
      // A change without a `key` only describes how to undo the step. Files that `receipt` claims are still checked.
      else if (definition.script || !hasFileClaims(receipt))
        addUnchecked(header.component ? header.name : subject, UNRECORDED_REASON);
    }
  }
  if (hasRunInstallScripts(header))
    unchecked.push({ task: header.name, subject: "the pre- or post-install script", reason: UNRECORDED_REASON });
  return unchecked;
}
