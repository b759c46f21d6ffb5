import type { Autopackage, Requirement } from "../../../sdk/contract/autopackage.ts";
import { isDownloadOnlyType, isCompatibleWithArch } from "./machine.ts";
import type {
  Condition,
  RepositoryEntry,
  NewerRelease,
  Package,
  PackageType,
  Program,
  ProgramRelease,
} from "./types.ts";

/** The options and comparison functions that are used to select a release from a repository. */
export interface SelectionRules extends Pick<Autopackage, "compareVersions" | "satisfiesInterface"> {
  arch: string;
  /** The usable package types, in order of preference. */
  types: readonly PackageType[];
  unstable?: boolean;
}

function isConditionMet(condition: Condition, program: Program, rules: SelectionRules): boolean {
  const { type, from, to, for: equals } = condition;
  if (type === "keyword") return program.keywords?.includes(equals!) ?? false;
  if (type === "interface") return rules.satisfiesInterface(program.interface ?? "", equals!);
  const installed = type === "version" || type === "date" ? program[type] : undefined;
  if (installed === undefined) return false;
  // Dates have the format YYYY-MM-DD, so `compareVersions` orders them correctly.
  const compareToBound = (bound: string) => rules.compareVersions(installed, bound);
  return (
    (!from || compareToBound(from) >= 0) && (!to || compareToBound(to) < 0) && (!equals || compareToBound(equals) === 0)
  );
}

export const isEntryApplicable = (entry: RepositoryEntry, program: Program, rules: SelectionRules) =>
  entry.conditions.every((condition) => isConditionMet(condition, program, rules));

/** Returns the `packages` that are compatible with `rules.arch` and have the preferred type and highest revision. */
function selectBestPackages(packages: Package[], rules: SelectionRules): Package[] {
  const compatible = packages.filter((item) => isCompatibleWithArch(item, rules.arch));
  const type = rules.types.find((preferredType) => compatible.some((item) => item.type === preferredType));
  const ranked = compatible
    .filter((item) => item.type === type)
    .sort((a, b) => rules.compareVersions(b.revision, a.revision));
  return ranked.filter((item) => item.revision === ranked[0]!.revision);
}

function formatUnmetCondition({ type, from, to, for: equals }: Condition): string {
  if (type === "unknown") return 'its "valid" is not understood';
  const bounds = [equals, from && `${from} or later`, to && `before ${to}`].filter(Boolean).join(" and ");
  return `it is only for an installed release whose ${type} is ${bounds || "known"}`;
}

function findIneligibilityReason(
  { release, packages }: NewerRelease,
  program: Program,
  rules: SelectionRules,
): string | undefined {
  const unmet = release.conditions.find((condition) => !isConditionMet(condition, program, rules));
  if (unmet) return formatUnmetCondition(unmet);
  if (packages.length === 0) return "it has no package for this machine";
  const providedInterface = release.interface;
  if (
    program.autopackage?.needed &&
    providedInterface &&
    !rules.satisfiesInterface(providedInterface, program.interface ?? providedInterface)
  ) {
    return `other packages need the interface ${program.interface}`;
  }
  if (release.keywords.includes("UNSTABLE") && !rules.unstable) return "it is unstable (see --unstable)";
  return undefined;
}

const getRevision = ({ packages }: NewerRelease) => packages[0]?.revision ?? "0";

/** Returns the `releases` that are newer than the installed version of `program`, newest first. */
export function listNewerReleases(releases: ProgramRelease[], program: Program, rules: SelectionRules): NewerRelease[] {
  const { compareVersions } = rules;
  const isNewer = (candidate: NewerRelease) =>
    program.version === undefined ||
    (compareVersions(candidate.release.version, program.version) ||
      compareVersions(getRevision(candidate), program.revision ?? "1")) > 0;
  const installed = releases.find(({ version }) => version === program.version)?.packages ?? [];
  return releases
    .map((release) => {
      const packages = selectBestPackages(release.packages, rules);
      return {
        release,
        packages,
        previous: installed.filter((item) => item.type === packages[0]?.type && isCompatibleWithArch(item, rules.arch)),
      };
    })
    .filter(isNewer)
    .map((candidate) => ({ ...candidate, heldBack: findIneligibilityReason(candidate, program, rules) }))
    .sort(
      (a, b) =>
        compareVersions(b.release.version, a.release.version) || compareVersions(getRevision(b), getRevision(a)),
    );
}

/**
 * Returns the newest entry of `releases` that has no `heldBack` reason and that a manager can install. Falls back to
 * the newest eligible download-only release.
 */
export function chooseUpdate(releases: NewerRelease[]): NewerRelease | undefined {
  const eligible = releases.filter(({ heldBack }) => !heldBack);
  return eligible.find(({ packages }) => !isDownloadOnlyType(packages[0]!.type)) ?? eligible[0];
}

/** Returns whether `id` is a root name that differs from `rootName`. Returns `false` if `id` is not a root name. */
export const isDifferentRootName = (id: string | undefined, rootName: string) =>
  id !== undefined && id.startsWith("@") && id.replace(/:.*/, "") !== rootName;

/**
 * Returns the entry of `releases` that best satisfies `requirement`, together with the matching packages. Keywords are
 * ignored, because the original Autopackage tools tagged every release as UNSTABLE.
 */
export function selectDependencyRelease(releases: ProgramRelease[], requirement: Requirement, rules: SelectionRules) {
  const { compareVersions, satisfiesInterface } = rules;
  const candidates = releases
    .map((release) => ({ release, packages: selectBestPackages(release.packages, rules) }))
    .filter(({ packages }) => packages.length > 0);
  if (requirement.exact !== undefined) return candidates.find(({ release }) => release.version === requirement.exact);

  // The sort is stable, so a tie resolves to the first entry in the repository file.
  const findHighestRelease = (
    getVersion: (release: ProgramRelease) => string,
    isAcceptable: (value: string) => boolean,
  ) =>
    candidates
      .filter(({ release }) => isAcceptable(getVersion(release)))
      .sort((a, b) => compareVersions(getVersion(b.release), getVersion(a.release)))[0];
  const { interface: requiredInterface, atLeast } = requirement;
  if (requiredInterface === undefined) {
    return findHighestRelease(
      (release) => release.version,
      (version) => atLeast === undefined || compareVersions(version, atLeast) >= 0,
    );
  }
  return findHighestRelease(
    (release) => release.interface ?? "0.0",
    (providedInterface) => satisfiesInterface(providedInterface, requiredInterface),
  );
}
