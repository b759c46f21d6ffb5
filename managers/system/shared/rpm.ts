// Implements the operations that dnf, yum and zypper delegate to rpm: database queries and package removal.
// Removal through rpm does not remove the dependencies of a package.
import { FitoutError, type ReadContext } from "fitout/sdk";
import type { InstalledPackage, PackageTool, PackageRequest } from "./package-tool.ts";
import { queryOutput, listEntryNames } from "./queries.ts";

/** Converts `spec` from apt's `name=version` syntax to rpm's `name-version` syntax. */
export const toRpmLabel = (spec: string) => spec.replace("=", "-");

/** Returns the `requests` that `rpm --query` with `flags` does not find. */
async function queryMissingPackages(
  requests: PackageRequest[],
  flags: string[],
  context: ReadContext,
): Promise<PackageRequest[]> {
  if (requests.length === 0) return [];
  const args = ["--query", ...flags, "--queryformat=", "--", ...requests.map(({ spec }) => toRpmLabel(spec))];
  const { exitCode, stdout, stderr } = await context.query("rpm", args, { env: { LC_ALL: "C" } });
  if (exitCode === 0) return [];
  const reportedTokens = new Set(`${stdout}\n${stderr}`.split(/:?\s+/));
  const missing = requests.filter(({ spec }) => reportedTokens.has(toRpmLabel(spec)));
  if (missing.length > 0) return missing;
  throw new FitoutError(
    "EPACKAGE",
    `rpm could not list the installed packages: "rpm --query" exited with code ${exitCode}`,
    { details: [stderr.trim()] },
  );
}

/**
 * Returns the package names that can satisfy `requirement`, which may be a rich dependency such as `(a >= 2 or b)`.
 * The condition of a rich dependency, such as `if b` in `(a if b)`, is ignored.
 */
const parseAlternatives = (requirement: string) =>
  requirement.startsWith("(")
    ? requirement
        .slice(1, -1)
        .split(/ (?:if|unless) /)[0]!
        .split(/ (?:or|and|with) /)
        .map((operand) => operand.replace(/^\(+| .*/g, ""))
    : [requirement];

async function listInstalledPackages(context: ReadContext, includeFiles: boolean): Promise<InstalledPackage[]> {
  const provided = `[%{PROVIDENAME}\\t]${includeFiles ? "[%{FILENAMES}\\t]" : ""}`;
  const format = `%{NAME} %{VERSION} %{RELEASE} %{ARCH}\\n${provided}\\n[%{REQUIRENAME}\\t]\\n`;
  const text = await queryOutput("rpm", ["--query", "--all", `--queryformat=${format}`], context).catch(
    async (error: unknown) => {
      // The first rpm command run as root creates the database. Until then, queries fail for other users.
      const databaseDirectory = (await queryOutput("rpm", ["--eval", "%{_dbpath}"], context)).trim();
      if (listEntryNames(databaseDirectory).every((name) => name.startsWith("."))) return "";
      throw error;
    },
  );
  const rows = [...text.matchAll(/^(\S+) (\S+) (\S+) (\S+)\n(.*)\n(.*)\n/gm)].filter((row) => row[1] !== "gpg-pubkey");
  return rows.map(([, name = "", version, release, arch, provides = "", requirements = ""]) => {
    const labels = [name, `${name}-${version}`, `${name}-${version}-${release}`];
    return {
      name,
      provides: [...labels.flatMap((label) => [label, `${label}.${arch}`]), ...provides.split("\t").filter(Boolean)],
      dependencies: requirements.split("\t").filter(Boolean).map(parseAlternatives),
    };
  });
}

export const rpm = {
  findMissingPackages: async (requests, context) =>
    queryMissingPackages(await queryMissingPackages(requests, [], context), ["--whatprovides"], context),
  listInstalledPackages,
  parsePackageName: toRpmLabel,
  inspect: {
    buildCommand: (file) => [
      "rpm",
      ["--query", "--package", "--nomanifest", "--queryformat=%{NAME}-%{VERSION}-%{RELEASE}.%{ARCH}", "--", file],
    ],
  },
  buildRemoveCommands: (names) => [["rpm", ["--erase", "--allmatches", "--", ...names], {}]],
} satisfies Partial<PackageTool>;
