import fs from "node:fs";
import path from "node:path";
import {
  type Context,
  FitoutError,
  pathExists,
  isWithin,
  listDirectory,
  type PrepareContext,
  type ReadContext,
  realPath,
  stat,
  type StepResult,
} from "fitout/sdk";
import { trackCloneDependencies } from "./dependencies.ts";
import { normalizeUrl, Git, isSameRepository } from "./command.ts";
import { cloneRepository, isFullCommitHash, fetchLatestCommit, getPinnedCommit } from "./fetch.ts";
import { trackLateChanges } from "./late-changes.ts";
import { updateExistingClone } from "./move.ts";
import type { CloneRecord, Item, StagedClone } from "./types.ts";
import { createBaseline, getStatusLines, describeLocalChanges } from "./local-changes.ts";

const resolveTarget = (item: Item, context: ReadContext) => realPath(context.resolve(item.target));

const formatCloneOptions = ({ depth = 0, submodules = false }: Item) => `${depth} ${submodules}`;

/** Returns the record that the previous run of this task stored for `item.target`. */
export function findPreviousClone(item: Item, context: ReadContext): CloneRecord | undefined {
  const target = resolveTarget(item, context);
  return context.previous.find(({ key }) => key === target)?.after as CloneRecord | undefined;
}

/** Returns the commit from the pin, `item.ref` or the receipt, or `undefined` if the remote must resolve the ref. */
function getKnownCommit(item: Item, context: PrepareContext): string | undefined {
  const pinned = getPinnedCommit(item, context);
  if (pinned) return pinned;
  if (isFullCommitHash(item.ref)) return item.ref!.toLowerCase();
  if (context.locked) {
    throw new FitoutError("ENOTPINNED", `--locked is set, but fitout.lock has no pin for ${item.url}`, {
      hint: 'Run "fitout lock".',
    });
  }
  const previous = findPreviousClone(item, context);
  const isSame = previous?.url === normalizeUrl(item.url, context) && previous.ref === item.ref;
  return isSame && !context.upgrade ? previous.commit : undefined;
}

async function hasRemoteUrl(git: Git, url: string): Promise<boolean> {
  if (!pathExists(`${git.directory}/.git`)) return false;
  const remotes =
    (await git.queryOutput("config", "--local", "--get-regexp", "^remote\\..*\\.url$"))?.split("\n") ?? [];
  return remotes.some((line) => isSameRepository(line.replace(/^\S+ /, ""), url));
}

/** Returns the commit hash to record if the clone at `item.target` is reusable unchanged, otherwise `undefined`. */
async function findReusableCommit(item: Item, context: PrepareContext): Promise<string | undefined> {
  const git = new Git(resolveTarget(item, context), context);
  const previous = findPreviousClone(item, context);
  const knownCommit = getKnownCommit(item, context);
  const head = (await hasRemoteUrl(git, normalizeUrl(item.url, context))) ? await git.resolveCommit("HEAD") : undefined;
  if (head === undefined || (previous ? previous.shape !== formatCloneOptions(item) : item.submodules))
    return undefined;
  if (context.force && previous?.baseline) {
    if (head !== previous.commit || (await getStatusLines(git, "--untracked-files=no")).length > 0) return undefined;
  }
  // The user's clone is not updated if it is already on the requested branch.
  if (!previous && !knownCommit && (!item.ref || item.ref === (await git.queryOutput("branch", "--show-current"))))
    return head;
  const requestedCommit = knownCommit ?? (await fetchLatestCommit(item, context));
  if (head.startsWith(requestedCommit)) return previous && previous.ref !== item.ref ? undefined : head;
  return requestedCommit === previous?.commit && previous.ref === item.ref ? requestedCommit : undefined;
}

async function stageClone(item: Item, context: PrepareContext): Promise<NonNullable<StagedClone>> {
  const staged = path.join(await context.files.stage(resolveTarget(item, context)), "clone");
  const commit = await cloneRepository(item, staged, getKnownCommit(item, context), context);
  return { staged, commit, baseline: await createBaseline(staged, context) };
}

export async function prepareClone(item: Item, context: PrepareContext): Promise<StagedClone> {
  await trackCloneDependencies(normalizeUrl(item.url, context), context);
  return (await findReusableCommit(item, context)) ? undefined : stageClone(item, context);
}

function createTargetConflictError(target: string, reason: string): FitoutError {
  return new FitoutError("ETARGET", `cannot clone into ${target}: ${reason}`, {
    hint: 'The directory was not changed. Move it, or choose another "target".',
  });
}

export async function installClone(item: Item, context: Context<StagedClone, CloneRecord>): Promise<StepResult> {
  const target = resolveTarget(item, context);
  const previous = findPreviousClone(item, context);
  const requested = { target, url: normalizeUrl(item.url, context), ref: item.ref, shape: formatCloneOptions(item) };
  const recordClone = (fields: Pick<CloneRecord, "commit" | "baseline" | "hadFolder">) => {
    const after = { ...previous, ...requested, ...fields };
    // Tasks that share the clone inherit `before`, so the last uninstall can determine whether fitout
    // created the clone.
    context.record({ key: target, label: target, before: after, after });
  };
  await context.files.mkdir(path.dirname(target));

  const reusableCommit = context.prepared ? undefined : await findReusableCommit(item, context);
  if (reusableCommit) {
    recordClone({ commit: reusableCommit });
    return { changed: false };
  }

  const { staged, commit, baseline } = context.prepared ?? (await stageClone(item, context));
  const keepIf = trackLateChanges(target);
  const stats = stat(target);
  // If `target` cannot be renamed, such as a mount point, the staging directory is inside `target`.
  const isStaging = (name: string) => isWithin(staged, path.join(target, name));
  const isTargetEmpty = !pathExists(target) || (stats?.isDirectory() && listDirectory(target).every(isStaging));
  const localChanges =
    !isTargetEmpty && previous?.baseline ? await describeLocalChanges(target, previous.baseline, context) : undefined;
  if (isTargetEmpty || (previous?.baseline && !localChanges)) {
    if (stats) fs.chmodSync(staged, stats.mode & 0o7777);
    await context.files.place(staged, target, { unit: true, volatile: [".git/index"], track: false, keepIf });
    return recordClone({ commit, baseline, ...(isTargetEmpty && !previous && { hadFolder: stats !== undefined }) });
  }

  if (!(await hasRemoteUrl(new Git(target, context), requested.url))) {
    throw createTargetConflictError(
      target,
      localChanges
        ? `it is not a clone of "url", and ${localChanges}`
        : "it is not empty, and is not a clone of that URL",
    );
  }
  await updateExistingClone(item, { staged, target, commit, from: previous?.commit }, context);
  const previousBaseline = previous?.baseline;
  recordClone({
    commit,
    baseline: previousBaseline && {
      ...previousBaseline,
      commits: [...new Set([...previousBaseline.commits, ...baseline.commits])],
    },
  });
}
