// Uses arborist, npm's resolver, to compute a project's tree and write its package.json and lockfiles.
import fs from "node:fs";
import path from "node:path";
import Arborist, { type Node } from "@npmcli/arborist";
import optionalSet from "@npmcli/arborist/lib/optional-set.js";
import { getErrorCode, raceWithSignal } from "fitout/sdk";
import { readLockTree, writeLockTree } from "../project.ts";
import type { Settings } from "../settings.ts";
import { isDeniedOrNotFound, type Registry } from "./registry.ts";
import { NpmRequiredError } from "./unsupported.ts";

export { optionalSet, type Node };

export interface ResolveOptions {
  project: string;
  add: string[];
  remove: string[];
  registry: Pick<Registry, "getPackument" | "preferences">;
  settings: Settings;
  nodeVersion: string;
  signal: AbortSignal;
  /** Returns a directory that contains the extracted files of `node`. The caller may only inspect the files. */
  peekPackage(node: Node): Promise<string>;
}

function getArboristOptions({ project, registry, settings, nodeVersion }: ResolveOptions) {
  const lockfileVersion = Number(settings.getString("lockfile-version")) === 2 ? 2 : 3;
  return {
    ...registry.preferences,
    path: project,
    nodeVersion,
    lockfileVersion,
    packageLockOnly: true,
    audit: false,
    // Arborist must not access the network: this cache supplies every packument, and all other sources are disabled.
    packumentCache: {
      has: () => true,
      get: (url: string) => registry.getPackument(decodeURIComponent(url.slice(url.lastIndexOf("/") + 1))),
    },
    ...{ allowGit: "none", allowRemote: "none", allowFile: "none", allowDirectory: "none" },
    // With `installLinks`, a directory dependency is rejected as a disabled source instead of being symlinked.
    installLinks: true,
    savePrefix: settings.getBoolean("save-exact") ? "" : (settings.getString("save-prefix") ?? "^"),
    installStrategy: settings.getString("install-strategy"),
    legacyPeerDeps: settings.getBoolean("legacy-peer-deps"),
    strictPeerDeps: settings.getBoolean("strict-peer-deps"),
    preferDedupe: settings.getBoolean("prefer-dedupe"),
    engineStrict: settings.getBoolean("engine-strict"),
    force: settings.getBoolean("force"),
    omitLockfileRegistryResolved: settings.getBoolean("omit-lockfile-registry-resolved"),
    minReleaseAgeExclude: settings.getList("min-release-age-exclude"),
    ...{ os: settings.getString("os"), cpu: settings.getString("cpu"), libc: settings.getString("libc") },
  };
}

/**
 * Rethrows the errors recorded on the nodes of `tree`, except for denied or nonexistent packages. Arborist omits an
 * optional package after any error, but a network failure must fail the step.
 */
function assertNoNodeErrors(tree: Node): void {
  for (const node of tree.inventory.values()) {
    if (node.isLink) throw new NpmRequiredError(`the linked directory ${node.location}`);
    for (const error of node.errors) {
      if (!isDeniedOrNotFound(error) && !/^(ETARGET|ENOVERSIONS)$/.test(getErrorCode(error) ?? "")) throw error;
    }
  }
}

/**
 * Loads bundled dependencies and shrinkwraps into `tree` from the extracted packages, because packuments omit that
 * data. Adds each loaded location to `opened`, and returns whether any package was loaded.
 */
async function loadPackageContents(tree: Node, opened: Set<string>, options: ResolveOptions): Promise<boolean> {
  const hasBundleOrShrinkwrap = (node: Node) => node.hasShrinkwrap || Boolean(node.package.bundleDependencies?.length);
  const isContentLoaded = (node: Node) =>
    opened.has(node.location) || [...node.children.values()].some((child) => node.hasShrinkwrap || child.inDepBundle);
  const unread = [...tree.inventory.values()].filter(
    (node) => !node.isRoot && !node.inert && !node.inDepBundle && hasBundleOrShrinkwrap(node) && !isContentLoaded(node),
  );
  for (const node of unread) {
    opened.add(node.location);
    const directory = await options.peekPackage(node);
    fs.mkdirSync(path.dirname(node.path), { recursive: true });
    fs.renameSync(directory, node.path);
    const createArborist = () => new Arborist({ ...getArboristOptions(options), path: node.path });
    if (node.hasShrinkwrap) await createArborist().loadVirtual({ root: node, subtreeOnly: true });
    if (node.package.bundleDependencies?.length) await createArborist().loadActual({ root: node, ignoreMissing: true });
    fs.renameSync(node.path, directory);
    fs.rmSync(path.join(options.project, "node_modules"), { recursive: true });
  }
  return unread.length > 0;
}

/**
 * Resolves `options.project`, and returns the `tree` and a `saveTree` function that writes the lockfiles. The caller
 * must set `inert` on omitted nodes before calling `saveTree`.
 */
export async function resolveTree(options: ResolveOptions): Promise<{ tree: Node; saveTree(): Promise<unknown> }> {
  const { project } = options;
  const opened = new Set<string>();
  for (let changes = { add: options.add, rm: options.remove }; ; changes = { add: [], rm: [] }) {
    const arborist = new Arborist(getArboristOptions(options));
    const saveTree = () => arborist.reify({ save: true });
    let tree;
    try {
      // Arborist cannot be cancelled, but writes nothing before `saveTree`, so its promise can safely be discarded.
      assertNoNodeErrors((tree = await raceWithSignal(arborist.buildIdealTree(changes), options.signal)));
    } catch (error) {
      if (!getErrorCode(error)?.startsWith("EALLOW")) throw error;
      throw new NpmRequiredError(`the dependency ${(error as { package: string }).package}`);
    }
    if (!(await loadPackageContents(tree, opened, options))) return { tree, saveTree };
    await saveTree();
    // Without the root entry, the next iteration recomputes which packages are required and which are optional.
    const { "": _project, ...packages } = readLockTree(project);
    writeLockTree(project, packages);
  }
}
