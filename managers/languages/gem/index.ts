import { defineManager } from "fitout/sdk";
import { listLocalPaths, createPackageItemSchema, createPackageStringSchema } from "../shared/package-string.ts";
import type { StagedGems } from "./install.ts";
import type { Pin } from "./pins.ts";

export interface GemItem {
  packages: string;
  /** The directory to install the gems into. Default: `$GEM_HOME`, or else `Gem.user_dir`. */
  home?: string;
  /** Whether to print a hint if the installed commands are not on PATH. Default: true. */
  hint?: boolean;
}

export default defineManager<GemItem, StagedGems[], string[]>({
  name: "gem",
  description: "Installs Ruby gems for the user",
  consumes: ["c9"],
  schema: (z) =>
    createPackageItemSchema(z, createPackageStringSchema(z), {
      home: z.string().min(1).optional(),
      hint: z.boolean().optional(),
    }),
  isAvailable: (context) => context.which("gem") !== undefined && context.which("ruby") !== undefined,
  describe: ({ packages }) => packages,
  needsNetwork: true,
  writtenPaths: () => [],
  indexConfiguration: async (_, context) => (await import("./install.ts")).getIndexConfiguration(context),
  prepareAll: async (items, context) => (await import("./install.ts")).prepareGems(items, context),
  executeAll: async (_, context) => (await import("./install.ts")).installGems(context),
  pin: async (item, context, list = [item]) => (await import("./pins.ts")).resolvePin(item, context, list),
  isAtPin(_, pin, { previous }) {
    const { gems } = pin as Partial<Pin>;
    const digests = previous.flatMap(({ after }) => after as string[]);
    return Array.isArray(gems) && gems.every(({ sha256 }) => digests.includes(sha256));
  },
  // The record holds only the SHA-256 of each .gem file. The engine checks and removes the installed files.
  check: () => [],
  revert() {},
  inputs: ({ packages }, context) => listLocalPaths(packages, context),
});
