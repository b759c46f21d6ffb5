// Detects data in a clone that cannot be restored from the remote. Comparing files is insufficient, because
// `git status` and `git fetch` rewrite files in the git directory.
import fs from "node:fs";
import path from "node:path";
import { pathExists, listDirectory, type PrepareContext, type ReadContext, sha256 } from "fitout/sdk";
import { Git } from "./command.ts";
import { describeLocalRef, isDefaultFile, listMetadataFiles, listOtherRefs } from "./git-directory.ts";
import type { Baseline } from "./types.ts";

type Repository = Git<ReadContext>;

const SUBMODULE_MODE = "160000";

/** Returns a `Git` instance for the clone in `directory` and for each checked-out submodule. */
async function listRepositories(directory: string, context: ReadContext): Promise<Repository[]> {
  const root = new Git(directory, context);
  if (!pathExists(`${directory}/.gitmodules`)) return [root];
  const submodulePaths = await root.queryLines(["submodule", "--quiet", "foreach", "--recursive", "pwd"]);
  return [root, ...submodulePaths.map((submodule) => new Git(submodule, context))];
}

/**
 * Returns the commits that are reachable neither from a remote branch nor from `excludedCommits`, including stashes and
 * commits that only the reflog references.
 */
function listUnpushedCommits(git: Repository, excludedCommits: string[], ...flags: string[]): Promise<string[]> {
  const input = excludedCommits.map((commit) => `^${commit}\n`).join("");
  return git.queryLines(
    ["rev-list", ...flags, "--ignore-missing", "--stdin", "--all", "--reflog", "--not", "--remotes"],
    input,
  );
}

interface RepositoryState {
  head: string;
  setup: unknown;
  refs: string[];
  metadata: [name: string, digest: string][];
}

async function readState(git: Repository): Promise<RepositoryState> {
  const args = ["rev-parse", "--absolute-git-dir", "HEAD^{commit}", "--symbolic", "--branches"];
  const [[gitDirectory = "", head = "", ...branches], refs] = await Promise.all([
    git.queryLines(args),
    listOtherRefs(git),
  ]);
  const hooks = listDirectory(`${gitDirectory}/hooks`).filter((name) => !name.endsWith(".sample"));
  const files = ["config", "info/exclude", ...hooks.sort().map((name) => `hooks/${name}`)].map((name) => {
    const file = path.join(gitDirectory, name);
    return fs.existsSync(file) && fs.statSync(file).isFile() ? fs.readFileSync(file, "latin1") : name;
  });
  const setup = [
    files,
    branches,
    listDirectory(`${gitDirectory}/worktrees`),
    listDirectory(`${gitDirectory}/modules`).sort(),
  ];
  return { head, setup, refs, metadata: listMetadataFiles(gitDirectory) };
}

function computeDigests(states: RepositoryState[]): Required<Omit<Baseline, "commits">> {
  const hashField = (field: keyof RepositoryState) => sha256(JSON.stringify(states.map((state) => state[field])));
  return { setup: hashField("setup"), refs: hashField("refs"), metadata: hashField("metadata") };
}

/** Returns the unpushed commits of `git` that have no unpushed descendant, to limit the size of the receipt. */
async function listUnpushedTips(git: Repository): Promise<string[]> {
  const lines = (await listUnpushedCommits(git, [], "--parents")).map((line) => line.split(" "));
  const parents = new Set(lines.flatMap((line) => line.slice(1)));
  return lines.flatMap(([commit = ""]) => (parents.has(commit) ? [] : commit));
}

export async function createBaseline(directory: string, context: ReadContext): Promise<Baseline> {
  const repositories = await listRepositories(directory, context);
  const [states, tips] = await Promise.all([
    Promise.all(repositories.map(readState)),
    Promise.all(repositories.map(listUnpushedTips)),
  ]);
  // The remote's branch may be rewritten later, and then only the reflog has the commit that was checked out.
  const commits = new Set([...states.map(({ head }) => head), ...tips.flat()]);
  return { commits: [...commits], ...computeDigests(states) };
}

