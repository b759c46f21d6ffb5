import type { QueryOptions } from "../../../sdk/contract/proc.ts";
import type { Imports } from "./index.ts";
import type { PackageType } from "./types.ts";

type Query = [command: string, args: string[], options?: QueryOptions];

/**
 * Builds the query commands for a package format. The commands from `createFileQuery` and `createInstalledQuery` print
 * the package name, `[epoch:]version[-revision]` and the installation state.
 */
export interface SystemFormat {
  manager: string;
  createFileQuery(file: string): Query;
  createInstalledQuery(name: string): Query;
  /**
   * Returns a command that exits with status 0 if `candidate` is not older than `installed`. The native tool is used
   * because `compareVersions` does not sort 1.0-1ubuntu1 after 1.0-1.
   */
  createComparisonQuery(candidate: string, installed: string): Query;
}

const DEB_FIELDS = "--showformat=${Package} ${Version} ${db:Status-Status} ";
const RPM_FIELDS = "--queryformat=%{NAME} %{EVR} installed ";
const RPM_AT_LEAST = `%{lua: assert(rpm.vercmp(os.getenv("OFFERED"), os.getenv("INSTALLED")) >= 0)}`;

export const SYSTEM_FORMATS: Partial<Record<PackageType, SystemFormat>> = {
  deb: {
    manager: "apt",
    createFileQuery: (file) => ["dpkg-deb", ["--show", DEB_FIELDS, "--", file]],
    createInstalledQuery: (name) => ["dpkg-query", ["--show", DEB_FIELDS, "--", name]],
    createComparisonQuery: (candidate, installed) => ["dpkg", ["--compare-versions", "--", candidate, "ge", installed]],
  },
  rpm: {
    manager: "yum",
    createFileQuery: (file) => ["rpm", ["--query", "--package", RPM_FIELDS, "--", file]],
    createInstalledQuery: (name) => ["rpm", ["--query", RPM_FIELDS, "--", name]],
    createComparisonQuery: (OFFERED, INSTALLED) => ["rpm", ["--eval", RPM_AT_LEAST], { env: { OFFERED, INSTALLED } }],
  },
};

export interface SystemPackage {
  name: string;
  fullVersion: string;
}

/** Runs `query` and returns the `SystemPackage`, or `undefined` if the package is invalid or not installed. */
export async function queryPackage({ proc }: Imports, query: Query): Promise<SystemPackage | undefined> {
  const { exitCode, stdout } = await proc.query(...query);
  const [name, fullVersion, state] = stdout.split(" ");
  const isAbsent = state === "config-files" || !name || !fullVersion;
  return exitCode !== 0 || isAbsent ? undefined : { name, fullVersion };
}

/** Returns `fullVersion` without its epoch and revision. */
export const getUpstreamVersion = ({ fullVersion }: SystemPackage) => fullVersion.replace(/^\d+:|-[^-]*$/g, "");
