// Reads and writes a project's package.json and lockfiles.
import fs from "node:fs";
import path from "node:path";
import { FitoutError, lstat } from "fitout/sdk";
import { getLocation, readJson, readPackage, type Dependencies, type PackageJson } from "../shared/node-modules.ts";

/** The lockfile names in order of precedence. npm reads the first file that exists. */
const LOCKFILES = ["npm-shrinkwrap.json", "package-lock.json"];
export const HIDDEN_LOCKFILE = "node_modules/.package-lock.json";
/** Every file outside node_modules that npm may write. */
export const PROJECT_FILES = ["package.json", ...LOCKFILES, "yarn.lock"];

/** The dependency sections of package.json, in the order of precedence that npm uses for duplicate declarations. */
export const SECTIONS = ["devDependencies", "optionalDependencies", "dependencies", "peerDependencies"] as const;

export interface LockEntry extends PackageJson {
  resolved?: string;
  integrity?: string;
  inBundle?: boolean;
  link?: boolean;
  optional?: boolean;
  bin?: Record<string, string>;
  os?: string[];
  cpu?: string[];
  libc?: string[];
}

/** Maps each package location to its lockfile entry. The location of the root project is the empty string. */
export type LockTree = Record<string, LockEntry>;

interface Lockfile {
  lockfileVersion?: number;
  packages?: LockTree;
  dependencies?: unknown;
}

/** Whether `value` satisfies an `os`, `cpu` or `libc` list, in which a `!` prefix excludes a value. */
function isValueAllowed(list: string | readonly string[] = [], value: string | undefined): boolean {
  const items = [list].flat();
  const included = items.filter((item) => !item.startsWith("!") && item !== "any");
  return value === undefined || (!items.includes(`!${value}`) && (included.length === 0 || included.includes(value)));
}

export function supportsPlatform(
  { os, cpu, libc }: LockEntry,
  machine: { platform: string; arch: string; libc?: string },
) {
  return (
    isValueAllowed(os, machine.platform) && isValueAllowed(cpu, machine.arch) && isValueAllowed(libc, machine.libc)
  );
}

export function validateProject(directory: string): void {
  const manifest = path.join(directory, "package.json");
  if (fs.existsSync(manifest) && typeof readPackage(directory) !== "object") {
    throw new FitoutError("ENPM", `${manifest} is not valid JSON`, { hint: "Fix the JSON syntax and retry." });
  }
  const modules = path.join(directory, "node_modules");
  if (lstat(modules)?.isDirectory() === false) {
    throw new FitoutError(
      "ENPM",
      `${modules} is a symlink or a file instead of a directory, and npm would replace it`,
      {
        hint: 'If it is a symlink, set the task\'s "cwd" to the project that contains its target.',
      },
    );
  }
}

export function readDeclaredDependencies(directory: string): Dependencies {
  const manifest = readPackage(directory) ?? {};
  return Object.assign({}, ...SECTIONS.toReversed().map((section) => manifest[section])) as Dependencies;
}

export function findLockfile(directory: string): string | undefined {
  return LOCKFILES.map((name) => path.join(directory, name)).find((file) => fs.existsSync(file));
}

export function readLockTree(directory: string): LockTree {
  const readTree = (file: string | undefined) => (file ? readJson<Lockfile>(file)?.packages : undefined);
  return readTree(findLockfile(directory)) ?? readTree(path.join(directory, HIDDEN_LOCKFILE)) ?? {};
}

/** Applies `edit` to the JSON in `file`, preserving indentation and line endings as npm does. */
function editJson<Value extends object>(file: string, edit: (value: Partial<Value>) => void): void {
  const oldText = fs.existsSync(file) ? fs.readFileSync(file, "utf8") : "";
  const value = readJson<Partial<Value>>(file) ?? {};
  edit(value);
  const text = `${JSON.stringify(value, null, /^[ \t]+/m.exec(oldText)?.[0] ?? 2)}\n`;
  fs.writeFileSync(file, oldText.includes("\r\n") ? text.replaceAll("\n", "\r\n") : text);
}

