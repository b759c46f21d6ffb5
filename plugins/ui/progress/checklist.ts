import { toSingleLine } from "../../../core/util/terminal-text.ts";
import type { InstallOptions, PlannedTask, TaskSummary } from "../../install/engine/types.ts";
import type { Checklist, ChecklistItem } from "./types.ts";

type TaskReferences = InstallOptions["with"];

const isTaskReference = (task: TaskSummary, reference: string | number) =>
  String(reference).toLowerCase() === task.name.toLowerCase() || String(reference) === String(task.index);

const hasTaskReference = (references: TaskReferences, task: TaskSummary) =>
  references?.some((reference) => isTaskReference(task, reference)) ?? false;

function getItemStatus(task: TaskSummary | PlannedTask): ChecklistItem["status"] {
  if (!("status" in task)) return task.optional || task.selected ? undefined : "not applicable";
  const { status, reason, installed } = task;
  if (status === "skipped" && reason !== "not selected") return "not applicable";
  if (status === "unchanged" || (status === "skipped" && installed)) return "installed";
  return installed && "will be updated";
}

export function createChecklist(tasks: readonly (TaskSummary | PlannedTask)[], options: InstallOptions): Checklist {
  const { only = [], with: added = [], without = [], skip = [] } = options;
  const isTaskListed = (task: TaskSummary) =>
    only.length === 0 || hasTaskReference([...only, ...added, ...without], task);
  const isTaskSelected = (task: TaskSummary) =>
    !hasTaskReference([...without, ...skip], task) && (task.selected || hasTaskReference([...only, ...added], task));

  const listed = tasks.filter((task) => !task.hidden && isTaskListed(task));
  const items = listed.map((task): ChecklistItem => {
    const status = getItemStatus(task);
    const isApplicable = status !== "not applicable";
    return {
      index: task.index,
      name: toSingleLine(task.name),
      description: toSingleLine(task.description ?? ""),
      optional: isApplicable && task.optional,
      ticked: isApplicable && (!task.optional || isTaskSelected(task)),
      status,
    };
  });

  function applySelection(ticked: readonly number[]): InstallOptions {
    const optional = listed.filter((_, index) => items[index]!.optional);
    /**
     * Returns the indexes of the optional tasks that match `predicate`. Also returns the `references` that match no
     * optional task, so that the engine can validate those references.
     */
    const mergeReferences = (references: NonNullable<TaskReferences>, predicate: (task: TaskSummary) => boolean) => [
      ...references.filter((reference) => !optional.some((task) => isTaskReference(task, reference))),
      ...optional.filter(predicate).map((task) => task.index),
    ];
    const isTaskChecked = (task: TaskSummary) => ticked.includes(task.index);
    return {
      ...options,
      with: mergeReferences(added, isTaskChecked),
      without: mergeReferences(without, (task) => !isTaskChecked(task) && !hasTaskReference(skip, task)),
      skip: mergeReferences(skip, (task) => !isTaskChecked(task) && hasTaskReference(skip, task)),
    };
  }

  return { items, choose: applySelection };
}
