import { toFitoutError } from "../../../core/util/errors.ts";
import { hasRegisteredSecrets } from "../../../core/util/redact.ts";
import { isSameEntry } from "./disk/entries.ts";
import { OwnershipFixer } from "./disk/owners.ts";
import { Draft, type FileEffect } from "./draft.ts";
import { createEditLock } from "./edit-lock.ts";
import { JournalledFiles } from "./files.ts";
import type { Layout } from "./layout.ts";
import { CommandJournal, type StepJournal } from "./journal/commands.ts";
import { isEffect, type Journal } from "./journal/journal.ts";
import { RescueStore } from "./journal/rescue-store.ts";
import { Staging } from "./journal/staging.ts";
import { WorkspaceWriter } from "./journal/workspace-writer.ts";
import { undoOperations, type UndoReport, type UndoTools } from "./journal/undo.ts";
import { PartBackups } from "./parts/backups.ts";
import { PartClaims } from "./parts/part-claims.ts";
import { PartRebaser } from "./parts/rebase.ts";
import { computeEpoch, flushFileSystems, flushFileSystemsSync } from "./durability.ts";
import { findUnmountedVolumes, listVolumes } from "./receipts/unmounted-volumes.ts";
import { isVerifiedByClaim } from "./receipts/ownership.ts";
import type { Ledger } from "./receipts/ledger.ts";
import { Originals } from "./receipts/originals.ts";
import type { Claim, Receipt } from "./receipts/receipt.ts";
import { ClaimReleaser, type ReleaseTools, type Removal } from "./receipts/release.ts";
import { ScriptEffects } from "./receipts/script-effects.ts";

export interface Savepoint {
  journal: number;
  ledger: number;
  notes: number;
}

export interface FilesOptions {
  resolve(file: string): string;
  draft?: Draft;
  /** The directory of the installer, which must not be replaced. */
  installerDirectory?: string;
  release?(file: string | undefined): Promise<void>;
}

export interface TransactionOptions {
  layout: Layout;
  home: string;
  runId: string;
  /** Returns whether this session has acquired the lock and has not been evicted. */
  holdsLock(): boolean;
}

/** A session's uncommitted changes to the workspace, the journal and the ledger. */
export class Transaction {
  readonly scripts: ScriptEffects;
  readonly parts: PartClaims;
  readonly rebaser: PartRebaser;
  readonly #tools: ReleaseTools;
  readonly #rollbackCallbacks: (() => void)[] = [];
  readonly #commitCallbacks: (() => void)[] = [];
  readonly #commands: CommandJournal;
  /** The drafts with records that are not yet in a receipt. */
  readonly #openDrafts = new Set<Draft>();
  /** The paths that external programs have written since the last commit, and whose files no receipt lists. */
  readonly #untrackedWrites: { targetPath: string; flush: boolean }[] = [];
  readonly #owner: OwnershipFixer;
  readonly #options: TransactionOptions;
  readonly #journal: Journal;
  readonly #undoTools: UndoTools;

