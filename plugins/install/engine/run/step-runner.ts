import { resolveReferences } from "../../../../core/util/env-references.ts";
import { FitoutError, throwIfCancelled, toFitoutError } from "../../../../core/util/errors.ts";
import { collapseCarriageReturns } from "../../../../core/util/terminal-text.ts";
import { getCanonicalPath } from "../../../../core/util/real-path.ts";
import { redact } from "../../../../core/util/redact.ts";
import { raceWithSignal } from "../../../../core/util/async.ts";
import type { CommandOptions, CommandResult, ScriptOptions, Supervision } from "../../../../sdk/contract/proc.ts";
import type { Draft, JournalledFiles, RecordedChange, StepJournal } from "../../state/service.ts";
import type { Change, Files, Json } from "../../../../sdk/contract/state.ts";
import type { StepItem } from "../../manifest/tree.ts";
import { createUsedPin } from "../plan/pins.ts";
import { createPartRequest } from "../context/read-context.ts";
import type { RegisteredManager } from "../registry.ts";
import type { Scope } from "../context/scope.ts";
import { referenceInheritedEnv, toStorableEnv } from "../context/stored-env.ts";
import type { Context } from "../types.ts";
import { confirmReplacement } from "./confirm-replacement.ts";
import {
  createEmptyStepSources,
  recordPin,
  createPrepareContext,
  startCommand,
  type StepEvent,
} from "../prepare/context.ts";
import type { WorkspaceSession } from "./session.ts";
import { guardFiles } from "./file-guards.ts";
import { findReasonToSkipUndo } from "../uninstall/undo-policy.ts";

const TAIL_BYTES = 4096;
const TAIL_LINES = 20;
/** The timeout for a cancelled hook to return, measured from the exit of the hook's subprocesses. */
const CANCEL_GRACE_PERIOD_MS = 2_000;

/** The receipt that a context writes to. Without `draft`, changes are journalled but recorded in no receipt. */
export interface ReceiptWriter extends Pick<Context, "need" | "install"> {
  draft?: Draft;
  /** The ID of the component that owns `draft`. Unset for the task's draft. */
  id?: string;
  component<Result>(
    component: Parameters<Context["component"]>[0],
    install: (writer: ReceiptWriter) => Promise<Result>,
  ): Promise<Result>;
  release?(file: string | undefined): Promise<void>;
}

/** Runs one manager call or script, and tracks its context, its processes and the tail of its output. */
export class StepRunner {
  readonly sources = createEmptyStepSources();
  /** The return value of the `prepare` hook. */
  prepared: unknown;
  recordedChanges = false;
  readonly #journal: StepJournal;
  readonly #commands = new Set<Promise<unknown>>();
  readonly #stagingFiles: JournalledFiles[] = [];
  #outputTail = "";
  #hasEnded = false;
  #ranCommand = false;
  readonly #session: WorkspaceSession;
  readonly #scope: Scope;
  readonly #label: string;

  constructor(session: WorkspaceSession, scope: Scope, label: string) {
    this.#session = session;
    this.#scope = scope;
    this.#label = label;
    this.#journal = session.transaction.beginStep();
  }

