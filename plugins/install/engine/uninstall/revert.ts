// Reverts recorded changes through their managers' hooks.
import { unqualifyName } from "../../../../core/util/built-in-names.ts";
import { assertReferencesResolvable, resolveEnv } from "../../../../core/util/env-references.ts";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import type { Receipt, RecordedChange, Removal } from "../../state/service.ts";
import { shortenText } from "../../manifest/tree.ts";
import { loadMissingManagers } from "../engine-services.ts";
import type { RegisteredManager } from "../registry.ts";
import { completeStoredEnv } from "../../state/migrations/stored-env.ts";
import type { Context, Reverted } from "../types.ts";
import { findSameStep, listUndoScripts, listUndoSteps } from "./undo-scripts.ts";
import type { WorkspaceSession } from "../run/session.ts";
import { StepRunner, type ReceiptWriter } from "../run/step-runner.ts";

/** Reverts changes of one receipt, and records the results in `removal`. */
export class Reverter {
  readonly #session: WorkspaceSession;
  readonly #id: string;
  readonly #receipt: Receipt;
  readonly #removal: Removal;

  constructor(session: WorkspaceSession, id: string, receipt: Receipt, removal: Removal) {
    this.#session = session;
    this.#id = id;
    this.#receipt = receipt;
    this.#removal = removal;
  }

  /**
   * Reverts `changes` in reverse order, and returns the changes that failed to revert. If a later task recorded the
   * same `key`, ownership of the change is transferred to that task.
   */
  async revertChanges(changes: readonly RecordedChange[]): Promise<RecordedChange[]> {
    const { engine, transaction, options } = this.#session;
    const { ledger } = transaction;
    await loadMissingManagers(
      engine,
      changes.map(({ manager }) => manager),
    );
    const failedChanges = new Set<RecordedChange>();
    const packages = new Map<RegisteredManager, RecordedChange[]>();
    for (const change of changes.toReversed()) {
      const manager = engine.registry.findManagerById(change.manager);
      const [successor] = change.key === undefined ? [] : ledger.index.changes.listItemsAbove(change);
      if (successor) ledger.updateItem(successor, { before: change.before });
      // The item existed before the install and the manager has no `revert` hook, so it is not reported as kept.
      if (manager && !manager.definition.revert && change.before !== undefined) continue;
      if (successor) {
        if (successor.id !== this.#id)
          this.#recordKeptChange(change, `${ledger.formatInstallationName(successor.id)} needs it`);
      } else if (!manager) {
        this.#recordFailure(change.manager, change.label, "that manager is not loaded (name it with --plugin)");
        failedChanges.add(change);
      } else if (manager.definition.undoScript && this.#skipSharedStep(change)) {
        continue;
      } else if (manager.definition.revert) {
        const succeeded = await this.#runRevertHook(manager, [change], (context) =>
          manager.definition.revert?.(change, context),
        );
        if (!succeeded) failedChanges.add(change);
      } else if (options.packages && manager.definition.removePackages) {
        const otherOwnerId = this.#findOtherOwnerId(change);
        if (otherOwnerId === undefined) packages.set(manager, [change, ...(packages.get(manager) ?? [])]);
        else if (otherOwnerId !== this.#id)
          this.#recordKeptChange(change, `${ledger.formatInstallationName(otherOwnerId)} needs it`);
      } else {
        this.#recordKeptChange(change, `${manager.name} does not uninstall what it installs`);
      }
    }
    for (const [manager, packageChanges] of packages) {
      const removePackages = async (context: Context<undefined>) => ({
        kept: (await manager.definition.removePackages?.(packageChanges, context)) ?? [],
      });
      if (!(await this.#runRevertHook(manager, packageChanges, removePackages)))
        for (const change of packageChanges) failedChanges.add(change);
    }
    return changes.filter((change) => failedChanges.has(change));
  }

  /** Returns true and records `change` as kept if another installation or an unpruned task has the same step. */
  #skipSharedStep(change: RecordedChange): boolean {
    const { engine, options, transaction } = this.#session;
    const { ledger } = transaction;
    const step = listUndoSteps(engine, ledger, this.#id, this.#receipt).find((step) => step.change === change);
    const isRetainedReceipt = (id: string, receipt: Receipt) =>
      id !== this.#id || (!!options.prune && receipt !== this.#receipt);
    const sharedStep = step && findSameStep(engine, ledger, step, isRetainedReceipt);
    if (!sharedStep) return false;
    const name =
      sharedStep.owner.id === this.#id ? sharedStep.owner.task : ledger.formatInstallationName(sharedStep.owner.id);
    this.#recordKeptChange(change, `${name} has the same step, so its undo script was not run in ${change.cwd}`);
    return true;
  }

  /** Returns the installation ID of an earlier task that recorded the same package, or `undefined`. */
  #findOtherOwnerId(change: RecordedChange): string | undefined {
    if (change.key === undefined) return undefined;
    const entries = this.#session.transaction.ledger.index.changes.getStack(`${change.manager}\0${change.key}`);
    return entries.find(({ item }) => item !== change)?.id;
  }

  #recordKeptChange({ label }: RecordedChange, reason: string): void {
    this.#removal.kept.push({ subject: label, reason });
  }

  #recordFailure(manager: string, label: string, reason: string): void {
    this.#removal.failures.push(`${unqualifyName(manager)}: ${label} could not be undone: ${reason}`);
  }

