// Builds the hints and warnings that an install reports to the user.
import fs from "node:fs";
import path from "node:path";
import { pathExists } from "../../../../core/util/file-system.ts";
import type { FitoutError } from "../../../../core/util/errors.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Draft } from "../../state/service.ts";
import { shortenText } from "../../manifest/tree.ts";
import type { Assessor } from "../plan/assess.ts";
import { createManagerAvailabilityChecker } from "../tree/availability.ts";
import { applyEnvironmentAdditions } from "../context/environment.ts";
import { findUnmetTreePrecondition } from "../tree/walk.ts";
import { getInstallPrefix, type Scope } from "../context/scope.ts";
import { findCommandConflicts } from "./command-conflicts.ts";
import type { InstallState } from "./install.ts";

/**
 * Before a first install, emits a warning if another installation has the same `name` and a missing installer file.
 */
export function warnIfInstallerMoved({ session, installer: { id, name } }: InstallState): void {
  const { ledger } = session.transaction;
  if (ledger.get(id)) return;
  const moved = ledger.list().find((other) => other.name === name && other.file && !fs.existsSync(other.file));
  if (!moved) return;
  const hint = `If the installer was moved here, run "fitout uninstall ${moved.id}", then "fitout install --force"`;
  session.notify("warning", `${name} is also installed from ${moved.file}, which no longer exists. ${hint}`);
}

/** After an install, reports tasks to prune, commands that are not on PATH, and commands that conflict. */
export async function reportHints({ session, installer, assessor, result }: InstallState): Promise<void> {
  const names = assessor.listObsoleteReceipts().map(({ name }) => name);
  if (names.length > 0)
    session.notify("info", `No longer in the installer, but installed until --prune: ${shortenText(names.join(", "))}`);
  if (session.commands.size === 0 && !result.changed) return;
  const scope = applyEnvironmentAdditions(session.scope, await assessor.getAdditionsBefore());
  for (const hint of formatPathHints(session.commands, scope)) session.notify("info", hint);
  if (!result.changed) return;
  const receipts = installer.tasks.flatMap((task) => assessor.getReceipt(task) ?? []);
  for (const conflict of findCommandConflicts(receipts, scope)) session.notify("warning", conflict);
}

/**
 * Appends to `error.details` each task after `taskIndex` that also requires a missing tool, so that one session reports
 * all missing tools.
 */
export async function addOtherMissingTools(assessor: Assessor, error: FitoutError, taskIndex: number): Promise<void> {
  for (const task of assessor.installer.tasks.slice(taskIndex + 1)) {
    if (assessor.getSkipReason(task) !== undefined || assessor.getReceipt(task)) continue;
    const scope = applyEnvironmentAdditions(assessor.createTaskScope(task), await assessor.getAdditionsAfter(task));
    const obstacle = await findUnmetTreePrecondition(task.tree, createManagerAvailabilityChecker(scope));
    if (obstacle) (error.details ??= []).push(`${task.summary.name} cannot run either: ${obstacle.message}`);
  }
}

/** Returns the files and symlinks that `draft` records in the `bin` directory of the prefix, for any manager. */
export function listInstalledCommands(draft: Draft, scope: Scope): string[] {
  const binDirectory = realPath(`${getInstallPrefix(scope)}/bin`);
  // A task may have thousands of files, so the fast `startsWith` check precedes the slower `path.dirname` call.
  return draft.notes.files.flatMap(({ path: file, after }) =>
    after && after.type !== "folder" && file.startsWith(binDirectory) && path.dirname(file) === binDirectory
      ? file
      : [],
  );
}

/** Returns a hint for each directory of `commands` that is not on the scope's PATH. */
function formatPathHints(commands: Iterable<string>, { engine, options }: Scope): string[] {
  const pathEntries = (options.env?.PATH ?? engine.c9.env.PATH ?? "").split(":");
  const isOnPath = (directory: string) =>
    pathEntries.some((entry) => entry === directory || isSameDirectory(entry, directory));
  const existingFiles = [...commands].filter(pathExists);
  const directories = [...new Set(existingFiles.map((file) => path.dirname(file)))].filter(
    (directory) => !isOnPath(directory),
  );
  return directories.map((directory) => {
    const names = existingFiles.filter((file) => path.dirname(file) === directory).map((file) => path.basename(file));
    const { home } = engine.c9;
    const portablePath = directory.startsWith(`${home}/`) ? `~${directory.slice(home.length)}` : directory;
    const hint = `Add it, or add the step { environment: { path: ${JSON.stringify(portablePath)}, profile: true } }`;
    return `${directory} is not on PATH, so your shell will not find ${shortenText(names.join(", "))}. ${hint}`;
  });
}

function isSameDirectory(entry: string, directory: string): boolean {
  try {
    return path.isAbsolute(entry) && realPath(entry) === directory;
  } catch {
    // PATH may contain an inaccessible directory.
    return false;
  }
}
