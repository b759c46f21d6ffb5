import path from "node:path";
import { FitoutError } from "../../../core/util/errors.ts";
import { getStoredName } from "../../../core/util/path-spelling.ts";
import { disk, stat } from "./disk/calls.ts";
import { isInside } from "./disk/paths.ts";
import { getFingerprint } from "./journal/fingerprints.ts";
import type { Move } from "./journal/workspace-writer.ts";
import type { Entry, Inventory } from "../../../sdk/contract/state.ts";

export interface MergePlan {
  /** The minimal list of renames. A new directory is moved together with its contents. */
  moves: Move[];
  /** Every path that `moves` creates or replaces. */
  placed: { path: string; after: Entry }[];
  /** The target directories that already exist. */
  existingDirectories: string[];
}

/**
 * Returns a plan for merging `staged` into the existing directory `root`.
 * The only side effect is that the modes of directories in `staged` are changed.
 */
export function planMerge(staged: string, root: string, inventory: Inventory, followLinks = false): MergePlan {
  const moves = new Map<string, Move>();
  const placed: MergePlan["placed"] = [];
  // Maps each staged directory to `targetPath` and, if `targetPath` does not exist yet, to the move that creates it.
  const directories = new Map<string, { targetPath: string; move?: Move }>([[".", { targetPath: root }]]);
  disk.chmod(staged, 0o700);
  for (const [name, after] of inventory) {
    const parent = directories.get(path.dirname(name));
    if (!parent) throw new FitoutError("EFAILED", `"inventory" lists ${name} before its parent directory`);
    const baseName = path.basename(name);
    const targetPath = path.join(
      parent.targetPath,
      parent.move ? baseName : getStoredName(parent.targetPath, baseName),
    );
    if (!parent.move && after.type === "folder" && stat(targetPath)?.isDirectory()) {
      if (!followLinks && !isInside(disk.resolveRealPath(targetPath), root))
        throw createEscapingLinkError(targetPath, root);
      disk.chmod(`${staged}/${name}`, 0o700);
      directories.set(name, { targetPath: disk.resolveRealPath(targetPath) });
      continue;
    }
    if (moves.has(targetPath)) throw createCollisionError(targetPath);
    const move = parent.move ?? { staged: `${staged}/${name}`, target: targetPath, wrote: [] };
    moves.set(move.target, move);
    move.wrote.push([targetPath.slice(move.target.length), getFingerprint(after)]);
    placed.push({ path: targetPath, after });
    if (after.type === "folder") directories.set(name, { targetPath, move });
  }

  const existingDirectories = [...directories.values()].flatMap(({ targetPath, move }) => (move ? [] : targetPath));
  for (let directory of existingDirectories) {
    for (; isInside(directory, root) && directory !== root; directory = path.dirname(directory)) {
      if (moves.has(directory)) throw createCollisionError(directory);
    }
  }
  return { moves: [...moves.values()], placed, existingDirectories };
}

function createCollisionError(targetPath: string): FitoutError {
  return new FitoutError(
    "EUNSAFE",
    `two different entries resolve to the same path ${targetPath} through a symlink in the target directory`,
  );
}

function createEscapingLinkError(link: string, root: string): FitoutError {
  return new FitoutError("EUNSAFE", `${link} is a symlink that points outside the target ${root}`, {
    hint: `Remove the symlink ${link}, or choose another target.`,
  });
}
