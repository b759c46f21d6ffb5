// Wraps npm-package-arg with a cache. The bundle makes arborist import this module instead (see scripts/arborist.js).
// Arborist spends much of its time reparsing dependency specs, because each parse throws and catches several errors.
import npa from "npm-package-arg";

/** The maximum number of entries in `specCache`, which bounds memory use in a long-running host process. */
const MAX_CACHE_SIZE = 20_000;
const specCache = new Map<string, npa.Result>();

/**
 * Returns the spec for `key`, and calls `parse` on a cache miss. A cached spec is returned as a copy, because arborist
 * mutates some specs.
 */
function getCachedSpec(key: string, parse: () => npa.Result): npa.Result {
  const spec = specCache.get(key) ?? parse();
  // Other spec types are not cached, because they may depend on the base directory.
  if (!["version", "range", "tag", "remote"].includes(spec.type)) return spec;
  if (specCache.size >= MAX_CACHE_SIZE) specCache.clear();
  specCache.set(key, spec);
  return Object.assign(Object.create(Object.getPrototypeOf(spec) as object) as npa.Result, spec);
}

/** Parses `argument`, and uses the cache only if `argument` is a string. npm's libraries also pass parsed specs. */
const parseSpec = (argument: string, baseDirectory?: string) =>
  typeof argument === "string"
    ? getCachedSpec(JSON.stringify([argument]), () => npa(argument, baseDirectory))
    : npa(argument, baseDirectory);

const resolveSpec = (name: string, spec: string, baseDirectory?: string) =>
  getCachedSpec(JSON.stringify([name, spec]), () => npa.resolve(name, spec, baseDirectory));

export default Object.assign(parseSpec, npa, { resolve: resolveSpec });
