// A global package contains all its dependencies, so each package is built in a staging directory and then moved into
// the install prefix as a single directory.
import fs from "node:fs";
import path from "node:path";
import { type Context, pathExists, type PrepareContext } from "fitout/sdk";
import { listCommands, linkCommands, makeExecutable } from "../npm/commands.ts";
import { buildProject, type Build } from "../npm/direct/build.ts";
import { getContentId } from "../npm/installed-pin.ts";
import { readLockTree, type LockEntry, type LockTree } from "../npm/project.ts";
import { assertPinsSatisfied, parseRequests, runInstall, type Request } from "../npm/requests.ts";
import { ScriptPolicy, type ScriptedPackage } from "../npm/script-policy.ts";
import { runInstallScripts, createScriptRunner } from "../npm/scripts.ts";
import { Settings } from "../npm/settings.ts";
import { registerDirectoryDependency, notifyIfNotOnPath } from "../shared/local-package.ts";
import { readLayout, getLocation, getPackageName, listPackageLocations, readPackage } from "../shared/node-modules.ts";
import { relocatePackages } from "../shared/relocate.ts";
import { nestDependencies, getNestedLocation } from "./nest.ts";
import { getPrefix, type Item, type Recorded } from "./item.ts";

/** The `Build` of each package, or `undefined` for a directory package or a package that requires npm. */
export type Prepared = (Build | undefined)[];

interface GlobalRequest {
  request: Request;
  prefix: string;
  settings: Settings;
  policy: ScriptPolicy;
}

/** A package that is installed at `root` in a temporary project. */
interface StagedPackage {
  project: string;
  root: string;
  entry: LockEntry;
  tree: LockTree;
  blocked: ScriptedPackage[];
}

function parseGlobalRequests(items: readonly Item[], context: PrepareContext): GlobalRequest[] {
  const settings = new Settings(context, undefined);
  return items.flatMap((item) => {
    const policy = new ScriptPolicy(settings, undefined, item.allowScripts ?? [], context);
    const prefix = getPrefix(item, context);
    return parseRequests(item.packages, context.pin(item), context).map((request) => ({
      request,
      prefix,
      settings,
      policy,
    }));
  });
}

function buildPackage({ request, prefix, settings }: GlobalRequest, context: PrepareContext) {
  const options = { directory: path.join(prefix, "lib"), requests: [request], settings, revalidate: context.upgrade };
  return buildProject({ ...options, extends: false, copiesDirectories: true }, context);
}

export async function preparePackages(items: Item[], context: PrepareContext): Promise<Prepared> {
  context.trackDependency("requests and settings", () =>
    parseGlobalRequests(items, context).map(({ request, prefix, settings }) => [request, prefix, settings.values]),
  );
  // Do not prefetch a directory package: an earlier step or the package's `prepare` script may modify the directory.
  const builds = parseGlobalRequests(items, context).map(async (globalRequest) =>
    globalRequest.request.kind === "directory" ? undefined : buildPackage(globalRequest, context),
  );
  // Wait for every build to settle, so that no build is still writing when a failure removes the staging directories.
  await Promise.allSettled(builds);
  return Promise.all(builds);
}

async function stageBuild(
  built: Build,
  { request, prefix, settings, policy }: GlobalRequest,
  context: Context,
): Promise<StagedPackage> {
  const { project } = built;
  assertPinsSatisfied(prefix, project, [request]);
  const root = getLocation(built.names[0]!);
  const entry = built.tree[root]!;
  const nestedTree = nestDependencies(project, root, built.tree);
  const pending = built.scripted.map(({ location, goesWith }) => ({
    location: getNestedLocation(location, root),
    goesWith: goesWith?.map((other) => getNestedLocation(other, root)),
  }));
  const runScript = createScriptRunner(settings, context, { npm_config_global: "true", npm_config_prefix: prefix });
  const scriptJob = { project, tree: { ...nestedTree, [root]: entry }, pending, policy, runScript };
  const blocked = await runInstallScripts(
    { ...scriptJob, linkCommands: () => linkCommands(project, nestedTree) },
    context,
  );
  return { project, root, entry, tree: built.tree, blocked };
}