function setLockfilePackages(lockfile: Lockfile, packages: LockTree): void {
  // Remove the legacy `dependencies` section for npm 6, which would be inconsistent with `packages`.
  Object.assign(lockfile, { lockfileVersion: 3, packages, dependencies: undefined });
}

export function writeLockTree(directory: string, tree: LockTree): void {
  editJson<Lockfile>(findLockfile(directory) ?? path.join(directory, "package-lock.json"), (file) =>
    setLockfilePackages(file, tree),
  );
}

function setDependencies(manifest: PackageJson, dependencies: Dependencies): void {
  for (const [name, spec] of Object.entries(dependencies)) {
    const section = SECTIONS.find((section) => manifest[section]?.[name] !== undefined) ?? "dependencies";
    const entries = Object.entries({ ...manifest[section], [name]: spec });
    manifest[section] = Object.fromEntries(entries.sort(([left], [right]) => left.localeCompare(right, "en")));
  }
}

export function declareDependencies(directory: string, dependencies: Dependencies): void {
  editJson<PackageJson>(path.join(directory, "package.json"), (manifest) => setDependencies(manifest, dependencies));
}

/** Rewrites the `file:` paths in the package.json and lockfiles of `project` from the base directory `from` to `to`. */
export function rebaseFilePaths(project: string, from: string, to: string): void {
  for (const file of ["package.json", "package-lock.json", HIDDEN_LOCKFILE].map((name) => path.join(project, name))) {
    if (!fs.existsSync(file) || !fs.readFileSync(file).includes('"file:')) continue;
    const rebaseSpec = (spec: string) =>
      spec.startsWith("file:") ? `file:${path.relative(to, path.resolve(from, spec.slice("file:".length)))}` : spec;
    editJson<PackageJson & Pick<Lockfile, "packages">>(file, (content) => {
      const { packages = { "": content as LockEntry } } = content;
      const { dependencies = {} } = packages[""] ?? {};
      for (const [name, spec] of Object.entries(dependencies)) dependencies[name] = rebaseSpec(spec);
      for (const entry of Object.values(packages)) entry.resolved &&= rebaseSpec(entry.resolved);
    });
  }
}

/**
 * Removes from the package.json in `directory` each dependency that is neither installed nor in `requested`, so that
 * npm does not fetch those packages. Returns a function that restores the removed entries.
 */
export function excludeMissingDependencies(directory: string, requested: readonly string[]): () => void {
  const isDependencyMissing = (name: string) => !requested.includes(name) && !readPackage(directory, getLocation(name));
  const missing = Object.keys(readDeclaredDependencies(directory)).filter(isDependencyMissing);
  if (missing.length === 0) return () => {};
  const file = path.join(directory, "package.json");
  const [original, tree] = [readPackage(directory)!, readLockTree(directory)];
  editJson<PackageJson>(file, (manifest) => {
    for (const section of SECTIONS) for (const name of missing) delete manifest[section]?.[name];
  });
  return () => {
    const restoreDependencies = (manifest: PackageJson) => {
      for (const section of SECTIONS)
        if (original[section]) manifest[section] = { ...original[section], ...manifest[section] };
    };
    editJson(file, restoreDependencies);
    const merged = { "": {}, ...tree, ...readLockTree(directory) };
    restoreDependencies(merged[""]);
    writeLockTree(directory, merged);
  };
}

/** The values to overwrite in package.json (`declared`) and in the lockfile (`entries`) after npm has run. */
export interface Corrections {
  declared: Dependencies;
  entries: LockTree;
}

export function applyCorrections(directory: string, { declared, entries }: Corrections): void {
  if (Object.keys({ ...declared, ...entries }).length === 0) return;
  declareDependencies(directory, declared);
  for (const file of [findLockfile(directory), path.join(directory, HIDDEN_LOCKFILE)]) {
    if (!file || !readJson<Lockfile>(file)?.packages) continue;
    editJson<Lockfile>(file, (lockfile) => {
      const tree = lockfile.packages!;
      if (tree[""]) setDependencies(tree[""], declared);
      for (const [location, fields] of Object.entries(entries)) Object.assign(tree[location] ?? {}, fields);
      setLockfilePackages(lockfile, tree);
    });
  }
}
