import fs from "node:fs";
import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import type { Draft, Receipt } from "../../state/service.ts";
import type { Component } from "../../../../sdk/contract/state.ts";
import type { Assessor } from "../plan/assess.ts";
import { findDelegatedTree } from "./delegation.ts";
import {
  collectAdditions,
  hasEnvironmentHook,
  canAddToEnvironment,
  NO_ADDITIONS,
  applyEnvironmentAdditions,
} from "../context/environment.ts";
import { parseDynamicTree, type DynamicTree } from "../tree/parse-tree.ts";
import { locateKeys, type ParsedTask } from "../../manifest/installer.ts";
import {
  isReversible,
  formatLabel,
  shortenText,
  collectSteps,
  type StepItem,
  type Steps,
  type TreeNode,
} from "../../manifest/tree.ts";
import { findMissingPin } from "../plan/pins.ts";
import { copyRemovalToDraft, trackRecreatedPaths } from "./removed-paths.ts";
import { createComposedScope } from "../prepare/resolver.ts";
import type { Scope } from "../context/scope.ts";
import type { Context, Source, StepResult } from "../types.ts";
import {
  canPrepare,
  isPendingStepSatisfied,
  groupItemsByStep,
  type PrefetchScheduler,
} from "../prepare/prefetch-scheduler.ts";
import type { PendingStep } from "../prepare/prefetch.ts";
import { callPrepareHook } from "../prepare/context.ts";
import { replaceReceipts, revertUnkeyedChanges } from "../uninstall/remove-receipts.ts";
import { runTree } from "./run-tree.ts";
import type { WorkspaceSession } from "./session.ts";
import { StepRunner, type ReceiptWriter } from "./step-runner.ts";

export const hasScriptSteps = (tree: TreeNode) => collectSteps(tree).some(({ manager }) => manager?.definition.script);

/** Executes one task's tree, and builds the draft receipts of the task and its components. */
export class TaskRunner {
  readonly draft: Draft;
  changed = false;
  /** Whether a receipt with `needs` was replaced, so that the required components may now be unreferenced. */
  mayLeaveOrphans = false;
  /** Whether the task fell back to a branch that installs nothing, and that branch was not rolled back. */
  #usedPlaceholder = false;
  readonly #session: WorkspaceSession;
  readonly #scope: Scope;
  readonly #source: Source;
  readonly #scheduler: PrefetchScheduler;
  readonly #markRecreatedPaths: ReturnType<typeof trackRecreatedPaths>;
  /** The number of steps that reported a change. */
  #changedStepCount = 0;
  /** Whether a plugin's tree replaces the task's tree. If true, `cwd` is not created, since `cwd` may be unwritable. */
  #isDelegated = false;

  constructor(session: WorkspaceSession, scope: Scope, source: Source, scheduler: PrefetchScheduler) {
    this.#session = session;
    this.#scope = scope;
    this.#source = source;
    this.#scheduler = scheduler;
    this.draft = session.transaction.createDraft();
    this.#markRecreatedPaths = trackRecreatedPaths(scope);
  }

