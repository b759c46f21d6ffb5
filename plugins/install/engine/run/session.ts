import { setMaxListeners } from "node:events";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { redactStrings } from "../../../../core/util/redact.ts";
import { combineSignals } from "../../../../core/util/async.ts";
import type { WriteAccess, AccessRequest, Savepoint, Transaction } from "../../state/service.ts";
import { createBaseScope, type Activity, type Scope } from "../context/scope.ts";
import { getRunningStep, type EngineServices } from "../engine-services.ts";
import type { InstallEvent, InstallOptions, Pins, RecoveryResult } from "../types.ts";
import { SessionLog } from "./log.ts";

const MAX_BLOCKING_MS = 50;

export const getElapsedSeconds = (startTime: number) => Math.round(Date.now() - startTime) / 1000;

export interface TaskReference {
  task?: string;
  index?: number;
}

export interface SessionSubject {
  /** The installation ID, if the session operates on one installation. */
  id?: string;
  name?: string;
  directory?: string;
  stuck?: AccessRequest["stuck"];
  /** If true, `withLock` does not acquire the lock. The caller must acquire the lock through `access`. */
  deferLock?: boolean;
}

/** One install, uninstall or recovery. Holds the workspace lock, emits the events and writes the log. */
export class WorkspaceSession {
  readonly signal: AbortSignal;
  readonly scope: Scope;
  readonly log: SessionLog;
  readonly recovery: RecoveryResult = { recovered: 0, left: [] };
  /** The irreversible steps that have reported a change since the last commit. */
  readonly irreversibleSteps: string[] = [];
  /** A warning for each undo script since the last commit that a rollback will not run. */
  readonly skippedUndoScripts: string[] = [];
  /** The paths of the commands that this session installed, for the PATH hint. */
  readonly commands = new Set<string>();
  pins: Pins | undefined;
  /** The task that output and messages from lower-level services are attributed to. */
  currentTask: TaskReference = {};
  readonly #failureController = new AbortController();
  #lastYieldTime = Date.now();
  #access: WriteAccess | undefined;

