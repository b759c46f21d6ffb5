// Writes pinned dependency trees into a project's lockfile, so that npm installs the packages without resolving them.
import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "fitout/sdk";
import satisfies from "semver/functions/satisfies.js";
import {
  listDependencyNames,
  resolveDependency,
  getLocation,
  getPackageName,
  readPackage,
  type Dependencies,
} from "../shared/node-modules.ts";
import type { Spec } from "../shared/npm-specs.ts";
import { getPinnedSource, type Pin } from "./pins.ts";
import {
  declareDependencies,
  readDeclaredDependencies,
  readLockTree,
  writeLockTree,
  type Corrections,
  type LockEntry,
  type LockTree,
} from "./project.ts";
import { getVendoredPath } from "./vendor.ts";

/** The maximum nesting depth of node_modules. A greater depth indicates a cycle of conflicting versions. */
const MAX_DEPTH = 50;

const getCommit = ({ resolved }: LockEntry) => (resolved?.startsWith("git") ? resolved.split("#")[1] : undefined);

function matchesPin(entry: LockEntry | undefined, pin: Pin, pinned: string): boolean {
  const expected = pin.packages[pinned]!;
  if (!entry || entry.link || entry.version !== expected.version) return false;
  const commit = pinned === getLocation(pin.name) ? pin.commit : getCommit(expected);
  if (commit) return commit === getCommit(entry);
  return !entry.integrity || !expected.integrity || entry.integrity === expected.integrity;
}

function listPinnedDependencies(pin: Pin, pinned: string): [name: string, pinned: string][] {
  return listDependencyNames(pin.packages[pinned]!).flatMap((name): [string, string][] => {
    const found = resolveDependency(pinned, name, (location) => location in pin.packages);
    return found ? [[name, found]] : [];
  });
}

/**
 * Traverses the graph of `pin` breadth-first, and calls `repairEntry` wherever `tree` resolves to a different package
 * or to none. Returns a map from each visited location to its pinned location. A peer with a different version is kept
 * unless `shouldReplacePeer` returns true.
 */
function traversePinGraph(
  tree: LockTree,
  pin: Pin,
  repairEntry: (location: string, pinned: string) => void,
  shouldReplacePeer: (location: string, range: string) => boolean = () => false,
): Map<string, string> {
  const root = getLocation(pin.name);
  if (!matchesPin(tree[root], pin, root)) repairEntry(root, root);
  const visited = new Map([[root, root]]);
  for (const [from, pinnedFrom] of visited) {
    if (from.split("node_modules/").length > MAX_DEPTH)
      throw new FitoutError("ENPM", `the dependency tree of ${pin.name} exceeds the maximum depth of ${MAX_DEPTH}`);
    for (const [name, pinned] of listPinnedDependencies(pin, pinnedFrom)) {
      let location = resolveDependency(from, name, (candidate) => candidate in tree);
      if (location && !matchesPin(tree[location], pin, pinned)) {
        // The project determines a peer's version, and npm rejects a nested copy of a peer.
        const { dependencies, peerDependencies } = pin.packages[pinnedFrom]!;
        const range = dependencies?.[name] === undefined ? peerDependencies?.[name] : undefined;
        if (range === undefined) location = getLocation(name, from);
        else if (!shouldReplacePeer(location, range)) continue;
        repairEntry(location, pinned);
      } else if (!location) {
        repairEntry((location = getLocation(name)), pinned);
      }
      if (!visited.has(location)) visited.set(location, pinned);
    }
  }
  return visited;
}

/**
 * Returns whether the lockfile and node_modules in `directory` have the versions in `pin`. A package that is missing
 * from node_modules is ignored, because it is either optional or reported by the `check` hook.
 */
export function isPinSatisfied(directory: string, pin: Pin): boolean {
  const tree = readLockTree(directory);
  let isSatisfied = true;
  const visited = traversePinGraph(tree, pin, (location, pinned) => {
    isSatisfied = false;
    tree[location] = pin.packages[pinned]!;
  });
  const hasPinnedVersion = ([location, pinned]: [string, string]) => {
    const version = readPackage(directory, location)?.version;
    return version === undefined || version.replace(/^v|\+.*/g, "") === pin.packages[pinned]!.version?.split("+")[0];
  };
  return isSatisfied && [...visited].every(hasPinnedVersion);
}

/**
 * Copies the `tree` entry of the top-level package at `location` into the node_modules of each dependent package, so
 * that the dependents still resolve to that version.
 */
function nestInDependents(tree: LockTree, location: string): void {
  const name = getPackageName(location);
  const isInsidePackage = (candidate: string) => candidate === location || candidate.startsWith(`${location}/`);
  const replacedEntries = Object.entries(tree).filter(([candidate]) => isInsidePackage(candidate));
  for (const [from, entry] of Object.entries(tree)) {
    const isDependent = name in { ...entry.dependencies, ...entry.optionalDependencies };
    if (!isDependent || isInsidePackage(from) || !from.startsWith("node_modules/")) continue;
    if (resolveDependency(from, name, (candidate) => candidate in tree) !== location) continue;
    for (const [candidate, moved] of replacedEntries) tree[path.join(from, candidate)] = { ...moved };
  }
}