  /** Runs the steps of `task`, calls `onStepsFinished`, and then adds the receipt of `task` to the ledger. */
  async installTask(assessor: Assessor, task: ParsedTask, onStepsFinished: () => void): Promise<void> {
    const { draft } = this;
    const session = this.#session;
    const { id } = assessor.installer;
    const { tree } = task;
    const replaced = (draft.replacedReceipts = assessor.listReplacedReceipts(task));
    const additions = await assessor.getAdditionsBefore(task);
    await this.#scheduler.beginTask(assessor, task);
    await revertUnkeyedChanges(session, id, replaced);

    let environmentFrom: number[] | undefined;
    const scope = applyEnvironmentAdditions(this.#scope, additions);
    const delegated = findDelegatedTree(scope, session.options);
    if (delegated) {
      this.#isDelegated = true;
      await this.runDynamicTree(delegated, "a plugin", scope);
    } else {
      const stopWatching =
        hasScriptSteps(tree) && session.transaction.scripts.watchScripts(id, draft, task.cwd, replaced);
      const executed = await this.#runTree({ tree, source: this.#source }, this.#scope, draft, additions);
      if (stopWatching) stopWatching();
      if (canAddToEnvironment(tree))
        environmentFrom = executed.filter(hasEnvironmentHook).map((steps) => collectSteps(tree).indexOf(steps));
    }
    onStepsFinished();

    await session.transaction.flush();
    const fields = {
      key: task.key,
      name: task.summary.name,
      named: task.named,
      prefix: scope.prefix,
      usedPlaceholder: this.#usedPlaceholder || undefined,
      environmentFrom,
    };
    if (!this.#source.anonymous) await this.#recordReceipt(id, draft, fields, assessor.version, replaced);
  }

  /** Validates and runs `raw`, a tree supplied by a manager or plugin. `origin` names the supplier in errors. */
  async runDynamicTree(raw: unknown, origin: string, scope = this.#scope, draft = this.draft): Promise<void> {
    await this.#runTree(await parseDynamicTree(scope, raw, origin), scope, draft);
  }

  /** Converts `draft` to a receipt that replaces `previousReceipts`. */
  async #recordReceipt(
    id: string,
    draft: Draft,
    task: Pick<Receipt, "key" | "name" | "named" | "environmentFrom" | "usedPlaceholder">,
    version: string,
    previousReceipts: Receipt[],
  ) {
    throwIfCancelled(this.#scope.signal);
    this.mayLeaveOrphans ||= previousReceipts.some(({ needs }) => needs.length > 0);
    // Environment additions are stored only in the receipt, so no step reports them as a change.
    this.changed ||= Boolean(task.environmentFrom?.length) && !previousReceipts.some(({ key }) => key === task.key);
    const receipt = this.#session.transaction.addReceipt(id, draft, task, version);
    if (await replaceReceipts(this.#session, id, receipt, previousReceipts)) this.changed = true;
    if (draft === this.draft) this.#markRecreatedPaths(receipt, previousReceipts);
  }

  /**
   * Runs `tree`, and returns the steps that ran and were not rolled back. `additions` holds the environment changes
   * that earlier tasks added.
   */
  #runTree({ tree, source }: DynamicTree, rootScope: Scope, draft: Draft, additions = NO_ADDITIONS): Promise<Steps[]> {
    const session = this.#session;
    return runTree(tree, {
      signal: rootScope.signal,
      findObstacle: (steps) =>
        this.#scheduler.resolver.createObstacleFinder(applyEnvironmentAdditions(rootScope, additions))(steps),
      runSteps: async (steps) => {
        await this.#runSteps(steps, applyEnvironmentAdditions(rootScope, additions), source, draft);
        additions = await collectAdditions(steps, rootScope, additions);
      },
      createSavepoint: () => {
        const rollBack = session.createSavepoint("branch");
        const saved = [additions, this.#usedPlaceholder] as const;
        return (failure) => {
          [additions, this.#usedPlaceholder] = saved;
          return rollBack(failure);
        };
      },
      onFallback: (from, to, reason, failed) => {
        const steps = collectSteps(to.node);
        this.#usedPlaceholder ||= steps.length > 0 && steps.every(({ manager }) => manager?.definition.placeholder);
        const names = { from: unqualifyName(from.name), to: unqualifyName(to.name) };
        session.emit({ type: "fallback", ...names, reason, failed, ...this.#taskReference });
      },
      locate: (keys) => this.#locateKeys(rootScope, source, keys),
    });
  }

  /**
   * Returns the location of `keys` in `source`. Returns `undefined` for a composed or delegated tree, so errors use
   * the location of the parent step or task.
   */
  #locateKeys({ depth }: Scope, source: Source, keys: Steps["keys"]) {
    return depth > 0 || this.#isDelegated ? undefined : locateKeys(source, keys);
  }

  get #taskReference(): { task: string; index: number } {
    return { task: "", index: 0, ...this.#session.currentTask };
  }

  async #runSteps({ manager, items, keys }: Steps, scope: Scope, source: Source, draft: Draft): Promise<void> {
    if (!manager || items.length === 0) return;
    for (const group of groupItemsByStep(manager, items)) {
      await this.#session.yieldToEventLoop();
      throwIfCancelled(this.#scope.signal);
      try {
        await this.#runStep({ scope, manager, items: group }, draft);
        this.#scheduler.resolver.pendingSteps?.markItemsFinished(group);
      } catch (error) {
        throw toFitoutError(error, {
          place: this.#locateKeys(scope, source, group.length === 1 ? (group[0] as StepItem).keys : keys),
        });
      }
    }
  }

  async #runStep(pendingStep: PendingStep, draft: Draft): Promise<void> {
    const session = this.#session;
    const { scope, manager, items } = pendingStep;
    const label = shortenText(items.map((item) => formatLabel(manager, item)).join(", "));
    const title = `${manager.name}: ${label}`;
    const step = new StepRunner(session, scope, title);
    const eventFields = { manager: manager.name, label, ...this.#taskReference };
    session.emit({ type: "step-start", ...eventFields });
    let result: StepResult;
    try {
      result = await step.executeStep(() => this.#prepareAndExecuteStep(step, pendingStep, draft));
    } catch (error) {
      session.emit({ type: "step-end", ...eventFields, ok: false });
      throw error;
    }
    session.emit({ type: "step-end", ...eventFields, ok: true });

    // A component's inputs are added to the task's draft, since they determine when the task runs again.
    // A step that deletes its own input must not be rerun because the input is missing.
    for (const input of step.sources.inputs) input.tracksRemoval &&= fs.existsSync(input.path);
    this.draft.addRecords("inputs", step.sources.inputs);
    this.draft.addRecords("pins", step.sources.pins);
    if (manager.definition.script && scope.depth === 0) this.draft.addRecords("scripts", [title]);
    if (result?.changed === false) return;
    this.changed = true;
    this.#changedStepCount++;
    if (items.every((item) => isReversible(manager, item))) return;
    session.irreversibleSteps.push(title);
    if (!step.recordedChanges) draft.addRecords("permanent", [title]);
  }

  async #prepareAndExecuteStep(step: StepRunner, pendingStep: PendingStep, draft: Draft): Promise<StepResult> {
    const { scope, manager, items } = pendingStep;
    const [item] = items as [StepItem];
    const context = step.createContext(manager, items, this.#createReceiptWriter(pendingStep, draft));
    if (await isPendingStepSatisfied(pendingStep)) return { changed: false };
    if (manager.definition.removesPaths) {
      const [target] = (await manager.definition.targets?.(item.parsed, context)) ?? [];
      if (target && copyRemovalToDraft(scope, manager.id, target.path, draft)) return { changed: false };
    }
    const missingPin = this.#session.options.locked && findMissingPin(pendingStep, scope, this.#session.pins);
    if (missingPin) throw missingPin;
    if (this.#scheduler.resolver.pendingSteps?.hasFailedTasks)
      for (const groupItem of items) await this.#scheduler.resolver.requireIndexConfigured(scope, manager, groupItem);
    const initialChangedStepCount = this.#changedStepCount;
    const composed = await this.#scheduler.resolver.composeTree(scope, manager, item);
    if (composed) {
      composed.events.flushEvents(step.emit);
      Object.assign(step.sources, composed.sources);
      step.prepared = composed.prepared;
      await this.#runTree(composed, createComposedScope(scope, composed), draft);
    } else if (canPrepare(pendingStep)) {
      const prefetched = await this.#scheduler.takeResult(item, scope, step.emit);
      if (prefetched) step.adoptStagedFiles(prefetched.files);
      Object.assign(step.sources, prefetched?.sources);
      step.prepared = prefetched ? prefetched.value : await callPrepareHook(manager, items, context);
    }
    if (!this.#isDelegated && (scope.cwd !== scope.directory || !fs.existsSync(scope.cwd)))
      await context.files.mkdir(scope.cwd);
    const result = await this.#callExecuteHook(step, pendingStep, context);
    return composed && this.#changedStepCount > initialChangedStepCount ? undefined : result;
  }

  #callExecuteHook(step: StepRunner, { manager, items }: PendingStep, context: Context): Promise<StepResult> {
    const { definition } = manager;
    return step.callHook(manager, context, () =>
      definition.executeAll
        ? definition.executeAll(
            items.map(({ parsed }) => parsed),
            context as Parameters<typeof definition.executeAll>[1],
          )
        : definition.execute(items[0]?.parsed, context),
    );
  }

  #createReceiptWriter(pendingStep: PendingStep, draft: Draft, id?: string): ReceiptWriter {
    return {
      draft,
      id,
      need: (componentId) => this.#requireComponent(draft, componentId),
      install: (tree) => this.runDynamicTree(tree, `manager ${pendingStep.manager.name}`, pendingStep.scope, draft),
      component: (component, install) =>
        this.#installComponent(draft, component, (componentDraft) =>
          install(this.#createReceiptWriter(pendingStep, componentDraft, component.id)),
        ),
    };
  }

  #requireComponent(draft: Draft, id: string): void {
    const { ledger } = this.#session.transaction;
    const header = ledger.get(id)?.header;
    if (!header) throw new FitoutError("EFAILED", `context.need: the component "${id}" is not installed`);
    draft.addRecords("needs", [id]);
    // An anonymous session writes no receipt that references the component, so it is marked as explicitly installed.
    const hasNoDependent = this.#source.anonymous && draft === this.draft;
    if (hasNoDependent && header.component === "automatic") ledger.setHeader(id, { ...header, component: "explicit" });
  }

  async #installComponent<Result>(
    parentDraft: Draft,
    component: Component,
    install: (draft: Draft) => Promise<Result>,
  ) {
    const session = this.#session;
    const { ledger } = session.transaction;
    const { id, name, version, metadata = {} } = component;
    const previousReceipts = [...(ledger.get(id)?.receipts.values() ?? [])];
    const draft = session.transaction.createDraft();
    await revertUnkeyedChanges(session, id, previousReceipts);
    const result = await install(draft);
    const kind = ledger.get(id)?.header.component ?? "automatic";
    ledger.setHeader(id, {
      id,
      name,
      version,
      metadata,
      complete: true,
      updatedAt: new Date().toISOString(),
      component: kind,
    });
    await this.#recordReceipt(id, draft, { key: "component", name, named: true }, version ?? "", previousReceipts);
    this.#requireComponent(parentDraft, id);
    return result;
  }
}
