// Reads the installed packages in node_modules. The `check` hook loads this module on every run, so the module must not
// import a library.
import fs from "node:fs";
import path from "node:path";
import { lstat, stat } from "fitout/sdk";

export type Dependencies = Record<string, string>;

export interface PackageJson {
  name?: string;
  version?: string;
  dependencies?: Dependencies;
  devDependencies?: Dependencies;
  optionalDependencies?: Dependencies;
  peerDependencies?: Dependencies;
  peerDependenciesMeta?: unknown;
  bundleDependencies?: string[] | boolean;
  bundledDependencies?: string[] | boolean;
  workspaces?: unknown;
  scripts?: Record<string, string>;
  allowScripts?: Record<string, unknown>;
  gypfile?: boolean;
  bin?: unknown;
  man?: string | string[];
  config?: unknown;
  engines?: unknown;
  license?: unknown;
  packageManager?: unknown;
  patchedDependencies?: unknown;
}

/** Returns the parsed content of `file`, or `undefined` if `file` is missing or is not valid JSON. */
export function readJson<Value>(file: string): Value | undefined {
  if (!fs.existsSync(file)) return undefined;
  try {
    return (JSON.parse(fs.readFileSync(file, "utf8").replace(/^\ufeff/, "")) as Value | null) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Returns the lockfile location of the package `name` below `parent`, such as `node_modules/a/node_modules/@b/c`. */
export function getLocation(name: string, parent = ""): string {
  return path.join(parent, "node_modules", name);
}

export function getPackageName(location: string): string {
  return location.replace(/^(.*\/)?node_modules\//, "");
}

export function readPackage(project: string, location = ""): PackageJson | undefined {
  return readJson(path.join(project, location, "package.json"));
}

/**
 * Returns the location that the dependency `name` resolves to from the package at `from`. Like Node.js, searches the
 * node_modules of `from` first, and then the node_modules of each ancestor.
 */
export function resolveDependency(
  from: string,
  name: string,
  hasPackage: (location: string) => boolean,
): string | undefined {
  const location = getLocation(name, from);
  if (hasPackage(location)) return location;
  return from === ""
    ? undefined
    : resolveDependency(from.slice(0, -getLocation(getPackageName(from)).length - 1), name, hasPackage);
}

export function listDependencyNames(manifest: PackageJson): string[] {
  return Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies, ...manifest.peerDependencies });
}

/**
 * Returns `locations`, the locations of the top-level packages `names` and their transitive dependencies in `project`,
 * and `missing`, the names of the required dependencies that are not installed.
 */
export function collectDependencies(
  project: string,
  names: readonly string[],
): { locations: Set<string>; missing: string[] } {
  // Require a nonempty package.json, because a power failure can truncate the file to 0 bytes.
  const hasPackage = (location: string) => Boolean(stat(path.join(project, location, "package.json"))?.size);
  const locations = new Set(names.map((name) => getLocation(name)));
  const missing: string[] = [];
  for (const location of locations) {
    // The dependencies of a linked directory are not managed by this project.
    if (lstat(path.join(project, location))?.isSymbolicLink()) continue;
    const manifest = readPackage(project, location) ?? {};
    for (const name of listDependencyNames(manifest)) {
      const found = resolveDependency(location, name, hasPackage);
      if (found) locations.add(found);
      else if (manifest.dependencies?.[name] !== undefined && !manifest.optionalDependencies?.[name])
        missing.push(name);
    }
  }
  return { locations, missing };
}

/** An entry in node_modules. `fingerprint` changes when npm replaces the package or file. */
export type LayoutEntry = { kind: "container" } | { kind: "package" | "other"; fingerprint: string };

function computeFileFingerprint(file: string): string {
  const stats = lstat(file);
  if (stats?.isSymbolicLink()) return `link ${fs.readlinkSync(file)}`;
  return stats?.isFile() ? `${stats.size} ${Math.round(stats.mtimeMs)}` : "";
}

/**
 * Returns a map from location to entry for every package, container directory and other file in the node_modules of
 * `project`. Each parent directory precedes its children.
 */
export function readLayout(project: string): Map<string, LayoutEntry> {
  const items = new Map<string, LayoutEntry>();
  function visitContainer(container: string) {
    if (!lstat(path.join(project, container))?.isDirectory()) return;
    items.set(container, { kind: "container" });
    for (const entry of fs.readdirSync(path.join(project, container), { withFileTypes: true })) {
      const location = path.join(container, entry.name);
      const file = path.join(project, location);
      const kind = getPackageName(location).startsWith(".") || entry.isFile() ? "other" : "package";
      if (!entry.isDirectory()) items.set(location, { kind, fingerprint: computeFileFingerprint(file) });
      else if (entry.name === ".bin" || entry.name.startsWith("@")) visitContainer(location);
      else {
        items.set(location, { kind, fingerprint: computeFileFingerprint(path.join(file, "package.json")) });
        if (kind === "package") visitContainer(path.join(location, "node_modules"));
      }
    }
  }
  visitContainer("node_modules");
  return items;
}

export function listPackageLocations(items: ReadonlyMap<string, LayoutEntry>): string[] {
  return [...items].flatMap(([location, { kind }]) => (kind === "package" ? location : []));
}

export function listTopLevelNames(items: ReadonlyMap<string, LayoutEntry>): string[] {
  return listPackageLocations(items).flatMap((location) =>
    location === getLocation(getPackageName(location)) ? getPackageName(location) : [],
  );
}
