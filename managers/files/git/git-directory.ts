// Inspects the repository state that `git status` and the commit history omit: refs and files in the git directory.
import fs from "node:fs";
import { listDirectory, lstat, toFsPath, type ReadContext, readLink, sha256 } from "fitout/sdk";
import type { Git } from "./command.ts";

/** Matches the paths that git rewrites itself. Refs, objects, the index and submodules are checked through git. */
const MANAGED_BY_GIT =
  /^(HEAD|FETCH_HEAD|ORIG_HEAD|AUTO_MERGE|COMMIT_EDITMSG|index|sharedindex\.\w+|shallow|packed-refs|gc\.log|refs|reftable|logs|objects|lfs|modules|info\/refs)$/;

/** The files that git's default template adds to every clone. */
const DEFAULT_FILE = /^(config|description|info\/exclude|hooks\/[^/]+\.sample)$/;

/** Returns `[relative path, digest]` for each file in `gitDirectory` that `MANAGED_BY_GIT` does not match. */
export function listMetadataFiles(gitDirectory: string, prefix = ""): [string, string][] {
  return listDirectory(`${gitDirectory}/${prefix}`)
    .sort()
    .flatMap((baseName): [string, string][] => {
      const name = prefix + baseName;
      const file = `${gitDirectory}/${name}`;
      const stats = MANAGED_BY_GIT.test(name) ? undefined : lstat(file);
      if (stats?.isDirectory()) return listMetadataFiles(gitDirectory, `${name}/`);
      if (stats?.isSymbolicLink()) return [[name, sha256(readLink(file))]];
      return stats?.isFile() ? [[name, sha256(fs.readFileSync(toFsPath(file)))]] : [];
    });
}

export const isDefaultFile = (name: string) => DEFAULT_FILE.test(name);

/** Returns an `OBJECT<tab>REF` line, as in `git ls-remote`, for each ref except local and `origin` branches. */
export async function listOtherRefs(git: Git<ReadContext>): Promise<string[]> {
  const lines = await git.queryLines(["for-each-ref", "--format=%(objectname)%09%(refname)"]);
  return lines.filter((line) => !/\trefs\/(heads|remotes\/origin)\//.test(line));
}

/**
 * Returns a description of the first entry of `refs` that is not on `origin`, or `undefined` if there is none. Queries
 * the remote, because a clone does not record whether a tag was fetched or created locally.
 */
export async function describeLocalRef(git: Git<ReadContext>, refs: string[], offline: boolean) {
  const getName = (line: string) => line.slice(line.indexOf("\t") + 1);
  const otherRef = refs.map(getName).find((name) => !name.startsWith("refs/tags/"));
  if (otherRef) return otherRef.startsWith("refs/notes/") ? "it has notes of yours" : `you added ${otherRef}`;
  if (refs.length === 0) return undefined;
  const remoteTags = offline ? undefined : await git.queryOutput("ls-remote", "--tags", "origin");
  if (remoteTags === undefined) return "its remote cannot be reached to tell whether a tag is yours";
  const remoteLines = new Set(remoteTags.split("\n"));
  const localTag = refs.find((line) => !remoteLines.has(line));
  return localTag && `it has your tag ${getName(localTag).slice("refs/tags/".length)}`;
}
