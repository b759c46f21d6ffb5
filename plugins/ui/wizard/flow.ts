import fs from "node:fs";
import path from "node:path";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import { collapseCarriageReturns, toSingleLine } from "../../../core/util/terminal-text.ts";
import { formatSeconds } from "../../../core/util/quantities.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Installable, InstallEvent, InstallOptions, InstallResult } from "../../install/engine/types.ts";
import type { Review, Row, Tracker } from "../progress/types.ts";
import { ActivityMonitor } from "./activity.ts";
import { formatFailureMessage } from "./failure.ts";
import { PageConnections } from "./page-connections.ts";
import { PageTerminal } from "./page-terminal.ts";
import type { Action, Phase, SessionView, View } from "./protocol.ts";

export type FlowServices = Pick<Services, "c9" | "progress">;

interface TrackedInstaller {
  review: Review;
  tracker: Tracker;
  summary?: string;
  /**
   * Maps a task name to the `Row` of a task that an earlier attempt installed. A retry displays such
   * tasks as installed.
   */
  installedEarlier: Map<string, Row>;
  seconds: number;
}

const REFRESH_INTERVAL_MS = 200;
const MAX_LOG_LENGTH = 256 * 1024;
const CTRL_C = "\x03";

function createSessionView({ review, tracker, summary }: TrackedInstaller, phase: Phase): SessionView {
  const { title, notes, transfers } = tracker;
  const rows = tracker.rows.map((row) =>
    row.state === "running" ? { ...row, elapsed: formatSeconds((Date.now() - row.startedAt!) / 1000) } : row,
  );
  const hasIntroduction = Boolean(review.installer.introduction);
  const isUnderReview = phase === "review" && summary === undefined;
  const { items = [], changes = [], warnings = [] } = isUnderReview ? review : {};
  return { title, hasIntroduction, checklist: items, changes, warnings, rows, notes, transfers, summary };
}

