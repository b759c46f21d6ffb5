// Resolution is deterministic for the same requests, settings, platform and packuments. The tree of a new project is
// therefore cached, and a later identical request only validates the packument digests.
import fs from "node:fs";
import path from "node:path";
import { getPackageVersion, type PrepareContext, throwIfCancelled } from "fitout/sdk";
import { HIDDEN_LOCKFILE } from "../project.ts";
import type { Installation, BuildOptions } from "./build.ts";
import type { PackumentDigest, Registry } from "./registry.ts";
import type { LocatedRelease, StagedProject } from "./staged-project.ts";

const FILES = ["package.json", "package-lock.json", HIDDEN_LOCKFILE];

interface CachedResolution extends Omit<Installation, "tree"> {
  consulted: PackumentDigest[];
  /** The releases to extract, with their locations. Bundled dependencies are excluded. */
  releases: LocatedRelease[];
  /** The contents of `FILES`, in the same order. */
  texts: string[];
}

/** Returns a key for all resolution inputs except the packuments, or `undefined` if the result is not cacheable. */
export function computeCacheKey(
  options: BuildOptions,
  nodeVersion: string,
  context: PrepareContext,
): string | undefined {
  const { directory, requests, settings } = options;
  const hasProject = options.extends && FILES.some((name) => fs.existsSync(path.join(directory, name)));
  const isDateDependent = settings.getString("min-release-age") !== undefined;
  if (hasProject || isDateDependent || options.lockOnly || context.vendored) return undefined;
  if (requests.some(({ kind }) => kind !== "registry")) return undefined;
  const machine = [getPackageVersion(), nodeVersion, context.platform, context.arch, context.libc];
  const requested = requests.map(({ argument, pin }) => [argument, pin]);
  return JSON.stringify([machine, settings.values, requested, context.locked]);
}

export async function cacheResolution(
  key: string,
  project: string,
  tree: Omit<CachedResolution, "texts">,
  context: PrepareContext,
) {
  const texts = FILES.map((name) => fs.readFileSync(path.join(project, name), "utf8"));
  // Do not cache a tree that contains a `file:` path, because such a path is relative to the project.
  if (!texts.some((text) => text.includes('"file:'))) await context.remember(key, JSON.stringify({ ...tree, texts }));
}

/**
 * Populates `project` from the cache entry for `key`, and returns the installation. Returns `undefined` if no entry
 * exists, or if a packument has changed since the entry was stored.
 */
export async function installCachedResolution(
  key: string,
  project: StagedProject,
  registry: Registry,
  context: PrepareContext,
): Promise<Installation | undefined> {
  const text = await context.recall(key);
  if (text === undefined) return undefined;
  const { consulted, releases, unpacked, scripted, texts } = JSON.parse(text) as CachedResolution;
  for (const [location, release] of releases) project.prefetchPackage(location, release);
  try {
    if (!(await registry.areDigestsCurrent(consulted))) return undefined;
    await project.installReleases(releases);
  } catch {
    // Fall back to a full resolution, which either succeeds or reports the error.
    return void throwIfCancelled(context.signal);
  }
  writeProjectFiles(project.directory, texts);
  return { tree: project.readInstalledTree(), unpacked, scripted };
}

function writeProjectFiles(project: string, texts: string[]): void {
  fs.mkdirSync(path.join(project, "node_modules"), { recursive: true });
  // The first field of a lockfile is `name`, which must be the project directory's base name.
  const name = `{\n  "name": ${JSON.stringify(path.basename(project))},`;
  FILES.forEach((file, index) => {
    fs.writeFileSync(
      path.join(project, file),
      texts[index]!.replace(/^{\n {2}"name": .*/, () => name),
    );
  });
}
