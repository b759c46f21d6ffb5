// Stores and restores the selection of optional tasks in `header.choices`.
import type { Choices, Header } from "../../state/service.ts";
import { matchesMachine, type ParsedInstaller, type ParsedTask } from "../../manifest/installer.ts";
import type { EngineServices } from "../engine-services.ts";
import type { Selection } from "./selection.ts";
import type { InstallOptions } from "../types.ts";

type TaskChoice = NonNullable<Choices["tasks"]>[number];

/**
 * Returns a map from each optional task in `tasks` to its entry in `stored`. Matches by `key` and then by `name`, so
 * that a choice persists if the task is renamed or edited.
 */
function matchChoices(tasks: readonly ParsedTask[], stored: readonly TaskChoice[] = []): Map<ParsedTask, TaskChoice> {
  const matches = new Map<ParsedTask, TaskChoice>();
  const unmatched = new Set(stored);
  for (const field of ["key", "name"] as const) {
    for (const task of tasks.filter((candidate) => candidate.summary.optional && !matches.has(candidate))) {
      const value = field === "key" ? task.key : task.summary.name;
      const choice = [...unmatched].find((candidate) => candidate[field] === value);
      if (choice && unmatched.delete(choice)) matches.set(task, choice);
    }
  }
  return matches;
}

/** Sets `choice` and `summary.selected` of each task from the stored `choices`. */
export function applyChoices({ c9 }: EngineServices, { tasks }: ParsedInstaller, choices: Choices | undefined): void {
  const matches = matchChoices(tasks, choices?.tasks);
  for (const task of tasks.filter(({ summary }) => summary.optional)) {
    task.choice = matches.get(task)?.selected;
    task.summary.selected = (task.choice ?? task.isSelectedByDefault) && matchesMachine(task.options, c9);
  }
}

/** Returns the value of `header.choices` after an install with `selection` and `options`. */
export function computeChoices(
  header: Header | undefined,
  { tasks }: ParsedInstaller,
  selection: Selection,
  options: InstallOptions,
): Choices | undefined {
  const previous = options.reset ? undefined : header?.choices;
  const matches = matchChoices(tasks, previous?.tasks);
  const matched = new Set(matches.values());
  // The entry of a removed task is kept, because the task may be added again, for example by a git checkout.
  const entries = previous?.tasks?.filter((choice) => !matched.has(choice)) ?? [];
  for (const task of tasks) {
    const selected = selection.chosen.get(task) ?? matches.get(task)?.selected;
    if (selected !== undefined) entries.push({ name: task.summary.name, key: task.key, selected });
  }
  const choices: Choices = { ...previous, tasks: entries.length > 0 ? entries : undefined };
  return Object.values(choices).some((value) => value !== undefined) ? choices : undefined;
}
