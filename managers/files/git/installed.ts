// The `verify`, `revert` and `outdated` hooks for a clone that a receipt lists.
import {
  type Change,
  type Context,
  pathExists,
  listDirectory,
  type OutdatedItem,
  type PrepareContext,
  type Problem,
  type ReadContext,
} from "fitout/sdk";
import { Git } from "./command.ts";
import { fetchLatestCommit } from "./fetch.ts";
import { findPreviousClone } from "./install.ts";
import { trackLateChanges } from "./late-changes.ts";
import type { CloneRecord, Item } from "./types.ts";
import { getStatusLines, describeLocalChanges } from "./local-changes.ts";

const abbreviateCommit = (commit: string) => commit.slice(0, 7);
const listEntryPaths = (directory: string) => listDirectory(directory).map((name) => `${directory}/${name}`);

async function findProblems({ target, commit, baseline }: CloneRecord, context: ReadContext): Promise<Problem[]> {
  if (!pathExists(`${target}/.git`)) return [{ kind: "missing", subject: target }];
  const git = new Git(target, context);
  const head = pathExists(`${target}/.git/HEAD`) || !baseline ? await git.resolveCommit("HEAD") : undefined;
  if (head === undefined) return [{ kind: "absent", subject: target, detail: "git cannot read it" }];
  // If `baseline` is undefined, the user created the clone, so local changes are not reported as problems.
  if (!baseline) return [];
  if (head !== commit)
    return [
      { kind: "modified", subject: target, detail: `is at ${abbreviateCommit(head)}, not ${abbreviateCommit(commit)}` },
    ];
  const changes = await getStatusLines(git, "--untracked-files=no", "--no-renames", "-z");
  const entries = changes.join("\n").split("\0").filter(Boolean);
  return entries.map((entry) => ({
    kind: entry.slice(0, 2).includes("D") ? "missing" : "modified",
    subject: `${target}/${entry.slice(3)}`,
  }));
}

export async function verifyClones(changes: Change<CloneRecord>[], context: ReadContext): Promise<Problem[]> {
  return (await Promise.all(changes.map(({ after }) => findProblems(after, context)))).flat();
}

export async function revertClone({ before, after }: Change<CloneRecord>, context: Context<undefined, CloneRecord>) {
  const { target, hadFolder: hadDirectory } = { ...before, ...after };
  if (!pathExists(target) || listDirectory(target).length === 0) return undefined;
  const baseline = after.baseline ?? before?.baseline;
  if (!baseline) return { kept: "the clone was there before" };
  // Release the claims on script outputs inside the clone, so that the outputs are not detected as user changes.
  for (const file of listEntryPaths(target)) await context.files.release(file);
  const keepIf = trackLateChanges(target);
  const localChanges = await describeLocalChanges(target, baseline, context);
  if (localChanges) return { kept: localChanges };
  for (const file of hadDirectory ? listEntryPaths(target) : [target])
    await context.files.remove(file, { track: false, keepIf });
  return undefined;
}

export async function findOutdatedClones(item: Item, context: PrepareContext): Promise<OutdatedItem[]> {
  const installed = findPreviousClone(item, context);
  if (!installed) return [];
  const latest = await fetchLatestCommit(item, context);
  if (installed.commit.startsWith(latest)) return [];
  return [{ name: installed.url, current: abbreviateCommit(installed.commit), latest: abbreviateCommit(latest) }];
}
