import type fs from "node:fs";
import path from "node:path";
import { compareEntry, type EntryStatus } from "../../../../core/storage/entries.ts";
import { lstat, stat } from "../disk/calls.ts";
import { readEntry, isSameEntry } from "../disk/entries.ts";
import { isInside } from "../disk/paths.ts";
import { canHaveTruncatedFiles } from "../durability.ts";
import type { Entry, Problem } from "../../../../sdk/contract/state.ts";
import type { Ledger } from "./ledger.ts";
import { splitClaims } from "./receipt-file.ts";
import type { Claim, Receipt } from "./receipt.ts";

export interface Inspection {
  /** If `true`, every file is hashed. If `false`, an edited file is not detected and therefore not repaired. */
  thorough: boolean;
  /** Returns whether `other`, a task of the same installation, may override this task's paths. */
  canBeOverriddenBy(other: Receipt): boolean;
}

/** Returns one problem for each missing path, modified path or incorrect symlink in `receipt`. */
export function inspectClaims(ledger: Ledger, id: string, receipt: Receipt, inspection: Inspection): Problem[] {
  const problems: Problem[] = [];
  const missingDirectories = new Set<string>();
  // `receipt.time` is truncated to whole milliseconds, but `ctimeMs` is not.
  const isChangedAfterReceipt = (stats: fs.Stats | undefined) => !stats || stats.ctimeMs >= receipt.time + 1;
  const split = inspection.thorough ? undefined : splitClaims(receipt.claims);
  // Removing or replacing an entry updates its directory's ctime, so unchanged directories need no per-file `lstat`.
  const areDirectoriesUnchanged =
    split?.contents.length && split.filled.every((directory) => !isChangedAfterReceipt(lstat(directory)));
  for (const claim of areDirectoriesUnchanged && !canHaveTruncatedFiles(receipt) ? split.claims : receipt.claims) {
    if (!claim.after || claim.loose) continue;
    if (missingDirectories.size > 0 && missingDirectories.has(path.dirname(claim.path))) {
      missingDirectories.add(claim.path);
      continue;
    }
    const stats = lstat(claim.path);
    const isUserOwned = !inspection.thorough || isVolatilePath(receipt, claim);
    const isIgnored = isUserOwned && isInUnit(receipt, claim);
    const options = { thorough: inspection.thorough && !isIgnored, recordedAt: receipt.time };
    const status = compareEntry(claim.path, claim.after, options, stats);
    let problem = isIgnored && status !== "truncated" ? undefined : createProblem(claim, claim.after, status);
    // Another task can have overwritten the path only if the entry differs from `claim` or is newer than `receipt`.
    if (problem || (stats?.isFile() && isChangedAfterReceipt(stats))) {
      const topClaim = ledger.index.claims.listItemsAbove(claim).findLast(({ item }) => !item.shared);
      if (topClaim?.id === id && inspection.canBeOverriddenBy(topClaim.receipt)) continue;
      if (topClaim && !isSameEntry(topClaim.item.after, claim.after)) {
        const detail = `replaced by ${topClaim.id === id ? topClaim.receipt.name : ledger.formatInstallationName(topClaim.id)}`;
        problem = { kind: problem?.kind ?? "modified", subject: claim.path, detail };
      }
    }
    if (!problem) continue;
    problems.push(problem);
    if (claim.after.type === "folder") missingDirectories.add(claim.path);
  }
  return problems;
}

/** Returns whether `file` is below one of `units`. Missing files there are not reported, as users may edit a unit. */
function isInUnit({ units }: Receipt, { path: file }: Claim): boolean {
  return units?.some((unit) => file !== unit.path && isInside(file, unit.path)) ?? false;
}

function isVolatilePath({ units }: Receipt, { path: file }: Claim): boolean {
  return units?.some((unit) => unit.volatile.some((name) => file === `${unit.path}/${name}`)) ?? false;
}

function createProblem({ path: subject, live }: Claim, expected: Entry, status: EntryStatus): Problem | undefined {
  if (status === "missing") return { kind: "missing", subject };
  if (status === "truncated") return { kind: "modified", subject, detail: "is cut short" };
  if (status === "intact") {
    const isDangling = expected.type === "link" && live && !stat(subject);
    return isDangling
      ? { kind: "wrong-link", subject, detail: `points to ${expected.to}, which does not exist` }
      : undefined;
  }
  const actual = readEntry(subject);
  if (expected.type === "link") {
    const state = actual?.type === "link" ? `points to ${actual.to}` : "is not a link";
    return { kind: "wrong-link", subject, detail: `${state}, but should point to ${expected.to}` };
  }
  if (expected.type === "special") return undefined;
  if (expected.type !== "file" || actual?.type !== "file") {
    return { kind: "modified", subject, detail: `is no longer a ${expected.type}` };
  }
  const modeDetail = `has mode ${actual.mode.toString(8)}, not ${expected.mode.toString(8)}`;
  return { kind: "modified", subject, detail: actual.sha256 === expected.sha256 ? modeDetail : undefined };
}
