// Version 0.1 recorded each edit by `block`, `json` or `git-config` as one change for the file and one change for each
// group and value. This module converts those changes to part claims with the same addresses and digests.
import type { Part, PartClaim } from "../../../../sdk/contract/parts.ts";
import type { Receipt, RecordedChange } from "../receipts/receipt.ts";

const MANAGERS = new Set(["fitout:block", "fitout:json", "fitout:git-config"]);

interface LegacyAfter {
  kind: "file" | "group" | "value";
  file: string;
  address: string[];
  digest?: string;
}

interface LegacyBefore {
  part?: string;
  wasMissing?: boolean;
  openLine?: string;
}

export function convertToPartClaims(changes: readonly RecordedChange[]): PartClaim[] {
  const claims = new Map<string, PartClaim>();
  for (const change of changes.filter(({ manager }) => MANAGERS.has(manager))) {
    const { manager } = change;
    const { kind, file: path, address, digest } = change.after as unknown as LegacyAfter;
    const before = change.before as LegacyBefore | undefined;
    const key = `${manager}\0${path}`;
    const claim = claims.get(key) ?? { path, manager, parts: [], migrated: true };
    claims.set(key, claim);
    if (kind === "file") {
      Object.assign(claim, { created: before?.wasMissing || undefined, openLine: before?.openLine });
      continue;
    }
    const part: Part = { address, label: change.label.replace(` in ${path}`, ""), digest };
    if (!before) part.preexisting = true;
    else if (before.part !== undefined) part.original = { text: before.part };
    // In JSON, a group can also have replaced a value of another type.
    const replacedValue = manager === "fitout:json" && !before?.part?.startsWith("{");
    if (kind === "group" && part.original && !replacedValue) part.wasEmpty = true;
    claim.parts.push(part);
  }
  return [...claims.values()].flatMap(splitRepeatedAddresses);
}

/** Splits `claim` at each repeated address, since one task could record both a group and a value at an address. */
function splitRepeatedAddresses(claim: PartClaim): PartClaim[] {
  const keys = new Set<string>();
  const index = claim.parts.findIndex(({ address }) => keys.size === keys.add(JSON.stringify(address)).size);
  if (index < 0) return [claim];
  const rest = { path: claim.path, manager: claim.manager, migrated: claim.migrated, parts: claim.parts.slice(index) };
  return [{ ...claim, parts: claim.parts.slice(0, index) }, ...splitRepeatedAddresses(rest)];
}

export function migratePartClaims(receipt: Receipt): Receipt {
  const parts = convertToPartClaims(receipt.changes);
  if (parts.length === 0) return receipt;
  return { ...receipt, changes: receipt.changes.filter(({ manager }) => !MANAGERS.has(manager)), parts };
}
