// Computes the environment for `fitout env` and `fitout exec`.
import path from "node:path";
import { pathExists } from "../../../../core/util/file-system.ts";
import type { Assessor } from "../plan/assess.ts";
import { canAddToEnvironment, NO_ADDITIONS } from "../context/environment.ts";
import { findPrefixPin } from "../plan/installed-prefix.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { getInstallPrefix } from "../context/scope.ts";
import type { EnvironmentChanges } from "../types.ts";

/**
 * Returns the environment additions of the installed tasks, with each prefix's `bin` directory appended to `path`.
 * Calls `warn` for each task that is omitted because it is new or changed.
 */
export async function getInstalledEnvironment(
  assessor: Assessor,
  warn: (text: string) => void,
): Promise<Required<EnvironmentChanges>> {
  const { name, tasks } = assessor.installer;
  if (!assessor.isInstalled) {
    warn(`${name} is not installed, so it adds nothing to the environment. Run "fitout install".`);
    return { path: [], set: {} };
  }
  let additions = NO_ADDITIONS;
  for (const task of tasks.filter(({ tree }) => canAddToEnvironment(tree))) {
    // A task whose `unless` test passes never runs, so it has no receipt.
    const status = assessor.getReceipt(task) ? "unchanged" : (await assessor.assessTask(task)).status;
    if (status === "unchanged") additions = await assessor.addEnvironment(task, additions);
    else if (status !== "skipped")
      warn(`Task "${task.summary.name}" is new or changed, so its environment is omitted. Run "fitout install".`);
  }
  const binDirectories = new Set(tasks.flatMap((task) => findBinDirectory(assessor, task) ?? []));
  return {
    path: [...new Set([...additions.path, ...[...binDirectories].filter(pathExists)])],
    set: { ...additions.set },
  };
}

/**
 * Returns the `bin` directory of the prefix of `task`. Returns `undefined` if `task` is not installed, or if the
 * directory is already on PATH and `task` never read the prefix.
 */
function findBinDirectory(assessor: Assessor, task: ParsedTask): string | undefined {
  const receipts = assessor.listReplacedReceipts(task);
  if (receipts.length === 0) return undefined;
  const scope = assessor.createTaskScope(task);
  const directory = path.join(getInstallPrefix(scope), "bin");
  const isOnPath = scope.engine.c9.env.PATH?.split(path.delimiter).includes(directory);
  return !isOnPath || receipts.some(findPrefixPin) ? directory : undefined;
}
