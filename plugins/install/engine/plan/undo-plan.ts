// Determines which undo scripts `--prune` runs. Used by both `plan` and `install`.
import { assertReferencesResolvable } from "../../../../core/util/env-references.ts";
import { toFitoutError } from "../../../../core/util/errors.ts";
import { isRoot } from "../../../../core/util/user.ts";
import type { Assessor } from "./assess.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { collectSteps } from "../../manifest/tree.ts";
import { createReadContext } from "../context/read-context.ts";
import type { Scope } from "../context/scope.ts";
import type { PlannedUndo } from "../types.ts";
import {
  findSameStep,
  isSameStep,
  listUndoSteps,
  type RecordedUndoStep,
  type UndoStep,
} from "../uninstall/undo-scripts.ts";

async function listDeclaredSteps(assessor: Assessor, task: ParsedTask): Promise<UndoStep[]> {
  const { id, name, source } = assessor.installer;
  const scripts = [];
  for (const { manager, items } of collectSteps(task.tree)) {
    if (!manager?.definition.undoScript) continue;
    const { undoScript } = manager.definition;
    for (const item of items)
      scripts.push(
        (await undoScript.fromItem(item.parsed, createReadContext(assessor.createTaskScope(task), manager, item))) ??
          [],
      );
  }
  const owner = { id, installer: name, directory: source.folder, task: task.summary.name };
  const taskUndoCodes = scripts.flat().map(({ undo }) => undo);
  const commonFields = { cwd: task.cwd, env: task.storableEnv, isDelegated: task.options.root === true && !isRoot() };
  return scripts.flat().map((script) => ({ ...commonFields, script, owner, taskUndoCodes }));
}

/** Returns the recorded undo steps of removed tasks and edited scripts, which the installer no longer declares. */
export async function findObsoleteSteps({ engine, ledger }: Scope, assessor: Assessor): Promise<RecordedUndoStep[]> {
  const { id, tasks } = assessor.installer;
  const listSteps = (receipt: RecordedUndoStep["receipt"]) => listUndoSteps(engine, ledger(), id, receipt);
  const selected = tasks.filter((task) => assessor.getSkipReason(task) === undefined);
  const candidates = assessor.listObsoleteReceipts().flatMap(listSteps);
  for (const task of selected) {
    // A plugin's `compose` hook may return the same step again, which is not visible in `task.tree`.
    const isChanged =
      !assessor.getReceipt(task) && !collectSteps(task.tree).some(({ manager }) => manager?.definition.compose);
    const steps = assessor.listReplacedReceipts(task).flatMap(listSteps);
    candidates.push(...steps.filter(({ change }) => isChanged || change.superseded));
  }
  if (candidates.length === 0) return [];
  const declared = (await Promise.all(selected.map((task) => listDeclaredSteps(assessor, task)))).flat();
  return candidates.filter((step) => !declared.some((other) => isSameStep(step, other)));
}

export async function planUndoScripts(scope: Scope, assessor: Assessor): Promise<PlannedUndo[]> {
  const steps = await findObsoleteSteps(scope, assessor);
  const ledger = scope.ledger();
  return steps.map((step) => {
    const entry = { task: step.owner.task, label: step.script.label };
    if (!scope.prune) return { ...entry, status: "waiting" };
    const sharedStep = findSameStep(scope.engine, ledger, step, (id) => id !== step.owner.id);
    if (sharedStep)
      return {
        ...entry,
        status: "skipped",
        reason: `${ledger.formatInstallationName(sharedStep.owner.id)} has the same step`,
      };
    try {
      assertReferencesResolvable(step.change, scope.engine.c9.env);
      return { ...entry, status: "pending" };
    } catch (error) {
      return { ...entry, status: "blocked", reason: toFitoutError(error).message };
    }
  });
}
