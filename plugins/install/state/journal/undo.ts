import { getErrorCode, toFitoutError } from "../../../../core/util/errors.ts";
import { withWorkingDirectory } from "../../../../core/util/working-directory.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import type { Environment } from "../../../../sdk/contract/c9.ts";
import type { Proc, Terminal } from "../../../../sdk/contract/proc.ts";
import { disk, listDirectory, lstat } from "../disk/calls.ts";
import { isMountPoint } from "../disk/mounts.ts";
import { isInside } from "../disk/paths.ts";
import type { Layout } from "../layout.ts";
import type { FormatLoader } from "../../../../sdk/contract/parts.ts";
import { findPartEdits, undoPartEdit } from "../parts/undo.ts";
import type { Journal, Operation, PendingOperation } from "./journal.ts";
import type { WrittenEntries } from "./fingerprints.ts";
import { resolveCommand } from "./stored-command.ts";
import { FileUndo } from "./undo-files.ts";

/** The timeout of an undo command, which is required because an undo cannot be cancelled. */
const COMMAND_TIMEOUT_MS = 10 * 60_000;

export interface UndoTools {
  layout: Layout;
  proc: Proc;
  loadFormat: FormatLoader;
  /** The environment variables that are used to resolve the references in stored commands. */
  variables: Environment;
  /** Returns the full environment for a command that was stored with `storedEnv`. */
  env(storedEnv: Environment | undefined): Environment;
  terminal?: Terminal;
  onOutput(text: string): void;
  warn: Warn;
  inform(text: string): void;
}

export interface UndoReport {
  undone: number;
  /** A message for each operation that could not be undone. The journal retains these operations for a retry. */
  left: string[];
}

function getFinishedSteps(pending: readonly PendingOperation[]): Set<string> {
  return new Set(pending.flatMap(({ operation }) => (operation.op === "finished" ? operation.step : [])));
}

async function stopStepProcesses(
  proc: Proc,
  pending: readonly PendingOperation[],
  isSelected: (step: string) => boolean,
) {
  const operations = pending
    .map(({ operation }) => operation)
    .filter((operation) => "step" in operation && isSelected(operation.step));
  const marks = operations.flatMap((operation) => (operation.op === "mark" ? operation.step : []));
  const processes = operations.filter((operation) => operation.op === "process");
  if (marks.length > 0) await proc.stopMarked(marks, processes);
}

/** Stops the processes recorded in `pending`. Finished steps are skipped: their undo commands stop their processes. */
export async function stopProcesses(proc: Proc, pending: readonly PendingOperation[]): Promise<void> {
  const finished = getFinishedSteps(pending);
  await stopStepProcesses(proc, pending, (step) => !finished.has(step));
}

/**
 * Undoes the pending operations of `journal` from `startIndex` on, latest first, and continues after a failure.
 * `notify` receives the messages about files that are moved to `kept/`.
 */
export async function undoOperations(
  journal: Journal,
  startIndex: number,
  tools: UndoTools,
  notify = tools.warn,
): Promise<UndoReport> {
  const report: UndoReport = { undone: 0, left: [] };
  const range = journal.pending.splice(startIndex);
  const finished = getFinishedSteps(range);
  await stopProcesses(tools.proc, range);
  const files = new FileUndo(tools.layout, journal, notify);
  const partEdits = findPartEdits(range);
  const writtenByPath = new Map<string, WrittenEntries>();
  const stuckPaths: string[] = [];
  const remaining: PendingOperation[] = [];

  for (const pending of range.toReversed()) {
    let { operation } = pending;
    if (operation.op === "wrote") writtenByPath.set(operation.path, operation.wrote);
    if (operation.op === "change" && !operation.wrote)
      operation = { ...operation, wrote: writtenByPath.get(operation.path) };
    // Undoing an earlier change to a path before a later one would restore the wrong content.
    const isBlocked =
      "path" in operation &&
      stuckPaths.some((stuckPath) => isInside(stuckPath, operation.path) || isInside(operation.path, stuckPath));
    if (isBlocked || operation.op === "finished" || operation.op === "wrote") {
      remaining.push(pending);
      continue;
    }
    try {
      const partEdit = partEdits.get(pending);
      if (await (partEdit ? undoPartEdit(partEdit, files, tools) : undoOperation(operation, journal, files, tools)))
        report.undone++;
    } catch (thrown) {
      const problem = formatUndoFailure(operation, thrown);
      if (operation.op !== "command" || finished.has(operation.step) || getErrorCode(thrown) === "EUNSET") {
        report.left.push(problem);
        remaining.push(pending);
        if ("path" in operation) stuckPaths.push(operation.path);
        continue;
      }
      // The undo command of an unfinished step often fails because the resource to remove was never created.
      tools.warn(`${problem}. The step had not finished, so there may have been nothing to undo.`);
    }
    journal.markOperationUndone(pending);
  }

  await stopStepProcesses(tools.proc, range, (step) => finished.has(step));
  if (report.left.length > 0) journal.pending.push(...remaining.reverse());
  else for (const pending of remaining) journal.markOperationUndone(pending);
  return report;
}

function formatUndoFailure(operation: Operation, thrown: unknown): string {
  const { code, message, hint } = toFitoutError(thrown);
  if (operation.op === "command")
    return `the undo of ${operation.label} failed: ${message}${code === "EUNSET" ? `. ${hint}` : ""}`;
  const backup = "backup" in operation && operation.backup ? `; the backup is at ${operation.backup}` : "";
  return `${"path" in operation ? operation.path : operation.op} could not be restored (${message})${backup}`;
}

/**
 * Undoes `operation` and returns whether a change was reverted.
 * The undo is idempotent, and is safe if `operation` was journalled but never performed.
 */
async function undoOperation(
  operation: Operation,
  journal: Journal,
  files: FileUndo,
  tools: UndoTools,
): Promise<boolean> {
  switch (operation.op) {
    case "change":
      return files.undoChange(operation);
    case "rewrite":
      return files.undoRewrite(operation);
    case "mkdir":
      if (!lstat(operation.path)?.isDirectory() || listDirectory(operation.path).length > 0) return false;
      if (isMountPoint(operation.path)) return false;
      disk.rmdir(operation.path);
      return true;
    case "chmod":
      if (lstat(operation.path)?.isDirectory()) disk.chmod(operation.path, operation.mode);
      return false;
    case "command":
      for (const line of await runCommand(operation, journal, tools)) tools.inform(line);
      return true;
    default:
      return false;
  }
}

/** Runs the undo command of `operation`. Returns the output lines if `command.announce` is set. */
async function runCommand(operation: Extract<Operation, { op: "command" }>, journal: Journal, tools: UndoTools) {
  const command = resolveCommand(operation.command, operation.label, tools.variables);
  let output = "";
  const options = {
    env: tools.env(command.env),
    terminal: tools.terminal,
    onOutput: command.announce ? (text: string) => void (output += text) : tools.onOutput,
    signal: AbortSignal.timeout(COMMAND_TIMEOUT_MS),
    mark: getUndoMark(journal),
  };
  await withWorkingDirectory(command.cwd, (cwd) =>
    "script" in command
      ? tools.proc.script(command.script, { ...options, cwd, args: command.args })
      : tools.proc.run(command.command, command.args, { ...options, cwd, privileged: command.privileged }),
  );
  return output.split(/\r?\n/).filter(Boolean);
}

/** Returns the process mark by which the next recovery finds and stops an orphaned undo command of `journal`. */
export function getUndoMark(journal: Journal): string {
  return `${journal.id}.undo`;
}
