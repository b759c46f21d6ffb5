import { lstat } from "./disk/calls.ts";
import { readEntry, readInventory, isSameEntry } from "./disk/entries.ts";
import type { FileEffect } from "./draft.ts";
import { listRemovalEffects } from "./placement.ts";
import { isVerifiedByClaim } from "./receipts/ownership.ts";
import type { Claim } from "./receipts/receipt.ts";

/**
 * Returns a program's effects on `targetPath` by comparing `targetPath` with `backup`, a copy made before the program
 * ran. An unmodified file is claimed only if it matches another task's claim, because this task then also depends on
 * the file.
 */
export function computeProgramEffects(
  targetPath: string,
  backup: string | undefined,
  excludedPaths: readonly string[],
  getClaim: (file: string) => Claim | undefined,
): FileEffect[] {
  const effects = new Map(
    (backup === undefined ? [] : listRemovalEffects(targetPath, backup)).map((effect) => [effect.path, effect]),
  );
  const rootEntry = readEntry(targetPath);
  const descendants = rootEntry?.type === "folder" ? readInventory(targetPath, "/", excludedPaths) : [];
  for (const [name, after] of [["", rootEntry] as const, ...descendants]) {
    const file = targetPath + name;
    const oldEffect = effects.get(file);
    const claim = getClaim(file);
    // A user file that the program modified may still contain user data.
    const patched = (oldEffect?.before?.type === "file" && !isVerifiedByClaim(claim, oldEffect.before)) || undefined;
    if (!oldEffect?.source || !isSameEntry(oldEffect.before, after))
      effects.set(file, { ...oldEffect, path: file, after, patched });
    else if (after?.type !== "folder" && (isSameEntry(claim?.after, after) || wasRewritten(file, oldEffect.source)))
      effects.set(file, { ...oldEffect, after, patched });
    else if (after?.type === "folder" && (name === "" || claim))
      effects.set(file, { path: file, before: after, after, shared: true });
    else effects.delete(file);
  }
  return [...effects.values()];
}

/** Returns whether `file` and `copy` differ in mtime. The result affects `verify`, but not an uninstall. */
function wasRewritten(file: string, copy: string): boolean {
  return Math.abs((lstat(file)?.mtimeMs ?? 0) - (lstat(copy)?.mtimeMs ?? 0)) >= 1;
}
