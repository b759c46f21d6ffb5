// Defines the project that a build creates in a staging directory, and the operations that populate its node_modules.
import fs from "node:fs";
import path from "node:path";
import type { PrepareContext } from "fitout/sdk";
import { getLocation, getPackageName, readJson } from "../../shared/node-modules.ts";
import type { PackageInventories } from "../contents.ts";
import { HIDDEN_LOCKFILE, type LockTree } from "../project.ts";
import { getVendoredPath } from "../vendor.ts";
import { PackageExtractor } from "./packages.ts";
import type { Registry, Release } from "./registry.ts";
import { NpmRequiredError } from "./unsupported.ts";

export type LocatedRelease = [location: string, release: Release];

export class StagedProject {
  readonly directory: string;
  readonly packages: PackageExtractor;
  readonly inventories: PackageInventories = new Map();
  /** The lock tree before resolution. */
  locked: LockTree = {};
  readonly #vendored: string | undefined;

  /** `name` is the base name of the target project's directory, which npm uses as the lockfile's `name`. */
  constructor(stage: string, name: string, registry: Registry, context: PrepareContext) {
    this.directory = path.join(stage, "project", name || "root");
    fs.mkdirSync(this.directory, { recursive: true });
    this.packages = new PackageExtractor(path.join(stage, "packages"), registry, context);
    this.#vendored = context.vendored;
  }

  async fetchPackage(location: string, release: Release, method: "peekPackage" | "takePackage"): Promise<string> {
    const { resolved = "" } = release;
    const locked = this.locked[location];
    const vendoredTarball = this.#vendored && locked && getVendoredPath(this.#vendored, location, locked);
    const isGit = resolved.startsWith("git");
    // Skip the integrity check for a git dependency, because its tarball differs between npm versions.
    if (vendoredTarball && fs.existsSync(vendoredTarball))
      return this.packages[method](isGit ? { ...release, integrity: undefined } : release, vendoredTarball);
    if (isGit) throw new NpmRequiredError(`the git dependency ${release.name}`);
    const file = resolved.startsWith("file:") ? path.resolve(this.directory, resolved.slice(5)) : undefined;
    return this.packages[method](release, file);
  }

  /** Starts fetching `release`. An error is reported only if the package is required later. */
  prefetchPackage(location: string, release: Release): void {
    this.fetchPackage(location, release, "peekPackage").catch(() => {});
  }

  async installReleases(releases: readonly LocatedRelease[]): Promise<void> {
    const directories = await Promise.all(
      releases.map(([location, release]) => this.fetchPackage(location, release, "takePackage")),
    );
    releases.forEach(([location], index) => this.movePackage(directories[index]!, location));
  }

  /** Moves `directory` to `location`. A parent package must be moved before its nested packages. */
  movePackage(directory: string, location: string): void {
    const target = path.join(this.directory, location);
    // The parent's tarball may contain an undeclared node_modules with this location.
    if (location !== getLocation(getPackageName(location))) fs.rmSync(target, { recursive: true, force: true });
    fs.mkdirSync(path.dirname(target), { recursive: true });
    fs.renameSync(directory, target);
    const files = this.packages.getInventory(directory);
    // Do not record an inventory that includes node_modules, because another package may overwrite the nested files.
    if (files && !files.some(([name]) => name === "node_modules")) this.inventories.set(location, files);
  }

  /** Reads the installed tree from the hidden lockfile, which must already be written. */
  readInstalledTree(): LockTree {
    return readJson<{ packages: LockTree }>(path.join(this.directory, HIDDEN_LOCKFILE))!.packages;
  }
}
