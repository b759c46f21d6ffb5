import type { Assessor } from "./assess.ts";
import { findReceiptProblems } from "../query/problems.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { listPlannedSteps, TreePlanner, type PlanningContext } from "./tree-planner.ts";
import type { PlannedTask } from "../types.ts";

/** Returns the problems that `verify` reports for an unchanged `task`, with the diffs that `--force` would apply. */
export async function planModifiedFiles(
  planning: PlanningContext,
  assessor: Assessor,
  task: ParsedTask,
): Promise<Pick<PlannedTask, "modified">> {
  const receipt = assessor.getReceipt(task);
  const scope = assessor.createTaskScope(task);
  const inspection = { thorough: true, canBeOverriddenBy: () => true };
  const problems = receipt ? await findReceiptProblems(scope, assessor.installer.id, receipt, inspection) : [];
  if (problems.length === 0) return {};
  const planner = new TreePlanner(planning, { ...scope, force: true }, await assessor.getAdditionsBefore(task));
  const diffs = listPlannedSteps(await planner.planTree(task.tree, true)).flatMap(({ diffs = [] }) => diffs);
  const modified = problems.map(({ subject, detail }) => {
    // For a text block or a configuration key, `subject` ends with the path of the containing file.
    const index = diffs.findIndex(({ path }) => subject === path || subject.endsWith(` ${path}`));
    return { subject, ...(detail && { detail }), ...(index >= 0 && { patch: diffs.splice(index, 1)[0]!.patch }) };
  });
  return { modified };
}
