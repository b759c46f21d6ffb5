import { lstat } from "../../../../core/util/file-system.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { formatCount, summarizeList } from "../../../../core/util/quantities.ts";
import { getCanonicalPath } from "../../../../core/util/real-path.ts";
import { raceWithSignal } from "../../../../core/util/async.ts";
import type { Draft } from "../../state/service.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import { listChosenSteps } from "../tree/walk.ts";
import { collectSteps, type Steps } from "../../manifest/tree.ts";
import { createReadContext } from "../context/read-context.ts";
import type { Scope } from "../context/scope.ts";
import { findProtectedDirectory } from "../plan/targets.ts";
import type { Replacement } from "../types.ts";
import type { WorkspaceSession } from "./session.ts";

/** The directories that the user has agreed to replace, for each task that is running. */
const confirmedPaths = new WeakMap<Draft, Set<string>>();

/** Returns the paths that `steps` declare as replaced or removed. */
async function listReplacedPaths(scope: Scope, steps: readonly Steps[]): Promise<string[]> {
  const paths: string[] = [];
  for (const { manager, items } of steps) {
    for (const item of manager ? items : []) {
      try {
        const targets =
          (await manager!.definition.targets?.(item.parsed, createReadContext(scope, manager!, item))) ?? [];
        for (const { path, action } of targets)
          if (action === "replace" || action === "remove")
            paths.push(getCanonicalPath(scope.engine.c9.resolve(path, scope.cwd)));
      } catch {
        // The targets may depend on a step that has not run yet. In that case, the user is prompted when this step runs.
      }
    }
  }
  return paths;
}

/** Returns `path` and the other paths that the same branches of the running task will replace. */
async function listRelatedPaths(scope: Scope, path: string): Promise<string[]> {
  const tree = scope.subject?.task.tree;
  if (!tree) return [path];
  for (const steps of [
    await listChosenSteps(tree, createManagerAvailabilityChecker(scope)),
    ...collectSteps(tree).map((step) => [step]),
  ]) {
    const paths = await listReplacedPaths(scope, steps);
    if (paths.includes(path)) return [...new Set(paths)];
  }
  return [path];
}

/**
 * Emits a warning if `file` is a directory that contains user files. First passes all such directories that the task
 * replaces to `options.confirm`, and throws ECANCELLED if the user declines.
 */
export async function confirmReplacement(session: WorkspaceSession, scope: Scope, draft: Draft, file: string) {
  const { c9, state } = scope.engine;
  function findReplacement(path: string): Replacement | undefined {
    // The `state` service never replaces a protected directory, so there is nothing to confirm.
    if (!lstat(path)?.isDirectory() || findProtectedDirectory(scope, path)) return undefined;
    const fileCount = state.countUserFiles(session.transaction.ledger, path, draft);
    return fileCount > 0 ? { path, files: fileCount, folder: true } : undefined;
  }

  const replacement = findReplacement(getCanonicalPath(c9.resolve(file, scope.cwd)));
  if (!replacement) return;
  const confirmed = confirmedPaths.get(draft) ?? new Set();
  confirmedPaths.set(draft, confirmed);
  if (session.options.confirm && !confirmed.has(replacement.path)) {
    const unconfirmed = (await listRelatedPaths(scope, replacement.path)).filter((path) => !confirmed.has(path));
    const replaces = unconfirmed.flatMap((path) => findReplacement(path) ?? []);
    const confirmation = session.options.confirm({ task: session.currentTask.task ?? "", replaces });
    if (!(await raceWithSignal(Promise.resolve(confirmation ?? true), scope.signal))) {
      const paths = summarizeList(replaces.map(({ path }) => path));
      session.notify("info", `Kept your files in ${paths}`);
      const outcome = replaces.length === 1 ? "was not replaced" : "were not replaced";
      throw new FitoutError("ECANCELLED", `cancelled, so ${paths} ${outcome}`, {
        hint: 'Move your files to another directory, or change the "target" of the step.',
      });
    }
    for (const { path } of replaces) confirmed.add(path);
  }
  session.notify(
    "warning",
    `Replacing ${replacement.path}, which holds ${formatCount(replacement.files, "file")} of yours`,
  );
}
