import fs from "node:fs";
import path from "node:path";
import { pathExists, lstat, readEntry } from "fitout/sdk";
import { readJson } from "../../shared/node-modules.ts";
import type { Outcome } from "../change-project.ts";
import type { NpmContext } from "../check.ts";
import { listCommands, linkCommands, removePackages } from "../commands.ts";
import { toRelativeInventory, readInventory, type PackageInventories } from "../contents.ts";
import { HIDDEN_LOCKFILE, readLockTree } from "../project.ts";
import type { ScriptPolicy } from "../script-policy.ts";
import { runInstallScripts, createScriptRunner } from "../scripts.ts";
import type { Settings } from "../settings.ts";
import type { Build } from "./build.ts";

/** Moves the directory at `location` from the build into `workDirectory`. */
type MoveDirectory = (location: string) => Promise<void>;

async function movePackages(
  { project, tree, unpacked }: Build,
  workDirectory: string,
  moveDirectory: MoveDirectory,
): Promise<void> {
  if (!pathExists(path.join(workDirectory, "node_modules"))) return moveDirectory("node_modules");
  const dropped = Object.keys(readLockTree(workDirectory)).filter(
    (location) => location.startsWith("node_modules/") && !(location in tree),
  );
  removePackages(workDirectory, [...dropped, ...unpacked]);
  // Skip a location that no longer exists: a nested package has already been moved with its parent directory.
  for (const location of unpacked) if (pathExists(path.join(project, location))) await moveDirectory(location);
}

/** Applies `build` to the directory `copy`, which is a copy of the project that later replaces the original. */
async function applyBuildToCopy(build: Build, copy: string, projectFiles: string[]): Promise<void> {
  await movePackages(build, copy, async (location) => {
    fs.mkdirSync(path.dirname(path.join(copy, location)), { recursive: true });
    fs.renameSync(path.join(build.project, location), path.join(copy, location));
  });
  for (const name of projectFiles)
    fs.writeFileSync(path.join(copy, name), fs.readFileSync(path.join(build.project, name)));
}

/**
 * Applies `build` to the project in `directory` through the journal, so that a rollback can distinguish the installed
 * files from the user's files and delete only the installed files.
 */
async function applyBuildToProject(
  build: Build,
  directory: string,
  projectFiles: string[],
  { files }: NpmContext,
): Promise<void> {
  const { project } = build;
  const inventories = refreshCommandEntries(build, project);
  await movePackages(build, directory, (location) => {
    const inventory = toRelativeInventory(location, readInventory(project, location, inventories));
    return files.place(path.join(project, location), path.join(directory, location), { track: false, inventory });
  });
  for (const name of projectFiles) {
    await files.write(path.join(directory, name), fs.readFileSync(path.join(project, name)), { track: false });
  }
}

/**
 * Deletes from `inventories` each package that was modified at or after the timestamp `since`, because a script may
 * write to any package. Adding or removing an entry is detected through the `ctime` of the parent directory.
 */
function invalidateModifiedPackages(inventories: PackageInventories, workDirectory: string, since: number): void {
  const isFileModified = (file: string) => (lstat(`${workDirectory}/${file}`)?.ctimeMs ?? since) >= since;
  for (const [location, inventory] of inventories) {
    if (isFileModified(location) || inventory.some(([name]) => isFileModified(`${location}/${name}`)))
      inventories.delete(location);
  }
}

/**
 * Rereads the entries of command files from `workDirectory`, and returns the updated `inventories`. Linking a command
 * may have changed the file's mode and shebang line.
 */
function refreshCommandEntries({ inventories, tree }: Build, workDirectory: string): PackageInventories {
  for (const [location, inventory] of inventories) {
    const directory = path.join(workDirectory, location);
    const files = listCommands(directory, tree[location] ?? {}).map(([, file]) => path.relative(directory, file));
    if (files.length === 0) continue;
    for (const item of inventory)
      if (files.includes(item[0])) item[1] = readEntry(path.join(directory, item[0])) ?? item[1];
  }
  return inventories;
}

/** Applies `build` to the project in `workDirectory`, and runs the allowed install scripts. */
export async function applyBuild(
  build: Build,
  workDirectory: string,
  { directory, settings, policy }: { directory: string; settings: Settings; policy: ScriptPolicy },
  context: NpmContext,
): Promise<Omit<Outcome, "names">> {
  const { project, tree, scripted: pending } = build;
  const hiddenLockfile = readJson<object>(path.join(project, HIDDEN_LOCKFILE));
  const hasLockfile =
    settings.getBoolean("package-lock", true) || pathExists(path.join(workDirectory, "package-lock.json"));
  const projectFiles = ["package.json", ...(hasLockfile ? ["package-lock.json"] : [])];
  const linkCommandsIfEnabled = (targetProject: string) =>
    settings.getBoolean("bin-links", true) && linkCommands(targetProject, tree);
  if (workDirectory === directory) linkCommandsIfEnabled(project);
  await (workDirectory === directory
    ? applyBuildToProject(build, workDirectory, projectFiles, context)
    : applyBuildToCopy(build, workDirectory, projectFiles));
  // Use the file system's clock, which may be coarser than `Date.now()` and may be skewed on a network volume.
  const scriptsStartTime =
    pending.length > 0 && fs.statSync(await context.files.stage(`${directory}/node_modules`)).ctimeMs;

  const runScript = createScriptRunner(settings, context, { npm_config_local_prefix: workDirectory });
  const blocked = await runInstallScripts(
    {
      project: workDirectory,
      tree,
      pending,
      policy,
      runScript,
      linkCommands: () => linkCommandsIfEnabled(workDirectory),
    },
    context,
  );
  // Write the hidden lockfile last, because npm ignores that file if any package directory has a newer mtime.
  fs.writeFileSync(
    path.join(workDirectory, HIDDEN_LOCKFILE),
    `${JSON.stringify({ ...hiddenLockfile, packages: tree }, null, 2)}\n`,
  );
  if (scriptsStartTime) invalidateModifiedPackages(build.inventories, workDirectory, scriptsStartTime);
  return { blocked, inventories: refreshCommandEntries(build, workDirectory) };
}
