// Finds commands with the same name that several tasks, or several steps of one task, install.
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Draft, Receipt } from "../../state/service.ts";
import type { Entry } from "../../../../sdk/contract/state.ts";
import { getInstallPrefix, type Scope } from "../context/scope.ts";

interface Command {
  file: string;
  task: string;
  /** Identifies the package or task that installed `file`. Commands with the same `provider` do not conflict. */
  provider: string;
  /** True if a manager reported the command, false if it was inferred from a file in a `bin` directory. */
  isDeclared: boolean;
  entry?: Entry;
}

const isCommandClaim = ({ path: file, after, patched, loose, shared }: Receipt["claims"][number]) =>
  after !== undefined && after.type !== "folder" && !patched && !loose && !shared && /\/bin\/[^/]+$/.test(file);

function listCommands({ name: task, key, claims, changes }: Receipt): Command[] {
  const commands = new Map<string, Command[]>();
  for (const { manager, key: changeKey, after, commands: files = [] } of changes) {
    for (const file of files) {
      const provider = JSON.stringify([manager, changeKey, after]);
      commands.set(file, [...(commands.get(file) ?? []), { file, task, provider, isDeclared: true }]);
    }
  }
  for (const { path: file, after: entry } of claims.filter(isCommandClaim)) {
    if (!commands.has(file)) commands.set(file, [{ file, task, provider: key, isDeclared: false, entry }]);
  }
  return [...commands.values()].flat();
}

/** Returns the real path of `file`, or `file` if resolution fails: PATH may contain an inaccessible directory. */
function tryResolveRealPath(file: string): string {
  try {
    return realPath(file);
  } catch {
    return file;
  }
}

const CONFLICT_HINT = "Remove one of them, or install it into another directory.";

/** Returns a warning for each pair of conflicting commands in `receipts`. `scope` supplies the prefix and PATH. */
export function findCommandConflicts(receipts: readonly Receipt[], scope: Scope): string[] {
  const pathEntries = (scope.options.env?.PATH ?? scope.engine.c9.env.PATH ?? "").split(":");
  const searchPath = [...pathEntries, `${getInstallPrefix(scope)}/bin`].filter((entry) => path.isAbsolute(entry));
  const pathDirectories = new Set(searchPath.map(tryResolveRealPath));
  const isOnPath = ({ file }: Command) => pathDirectories.has(path.dirname(file));

  function formatConflictWarning(earlier: Command, later: Command): string | undefined {
    const isSharedFile = !later.isDeclared && !isOnPath(later) && isDeepStrictEqual(earlier.entry, later.entry);
    if (earlier.provider === later.provider || isSharedFile) return undefined;
    const subject =
      earlier.task === later.task ? `Two steps of "${later.task}"` : `"${earlier.task}" and "${later.task}"`;
    const summary = `${subject} both install the command ${path.basename(later.file)}`;
    if (earlier.file === later.file) return `${summary}, so ${later.file} is the one installed last. ${CONFLICT_HINT}`;
    const pair = [earlier, later];
    const canShadow = pair.some(isOnPath) && pair.every((command) => command.isDeclared || isOnPath(command));
    if (!canShadow || tryResolveRealPath(earlier.file) === tryResolveRealPath(later.file)) return undefined;
    return `${summary}, as ${earlier.file} and ${later.file}. The order of PATH decides which one runs.`;
  }

  const commandsByName = new Map<string, Command[]>();
  return receipts.flatMap(listCommands).flatMap((command) => {
    const earlier = commandsByName.get(path.basename(command.file)) ?? [];
    const conflict = earlier.map((other) => formatConflictWarning(other, command)).findLast(Boolean);
    commandsByName.set(path.basename(command.file), [...earlier, command]);
    return conflict ?? [];
  });
}

/** Returns a warning for each command that `draft` records twice. A receipt stores only the last write to a path. */
export function findOverwrittenCommands(draft: Draft, task: string): string[] {
  const latest = new Map<string, string>();
  return draft.notes.files.filter(isCommandClaim).flatMap(({ path: file, after }) => {
    const [previous, current] = [latest.get(file), JSON.stringify(after)];
    latest.set(file, current);
    if (previous === undefined || previous === current) return [];
    return `Two steps of "${task}" both install the command ${path.basename(file)}, so ${file} is the one installed last. ${CONFLICT_HINT}`;
  });
}
