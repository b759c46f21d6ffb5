import path from "node:path";
import { defineManager } from "fitout/sdk";
import { areAllDirectories, listLocalPaths, createNpmItemSchema } from "../shared/package-string.ts";
import type { Prepared } from "./install.ts";
import { getPrefix, type Item, type Recorded } from "./item.ts";

export default defineManager<Item, Prepared, Recorded>({
  name: "npm-g",
  description: "Installs npm packages and their commands into a user-owned prefix",
  schema: (z) => createNpmItemSchema(z, { prefix: z.string().min(1).optional() }),
  describe: ({ packages }) => packages,
  obstacle: async (item, context) => (await import("./plan.ts")).findUnmetPrecondition(item, context),
  targets: async (item, context) => (await import("./plan.ts")).listTargets(item, context),
  writtenPaths: () => [],
  indexConfiguration: async ({ packages }, context) =>
    (await import("../npm/configuration.ts")).getIndexConfiguration(packages, context),
  prepareAll: async (items, context) => (await import("./install.ts")).preparePackages(items, context),
  executeAll: async (items, context) => (await import("./install.ts")).installPackages(items, context),
  async check(recorded, context) {
    const changes = recorded.flatMap(({ label, after }) => (Array.isArray(after) ? { label, after } : []));
    if (changes.length === 0) return [];
    const { findScriptProblem } = await import("../npm/check.ts");
    const problems = await Promise.all(changes.map(({ after }) => findScriptProblem(after, undefined, context)));
    return problems.flatMap((problem, index) => (problem ? { ...problem, subject: changes[index]!.label } : []));
  },
  // The engine removes the files that the receipt lists.
  revert() {},
  outdated: async (item, context) =>
    (await import("../npm/outdated.ts")).listOutdatedPackages(
      item.packages,
      path.join(getPrefix(item, context), "lib"),
      context,
    ),
  inputs: ({ packages }, context) => listLocalPaths(packages, context),
  needsPin: ({ packages }, context) => !areAllDirectories(packages, context),
  pin: async ({ packages }, context) => (await import("../npm/pins.ts")).resolvePins(packages, context),
  async isAtPin(item, pin, context) {
    const records = context.previous
      .map(({ after }) => after as Recorded)
      .flatMap((after) => (Array.isArray(after) ? [] : after));
    const project = path.join(
      getPrefix(typeof item === "string" ? { packages: item } : (item as Item), context),
      "lib",
    );
    const getContentIds = (name: string) => records.find((record) => record.name === name)?.contentIds;
    return (await import("../npm/installed-pin.ts")).arePinsInstalled(project, pin, getContentIds);
  },
  vendor: async (item, directory, context) =>
    (await import("../npm/vendor.ts")).vendorPackages(item.packages, context.pin(item), directory, context),
});
