// Wraps npm-pick-manifest with a cache, because one call may parse thousands of versions. The prefetcher and arborist
// resolve the same ranges, so the bundle also makes arborist import this module (see scripts/arborist.js).
import pickManifest from "npm-pick-manifest";
import type { Manifest, Packument } from "./registry.ts";

/** The options that npm-pick-manifest reads, which form the cache key. Arborist's other options are ignored. */
const OPTIONS = ["defaultTag", "before", "nodeVersion", "npmVersion", "includeStaged", "avoid", "avoidStrict"];

const manifestCache = new WeakMap<Packument, Map<string, Manifest>>();

export default function pickManifestCached(
  packument: Packument,
  range: string,
  options: Record<string, unknown>,
): Manifest {
  const manifests = manifestCache.get(packument) ?? new Map<string, Manifest>();
  manifestCache.set(packument, manifests);
  const key = JSON.stringify([range, ...OPTIONS.map((name) => options[name])]);
  if (!manifests.has(key)) manifests.set(key, pickManifest(packument, range, options));
  return manifests.get(key)!;
}
