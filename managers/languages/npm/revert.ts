import fs from "node:fs";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Change, pathExists } from "fitout/sdk";
import {
  collectDependencies,
  readLayout,
  getLocation,
  readJson,
  readPackage,
  listTopLevelNames,
} from "../shared/node-modules.ts";
import { parseSpecs } from "../shared/npm-specs.ts";
import { changeProject } from "./change-project.ts";
import type { InstalledPackage, NpmContext } from "./check.ts";
import { applyBuild } from "./direct/apply.ts";
import { buildProject } from "./direct/build.ts";
import { isManagedProject, openLedger, type Ledger, type ChangedPath } from "./ledger.ts";
import { getProjectFlags, runNpm } from "./npm-command.ts";
import {
  applyCorrections,
  readDeclaredDependencies,
  HIDDEN_LOCKFILE,
  PROJECT_FILES,
  readLockTree,
  SECTIONS,
} from "./project.ts";
import { ScriptPolicy } from "./script-policy.ts";
import { Settings } from "./settings.ts";

/** Whether a package that is not in `ledger.touched` now depends on a package that fitout added. */
function hasNewDependents(directory: string, ledger: Ledger): boolean {
  const touched = new Set(ledger.touched.map(({ location }) => location));
  const otherNames = listTopLevelNames(readLayout(directory)).filter((name) => !touched.has(getLocation(name)));
  const { locations } = collectDependencies(directory, otherNames);
  return ledger.touched.some(({ location, existed }) => !existed && locations.has(location));
}

type PreviousVersion = { declared: string; version?: string };

/** Reinstalls the `previous` version of the package `name`, or removes the package if `previous` is `undefined`. */
async function revertPackage(
  directory: string,
  name: string,
  previous: PreviousVersion | undefined,
  ledger: Ledger,
  context: NpmContext,
) {
  const hasModules = fs.existsSync(path.join(directory, "node_modules"));
  const argument =
    previous &&
    `${name}@${/[:/]/.test(previous.declared) ? previous.declared : (previous.version ?? previous.declared)}`;
  const settings = new Settings(context, directory);
  const getBuildChanges = () =>
    argument ? { requests: parseSpecs(argument, context) } : { requests: [], remove: [name] };
  const canBuildDirectly = hasModules && isManagedProject(directory, context);
  const built = canBuildDirectly
    ? await buildProject({ directory, extends: true, settings, ...getBuildChanges() }, context)
    : undefined;

  async function applyProjectChange(workDirectory: string) {
    const policy = new ScriptPolicy(settings, directory, [], context);
    const outcome = built
      ? await applyBuild(built, workDirectory, { directory, settings, policy }, context)
      : { blocked: [] };
    if (!built) {
      const flags = [...getProjectFlags(directory), "--prefer-offline", `--package-lock-only=${!hasModules}`];
      const call = { command: previous ? "install" : "uninstall", flags, arguments: [argument ?? name] };
      await runNpm(
        previous ? "restore" : "remove",
        { ...call, subjects: [{ specifier: name, name }] },
        workDirectory,
        context,
      );
    }
    if (previous) applyCorrections(workDirectory, { declared: { [name]: previous.declared }, entries: {} });
    return { names: [name], ...outcome };
  }
  if (!built) await context.files.setAside(ledger.contents.findUserFiles([getLocation(name)]));
  await changeProject({ directory, staged: built !== undefined, applyChange: applyProjectChange }, ledger, context);
}

/** Removes the package `name`, or restores the version that the user had installed. */
async function uninstallPackage(directory: string, name: string, ledger: Ledger, context: NpmContext): Promise<void> {
  const { was: previous } = ledger.packages[name]!;
  const hasModules = fs.existsSync(path.join(directory, "node_modules"));
  await revertPackage(directory, name, previous, ledger, context);

  const unsaved = ledger.touched.find(({ location, existed }) => existed && location === getLocation(name));
  if (unsaved && !previous && hasModules && !pathExists(path.join(directory, unsaved.location)))
    await ledger.restorePath(unsaved);
}

function readNormalizedManifest(file: string): object {
  const fields = Object.entries(readJson<object>(file) ?? {});
  const isEmptySection = (key: string, value: unknown) =>
    SECTIONS.some((name) => name === key) && isDeepStrictEqual(value, {});
  return Object.fromEntries(fields.filter(([key, value]) => !isEmptySection(key, value)));
}

/** Whether `entry` can be restored without losing data, in a project that the user has edited. */
function canRestoreSafely(directory: string, entry: ChangedPath, ledger: Ledger): boolean {
  const { location, existed, container } = entry;
  if (container) return !existed;
  if (location === "package.json") {
    return isDeepStrictEqual(
      readNormalizedManifest(path.join(directory, location)),
      readNormalizedManifest(ledger.getBackupPath(entry)),
    );
  }
  const isLockfile = location === HIDDEN_LOCKFILE || PROJECT_FILES.includes(location);
  return isLockfile && !existed && Object.keys(readLockTree(directory)).every((location) => location === "");
}

/** Reverts the package `name` in `directory` to `version`, which another task installed earlier. */
async function restoreSharedVersion(
  { folder: directory, name, version, declared }: InstalledPackage,
  ledger: Ledger,
  context: NpmContext,
) {
  const entry = ledger.packages[name]!;
  const isUnchanged = readDeclaredDependencies(directory)[name] === entry.declared;
  if (!declared || !isUnchanged || readPackage(directory, getLocation(name))?.version === version) return;
  await revertPackage(directory, name, { declared, version }, ledger, context);
  entry.declared = declared;
  await ledger.save();
  context.notify(
    "info",
    `${name} was reverted to version ${version} in ${directory}, because another task requires it`,
  );
}

export async function revertChange({ before, after }: Change<InstalledPackage>, context: NpmContext): Promise<void> {
  const { folder: directory, name } = after;
  const ledger = openLedger(directory, context);
  // A preinstalled package has no ledger entry, and is not removed.
  if (!Object.hasOwn(ledger.packages, name)) return;
  if (before) return restoreSharedVersion(before, ledger, context);
  const isLast = Object.keys(ledger.packages).length === 1;
  const canRestoreExactly = isLast && ledger.sealed && !hasNewDependents(directory, ledger);

  const declared = readDeclaredDependencies(directory)[name];
  if (!canRestoreExactly && declared === ledger.packages[name]!.declared) {
    await uninstallPackage(directory, name, ledger, context);
  } else if (!canRestoreExactly && declared !== undefined) {
    context.notify(
      "warning",
      `${name} was not removed from ${directory}: its entry in package.json was changed to ${declared}`,
    );
  }
  delete ledger.packages[name];
  if (!isLast) return ledger.save();

  if (readPackage(directory)) {
    for (const entry of ledger.touched.toReversed()) {
      if (canRestoreExactly || canRestoreSafely(directory, entry, ledger)) await ledger.restorePath(entry);
    }
  }
  await ledger.discard();
}
