import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { type Change, type Context, type Problem, type ReadContext, stat } from "fitout/sdk";
import { collectDependencies, getLocation, readPackage } from "../shared/node-modules.ts";
import type { ScriptedPackage } from "./script-policy.ts";
import { getStatePaths } from "./state-files.ts";

/** The record that a receipt stores for one package. */
export type InstalledPackage = {
  folder: string;
  name: string;
  version?: string;
  range?: string;
  /** The package's commands in node_modules/.bin. */
  commands?: string[];
  /** The packages in the dependency tree of `name`, including `name`, whose install scripts were blocked. */
  blocked?: ScriptedPackage[];
  /** The previous specifier in package.json. This field is set only in a `before` record. */
  declared?: string;
};

export type NpmContext = Context<unknown, InstalledPackage>;

async function isVersionInRange(version: string, range: string): Promise<boolean> {
  return range === "*" || range === version || (await import("semver")).default.satisfies(version, range);
}

/**
 * Returns the problem with the package `installed`, or `undefined` if the package is intact. Any version that satisfies
 * `installed.range` is accepted.
 */
export async function findPackageProblem(installed: InstalledPackage): Promise<Omit<Problem, "subject"> | undefined> {
  const { folder: directory, name, version, range, commands = [] } = installed;
  const found = readPackage(directory, getLocation(name));
  if (!found) return { kind: "absent", detail: `not found in ${directory}/node_modules` };
  if (found.version !== version && !(range && found.version && (await isVersionInRange(found.version, range)))) {
    return { kind: "modified", detail: `found version ${found.version}, expected ${version}` };
  }
  const missing = [
    ...new Set(collectDependencies(directory, [name]).missing),
    ...commands
      .filter((command) => !fs.existsSync(path.join(directory, "node_modules/.bin", command)))
      .map((command) => `.bin/${command}`),
  ];
  return missing.length > 0 ? { kind: "absent", detail: `missing ${missing.join(", ")}` } : undefined;
}

/** Returns a problem if the policy now allows a script in `blocked`, so that the engine runs the task again. */
export async function findScriptProblem(
  blocked: ScriptedPackage[] = [],
  project: string | undefined,
  context: ReadContext,
) {
  if (blocked.length === 0) return undefined;
  const [{ Settings }, { ScriptPolicy }] = await Promise.all([import("./settings.ts"), import("./script-policy.ts")]);
  const policy = new ScriptPolicy(new Settings(context, project), project, [], context);
  for (const scripted of blocked) {
    if (!(await policy.isAllowed(scripted))) continue;
    return {
      kind: "absent" as const,
      detail: `the install script of ${scripted.name} is now allowed, but has not run`,
    };
  }
  return undefined;
}

/**
 * Returns the files in `directory` that a power failure truncated. Checking every file's size is slow, so the check
 * runs only after a reboot, until a run finds no truncated file and writes `markerFile`.
 */
async function findTruncatedFiles(directory: string, context: ReadContext): Promise<string[]> {
  const file = getStatePaths(directory, context).contents;
  const writtenAt = stat(file)?.mtimeMs ?? Infinity;
  const markerFile = `${file}.checked`;
  if (writtenAt > Date.now() - os.uptime() * 1000 || (stat(markerFile)?.mtimeMs ?? 0) > writtenAt) return [];
  const { ContentIndex } = await import("./contents.ts");
  const truncatedFiles = new ContentIndex(directory, file).findTruncatedFiles();
  if (truncatedFiles.length === 0) await fs.promises.writeFile(markerFile, "").catch(() => {});
  return truncatedFiles;
}

/**
 * Returns the corrupt files of the project in `directory`. Digests are compared only if fitout manages the project,
 * because users may patch packages in other projects.
 */
async function findModifiedFiles(directory: string, context: ReadContext): Promise<string[]> {
  const [{ ContentIndex }, { isManagedProject }] = await Promise.all([import("./contents.ts"), import("./ledger.ts")]);
  const contents = new ContentIndex(directory, getStatePaths(directory, context).contents);
  return isManagedProject(directory, context) ? contents.findModifiedFiles() : contents.findTruncatedFiles();
}

async function findProblems(
  changes: Change<InstalledPackage>[],
  findCorruptFiles: typeof findTruncatedFiles,
  context: ReadContext,
) {
  const problems: Problem[] = [];
  const corruptFiles = new Map<string, string[]>();
  for (const { label, after } of changes) {
    const { folder: directory, name, blocked } = after;
    const problem = (await findPackageProblem(after)) ?? (await findScriptProblem(blocked, directory, context));
    if (problem) problems.push({ ...problem, subject: label });
    if (!corruptFiles.has(directory)) corruptFiles.set(directory, await findCorruptFiles(directory, context));
    if (problem || corruptFiles.get(directory)!.length === 0) continue;
    const used = [...collectDependencies(directory, [name]).locations];
    for (const file of corruptFiles
      .get(directory)!
      .filter((candidate) => used.some((location) => candidate.startsWith(`${location}/`)))) {
      const subject = path.join(directory, file);
      problems.push({ kind: fs.existsSync(subject) ? "modified" : "missing", subject });
    }
  }
  return problems;
}

export const checkPackages = (changes: Change<InstalledPackage>[], context: ReadContext) =>
  findProblems(changes, findTruncatedFiles, context);
export const verifyPackages = (changes: Change<InstalledPackage>[], context: ReadContext) =>
  findProblems(changes, findModifiedFiles, context);
