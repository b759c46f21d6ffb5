import fs from "node:fs";
import path from "node:path";
import { pathExists, lstat, sha256File } from "fitout/sdk";
import {
  collectDependencies,
  readLayout,
  getLocation,
  listPackageLocations,
  listTopLevelNames,
  type LayoutEntry,
} from "../shared/node-modules.ts";
import { relocatePackages } from "../shared/relocate.ts";
import type { NpmContext } from "./check.ts";
import { cloneTree, copyFile } from "./clone.ts";
import { toRelativeInventory, readInventory, type PackageInventories } from "./contents.ts";
import type { Ledger } from "./ledger.ts";
import { HIDDEN_LOCKFILE, findLockfile, PROJECT_FILES, readLockTree } from "./project.ts";
import type { ScriptedPackage } from "./script-policy.ts";

type Layout = ReadonlyMap<string, LayoutEntry>;

export interface Outcome {
  /** The names of the requested packages. */
  names: string[];
  blocked: ScriptedPackage[];
  /** The inventories of the packages that no script has modified since extraction. */
  inventories?: PackageInventories;
}

export interface ProjectChange {
  directory: string;
  /** Whether to modify a copy that later replaces `directory`, so that installed packages remain usable meanwhile. */
  staged: boolean;
  /**
   * Whether fitout installs without running npm. If true, backups are not flushed to disk, because a later run repairs
   * any file that a power failure truncated.
   */
  isDirect?: boolean;
  applyChange(workDirectory: string): Promise<Outcome>;
}

function copyProject(directory: string, target: string): void {
  fs.mkdirSync(target);
  const modules = path.join(directory, "node_modules");
  if (fs.existsSync(modules)) cloneTree(modules, path.join(target, "node_modules"));
  for (const name of [...PROJECT_FILES, HIDDEN_LOCKFILE]) {
    if (fs.existsSync(path.join(directory, name))) copyFile(path.join(directory, name), path.join(target, name));
  }
  if (fs.existsSync(path.join(directory, ".npmrc"))) fs.symlinkSync(path.join(directory, ".npmrc"), `${target}/.npmrc`);
}

/**
 * Copies the user's packages that npm pruned from `before` back into `workDirectory`. npm prunes packages that are not
 * declared in package.json, and dev dependencies if NODE_ENV is "production".
 */
function restorePrunedPackages(
  before: string,
  workDirectory: string,
  oldLayout: Layout,
  names: readonly string[],
): void {
  const pruned = listTopLevelNames(oldLayout).filter(
    (name) => !pathExists(path.join(workDirectory, "node_modules", name)),
  );
  if (pruned.length === 0) return;
  const changedLocations = collectDependencies(before, names).locations;
  const locked = readLockTree(workDirectory);
  const isUnrelatedPackage = (name: string) =>
    !changedLocations.has(getLocation(name)) && (pruned.includes(name) || !(getLocation(name) in locked));
  const unrelatedNames = listTopLevelNames(oldLayout).filter(isUnrelatedPackage);
  const needed = collectDependencies(before, unrelatedNames).locations;
  const packages = pruned.map((name) => `node_modules/${name}`).filter((location) => needed.has(location));
  const isLinkToPrunedPackage = (command: string) => {
    const file = path.join(before, command);
    const linkTarget = fs.lstatSync(file).isSymbolicLink() ? path.join(command, "..", fs.readlinkSync(file)) : "";
    return packages.some((location) => linkTarget.startsWith(`${location}/`));
  };
  const commands = [...oldLayout.keys()].filter(
    (item) => item.startsWith("node_modules/.bin/") && isLinkToPrunedPackage(item),
  );
  for (const location of [...packages, ...commands].filter((item) => !pathExists(path.join(workDirectory, item)))) {
    fs.mkdirSync(path.dirname(path.join(workDirectory, location)), { recursive: true });
    cloneTree(path.join(before, location), path.join(workDirectory, location));
  }
}

function hasDifferentContent(leftFile: string, rightFile: string): boolean {
  if (!fs.existsSync(leftFile) || !fs.existsSync(rightFile))
    return fs.existsSync(leftFile) !== fs.existsSync(rightFile);
  return !fs.readFileSync(leftFile).equals(fs.readFileSync(rightFile));
}

