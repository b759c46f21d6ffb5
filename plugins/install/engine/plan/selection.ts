// Selects the tasks of an install from its options.
import { FitoutError } from "../../../../core/util/errors.ts";
import type { ParsedInstaller, ParsedTask } from "../../manifest/installer.ts";
import { collectSteps } from "../../manifest/tree.ts";
import type { InstallOptions } from "../types.ts";

export interface Selection {
  selected: Set<ParsedTask>;
  /** The optional tasks that the options select (true) or deselect (false). These choices persist across runs. */
  chosen: Map<ParsedTask, boolean>;
  upgraded: Set<ParsedTask>;
  /** Whether the `--only` option was specified. */
  isPartial: boolean;
}

export async function selectTasks({ tasks }: ParsedInstaller, options: InstallOptions): Promise<Selection> {
  const only = await findTasksByName(tasks, options.only, "--only");
  const isSelectedWithoutFlags = (task: ParsedTask) =>
    options.reset ? task.isSelectedByDefault : (task.choice ?? task.isSelectedByDefault);
  const selected = new Set(only.length > 0 ? only : tasks.filter(isSelectedWithoutFlags));
  const chosen = new Map<ParsedTask, boolean>();
  for (const task of [...only, ...(await findTasksByName(tasks, options.with, "--with"))]) {
    selected.add(task);
    if (task.summary.optional) chosen.set(task, true);
  }
  for (const flag of ["without", "skip"] as const) {
    for (const task of await findTasksByName(tasks, options[flag], `--${flag}`)) {
      const { name, optional } = task.summary;
      if (!optional) throw new FitoutError("EUSAGE", `--${flag}: the task "${name}" is not optional`);
      selected.delete(task);
      if (flag === "without") chosen.set(task, false);
    }
  }
  const upgraded =
    options.upgrade === true
      ? tasks.filter(({ tree }) => collectSteps(tree).some(({ manager }) => manager?.definition.outdated))
      : await findTasksByName(tasks, options.upgrade || [], "upgrade");
  return { selected, chosen, upgraded: new Set(upgraded), isPartial: only.length > 0 };
}

async function findTasksByName(
  tasks: ParsedTask[],
  names: InstallOptions["only"],
  flag: string,
): Promise<ParsedTask[]> {
  const matchingTasks: ParsedTask[] = [];
  for (const requested of names ?? []) {
    const exactMatches = tasks.filter(({ summary }) => summary.name === requested || summary.index === requested);
    const matches =
      exactMatches.length > 0
        ? exactMatches
        : tasks.filter(({ summary }) => summary.name.toLowerCase() === String(requested).toLowerCase());
    if (matches.length === 0) {
      const { formatSuggestion } = await import("../../../../core/util/suggest.ts");
      const taskNames = tasks.map(({ summary }) => summary.name);
      const hint = formatSuggestion(String(requested), taskNames) ?? '"fitout plan" lists the tasks.';
      throw new FitoutError("EUSAGE", `${flag}: there is no task named "${requested}"`, { hint });
    }
    matchingTasks.push(...matches);
  }
  return matchingTasks;
}
