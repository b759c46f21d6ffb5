// Version 0.1 included managed blocks and keys in the backup of a replaced file, so restoring the backup would restore
// uninstalled parts. The parts are removed from the backup when the part claim is first released or suspended,
// because the removal requires the manager's `FileFormat` and a transaction.
import { decodeReversibly } from "../../../../core/util/text.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import type { FileFormat, PartClaim } from "../../../../sdk/contract/parts.ts";
import type { PartTools } from "../parts/part-claims.ts";
import { revertFileChanges, revertParts } from "../parts/text.ts";

/**
 * Removes the parts of `claim` from the backups of `claim.path`, if version 0.1 recorded `claim`.
 * `time` is the timestamp of the receipt that contains `claim`.
 */
export function removePartsFromOriginals(tools: PartTools, claim: PartClaim, time: number, format: FileFormat): void {
  const { ledger, backups, warn } = tools;
  if (!claim.migrated) return;
  // Marker lines identify a block as written by fitout. A key in a backup older than `claim` may be user-defined.
  const isBlock = claim.manager === "fitout:block";
  for (const ownedClaim of ledger.index.claims.getStack(claim.path)) {
    const bytes = isBlock || ownedClaim.receipt.time > time ? backups.readFileOriginal(ownedClaim.item) : undefined;
    if (!bytes) continue;
    const { text: oldText, encode } = decodeReversibly(bytes);
    let reverted;
    try {
      reverted = revertParts(format, oldText, claim.parts, backups.read, isBlock);
    } catch (error) {
      // A backup that `format` cannot parse is left unchanged.
      if (error instanceof FitoutError) continue;
      throw error;
    }
    if (reverted.text === oldText) continue;
    for (const [{ label }, content] of isBlock ? reverted.edited : []) {
      warn(
        `An earlier version of ${label} in ${claim.path} is at ${backups.backUpValues(claim.path, [[label, content]])}`,
      );
    }
    const text = revertFileChanges(reverted.text, claim);
    backups.replaceFileOriginal(ownedClaim, text === undefined ? undefined : encode(text));
  }
}
