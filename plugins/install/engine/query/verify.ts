import { redactStrings } from "../../../../core/util/redact.ts";
import type { Installation } from "../../../../sdk/contract/state.ts";
import { findInstallationProblems } from "./problems.ts";
import { findInstallation, loadInstallerPlugins, recoverInterruptedSessions } from "./installations.ts";
import type { EngineServices } from "../engine-services.ts";
import { createBaseScope, type Scope } from "../context/scope.ts";
import type { RunOptions, Verification } from "../types.ts";
import { listUncheckedChanges } from "./untracked-work.ts";

type InstallationReport = Verification["installations"][number];

export async function verifyInstallations(
  engine: EngineServices,
  name: string | undefined,
  options?: RunOptions,
): Promise<Verification> {
  await recoverInterruptedSessions(engine, options);
  const scope = createBaseScope(engine, { signal: options?.signal });
  const allInstallations = scope.ledger().list();
  const selected = name === undefined ? allInstallations : [await findInstallation(engine, allInstallations, name)];
  const installations: InstallationReport[] = [];
  for (const installation of selected) installations.push(await verifyInstallation(scope, installation, selected));
  for (const { installation: id = "", name: title = "a step" } of engine.state.listStuckSessions()) {
    const problem = createProblem(title, "modified", 'a failed run is not fully rolled back; run "fitout recover"');
    const existingReport = installations.find((report) => report.id === id);
    if (existingReport) existingReport.problems.push(problem);
    else if (name === undefined) installations.push({ name: title, id, problems: [problem] });
  }
  return redactStrings({ ok: installations.every(({ problems }) => problems.length === 0), installations });
}

function createProblem(name: string, kind: "modified" | "absent", detail: string) {
  return { kind, subject: name, task: name, detail };
}

async function verifyInstallation(
  scope: Scope,
  installation: Installation,
  selected: Installation[],
): Promise<InstallationReport> {
  const { id, name, complete, folder: directory = scope.directory } = installation;
  const installed = scope.ledger().get(id);
  const receipts = [...(installed?.receipts.values() ?? [])];
  const hasChanges = receipts.some(({ changes, parts }) => changes.length > 0 || parts?.length);
  const plugins = installed && hasChanges ? await loadInstallerPlugins(scope.engine, installed.header) : undefined;
  try {
    // A component in `selected` has its own report, so it is not reported again under its dependents.
    const selectedIds = new Set(selected.map((other) => other.id));
    const problems = await findInstallationProblems({ ...scope, directory }, id, true, selectedIds);
    if (!complete && !installed?.header.intact && !receipts.some(({ partial }) => partial))
      problems.push(createProblem(name, "absent", "its last run did not complete"));
    const unchecked = installed ? listUncheckedChanges(scope.engine, installed.header, receipts) : [];
    return { name, id, problems, ...(unchecked.length > 0 && { unchecked }) };
  } finally {
    plugins?.unload();
  }
}
