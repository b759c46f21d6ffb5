import { defineManager } from "fitout/sdk";
import { listLocalPaths, createPackageStringSchema } from "../shared/package-string.ts";
import type { Pin, PinnedPackage } from "./pins.ts";
import type { Item, Recorded, StagedVenv } from "./types.ts";

export default defineManager<Item, StagedVenv[], Recorded>({
  name: "pip",
  syntax: { fields: { venv: "outputPath" } },
  description: "Installs Python packages into a virtual environment, or for the user",
  consumes: ["c9"],
  schema(z) {
    const optionalString = z.string().min(1).optional();
    const fields = {
      packages: createPackageStringSchema(z).optional(),
      requirements: optionalString,
      venv: optionalString,
      python: optionalString,
    };
    return z.preprocess(
      (item) => (typeof item === "string" ? { packages: item } : item),
      z
        .strictObject(fields)
        .refine((item) => item.packages ?? item.requirements, '"packages" or "requirements" is required'),
    );
  },
  isAvailable: (context) => context.which("python3") !== undefined,
  describe: ({ packages, requirements }) => [packages, requirements].filter(Boolean).join(" "),
  needsNetwork: true,
  writtenPaths: () => [],
  indexConfiguration: async (item, context) => (await import("./settings.ts")).getIndexConfiguration(item, context),
  prepareAll: async (items, context) => (await import("./venv.ts")).stageVenvs(items, context),
  executeAll: async (items, context) => (await import("./install.ts")).installPackages(items, context),
  check: async (changes) => (await import("./check.ts")).checkPackages(changes),
  pin: async (item, context, list = [item]) => (await import("./resolve.ts")).resolvePin(item, context, list),
  isAtPin(_, pin, { previous }) {
    const installed = previous.map(({ after }) => after as Recorded).filter((after) => after.kind === "package");
    // The version of a direct URL package does not identify its content.
    const isPackageInstalled = ({ name, version, direct }: PinnedPackage) =>
      !direct && installed.some((after) => after.name === name && after.version === version);
    const { packages } = pin as Partial<Pin>;
    return Array.isArray(packages) && packages.every(isPackageInstalled);
  },
  outdated: async (item, context) => (await import("./outdated.ts")).listOutdatedPackages(item, context),
  revert: async (change, context) => (await import("./revert.ts")).revertChange(change, context),
  inputs: ({ packages, requirements }, context) => [
    ...(packages ? listLocalPaths(packages, context) : []),
    ...(requirements ? [requirements] : []),
  ],
});
