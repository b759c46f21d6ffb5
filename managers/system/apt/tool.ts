import type { ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool, PackageRequest } from "../shared/package-tool.ts";
import { readText } from "../shared/queries.ts";
import { shouldRefreshLists, SOURCES } from "./lists.ts";
import { findEntries, type StatusEntry, isPartiallyInstalled, isPackageUsable, readStatus } from "./status.ts";

/** Environment variables that disable the prompts of debconf, apt-listchanges, ucf and needrestart, which ignore -y. */
const UNATTENDED_ENV = {
  DEBIAN_FRONTEND: "noninteractive",
  APT_LISTCHANGES_FRONTEND: "none",
  APT_LISTBUGS_FRONTEND: "none",
  UCF_FORCE_CONFFOLD: "1",
  NEEDRESTART_MODE: "l",
};

/** dpkg flags that keep a user-modified configuration file without prompting. */
const KEEP_CONFIG_FLAGS = ["--force-confdef", "--force-confold"];

const SETTINGS = [
  ...KEEP_CONFIG_FLAGS.map((flag) => `Dpkg::Options::=${flag}`),
  // Without this setting, apt parses an unknown name containing "." or "+" as a regex and installs every match.
  "APT::Cmd::Pattern-Only=true",
  "DPkg::Lock::Timeout=0",
  "Dpkg::Use-Pty=0",
];

function parseSpec({ spec }: PackageRequest) {
  const [, name = spec, arch, version] = /^([^:=/]+)(?::([^=/]+))?(?:=(.+))?/.exec(spec) ?? [];
  return { name, arch, version };
}

/**
 * Returns one state for each of `requests`: "real" if the named package is installed, "provided" if another installed
 * package provides the name, and `undefined` otherwise.
 */
function getInstallStates(requests: PackageRequest[], context: ReadContext): ("real" | "provided" | undefined)[] {
  const packages = requests.map(parseSpec);
  const entries = findEntries(["Package: dpkg\n", ...packages.map(({ name }) => name)], readStatus(context.env));
  const nativeArch = entries.find(({ name }) => name === "dpkg")?.arch;
  return packages.map(({ name, arch = nativeArch, version }) => {
    const usable = entries.filter((entry) => isPackageUsable(entry) && (!arch || ["all", arch].includes(entry.arch)));
    if (usable.some((entry) => entry.name === name && matchesPinnedVersion(entry, version))) return "real";
    return !version && usable.some(({ provides }) => provides.includes(name)) ? "provided" : undefined;
  });
}

function matchesPinnedVersion({ version }: StatusEntry, pinnedVersion: string | undefined): boolean {
  return (
    !pinnedVersion || new RegExp(`^${pinnedVersion.replace(/[.+]/g, "\\$&").replaceAll("*", ".*")}$`).test(version)
  );
}

/**
 * Returns true if `spec` (`name/release`) selects a newer version than the installed version, or an
 * unknown release.
 */
async function isOlderThanRelease({ spec, file }: PackageRequest, context: ReadContext): Promise<boolean> {
  if (file || !spec.includes("/")) return false;
  const showResult = await context.query("apt-cache", ["show", "-o", "APT::Cmd::Pattern-Only=true", "--", spec]);
  const candidateVersion = /^Version: (.+)/m.exec(showResult.stdout)?.[1];
  if (candidateVersion === undefined) return true;
  const { name, arch } = parseSpec({ spec });
  const entries = findEntries([name], readStatus(context.env));
  const current = entries.find(
    (entry) => entry.name === name && isPackageUsable(entry) && (!arch || [arch, "all"].includes(entry.arch)),
  )!;
  return (await context.query("dpkg", ["--compare-versions", current.version, "lt", candidateVersion])).exitCode === 0;
}

const buildDpkgCommand = (...args: string[]): CommandLine => ["dpkg", args, UNATTENDED_ENV];

function buildInstallArgs(requests: PackageRequest[], { options }: ReadContext, ...flags: string[]): string[] {
  const args = ["install", "-y", "-q", ...SETTINGS.flatMap((setting) => ["-o", setting]), ...flags];
  if (requests.some((request) => parseSpec(request).version)) args.push("--allow-downgrades");
  if (options.recommends === false) args.push("--no-install-recommends");
  return [...args, "--", ...requests.map(({ spec, file }) => file ?? spec)];
}

/** Returns the installed packages. `name` has an `:arch` suffix only if the package has a foreign architecture. */
function listInstalledPackages({ env }: ReadContext) {
  const entries = findEntries(["Package: "], readStatus(env)).filter(
    (entry) => isPackageUsable(entry) || isPartiallyInstalled(entry),
  );
  const nativeArch = entries.find(({ name }) => name === "dpkg")?.arch;
  return entries.map(({ name, arch, provides, dependencies }) => {
    const qualifiedName = `${name}:${arch}`;
    return {
      name: !nativeArch || ["all", nativeArch].includes(arch) ? name : qualifiedName,
      provides: [name, qualifiedName, ...provides],
      dependencies,
    };
  });
}

