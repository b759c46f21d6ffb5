import { FitoutError, throwIfCancelled } from "../../../../core/util/errors.ts";
import { getGlobBase, expandAbsoluteGlob } from "../../../../core/util/glob.ts";
import { hasRegisteredSecrets } from "../../../../core/util/redact.ts";
import { compileScript } from "../../../../core/util/shell-script.ts";
import { combineSignals, toTimerDelay } from "../../../../core/util/async.ts";
import { withWorkingDirectory } from "../../../../core/util/working-directory.ts";
import type { Receipt } from "../../state/service.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import {
  collectAdditions,
  hasEnvironmentHook,
  canAddToEnvironment,
  NO_ADDITIONS,
  applyEnvironmentAdditions,
  type EnvironmentAdditions,
} from "../context/environment.ts";
import { listChosenSteps } from "../tree/walk.ts";
import { findReceiptProblems } from "../query/problems.ts";
import { getInstalledPrefix } from "./installed-prefix.ts";
import { matchesMachine, type ParsedInstaller, type ParsedTask } from "../../manifest/installer.ts";
import { collectSteps } from "../../manifest/tree.ts";
import { havePinsChanged, haveVarsChanged } from "./pins.ts";
import type { Scope } from "../context/scope.ts";
import type { Selection } from "./selection.ts";
import type { Pins } from "../types.ts";
import { computeScriptsDigest, expandDelegatedChanges } from "../query/untracked-work.ts";

export interface Assessment {
  status: "pending" | "unchanged" | "skipped";
  reason?: string;
}

const createPendingAssessment = (reason: string): Assessment => ({ status: "pending", reason });

export const isSuperseded = ({ changes }: Receipt) => changes[0]?.superseded === true;

export const hasUnkeyedChange = ({ changes }: Pick<Receipt, "changes">) => changes.some(({ key }) => key === undefined);

/**
 * Returns the first file that matches a glob in `inputs` but is not listed in `inputs`, or `undefined`. A glob is
 * stored as an input with an empty `stamp`.
 */
export async function findNewGlobMatch({ inputs }: Pick<Receipt, "inputs">): Promise<string | undefined> {
  const globs = inputs.filter(({ stamp, path }) => stamp === "" && getGlobBase(path) !== path);
  if (globs.length === 0) return undefined;
  const inputPaths = new Set(inputs.map(({ path }) => path));
  return (await Promise.all(globs.map(({ path }) => expandAbsoluteGlob(path))))
    .flat()
    .find((file) => !inputPaths.has(file));
}

/** Compares an installer with its receipts, without side effects. Used by both `plan` and `install`. */
export class Assessor {
  readonly #taskIndexByKey: Map<string, number>;
  readonly #unmatchedReceiptsByName = new Map<string, Receipt[]>();
  readonly #scope: Scope;
  readonly installer: ParsedInstaller;
  readonly #selection: Selection;
  readonly #pins: Pins | undefined;
  readonly #additionsCache = new Map<
    ParsedTask,
    { receipt: Receipt | undefined; before: EnvironmentAdditions; after: EnvironmentAdditions }
  >();
  #environmentTasks: ParsedTask[] | undefined;

