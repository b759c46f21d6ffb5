import path from "node:path";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { realPath } from "../../../core/util/real-path.ts";
import { createPrivateDirectory, type Warn } from "../../../core/storage/stored-files.ts";
import type { Environment, Workspace } from "../../../sdk/contract/c9.ts";
import type { Proc, Terminal } from "../../../sdk/contract/proc.ts";
import { checkFormat, createLayout, writeFormatMarker, type Layout } from "./layout.ts";
import { OwnershipFixer } from "./disk/owners.ts";
import { isEffect, Journal, type JournalHeader, type JournalLine } from "./journal/journal.ts";
import {
  listAbandonedJournals,
  closeJournal,
  recoverJournals,
  saveReceipts,
  stopAbandonedProcesses,
} from "./journal/recovery.ts";
import type { RecoveryResult } from "./journal/recovery.ts";
import type { UndoTools } from "./journal/undo.ts";
import type { Lock } from "../../../core/storage/lock.ts";
import type { FormatLoader } from "../../../sdk/contract/parts.ts";
import { Ledger } from "./receipts/ledger.ts";
import { ReceiptStore } from "./receipts/store.ts";
import { renewReserve, releaseReserveIfLowOnSpace } from "./reserve.ts";
import { writeScriptCommands } from "./script-commands.ts";
import { Transaction } from "./transaction.ts";

export interface AccessDependencies {
  layout: Layout;
  lock: Lock;
  c9: Workspace;
  proc: Proc;
  loadFormat: FormatLoader;
}

export interface AccessRequest extends JournalHeader {
  signal?: AbortSignal;
  terminal?: Terminal;
  /** The session in this process that started the requested session. */
  parent?: WriteAccess;
  /** How to handle sessions whose undo has failed before. The default is to retry the undo. */
  stuck?: "leave" | "discard";
  /**
   * If `true`, the session begins without the lock.
   * Until `acquireLock` is called, the session may only read, stage files and run prefetch commands.
   */
  deferLock?: boolean;
  onWait(text: string): void;
  onOutput(text: string): void;
  onRecovered(result: RecoveryResult): void;
  warn: Warn;
  inform(text: string): void;
}

/** One session's write access to the workspace. Acquiring the lock also recovers killed sessions. */
export class WriteAccess {
  readonly id: string;
  readonly transaction: Transaction;
  readonly #token: string;
  /** One `token:installation` entry per ancestor session, outermost first, followed by this session's entry. */
  readonly #callChain: string[];
  readonly #store: ReceiptStore;
  readonly #journal: Journal;
  readonly #undoTools: UndoTools;
  #lockAcquisition: Promise<void> | undefined;
  #unlock: (() => void) | undefined;
  #unregister: (() => void) | undefined;
  #hasCommands = false;
  readonly #dependencies: AccessDependencies;
  readonly #request: AccessRequest;

