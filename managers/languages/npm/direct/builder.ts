import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext, runWhenIdle } from "fitout/sdk";
import { getLocation, getPackageName, readPackage } from "../../shared/node-modules.ts";
import { sortInBuildOrder } from "../commands.ts";
import { writePins } from "../lock-tree.ts";
import {
  supportsPlatform,
  findLockfile,
  readLockTree,
  rebaseFilePaths,
  writeLockTree,
  type LockTree,
} from "../project.ts";
import type { Request } from "../requests.ts";
import { hasInstallScripts } from "../scripts.ts";
import type { Settings } from "../settings.ts";
import { getNodeVersion } from "../toolchain.ts";
import type { Build, Installation, BuildOptions } from "./build.ts";
import { installPinnedTree, isUnconditionalPin } from "./plain-pin.ts";
import { Prefetcher } from "./prefetch.ts";
import { isDeniedOrNotFound, getLockedRelease, Registry, type Release } from "./registry.ts";
import { installCachedResolution, computeCacheKey, cacheResolution } from "./resolution-cache.ts";
import type { Node } from "./resolve.ts";
import { addSourcePackage } from "./sources.ts";
import { StagedProject, type LocatedRelease } from "./staged-project.ts";

function getOmittedTypes(settings: Settings): Set<string> {
  const kinds = [...settings.getList("omit"), ...(settings.getBoolean("optional", true) ? [] : ["optional"])];
  return new Set(kinds.filter((kind) => !settings.getList("include").includes(kind)));
}

export class Builder {
  readonly #options: BuildOptions;
  readonly #context: PrepareContext;
  readonly #staged: StagedProject;
  readonly #registry: Registry;
  readonly #installed: LockTree;
  readonly #reinstall: Set<string>;
  /**
   * Whether the resolution may be cached. Set to false when the registry rejects the request for an optional package,
   * because a later request may succeed.
   */
  #isCacheable = true;

  constructor(options: BuildOptions, stage: string, context: PrepareContext) {
    this.#options = options;
    this.#context = context;
    this.#registry = new Registry(options.settings, context, options.revalidate ?? false);
    this.#staged = new StagedProject(stage, path.basename(options.directory), this.#registry, context);
    this.#installed = options.extends ? readLockTree(options.directory) : {};
    this.#reinstall = new Set(options.reinstall);
  }

