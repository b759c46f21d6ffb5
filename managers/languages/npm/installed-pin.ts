// Compares installed packages with a pin. A no-op install loads this module, so the module must not import a library.
import path from "node:path";
import type { Json } from "fitout/sdk";
import { listDependencyNames, resolveDependency, getLocation, readJson, readPackage } from "../shared/node-modules.ts";
import type { Pin } from "./pins.ts";
import type { LockEntry, LockTree } from "./project.ts";

/** Returns the commit hash of a git package, or the `integrity` of any other package. */
export function getContentId({ resolved, integrity }: LockEntry): string | undefined {
  return resolved?.startsWith("git") ? resolved.split("#")[1] : integrity;
}

export function readContentIds(project: string): string[] | undefined {
  const files = ["npm-shrinkwrap.json", "package-lock.json", "node_modules/.package-lock.json"];
  const tree = files.map((file) => readJson<{ packages?: LockTree }>(path.join(project, file))?.packages).find(Boolean);
  return tree && Object.values(tree).flatMap((entry) => getContentId(entry) ?? []);
}

function isPinInstalled(project: string, pin: Pin, contentIds: readonly string[] | undefined): boolean {
  const root = getLocation(pin.name);
  const pinnedByInstalled = new Map([[root, root]]);
  for (const [installed, pinned] of pinnedByInstalled) {
    const entry = pin.packages[pinned]!;
    const contentId = pinned === root && pin.commit ? pin.commit : getContentId(entry);
    if (readPackage(project, installed)?.version !== entry.version) return false;
    // If `contentIds` is undefined, only a registry package can match, because its version identifies its content.
    if (contentIds ? contentId && !contentIds.includes(contentId) : pin.commit || entry.resolved) return false;
    for (const name of listDependencyNames(entry)) {
      const expected = resolveDependency(pinned, name, (location) => location in pin.packages);
      const found = resolveDependency(installed, name, (location) => readPackage(project, location) !== undefined);
      if (expected && found && !pinnedByInstalled.has(found)) pinnedByInstalled.set(found, expected);
      if (expected && !found && !entry.optionalDependencies?.[name]) return false;
    }
  }
  return true;
}

/** Whether all pins in `stored`, an unvalidated lockfile entry, match the packages installed in `project`. */
export function arePinsInstalled(project: string, stored: Json, getContentIds: (name: string) => string[] | undefined) {
  try {
    return (stored as (Pin | null)[]).every((pin) => !pin || isPinInstalled(project, pin, getContentIds(pin.name)));
  } catch {
    // `stored` is malformed. Returning false runs the step, which reports the error.
    return false;
  }
}