  constructor(scope: Scope, installer: ParsedInstaller, selection: Selection, pins?: Pins) {
    this.#scope = scope;
    this.installer = installer;
    this.#selection = selection;
    this.#pins = pins;
    this.#taskIndexByKey = new Map(installer.tasks.map((task) => [task.key, task.summary.index]));
    for (const receipt of this.#listUnmatchedReceipts().filter(({ named }) => named)) {
      this.#unmatchedReceiptsByName.set(receipt.name, [
        ...(this.#unmatchedReceiptsByName.get(receipt.name) ?? []),
        receipt,
      ]);
    }
  }

  get version(): string {
    return String(this.installer.version ?? "");
  }

  get isInstalled(): boolean {
    return this.#getReceipts() !== undefined;
  }

  get scriptsDigest(): string {
    return computeScriptsDigest(this.installer.source.manifest);
  }

  /** Returns true if the install is forced or incomplete, or if the version or an install script has changed. */
  isInstallerOutdated(): boolean {
    const header = this.#scope.ledger().get(this.installer.id)?.header;
    if (this.#scope.force || !header?.complete) return true;
    return String(header.version ?? "") !== this.version || header.scripts !== this.scriptsDigest;
  }

  getReceipt(task: ParsedTask): Receipt | undefined {
    return this.#getReceipts()?.get(task.key);
  }

  /** Returns the receipts that running `task` replaces: the current receipt, or the previous version's receipts. */
  listReplacedReceipts(task: ParsedTask): Receipt[] {
    const currentReceipt = this.getReceipt(task);
    if (currentReceipt) return [currentReceipt];
    if (this.installer.source.delegation)
      return this.#listUnmatchedReceipts().filter((receipt) => !isSuperseded(receipt));
    const sameName = task.named ? (this.#unmatchedReceiptsByName.get(task.summary.name) ?? []) : [];
    return sameName.filter((receipt) => this.#getReceipts()?.get(receipt.key) === receipt);
  }

  /** Returns the receipts of tasks that were removed from the installer. */
  listObsoleteReceipts(): Receipt[] {
    const replaceable = new Set(this.installer.tasks.flatMap((task) => this.listReplacedReceipts(task)));
    return this.#listUnmatchedReceipts().filter((receipt) => !replaceable.has(receipt));
  }

  /**
   * Returns whether `task` may already be installed. An unnamed or renamed task cannot be matched to its previous
   * receipt, so the result is also true if any obsolete receipt has an undo action.
   */
  #isTaskRerun(task: ParsedTask): boolean {
    const { delegation } = this.installer.source;
    if (delegation) return delegation.isRerun;
    const listChanges = ({ changes }: Receipt) =>
      expandDelegatedChanges(this.#scope.engine, changes).flatMap((work) => work.changes);
    const isPlaceholderReceipt = (receipt: Receipt) =>
      this.#hasUsedPlaceholder(receipt) && listChanges(receipt).length === 0;
    if (!this.listReplacedReceipts(task).every(isPlaceholderReceipt)) return true;
    return this.listObsoleteReceipts().some((receipt) => hasUnkeyedChange({ changes: listChanges(receipt) }));
  }

  #hasUsedPlaceholder(receipt: Receipt): boolean {
    return [receipt, ...expandDelegatedChanges(this.#scope.engine, receipt.changes)].some(
      ({ usedPlaceholder }) => usedPlaceholder,
    );
  }

  getSkipReason(task: ParsedTask): string | undefined {
    const { platform, arch } = this.#scope.machine;
    if (!matchesMachine(task.options, this.#scope.machine)) return `not for ${platform}-${arch}`;
    return this.#selection.selected.has(task) ? undefined : "not selected";
  }

  /** Returns whether `--only` excludes a task that a default install would run for the first time. */
  hasDeferredTasks(): boolean {
    const { tasks } = this.installer;
    return (
      this.#selection.isPartial &&
      tasks.some((task) => task.summary.selected && !this.#selection.selected.has(task) && !this.getReceipt(task))
    );
  }

  /** Returns the scope of `task`, without the environment additions of earlier steps. */
  createTaskScope(task: ParsedTask): Scope {
    const [receipt] = this.listReplacedReceipts(task);
    const replaced = this.listReplacedReceipts(task);
    const previous = replaced.flatMap(({ changes }) => changes);
    const subject = {
      installer: this.installer,
      task,
      previous,
      replaced,
      upgrade: this.#selection.upgraded.has(task),
      isRerun: () => this.#isTaskRerun(task),
    };
    return {
      ...this.#scope,
      directory: task.directory,
      cwd: task.cwd,
      options: task.options,
      // Rerunning the task with the default prefix would remove its commands from the prefix that it was installed in.
      prefix: this.#scope.prefix ?? (receipt && getInstalledPrefix(this.#scope, receipt)),
      subject,
    };
  }

  /** Returns the environment additions of the tasks before `task`, or of all tasks if `task` is omitted. */
  getAdditionsBefore(task?: ParsedTask): Promise<EnvironmentAdditions> {
    return this.#collectAdditionsBeforeIndex(task?.summary.index ?? Infinity);
  }

  getAdditionsAfter(task: ParsedTask): Promise<EnvironmentAdditions> {
    return this.#collectAdditionsBeforeIndex(task.summary.index + 1);
  }

  /** Returns whether secrets are registered and `task` has a receipt without the `privateSecrets` flag. */
  mayExposeSecrets(task: ParsedTask): boolean {
    const receipt = this.getReceipt(task);
    return receipt !== undefined && !receipt.privateSecrets && hasRegisteredSecrets();
  }

  async assessTask(task: ParsedTask): Promise<Assessment> {
    const skipReason = this.getSkipReason(task);
    if (skipReason !== undefined) return { status: "skipped", reason: skipReason };
    const receipt = this.getReceipt(task);
    const problemSummary = receipt && (await this.#formatReceiptProblems(task, receipt));
    if (problemSummary) return createPendingAssessment(problemSummary);
    if (task.options.unless !== undefined) {
      const { untrusted } = this.#scope.engine;
      if (untrusted) {
        untrusted.refusedActions.add('run "unless" tests');
        return createPendingAssessment('its "unless" test was not run');
      }
      const isDone = await this.#runUnlessTest(task, task.options.unless);
      return isDone
        ? { status: "unchanged", reason: 'its "unless" test passes' }
        : createPendingAssessment('its "unless" test fails');
    }
    if (!receipt) return createPendingAssessment(this.listReplacedReceipts(task).length > 0 ? "changed" : "new");
    if (this.#scope.force) return createPendingAssessment("forced");
    if (this.#selection.upgraded.has(task)) return createPendingAssessment("upgrade");
    if ((receipt.scriptsRanFor ?? this.version) !== this.version)
      return createPendingAssessment("the installer has a new version");
    if (this.#hasUsedPlaceholder(receipt)) return createPendingAssessment("its last run fell back to a message");
    if (
      this.#scope.prune &&
      expandDelegatedChanges(this.#scope.engine, receipt.changes).some(({ changes }) =>
        changes.some(({ superseded }) => superseded),
      )
    )
      return createPendingAssessment("the undo of its previous script is pruned");
    if (receipt.outlives?.some((key) => !this.#getReceipts()?.has(key)))
      return createPendingAssessment("a pruned task may have undone it");
    const replacedPath = receipt.worksIn?.find((directory) => this.#wasPathReplaced(directory, task, receipt));
    if (replacedPath) return createPendingAssessment(`${replacedPath} was replaced`);
    const input = receipt.inputs.find(this.#scope.engine.state.hasChanged);
    if (input) return createPendingAssessment(`${input.path} changed`);
    const match = await findNewGlobMatch(receipt);
    if (match) return createPendingAssessment(`${match} is new`);
    if (
      (this.#pins || receipt.pins.length > 0) &&
      (await havePinsChanged(task, receipt.pins, this.createTaskScope(task), this.#pins))
    )
      return createPendingAssessment("the lockfile or prefix changed");
    if (haveVarsChanged(task, receipt.pins)) return createPendingAssessment("a var changed");
    if (this.mayExposeSecrets(task)) {
      const reason = await (
        await import("../../state/migrations/exposed-secrets.ts")
      ).findReasonToMigrate(this, task, receipt);
      if (reason) return createPendingAssessment(reason);
    }
    return { status: "unchanged" };
  }

  async #collectAdditionsBeforeIndex(endIndex: number): Promise<EnvironmentAdditions> {
    this.#environmentTasks ??= this.installer.tasks.filter(({ tree }) => canAddToEnvironment(tree));
    let additions = NO_ADDITIONS;
    for (const task of this.#environmentTasks.filter(({ summary }) => summary.index < endIndex)) {
      const receipt = this.getReceipt(task);
      let cached = this.#additionsCache.get(task);
      if (!cached || cached.receipt !== receipt || cached.before !== additions) {
        cached = { receipt, before: additions, after: await this.addEnvironment(task, additions) };
        this.#additionsCache.set(task, cached);
      }
      additions = cached.after;
    }
    return additions;
  }

  /**
   * Returns `additions` merged with the environment additions of the executed branches of `task`. If `task` has no
   * receipt, uses the branches that would be executed.
   */
  async addEnvironment(task: ParsedTask, additions: EnvironmentAdditions): Promise<EnvironmentAdditions> {
    const receipt = this.getReceipt(task);
    if (!receipt && this.getSkipReason(task) !== undefined) return additions;
    await this.installer.validate();
    const scope = this.createTaskScope(task);
    const executedIndexes = receipt?.environmentFrom;
    const steps = executedIndexes
      ? collectSteps(task.tree).filter((_, index) => executedIndexes.includes(index))
      : await listChosenSteps(task.tree, createManagerAvailabilityChecker(applyEnvironmentAdditions(scope, additions)));
    for (const step of steps.filter(hasEnvironmentHook)) additions = await collectAdditions(step, scope, additions);
    return additions;
  }

  #getReceipts(): Map<string, Receipt> | undefined {
    return this.#scope.ledger().get(this.installer.id)?.receipts;
  }

  #listUnmatchedReceipts(): Receipt[] {
    return [...(this.#getReceipts()?.values() ?? [])].filter((receipt) => !this.#taskIndexByKey.has(receipt.key));
  }

  /** Returns whether a task that precedes `task` has replaced `targetPath` since `receipt` was recorded. */
  #wasPathReplaced(targetPath: string, task: ParsedTask, receipt: Receipt): boolean {
    const earlier = this.installer.tasks.slice(0, task.summary.index).map((other) => this.getReceipt(other));
    return earlier.some(
      (other) =>
        other &&
        other.time > receipt.time &&
        (other.folders?.includes(targetPath) ||
          other.claims.some(({ path, shared }) => path === targetPath && !shared)),
    );
  }

  async #formatReceiptProblems(task: ParsedTask, receipt: Receipt): Promise<string | undefined> {
    const isLaterTask = (other: Receipt) => (this.#taskIndexByKey.get(other.key) ?? -1) > task.summary.index;
    const [firstProblem, ...otherProblems] = await findReceiptProblems(this.#scope, this.installer.id, receipt, {
      thorough: false,
      canBeOverriddenBy: isLaterTask,
    });
    if (!firstProblem) return undefined;
    const descriptionByKind = {
      missing: "is missing",
      modified: "was replaced",
      "wrong-link": "is not the right link",
      absent: "is not as installed",
    };
    const description =
      firstProblem.detail === "is cut short" ? firstProblem.detail : descriptionByKind[firstProblem.kind];
    return `${firstProblem.subject} ${description}${otherProblems.length > 0 ? `, and ${otherProblems.length} more` : ""}`;
  }

  async #runUnlessTest(task: ParsedTask, test: string): Promise<boolean> {
    const { engine, signal, cwd, options } = applyEnvironmentAdditions(
      this.createTaskScope(task),
      await this.getAdditionsBefore(task),
    );
    const timeoutSignal =
      options.timeout === undefined ? undefined : AbortSignal.timeout(toTimerDelay(options.timeout));
    const runTest = (directory: string) =>
      // `test` may contain a variable's value, so `test` is passed on stdin, which the process list does not show.
      engine.proc.query("bash", ["-c", `IFS= read -r -d '' _unless; eval -- "$_unless"`], {
        input: compileScript(test),
        cwd: directory,
        env: options.env,
        signal: combineSignals(signal, timeoutSignal),
      });
    try {
      return (await withWorkingDirectory(cwd, runTest)).exitCode === 0;
    } catch (error) {
      throwIfCancelled(signal);
      if (!timeoutSignal?.aborted) throw error;
      throw new FitoutError("ETIMEOUT", `the "unless" test timed out after ${options.timeout} seconds`, {
        task: task.summary.name,
      });
    }
  }
}