  constructor(dependencies: AccessDependencies, request: AccessRequest) {
    this.#dependencies = dependencies;
    this.#request = request;
    const { layout, lock, c9, proc, loadFormat } = dependencies;
    const { installation, name, terminal, onOutput, warn, inform } = request;
    this.#token = lock.createToken();
    this.id = this.#token.split("_")[0] ?? this.#token;
    const inherited = request.parent ? request.parent.#callChain : (c9.env.FITOUT_RUNS?.split(" ") ?? []);
    const liveAncestors = inherited.filter((entry) => entry !== "" && lock.isHeldBy(parseToken(entry)));
    this.#callChain = [...liveAncestors, `${this.#token}:${encodeURIComponent(installation ?? "")}`];
    this.#store = new ReceiptStore(layout, warn);
    this.#journal = new Journal(path.join(layout.journals, `${this.#token}.jsonl`), { installation, name }, (line) =>
      this.#assertCanWrite(line),
    );
    this.#undoTools = {
      layout,
      proc,
      variables: c9.env,
      loadFormat,
      terminal,
      onOutput,
      warn,
      inform,
      env: (commandEnv) => this.buildEnvironment(commandEnv),
    };
    const transactionOptions = {
      layout,
      home: c9.home,
      runId: this.id,
      holdsLock: () => this.#unlock !== undefined && !this.#wasEvicted(),
    };
    this.transaction = new Transaction(transactionOptions, this.#journal, new Ledger(this.#store), this.#undoTools);
  }

  async begin(): Promise<void> {
    const { installation, name, deferLock } = this.#request;
    const ancestors = this.#callChain.slice(0, -1);
    if (installation && ancestors.some((entry) => entry.endsWith(`:${encodeURIComponent(installation)}`))) {
      throw new FitoutError(
        "ERECURSIVE",
        `${name} cannot be changed by one of its own steps: fitout was invoked recursively for the same installation`,
        {
          hint: "A script may call fitout for any other installer.",
        },
      );
    }
    checkFormat(this.#dependencies.layout, this.#request.warn);
    if (deferLock) return;
    try {
      await this.acquireLock();
    } catch (error) {
      this.#releaseLocks();
      throw error;
    }
  }

  /** Waits for the lock, recovers killed sessions and reloads the receipts. Later calls return the same promise. */
  acquireLock(): Promise<void> {
    return (this.#lockAcquisition ??= this.#acquireLockAndRecover());
  }

  /** Acquires the lock if no other session holds it. Resolves to whether this session holds the lock. */
  async tryAcquireLock(): Promise<boolean> {
    if (!this.#lockAcquisition && !this.#dependencies.lock.isFree(this.#ancestorTokens)) return false;
    await this.acquireLock();
    return true;
  }

  /** Returns `commandEnv` with the variables that a command of this session needs to call fitout. */
  buildEnvironment(commandEnv: Environment = {}, installation = this.#request.installation): Environment {
    const { layout, c9 } = this.#dependencies;
    if (!this.#hasCommands) writeScriptCommands(layout.commands);
    this.#hasCommands = true;
    const searchPath = commandEnv.PATH ?? c9.env.PATH ?? "/usr/local/bin:/usr/bin:/bin";
    return {
      ...commandEnv,
      PATH: searchPath.split(":").includes(layout.commands) ? searchPath : `${layout.commands}:${searchPath}`,
      FITOUT_HOME: commandEnv.FITOUT_HOME ?? layout.root,
      FITOUT_RUNS: this.#callChain.join(" "),
      FITOUT_INSTALLATION: installation,
    };
  }

  /** Writes the commits to the receipt files for other processes to read. Must be called directly after a commit. */
  publishReceipts(): void {
    saveReceipts(this.#journal, this.#store);
  }

  /** Releases the lock. Changes that are neither committed nor rolled back are undone by the next recovery. */
  end(): void {
    const { layout, c9 } = this.#dependencies;
    try {
      if (this.#wasEvicted()) return this.#journal.close();
      closeJournal(this.#journal, this.#store, this.#request.warn);
      if (!this.#unlock) return;
      if (this.#unregister) renewReserve(layout);
      // The user files in `originals/` and `kept/` retain their owners.
      const { root, originals, kept } = createLayout(realPath(layout.root));
      new OwnershipFixer(root).restoreOwnership(root, root, [originals, kept]);
      new OwnershipFixer(c9.home).restoreOwnership(realPath(c9.cacheFolder));
    } finally {
      this.#releaseLocks();
    }
  }

  get #ancestorTokens(): string[] {
    return this.#callChain.slice(0, -1).map(parseToken);
  }

  async #acquireLockAndRecover(): Promise<void> {
    const { layout, lock } = this.#dependencies;
    const { signal, warn, onWait } = this.#request;
    createPrivateDirectory(layout.root);
    this.#unlock = await lock.acquire(this.#token, {
      signal,
      ancestors: this.#ancestorTokens,
      onWait: async (pid) => {
        onWait(`Waiting for another fitout (process ${pid}) to finish`);
        await stopAbandonedProcesses(layout, lock, this.#undoTools);
      },
    });
    if (!checkFormat(layout, warn)) writeFormatMarker(layout);
    await this.#recoverSessions();
    this.transaction.ledger.reload();
    throwIfCancelled(signal);
  }

  /**
   * Registers this session with `lock`.
   * Registration is deferred until the first change, to avoid I/O in no-op runs.
   */
  #registerSession(): void {
    createPrivateDirectory(this.#dependencies.layout.root);
    releaseReserveIfLowOnSpace(this.#dependencies.layout);
    this.#unregister ??= this.#dependencies.lock.registerSession(this.#token);
  }

  #wasEvicted(): boolean {
    const lockState = { entered: this.#unregister !== undefined, locked: this.#unlock !== undefined };
    return this.#dependencies.lock.wasEvicted(this.#token, lockState);
  }

  /**
   * Throws if `line` requires a lock that this session does not hold.
   * Every change is journalled, so all are checked.
   */
  #assertCanWrite(line: JournalLine): void {
    if (this.#wasEvicted()) {
      throw new FitoutError(
        "ELOCKLOST",
        `another fitout process considered the lock of session ${this.id} stale, and has acquired it in ${this.#dependencies.layout.locks}`,
        {
          details: ["The unfinished task is undone by that process, or by the next command."],
          hint: "Run the command again.",
        },
      );
    }
    if (!this.#unregister) this.#registerSession();
    if (isEffect(line) && !this.#unlock)
      throw new FitoutError(
        "EFAILED",
        `cannot journal the operation "${line.op}": session ${this.id} has not acquired the lock`,
      );
  }

  #releaseLocks(): void {
    const releases = [this.#unlock, this.#unregister];
    this.#unlock = this.#unregister = undefined;
    for (const release of releases) release?.();
  }

  async #recoverSessions(): Promise<void> {
    const { layout, lock } = this.#dependencies;
    const { stuck, installation, onRecovered } = this.#request;
    const listJournals = () => listAbandonedJournals(layout, lock, stuck !== "leave");
    if (listJournals().length === 0) return;
    this.#registerSession();
    await stopAbandonedProcesses(layout, lock, this.#undoTools);
    const results = await recoverJournals(layout, listJournals(), this.#store, this.#undoTools, stuck === "discard");
    results.forEach(onRecovered);
    // Abort the session, because a later retry of the failed undo could destroy the files that this session installs.
    const failedRecovery = results.find(
      (result) => installation && result.installation === installation && result.left.length > 0,
    );
    if (failedRecovery)
      throw createUndoError(
        `the rollback of an earlier session of ${failedRecovery.name} is incomplete`,
        failedRecovery.left,
      );
  }
}

const parseToken = (entry: string) => entry.split(":")[0] ?? entry;

export function createUndoError(message: string, failures: string[], errors?: FitoutError[]): FitoutError {
  return new FitoutError("EUNDO", message, {
    details: failures,
    errors,
    hint: 'Fix the cause and run "fitout recover", or discard the undo with "fitout recover --discard".',
  });
}
