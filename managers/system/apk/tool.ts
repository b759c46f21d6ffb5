import type { ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool, SystemContext, PackageRequest } from "../shared/package-tool.ts";
import { ENGLISH_LOCALE_ENV, listEntryNames, readText, splitOnWhitespace } from "../shared/queries.ts";

/** The candidate paths of apk's database. apk 3 may use either path if /lib is not a symlink into /usr. */
const DATABASES = ["/lib/apk/db/installed", "/usr/lib/apk/db/installed"];

const findApkExecutable = (context: ReadContext) => (context.which("apk") ? "apk" : "/sbin/apk");
const buildApkCommand = (context: ReadContext, ...args: string[]): CommandLine => [
  findApkExecutable(context),
  ["--no-progress", ...args],
  {},
];

const parsePackageName = (token: string) => token.replace(/[@<>=~].*/, "");

/** Returns the packages in apk's database file, which has one paragraph per package and one letter per field. */
function listInstalledPackages() {
  const paragraphs = (DATABASES.map(readText).find(Boolean) ?? "").split("\n\n").filter((text) => text.trim());
  return paragraphs.map((text) => {
    const readField = (letter: string) => splitOnWhitespace(new RegExp(`^${letter}:(.*)`, "m").exec(text)?.[1] ?? "");
    const name = readField("P")[0]!;
    const dependencies = readField("D")
      .filter((token) => !token.startsWith("!"))
      .map((token) => [parsePackageName(token)]);
    // The flags "s" and "f" mark a package whose install script or file extraction failed.
    const isBroken = /[sf]/.test(readField("f").join(""));
    return {
      name,
      provides: readField("p").map(parsePackageName),
      dependencies,
      isBroken,
      offers: [`${name}=${readField("V")[0]}`, ...readField("p")],
    };
  });
}

/** Returns true if `capability` (`name=version`) satisfies `spec`. The "~" operator matches a version prefix. */
function isSpecSatisfied(capability: string, spec: string): boolean {
  const [name, version = ""] = capability.split("=");
  const [, operator, requestedVersion = ""] = /(=~|~|=)(.*)/.exec(spec) ?? [];
  const isPrefixMatch =
    operator !== "=" && version.startsWith(requestedVersion) && /\D/.test(version.charAt(requestedVersion.length));
  return name === parsePackageName(spec) && (!operator || version === requestedVersion || isPrefixMatch);
}

function buildAddCommand(requests: PackageRequest[], context: SystemContext, ...flags: string[]): CommandLine {
  if (context.offline) flags.push("--no-network");
  return buildApkCommand(context, "add", ...flags, "--", ...requests.map(({ spec, file }) => file ?? spec));
}

const readWorldPackageNames = () => splitOnWhitespace(readText("/etc/apk/world")).map(parsePackageName);

/** Returns the entries of /etc/apk/world, such as `cmd:tmux`, that would keep `packages` installed under an alias. */
function findWorldAliases(packages: string[]): string[] {
  const installedPackages = listInstalledPackages();
  return readWorldPackageNames().filter((token) => {
    const providers = installedPackages.filter(({ name, provides }) => name === token || provides.includes(token));
    return !packages.includes(token) && providers.length > 0 && providers.every(({ name }) => packages.includes(name));
  });
}

const parsePurgedPackages = (output: string) =>
  [...output.matchAll(/^\(\s*\d+\/\d+\) Purging (\S+)/gm)].map((match) => match[1]!);

const tool: PackageTool = {
  name: "apk",
  privileged: true,
  sources: ["/etc/apk/repositories", "/etc/apk/repositories.d"],
  lockedPattern: /Unable to lock database: (Resource temporarily|temporary error)/,
  stalePattern:
    /unable to select packages|unsatisfiable constraints|package mentioned in index not found|try 'apk update'/,
  errorPattern:
    /^(ERROR: | {2}\S+ \((no such package|missing|virtual)\)| {4}(breaks|conflicts): |(sudo|doas): |Sorry, )|is not in the sudoers/,

  findMissingPackages(requests) {
    const offers = listInstalledPackages().flatMap(({ offers, isBroken }) => (isBroken ? [] : offers));
    return requests.filter(({ spec }) => !offers.some((capability) => isSpecSatisfied(capability, spec)));
  },

  listInstalledPackages,
  parsePackageName,
  listExplicitPackages: readWorldPackageNames,

  inspect: {
    buildCommand: (file) => ["tar", ["-xzOf", file, ".PKGINFO"]],
    parseSpec: (output) =>
      ["pkgname", "pkgver"].map((key) => new RegExp(`^${key} = (.*)`, "m").exec(output)?.[1]).join("="),
  },

  buildDryRunCommand: (requests, context) => buildAddCommand(requests, context, "--simulate"),
  parseRemovals: parsePurgedPackages,
  buildInstallCommands: (requests, context) => [buildAddCommand(requests, context)],

  /**
   * Returns the commands that remove `packages`. `apk del` also removes orphaned dependencies, so the first command
   * adds the orphaned dependencies that are not in `packages` to /etc/apk/world.
   */
  async buildRemoveCommands(packages, context) {
    const names = [...packages, ...findWorldAliases(packages)];
    const { stdout } = await context.query(findApkExecutable(context), ["del", "--simulate", "--", ...names], {
      env: ENGLISH_LOCALE_ENV,
    });
    const retained = parsePurgedPackages(stdout).filter((name) => !names.includes(name));
    const retainCommands = retained.length > 0 ? [buildApkCommand(context, "add", "--", ...retained)] : [];
    return [...retainCommands, buildApkCommand(context, "del", "--", ...names)];
  },

  buildRefreshCommand: (context) => buildApkCommand(context, "update"),

  shouldRefreshLists: () =>
    !["/etc/apk/cache", "/var/cache/apk"].flatMap(listEntryNames).some((name) => name.startsWith("APKINDEX")),
};

export default tool;
