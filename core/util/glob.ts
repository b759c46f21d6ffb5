import path from "node:path";
import { pathExists } from "./file-system.ts";

/** Returns the leading directories of `pattern` that contain no wildcard. */
export const getGlobBase = (pattern: string) => pattern.replace(/(^|\/)[^/]*[*?[{].*/s, "$1") || ".";

/** Returns the sorted absolute paths that match `pattern`. If `pattern` is an existing path, it is not expanded. */
export async function expandGlob(pattern: string, resolve: (path: string) => string): Promise<string[]> {
  if (pathExists(resolve(pattern))) return [resolve(pattern)];
  const base = getGlobBase(pattern);
  if (base === pattern) return [];
  const { glob } = await import("glob");
  // `base` is passed as `cwd`, so that glob characters in its resolved path are literal.
  const relativePattern = pattern.startsWith(base) && base !== "." ? pattern.slice(base.length) : pattern;
  return (await glob(relativePattern, { cwd: resolve(base), absolute: true })).sort();
}

/**
 * Returns the paths that match the absolute `pattern`. The longest existing prefix of `pattern` is matched literally,
 * even if that prefix contains glob characters.
 */
export function expandAbsoluteGlob(pattern: string): Promise<string[]> {
  let directory = pattern;
  while (!pathExists(directory)) directory = path.dirname(directory);
  return expandGlob(path.relative(directory, pattern), (name) => path.join(directory, name));
}