  async buildStagedProject(): Promise<Build> {
    const node = await getNodeVersion(this.#context);
    try {
      const isPinned = isUnconditionalPin(this.#options, this.#installed);
      const key = isPinned ? undefined : computeCacheKey(this.#options, node, this.#context);
      const cached = key && (await installCachedResolution(key, this.#staged, this.#registry, this.#context));
      const result = cached
        ? { names: this.#options.requests.map(({ name }) => name!), ...cached }
        : await this.#installUncachedTree(node, isPinned, key);
      this.#registry.trackPackuments();
      return { project: this.#staged.directory, inventories: this.#staged.inventories, ...result };
    } finally {
      await this.#staged.packages.close();
    }
  }

  async #installUncachedTree(node: string, isPinned: boolean, key: string | undefined) {
    const { settings, lockOnly } = this.#options;
    const prefetcher = new Prefetcher({
      registry: this.#registry,
      locked: this.#installed,
      machine: this.#context,
      nodeVersion: node,
      includePeers: !settings.getBoolean("legacy-peer-deps") && !getOmittedTypes(settings).has("peer"),
      includeOptional: !getOmittedTypes(settings).has("optional"),
      onRelease: (release) => void (lockOnly || this.#staged.packages.peekPackage(release)),
    });
    try {
      // Importing arborist blocks the event loop, so start the import while the registry requests are pending.
      if (!isPinned) runWhenIdle(() => import("./resolve.ts"));
      const names = await this.#declareRequests(prefetcher);
      return {
        names,
        ...(await (isPinned ? installPinnedTree(this.#staged) : this.#resolveAndInstallTree(node, key))),
      };
    } finally {
      prefetcher.stop();
    }
  }

  /**
   * Writes the package.json and lockfile entries that need no resolution, and starts `prefetcher` on the requests.
   * Returns the package name of each request.
   */
  async #declareRequests(prefetcher: Prefetcher): Promise<string[]> {
    const { directory, requests, settings } = this.#options;
    const project = this.#staged.directory;
    for (const name of this.#options.extends ? ["package.json", "package-lock.json"] : []) {
      if (fs.existsSync(path.join(directory, name)))
        fs.copyFileSync(path.join(directory, name), path.join(project, name));
    }
    // If the "package-lock" setting is false, the project has only the hidden lockfile, so write one from `#installed`.
    if (Object.keys(this.#installed).length > 0 && !findLockfile(project)) writeLockTree(project, this.#installed);
    rebaseFilePaths(project, directory, project);
    writePins(
      project,
      requests.flatMap(({ pin, ...spec }) => (pin ? { spec, pin } : [])),
    );
    const pendingRequests = this.#listRegistryRequests().map(({ argument }) => prefetcher.prefetchPackage(argument));
    const names = [];
    for (const request of requests) {
      if (request.pin || request.kind === "registry") {
        names.push(request.name!);
        continue;
      }
      const { name, entry } = await addSourcePackage(request, project, this.#staged.packages, settings, this.#context);
      prefetcher.prefetchDependencies(entry);
      this.#reinstall.add(getLocation(name));
      names.push(name);
    }
    this.#staged.locked = readLockTree(project);
    if (requests.some(({ pin }) => pin)) this.#prefetchLockedPackages();
    // Await `pendingRequests` first, because arborist would block the event loop and delay the dependency requests.
    await Promise.all(pendingRequests);
    return names;
  }

  #listRegistryRequests(): Request[] {
    return this.#options.requests.filter(({ kind, pin }) => kind === "registry" && !pin);
  }

  #prefetchLockedPackages(): void {
    for (const [location, entry] of Object.entries(this.#staged.locked)) {
      const release = getLockedRelease(location, entry);
      if (entry.inBundle || !supportsPlatform(entry, this.#context) || this.#isReleaseInstalled(location, release))
        continue;
      this.#staged.prefetchPackage(location, release);
    }
  }

  #isReleaseInstalled(location: string, { version, integrity }: Release): boolean {
    const lockEntry = this.#installed[location];
    if (
      !lockEntry ||
      this.#reinstall.has(location) ||
      (lockEntry.version ?? "") !== version ||
      lockEntry.integrity !== integrity
    )
      return false;
    const found = readPackage(this.#options.directory, location);
    return found !== undefined && found.version?.replace(/^v|\+.*/g, "") === lockEntry.version?.split("+")[0];
  }

  async #resolveAndInstallTree(nodeVersion: string, key: string | undefined): Promise<Installation> {
    const { directory, settings, remove = [], lockOnly } = this.#options;
    const project = this.#staged.directory;
    const { resolveTree, optionalSet } = await import("./resolve.ts");
    const add = this.#listRegistryRequests().map(({ argument }) => argument);
    const peekPackage = (node: Node) => this.#staged.fetchPackage(node.location, getNodeRelease(node), "peekPackage");
    const registry = this.#registry;
    const { signal } = this.#context;
    const { tree, saveTree } = await resolveTree({
      project,
      add,
      remove,
      registry,
      settings,
      nodeVersion,
      peekPackage,
      signal,
    });

    const nodes = sortInBuildOrder([...tree.inventory.keys()].filter(Boolean)).map((location) =>
      tree.inventory.get(location)!,
    );
    const omit = getOmittedTypes(settings);
    const unpacked = new Set<Node>();
    for (const node of lockOnly ? [] : nodes) {
      node.inert ||= node.shouldOmit(omit) || node.parent!.inert;
      const isKept = node.inDepBundle || this.#isReleaseInstalled(node.location, getNodeRelease(node));
      if (!node.inert && (unpacked.has(node.parent!) || !isKept)) unpacked.add(node);
    }
    this.#assertNodesPinned([...unpacked]);
    await this.#unpackNodes([...unpacked], optionalSet);

    const present = [...unpacked].filter((node) => !node.inert);
    const scripted = present.filter(populateManifestFields).map((node) => ({
      location: node.location,
      goesWith: node.optional ? [...optionalSet(node)].map(({ location }) => location) : undefined,
    }));
    const locations = present.map(({ location }) => location);
    fs.mkdirSync(path.join(project, "node_modules"), { recursive: true });
    await saveTree();
    rebaseFilePaths(project, project, directory);
    if (key && this.#isCacheable) {
      const { packumentDigests } = registry;
      const releases = present.flatMap((node) =>
        node.inDepBundle ? [] : [[node.location, getNodeRelease(node)] as LocatedRelease],
      );
      await cacheResolution(
        key,
        project,
        { consulted: packumentDigests, releases, unpacked: locations, scripted },
        this.#context,
      );
    }
    return { tree: this.#staged.readInstalledTree(), unpacked: locations, scripted };
  }

  /**
   * With `--locked`, throws ENOTPINNED if any of `nodes` has a version that is not pinned. When pins conflict, arborist
   * resolves an unpinned version from the registry.
   */
  #assertNodesPinned(nodes: Node[]): void {
    const { requests } = this.#options;
    if (!this.#context.locked || requests.length === 0 || !requests.every(({ pin }) => pin)) return;
    const formatReleaseId = ({ name, version }: Release) => `${name}@${version}`;
    const pinned = new Set(
      Object.entries(this.#staged.locked).map((entry) => formatReleaseId(getLockedRelease(...entry))),
    );
    const fromRegistry = nodes.filter(
      (node) => !node.inDepBundle && node.version && !node.resolved?.startsWith("file:"),
    );
    const unpinnedId = fromRegistry.map((node) => formatReleaseId(getNodeRelease(node))).find((id) => !pinned.has(id));
    if (unpinnedId === undefined) return;
    throw new FitoutError("ENOTPINNED", `the dependency ${unpinnedId} is not pinned by the lockfile`, {
      hint: 'Add it to the step\'s "packages", and run "fitout lock".',
    });
  }

  async #unpackNodes(nodes: Node[], optionalSet: (node: Node) => Set<Node>): Promise<void> {
    const unbundled = nodes.filter((node) => !node.inDepBundle);
    let doneCount = 0;
    const fetchPackage = async (node: Node) => {
      try {
        return await this.#staged.fetchPackage(node.location, getNodeRelease(node), "takePackage");
      } catch (error) {
        if (!node.optional || !isDeniedOrNotFound(error)) throw error;
        this.#isCacheable = false;
        this.#context.notify(
          "warning",
          `The optional package ${node.packageName} was skipped: ${(error as Error).message}`,
        );
        for (const member of optionalSet(node)) member.inert = true;
        return undefined;
      } finally {
        this.#context.progress({ text: "packages", done: ++doneCount, total: unbundled.length });
      }
    };
    const directories = await Promise.all(unbundled.map(fetchPackage));
    for (const [index, node] of unbundled.entries())
      if (!node.inert) this.#staged.movePackage(directories[index]!, node.location);
  }
}

function getNodeRelease({ packageName, location, version, resolved, integrity }: Node): Release {
  const name = packageName ?? getPackageName(location);
  return { name, version, resolved: resolved ?? undefined, integrity: integrity ?? undefined };
}

/**
 * Sets the fields of `node.package` that the lockfile requires and an abbreviated packument omits. Returns whether the
 * package has install scripts.
 */
function populateManifestFields(node: Node): boolean {
  const manifest = readPackage(node.path) ?? {};
  node.package.license ??= manifest.license;
  const hasScripts = hasInstallScripts(node.path, manifest);
  if (hasScripts) node.package.hasInstallScript = true;
  return hasScripts;
}
