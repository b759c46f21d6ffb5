import { toFitoutError } from "../../../core/util/errors.ts";
import { toSingleLine, stripControlCharacters } from "../../../core/util/terminal-text.ts";
import { formatCount } from "../../../core/util/quantities.ts";
import type { Installable, InstallOptions, Plan, PlanNode, TaskSummary } from "../../install/engine/types.ts";
import { createChecklist } from "./checklist.ts";
import type { ChecklistItem, FileChange, Review } from "./types.ts";

function listFileChanges(task: string, node: PlanNode): FileChange[] {
  if (node.type === "all") return node.steps.flatMap((step) => listFileChanges(task, step));
  if (node.type === "any")
    return node.branches.flatMap(({ chosen, tree }) => (chosen ? listFileChanges(task, tree) : []));
  const { replaces = [], mayReplaceIn = [], diffs = [], tree } = node;
  const patches = new Map(diffs.map(({ path, patch }) => [path, stripControlCharacters(patch).trimEnd()]));
  const createChange = (path: string, action: string, replacing: boolean, suffix = ""): FileChange => ({
    path,
    text: toSingleLine(`${task} ${action} ${path}${suffix}`),
    replacing,
    patch: patches.get(path),
  });
  return [
    ...replaces.map(({ path, files, folder: isDirectory }) =>
      createChange(path, "replaces", true, isDirectory && ` (${formatCount(files, "file")} of yours)`),
    ),
    ...mayReplaceIn.map((path) => createChange(path, "may replace files of yours in", true)),
    ...diffs.flatMap(({ path }) =>
      replaces.some((other) => other.path === path) ? [] : createChange(path, "writes", false),
    ),
    ...(tree ? listFileChanges(task, tree) : []),
  ];
}

/** Maps `references` from `oldTasks` to indexes in `newTasks`. Tasks with the same name are matched in order. */
function remapReferences(
  references: InstallOptions["with"],
  oldTasks: readonly TaskSummary[],
  newTasks: readonly TaskSummary[],
) {
  return references?.flatMap((reference) => {
    const task = typeof reference === "number" ? oldTasks[reference] : undefined;
    if (!task) return reference;
    const hasSameName = ({ name }: TaskSummary) => name === task.name;
    const match = newTasks.filter(hasSameName)[oldTasks.filter(hasSameName).indexOf(task)];
    return match?.optional ? match.index : [];
  });
}

export class InstallerReview implements Review {
  installer: Installable;
  options: InstallOptions;
  plan: Plan | undefined;
  changes: FileChange[] = [];
  warnings: string[] = [];
  #pendingPlanCount = 0;
  #lastRefresh = Promise.resolve();
  readonly #acceptedPaths = new Set<string>();

  constructor(installer: Installable, options: InstallOptions) {
    this.installer = installer;
    this.options = options;
  }

  get isPlanning(): boolean {
    return this.#pendingPlanCount > 0;
  }

  get items(): ChecklistItem[] {
    return this.#checklist.items;
  }

  get unacceptedChanges(): FileChange[] {
    return this.changes.filter(({ path, replacing }) => replacing && !this.#acceptedPaths.has(path));
  }

  setTicked(index: number, ticked: boolean): void {
    const { items, choose } = this.#checklist;
    this.options = choose(items.flatMap((item) => ((item.index === index ? ticked : item.ticked) ? item.index : [])));
  }

  accept(): void {
    for (const { path } of this.unacceptedChanges) this.#acceptedPaths.add(path);
  }

  refresh(signal: AbortSignal): Promise<void> {
    this.#pendingPlanCount++;
    // Plans are serialized, because all plans for a remote host share one connection.
    // A queued `refresh` call is skipped if a newer call is pending.
    return (this.#lastRefresh = this.#lastRefresh.then(async () => {
      if (this.#pendingPlanCount === 1) await this.#updatePlan(signal);
      this.#pendingPlanCount--;
    }));
  }

  async reload(): Promise<void> {
    const oldTasks = this.installer.tasks;
    this.installer = (await this.installer.reload?.()) ?? this.installer;
    this.plan = undefined;
    for (const key of ["with", "without", "skip"] as const)
      this.options = { ...this.options, [key]: remapReferences(this.options[key], oldTasks, this.installer.tasks) };
  }

  async #updatePlan(signal: AbortSignal): Promise<void> {
    try {
      this.plan = await this.installer.plan?.({ ...this.options, diff: true, signal, onEvent: undefined });
      const pendingTasks =
        this.plan?.tasks.filter(({ status }) => status !== "skipped" && status !== "unchanged") ?? [];
      this.changes = pendingTasks.flatMap(({ name, tree }) => listFileChanges(name, tree));
      this.warnings = this.plan?.warnings.map(toSingleLine) ?? [];
    } catch (error) {
      // Report `error` as a warning, because a different task selection may avoid the error.
      // If the error persists, the install reports the full details.
      this.plan = undefined;
      this.changes = [];
      this.warnings = [toSingleLine(`The changes could not be planned: ${toFitoutError(error).message}`)];
    }
  }

  get #checklist() {
    return createChecklist(this.plan?.tasks ?? this.installer.tasks, this.options);
  }
}
