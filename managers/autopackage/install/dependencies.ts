import path from "node:path";
import { type Context, FitoutError, quoteShellArg, type Requirement } from "fitout/sdk";
import { parsePrepareStatements } from "../format/definition.ts";
import { openPackage } from "../format/package-file.ts";
import { findSkeleton, getSkeletonSearchPath, type Skeleton } from "../format/skeleton.ts";
import {
  formatRequirement,
  isRequirementMet,
  isRootName,
  getAvailableVersions,
  parseDependencyCall,
  type DependencyCall,
  type AvailableVersions,
} from "../requirements.ts";
import type { ShellCalls, ShellReply } from "../shell/channel.ts";
import { isInterruptionError } from "../shell/run-script.ts";
import { compareVersions, listCompatibleInterfaces } from "../versions.ts";
import { findCandidatePackages, formatErrorLines, findMismatchReason } from "./candidates.ts";
import { findInstalledPackage, isPackageIntact } from "./installed.ts";
import type { PendingPackage, PackageInstall } from "./package-install.ts";

/** Exit statuses of the shell functions `checkForPackage` and `retrieve`. */
const CHECK_STATUS = { matches: 0, otherVersion: 1, absent: 2 };
const RETRIEVE_STATUS = { done: 0, notFound: 1, failed: 2 };

const splitOnWhitespace = (text = "") => text.split(/\s+/).filter(Boolean);

function parseAndValidateCall(argv: string[]): DependencyCall {
  const call = parseDependencyCall(argv);
  if (call && isRootName(call.requirement.rootName)) return call;
  throw new FitoutError(
    "EINVALID",
    `"${call?.requirement.rootName}" is not a valid root name, such as @example.org/name`,
  );
}

/**
 * Returns the requirement that the command `argv` declares, formatted as a key of `#missing`. Returns `undefined` if
 * `argv` declares no requirement.
 */
function formatCommandRequirement(argv: string[]): string | undefined {
  const call = parseDependencyCall(argv);
  if (call) return formatRequirement(call.requirement);
  return argv[0] === "requireFile" ? argv[1] : undefined;
}

/** Handles the calls from assets/shell/dependencies.sh for one package, and records the missing dependencies. */
export class PackageDependencies {
  /** The requirements that are satisfied by other Autopackages rather than by the system. */
  readonly needs: Requirement[] = [];
  /** Maps the description of each missing requirement to the label that the EMISSING error displays. */
  readonly #missing = new Map<string, string>();
  readonly #checked = new Set<string>();
  /** Maps each root name to the rejection reasons of the candidate versions and packages. */
  readonly #reasons = new Map<string, string[]>();
  #retrievalCount = 0;
  readonly #install: PackageInstall;
  readonly #owner: Omit<PendingPackage, "dependencies">;
  readonly #context: Context;

  constructor(install: PackageInstall, owner: Omit<PendingPackage, "dependencies">, context: Context) {
    this.#install = install;
    this.#owner = owner;
    this.#context = context;
  }

