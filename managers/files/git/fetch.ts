// Operations that contact the remote: resolving a ref to a commit, and cloning it.
import fs from "node:fs";
import path from "node:path";
import { FitoutError, pathExists, type PrepareContext, sha256 } from "fitout/sdk";
import { normalizeUrl, Git, isLocalUrl } from "./command.ts";
import type { Item } from "./types.ts";

/** `name` is the branch or tag to clone. If `name` is undefined, `commit` is checked out as a detached HEAD. */
type ResolvedRef = { commit: string; name?: string };

export const isFullCommitHash = (ref = "") => /^([0-9a-f]{40}|[0-9a-f]{64})$/i.test(ref);

/** Resolves `ref` on the remote, or returns `undefined` if `ref` is not found. A short hash is not expanded. */
async function resolveRemoteRef({ url, ref }: Item, context: PrepareContext): Promise<ResolvedRef | undefined> {
  if (isFullCommitHash(ref)) return { commit: ref!.toLowerCase() };
  const remoteUrl = normalizeUrl(url, context);
  if (context.offline && !isLocalUrl(remoteUrl)) throw createOfflineError(remoteUrl);
  // A branch takes precedence over a tag of the same name, as in `git clone`, and a peeled tag over the tag object.
  const refs = !ref
    ? ["HEAD"]
    : ref === "HEAD" || ref.startsWith("refs/")
      ? [ref]
      : [`refs/heads/${ref}`, `refs/tags/${ref}`];
  const names = refs.flatMap((name) => [`${name}^{}`, name]);
  const lines = await new Git("/", context, url).queryLines(["ls-remote", "--", remoteUrl, ...names]).catch((cause) => {
    if (!(cause instanceof FitoutError) || cause.code !== "EGIT") throw cause;
    const hint = 'Check "url". A private repository needs an SSH key or a credential helper.';
    throw new FitoutError("EGIT", `cannot read the repository ${remoteUrl}`, { details: cause.details, hint });
  });
  const commits = new Map(lines.map((line) => line.split("\t").reverse() as [string, string]));
  const matchedName = names.find((name) => commits.has(name));
  if (matchedName)
    return { commit: commits.get(matchedName)!, name: /^refs\/(?:heads|tags)\/([^^]+)/.exec(matchedName)?.[1] };
  return /^[0-9a-f]{4,}$/i.test(ref ?? "") ? { commit: ref!.toLowerCase() } : undefined;
}

function createOfflineError(remoteUrl: string): FitoutError {
  return new FitoutError("EOFFLINE", `cannot clone ${remoteUrl} offline`, {
    hint: 'Use "fitout bundle" to include the clone.',
  });
}

function createMissingRefError({ url, ref }: Item, context: PrepareContext, commit?: string): FitoutError {
  const description = commit
    ? `commit ${commit}`
    : ref
      ? `branch, tag or commit "${ref}"`
      : "commit on its default branch";
  const hint = commit && commit !== ref ? 'If its history was rewritten on purpose, run "fitout upgrade".' : undefined;
  return new FitoutError("EGIT", `${normalizeUrl(url, context)} has no ${description}`, { hint });
}

export async function fetchLatestCommit(item: Item, context: PrepareContext): Promise<string> {
  const resolved = await resolveRemoteRef(item, context);
  if (!resolved) throw createMissingRefError(item, context);
  return resolved.commit;
}

/** Fetches `commit` if missing from the clone. Returns the full hash, or `undefined` if the remote lacks `commit`. */
export async function fetchCommit(git: Git, commit: string, { depth }: Item): Promise<string | undefined> {
  const shallow = depth ? [`--depth=${depth}`] : [];
  const allRefs = ["--tags", "origin", "+refs/heads/*:refs/remotes/origin/*"];
  const isShallow = pathExists(`${git.directory}/.git/shallow`);
  // Some servers reject a fetch by commit hash, and all servers reject an abbreviated hash.
  const attempts = [[...shallow, "origin", commit], isShallow ? ["--unshallow", ...allRefs] : allRefs];
  for (const attempt of attempts.slice(isFullCommitHash(commit) ? 0 : 1)) {
    const fullCommit = await git.resolveCommit(commit);
    if (fullCommit) return fullCommit;
    await git.run(["fetch", "--quiet", ...attempt], { mayFail: true });
  }
  return git.resolveCommit(commit);
}

export async function updateSubmodules(git: Git, { submodules, depth }: Item): Promise<void> {
  if (!submodules) return;
  await git.run(["submodule", "--quiet", "update", "--init", "--recursive", ...(depth ? [`--depth=${depth}`] : [])]);
}