/** Returns the paths of all files below `directory`. Unlike a recursive `readdir`, this does not follow symlinks. */
function listFilesRecursively(directory: string): string[] {
  if (!lstat(directory)?.isDirectory()) return [];
  return fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const file = path.join(directory, entry.name);
    return entry.isFile() ? file : listFilesRecursively(file);
  });
}

/**
 * Returns a map from each file of the project in `directory` to the file's inode number or digest, which detects a
 * replaced file. In-place edits need no detection, because they also modify the hard-linked copy.
 */
function computeFileFingerprints(directory: string): Map<string, string> {
  const files = listFilesRecursively(path.join(directory, "node_modules"));
  const projectFiles = PROJECT_FILES.map((name) => path.join(directory, name)).filter(pathExists);
  return new Map([
    ...files.map((file) => [file, String(lstat(file)?.ino)] as const),
    ...projectFiles.map((file) => [file, sha256File(file)] as const),
  ]);
}

/** Applies `change` with rollback on failure, and records the replaced paths in `ledger`. */
export async function changeProject(change: ProjectChange, ledger: Ledger, context: NpmContext): Promise<void> {
  const { directory, staged } = change;
  const { files } = context;
  const modules = path.join(directory, "node_modules");
  // Keep the base name, because npm derives the lockfile's `name` from the directory.
  const projectCopy = path.join(fs.realpathSync(await files.stage(modules)), path.basename(directory) || "root");
  copyProject(directory, projectCopy);
  const [before, workDirectory] = staged ? [directory, projectCopy] : [projectCopy, directory];
  if (!staged) {
    const flush = !change.isDirect;
    await files.protect(modules, { hardLinks: true, flush });
    for (const name of PROJECT_FILES) await files.protect(path.join(directory, name), { flush });
  }
  // Remove `HIDDEN_LOCKFILE`, because npm trusts that file without reading the packages and would miss a corrupt one.
  if (findLockfile(workDirectory)) fs.rmSync(path.join(workDirectory, HIDDEN_LOCKFILE), { force: true });

  const oldLayout = readLayout(before);
  const fingerprints = staged ? computeFileFingerprints(directory) : undefined;
  const { names, blocked, inventories } = await change.applyChange(workDirectory);
  restorePrunedPackages(before, workDirectory, oldLayout, names);

  const newLayout = readLayout(workDirectory);
  const changed = new Map(
    [...oldLayout, ...newLayout].filter(
      ([location]) => JSON.stringify(oldLayout.get(location)) !== JSON.stringify(newLayout.get(location)),
    ),
  );
  ledger.recordBlockedScripts(blocked, changed);
  const changedFiles = PROJECT_FILES.filter((name) =>
    hasDifferentContent(path.join(before, name), path.join(workDirectory, name)),
  );
  for (const [location, { kind }] of changed) await ledger.recordChange(before, location, kind === "container");
  for (const name of changedFiles) await ledger.recordChange(before, name, false);
  const packages = listPackageLocations(changed);
  if (!fingerprints) {
    const written = packages.flatMap((location) => readInventory(directory, location, inventories));
    return ledger.contents.update(new Set(packages), written);
  }

  const isFileReplaced = (file: string) =>
    path.dirname(file) !== directory || changedFiles.includes(path.basename(file));
  const concurrentEdits = [...computeFileFingerprints(directory)].filter(
    ([file, id]) => fingerprints.get(file) !== id && isFileReplaced(file),
  );
  await files.setAside(concurrentEdits.map(([file]) => file));
  await files.setAside(ledger.contents.findUserFiles(packages));
  const possiblyModified = packages.flatMap((location) =>
    inventories?.has(location) ? [] : path.join(workDirectory, location),
  );
  relocatePackages(possiblyModified, workDirectory, directory);
  const written = readInventory(workDirectory, "node_modules", inventories);
  ledger.contents.update(new Set(packages), written);
  const inventory = toRelativeInventory("node_modules", written);
  await files.place(path.join(workDirectory, "node_modules"), modules, { track: false, inventory });
  for (const name of changedFiles)
    await files.place(path.join(workDirectory, name), path.join(directory, name), { track: false });
}
