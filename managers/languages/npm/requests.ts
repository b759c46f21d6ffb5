import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { FitoutError, type PrepareContext } from "fitout/sdk";
import { readLayout, getLocation, listPackageLocations, readPackage } from "../shared/node-modules.ts";
import { parseSpecs, resolveLocalSources, hasSameSource, type Spec } from "../shared/npm-specs.ts";
import { linkCommands, removeDanglingLinks, removePackages } from "./commands.ts";
import { isPinSatisfied, writePins } from "./lock-tree.ts";
import { getProjectFlags, runNpm } from "./npm-command.ts";
import { parsePins, type Pin } from "./pins.ts";
import { applyCorrections, readDeclaredDependencies, excludeMissingDependencies, readLockTree } from "./project.ts";
import { toScriptedPackage, type ScriptedPackage, type ScriptPolicy } from "./script-policy.ts";
import { hasInstallScripts, runInstallScripts, createScriptRunner } from "./scripts.ts";
import type { Settings } from "./settings.ts";

export interface Item {
  packages: string;
  allowScripts?: string[];
}

export type Request = Spec & { pin?: Pin };

export interface InstallJob {
  requests: Request[];
  /** The package locations to extract again, even if the installed packages appear intact. */
  reinstall: string[];
  settings: Settings;
  policy: ScriptPolicy;
}

export function parseRequests(item: string, stored: unknown, context: PrepareContext): Request[] {
  const specs = parseSpecs(item, context);
  resolveLocalSources(specs, context);
  const pins = parsePins(stored, specs, context);
  return specs.map((spec, index) => ({ ...spec, pin: pins[index], name: pins[index]?.name ?? spec.name }));
}

/**
 * Returns the package name of `request`. For a tarball, directory or URL, returns the name under which `project`
 * declares that source.
 */
export function findPackageName(project: string, request: Request): string | undefined {
  if (request.name) return request.name;
  return Object.entries(readDeclaredDependencies(project)).find(([, declared]) =>
    hasSameSource(request, declared, project),
  )?.[0];
}

export function assertPinsSatisfied(directory: string, workDirectory: string, requests: readonly Request[]): void {
  const unsatisfied = requests
    .filter(({ pin }) => pin && !isPinSatisfied(workDirectory, pin))
    .map(({ specifier }) => specifier);
  if (unsatisfied.length === 0) return;
  throw new FitoutError("ENPM", `npm installed versions that differ from the pins of ${unsatisfied.join(", ")}`, {
    hint: `The pins conflict with another package, or with "overrides" in package.json, in ${directory}.`,
  });
}

/** Runs the install scripts that npm skipped and the step allows, for the packages that changed since `before`. */
async function runSkippedScripts(
  workDirectory: string,
  before: ReturnType<typeof readLayout>,
  job: InstallJob,
  context: PrepareContext,
) {
  const { policy, settings } = job;
  const [after, tree] = [readLayout(workDirectory), readLockTree(workDirectory)];
  const pending = [];
  for (const location of listPackageLocations(after)) {
    if (isDeepStrictEqual(before.get(location), after.get(location))) continue;
    const entry = tree[location];
    if (!entry || !hasInstallScripts(path.join(workDirectory, location))) continue;
    if (await policy.isRunByNpm(toScriptedPackage(location, entry))) continue;
    pending.push({ location, goesWith: entry.optional ? [location] : undefined });
  }
  const runScript = createScriptRunner(settings, context, { npm_config_local_prefix: workDirectory });
  return runInstallScripts({ project: workDirectory, tree, pending, policy, runScript, linkCommands() {} }, context);
}

/** Links the commands in `workDirectory` that an `install` or `postinstall` script generated, because npm does not. */
function linkGeneratedCommands(workDirectory: string, { requests, settings }: InstallJob): void {
  if (!settings.getBoolean("bin-links", true)) return;
  const tree = readLockTree(workDirectory);
  const locations = requests.map(({ name }) => getLocation(name!));
  linkCommands(workDirectory, Object.fromEntries(locations.map((location) => [location, tree[location] ?? {}])));
}

/**
 * Installs `job.requests` in `workDirectory` with one npm invocation, and sets the `name` of each request. Returns the
 * packages whose install scripts were blocked.
 */
export async function runInstall(
  directory: string,
  workDirectory: string,
  job: InstallJob,
  context: PrepareContext,
  extraFlags: readonly string[] = [],
): Promise<ScriptedPackage[]> {
  const { requests } = job;
  // Remove the packages in `job.reinstall` first. npm skips a package that appears intact, and sets the mode of a
  // command file only when creating the command's link.
  removePackages(workDirectory, job.reinstall);
  removeDanglingLinks(path.join(workDirectory, "node_modules"));
  const before = readLayout(workDirectory);
  const pinned = requests.flatMap(({ pin, ...spec }) => (pin ? { spec, pin } : []));
  const corrections = writePins(workDirectory, pinned, context.vendored);
  const unpinned = requests.filter(({ pin }) => !pin).map(({ argument }) => argument);
  const flags = [...getProjectFlags(workDirectory), "--package-lock-only=false", ...extraFlags];
  if (pinned.length > 0) flags.push("--package-lock=true");
  // Like `npm install` without arguments, `npm prune` syncs node_modules with the lockfile. Unlike `npm install`,
  // `npm prune` does not run the scripts of the root project.
  const command = unpinned.length > 0 ? "install" : "prune";
  const fromBundle = context.vendored !== undefined && pinned.length > 0;
  if (fromBundle) flags.push("--offline");
  const restoreDependencies = fromBundle
    ? excludeMissingDependencies(workDirectory, Object.keys(corrections.declared))
    : undefined;
  await runNpm("install", { command, flags, arguments: unpinned, subjects: requests }, workDirectory, context);
  restoreDependencies?.();

  for (const request of requests) {
    const name = (request.name = findPackageName(workDirectory, request));
    if (!name || !readPackage(workDirectory, getLocation(name))) {
      throw new FitoutError(
        "ENPM",
        `npm exited with code 0, but ${request.specifier} is missing from ${directory}/node_modules`,
        {
          hint: 'Check for settings that exclude the package, such as "omit" in .npmrc or NODE_ENV=production.',
        },
      );
    }
    if (request.kind === "tarball" && (workDirectory !== directory || request.pin)) {
      const resolved = `file:${path.relative(directory, request.source!)}`;
      corrections.declared[name] = resolved;
      corrections.entries[getLocation(name)] = { ...corrections.entries[getLocation(name)], resolved };
    }
  }
  applyCorrections(workDirectory, corrections);
  const blocked = await runSkippedScripts(workDirectory, before, job, context);
  linkGeneratedCommands(workDirectory, job);
  return blocked;
}
