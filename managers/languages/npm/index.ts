import { defineManager } from "fitout/sdk";
import { areAllDirectories, listLocalPaths, createNpmItemSchema } from "../shared/package-string.ts";
import type { InstalledPackage } from "./check.ts";
import type { Prepared } from "./install.ts";
import type { Item } from "./requests.ts";

export default defineManager<Item, Prepared, InstalledPackage>({
  name: "npm",
  description: "Installs npm packages into the task's directory",
  consumes: ["c9"],
  schema: (z) => createNpmItemSchema(z, {}),
  describe: ({ packages }) => packages,
  obstacle: async (item, context) => (await import("./install.ts")).findUnmetPrecondition(item, context),
  targets: () => [
    { path: "package.json", action: "edit" },
    { path: "package-lock.json", action: "edit" },
    { path: "node_modules", action: "edit" },
  ],
  indexConfiguration: async ({ packages }, context) =>
    (await import("./configuration.ts")).getIndexConfiguration(packages, context),
  prepareAll: async (items, context) => (await import("./install.ts")).preparePackages(items, context),
  executeAll: async (items, context) => (await import("./install.ts")).installPackages(items, context),
  check: async (changes, context) => (await import("./check.ts")).checkPackages(changes, context),
  verify: async (changes, context) => (await import("./check.ts")).verifyPackages(changes, context),
  revert: async (change, context) => (await import("./revert.ts")).revertChange(change, context),
  outdated: async ({ packages }, context) =>
    (await import("./outdated.ts")).listOutdatedPackages(packages, context.cwd, context),
  inputs: ({ packages }, context) => listLocalPaths(packages, context),
  outputs: async (_item, context) => (await import("./ledger.ts")).listCreatedFiles(context),
  needsPin: ({ packages }, context) => !areAllDirectories(packages, context),
  pin: async ({ packages }, context) => (await import("./pins.ts")).resolvePins(packages, context),
  async isAtPin(_, pin, { cwd }) {
    const { arePinsInstalled, readContentIds } = await import("./installed-pin.ts");
    return arePinsInstalled(cwd, pin, () => readContentIds(cwd));
  },
  vendor: async (item, directory, context) =>
    (await import("./vendor.ts")).vendorPackages(item.packages, context.pin(item), directory, context),
});