  /**
   * Returns the shell call handlers. For an [Install] script, pass an `afterRetrieval` callback that installs each
   * retrieved package immediately, because dependency resolution has already finished when [Install] runs.
   */
  createShellCalls(afterRetrieval?: () => Promise<void>): ShellCalls {
    return {
      loadSkeleton: (argv) => {
        const call = parseAndValidateCall(argv);
        if (afterRetrieval && call.kind !== "check")
          throw new Error(`cannot ${call.kind} ${call.requirement.rootName} in [Install]; move the call to [Prepare]`);
        return this.#createSkeletonReply(call);
      },
      matchVersions: ([interfaces, versions, ...argv]) =>
        this.#matchRequirement(parseAndValidateCall(argv), {
          interfaces: splitOnWhitespace(interfaces),
          versions: splitOnWhitespace(versions),
        }),
      retrievePackage: async (argv) => {
        const { kind, requirement } = parseAndValidateCall(argv);
        const status = await this.#retrieveDependency(requirement);
        if (status === RETRIEVE_STATUS.done) await afterRetrieval?.();
        else if (kind === "retrieve") this.#recordMissingDependency({ kind, requirement, rest: [] });
        return { status };
      },
      hasRetrievedSince: ([count]) => this.#retrievalCount > Number(count),
      recordMissingPackage: (argv) => this.#recordMissingDependency(parseAndValidateCall(argv)),
      recordMissingRequirement: ([description = ""]) => void this.#missing.set(description, description),
      registerRepository: ([rootName = "", url = ""]) => void this.#install.repositories.push({ rootName, url }),
    };
  }

  /** Whether a required dependency is missing. */
  get hasMissingDependencies(): boolean {
    return this.#listMissingRequirements().length > 0;
  }

  /** Returns a script that runs the unconditional requirement checks that were skipped when [Prepare] failed. */
  createRemainingChecksScript(): string {
    const isAlreadyChecked = (call?: DependencyCall) => call && this.#checked.has(formatRequirement(call.requirement));
    return parsePrepareStatements(this.#owner.file)
      .filter(({ conditional, isFailureHandled }) => !conditional && !isFailureHandled)
      .filter(({ argv }) => /^require(|AtLeast|AtLeastVersion|Exact|File|LibC)$/.test(argv[0]!))
      .filter(({ argv }) => !/[$`]/.test(argv.join()) && !isAlreadyChecked(parseDependencyCall(argv)))
      .map(({ argv }) => `${argv.map(quoteShellArg).join(" ")} || true\n`)
      .join("");
  }

  createMissingDependenciesError(extraDetails: string[]): FitoutError {
    const missingRequired = this.#listMissingRequirements();
    const details = missingRequired.flatMap((description) => {
      const reasons = [...new Set(this.#reasons.get(splitOnWhitespace(description)[0]!))];
      return [`${this.#missing.get(description)} is missing`, ...reasons.map((reason) => `  ${reason}`)];
    });
    return new FitoutError("EMISSING", `${this.#owner.file.record.shortName} requires ${missingRequired.join(", ")}`, {
      details: [...details, ...extraDetails],
      hint: "Install the missing dependencies with the system package manager, or add their .package files to this package's directory.",
    });
  }

  #listMissingRequirements(): string[] {
    const statements = parsePrepareStatements(this.#owner.file);
    const isOptionalRequirement = (description: string) => {
      const calls = statements.filter(({ argv }) => formatCommandRequirement(argv) === description);
      return calls.length > 0 && calls.every(({ isFailureHandled }) => isFailureHandled);
    };
    return [...this.#missing.keys()].filter((description) => !isOptionalRequirement(description));
  }

  #findSkeleton(rootName: string): Skeleton | undefined {
    return findSkeleton(rootName, getSkeletonSearchPath(this.#owner.metadataDirectory, this.#context.env));
  }

  #getRejectionReasons(rootName: string): string[] {
    if (!this.#reasons.has(rootName)) this.#reasons.set(rootName, []);
    return this.#reasons.get(rootName)!;
  }

  #createSkeletonReply({ requirement, rest }: DependencyCall): ShellReply {
    const { rootName } = requirement;
    const skeleton = this.#findSkeleton(rootName);
    if (!skeleton) this.#getRejectionReasons(rootName).push("no skeleton is available to detect it on the system");
    const version = requirement.interface ?? requirement.exact ?? requirement.atLeast ?? "";
    return {
      variables: {
        _apkg_name: skeleton?.displayName ?? rootName,
        _apkg_test: skeleton?.test ?? "",
        _apkg_retrieval: skeleton?.retrieval ?? "",
        _apkg_requirement: [rootName, version],
        _apkg_arguments: rest,
        _apkg_retrieval_count: String(this.#retrievalCount),
      },
    };
  }

  /**
   * Compares `requirement` with `testedVersions` (the output of the skeleton's [Test] script) and with the versions of
   * any installed or prepared package. Returns a reply with a `CHECK_STATUS` value and the available versions.
   */
  async #matchRequirement(
    { kind, requirement }: DependencyCall,
    testedVersions: AvailableVersions,
  ): Promise<ShellReply> {
    const { rootName } = requirement;
    const installed = findInstalledPackage(rootName, this.#context);
    const isBroken = installed !== undefined && !(await isPackageIntact(rootName, this.#context));
    if (isBroken && kind !== "check") await this.#retrieveDependency(requirement);
    const provider = this.#install.prepared.get(rootName)?.file.record ?? (isBroken ? undefined : installed);
    const versionSets = provider ? [testedVersions, getAvailableVersions(provider)] : [testedVersions];
    const available = {
      interfaces: versionSets.flatMap((versionSet) => versionSet.interfaces),
      versions: versionSets.flatMap((versionSet) => versionSet.versions),
    };
    const [interfaces, versions] = [available.interfaces.flatMap(listCompatibleInterfaces), available.versions].map(
      (list) => [...new Set(list)].join(" "),
    ) as [string, string];

    const isFound = isRequirementMet({ rootName }, available);
    const matches =
      isRequirementMet(requirement, available) || (kind === "check" && Object.keys(requirement).length === 1);
    if (kind !== "check") {
      this.#checked.add(formatRequirement(requirement));
      if (matches && (provider ?? installed)) this.#addDependency(requirement);
      const foundVersions =
        requirement.interface === undefined ? versions : [...new Set(available.interfaces)].join(" ");
      if (!matches && foundVersions) this.#getRejectionReasons(rootName).push(`installed versions: ${foundVersions}`);
    }
    return {
      status: matches ? CHECK_STATUS.matches : isFound ? CHECK_STATUS.otherVersion : CHECK_STATUS.absent,
      variables: { INTERFACE_VERSIONS: interfaces, SOFTWARE_VERSIONS: versions },
    };
  }

  #addDependency(requirement: Requirement): void {
    if (requirement.rootName !== this.#owner.file.record.rootName) this.needs.push(requirement);
  }

  #recordMissingDependency({ kind, requirement }: DependencyCall): void {
    const description = formatRequirement(requirement);
    const name = this.#findSkeleton(requirement.rootName)?.displayName;
    const label = name && name !== requirement.rootName ? `${name} (${description})` : description;
    if (kind !== "recommend") this.#missing.set(description, label);
    else this.#context.notify("info", `${this.#owner.file.record.shortName} recommends ${label}, which is missing`);
  }

  async #retrieveDependency(requirement: Requirement): Promise<number> {
    const reasons = this.#getRejectionReasons(requirement.rootName);
    const status = await this.#prepareProviderPackage(requirement, reasons);
    if (status !== RETRIEVE_STATUS.done) return status;
    this.#addDependency(requirement);
    this.#retrievalCount++;
    return status;
  }

  async #prepareProviderPackage(requirement: Requirement, reasons: string[]): Promise<number> {
    const install = this.#install;
    const context = this.#context;
    const owner = this.#owner;
    const { rootName } = requirement;
    const cycle = install.findCycle(rootName);
    const preparedRecord = install.prepared.get(rootName)?.file.record;
    if (preparedRecord && isRequirementMet(requirement, getAvailableVersions(preparedRecord)))
      return RETRIEVE_STATUS.done;
    const installed = findInstalledPackage(rootName, context);
    const isInstalledMatch =
      !preparedRecord && installed && isRequirementMet(requirement, getAvailableVersions(installed));
    if (isInstalledMatch && (await isPackageIntact(rootName, context))) return RETRIEVE_STATUS.done;
    if (cycle) reasons.push(`dependency cycle: ${cycle.join(" → ")}`);
    if (preparedRecord)
      reasons.push(`another package requires version ${preparedRecord.version}, and only one version can be installed`);
    if (cycle ?? preparedRecord) return RETRIEVE_STATUS.failed;

    const registered = install.repositories.filter((entry) => entry.rootName === rootName).map(({ url }) => url);
    const skeleton = this.#findSkeleton(rootName);
    const declared = [skeleton?.repository, owner.file.record.repository].flatMap((url) => url ?? []);
    const request = { ...requirement, repositories: [...new Set([...registered, ...declared])] };
    const directories = [
      path.dirname(owner.file.header.file),
      path.join(owner.metadataDirectory, "packages"),
      ...install.directories,
    ];
    const names = [skeleton?.shortName ?? [], path.basename(rootName)].flat();
    const locations = { directories, urls: install.urls, names };
    let status = RETRIEVE_STATUS.notFound;
    for await (const candidate of findCandidatePackages(request, locations, context, reasons)) {
      try {
        const file = await openPackage(candidate.file);
        const problem = findMismatchReason(file.record, requirement, context.arch);
        if (problem) throw new Error(`the package ${problem}`);
        status = RETRIEVE_STATUS.failed;
        if (installed && compareVersions(file.record.version, installed.version) < 0) {
          context.notify(
            "warning",
            `${installed.shortName} is downgraded from ${installed.version} to ${file.record.version}`,
          );
        }
        await install.preparePackage(file, installed?.prefix ?? owner.prefix);
        return RETRIEVE_STATUS.done;
      } catch (error) {
        if (isInterruptionError(error)) throw error;
        const [firstLine, ...rest] = formatErrorLines(error);
        reasons.push(`${candidate.name}: ${firstLine}`, ...rest);
      }
    }
    if (status === RETRIEVE_STATUS.notFound) reasons.push(`no package that provides ${rootName} was found`);
    return status;
  }
}
