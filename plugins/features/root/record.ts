// Defines a read-only copy of the claims in root's receipts, which lets the user verify a task without sudo.
import fs from "node:fs";
import { compareEntry, type CompareOptions } from "../../../core/storage/entries.ts";
import { toFsPath } from "../../../core/util/surrogate-escape.ts";
import { lstat } from "../../../core/util/file-system.ts";
import { getErrorCode } from "../../../core/util/errors.ts";
import { summarizeList } from "../../../core/util/quantities.ts";
import type { DelegatedWork, Engine } from "../../install/engine/types.ts";
import type { RecordedChange } from "../../install/state/service.ts";
import type { Change, Entry, Json, Problem } from "../../../sdk/contract/state.ts";
import type { InstalledState } from "./protocol.ts";

export type RootRecord = Json &
  Pick<InstalledState, "files" | "editedFiles" | "recordedAt" | "changes" | "permanent" | "usedPlaceholder"> & {
    /**
     * The changes that the user lacks permission to verify.
     * `canBeChecked` is `true` if the change passes the check with `thorough: false`.
     */
    hidden: { change: RecordedChange; canBeChecked: boolean }[];
    /** The id of the task's installation in root's state. */
    id: string;
    /**
     * The ids of the task's superseded installations.
     * These installations are removed after the session, unless the session is killed.
     */
    older: string[];
    hasUndoScripts: boolean;
  };

interface CheckOptions {
  /** Returns the records of all installed root tasks. */
  listRecords(): RootRecord[];
  thorough: boolean;
  signal: AbortSignal;
}

export async function findRootTaskProblems(
  changes: Change<RootRecord>[],
  engine: Engine,
  options: CheckOptions,
): Promise<Problem[]> {
  const { thorough } = options;
  const matchesEditedFile = ({ subject }: Problem) =>
    options
      .listRecords()
      .flatMap(({ editedFiles = [] }) => editedFiles)
      .some(([file, entry]) => file === subject && !findFileProblem(file, entry, { thorough }));
  const problems = changes
    .flatMap(({ after: { files, recordedAt } }) =>
      files.flatMap(([file, entry]) => findFileProblem(file, entry, { thorough, recordedAt }) ?? []),
    )
    .filter((problem) => problem.kind !== "modified" || !matchesEditedFile(problem));
  const nestedChanges = changes.flatMap(({ after }) => after.changes);
  const checkable = changes.flatMap(({ after }) => after.hidden.filter(({ canBeChecked }) => canBeChecked));
  const quickOptions = { ...options, thorough: false };
  return problems.concat(
    await engine.checkChanges(nestedChanges, options),
    await engine.checkChanges(
      checkable.map(({ change }) => change),
      quickOptions,
    ),
  );
}

/**
 * Partitions `changes` into the changes that the user can verify (`changes`) and the changes that would fail
 * verification because the user lacks read permission (`hidden`).
 */
export async function partitionChangesByReadability({ changes }: InstalledState, engine: Engine, signal: AbortSignal) {
  const areChangesIntact = async (subset: RecordedChange[], thorough: boolean) =>
    (await engine.checkChanges(subset, { signal, thorough })).length === 0;
  if (await areChangesIntact(changes, true)) return { changes, hidden: [] };
  const partition: Pick<RootRecord, "changes" | "hidden"> = { changes: [], hidden: [] };
  for (const change of changes) {
    if (await areChangesIntact([change], true)) partition.changes.push(change);
    // Omit `before`, which may contain data that only root may read.
    else
      partition.hidden.push({
        change: { ...change, before: undefined },
        canBeChecked: await areChangesIntact([change], false),
      });
  }
  return partition;
}

export function toDelegatedChanges({ files, changes, hidden, permanent, usedPlaceholder }: RootRecord): DelegatedWork {
  const denied = files.flatMap(([file, { type }]) => (isAccessDenied(file, type) ? file : []));
  const unreadable = denied.length > 0 ? [summarizeList(denied)] : [];
  const subjects = [...unreadable, ...hidden.map(({ change }) => change.label)];
  return {
    changes: [...changes, ...hidden.map(({ change }) => change)],
    permanent,
    usedPlaceholder,
    unseen: subjects.map((subject) => ({ subject, reason: "only root can read it" })),
  };
}

function isAccessDenied(file: string, type: Entry["type"]): boolean {
  try {
    if (lstat(file) && type === "file") fs.accessSync(toFsPath(file), fs.constants.R_OK);
    return false;
  } catch (error) {
    return getErrorCode(error) === "EACCES";
  }
}

function findFileProblem(subject: string, entry: Entry, options: CompareOptions): Problem | undefined {
  try {
    const status = compareEntry(subject, entry, options);
    if (status === "intact") return undefined;
    return { kind: status === "missing" ? status : entry.type === "link" ? "wrong-link" : "modified", subject };
  } catch {
    // `subject` is in a directory for which only root has search permission.
    return undefined;
  }
}