  constructor(
    readonly engine: EngineServices,
    readonly subject: SessionSubject,
    readonly options: InstallOptions,
  ) {
    this.signal = combineSignals(this.#failureController.signal, options.signal);
    // Every download, command and nested step adds a listener, so Node's leak warning would be a false positive.
    setMaxListeners(0, this.signal);
    const directory = subject.directory ?? engine.c9.cwd;
    this.scope = createBaseScope(engine, {
      signal: this.signal,
      directory,
      prefix: options.prefix,
      force: options.force,
      prune: options.prune,
      ledger: () => this.transaction.ledger,
    });
    this.log = new SessionLog(engine.state.logs, subject.id);
  }

  get access(): WriteAccess {
    if (!this.#access)
      throw new FitoutError("EFAILED", 'the session property "access" was read before withLock() was called');
    return this.#access;
  }

  get activity(): Activity {
    return this.scope.activity;
  }

  get transaction(): Transaction {
    return this.access.transaction;
  }

  emit = (rawEvent: InstallEvent): void => {
    // Output arrives in chunks that can split a secret, so the code that reads the stream redacts it.
    const event = rawEvent.type === "output" ? rawEvent : redactStrings(rawEvent);
    this.log.recordEvent(event);
    try {
      this.options.onEvent?.(event);
    } catch (cause) {
      // Rethrowing could interrupt an undo, so cancel the session instead.
      this.#failureController.abort(
        new FitoutError("ECANCELLED", `the "onEvent" listener failed: ${toFitoutError(cause).message}`, { cause }),
      );
    }
  };

  notify(level: "info" | "warning" | "wait", text: string): void {
    this.emit({ type: "message", level, text, ...this.currentTask });
  }

  /**
   * Holds the lock while `callback` runs, and returns the result of `callback`. Rolls back uncommitted changes if
   * `callback` throws.
   */
  async withLock<Result>(callback: () => Promise<Result>): Promise<Result> {
    this.#access = await this.engine.state.begin({
      installation: this.subject.id,
      name: this.subject.name,
      stuck: this.subject.stuck,
      deferLock: this.subject.deferLock,
      signal: this.signal,
      terminal: this.options.terminal,
      parent: getRunningStep(this.engine)?.access,
      warn: (text) => this.notify("warning", text),
      inform: (text) => this.notify("info", text),
      onWait: (text) => this.notify("wait", text),
      onOutput: (text) => this.emit({ type: "output", text, ...this.currentTask }),
      onRecovered: ({ undone, left }) => {
        this.recovery.recovered++;
        this.recovery.left.push(...left);
        this.emit({ type: "undo", scope: "recovery", undone, left });
      },
    });
    let result: Result;
    try {
      result = await callback();
    } catch (thrown) {
      const error = await this.#rollBackSession(toFitoutError(thrown));
      try {
        this.#access.end();
      } catch (endError) {
        this.notify("warning", `the receipts will be written by the next command: ${toFitoutError(endError).message}`);
      }
      throw error;
    }
    this.#access.end();
    return result;
  }

  /**
   * Yields to the event loop if `MAX_BLOCKING_MS` has elapsed since the last yield. Synchronous steps would otherwise
   * starve signal handlers, downloads and the lock's heartbeat.
   */
  async yieldToEventLoop(): Promise<void> {
    if (Date.now() - this.#lastYieldTime > MAX_BLOCKING_MS) {
      await new Promise(setImmediate);
      this.#lastYieldTime = Date.now();
    }
    throwIfCancelled(this.signal);
  }

  /** Increments the `activity` counters after a possible system change, so that cached results are revalidated. */
  advanceRevision({ ranCommand = false } = {}): void {
    this.activity.steps++;
    if (ranCommand) this.activity.commands++;
    this.engine.registry.invalidateAvailabilityCache();
  }

  commit(): void {
    this.transaction.commit();
    this.irreversibleSteps.length = this.skippedUndoScripts.length = 0;
  }

  /** Commits the transaction, unless `options.atomic` defers the commit to the end of the session. */
  commitUnlessAtomic(): void {
    if (!this.options.atomic) this.commit();
  }

  /** Creates a savepoint and returns a rollback function, which rejects with EUNDO if the rollback is incomplete. */
  createSavepoint(scope: "branch" | "task"): (failure: FitoutError) => Promise<void> {
    const savepoint = this.transaction.createSavepoint();
    const counts = { permanent: this.irreversibleSteps.length, skipped: this.skippedUndoScripts.length };
    return (failure) => this.#rollBackTransaction(scope, failure, savepoint, counts);
  }

  async #rollBackTransaction(
    scope: "branch" | "task" | "run",
    failure: FitoutError,
    savepoint?: Savepoint,
    { permanent = 0, skipped = 0 } = {},
  ) {
    const { undone, left } = await this.transaction.rollBack(savepoint);
    if (undone > 0) this.advanceRevision();
    if (undone > 0 || left.length > 0) this.emit({ type: "undo", scope, undone, left, ...this.currentTask });
    for (const step of this.irreversibleSteps.splice(permanent))
      this.notify("warning", `${step} cannot be undone, and stays`);
    for (const text of this.skippedUndoScripts.splice(skipped)) this.notify("warning", text);
    if (left.length === 0) return;
    const cause = failure.code === "EUNDO" ? failure.errors : [failure];
    throw toFitoutError(this.engine.state.createUndoError("the rollback is incomplete", left, cause), {
      task: failure.task,
    });
  }

  async #rollBackSession(failure: FitoutError): Promise<FitoutError> {
    // The task's rollback has just failed, so it is not retried. With `--atomic`, earlier tasks are still rolled back.
    if (failure.code === "EUNDO" && !this.options.atomic) return failure;
    this.currentTask = {};
    return this.#rollBackTransaction("run", failure).then(() => failure, toFitoutError);
  }
}