  /** Runs `callback`, awaits the commands that `callback` started, invalidates the context, and returns the result. */
  async executeStep<Result>(callback: () => Promise<Result>): Promise<Result> {
    const { signal } = this.#scope;
    const completion = callback();
    try {
      const result = await raceWithSignal(completion, signal);
      await Promise.allSettled(this.#commands);
      this.#journal.finishStep();
      return result;
    } catch (thrown) {
      if (signal.aborted) await this.#waitForCancellation(completion);
      for (const files of signal.aborted ? [] : this.#stagingFiles) files.discardStages();
      const output = redact(this.#outputTail.split("\n").map(collapseCarriageReturns).join("\n")).trimEnd();
      throw toFitoutError(thrown, { output: output.split("\n").slice(-TAIL_LINES).join("\n") || undefined });
    } finally {
      this.#hasEnded = true;
      this.#session.advanceRevision({ ranCommand: this.#ranCommand });
    }
  }

  /** Calls `hook` in an async context that lets the engine and `proc` attribute nested calls to this step. */
  async callHook<Result>(
    manager: RegisteredManager,
    context: Context,
    hook: () => Result | Promise<Result>,
  ): Promise<Result> {
    const { engine, access } = this.#session;
    const hasEnded = () => this.#hasEnded;
    const stepState = {
      access,
      context,
      get hasEnded() {
        return hasEnded();
      },
    };
    const startsOwnProcesses = manager.definition.script || manager.definition.consumes?.includes("proc");
    return engine.currentStep.run(stepState, () =>
      startsOwnProcesses ? engine.proc.supervise(this.#createSupervision({}), hook) : hook(),
    );
  }

  runScript(code: string, options: ScriptOptions = {}, component?: string): Promise<CommandResult> {
    const { engine, subject } = this.#scope;
    const variables = { ...engine.c9.env, ...subject?.task.references.values };
    const args = options.args?.map((text) => resolveReferences(text, variables));
    return this.#runCommand(options, component, (fullOptions) => engine.proc.script(code, { ...fullOptions, args }));
  }

  /** Takes ownership of the prefetched staging directories in `files`, to discard them if the step fails. */
  adoptStagedFiles(files: JournalledFiles): void {
    this.#stagingFiles.push(files);
  }

  createContext(manager: RegisteredManager, items: readonly StepItem[], writer: ReceiptWriter): Context {
    const session = this.#session;
    const scope = this.#scope;
    const { sources } = this;
    const { options, engine } = scope;
    const files = this.#createFilesApi(writer);
    const prepareContext = createPrepareContext(scope, {
      ...session.options,
      manager,
      items,
      sources,
      pins: session.pins,
      stage: files.stage,
      run: (command, args, commandOptions = {}) =>
        this.#runCommand(commandOptions, writer.id, (fullOptions) => engine.proc.run(command, args, fullOptions)),
      emit: this.emit,
    });
    const executeMembers: Omit<Context, Exclude<keyof typeof prepareContext, "files"> | "prepared" | "prefix"> = {
      files,
      packages: session.options.packages ?? false,
      addCommand: async (name, file) => {
        if (!/^(?!\.\.?$)[^/\0]+$/.test(name))
          throw new FitoutError("EUNSAFE", `"${name}" is not a valid command name`);
        const command = getCanonicalPath(`${prepareContext.installPrefix}/bin/${name}`);
        if (getCanonicalPath(prepareContext.resolve(file)) !== command)
          await files.link(prepareContext.resolve(file), command);
        session.commands.add(command);
      },
      script: (code, scriptOptions) => this.runScript(code, scriptOptions, writer.id),
      editParts: async (file, select) => {
        const request = await createPartRequest(scope, manager, file, select);
        const selectIfActive: typeof select = (...args) => (this.#assertStepActive(), select(...args));
        return session.transaction.parts.editParts({ ...request, select: selectIfActive }, writer.draft, scope.signal);
      },
      record: (change) => void this.#recordChange(manager, writer, change),
      recordUndo: (change, command) => {
        const inheritedEnv = referenceInheritedEnv(
          scope,
          manager.definition.undoScript?.fromChange(change)?.undo ?? "",
        );
        const reason = findReasonToSkipUndo(
          scope,
          this.#recordChange(manager, writer, change, inheritedEnv),
          writer.id,
        );
        if (reason === undefined) executeMembers.undoWith({ ...command, env: { ...inheritedEnv, ...command.env } });
        else session.skippedUndoScripts.push(`The undo script of ${this.#label} was not run: ${reason}`);
      },
      onCommit: (callback) => {
        this.#assertStepActive();
        session.transaction.onCommit(callback);
      },
      undoWith: (command) => {
        this.#assertStepActive();
        this.#journal.registerUndo(
          {
            ...command,
            cwd: prepareContext.resolve(command.cwd ?? "."),
            env: toStorableEnv(scope, { ...options.env, ...command.env }),
            requiresEnv: manager.definition.undoScript !== undefined,
          },
          this.#label,
          scope.subject?.task.references.values,
        );
      },
      component: (component, install) =>
        writer.component(component, (componentWriter) => install(this.createContext(manager, items, componentWriter))),
      need: writer.need,
      install: writer.install,
    };
    return Object.defineProperties(Object.assign(prepareContext, executeMembers), {
      prepared: { get: () => this.prepared },
      // The getter records a pin on access, so a task depends on `--prefix` only if it reads `prefix`.
      prefix: { get: () => (recordPin(sources, createUsedPin("--prefix", scope.prefix)), scope.prefix) },
    }) as Context;
  }

  emit = (event: StepEvent): void => {
    if (this.#hasEnded) return;
    if (event.type === "output")
      this.#outputTail = (this.#outputTail + event.text.slice(-TAIL_BYTES)).slice(-TAIL_BYTES);
    this.#session.emit({ ...event, ...this.#session.currentTask });
  };

  #recordChange(
    manager: RegisteredManager,
    { draft }: ReceiptWriter,
    { key, label, before, after, commands }: Change,
    inheritedEnv: Record<string, string> = {},
  ): RecordedChange {
    this.#assertStepActive();
    // The JSON round trip isolates the values from later mutation, and ensures that they are serializable.
    const data = JSON.parse(JSON.stringify({ before, after: after ?? null })) as { before?: Json; after: Json };
    const { cwd, options } = this.#scope;
    const env = { ...inheritedEnv, ...toStorableEnv(this.#scope, options.env) };
    const envFields = (options.env ?? Object.keys(env).length > 0) && { env, hasCompleteEnv: true as const };
    // The `commands` of a composed step are not recorded: they are internal to the composing manager.
    const paths =
      this.#scope.depth === 0 && commands?.length ? commands.map((file) => getCanonicalPath(file)) : undefined;
    const change = { key, label: redact(label), ...data, commands: paths, manager: manager.id, cwd, ...envFields };
    draft?.addRecords("changes", [change]);
    this.recordedChanges = true;
    return change;
  }

  #createFilesApi({ draft, release }: ReceiptWriter): Files {
    const { engine, cwd, directory } = this.#scope;
    const { transaction } = this.#session;
    const files = transaction.createFiles({
      draft,
      release,
      installerDirectory: directory,
      resolve: (file) => engine.c9.resolve(file, cwd),
    });
    this.#stagingFiles.push(files);
    return guardFiles(files, {
      assertStepActive: () => this.#assertStepActive(),
      onAfterReplace: async (isDirectEdit) => draft && transaction.rebaser.rebaseReplacedFiles(draft, isDirectEdit),
      onBeforeReplace: async (file) => draft && confirmReplacement(this.#session, this.#scope, draft, file),
    });
  }

  #createSupervision({ env, critical }: CommandOptions, component?: string) {
    const session = this.#session;
    const scope = this.#scope;
    this.#ranCommand = true;
    return {
      ...this.#journal.superviseCommand(critical),
      env: session.access.buildEnvironment({ ...scope.options.env, ...env }, component),
      signal: scope.signal,
      terminal: session.options.terminal,
    };
  }

  async #runCommand(
    options: CommandOptions,
    component: string | undefined,
    spawnCommand: (options: CommandOptions & Supervision) => Promise<CommandResult>,
  ) {
    this.#assertStepActive();
    const commandPromise = startCommand(this.#scope, options, this.emit, (fullOptions) =>
      spawnCommand({ ...fullOptions, ...this.#createSupervision(options, component) }),
    );
    this.#commands.add(commandPromise);
    return commandPromise.finally(() => this.#commands.delete(commandPromise));
  }

  /** Throws if the step was cancelled or has ended, since a later change would be neither journalled nor recorded. */
  #assertStepActive(): void {
    throwIfCancelled(this.#scope.signal);
    if (this.#hasEnded)
      throw new FitoutError("EFAILED", `a context method was called after the step "${this.#label}" had ended`);
  }

  async #waitForCancellation(completion: Promise<unknown>): Promise<void> {
    if (this.#commands.size > 0) await Promise.allSettled(this.#commands);
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      completion.catch(() => {}),
      new Promise((resolve) => (timer = setTimeout(resolve, CANCEL_GRACE_PERIOD_MS))),
    ]);
    clearTimeout(timer);
  }
}
