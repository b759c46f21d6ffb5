import { defineManager, getGlobBase, pathExists, isWithin } from "fitout/sdk";

export interface SymlinkItem {
  /** The path that the symlink points to. */
  source: string;
  /** The path of the symlink. */
  target: string;
  relative?: boolean;
  /** If `true`, one symlink is created in the directory `target` for each entry or glob match of `source`. */
  each?: boolean;
}

/** The entry names that were linked with `each: true`, recorded so that a later run can detect new entries. */
export type Listing = { source: string; target: string; names: string[] };

export default defineManager<SymlinkItem, undefined, Listing>({
  name: "symlink",
  syntax: { configures: true },
  description: "Makes a symbolic link, or one for each entry of a folder",
  schema: (z) =>
    z.strictObject({
      source: z.string().min(1),
      target: z.string().min(1),
      relative: z.boolean().optional(),
      each: z.boolean().optional(),
    }),
  describe: ({ source, target, each }) => `${target} → ${each ? "each of " : ""}${source}`,
  inputs: ({ source, each }) => [each ? getGlobBase(source) : source],
  isUnchanged: async (item, context) => (await import("./links.ts")).areLinksUnchanged(item, context),
  writtenPaths({ source, target, each }, context) {
    if (!each) return [target];
    // If `source` is outside the installer directory, an earlier step such as `git` may create its entries.
    const directory = context.resolve(getGlobBase(source));
    return pathExists(directory) && isWithin(directory, context.folder) ? undefined : [target];
  },
  targets: async (item, context) => (await import("./links.ts")).listTargets(item, context),
  execute: async (item, context) => (await import("./links.ts")).installLinks(item, context),
  check: async (changes, context) => (await import("./links.ts")).checkLinks(changes, context),
  // The engine removes the symlinks when it reverts the claims in the receipt.
  revert() {},
});
