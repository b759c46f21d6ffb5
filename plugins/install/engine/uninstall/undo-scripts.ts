// Lists the steps that have an undo script, in receipts and in the installer, and compares those steps for equivalence.
import path from "node:path";
import { listReferences, removeChecksums } from "../../../../core/util/env-references.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Ledger, Receipt, RecordedChange } from "../../state/service.ts";
import type { EngineServices } from "../engine-services.ts";
import type { UndoScript } from "../types.ts";
import { expandDelegatedChanges } from "../query/untracked-work.ts";

export interface UndoStep {
  script: UndoScript;
  cwd: string;
  env?: Record<string, string>;
  /** Whether another fitout process, with separate receipts, runs this step. */
  isDelegated: boolean;
  owner: StepOwner;
  /** The `undo` code of all steps of `owner.task`. */
  taskUndoCodes: string[];
}

export interface StepOwner {
  id: string;
  installer: string | undefined;
  directory: string | undefined;
  task: string;
}

export type RecordedUndoStep = UndoStep & { change: RecordedChange; receipt: Receipt };

/** Returns the undo script of a `change` that a manager recorded with `context.recordUndo`. */
export const getUndoScript = ({ registry }: EngineServices, change: RecordedChange) =>
  registry.findManagerById(change.manager)?.definition.undoScript?.fromChange(change);

/** Returns the undo scripts of `changes`, including those of delegated tasks. */
export function listUndoScripts(engine: EngineServices, changes: readonly RecordedChange[]) {
  return expandDelegatedChanges(engine, changes).flatMap((work, index) =>
    work.changes.flatMap((change) => {
      const script = getUndoScript(engine, change);
      return script ? { script, change, isDelegated: change !== changes[index] } : [];
    }),
  );
}

export function listUndoSteps(
  engine: EngineServices,
  ledger: Ledger,
  id: string,
  receipt: Receipt,
): RecordedUndoStep[] {
  const header = ledger.get(id)?.header;
  const owner = { id, installer: header?.name, directory: header?.folder, task: receipt.name };
  const scripts = listUndoScripts(engine, receipt.changes);
  const taskUndoCodes = scripts.map(({ script }) => script.undo);
  return scripts.map((entry) => {
    const { cwd, env } = entry.change;
    return { ...entry, cwd, env, owner, receipt, taskUndoCodes };
  });
}

const stepsByChanges = new WeakMap<RecordedChange[], RecordedUndoStep[]>();

/** Returns the first recorded step that matches `step`, in a receipt that `isCandidate` accepts. */
export function findSameStep(
  engine: EngineServices,
  ledger: Ledger,
  step: UndoStep,
  isCandidate: (id: string, receipt: Receipt) => boolean,
): RecordedUndoStep | undefined {
  for (const { header, receipts } of ledger.all()) {
    for (const receipt of receipts.values()) {
      if (receipt.changes.length === 0 || !isCandidate(header.id, receipt)) continue;
      const steps = stepsByChanges.get(receipt.changes) ?? listUndoSteps(engine, ledger, header.id, receipt);
      stepsByChanges.set(receipt.changes, steps);
      const match = steps.find((other) => isSameStep(step, other));
      if (match) return match;
    }
  }
  return undefined;
}

/** Returns whether the undo script of `step` could remove data that `other` requires. Returns true if uncertain. */
export function isSameStep(step: UndoStep, other: UndoStep): boolean {
  const isSameTask = step.owner.installer === other.owner.installer && step.owner.task === other.owner.task;
  const isEditedUndo =
    isSameTask && step.script.code === other.script.code && !step.taskUndoCodes.includes(other.script.undo);
  if (step.isDelegated !== other.isDelegated || (step.script.undo !== other.script.undo && !isEditedUndo)) return false;
  // Sibling tasks often differ only in a variable that a command reads itself, such as PGDATABASE.
  const isSibling = step.owner.id === other.owner.id && !isSameTask;
  const variables = Object.keys(step.env ?? {}).filter(
    (name) => name !== "PATH" && (isSibling || step.script.undo.split(/\W+/).includes(name)),
  );
  return (
    isSameDirectory(step, other) &&
    variables.every((name) => mayValuesBeEqual(step.env?.[name], other.env?.[name])) &&
    step.script.args.every((value, index) => mayValuesBeEqual(value, other.script.args[index]))
  );
}

/** Matches a command that only removes literal paths below its working directory. */
const LOCAL_REMOVAL = /^(rm|rmdir)([ \t]+(?!\S*\.\.)[\w.*-][\w.*/-]*)+$/;

const isLocalScript = (code: string) =>
  code.split(/\n|;|&&/).every((command) => command.trim() === "" || LOCAL_REMOVAL.test(command.trim()));

/**
 * Returns whether `step.cwd` and `other.cwd` are treated as equal. For different installations, `cwd` distinguishes the
 * steps only if both tasks set `cwd`, or if the undo script removes only paths below `cwd`.
 */
function isSameDirectory(step: UndoStep, other: UndoStep): boolean {
  if (step.cwd === other.cwd) return true;
  if (step.owner.id === other.owner.id) return false;
  if (isLocalScript(step.script.undo)) return realPath(step.cwd) === realPath(other.cwd);
  const [first, second] = [step, other].map(({ owner, cwd }) => path.relative(owner.directory ?? cwd, cwd));
  return first === "" || second === "" || first === second;
}

/**
 * Returns whether `first` and `second` may be equal. An undefined value may equal any value, and a variable
 * reference may equal any literal. Two different references are treated as unequal.
 */
function mayValuesBeEqual(first: string | undefined, second: string | undefined): boolean {
  if (first === undefined || second === undefined || removeChecksums(first) === removeChecksums(second)) return true;
  return listReferences(first).length > 0 !== listReferences(second).length > 0;
}
