import fs from "node:fs";
import path from "node:path";
import ignore, { type Ignore } from "ignore";
import { readTextFile } from "../../../../core/util/json-file.ts";
import type { Workspace } from "../../../../sdk/contract/c9.ts";
import { COPY_RECORD_FILE } from "../layout.ts";
import { readGitExcludes } from "./git-excludes.ts";
import { isSecret } from "./secrets.ts";

/** Patterns that are excluded in every directory. Imported packages under node_modules are added individually. */
const DEFAULT_PATTERNS = [".git", ".hg", ".svn", ".DS_Store", "node_modules", COPY_RECORD_FILE];

/** The reason why a path is excluded from the bundle. */
export type ExclusionReason = "ignored" | "secret";

interface DirectoryRules {
  directory: string;
  patterns: Ignore;
  /** Paths that `patterns` does not apply to. */
  exempt?: Set<string>;
  /** The patterns from .fitoutignore, which is the only ignore file that may re-include a credential file. */
  fitoutPatterns?: Ignore;
}

function readPatterns(files: string[], initialPatterns: string[] = []): Ignore {
  const patterns = ignore({ ignorecase: false, allowRelativePaths: true }).add(initialPatterns);
  for (const file of files) if (fs.existsSync(file)) patterns.add(readTextFile(file));
  return patterns;
}

function readDirectoryRules(directory: string, defaults?: string[]): DirectoryRules {
  const fitoutIgnoreFile = path.join(directory, ".fitoutignore");
  return {
    directory,
    patterns: readPatterns([path.join(directory, ".gitignore"), fitoutIgnoreFile], defaults),
    fitoutPatterns: readPatterns([fitoutIgnoreFile]),
  };
}

function readExcludeRules(directory: string, c9: Workspace): DirectoryRules {
  const { files, tracked } = readGitExcludes(directory, c9);
  return { directory, patterns: readPatterns(files), exempt: tracked };
}

/** Tests `file` against the `field` patterns of each entry in `activeRules`, and returns the last match. */
function findLastRuleMatch(
  activeRules: DirectoryRules[],
  field: "patterns" | "fitoutPatterns",
  file: string,
  isDirectory: boolean,
) {
  return activeRules
    .filter(({ exempt }) => !exempt?.has(file))
    .map((rules) => rules[field]?.test(path.relative(rules.directory, file) + (isDirectory ? "/" : "")))
    .findLast((match) => match?.ignored || match?.unignored);
}

const isRepository = (directory: string) => fs.existsSync(path.join(directory, ".git"));

/** Returns the directories from the repository root to the parent of `directory`, or `[]` outside a repository. */
function listRepositoryAncestors(directory: string): string[] {
  const ancestors = [];
  for (let current = directory; !isRepository(current); ancestors.unshift(current)) {
    if (current === path.dirname(current)) return [];
    current = path.dirname(current);
  }
  return ancestors;
}

/**
 * Returns a matcher that maps a path under `start` to its exclusion reason, or to `undefined` for an included path.
 * The matcher must be called for each directory before it is called for the entries of that directory.
 */
export function createIgnoreMatcher(
  start: string,
  c9: Workspace,
): (file: string, stats: fs.Stats) => ExclusionReason | undefined {
  const ancestors = listRepositoryAncestors(start);
  // `start` was added explicitly, so discard the inherited rules that would exclude `start` itself.
  const inherited = [
    readExcludeRules(ancestors[0] ?? start, c9),
    ...ancestors.map((directory) => readDirectoryRules(directory)),
  ].filter((rules) => rules.directory === start || !findLastRuleMatch([rules], "patterns", start, true)?.ignored);
  const rulesByDirectory = new Map([[start, [...inherited, readDirectoryRules(start, DEFAULT_PATTERNS)]]]);

  return (file, stats) => {
    const activeRules = rulesByDirectory.get(path.dirname(file))!;
    if (findLastRuleMatch(activeRules, "patterns", file, stats.isDirectory())?.ignored) return "ignored";
    if (stats.isFile() && !findLastRuleMatch(activeRules, "fitoutPatterns", file, false)?.unignored && isSecret(file))
      return "secret";
    if (!stats.isDirectory()) return undefined;
    // The Git exclude rules of a nested repository replace the Git exclude rules of the outer repository.
    const parentRules = isRepository(file)
      ? [readExcludeRules(file, c9), ...activeRules.filter(({ exempt }) => !exempt)]
      : activeRules;
    rulesByDirectory.set(file, [...parentRules, readDirectoryRules(file)]);
    return undefined;
  };
}