  constructor(
    options: TransactionOptions,
    journal: Journal,
    readonly ledger: Ledger,
    undoTools: UndoTools,
  ) {
    this.#options = options;
    this.#journal = journal;
    this.#undoTools = undoTools;
    const { layout, runId } = options;
    const writer = new WorkspaceWriter(journal, new Staging(layout, journal, runId));
    this.scripts = new ScriptEffects(ledger, undoTools.warn);
    this.#commands = new CommandJournal(journal, this.scripts);
    this.#owner = new OwnershipFixer(options.home);
    const kept = new RescueStore(layout, journal);
    this.#tools = {
      ledger,
      writer,
      kept,
      originals: new Originals(layout, journal, ledger, kept, writer),
      warn: undoTools.warn,
    };
    this.parts = new PartClaims({
      ledger,
      journal,
      staging: writer.staging,
      backups: new PartBackups(layout, journal, ledger, kept),
      loadFormat: undoTools.loadFormat,
      lockFile: createEditLock(undoTools),
      createFiles: (draft) => this.createFiles({ draft, resolve: (file) => file }),
      warn: undoTools.warn,
    });
    this.rebaser = new PartRebaser(this.parts);
  }

  createSavepoint(): Savepoint {
    return {
      journal: this.#journal.pending.length,
      ledger: this.ledger.createSavepoint(),
      notes: this.#rollbackCallbacks.length,
    };
  }

  async rollBack(savepoint: Savepoint = { journal: 0, ledger: 0, notes: 0 }): Promise<UndoReport> {
    for (const undoRecord of this.#rollbackCallbacks.splice(savepoint.notes).reverse()) undoRecord();
    this.ledger.rollBack(savepoint.ledger);
    this.scripts.onCommandsEnd();
    // The lock was lost, so the pending changes are undone by the recovery of the session that now holds it.
    if (!this.#options.holdsLock() && this.#journal.pending.some(({ operation }) => isEffect(operation))) {
      return { undone: 0, left: [] };
    }
    return undoOperations(this.#journal, savepoint.journal, this.#undoTools);
  }

  /** Discards the undo commands registered since `savepoint`, so that no rollback runs them. */
  dropUndoCommands(savepoint: Savepoint): void {
    const laterOperations = this.#journal.pending.splice(savepoint.journal);
    for (const pending of laterOperations) {
      if (pending.operation.op === "command") this.#journal.markOperationUndone(pending);
      else this.#journal.pending.push(pending);
    }
  }

  /** Flushes the untracked writes asynchronously before `commit`, so that downloads and prefetching are not blocked. */
  flush(): Promise<void> {
    return flushFileSystems(this.#drainUntrackedWrites());
  }

  /** Commits atomically: the task takes effect when the `commit` line is appended to the journal. */
  commit(): void {
    for (const draft of this.#openDrafts)
      this.#backUpReplacedFiles(draft.notes.files.filter((effect) => this.#replacesUserFile(effect)));
    for (const { path, parts } of [...this.#openDrafts].flatMap(({ notes }) => notes.parts))
      this.parts.backUpOriginals(path, parts);
    this.parts.saveOriginals();
    this.#openDrafts.clear();
    flushFileSystemsSync(this.#drainUntrackedWrites());
    this.ledger.commit((delta) => this.#journal.append({ op: "commit", delta }), this.#journal.pending.length > 0);
    this.#rollbackCallbacks.length = 0;
    this.#commands.reappendRunningCommands();
    for (const callback of this.#commitCallbacks.splice(0)) {
      try {
        callback();
      } catch (error) {
        // The commit is final, so the error must not start a rollback.
        this.#tools.warn(`an onCommit callback failed: ${toFitoutError(error).message}`);
      }
    }
  }

  /** Calls `callback` after the next commit. A rollback to an earlier savepoint discards `callback`. */
  onCommit(callback: () => void): void {
    this.#commitCallbacks.push(callback);
    this.#rollbackCallbacks.push(() => this.#commitCallbacks.pop());
  }

  createDraft(): Draft {
    const draft: Draft = new Draft((undoRecord) => {
      this.#openDrafts.add(draft);
      this.#rollbackCallbacks.push(undoRecord);
    });
    return draft;
  }

  createFiles({ resolve, draft, installerDirectory, release }: FilesOptions): JournalledFiles {
    return new JournalledFiles({
      ...this.#tools,
      owner: this.#owner,
      lockFile: this.parts.tools.lockFile,
      draft,
      resolve,
      release,
      onUntrackedWrite: (targetPath, flush = true) => this.#untrackedWrites.push({ targetPath, flush }),
      listProtectedDirectories: () => [
        [this.#options.home, "the home directory"],
        [this.#options.layout.root, "fitout's state"],
        ...(installerDirectory === undefined ? [] : [[installerDirectory, "the installer"] as const]),
      ],
    });
  }

  beginStep(): StepJournal {
    return this.#commands.beginStep();
  }

  supervisePrefetch(critical: boolean | undefined): ReturnType<CommandJournal["supervisePrefetch"]> {
    return this.#commands.supervisePrefetch(critical);
  }

  /**
   * Creates a receipt from `draft`, adds the receipt to installation `id` and returns the receipt.
   * The caller must call `saveOriginals` after removing the task's previous receipts.
   */
  addReceipt(
    id: string,
    draft: Draft,
    task: Pick<Receipt, "key" | "name" | "named" | "environmentFrom" | "usedPlaceholder">,
    version: string,
  ): Receipt {
    this.#openDrafts.delete(draft);
    this.#backUpReplacedFiles(draft.findOverwritingEffects());
    const claims: Claim[] = [];
    draft.getNetEffects().forEach((effect) => {
      if (effect.source === undefined && effect.after && !effect.staysAbsent) return void claims.push(effect);
      const { source, staysAbsent, ...claim } = effect;
      if (claim.before || claim.after || staysAbsent) claims.push(claim);
      if (source !== undefined) this.#tools.originals.registerSource(claim, source);
    });
    const { parts, needs, inputs, pins, permanent, ownedDirectories, units, worksIn } = draft.notes;
    const changes = draft.getNetChanges();
    const receipt: Receipt = {
      ...task,
      time: this.ledger.allocateTimestamp(),
      claims,
      parts: parts.length > 0 ? [...parts] : undefined,
      changes,
      needs: [...new Set(needs)],
      inputs: [...inputs],
      pins: [...pins],
      permanent: [...permanent],
      folders: ownedDirectories.length > 0 ? [...ownedDirectories] : undefined,
      units: units.length > 0 ? [...units] : undefined,
      epoch: computeEpoch(claims),
      disks: listVolumes({ claims, parts, changes }),
      worksIn: worksIn.length > 0 ? [...new Set(worksIn)] : undefined,
      privateSecrets: hasRegisteredSecrets() || undefined,
      scriptsRanFor: draft.notes.scripts.length > 0 ? version : undefined,
    };
    this.ledger.add(id, receipt);
    this.scripts.trackReceipt(id, receipt, draft);
    return receipt;
  }

  /** Restores the ownership of `#untrackedWrites` and clears that list. Returns the paths that require a flush. */
  #drainUntrackedWrites(): string[] {
    for (const writtenPath of new Set(this.#untrackedWrites.map(({ targetPath }) => targetPath)))
      this.#owner.restoreOwnership(writtenPath);
    return this.#untrackedWrites.splice(0).flatMap(({ targetPath, flush }) => (flush ? targetPath : []));
  }

  #replacesUserFile({ path, before, after }: FileEffect): boolean {
    return (
      !isSameEntry(before, after) && !isVerifiedByClaim(this.ledger.index.claims.getStack(path).at(-1)?.item, before)
    );
  }

  /** Backs up the files that `effects` replaced or removed, because no receipt will restore those files. */
  #backUpReplacedFiles(effects: readonly FileEffect[]): void {
    const { kept, warn } = this.#tools;
    const files = effects.filter(({ before, source }) => source !== undefined && before && before.type !== "folder");
    if (files.length > 0) warn(kept.formatNotice(files.map(({ path }) => path)));
    for (const { path, source = "" } of files) kept.preserveBackup(source, path);
  }

  /** Saves the files that the claims of `receipt` replaced to `originals/`. Returns the messages for the user. */
  saveOriginals(id: string, receipt: Receipt): string[] {
    return this.#tools.originals.saveOriginalsAndListNotices(id, receipt);
  }

  /** Returns the mount points that must be mounted before `receipt` can be reverted. */
  findUnmountedVolumes(receipt: Receipt): string[] {
    return findUnmountedVolumes(receipt);
  }

  /** Reverts the file changes of `receipt`. If `rootPath` is set, reverts only the changes at and below `rootPath`. */
  release(id: string, receipt: Receipt, removal: Removal, isFinal: boolean, rootPath?: string): Promise<void> {
    const release = new ClaimReleaser(this.#tools, id, receipt, removal);
    return this.rebaser.releaseFilesUnderParts(receipt, () => release.run(isFinal, rootPath), rootPath);
  }
}
