import type { FitoutError } from "../../../core/util/errors.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import type { Warn } from "../../../core/storage/stored-files.ts";
import type { Draft } from "./draft.ts";
import type { JournalHeader } from "./journal/journal.ts";
import type { Logs } from "./logs.ts";
import type { Replacement } from "./parts/preview.ts";
import type { PartRequest } from "./parts/stack.ts";
import type { FileFormat, FormatLoader, PartPreview } from "../../../sdk/contract/parts.ts";
import type { Inspection } from "./receipts/inspect.ts";
import type { Ledger } from "./receipts/ledger.ts";
import type { Input, Receipt, RecordedChange } from "./receipts/receipt.ts";
import type { WriteAccess, AccessRequest } from "./write-access.ts";
import type { InputOptions, Problem } from "../../../sdk/contract/state.ts";

export type { JournalledFiles } from "./files.ts";
export type { LogWriter } from "./logs.ts";
export type { Choices, Header, Input, Receipt, RecordedChange, UsedPin } from "./receipts/receipt.ts";
export type { Removal } from "./receipts/release.ts";
export type { StepJournal } from "./journal/commands.ts";
export type { Savepoint, Transaction } from "./transaction.ts";
export type { Draft, Inspection, Ledger, PartRequest, WriteAccess, AccessRequest };

/** The engine's state store. `State` is not part of the public API; managers access it through their context. */
export interface State extends PluginApi {
  readonly logs: Logs;
  /** Acquires the lock and runs recovery, unless `request.deferLock` is set. The caller must call `end`. */
  begin(request: AccessRequest): Promise<WriteAccess>;
  /** Returns the current receipts, for reading without the lock. */
  read(warn?: Warn): Ledger;
  /** Returns the receipts, including the commits of killed sessions. Unlike `read`, never modifies a corrupt file. */
  peek(warn?: Warn): Ledger;
  /**
   * Counts the user's files and symlinks at or below `path`, excluding those that the running `draft` wrote. Counting
   * may stop at `limit`.
   */
  countUserFiles(ledger: Ledger, path: string, draft?: Draft, limit?: number): number;
  /** Returns the reason why a write to `path` would fail, or `undefined` if no failure can be predicted. */
  findWriteObstacle(path: string, ledger: Ledger): string | undefined;
  /** Returns whether a manifest with `digest` was installed as `id`, and so is known to be valid. */
  wasChecked(id: string, digest: string): boolean;
  /** Returns whether a terminated session has left a journal to recover. */
  needsRecovery(): boolean;
  /** Returns the sessions whose undo has failed and awaits a retry. */
  listStuckSessions(): JournalHeader[];
  inspect(ledger: Ledger, id: string, receipt: Receipt, inspection: Inspection): Promise<Problem[]>;
  /** Returns whether `receipt` or a later receipt has a claim on `path` or on a part of that file. */
  isClaimedSince(ledger: Ledger, receipt: Receipt, path: string): boolean;
  /** Sets `loader` as the function that loads a manager's `FileFormat`. The engine calls this method once. */
  setFormatLoader(loader: FormatLoader): void;
  previewEdit(ledger: Ledger, request: PartRequest): PartPreview;
  /** Returns the text before and after `replacement` is applied to a file, with the claimed parts preserved. */
  previewReplacement(replacement: Replacement): Promise<PartPreview | undefined>;
  /** Returns the values that `receipt` claims in files, as changes that can be verified without a ledger. */
  recordValues(receipt: Receipt): RecordedChange[];
  /** Returns the problems in the `changes` that `recordValues` created. Other changes are ignored. */
  inspectRecordedValues(format: FileFormat, changes: readonly RecordedChange[], thorough: boolean): Problem[];
  readInput(path: string, options?: InputOptions): Input;
  hasChanged(input: Input): boolean;
  isUntouched(input: Input): boolean;
  createUndoError(message: string, failures: string[], errors?: FitoutError[]): FitoutError;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    state: State;
  }
}
