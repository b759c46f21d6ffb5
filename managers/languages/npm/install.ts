import fs from "node:fs";
import path from "node:path";
import { type Context, FitoutError, lstat, type PrepareContext, redact, type StepResult } from "fitout/sdk";
import { registerDirectoryDependency } from "../shared/local-package.ts";
import {
  collectDependencies,
  readLayout,
  getLocation,
  readPackage,
  listTopLevelNames,
} from "../shared/node-modules.ts";
import { changeProject } from "./change-project.ts";
import { findPackageProblem, type InstalledPackage, type NpmContext } from "./check.ts";
import { applyBuild } from "./direct/apply.ts";
import { buildProject, type Build } from "./direct/build.ts";
import { readBlockedScripts, isManagedProject, openLedger, hashProjectFiles, type Ledger } from "./ledger.ts";
import { findManagerConflict } from "./other-tools.ts";
import { readDeclaredDependencies, PROJECT_FILES, readLockTree, validateProject } from "./project.ts";
import { findPackageName, assertPinsSatisfied, runInstall, type Item, type Request } from "./requests.ts";
import { partitionByPolicy } from "./scripts.ts";
import { Settings } from "./settings.ts";
import { listExpectedCommands, getAcceptedRange, planInstall, type InstallPlan } from "./plan.ts";

export { findUnmetPrecondition } from "./plan.ts";

/** The result of `preparePackages`. `built` is `undefined` if the install requires npm. */
export type Prepared = { projectFingerprint: string; built: Build | undefined } | undefined;

const hasPendingChanges = ({ requests, reinstall }: InstallPlan) => requests.length + reinstall.length > 0;

/**
 * Returns a fingerprint of the project and plan, which `applyChanges` compares immediately before a build replaces the
 * project's files. A tracked dependency would miss an edit that the user makes between steps.
 */
function computeProjectFingerprint({ directory, requests, reinstall }: InstallPlan): string {
  return JSON.stringify([directory, hashProjectFiles(directory), [...readLayout(directory)], requests, reinstall]);
}

async function buildManagedProject({ directory, requests, reinstall, settings }: InstallPlan, context: PrepareContext) {
  if (!isManagedProject(directory, context)) return undefined;
  const copiesDirectories = settings.getBoolean("install-links");
  return buildProject(
    { directory, extends: true, requests, reinstall, settings, copiesDirectories, revalidate: context.upgrade },
    context,
  );
}

export async function preparePackages(items: Item[], context: PrepareContext): Promise<Prepared> {
  const plan = await planInstall(items, context);
  // Do not prefetch a directory package: an earlier step or the package's `prepare` script may modify the directory.
  if (!hasPendingChanges(plan) || plan.requests.some(({ kind }) => kind === "directory")) return undefined;
  if (findManagerConflict(plan.directory)) return undefined;
  context.trackDependency("settings", () => new Settings(context, plan.directory).values, plan.settings.values);
  return { projectFingerprint: computeProjectFingerprint(plan), built: await buildManagedProject(plan, context) };
}

/**
 * Returns whether npm should run on a copy of `directory`. This is the case if the project is relocatable and
 * `requests` may replace an installed package.
 */
function shouldStageProject(directory: string, requests: readonly Request[]): boolean {
  const installed = listTopLevelNames(readLayout(directory));
  const isSymlink = (file: string) => lstat(path.join(directory, file))?.isSymbolicLink();
  const isMissingPathDependency = ([name, declared]: [string, string]) =>
    /^(file:|[./~]\.?\/)/.test(declared) && !installed.includes(name);
  const { workspaces, patchedDependencies } = readPackage(directory) ?? {};
  return (
    requests.some(({ name }) => (name ? installed.includes(name) : installed.length > 0)) &&
    !requests.some(({ kind }) => kind === "directory") &&
    !workspaces &&
    !patchedDependencies &&
    !fs.existsSync(path.join(directory, "yarn.lock")) &&
    ![...PROJECT_FILES, ...installed.map((name) => getLocation(name))].some(isSymlink) &&
    !Object.entries(readDeclaredDependencies(directory)).some(isMissingPathDependency)
  );
}

async function hasAllowedScripts({ scripted, tree }: Build, { policy }: InstallPlan): Promise<boolean> {
  const { allowed } = await partitionByPolicy(scripted, tree, policy);
  return allowed.size > 0;
}