const apt: PackageTool = {
  name: "apt",
  privileged: true,
  sources: SOURCES,
  lockedPattern:
    /^(?:E: Could not get lock|dpkg: error: .*lock(?:ed)? .*by another process)(?:.*(?:process|pid) (?<pid>[1-9]\d*))?/m,
  stalePattern:
    /^E: (Unable to (locate package|correct problems|satisfy)|.* has no installation candidate|.* was not found|Failed to fetch)/m,
  interrupted: {
    pattern: /^E: dpkg was interrupted/m,
    repair: buildDpkgCommand(...KEEP_CONFIG_FLAGS, "--configure", "--pending"),
  },
  errorPattern:
    /^(E: |dpkg: error|(sudo|doas): |Sorry, | \S+ : (Pre)?(Depends|Conflicts|Breaks))|is not in the sudoers/,

  findMissingPackages(requests, context) {
    const states = getInstallStates(requests, context);
    return requests.filter((_, index) => !states[index]);
  },

  /** Returns the `requests` to install. A provider satisfies a request only if no real package has that name. */
  async selectPackagesToInstall(requests, context) {
    const states = getInstallStates(requests, context);
    const provided = requests
      .filter((_, index) => states[index] === "provided")
      .map((request) => parseSpec(request).name);
    const showArgs = ["show", "--no-all-versions", "-o", "APT::Cmd::Pattern-Only=true", "--", ...provided];
    const showLines = provided.length > 0 ? (await context.query("apt-cache", showArgs)).stdout.split("\n") : [];
    const isOlder = await Promise.all(
      requests.map(async (request, index) => states[index] === "real" && isOlderThanRelease(request, context)),
    );
    return requests.filter(
      (request, index) =>
        !states[index] ||
        isOlder[index] ||
        (states[index] === "provided" && showLines.includes(`Package: ${parseSpec(request).name}`)),
    );
  },

  listInstalledPackages,

  parsePackageName: (spec) => spec.replace(/[=/].*/, ""),

  listExplicitPackages(context) {
    const automatic = readText("/var/lib/apt/extended_states").matchAll(
      /^Package: (.*)\n(?:.+\n)*?Auto-Installed: 1/gm,
    );
    const names = new Set([...automatic].map((match) => match[1]));
    return listInstalledPackages(context)
      .map(({ name }) => name)
      .filter((name) => !names.has(name.split(":")[0]));
  },

  inspect: {
    buildCommand: (file) => ["dpkg-deb", ["--show", "--showformat=${Package}:${Architecture}=${Version}", "--", file]],
  },

  async prefetchPackages(requests, context) {
    const missing = await apt.findMissingPackages(
      requests.filter(({ file }) => !file),
      context,
    );
    if (missing.length === 0) return undefined;
    return (await import("./prefetch.ts")).prefetchPackages(
      buildInstallArgs(missing, context, "--print-uris"),
      context,
    );
  },

  buildInstallCommands(requests, context, mayRemove) {
    const flags = mayRemove ? [] : ["--no-remove"];
    // `--no-download` also prevents apt from reading a local package file.
    if (context.offline && !requests.some(({ file }) => file)) flags.push("--no-download");
    return [["apt-get", buildInstallArgs(requests, context, ...flags), UNATTENDED_ENV]];
  },

  parseRemovals: (output) =>
    /^The following packages will be REMOVED:\n((?: .*\n)+)/m.exec(output)?.[1]!.match(/[^\s*]+/g) ?? [],

  buildRemoveCommands: (names) => [buildDpkgCommand("--remove", "--", ...names)],

  buildRefreshCommand: () => ["apt-get", ["update", "-q"], UNATTENDED_ENV],

  shouldRefreshLists,

  /**
   * Returns a function that builds a cleanup command from the `output` of a failed install. The command removes the
   * packages that the install left half-installed, because such packages make later apt commands fail.
   */
  prepareCleanup({ env }) {
    const statusBefore = readStatus(env);
    const formatPackageId = ({ name, arch }: StatusEntry) => `${name}:${arch}`;
    return (output) => {
      const affectedNames: string[] = output.match(/(?<=^(Unpacking|dpkg: error processing package) )[^\s:]+/gm) ?? [];
      const preexisting = findEntries(affectedNames, statusBefore).filter(
        (entry) => isPackageUsable(entry) || isPartiallyInstalled(entry),
      );
      const brokenPackages = findEntries(affectedNames, readStatus(env))
        .filter((entry) => isPartiallyInstalled(entry) && affectedNames.includes(entry.name))
        .map(formatPackageId)
        .filter((id) => !preexisting.map(formatPackageId).includes(id));
      return brokenPackages.length > 0 ? buildDpkgCommand("--remove", ...brokenPackages) : undefined;
    };
  },
};

export default apt;