async function cloneRemote(
  item: Item,
  directory: string,
  requestedCommit: string | undefined,
  context: PrepareContext,
  extraFlags: string[],
) {
  const remoteUrl = normalizeUrl(item.url, context);
  if (context.offline && !isLocalUrl(remoteUrl)) throw createOfflineError(remoteUrl);
  const resolved = item.ref === undefined ? undefined : await resolveRemoteRef(item, context);
  const staysOnBranch = resolved?.name !== undefined || item.ref === undefined;
  // Without a specific commit, the default checkout of `git clone` is correct.
  const checkoutCommit = requestedCommit ?? (staysOnBranch ? undefined : resolved?.commit);
  if (!checkoutCommit && !staysOnBranch) throw createMissingRefError(item, context);
  context.progress({ text: `cloning ${remoteUrl}` });
  // Without --no-local, a clone of a path ignores the depth and shares its files with the source.
  const flags = ["--quiet", "--no-local", "--origin=origin", ...extraFlags];
  if (checkoutCommit) flags.push("--no-checkout");
  if (resolved?.name) flags.push(`--branch=${resolved.name}`);
  if (item.depth) flags.push(`--depth=${item.depth}`);
  await new Git(path.dirname(directory), context, item.url)
    .run(["clone", ...flags, "--", remoteUrl, directory])
    .catch(async (error: unknown) => {
      // If the remote is unreachable, `resolveRemoteRef` throws a more specific error.
      if (!resolved) await resolveRemoteRef(item, context);
      throw error;
    });

  const git = new Git(directory, context, item.url);
  const commit = await (checkoutCommit ? fetchCommit(git, checkoutCommit, item) : git.resolveCommit("HEAD"));
  if (commit === undefined) throw createMissingRefError(item, context, checkoutCommit);
  if (checkoutCommit)
    await git.run(staysOnBranch ? ["reset", "--quiet", "--hard", commit] : ["checkout", "--quiet", "--detach", commit]);
  await updateSubmodules(git, item);
  return commit;
}

/** Returns a machine-independent bundle entry name: a hash of `commit` and the unresolved item, minus credentials. */
function getBundleEntryName({ url, ref, depth, submodules }: Item, commit: string | undefined): string {
  return sha256(JSON.stringify([url.replace(/\/\/[^/]*@/, "//"), ref, depth, submodules, commit])).slice(0, 16);
}

export function getPinnedCommit(item: Item, context: PrepareContext): string | undefined {
  const pin = context.pin(item) as { commit?: unknown } | undefined;
  if (pin === undefined) return undefined;
  if (typeof pin.commit === "string" && isFullCommitHash(pin.commit)) return pin.commit;
  throw new FitoutError(
    "EINVALID",
    `the pinned "commit" of ${normalizeUrl(item.url, context)} in fitout.lock is not a full commit hash`,
    {
      hint: 'Run "fitout lock".',
    },
  );
}

/** Clones `requestedCommit` (default: the latest commit of `item.ref`) into `directory`. Returns the commit hash. */
export async function cloneRepository(
  item: Item,
  directory: string,
  requestedCommit: string | undefined,
  context: PrepareContext,
) {
  const vendoredPath = context.vendored && path.join(context.vendored, getBundleEntryName(item, requestedCommit));
  if (!vendoredPath || !pathExists(vendoredPath)) return cloneRemote(item, directory, requestedCommit, context, []);
  await fs.promises.cp(vendoredPath, directory, { recursive: true, verbatimSymlinks: true });
  return requestedCommit!;
}

export async function createPin(item: Item, context: PrepareContext) {
  const commit = await fetchLatestCommit(item, context);
  if (isFullCommitHash(commit)) return { commit };
  return { commit: await cloneRemote(item, `${await context.files.stage(item.target)}/clone`, commit, context, []) };
}

export async function vendorClone(item: Item, vendorDirectory: string, context: PrepareContext): Promise<void> {
  const commit = getPinnedCommit(item, context);
  const directory = path.join(vendorDirectory, getBundleEntryName(item, commit));
  // Exclude the bundle author's hooks and e-mail address, which the template and the reflog would add.
  if (!pathExists(directory)) await cloneRemote(item, directory, commit, context, ["--template="]);
  for (const name of fs.readdirSync(`${directory}/.git`, { recursive: true, encoding: "utf8" })) {
    if (/(^|\/)logs\/HEAD$/.test(name)) fs.rmSync(path.dirname(`${directory}/.git/${name}`), { recursive: true });
  }
}