function insertPin(tree: LockTree, spec: Spec, pin: Pin, declared: readonly string[]): void {
  const isTopLevelPackage = (location: string) =>
    location === getLocation(getPackageName(location)) && location in tree && !tree[location]!.link;
  // npm would also replace an out-of-range peer, but with the latest version instead of the version in `pin`.
  const shouldReplacePeer = (location: string, range: string) =>
    isTopLevelPackage(location) &&
    !declared.includes(getPackageName(location)) &&
    !satisfies(tree[location]!.version ?? "", range);
  function repairEntry(location: string, pinned: string) {
    if (isTopLevelPackage(location)) nestInDependents(tree, location);
    for (const existing of Object.keys(tree)) if (existing.startsWith(`${location}/`)) delete tree[existing];
    tree[location] = { ...pin.packages[pinned], resolved: getPinnedSource(spec, pin, pinned) };
    for (const [bundledLocation, entry] of Object.entries(pin.packages)) {
      if (entry.inBundle && bundledLocation.startsWith(`${pinned}/`))
        tree[location + bundledLocation.slice(pinned.length)] = { ...entry };
    }
  }
  traversePinGraph(tree, pin, repairEntry, shouldReplacePeer);
}

/** Rewrites the entries of `tree` and `declared` to reference `tarballs`. Returns the original field values. */
function redirectToTarballs(tree: LockTree, declared: Dependencies, tarballs: ReadonlyMap<string, string>): LockTree {
  const overwritten: LockTree = {};
  // A tarball satisfies a range but not a URL or an alias, so those specifiers must be rewritten to the tarball too.
  const redirectDependencies = (from: string, dependencies: Dependencies) => {
    for (const [name, specifier] of Object.entries(dependencies)) {
      const tarball = tarballs.get(resolveDependency(from, name, (candidate) => candidate in tree) ?? "");
      if (tarball && /[:/]/.test(specifier)) dependencies[name] = `file:${tarball}`;
    }
  };
  for (const [location, entry] of Object.entries(tree)) {
    const { resolved, integrity, dependencies, optionalDependencies, peerDependencies } = entry;
    overwritten[location] = { resolved, integrity, dependencies, optionalDependencies, peerDependencies };
    for (const section of ["dependencies", "optionalDependencies", "peerDependencies"] as const) {
      if (entry[section]) redirectDependencies(location, (entry[section] = { ...entry[section] }));
    }
    if (!tarballs.has(location)) continue;
    // Delete `integrity` for a git dependency, because different npm versions produce different tarballs.
    if (getCommit(entry)) delete entry.integrity;
    entry.resolved = `file:${tarballs.get(location)}`;
  }
  redirectDependencies("", declared);
  return overwritten;
}

/**
 * Writes the `pinned` packages to the package.json and lockfile in `workDirectory`. If `vendored` is set, packages that
 * are not installed yet are redirected to tarballs in the `vendored` directory. Returns the corrections that revert
 * the redirection after the install.
 */
export function writePins(
  workDirectory: string,
  pinned: readonly { spec: Spec; pin: Pin }[],
  vendored?: string,
): Corrections {
  if (pinned.length === 0) return { declared: {}, entries: {} };
  // Without the root entry, npm recomputes which packages are optional or dev dependencies.
  const { "": _project, ...tree } = readLockTree(workDirectory);
  const existingEntries = new Set(Object.values(tree));
  const declared: Dependencies = {};
  for (const { spec, pin } of pinned) {
    insertPin(tree, spec, pin, Object.keys({ ...readDeclaredDependencies(workDirectory), ...declared }));
    const root = getLocation(pin.name);
    const file = spec.kind === "tarball" ? `file:${path.relative(workDirectory, spec.source!)}` : undefined;
    declared[pin.name] = file ?? pin.declared ?? spec.source!;
    tree[root]!.resolved = file ?? getPinnedSource(spec, pin, root);
  }

  const tarballs = new Map<string, string>();
  for (const [location, entry] of vendored ? Object.entries(tree) : []) {
    const isInstalled = existingEntries.has(entry) && readPackage(workDirectory, location)?.version === entry.version;
    const file = getVendoredPath(vendored!, location, entry);
    if (!isInstalled && fs.existsSync(file)) tarballs.set(location, file);
  }
  const corrections = {
    declared: { ...declared },
    entries: vendored ? redirectToTarballs(tree, declared, tarballs) : {},
  };
  declareDependencies(workDirectory, declared);
  writeLockTree(workDirectory, tree);
  return corrections;
}
