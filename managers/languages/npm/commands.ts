import fs from "node:fs";
import path from "node:path";
import { pathExists, listDirectory, lstat, readLink } from "fitout/sdk";
import { getPackageName } from "../shared/node-modules.ts";
import type { LockEntry, LockTree } from "./project.ts";

/** Returns the node_modules directory that contains `location`. */
const getModulesDirectory = (location: string) => location.slice(0, -getPackageName(location).length - 1);

/**
 * Returns a `[name, file]` pair for each command of the package in `directory`. The `bin` entries are sanitized, so
 * that `name` contains no slash and `file` is inside `directory`.
 */
export function listCommands(directory: string, { bin = {} }: LockEntry): [name: string, file: string][] {
  return Object.entries(bin)
    .map(([name, file]): [string, string] => [path.basename(name), path.join(directory, path.join("/", file))])
    .filter(([name, file]) => !/^\.{0,2}$/.test(name) && lstat(file)?.isFile());
}

/** Sets the execute bit for each read bit of `file`, and removes a trailing carriage return from the shebang line. */
export function makeExecutable(file: string): void {
  const { mode } = fs.statSync(file);
  const executableMode = mode | ((mode & 0o444) >> 2);
  if (executableMode !== mode) fs.chmodSync(file, executableMode);
  const head = Buffer.alloc(2048);
  const descriptor = fs.openSync(file, "r");
  fs.readSync(descriptor, head);
  fs.closeSync(descriptor);
  if (!/^#![^\n]+\r\n/.test(head.toString("latin1"))) return;
  fs.writeFileSync(file, fs.readFileSync(file, "latin1").replace("\r\n", "\n"), "latin1");
}

/** Sorts `locations` as npm does: by nesting depth, then by name. */
export function sortInBuildOrder(locations: readonly string[]): string[] {
  const getDepth = (location: string) => location.split("node_modules/").length;
  return locations.toSorted((left, right) => getDepth(left) - getDepth(right) || (left < right ? -1 : 1));
}

/**
 * Links the commands of each package in `tree` into the `.bin` directory of the enclosing node_modules in `project`.
 * If two packages provide the same command, the link to the first package in build order is kept.
 */
export function linkCommands(project: string, tree: LockTree): void {
  for (const location of sortInBuildOrder(Object.keys(tree).filter((location) => tree[location]!.bin))) {
    const directory = path.join(project, getModulesDirectory(location), ".bin");
    for (const [name, file] of listCommands(path.join(project, location), tree[location]!)) {
      const link = path.join(directory, name);
      const linkTarget = path.relative(directory, file);
      fs.mkdirSync(directory, { recursive: true });
      if (!pathExists(link)) fs.symlinkSync(linkTarget, link);
      // Set the mode again, because an install script may have replaced `file` after `link` was created.
      if (lstat(link)?.isSymbolicLink() && readLink(link) === linkTarget) makeExecutable(file);
    }
  }
}

/** Removes dangling symlinks from `<modules>/.bin`, and removes the directory if no entries remain. */
export function removeDanglingLinks(modules: string): void {
  const directory = path.join(modules, ".bin");
  if (!lstat(directory)?.isDirectory()) return;
  const names = fs.readdirSync(directory);
  const dangling = names.filter((name) => !fs.existsSync(path.join(directory, name)));
  for (const name of dangling) fs.unlinkSync(path.join(directory, name));
  if (dangling.length === names.length) fs.rmdirSync(directory);
}

/**
 * Removes the packages at `locations`, their command links, and any emptied directory below the top-level node_modules.
 */
export function removePackages(project: string, locations: readonly string[]): void {
  for (const location of locations) {
    fs.rmSync(path.join(project, location), { recursive: true, force: true });
    removeDanglingLinks(path.join(project, getModulesDirectory(location)));
    for (const directory of new Set([path.dirname(location), getModulesDirectory(location)])) {
      const absolutePath = path.join(project, directory);
      if (directory !== "node_modules" && pathExists(absolutePath) && listDirectory(absolutePath).length === 0)
        fs.rmdirSync(absolutePath);
    }
  }
}
