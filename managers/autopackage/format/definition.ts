import type { PackageRecord } from "fitout/sdk";
import { parseArchitectures } from "../machine.ts";
import { parseDependencyCall, splitRootName, type DependencyCall } from "../requirements.ts";
import { scanScript, type Statement, type Variables } from "./shell-text.ts";

export const BASE_LANGUAGE = "en";

/** The fields shared by a spec and a built package. */
export interface PackageDefinition {
  /** The [Meta] values, keyed by uppercase name. */
  variables: Variables;
  /** The translated variables, keyed by language code. */
  translations: Map<string, Variables>;
  descriptions: Map<string, string>;
  scripts: Record<"Globals" | "Prepare" | "Install" | "Uninstall", string>;
}

export function toPackageRecord(variables: Variables): PackageRecord {
  const { rootName, version } = splitRootName(variables.ROOTNAME ?? "");
  const shortName = variables.SHORTNAME ?? "";
  return {
    kind: "autopackage",
    rootName,
    shortName,
    displayName: variables.DISPLAYNAME || shortName,
    summary: variables.SUMMARY || undefined,
    version: variables.SOFTWAREVERSION || version || "",
    packageVersion: variables.PACKAGEVERSION || "1",
    interfaceVersion: variables.INTERFACEVERSION || "0.0",
    architectures: parseArchitectures(variables.CPUARCHITECTURES || variables.CPUARCHITECTURE || ""),
    url: variables.URL || undefined,
    repository: variables.REPOSITORY || undefined,
  };
}

export const isTruthyValue = (value = "") => /^(yes|true|1)$/i.test(value);

/** Parses `scripts.Prepare` statically and returns its statements, with `variables` and [Globals] values expanded. */
export function parsePrepareStatements({ variables, scripts }: PackageDefinition): Statement[] {
  return scanScript(scripts.Prepare, scanScript(scripts.Globals, variables).variables).statements;
}

export function findDependencyCalls(definition: PackageDefinition): (DependencyCall & Statement)[] {
  return parsePrepareStatements(definition).flatMap((statement) => {
    const call = parseDependencyCall(statement.argv);
    return call?.requirement.rootName ? { ...call, ...statement } : [];
  });
}
