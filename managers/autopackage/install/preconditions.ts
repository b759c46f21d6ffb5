import { type Context, FitoutError, type InstalledAutopackage, isRoot, type Requirement } from "fitout/sdk";
import { isTruthyValue } from "../format/definition.ts";
import type { OpenedPackage } from "../format/package-file.ts";
import { getArchitectureCompatibility, normalizeArchitecture } from "../machine.ts";
import { formatRequirement, isRequirementMet, getAvailableVersions } from "../requirements.ts";
import { listInstalledPackages } from "./installed.ts";

export function assertPackageInstallable({ record, variables }: OpenedPackage, context: Context): void {
  const { shortName, architectures } = record;
  if (isTruthyValue(variables.ROOTINSTALLONLY) && !isRoot()) {
    throw new FitoutError("EPRIVILEGE", `${shortName} can only be installed by root`, {
      hint: "The package sets RootInstallOnly. Run fitout with sudo.",
    });
  }
  const compatibility = getArchitectureCompatibility(architectures, context.arch);
  const mismatchMessage = `${shortName} is built for ${architectures.join(", ")}, but the host architecture is ${normalizeArchitecture(context.arch)}`;
  if (!compatibility)
    throw new FitoutError("EARCH", mismatchMessage, { hint: "Get the package for this architecture." });
  if (compatibility === "compatible")
    context.notify("warning", `${mismatchMessage}: the 32-bit system libraries are required`);
}

/** Throws ENEEDED if a package in `incoming` replaces an installed version and breaks a dependent's requirement. */
export function assertDependentsSatisfied(incoming: InstalledAutopackage[], context: Context): void {
  const installed = listInstalledPackages(context);
  const retained = installed.filter(({ rootName }) => !incoming.some((other) => other.rootName === rootName));
  for (const next of incoming) {
    const previous = installed.find(({ rootName }) => rootName === next.rootName);
    if (!previous) continue;
    const isBrokenRequirement = (requirement: Requirement) =>
      requirement.rootName === next.rootName &&
      isRequirementMet(requirement, getAvailableVersions(previous)) &&
      !isRequirementMet(requirement, getAvailableVersions(next));
    const details = [...retained, ...incoming].flatMap(({ shortName, requires }) =>
      requires
        .filter(isBrokenRequirement)
        .map((requirement) => `${shortName} requires ${formatRequirement(requirement)}`),
    );
    if (details.length === 0) continue;
    const message = `${next.shortName} ${next.version} is incompatible with installed packages that depend on version ${previous.version}`;
    const hint = "Upgrade or uninstall the dependent packages first, or override this check with --force.";
    throw new FitoutError("ENEEDED", message, { details, hint });
  }
}
