// Records which packages a step installed, and removes them for `uninstall --packages`.
import { type Change, type Context, FitoutError } from "fitout/sdk";
import { runCommandWithLockRetry } from "./commands.ts";
import type { InstalledPackage, PackageTool, PackageRecord, SystemContext, PackageRequest } from "./package-tool.ts";

interface Transaction {
  before: InstalledPackage[];
  after: InstalledPackage[];
  output: string;
}

/**
 * Records one change in `context` for each package in `requests` and each dependency that `transaction` installed.
 * Changes are keyed by package name, so that all steps that request the same package share one ownership record.
 */
export function recordPackages(
  tool: PackageTool,
  requests: PackageRequest[],
  transaction: Transaction,
  context: SystemContext,
) {
  const { before, after, output } = transaction;
  const previousNames = new Set(before.map(({ name }) => name));
  const requestedNames = new Set<string | undefined>();
  const recordPackage = (packageRecord: PackageRecord, wasInstalledByStep: boolean) =>
    context.record({
      key: packageRecord.name ? `package ${packageRecord.name}` : packageRecord.spec,
      label: packageRecord.spec,
      before: wasInstalledByStep ? undefined : packageRecord,
      after: packageRecord,
    });

  for (const { spec } of requests) {
    const requestedName = tool.parsePackageName(spec);
    const name = (
      after.find(({ name }) => name === requestedName) ?? after.find(({ provides }) => provides.includes(requestedName))
    )?.name;
    recordPackage({ spec, name }, name !== undefined && !previousNames.has(name));
    requestedNames.add(name);
  }
  // Packages that another process installed while the step waited for the lock do not appear in `output`.
  const isNewPackage = (name: string) => !previousNames.has(name) && output.includes(name);
  const previousDependencies = context.previous
    .map((change) => change.after as PackageRecord)
    .filter(({ dependency }) => dependency);
  for (const { name } of after.filter(({ name }) => !requestedNames.has(name))) {
    const member = requestedNames.has(undefined) || undefined;
    const dependencyRecord = isNewPackage(name)
      ? { spec: name, name, dependency: true as const, member }
      : previousDependencies.find((candidate) => candidate.name === name);
    if (dependencyRecord) recordPackage(dependencyRecord, true);
  }
}

/**
 * Deletes from `toRemove` every package that a retained package in `installed` depends on.
 * Returns a map from each deleted package name to the name of the package that depends on that package.
 */
function excludeRequiredPackages(toRemove: Set<string>, installed: InstalledPackage[]): Map<string, string> {
  const providers = new Map<string, string[]>();
  for (const { name, provides } of installed) {
    for (const capability of [name, ...provides])
      providers.set(capability, [...(providers.get(capability) ?? []), name]);
  }
  const dependentByPackage = new Map<string, string>();
  const retained = installed.filter(({ name }) => !toRemove.has(name));
  for (const { name, dependencies } of retained) {
    for (const alternatives of dependencies) {
      const providerNames = alternatives.flatMap((capability) => providers.get(capability) ?? []);
      if (providerNames.length === 0 || providerNames.some((provider) => !toRemove.has(provider))) continue;
      toRemove.delete(providerNames[0]!);
      dependentByPackage.set(providerNames[0]!, name);
      retained.push(...installed.filter((candidate) => candidate.name === providerNames[0]));
    }
  }
  return dependentByPackage;
}

export async function removePackages(
  tool: PackageTool,
  changes: Change<PackageRecord>[],
  context: Context<undefined, PackageRecord>,
) {
  const recorded = changes.map(({ after }) => after);
  const skipped = recorded
    .filter(({ name }) => !name)
    .map(({ spec }) => ({ subject: spec, reason: "it is unknown whether fitout installed it" }));
  const installed = await tool.listInstalledPackages(context, true);
  const toRemove = new Set(
    installed.map(({ name }) => name).filter((name) => recorded.some((record) => record.name === name)),
  );

  const isRemovableDependency = (name: string) =>
    toRemove.has(name) && recorded.every((record) => record.name !== name || (record.dependency && !record.member));
  const requested = [...toRemove].some(isRemovableDependency) ? await tool.listExplicitPackages(context) : [];
  for (const name of requested.filter(isRemovableDependency)) {
    toRemove.delete(name);
    skipped.push({ subject: name, reason: "it has since been installed by name" });
  }
  for (const [name, dependent] of excludeRequiredPackages(toRemove, installed))
    skipped.push({ subject: name, reason: `${dependent} needs it` });
  if (toRemove.size === 0) return skipped;

  let output = "";
  for (const commandLine of await tool.buildRemoveCommands([...toRemove], context)) {
    const result = await runCommandWithLockRetry(tool, commandLine, context);
    output += result.output;
    if (result.exitCode !== 0) break;
  }
  const failed = (await tool.listInstalledPackages(context, false)).filter(({ name }) => toRemove.has(name));
  if (failed.length === 0) return skipped;
  const errorLine = output.split("\n").find((line) => tool.errorPattern.test(line));
  throw new FitoutError("EPACKAGE", `${tool.name} could not remove ${failed.map(({ name }) => name).join(", ")}`, {
    details: errorLine ? [errorLine] : undefined,
  });
}
