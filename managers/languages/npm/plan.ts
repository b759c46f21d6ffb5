// Computes the changes that a step requires in its directory. Prefetch and execution share this read-only module.
import fs from "node:fs";
import path from "node:path";
import { type PrepareContext, realPath, redact } from "fitout/sdk";
import { readLayout, getLocation, listPackageLocations } from "../shared/node-modules.ts";
import { parseSpecs, hasSameSource } from "../shared/npm-specs.ts";
import { findPackageProblem } from "./check.ts";
import { listCommands } from "./commands.ts";
import { ContentIndex, findContainingPackage } from "./contents.ts";
import { readBlockedScripts, isManagedProject } from "./ledger.ts";
import { isPinSatisfied } from "./lock-tree.ts";
import { findManagerConflict } from "./other-tools.ts";
import { computeIntegrity } from "./pins.ts";
import { readDeclaredDependencies, readLockTree } from "./project.ts";
import { findPackageName, parseRequests, type Item, type InstallJob, type Request } from "./requests.ts";
import { ScriptPolicy } from "./script-policy.ts";
import { Settings } from "./settings.ts";
import { getStatePaths } from "./state-files.ts";

/**
 * Returns the semver range that the installed version must satisfy. Returns `*` if `kind` is "directory", and
 * `undefined` if `pin` is set.
 */
export function getAcceptedRange({ kind, pin, range }: Request): string | undefined {
  if (kind === "directory") return "*";
  return pin ? undefined : range;
}

/** Lists the commands that the top-level package `name` should have in node_modules/.bin. */
export function listExpectedCommands(directory: string, name: string, settings: Settings): string[] {
  if (!settings.getBoolean("bin-links", true)) return [];
  const entry = readLockTree(directory)[getLocation(name)] ?? {};
  return listCommands(path.join(directory, getLocation(name)), entry).map(([command]) => command);
}

/**
 * Returns the install state of `request` in `directory`. The state "corrupt" means that command links are missing,
 * which npm does not detect.
 */
async function getPackageState(
  directory: string,
  request: Request,
  settings: Settings,
): Promise<"intact" | "corrupt" | "absent"> {
  const name = findPackageName(directory, request);
  const declared = name && readDeclaredDependencies(directory)[name];
  if (!name || declared === undefined || !hasSameSource(request, declared, directory)) return "absent";
  const entry = readLockTree(directory)[getLocation(name)];
  if (request.kind === "tarball" && entry?.integrity !== computeIntegrity(request.source!)) return "absent";
  if (request.pin && !isPinSatisfied(directory, request.pin)) return "absent";
  const range = getAcceptedRange(request);
  // Resolving a dist-tag or an alias requires the registry.
  if (request.kind === "registry" && !request.pin && !range) return "absent";
  const installed = { folder: directory, name, range, version: range ? undefined : entry?.version };
  if (await findPackageProblem(installed)) return "absent";
  return (await findPackageProblem({ ...installed, commands: listExpectedCommands(directory, name, settings) }))
    ? "corrupt"
    : "intact";
}

export interface InstallPlan extends InstallJob {
  directory: string;
  /** Every package of the step. `requests` is the subset that must be installed. */
  all: Request[];
}

export async function planInstall(items: readonly Item[], context: PrepareContext): Promise<InstallPlan> {
  const directory = realPath(context.cwd);
  const all = items.flatMap((item) => parseRequests(item.packages, context.pin(item), context));
  const settings = new Settings(context, directory);
  const allowedScripts = items.flatMap(({ allowScripts = [] }) => allowScripts);
  const policy = new ScriptPolicy(settings, directory, allowedScripts, context);

  const upgrades = context.upgrade ? await import("./outdated.ts") : undefined;
  const unpinned = all.filter(({ pin }) => !pin);
  const outdated = (await upgrades?.findOutdatedSpecs(directory, unpinned, settings, context)) ?? [];
  const reinstall: string[] = [];
  for (const scripted of readBlockedScripts(directory, context))
    if (await policy.isAllowed(scripted)) reinstall.push(scripted.location);
  const contents = new ContentIndex(directory, getStatePaths(directory, context).contents);
  const packages = new Set(listPackageLocations(readLayout(directory)));
  const corruptFiles =
    context.force && isManagedProject(directory, context)
      ? contents.findModifiedFiles()
      : contents.findTruncatedFiles();
  reinstall.push(...new Set(corruptFiles.flatMap((file) => findContainingPackage(file, packages) ?? [])));
  const requests: Request[] = [];
  for (const request of all) {
    const name = findPackageName(directory, request);
    // npm cannot detect whether a directory package has changed since the previous install.
    const mayBeStale = request.kind === "directory" && context.previous.some(({ label }) => label === name);
    const state = context.force || mayBeStale ? "corrupt" : await getPackageState(directory, request, settings);
    const newer = outdated.find((candidate) => candidate.name === name);
    if (state === "corrupt" && name) reinstall.push(getLocation(name));
    // Request `newer.latest` explicitly: npm resolves a bare name within the range already saved in package.json.
    if (newer && request.range) request.argument = `${name}@${newer.latest}`;
    if (newer || state !== "intact") requests.push(request);
  }
  return { directory, all, requests, reinstall, settings, policy };
}

/** Returns the reason why `packages` cannot be installed in `context.cwd`, or `undefined` if nothing prevents that. */
export async function findUnmetPrecondition({ packages }: Item, context: PrepareContext): Promise<string | undefined> {
  const directory = realPath(context.cwd);
  const getPackageSpecs = () => parseSpecs(packages, context);
  const conflictMessage = findManagerConflict(directory);
  const isNpmMissing = !context.which("npm");
  if (!conflictMessage && (!isNpmMissing || isManagedProject(directory, context))) {
    const fromGit = isNpmMissing && !context.vendored && getPackageSpecs().find(({ kind }) => kind === "git");
    return fromGit ? `the git package ${redact(fromGit.specifier)} requires npm, which is not on PATH` : undefined;
  }
  const settings = new Settings(context, directory);
  for (const spec of getPackageSpecs()) {
    const sourceExists = spec.kind !== "tarball" || fs.existsSync(spec.source!);
    if (sourceExists && (await getPackageState(directory, spec, settings)) === "intact") continue;
    return conflictMessage ?? `the project in ${directory} requires npm, which is not on PATH`;
  }
  return undefined;
}
