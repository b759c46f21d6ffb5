import fs from "node:fs";
import path from "node:path";
import { FitoutError, type ReadContext } from "fitout/sdk";
import type { CommandLine, PackageTool, PackageRequest } from "../shared/package-tool.ts";
import { queryOutput, ENGLISH_LOCALE_ENV, splitOnWhitespace } from "../shared/queries.ts";

/** The flag that answers "yes" to pacman's prompt to remove a conflicting package. */
const REMOVE_CONFLICTS = "--ask=4";

const buildPacmanCommand = (...args: string[]): CommandLine => [
  "pacman",
  ["--noconfirm", "--noprogressbar", "--color=never", ...args],
  {},
];

const stripRepository = (spec: string) => spec.replace(/^.*\//, "");
const stripVersion = (spec: string) => spec.replace(/[<>=].*/, "");

/** Runs pacman with `args` and returns stdout. Ignores the exit code, which is 1 when a query has no results. */
const queryPacman = async (args: string[], context: ReadContext) =>
  (await context.query("pacman", args, { env: ENGLISH_LOCALE_ENV })).stdout;

async function findUnsatisfiedRequests(requests: PackageRequest[], context: ReadContext): Promise<PackageRequest[]> {
  if (requests.length === 0) return [];
  const args = ["--deptest", "--", ...requests.map(({ spec }) => stripRepository(spec))];
  const { exitCode, stdout, stderr } = await context.query("pacman", args, { env: ENGLISH_LOCALE_ENV });
  if (exitCode !== 0 && !stdout)
    throw new FitoutError(
      "EPACKAGE",
      `pacman could not list the installed packages: "pacman --deptest" exited with code ${exitCode}`,
      { details: [stderr.trim()] },
    );
  return requests.filter(({ spec }) => splitOnWhitespace(stdout).includes(stripRepository(spec)));
}

const tool: PackageTool = {
  name: "pacman",
  privileged: true,
  sources: ["/etc/pacman.conf", "/etc/pacman.d"],
  lockedPattern: /unable to lock database/,
  lockHint: "If no pacman is running, one was killed: remove db.lck from /var/lib/pacman.",
  stalePattern: /target not found|failed retrieving file|unable to satisfy dependency|could not find database/,
  errorPattern:
    /^(error: |:: unable to satisfy|:: .* breaks dependency|(sudo|doas): |Sorry, )|exists in filesystem|is not in the sudoers/,

  /** Returns the `requests` that are not installed. A group is installed if all of its members are installed. */
  async findMissingPackages(requests, context) {
    const missing = await findUnsatisfiedRequests(requests, context);
    if (missing.length === 0) return missing;
    const rows = (await queryPacman(["--sync", "--groups", "--", ...missing.map(({ spec }) => spec)], context))
      .split("\n")
      .filter(Boolean)
      .map(splitOnWhitespace);
    const missingMembers = await findUnsatisfiedRequests(
      rows.map(([, member]) => ({ spec: member! })),
      context,
    );
    return missing.filter(({ spec }) => {
      const members = rows.filter(([group]) => group === spec).map(([, member]) => member);
      return members.length === 0 || missingMembers.some((request) => members.includes(request.spec));
    });
  },

  async listInstalledPackages(context) {
    const paragraphs = (await queryPacman(["--query", "--info"], context)).split("\n\n").filter((text) => text.trim());
    return paragraphs.map((text) => {
      const readField = (name: string) =>
        splitOnWhitespace(new RegExp(`^${name} *: (?!None$)(.*(?:\n .*)*)`, "m").exec(text)?.[1] ?? "").map(
          stripVersion,
        );
      return {
        name: readField("Name")[0]!,
        provides: readField("Provides"),
        dependencies: readField("Depends On").map((name) => [name]),
      };
    });
  },

  parsePackageName: (spec) => stripVersion(stripRepository(spec)),

  listExplicitPackages: async (context) =>
    splitOnWhitespace(await queryPacman(["--query", "--explicit", "--quiet"], context)),

  inspect: {
    buildCommand: (file) => ["pacman", ["--query", "--file", "--", file]],
    parseSpec: (output) => splitOnWhitespace(output).join("="),
  },

  /**
   * Returns the commands that install `requests`. Package files are last, because a file may depend on
   * other requests.
   */
  buildInstallCommands(requests, { offline }, mayRemove) {
    const names = requests.filter(({ file }) => !file).map(({ spec }) => spec);
    const files = requests.flatMap(({ file }) => file ?? []);
    if (offline && names.length > 0)
      throw new FitoutError("EOFFLINE", `pacman requires network access to install ${names.join(", ")}`);
    const buildCommands = (operation: string, targets: string[]) =>
      targets.length > 0
        ? [buildPacmanCommand(operation, "--needed", ...(mayRemove ? [REMOVE_CONFLICTS] : []), "--", ...targets)]
        : [];
    return [...buildCommands("--sync", names), ...buildCommands("--upgrade", files)];
  },

  parseRemovals: (output) => [...output.matchAll(/are in conflict.*?\. Remove (\S+)\? /g)].map((match) => match[1]!),

  buildRemoveCommands: (names) => [buildPacmanCommand("--remove", "--", ...names)],

  buildRefreshCommand: () => buildPacmanCommand("--sync", "--refresh"),

  async shouldRefreshLists(context) {
    const databaseDirectory = (await queryOutput("pacman-conf", ["DBPath"], context)).trim();
    const repositories = splitOnWhitespace(await queryOutput("pacman-conf", ["--repo-list"], context));
    return repositories.some((name) => !fs.existsSync(path.join(databaseDirectory, "sync", `${name}.db`)));
  },
};

export default tool;