  /** Runs `hook` as a step in `changes[0].cwd`. Returns whether `hook` succeeded. */
  async #runRevertHook(
    manager: RegisteredManager,
    changes: RecordedChange[],
    hook: (context: Context<undefined>) => void | Reverted | Promise<void | Reverted>,
  ): Promise<boolean> {
    const session = this.#session;
    const removal = this.#removal;
    const { transaction } = session;
    const [first] = changes as [RecordedChange];
    const label = changes.length === 1 ? first.label : shortenText(changes.map((change) => change.label).join(", "));
    const { engine } = session;
    const storedEnv = await completeStoredEnv(engine, transaction.ledger.get(this.#id)?.header, this.#receipt, first);
    const scope = {
      ...session.scope,
      cwd: first.cwd,
      storedEnv,
      options: { env: resolveEnv(storedEnv, engine.c9.env) },
    };
    const step = new StepRunner(session, scope, `${manager.name}: ${label}`);
    const context = step.createContext(manager, [], this.#createReceiptWriter());
    const eventFields = {
      manager: manager.name,
      label: `undo ${label}`,
      task: this.#receipt.name,
      index: 0,
      ...session.currentTask,
    };
    const savepoint = transaction.createSavepoint();
    const counts = { removed: removal.removed, restored: removal.restored };
    session.emit({ type: "step-start", ...eventFields, ...(manager.definition.fineGrainedChanges && { minor: true }) });
    try {
      // With `force`, a delegated process still removes its files, and rejects unresolvable undo scripts itself.
      const scripts = listUndoScripts(engine, changes).filter(({ isDelegated }) => !(isDelegated && scope.force));
      if (scripts.length > 0)
        assertReferencesResolvable([storedEnv, scripts.map(({ change }) => change)], engine.c9.env);
      const result = await step.executeStep(() =>
        step.callHook(manager, context, () => hook(context as Context<undefined>)),
      );
      this.#recordResult(first, result || {});
      session.emit({ type: "step-end", ...eventFields, ok: true });
      return true;
    } catch (thrown) {
      session.emit({ type: "step-end", ...eventFields, ok: false });
      throwIfCancelled(session.signal);
      // The revert failed, so the change is assumed to be still applied. The undo commands would apply the change
      // twice.
      transaction.dropUndoCommands(savepoint);
      const { left: rollbackFailures } = await transaction.rollBack(savepoint);
      const error = toFitoutError(thrown);
      if (rollbackFailures.length > 0)
        throw session.engine.state.createUndoError("the rollback is incomplete", rollbackFailures, [error]);
      Object.assign(removal, counts);
      const detail =
        error.code === "EUNSET" ? error.hint : (error.output?.split("\n").at(-1) ?? error.details?.join("; "));
      this.#recordFailure(manager.name, label, `${error.message}${detail ? ` (${detail})` : ""}`);
      return false;
    }
  }

  #recordResult(change: RecordedChange, { removed, restored, kept }: Reverted): void {
    // A hook may implicitly return an unrelated value, so each field's type is checked.
    if (typeof removed === "number") this.#removal.removed += removed;
    if (typeof restored === "number") this.#removal.restored += restored;
    if (typeof kept === "string") this.#recordKeptChange(change, kept);
    else if (Array.isArray(kept)) this.#removal.kept.push(...kept);
  }

  #createReceiptWriter(): ReceiptWriter {
    const rejectInstall = () => {
      throw new FitoutError(
        "EFAILED",
        `"need", "install" and "component" cannot be called during a revert of task "${this.#receipt.name}"`,
      );
    };
    const releaseFile = (file: string | undefined) =>
      this.#session.transaction.release(this.#id, this.#receipt, this.#removal, false, file);
    return { release: releaseFile, need: rejectInstall, install: rejectInstall, component: rejectInstall };
  }
}
