import type { Environment } from "../../../../sdk/contract/c9.ts";
import type { ProcessId } from "../../../../sdk/contract/proc.ts";
import type { ScriptEffects } from "../receipts/script-effects.ts";
import type { Journal, JournalLine } from "./journal.ts";
import { valuesInMemory, type StoredCommand } from "./stored-command.ts";

/** Records the processes and undo commands of one step in the journal. */
export interface StepJournal {
  /** Returns the process `mark` and the `onSpawn` callback to pass to `proc`. Must be called before spawning. */
  superviseCommand(critical: boolean | undefined): { mark: string; onSpawn(process: ProcessId): void };
  /** Journals the undo `command`. A rollback in this process resolves the references in `command` from `values`. */
  registerUndo(command: StoredCommand, label: string, values?: Environment): void;
  finishStep(): void;
}

/** Journals the commands that steps run, so that a rollback or recovery can terminate and undo those commands. */
export class CommandJournal {
  /** The journal lines of each running prefetch command. */
  readonly #prefetchLines = new Set<JournalLine[]>();
  #stepCount = 0;
  readonly #journal: Journal;
  readonly #scripts: ScriptEffects;

  constructor(journal: Journal, scripts: ScriptEffects) {
    this.#journal = journal;
    this.#scripts = scripts;
  }

  /**
   * Appends the journal lines of running prefetch commands again, because a commit clears lines that recovery needs.
   */
  reappendRunningCommands(): void {
    for (const line of [...this.#prefetchLines].flat()) this.#journal.append(line);
  }

  /** Journals a prefetch command, which writes only to staging and may still be running when earlier tasks commit. */
  supervisePrefetch(critical: boolean | undefined): ReturnType<StepJournal["superviseCommand"]> & { end(): void } {
    const lines: JournalLine[] = [];
    const supervision = this.#superviseCommand(this.#createStepId(), critical, lines);
    this.#prefetchLines.add(lines);
    return { ...supervision, end: () => void this.#prefetchLines.delete(lines) };
  }

  #createStepId(): string {
    return `${this.#journal.id}.${++this.#stepCount}`;
  }

  /**
   * Journals the process mark and PID that recovery uses to find the processes of `step`.
   * Each journal line is also appended to `lines`.
   */
  #superviseCommand(step: string, critical: boolean | undefined, lines: JournalLine[] = []) {
    const appendLine = (line: JournalLine) => {
      lines.push(line);
      this.#journal.append(line);
    };
    appendLine({ op: "mark", step });
    const onSpawn = ({ pid, started }: ProcessId) => {
      try {
        appendLine({ op: "process", step, pid, started, critical });
      } catch {
        // Ignore the error: the process mark is sufficient for recovery, and the next
        // journal write reports a full disk.
      }
    };
    return { mark: step, onSpawn };
  }

  beginStep(): StepJournal {
    const step = this.#createStepId();
    let hasUndo = false;
    return {
      superviseCommand: (critical) => {
        const supervision = this.#superviseCommand(step, critical);
        this.#scripts.onCommandsStart();
        return supervision;
      },
      registerUndo: (command, label, values = {}) => {
        valuesInMemory.set(command, values);
        this.#journal.append({ op: "command", step, label, command });
        hasUndo = true;
      },
      finishStep: () => {
        this.#scripts.onCommandsEnd();
        if (hasUndo) this.#journal.append({ op: "finished", step });
      },
    };
  }
}
