// Tracks the non-source inputs of a build, such as config files and C tools, because an earlier task may change them.
import path from "node:path";
import { getConfigHome, type PrepareContext, type ReadContext, getFileFingerprint } from "fitout/sdk";

/** The C tools to track. Many builds disable a feature, instead of failing, if a C compiler or header is missing. */
const C_TOOLS = ["cc", "c++", "pkg-config"];
const C_HEADERS = ["/usr/include", "/usr/local/include"];

/** Invalidates a prefetched build when `settingsFiles`, the C toolchain or the C headers change. */
export function trackBuildSetup(settingsFiles: readonly string[], context: PrepareContext): void {
  // `context.which` registers the command as a dependency.
  for (const tool of C_TOOLS) context.which(tool);
  for (const file of [...settingsFiles, ...C_HEADERS]) context.trackDependency(file, () => getFileFingerprint([file]));
}

/** Returns the candidate paths of the user's config file `name` on Linux and macOS. */
export function listUserConfigPaths(name: string, { env, home }: ReadContext): string[] {
  const directories = [getConfigHome({ env, home }), `${home}/Library/Application Support`];
  return directories.map((directory) => path.join(directory, name));
}