/** Applies `built` to the project, or runs npm if `built` is `undefined`. Sets the `name` of each request. */
async function executePlan(plan: InstallPlan, built: Build | undefined, ledger: Ledger, context: NpmContext) {
  const { directory, requests } = plan;
  async function applyProjectChange(workDirectory: string) {
    if (built) requests.forEach((request, index) => (request.name = built.names[index]));
    const outcome = built
      ? await applyBuild(built, workDirectory, plan, context)
      : { blocked: await runInstall(directory, workDirectory, plan, context) };
    assertPinsSatisfied(directory, workDirectory, requests);
    return { names: requests.map(({ name }) => name!), ...outcome };
  }
  // Run scripts in the final directory, unless that would temporarily remove an installed package.
  const staged = built
    ? !(await hasAllowedScripts(built, plan)) || built.unpacked.some((location) => readPackage(directory, location))
    : shouldStageProject(directory, requests);
  await changeProject(
    { directory, staged, isDirect: built !== undefined, applyChange: applyProjectChange },
    ledger,
    context,
  );
}

async function applyChanges(plan: InstallPlan, prepared: Prepared, ledger: Ledger, context: NpmContext): Promise<void> {
  const { directory, requests } = plan;
  const conflictMessage = findManagerConflict(directory);
  if (conflictMessage) throw new FitoutError("ENPM", conflictMessage);
  const built =
    prepared?.projectFingerprint === computeProjectFingerprint(plan)
      ? prepared.built
      : await buildManagedProject(plan, context);
  const before = readDeclaredVersions(directory);
  await executePlan(plan, built, ledger, context);

  const after = readDeclaredDependencies(directory);
  for (const name of new Set(requests.map(({ name }) => name!))) {
    const { was: previous } = Object.hasOwn(ledger.packages, name) ? ledger.packages[name]! : { was: before.get(name) };
    ledger.packages[name] = { declared: after[name]!, was: previous };
  }
  await ledger.save();
}

function readDeclaredVersions(directory: string) {
  return new Map(
    Object.entries(readDeclaredDependencies(directory)).map(([name, declared]) => {
      return [name, { declared, version: readPackage(directory, getLocation(name))?.version }];
    }),
  );
}

/**
 * Verifies each package of `plan` and records the package in the receipt. `shared` maps package names to the versions
 * that other tasks installed earlier.
 */
async function recordInstalledPackages(
  plan: InstallPlan,
  shared: ReturnType<typeof readDeclaredVersions>,
  context: NpmContext,
) {
  const { directory, settings, policy } = plan;
  const blocked = readBlockedScripts(directory, context);
  const unbuilt = new Set<(typeof blocked)[number]>();
  for (const request of plan.all) {
    const name = findPackageName(directory, request)!;
    const location = getLocation(name);
    const { version } = readPackage(directory, location) ?? {};
    const used = blocked.length > 0 ? collectDependencies(directory, [name]).locations : undefined;
    const packageBlocked = blocked.filter((scripted) => used!.has(scripted.location));
    packageBlocked.forEach((scripted) => unbuilt.add(scripted));
    const commands = listExpectedCommands(directory, name, settings);
    const after: InstalledPackage = {
      folder: directory,
      name,
      version,
      range: getAcceptedRange(request),
      commands,
      blocked: packageBlocked,
    };
    const problem = await findPackageProblem(after);
    if (problem)
      throw new FitoutError("ENPM", `${request.specifier} is incomplete after installation: ${problem.detail}`);
    if (!settings.getBoolean("bin-links", true) && readLockTree(directory)[location]?.bin) {
      context.notify(
        "warning",
        `The commands of ${name} were not linked, because the npm setting "bin-links" is false.`,
      );
    }
    const previous = shared.get(name);
    // Receipts must not store credentials, so omit `previous` if its URL contains any. That version cannot be restored.
    const before = previous && {
      folder: directory,
      name,
      ...(redact(previous.declared) === previous.declared && previous),
    };
    context.record({ key: path.join(directory, location), label: name, before, after });
  }
  if (unbuilt.size > 0) context.notify("warning", policy.formatBlockedWarning([...unbuilt]));
}

/** Removes a package.json or package-lock.json in `directory` that a power failure emptied, as npm cannot parse it. */
async function removeEmptyFiles(directory: string, { files }: NpmContext): Promise<void> {
  for (const file of ["package.json", "package-lock.json"].map((name) => path.join(directory, name))) {
    if (lstat(file)?.size === 0) await files.remove(file, { track: false });
  }
}

export async function installPackages(
  items: Item[],
  context: Context<Prepared, InstalledPackage>,
): Promise<StepResult> {
  const directory = fs.realpathSync(context.cwd);
  await removeEmptyFiles(directory, context);
  validateProject(directory);
  const plan = await planInstall(items, context);
  const ledger = openLedger(directory, context);
  const shared = new Map([...readDeclaredVersions(directory)].filter(([name]) => Object.hasOwn(ledger.packages, name)));
  if (hasPendingChanges(plan)) await applyChanges(plan, context.prepared, ledger, context);
  await recordInstalledPackages(plan, shared, context);
  for (const { kind, source } of plan.all) if (kind === "directory") registerDirectoryDependency(source!, context);
  return { changed: hasPendingChanges(plan) };
}
