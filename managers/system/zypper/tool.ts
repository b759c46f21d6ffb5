import type { CommandLine, PackageTool, SystemContext, PackageRequest } from "../shared/package-tool.ts";
import { readText, splitOnWhitespace } from "../shared/queries.ts";
import { rpm } from "../shared/rpm.ts";

const PATTERN_PREFIX = /^pattern:/;

const buildZypperCommand = (...args: string[]): CommandLine => [
  "zypper",
  ["--non-interactive", "--no-color", ...args],
  { ZYPP_LOCK_TIMEOUT: "0" },
];

function buildInstallCommand(
  requests: PackageRequest[],
  { options, offline }: SystemContext,
  ...flags: string[]
): CommandLine {
  if (options.recommends === false) flags.push("--no-recommends");
  if (requests.some(({ spec, file }) => file ?? spec.includes("="))) flags.push("--oldpackage");
  // Like dnf and apt, do not require a signature on a local package file that the user specifies.
  if (requests.some(({ file }) => file)) flags.push("--allow-unsigned-rpm");
  const targets = requests.map(({ spec, file }) => file ?? spec);
  return buildZypperCommand(...(offline ? ["--no-refresh", "--no-remote"] : []), "install", ...flags, "--", ...targets);
}

const tool: PackageTool = {
  ...rpm,
  name: "zypper",
  privileged: true,
  sources: ["/etc/zypp/repos.d"],
  lockedPattern:
    /System management is locked by the application with pid (?<pid>\d+)|can't create transaction lock.*temporarily/,
  stalePattern: /No provider of|not found in package names|nothing provides|not found on medium/,
  // These exit codes mean: reboot required, restart required, repository skipped, and package script failed.
  warningCodes: [102, 103, 106, 107],
  errorPattern:
    /^(No provider of|Problem|Package .* not found|File .* not found|[Ee]rror: |(sudo|doas): |Sorry, )|is not in the sudoers/,

  /** Returns the `requests` that are not installed. Patterns are assumed to be installed: rpm cannot query patterns. */
  findMissingPackages: (requests, context) =>
    rpm.findMissingPackages(
      requests.filter(({ spec }) => !PATTERN_PREFIX.test(spec)),
      context,
    ),

  selectPackagesToInstall: async (requests, context) => [
    ...(await tool.findMissingPackages(requests, context)),
    ...requests.filter(({ spec }) => PATTERN_PREFIX.test(spec)),
  ],

  async listExplicitPackages(context) {
    const automatic = new Set(splitOnWhitespace(readText("/var/lib/zypp/AutoInstalled").replace(/^#.*/gm, "")));
    return (await rpm.listInstalledPackages(context, false))
      .map(({ name }) => name)
      .filter((name) => !automatic.has(name));
  },

  buildDryRunCommand: (requests, context) => buildInstallCommand(requests, context, "--dry-run", "--force-resolution"),

  parseRemovals: (output) =>
    splitOnWhitespace(
      /^The following (?:package is|\d+ packages are) going to be REMOVED:\n((?:.+\n)+)/m.exec(output)?.[1] ?? "",
    ),

  buildInstallCommands: (requests, context, canRemove) => [
    buildInstallCommand(requests, context, canRemove ? "--force-resolution" : "--no-force-resolution"),
  ],

  buildRefreshCommand: () => buildZypperCommand("refresh"),
};

export default tool;
