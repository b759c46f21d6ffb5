import fs from "node:fs";
import path from "node:path";
import { getConfigHome } from "../../../../core/util/home.ts";
import { execaSync } from "execa";
import { stat } from "../../../../core/util/file-system.ts";
import { readTextFile } from "../../../../core/util/json-file.ts";
import type { Workspace } from "../../../../sdk/contract/c9.ts";

/** The Git exclude rules that apply to a directory, other than the rules in .gitignore files. */
export interface GitExcludes {
  /** The paths of the user's global excludes file and of the repository's info/exclude file, in that order. */
  files: string[];
  /** The tracked files that match an exclude rule, and their parent directories. Git never ignores tracked files. */
  tracked: Set<string>;
}

/** Returns the common git directory of `root`. Follows the `.git` and `commondir` files of a worktree or submodule. */
function findGitCommonDirectory(root: string): string {
  const readPointerFile = (file: string, fallback: string) =>
    stat(file)?.isFile()
      ? path.resolve(
          path.dirname(file),
          readTextFile(file)
            .replace(/^gitdir:/, "")
            .trim(),
        )
      : fallback;
  const gitDirectory = readPointerFile(path.join(root, ".git"), path.join(root, ".git"));
  return readPointerFile(path.join(gitDirectory, "commondir"), gitDirectory);
}

/**
 * Returns the Git exclude rules for `root`, which is a repository root or a directory outside any repository.
 * If git is not installed, the default exclude files are used.
 */
export function readGitExcludes(root: string, c9: Workspace): GitExcludes {
  // Unset the `GIT_*` path variables, because inside a git hook they refer to the repository that runs the hook.
  const env = { ...c9.env, HOME: c9.home, GIT_DIR: undefined, GIT_WORK_TREE: undefined, GIT_INDEX_FILE: undefined };
  function runGit(...args: string[]): string {
    const options = { cwd: root, env, extendEnv: false, reject: false };
    const { failed, stdout } = execaSync("git", ["-c", "core.fsmonitor=false", ...args], options);
    return failed ? "" : stdout;
  }
  const defaultExcludesFile = path.join(getConfigHome(c9), "git/ignore");
  const globalExcludesFile = path.resolve(
    root,
    runGit("config", "--path", "--get", "core.excludesFile") || defaultExcludesFile,
  );
  const files = [globalExcludesFile, path.join(findGitCommonDirectory(root), "info/exclude")].filter((file) =>
    stat(file)?.isFile(),
  );

  const tracked = new Set<string>();
  const shouldListTracked = files.length > 0 && fs.existsSync(path.join(root, ".git"));
  for (const name of shouldListTracked
    ? runGit("ls-files", "-z", "--cached", "--ignored", "--exclude-standard").split("\0")
    : []) {
    for (let ancestor = name; ancestor && ancestor !== "."; ancestor = path.dirname(ancestor))
      tracked.add(path.join(root, ancestor));
  }
  return { files, tracked };
}
