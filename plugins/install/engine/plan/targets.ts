// Computes the effects of a step's `targets` on the user's files.
import fs from "node:fs";
import { isWithin, lstat, stat } from "../../../../core/util/file-system.ts";
import { getCanonicalPath, realPath } from "../../../../core/util/real-path.ts";
import type { Scope } from "../context/scope.ts";
import type { PlannedStep, Target } from "../types.ts";

/** The maximum file size for a diff. A diff of a larger file would be slow to compute and too long to read. */
const MAX_DIFF_BYTES = 2 ** 20;

export type Effects = Pick<PlannedStep, "replaces" | "mayReplaceIn" | "unwritable" | "diffs">;

/** Returns the label of a protected directory at or below `path`, or `undefined` if there is none. */
export function findProtectedDirectory({ engine: { c9 }, directory }: Scope, path: string): string | undefined {
  const directoriesByLabel = {
    "the home directory": c9.home,
    "fitout's state": c9.stateFolder,
    "the installer": directory,
  };
  return Object.entries(directoriesByLabel).find(([, protectedPath]) => isWithin(realPath(protectedPath), path))?.[0];
}

export async function computeEffects(scope: Scope, targets: readonly Target[], withDiffs: boolean): Promise<Effects> {
  const { c9, state } = scope.engine;
  const effects: Required<Effects> = { replaces: [], mayReplaceIn: [], unwritable: [], diffs: [] };
  for (const target of targets) {
    const needsBackup = target.action === "replace" || target.action === "remove";
    const path = (needsBackup ? getCanonicalPath : realPath)(c9.resolve(target.path, scope.cwd));
    const [before, after] = [readTextFile(path), target.action === "remove" ? "" : target.content];
    const stats = lstat(path);
    if (target.action === "remove" ? !stats : stats?.isFile() && after !== undefined && before === after) continue;

    const protectedLabel = needsBackup && stats?.isDirectory() ? findProtectedDirectory(scope, path) : undefined;
    const obstacle = scope.options.root === true ? undefined : state.findWriteObstacle(path, scope.ledger());
    const reason = protectedLabel ? `it is or contains ${protectedLabel}` : obstacle;
    if (reason !== undefined) effects.unwritable.push({ path, reason });
    const fileCount = needsBackup && !protectedLabel ? state.countUserFiles(scope.ledger(), path) : 0;
    if (fileCount > 0)
      effects.replaces.push({ path, files: fileCount, ...(lstat(path)?.isDirectory() && { folder: true }) });
    if (target.overwrites && state.countUserFiles(scope.ledger(), path, undefined, 1) > 0)
      effects.mayReplaceIn.push(path);
    if (withDiffs && before !== undefined && after !== undefined && before !== after && isDiffableText(after)) {
      const keepsParts = target.action === "replace" && !target.isLink;
      const preview = keepsParts
        ? await state.previewReplacement({ ledger: scope.ledger(), path, content: after })
        : undefined;
      const [oldText, newText] = [preview?.before ?? before, preview?.after ?? after];
      if (oldText === newText) continue;
      const { createRedactedPatch } = await import("./diff.ts");
      const isPartialEdit = target.action === "edit" || preview !== undefined;
      effects.diffs.push({ path, patch: createRedactedPatch(path, oldText, newText, isPartialEdit) });
    }
  }
  return Object.fromEntries(Object.entries(effects).filter(([, list]) => list.length > 0));
}

const isDiffableText = (text: string) => text.length <= MAX_DIFF_BYTES && !text.includes("\0");

/**
 * Returns the content of the file at `path`, or "" if the file does not exist. Returns `undefined` if the file is
 * unreadable, binary or larger than `MAX_DIFF_BYTES`.
 */
function readTextFile(path: string): string | undefined {
  try {
    const stats = stat(path);
    if (!stats) return "";
    const text = stats.isFile() && stats.size <= MAX_DIFF_BYTES ? fs.readFileSync(path, "utf8") : undefined;
    return text !== undefined && isDiffableText(text) ? text : undefined;
  } catch {
    return undefined;
  }
}
