import type { RecordedChange } from "../../state/service.ts";
import type { Scope } from "../context/scope.ts";
import { findSameStep, getUndoScript } from "./undo-scripts.ts";

/** Returns the reason why a rollback must skip the undo script of `change`, or `undefined` if the script may run. */
export function findReasonToSkipUndo(scope: Scope, change: RecordedChange, componentId?: string): string | undefined {
  const { engine, subject } = scope;
  const ledger = scope.ledger();
  const isRerun = componentId === undefined ? subject?.isRerun() : ledger.get(componentId) !== undefined;
  if (isRerun) return "the task was installed before";
  const script = getUndoScript(engine, change);
  if (!script || !subject) return undefined;
  const { installer, task } = subject;
  const owner = {
    id: installer.id,
    installer: installer.name,
    directory: installer.source.folder,
    task: task.summary.name,
  };
  const step = { script, cwd: change.cwd, env: change.env, isDelegated: false, owner, taskUndoCodes: [] };
  const sharedStep = findSameStep(engine, ledger, step, () => true);
  return (
    sharedStep &&
    `${sharedStep.owner.id === owner.id ? sharedStep.owner.task : ledger.formatInstallationName(sharedStep.owner.id)} has the same step`
  );
}