/** The wizard's state machine, from the checklist to the result. The page only renders the `View` sent by `Flow`. */
export class Flow {
  readonly sessions: TrackedInstaller[] = [];
  readonly pages = new PageConnections(() => this.#createView());
  readonly #abortController = new AbortController();
  readonly #terminal = new PageTerminal(this.#abortController.signal, () => this.pages.scheduleFlush());
  readonly #activity = new ActivityMonitor(this.#terminal);
  #phase: Phase = "review";
  #isRepeatedReview = false;
  #cancelReason: string | undefined;
  #ended = false;
  #failure: View["failure"];
  #logPath: string | undefined;
  #skipFailed: (() => void) | undefined;
  #resume: (() => void) | undefined;
  readonly #services: FlowServices;
  readonly #options: InstallOptions;
  readonly #requiresConfirmation: boolean;

  constructor(
    services: FlowServices,
    options: InstallOptions,
    { requiresConfirmation }: { requiresConfirmation: boolean },
  ) {
    this.#requiresConfirmation = requiresConfirmation;
    this.#services = services;
    this.#options = options;
  }

  addInstaller(installer: Installable): boolean {
    if (this.#ended || this.#abortController.signal.aborted) return false;
    const { progress } = this.#services;
    const review = progress.createReview(installer, this.#options);
    this.sessions.push({ review, tracker: progress.track(installer), installedEarlier: new Map(), seconds: 0 });
    if (this.#phase === "review") void this.#refreshPlan(review);
    this.pages.scheduleFlush();
    return true;
  }

  cancel(): void {
    this.#abortController.abort(new FitoutError("ECANCELLED", "the install was cancelled"));
    if (this.#phase === "running") this.#setPhase("stopping");
    this.#resume?.();
  }

  /**
   * Applies `action`. Ignores an `action` that is invalid in `#phase`, which a second page or a double
   * click can send.
   */
  handleAction(action: Action): void {
    if (action.type === "tick" && this.#phase === "review") this.#toggleTask(action);
    else if (action.type === "start" && this.#phase === "review") {
      for (const { review } of this.sessions) review.accept();
      this.#resume?.();
    } else if (action.type === "retry" && this.#phase === "failed") this.#resume?.();
    else if (action.type === "skip" && this.#phase === "failed") this.#skipFailed?.();
    // Ctrl-C cancels the session. Forwarding Ctrl-C to the child process would fail one branch and start the next.
    else if (action.type === "cancel" || (action.type === "input" && action.text.includes(CTRL_C))) this.cancel();
    else if (action.type === "input") this.#terminal.writeInput(action.text);
    else if (action.type === "resize") this.#terminal.resize(action.columns, action.rows);
    else if (action.type === "answer") this.#terminal.submitAnswer(action.id, action.text);
  }

  async run(): Promise<InstallResult[]> {
    const refreshTimer = setInterval(
      () => this.#phase === "running" && this.pages.scheduleFlush(),
      REFRESH_INTERVAL_MS,
    ).unref();
    try {
      await this.#waitForUserAction();
      const results = [];
      for (const session of this.sessions) results.push(await this.#installSessionWithRetries(session));
      this.#phase = "succeeded";
      return results;
    } catch (error) {
      if (this.#phase !== "failed") this.#handleFatalError(toFitoutError(error));
      throw error;
    } finally {
      clearInterval(refreshTimer);
      this.#ended = true;
    }
  }

  async #waitForUserAction() {
    if (!this.#abortController.signal.aborted) await new Promise<void>((resolve) => (this.#resume = resolve));
  }

  #toggleTask({ session, index, ticked }: Extract<Action, { type: "tick" }>) {
    const review = this.sessions[session]?.review;
    review?.setTicked(index, ticked);
    if (review) void this.#refreshPlan(review);
    this.pages.scheduleFlush();
  }

  async #refreshPlan(review: Review) {
    if (this.#requiresConfirmation) await review.refresh(this.#abortController.signal);
    this.pages.scheduleFlush();
  }

  /** Switches to the "review" phase and waits, repeatedly, until `review.unacceptedChanges` is empty. */
  async #waitForConfirmation(review: Review) {
    for (;;) {
      await this.#refreshPlan(review);
      throwIfCancelled(this.#abortController.signal);
      if (review.unacceptedChanges.length === 0) return;
      this.#isRepeatedReview = true;
      this.#setPhase("review");
      await this.#waitForUserAction();
      this.#setPhase("running");
    }
  }

  async #installSessionWithRetries(session: TrackedInstaller): Promise<InstallResult> {
    const { review } = session;
    const original = review.installer;
    try {
      for (let isRetry = false; ; isRetry = true) {
        throwIfCancelled(this.#abortController.signal);
        this.#failure = this.#logPath = undefined;
        this.#setPhase("running");
        try {
          if (isRetry) await review.reload();
          await this.#waitForConfirmation(review);
          return await this.#installSession(session);
        } catch (error) {
          await this.#promptForRetry(session, toFitoutError(error));
        }
      }
    } finally {
      if (review.installer !== original) review.installer.close?.();
    }
  }

  #installSession(session: TrackedInstaller) {
    const { installer, options } = session.review;
    for (const row of session.tracker.rows) if (row.state === "installed") session.installedEarlier.set(row.name, row);
    session.tracker = this.#services.progress.track(installer);
    return installer.install({
      confirm: this.#requiresConfirmation ? this.#confirmReplacement : undefined,
      // The failure page offers Retry and Skip, so disable the `onFailure` prompt.
      onFailure: undefined,
      ...options,
      signal: this.#abortController.signal,
      terminal: this.#terminal,
      onEvent: (event) => {
        this.#handleEvent(session, event);
        this.#options.onEvent?.(event);
      },
    });
  }

  readonly #confirmReplacement: InstallOptions["confirm"] = async (request) => {
    const prompt = this.#services.progress.replacementQuestion(request);
    const choices = { yes: "Replace", no: "Keep my files" };
    return (await this.#terminal.ask({ prompt, secret: false, choices })) === "yes";
  };

  /**
   * Sets `#skipFailed` and returns true if every failed task is optional and `code` is not EUNDO (a
   * failed rollback).
   */
  #updateSkipAction({ review, tracker }: TrackedInstaller, { code }: FitoutError): boolean {
    const failed = tracker.rows.filter(({ state }) => state === "failed");
    const indexes = failed.flatMap(({ index = -1 }) => (review.installer.tasks[index]?.optional ? index : []));
    this.#skipFailed = undefined;
    if (failed.length === 0 || indexes.length < failed.length || code === "EUNDO") return false;
    this.#skipFailed = () => {
      review.options = { ...review.options, skip: [...(review.options.skip ?? []), ...indexes] };
      this.#resume?.();
    };
    return true;
  }

  async #promptForRetry(session: TrackedInstaller, error: FitoutError) {
    if (this.#abortController.signal.aborted || error.code === "ECANCELLED") throw error;
    this.#showFailure(error, this.#updateSkipAction(session, error));
    await this.#waitForUserAction();
    if (this.#abortController.signal.aborted) throw error;
  }

  #showFailure(error: FitoutError, skippable: boolean) {
    const undoAdvice = error.code === "EUNDO" ? error.hint : undefined;
    this.#failure = {
      ...formatFailureMessage(error, this.#services.c9.cwd),
      log: this.#readLog(),
      skippable,
      undoAdvice,
    };
    this.#setPhase("failed");
  }

  #handleFatalError(error: FitoutError) {
    if (error.code !== "ECANCELLED") return this.#showFailure(error, false);
    // If the signal is not aborted, the user declined a replacement, and `error.message` names the kept files.
    if (!this.#abortController.signal.aborted) this.#cancelReason = toSingleLine(error.message);
    this.#phase = "cancelled";
  }

  /**
   * Returns the last `MAX_LOG_LENGTH` characters of the log, or `pages.output` if the log is not in the
   * state directory.
   */
  #readLog(): string {
    const file = path.resolve(this.#logPath ?? "/");
    const isLocalLog = file.startsWith(this.#services.c9.stateFolder + path.sep) && fs.existsSync(file);
    const text = isLocalLog ? fs.readFileSync(file, "utf8").slice(-MAX_LOG_LENGTH) : this.pages.output;
    return text.split("\n").map(collapseCarriageReturns).join("\n");
  }

  #handleEvent(session: TrackedInstaller, event: InstallEvent) {
    this.#activity.recordEvent(event);
    if (event.type === "output") return this.pages.writeOutput(event.text);
    const { installedEarlier } = session;
    if (event.type === "done") {
      this.#logPath = event.log;
      session.seconds += event.seconds;
      event = { ...event, changed: event.changed || installedEarlier.size > 0, seconds: session.seconds };
    }
    const { started, step, ended, summary } = session.tracker.apply(event);
    if (ended?.state === "unchanged") Object.assign(ended, installedEarlier.get(ended.name), { index: ended.index });
    session.summary = summary;
    if (started) this.#writeLine(`${this.pages.output ? "\n" : ""}\x1b[0;1;36m${started.name}`);
    if (step) this.#writeLine(`\x1b[0;90m${step}`);
    this.pages.scheduleFlush();
  }

  #writeLine(text: string) {
    const isMidLine = /[^\n]/.test(this.pages.output.slice(-1));
    this.pages.writeOutput(`${isMidLine ? "\n" : ""}${text}\x1b[0m\n`);
  }

  #setPhase(phase: Phase) {
    this.#phase = phase;
    this.#activity.resetIdleState();
    this.pages.scheduleFlush();
  }

  #createView(): View {
    return {
      phase: this.#phase,
      ended: this.#ended,
      sessions: this.sessions.map((session) => createSessionView(session, this.#phase)),
      isPlanning: this.sessions.some(({ review }) => review.isPlanning),
      isRepeatedReview: this.#isRepeatedReview,
      delay: this.#phase === "running" ? this.#activity.delay : undefined,
      cancelReason: this.#cancelReason,
      acceptsInput: this.#terminal.acceptsInput,
      question: this.#terminal.question,
      failure: this.#failure,
      logPath: this.#logPath,
    };
  }
}
