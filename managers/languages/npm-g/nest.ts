// npm ignores lockfiles in a global install, so each package is installed in a temporary project. The dependencies are
// then moved into the package's own node_modules.
import fs from "node:fs";
import path from "node:path";
import { pathExists } from "fitout/sdk";
import type { LockTree } from "../npm/project.ts";
import { readLayout, getLocation, listTopLevelNames } from "../shared/node-modules.ts";
import { relocatePackages } from "../shared/relocate.ts";

/** Returns the location of the package at `location` after `nestDependencies` has moved that package below `root`. */
export function getNestedLocation(location: string, root: string): string {
  return location === root || location.startsWith(`${root}/`) ? location : `${root}/${location}`;
}

/** Moves all other packages of `project` into the package at `root`, and returns the lock tree of the dependencies. */
export function nestDependencies(project: string, root: string, tree: LockTree): LockTree {
  for (const location of listTopLevelNames(readLayout(project)).map((name) => getLocation(name))) {
    const [from, to] = [path.join(project, location), path.join(project, getNestedLocation(location, root))];
    if (pathExists(to)) continue;
    relocatePackages([from], from, to);
    fs.mkdirSync(path.dirname(to), { recursive: true });
    fs.renameSync(from, to);
  }
  const dependencies = Object.entries(tree).filter(([location]) => location !== "" && location !== root);
  // Sort the packages already nested in `root` last: on a location conflict, the loop above keeps the nested package.
  dependencies.sort(([left], [right]) => Number(left.startsWith(`${root}/`)) - Number(right.startsWith(`${root}/`)));
  return Object.fromEntries(dependencies.map(([location, entry]) => [getNestedLocation(location, root), entry]));
}
