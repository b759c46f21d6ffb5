import { type Context, FitoutError } from "fitout/sdk";
import { Git } from "./command.ts";
import { updateSubmodules } from "./fetch.ts";
import type { CloneRecord, Item, StagedClone } from "./types.ts";

interface CloneUpdate {
  /** The path of a staged clone that contains `commit`. */
  staged: string;
  target: string;
  commit: string;
  /** The commit that fitout last checked out in `target`. */
  from: string | undefined;
}

/**
 * Checks out `update.commit` in the clone at `update.target`, which has local changes. Uncommitted edits are preserved
 * and local commits remain reachable. If the checkout fails, the entire clone is restored.
 */
export async function updateExistingClone(
  item: Item,
  update: CloneUpdate,
  context: Context<StagedClone, CloneRecord>,
): Promise<void> {
  const { staged, target, commit, from } = update;
  const git = new Git(target, context, item.url);
  const createUpdateError = (reason: string, hint: string) =>
    new FitoutError("EGIT", `cannot update ${target} to commit ${commit.slice(0, 7)}: ${reason}`, {
      hint: `The clone was not changed. ${hint}`,
    });
  const isAncestor = async (tip: string, other: string | undefined) =>
    other !== undefined && (await git.queryOutput("merge-base", "--is-ancestor", tip, other)) !== undefined;

  // Updating a submodule detaches the submodule's HEAD, which would make local commits unreachable.
  const submodules = item.submodules ? await git.queryLines(["submodule", "status", "--recursive"]) : [];
  const movedSubmodule = submodules.find((line) => line.startsWith("+"))?.split(" ")[1];
  if (movedSubmodule)
    throw createUpdateError(
      `its submodule ${movedSubmodule} is at a different commit than the recorded one`,
      'Create a branch for that commit, and run "git submodule update".',
    );

  await context.files.protect(target);
  const refs = ["HEAD", "+refs/remotes/origin/*:refs/remotes/origin/*"];
  await git.run(["fetch", "--quiet", "--update-shallow", "--no-recurse-submodules", "--no-prune", staged, ...refs]);

  const branch = await new Git(staged, context).queryOutput("branch", "--show-current");
  const tip = branch ? await git.resolveCommit(`refs/heads/${branch}`) : undefined;
  // If the user has pulled or committed since, `branch` already contains `commit` and is not reset.
  const isBranchNewer = tip !== undefined && !(await isAncestor(tip, from)) && (await isAncestor(commit, tip));
  if (tip && !isBranchNewer && !(await isAncestor(tip, commit)) && !(await isAncestor(tip, from))) {
    throw createUpdateError(`its branch ${branch} has local commits`, `Run "git pull --rebase" there, and try again.`);
  }
  const reachableFrom = ["--branches", "--tags", "--remotes", commit, ...(from ? [from] : [])];
  if ((await git.queryLines(["rev-list", "--ignore-missing", "-1", "HEAD", "--not", ...reachableFrom])).length > 0) {
    throw createUpdateError(
      "HEAD has local commits that are on no branch",
      'Run "git branch NAME" there, and try again.',
    );
  }

  const checkoutArgs = !branch ? ["--detach", commit] : isBranchNewer ? [branch] : ["-B", branch, commit];
  if (!(await git.run(["checkout", "--quiet", "--no-overwrite-ignore", ...checkoutArgs, "--"], { mayFail: true }))) {
    throw createUpdateError("uncommitted changes conflict with the checkout", "Commit or stash them, and try again.");
  }
  // Without --force, `checkout-index` writes only the missing files.
  if (context.force) await git.run(["checkout-index", "--all", "--quiet"], { mayFail: true });
  if (branch && !tip) await git.run(["branch", "--quiet", `--set-upstream-to=origin/${branch}`], { mayFail: true });
  await updateSubmodules(git, item);
}
