// Tracks the dependencies that invalidate a prefetched clone when they change.
import path from "node:path";
import { fileURLToPath } from "node:url";
import { listDirectory, listGitConfigFiles, type PrepareContext, getFileFingerprint, stat } from "fitout/sdk";
import { Git } from "./command.ts";

/** Matches the git settings that determine a clone's source and content. `user.name`, for example, is excluded. */
const CLONE_SETTINGS_PATTERN =
  "^((url|filter|clone|submodule|lfs)\\.|init\\.templatedir$|core\\.(autocrlf|eol|symlinks|attributesfile|hookspath)$)";

function readCloneSettings(context: PrepareContext): Promise<string> {
  const key = JSON.stringify([getFileFingerprint(listGitConfigFiles(context)), context.options.env]);
  const queryGit = async () =>
    (await new Git("/", context).queryOutput("config", "--get-regexp", CLONE_SETTINGS_PATTERN)) ?? "";
  return context.once(key, queryGit);
}

function listDirectoryTree(directory: string): string[] {
  if (!stat(directory)?.isDirectory()) return [];
  return [directory, ...listDirectory(directory).flatMap((name) => listDirectoryTree(path.join(directory, name)))];
}

/** Returns a fingerprint of the refs of `repository`. Git renames ref files, which changes the directory's mtime. */
function computeRefsFingerprint(repository: string): string {
  const gitDirectory = [`${repository}/.git`, repository, `${repository}.git`].find((base) => stat(`${base}/refs`));
  // If the fingerprint function throws, the dependency is treated as changed.
  if (!gitDirectory) throw new Error(`${repository} has no refs directory`);
  const files = ["HEAD", "packed-refs", "reftable"].map((name) => path.join(gitDirectory, name));
  return getFileFingerprint([...files, ...listDirectoryTree(`${gitDirectory}/refs`)]);
}

/** Tracks the git settings and, if `url` is local, its refs. Querying a remote again would negate the prefetch. */
export async function trackCloneDependencies(url: string, context: PrepareContext): Promise<void> {
  const repository = url.startsWith("file:///") ? fileURLToPath(url) : url;
  if (path.isAbsolute(repository)) context.trackDependency("refs", () => computeRefsFingerprint(repository));
  context.trackDependency("settings", () => readCloneSettings(context), await readCloneSettings(context));
}