async function stagePackageWithNpm(
  { request, prefix, settings, policy }: GlobalRequest,
  context: Context,
): Promise<StagedPackage> {
  const project = fs.realpathSync(await context.files.stage(path.join(prefix, "lib/node_modules")));
  const job = { requests: [request], reinstall: [], settings, policy };
  const flags = ["--install-links", "--install-strategy=hoisted", "--package-lock=true", "--lockfile-version=3"];
  const blocked = await runInstall(project, project, job, context, flags);
  assertPinsSatisfied(prefix, project, [request]);
  const [root, tree] = [getLocation(request.name!), readLockTree(project)];
  linkCommands(project, nestDependencies(project, root, tree));
  return { project, root, entry: tree[root]!, tree, blocked };
}

/**
 * Returns a `[link, file]` pair for each man page of the package in `directory`. `link` is the path of the page in its
 * man section directory, relative to the install prefix.
 */
function listManualPages(directory: string): [link: string, file: string][] {
  return [readPackage(directory)?.man ?? []].flat().flatMap((page): [string, string][] => {
    const file = path.join(directory, path.join("/", String(page)));
    const section = /\.(\d+)(\.gz)?$/.exec(file)?.[1];
    return section && pathExists(file) ? [[`share/man/man${section}/${path.basename(file)}`, file]] : [];
  });
}

async function installStagedPackage(
  { project, root, entry }: StagedPackage,
  prefix: string,
  context: Context,
): Promise<void> {
  const [staged, target] = [path.join(project, root), path.join(prefix, "lib", root)];
  const nestedPackages = listPackageLocations(readLayout(staged)).map((location) => path.join(staged, location));
  relocatePackages([staged, ...nestedPackages], project, path.join(prefix, "lib"));
  const commands = listCommands(staged, entry);
  for (const [, file] of commands) makeExecutable(file);
  const pages = listManualPages(staged);
  await context.files.place(staged, target);

  const createLink = (name: string, file: string) =>
    context.files.link(
      path.relative(path.dirname(name), `lib/${root}${file.slice(staged.length)}`),
      path.join(prefix, name),
    );
  for (const [name, file] of pages) await createLink(name, file);
  for (const [name, file] of commands) await createLink(`bin/${name}`, file);
  // The engine already prints this hint for `context.installPrefix`.
  if (commands.length > 0 && prefix !== context.installPrefix) notifyIfNotOnPath(path.join(prefix, "bin"), context);
  const missing = Object.keys(entry.bin ?? {}).filter((name) => !commands.some(([command]) => command === name));
  if (missing.length > 0)
    context.notify("warning", `${target} is missing the "bin" file for the command ${missing.join(", ")}.`);
}

export async function installPackages(items: Item[], context: Context<Prepared, Recorded>): Promise<void> {
  const stagedPackages: [GlobalRequest, StagedPackage][] = [];
  for (const [index, globalRequest] of parseGlobalRequests(items, context).entries()) {
    const built =
      globalRequest.request.kind === "directory" ? await buildPackage(globalRequest, context) : context.prepared[index];
    stagedPackages.push([
      globalRequest,
      await (built ? stageBuild(built, globalRequest, context) : stagePackageWithNpm(globalRequest, context)),
    ]);
  }
  for (const [{ request, prefix, policy }, staged] of stagedPackages) {
    await installStagedPackage(staged, prefix, context);
    if (request.kind === "directory") registerDirectoryDependency(request.source!, context);
    const [key, name] = [path.join(prefix, "lib", staged.root), getPackageName(staged.root)];
    const contentIds = Object.values(staged.tree).flatMap((entry) => getContentId(entry) ?? []);
    context.record({ key: `${key} content`, label: name, after: { name, contentIds } });
    if (staged.blocked.length === 0) continue;
    context.notify("warning", policy.formatBlockedWarning(staged.blocked));
    context.record({ key, label: name, after: staged.blocked });
  }
}
