import fs from "node:fs";
import path from "node:path";
import { FitoutError, type ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool } from "../shared/package-tool.ts";
import { listEntryNames, readText } from "../shared/queries.ts";
import { findBrew } from "./find.ts";

const UNATTENDED_ENV = {
  NONINTERACTIVE: "1",
  HOMEBREW_NO_AUTO_UPDATE: "1",
  HOMEBREW_NO_ENV_HINTS: "1",
  // Without this variable, brew periodically removes formulae that no other formula depends on.
  HOMEBREW_NO_AUTOREMOVE: "1",
};

/** The name prefix that distinguishes a cask from a formula of the same name. */
const CASK_PREFIX = "homebrew/cask/";

type Dependency = { full_name: string };

/** The INSTALL_RECEIPT.json of a formula or cask. Old Homebrew versions omit fields or the whole file. */
interface BrewReceipt {
  installed_on_request?: boolean;
  /** A formula stores an array of dependencies. A cask stores an object with one array per dependency kind. */
  runtime_dependencies?: Dependency[] | Record<string, Dependency[]> | null;
}

const buildBrewCommand = (context: ReadContext, ...args: string[]): CommandLine => [
  findBrew(context) ?? "brew",
  args,
  UNATTENDED_ENV,
];

/**
 * Returns the candidate paths of the directory `name` in the Homebrew prefix. The prefix is derived from the path of
 * the `brew` executable on an Intel Mac, and from the executable's real path on other platforms.
 */
function getPrefixDirectories(name: "opt" | "Caskroom", context: ReadContext): string[] {
  const brew = findBrew(context);
  return [...new Set(brew ? [brew, fs.realpathSync(brew)].map((file) => path.resolve(file, "../..", name)) : [])];
}

const parsePackageName = (spec: string) => (spec.startsWith(CASK_PREFIX) ? spec : path.basename(spec)).toLowerCase();

/** Returns the packages in opt/ (formulae and aliases) and Caskroom/. Avoids running `brew`, which starts slowly. */
function listInstalledPackages(context: ReadContext) {
  const listEntries = (kind: "opt" | "Caskroom") =>
    getPrefixDirectories(kind, context)
      .flatMap((directory) => listEntryNames(directory).map((name) => path.join(directory, name)))
      .filter((entry) => fs.existsSync(entry));
  const readPackage = (name: string, entry: string, file: string) => {
    const receipt = JSON.parse(readText(path.join(entry, file)) || "{}") as BrewReceipt;
    const dependencies = Object.values<Dependency | Dependency[]>(receipt.runtime_dependencies ?? [])
      .flat()
      .map(({ full_name }) => [path.basename(full_name)]);
    return { name, provides: [path.basename(entry)], dependencies, isRequested: receipt.installed_on_request };
  };
  const resolveFormulaName = (entry: string) =>
    /\/Cellar\/([^/]+)\//.exec(fs.realpathSync(entry))?.[1] ?? path.basename(entry);
  return [
    ...listEntries("opt").map((entry) => readPackage(resolveFormulaName(entry), entry, "INSTALL_RECEIPT.json")),
    ...listEntries("Caskroom").map((entry) =>
      readPackage(CASK_PREFIX + path.basename(entry), entry, ".metadata/INSTALL_RECEIPT.json"),
    ),
  ];
}

const brew: PackageTool = {
  name: "brew",
  privileged: false,
  sources: [],
  lockedPattern: /has already locked|Another (active Homebrew|`brew .*`) .*process|Operation already in progress/,
  stalePattern: /No available formula|No formulae or casks found|No Cask with this name|Failed to download/,
  errorPattern: /^(Error: |Warning: No available)/,

  findMissingPackages: (requests, context) =>
    requests.filter(({ spec }) => {
      const formulae = spec.startsWith(CASK_PREFIX) ? [] : getPrefixDirectories("opt", context);
      const casks = spec.startsWith("homebrew/core/") ? [] : getPrefixDirectories("Caskroom", context);
      return ![...formulae, ...casks].some((directory) =>
        fs.existsSync(path.join(directory, path.basename(spec).toLowerCase())),
      );
    }),

  listInstalledPackages,
  parsePackageName,
  listExplicitPackages: (context) =>
    listInstalledPackages(context).flatMap(({ name, isRequested }) => (isRequested ? name : [])),

  buildInstallCommands(requests, context) {
    const specs = requests.map(({ spec }) => spec);
    if (context.offline)
      throw new FitoutError("EOFFLINE", `brew requires network access to install ${specs.join(", ")}`);
    return [buildBrewCommand(context, "install", ...specs)];
  },

  /** Returns the commands that uninstall `names`. Casks are removed first, because a cask may depend on a formula. */
  buildRemoveCommands(names, context) {
    const casks = names.filter((name) => name.startsWith(CASK_PREFIX)).map((name) => path.basename(name));
    const formulae = names.filter((name) => !name.startsWith(CASK_PREFIX));
    const buildUninstallCommands = (kind: string, packageNames: string[]) =>
      packageNames.length > 0 ? [buildBrewCommand(context, "uninstall", kind, ...packageNames)] : [];
    return [...buildUninstallCommands("--cask", casks), ...buildUninstallCommands("--formula", formulae)];
  },

  buildRefreshCommand: (context) => buildBrewCommand(context, "update"),
};

export default brew;
