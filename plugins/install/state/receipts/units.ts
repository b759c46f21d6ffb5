// A `Unit`, such as a git clone, is retained or removed as a whole, because an incomplete tree is unusable.
import { readEntry, readInventory, isSameEntry } from "../disk/entries.ts";
import { MountTable } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import type { Entry } from "../../../../sdk/contract/state.ts";
import { isVerifiedByClaim } from "./ownership.ts";
import type { Claim, Receipt, Unit } from "./receipt.ts";
import type { ReleaseTools } from "./release.ts";

const isVolatilePath = ({ path, volatile }: Unit, file: string) => volatile.includes(file.slice(path.length + 1));

/** If a later task replaced `unit` after the user modified it, backs up the entire tree that the task replaced. */
export function backUpUnitIfReplaced({ ledger, originals, warn }: ReleaseTools, receipt: Receipt, unit: Unit): void {
  const unitClaims = receipt.claims.filter((claim) => isInside(claim.path, unit.path));
  const root = unitClaims.find((claim) => claim.path === unit.path);
  const next = root && ledger.index.claims.listItemsAbove(root).find(({ item }) => !item.shared);
  if (next?.item.before?.type !== "folder") return;
  const replacedClaims = next.receipt.claims.filter(
    (claim) => claim.before && !claim.shared && isInside(claim.path, unit.path),
  );
  const getClaimBelow = (claim: Claim) => {
    const stack = ledger.index.claims.getStack(claim.path);
    return stack[stack.findIndex(({ item }) => item === claim) - 1];
  };
  const changed = replacedClaims.filter((claim) => !isVerifiedByClaim(getClaimBelow(claim)?.item, claim.before));
  const paths = new Set(replacedClaims.map((claim) => claim.path));
  const missing = unitClaims.filter((claim) => claim.after && !paths.has(claim.path));
  if ([...changed, ...missing].some((claim) => !isVolatilePath(unit, claim.path))) {
    warn(
      `${unit.path} had changed, and was replaced. The entire directory is at ${originals.backUpOriginalTree(unit.path, replacedClaims)}`,
    );
  }
  // The `changed` files are now backed up, so the task of `next` must no longer restore those files.
  for (const item of changed) {
    if ((getClaimBelow(item)?.receipt ?? receipt) !== receipt) continue;
    originals.discardOriginal(item);
    ledger.updateItem({ ...next, item }, { before: undefined, saved: undefined });
  }
}

/** Returns whether the tree at `directory` matches `claims`, with no entry added, modified or removed. */
export function isUnitUnchanged(unit: Unit, claims: readonly Claim[], directory = unit.path): boolean {
  const rootEntry = readEntry(directory);
  if (rootEntry?.type !== "folder" || new MountTable().listMountPointsWithin(directory).length > 0) return false;
  const actualEntries = new Map<string, Entry>([[unit.path, rootEntry], ...readInventory(directory, `${unit.path}/`)]);
  const expectedEntries = new Map(claims.map((claim) => [claim.path, claim.after]));
  const files = new Set([...actualEntries.keys(), ...expectedEntries.keys()]);
  return [...files].every(
    (file) => isVolatilePath(unit, file) || isSameEntry(actualEntries.get(file), expectedEntries.get(file)),
  );
}
