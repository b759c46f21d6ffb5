import { toFitoutError } from "../../../../core/util/errors.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { isInside } from "../disk/paths.ts";
import type { Draft } from "../draft.ts";
import type { Ledger } from "./ledger.ts";
import type { Receipt } from "./receipt.ts";
import {
  findUserChanges,
  CLOCK_TOLERANCE_MS,
  refreshClaims,
  watchDirectories,
  type ScriptEdit,
  type TrackedReceipt,
} from "./refresh.ts";

/**
 * Tracks the unjournalled changes that a session's commands make to installed files. The changes are treated as
 * installed content, and the task that made the changes must run again when the files are replaced.
 */
export class ScriptEffects {
  /** The receipts whose files a command of this session may have modified. */
  readonly #trackedReceipts: TrackedReceipt[] = [];
  readonly #untouchedReceipts: TrackedReceipt[] = [];
  readonly #scriptedReceipts: { id: string; receipt: Receipt; startedAt: number }[] = [];
  /** The end time of the last step that ran a command, or `Infinity` while that step is running. */
  #lastCommandAt = -Infinity;
  readonly #ledger: Ledger;
  readonly #warn: Warn;

  constructor(ledger: Ledger, warn: Warn) {
    this.#ledger = ledger;
    this.#warn = warn;
  }

  onCommandsStart(): void {
    // No command has run since these receipts were added, so any change to their files was made by the user.
    for (const tracked of this.#untouchedReceipts.splice(0)) {
      tracked.userChangedPaths = findUserChanges(tracked.receipt);
      tracked.since = Date.now();
    }
    this.#lastCommandAt = Infinity;
  }

  onCommandsEnd(): void {
    this.#lastCommandAt = Math.min(this.#lastCommandAt, Date.now());
  }

  trackReceipt(id: string, receipt: Receipt, { startedAt, placedAt }: Draft): void {
    if (receipt.scriptsRanFor !== undefined) this.#scriptedReceipts.push({ id, receipt, startedAt });
    if (receipt.claims.length === 0) return;
    const tracked = { id, receipt, since: placedAt };
    this.#refreshReceipt(tracked);
    this.#trackedReceipts.push(tracked);
    if (this.#lastCommandAt !== Infinity) this.#untouchedReceipts.push(tracked);
  }

  /**
   * Returns a function that records in `draft`, under `worksIn`, the directories that the task's scripts used.
   * Must be called before the scripts run.
   */
  watchScripts(id: string, draft: Draft, cwd: string, excludedReceipts: readonly Receipt[]): () => void {
    const receipts = [...(this.#ledger.get(id)?.receipts.values() ?? [])];
    const others = receipts.filter((other) => other.folders && !excludedReceipts.includes(other));
    const isTracked = (receipt: Receipt) => this.#trackedReceipts.some((tracked) => tracked.receipt === receipt);
    const userChanges = new Map(
      others.filter((other) => !isTracked(other)).map((other) => [other, findUserChanges(other)]),
    );
    const since = Date.now();
    const listChangedDirectories = watchDirectories(others);
    return () => {
      const changed = listChangedDirectories();
      const cwdAncestors = others
        .flatMap(({ folders: directories = [] }) => directories)
        .filter((directory) => isInside(realPath(cwd), directory));
      draft.addRecords("worksIn", [...cwdAncestors, ...changed.map(({ directory }) => directory)]);
      for (const { receipt } of changed) {
        if (!isTracked(receipt))
          this.#trackedReceipts.push({ id, receipt, since, userChangedPaths: userChanges.get(receipt) });
      }
    };
  }

  /** Updates the claims of `#trackedReceipts` from the disk. Must be called after the session's last command. */
  refreshReceipts(): void {
    for (const tracked of this.#trackedReceipts) this.#refreshReceipt(tracked);
  }

  /** Returns `false` if `receipt` has been replaced or rolled back. */
  #isReceiptCurrent({ id, receipt }: { id: string; receipt: Receipt }): boolean {
    return this.#ledger.get(id)?.receipts.get(receipt.key) === receipt;
  }

  #refreshReceipt(tracked: TrackedReceipt): void {
    const { since, receipt } = tracked;
    if (this.#lastCommandAt < since || !this.#isReceiptCurrent(tracked)) return;
    tracked.since = Date.now();
    try {
      for (const edit of refreshClaims(this.#ledger, { ...tracked, since })) this.#attributeEdit(tracked, edit);
    } catch (error) {
      this.#warn(`could not detect script changes to the files of ${receipt.name}: ${toFitoutError(error).message}`);
    }
  }

  /**
   * Attributes the edit of `path` to the task that was running at `time`.
   * If `time` is within `CLOCK_TOLERANCE_MS` of a task boundary, the edit is attributed to both adjacent tasks.
   */
  #attributeEdit(owner: TrackedReceipt, { path, time }: ScriptEdit): void {
    for (const { id, receipt, startedAt } of this.#scriptedReceipts.filter((scripted) =>
      this.#isReceiptCurrent(scripted),
    )) {
      const wasRunning = startedAt - CLOCK_TOLERANCE_MS <= time && time < receipt.time + 1;
      if (id !== owner.id || receipt.time <= owner.receipt.time || !wasRunning) continue;
      this.#ledger.updateItem({ id, receipt, item: receipt }, { worksIn: [...(receipt.worksIn ?? []), path] });
    }
  }
}
