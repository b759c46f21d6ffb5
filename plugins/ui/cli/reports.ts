import fs from "node:fs";
import path from "node:path";
import { collapseCarriageReturns, toSingleLine } from "../../../core/util/terminal-text.ts";
import { formatCount } from "../../../core/util/quantities.ts";
import type { ManagerInfo, RecoveryResult, UninstallResult, Verification } from "../../install/engine/types.ts";
import type { Installation } from "../../../sdk/contract/state.ts";
import { formatTable } from "../../../core/util/table.ts";

const NOTHING_INSTALLED = "Nothing is installed.";
const indentLine = (line: string) => `  ${toSingleLine(line)}`;

export function formatInstallations(installations: readonly Installation[]): string[] {
  if (installations.length === 0) return [NOTHING_INSTALLED];
  const rows = installations.map(({ name, version, complete, tasks, file, folder: directory, id }) => [
    name,
    String(version ?? "-"),
    complete ? "installed" : "incomplete",
    String(tasks.length),
    file && !fs.existsSync(file) ? `${file} (gone)` : (file ?? directory ?? id),
  ]);
  return formatTable([["NAME", "VERSION", "STATE", "TASKS", "FROM"], ...rows]);
}

export function formatManagers(managers: readonly ManagerInfo[]): string[] {
  const rows = managers.map(({ name, aliases, available, description = "" }) => [
    name,
    available ? "yes" : "no",
    aliases.length > 0 ? `${description} (also: ${aliases.join(", ")})`.trimStart() : description,
  ]);
  return formatTable([["MANAGER", "AVAILABLE", "DESCRIPTION"], ...rows]);
}

type Problems = Verification["installations"][number]["problems"];

/** Filters out the `problems` whose parent directory is reported as missing for the same task. */
function omitMissingDescendants(problems: Problems): Problems {
  const missing = new Set(
    problems.flatMap(({ kind, task, subject }) => (kind === "missing" ? `${task}\0${subject}` : [])),
  );
  return problems.filter(
    ({ task, subject }) => !path.isAbsolute(subject) || !missing.has(`${task}\0${path.dirname(subject)}`),
  );
}

export function formatVerification({ ok, installations }: Verification): string[] {
  if (installations.length === 0) return [NOTHING_INSTALLED];
  const lines = installations.flatMap(({ name, problems, unchecked = [] }) => {
    const uncheckedLines = unchecked.map(({ subject, reason, task }) =>
      indentLine(`Not checked: ${subject} (${task}): ${reason}`),
    );
    const verdict = uncheckedLines.length > 0 ? "nothing is wrong with what can be checked" : "as installed";
    if (problems.length === 0) return [`✔ ${toSingleLine(name)}: ${verdict}`, ...uncheckedLines];
    const reportedProblems = omitMissingDescendants(problems);
    const rows = reportedProblems.map(({ kind, subject, detail, task }) => [
      kind.replace("-", " "),
      `${subject}${detail ? `: ${detail}` : ""} (${task})`,
    ]);
    return [
      `✖ ${toSingleLine(name)}: ${formatCount(reportedProblems.length, "problem")}`,
      ...formatTable(rows).map(indentLine),
      ...uncheckedLines,
    ];
  });
  return ok ? lines : [...lines, '"fitout install" repairs what is missing; with --force it redoes everything.'];
}

export function formatLog(text: string): string[] {
  return text.replace(/\n$/, "").split("\n").map(collapseCarriageReturns);
}

export function formatUninstallResult({ name, removed, restored, kept, notes = [] }: UninstallResult): string[] {
  return [
    `Uninstalled ${toSingleLine(name)}${removed + restored > 0 ? ` (${removed} removed, ${restored} restored)` : ""}.`,
    ...kept.map(({ subject, reason }) => indentLine(`Kept ${subject}: ${reason}`)),
    ...notes.map(indentLine),
  ];
}

export function formatRecoveryResult({ recovered, left: remaining }: RecoveryResult, discarded: boolean): string[] {
  if (remaining.length === 0) {
    return [recovered === 0 ? "Nothing to recover." : `Recovered from ${formatCount(recovered, "unfinished run")}.`];
  }
  if (discarded) return ["Discarded without undoing:", ...remaining.map(indentLine)];
  const hint = 'Fix the cause and run "fitout recover" again, or add --discard to discard these records.';
  return ["Could not undo:", ...remaining.map(indentLine), hint];
}
