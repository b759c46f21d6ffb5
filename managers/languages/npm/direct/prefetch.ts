// Arborist requests packuments sequentially. The prefetcher predicts those requests and sends them concurrently.
import type npa from "npm-package-arg";
import satisfies from "semver/functions/satisfies.js";
import { getPackageName, type PackageJson } from "../../shared/node-modules.ts";
import { supportsPlatform, type LockTree } from "../project.ts";
import parseOnce from "./parse-once.ts";
import pickManifestCached from "./pick-once.ts";
import { getManifestRelease, type Manifest, type Registry, type Release } from "./registry.ts";

export interface PrefetchOptions {
  registry: Registry;
  /** The project's installed packages, which are not fetched. */
  locked: LockTree;
  machine: { platform: string; arch: string; libc?: string };
  nodeVersion: string;
  includePeers: boolean;
  includeOptional: boolean;
  /** Called for each release that is likely to be installed. */
  onRelease(release: Release): void;
}

/** Returns the manifest that npm would select for a registry spec such as `name@^1` or `alias@npm:name@next`. */
export async function resolveManifest(spec: npa.Result, registry: Registry, nodeVersion: string): Promise<Manifest> {
  const { name, fetchSpec } = spec.type === "alias" ? (spec as npa.AliasResult).subSpec : spec;
  return pickManifestCached(await registry.getPackument(name!), fetchSpec!, { ...registry.preferences, nodeVersion });
}

export class Prefetcher {
  readonly #options: PrefetchOptions;
  readonly #seen = new Set<string>();
  readonly #versions = new Map<string, string[]>();
  #stopped = false;

  constructor(options: PrefetchOptions) {
    this.#options = options;
    for (const [location, { name = getPackageName(location), version }] of Object.entries(options.locked)) {
      if (location && version) this.#addVersion(name, version);
    }
  }

  /** Prefetches the top-level package `argument`. Resolves once the requests for its dependencies have started. */
  prefetchPackage(argument: string): Promise<void> {
    return this.#tryPrefetchSpec(() => parseOnce(argument), true);
  }

  prefetchDependencies(manifest: PackageJson): void {
    const { dependencies, optionalDependencies, peerDependencies } = manifest;
    const peerMeta = manifest.peerDependenciesMeta as Record<string, { optional?: boolean }> | undefined;
    const peers = Object.entries(this.#options.includePeers ? (peerDependencies ?? {}) : {});
    const requested = [
      ...peers.filter(([name]) => !peerMeta?.[name]?.optional),
      ...Object.entries({ ...dependencies, ...(this.#options.includeOptional && optionalDependencies) }),
    ];
    const bundled = manifest.bundleDependencies ?? manifest.bundledDependencies;
    for (const [name, range] of requested) {
      const isBundled = bundled === true || (Array.isArray(bundled) && bundled.includes(name));
      if (isBundled || this.#seen.has(`${name}@${range}`)) continue;
      this.#seen.add(`${name}@${range}`);
      void this.#tryPrefetchSpec(() => parseOnce.resolve(name, range), false);
    }
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Calls `#prefetchSpec` and ignores errors, because arborist repeats each required request and reports failures. */
  #tryPrefetchSpec(parse: () => npa.Result, isTopLevel: boolean): Promise<void> {
    return this.#prefetchSpec(parse, isTopLevel).catch(() => {});
  }

  async #prefetchSpec(parse: () => npa.Result, isTopLevel: boolean): Promise<void> {
    const { registry, machine, nodeVersion, onRelease } = this.#options;
    const spec = parse();
    const isSpecSatisfied = () =>
      !isTopLevel && this.#versions.get(spec.name!)?.some((version) => satisfies(version, spec.rawSpec));
    if (this.#stopped || !spec.registry || isSpecSatisfied()) return;
    const manifest = await resolveManifest(spec, registry, nodeVersion);
    if (this.#stopped || isSpecSatisfied() || !this.#addVersion(manifest.name, manifest.version)) return;
    if (!supportsPlatform(manifest, machine)) return;
    if (!manifest._hasShrinkwrap) this.prefetchDependencies(manifest);
    onRelease(getManifestRelease(manifest));
  }

  /** Adds `version` to the `#versions` entry for `name`. Returns false if `version` was already present. */
  #addVersion(name: string, version: string): boolean {
    const versions = this.#versions.get(name) ?? [];
    this.#versions.set(name, [...versions, version]);
    return !versions.includes(version);
  }
}