/** Returns the lines of `git status --porcelain`, overriding user settings that would hide changes. */
export function getStatusLines(git: Repository, ...flags: string[]): Promise<string[]> {
  const settings = ["core.fsmonitor=", "core.trustctime=true", "core.checkStat=default"].flatMap((pair) => [
    "-c",
    pair,
  ]);
  return git.queryLines([...settings, "status", "--porcelain", "--ignore-submodules=none", ...flags]);
}

async function describeRepositoryChanges(git: Repository, { commits }: Baseline): Promise<string | undefined> {
  const [status, stash, localCommits, files, prunable] = await Promise.all([
    getStatusLines(git, "--untracked-files=normal", "--ignored"),
    git.resolveCommit("refs/stash"),
    listUnpushedCommits(git, commits),
    git.queryLines(["ls-files", "-v", "--stage", "-z"]),
    git.queryLines(["prune", "--dry-run"]),
  ]);
  if (stash) return "it has a stash of yours";
  if (localCommits.length > 0) return "it has commits of yours";
  // A deleted file can be restored from the repository, so it is not a local change.
  const change = status.find((line) => !line.startsWith(" D"));
  if (change) return `you ${/^[?!]/.test(change) ? "added" : "edited"} ${change.slice(3)}`;
  const directories = new Set(["."]);
  for (const entry of files.join("\n").split("\0").filter(Boolean)) {
    const name = entry.slice(entry.indexOf("\t") + 1);
    if (!entry.startsWith("H")) return `git was told to overlook edits of ${name}`;
    // Git does not scan the directory of a submodule that is not checked out.
    const entries = entry.startsWith(`H ${SUBMODULE_MODE}`) ? listDirectory(`${git.directory}/${name}`) : [];
    if (entries.length > 0 && !entries.includes(".git")) return `you added ${name}/${entries[0]}`;
    // `git status` does not report a repository that was created in a tracked directory.
    for (let parent = path.dirname(name); !directories.has(parent); parent = path.dirname(parent)) {
      if (pathExists(`${git.directory}/${parent}/.git`)) return `you added ${parent}/.git`;
      directories.add(parent);
    }
  }
  // The `prunable` objects can still restore a dropped stash or previously staged content.
  return prunable.some((line) => /^[0-9a-f]{40,} /.test(line)) ? "it has unreachable objects of yours" : undefined;
}

/**
 * Returns a description of the changes in `directory` since `baseline`, or of a git failure. Returns `undefined` if
 * `directory` can be removed without data loss.
 */
export async function describeLocalChanges(
  directory: string,
  baseline: Baseline,
  context: PrepareContext,
): Promise<string | undefined> {
  try {
    if (!pathExists(`${directory}/.git/HEAD`)) return "it is no longer a clone";
    const repositories = await listRepositories(directory, context);
    async function findRepositoryChange(find: (git: Repository, index: number) => Promise<string | undefined>) {
      for (const [index, git] of repositories.entries()) {
        const description = await find(git, index);
        if (description)
          return git.directory === directory
            ? description
            : `in ${path.relative(directory, git.directory)}, ${description}`;
      }
      return undefined;
    }
    const description = await findRepositoryChange((git) => describeRepositoryChanges(git, baseline));
    if (description) return description;
    const states = await Promise.all(repositories.map(readState));
    const digests = computeDigests(states);
    if (digests.setup !== baseline.setup) return "you changed its branches, settings or hooks";
    const hasNewMetadata = baseline.metadata
      ? digests.metadata !== baseline.metadata
      : states.some(({ metadata }) => metadata.some(([name]) => !isDefaultFile(name)));
    if (hasNewMetadata) return "you changed files in its .git directory";
    if (digests.refs === baseline.refs) return undefined;
    return await findRepositoryChange((git, index) => describeLocalRef(git, states[index]!.refs, context.offline));
  } catch {
    context.signal.throwIfAborted();
    return "git cannot tell whether it holds work of yours";
  }
}
