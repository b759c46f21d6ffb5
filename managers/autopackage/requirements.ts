import type { PackageRecord, Requirement } from "fitout/sdk";
import { compareVersions, parseInterfaceVersion, satisfiesInterface } from "./versions.ts";

/** The interface and software versions that a dependency provides. */
export interface AvailableVersions {
  interfaces: string[];
  versions: string[];
}

/** One call of `require`, `recommend` or another shell function that names a dependency. */
export interface DependencyCall {
  kind: "require" | "recommend" | "check" | "retrieve";
  requirement: Requirement;
  /** The remaining arguments, which are passed to the skeleton. */
  rest: string[];
}

/** Splits `text`, in the format `@host/path:version:revision`, into `rootName` (`@host/path`) and `version`. */
export function splitRootName(text: string): { rootName: string; version?: string } {
  const [rootName = "", version] = text.split(":");
  return { rootName, version: version || undefined };
}

/** Returns whether `name` is a valid root name. Root names are used as paths, so `..` segments are rejected. */
export const isRootName = (name: string) => /^@[^\s:\0]+$/.test(name) && !name.split("/").includes("..");

type VersionRule = "exact" | "atLeast";

function parseInterfaceCall(
  kind: DependencyCall["kind"],
  [name = "", ...rest]: string[],
  fallbackRule: VersionRule,
): DependencyCall {
  const [version = ""] = rest;
  if (!parseInterfaceVersion(version)) return parseVersionCall(kind, [name, ...rest], fallbackRule);
  return { kind, requirement: { rootName: splitRootName(name).rootName, interface: version }, rest: rest.slice(1) };
}

function parseVersionCall(
  kind: DependencyCall["kind"],
  [name = "", ...rest]: string[],
  rule: VersionRule,
): DependencyCall {
  const { rootName, version } = splitRootName(name);
  return { kind, requirement: version ? { rootName, [rule]: version } : { rootName }, rest };
}

/** Parses `command` and `args` into a `DependencyCall`, or returns `undefined` if `command` declares no dependency. */
export function parseDependencyCall([command = "", ...args]: readonly string[]): DependencyCall | undefined {
  const [first = "", second = "", third = ""] = args;
  if (command === "checkForPackage") {
    if (first === "-i") return parseInterfaceCall("check", [third, second, ...args.slice(3)], "atLeast");
    return first === "-e"
      ? parseVersionCall("check", args.slice(1), "exact")
      : parseVersionCall("check", args, "atLeast");
  }
  if (command === "retrieve") {
    const operands = args.filter((arg) => arg !== "--install");
    return (operands[0]?.includes(":") ? parseVersionCall : parseInterfaceCall)("retrieve", operands, "exact");
  }
  if (command === "requireAtLeastVersion") {
    return parseVersionCall("require", [`${first}:${second}`, ...args.slice(2)], "atLeast");
  }
  const match = /^(require|recommend)(?:(AtLeast|Exact)|(?<=recommend)s)?$/.exec(command);
  if (!match) return undefined;
  const kind = match[1] as DependencyCall["kind"];
  if (!match[2]) return parseInterfaceCall(kind, args, "atLeast");
  return parseVersionCall(kind, args, match[2] === "Exact" ? "exact" : "atLeast");
}

export function isRequirementMet(requirement: Requirement, { interfaces, versions }: AvailableVersions): boolean {
  const { interface: requiredInterface, exact, atLeast } = requirement;
  if (requiredInterface !== undefined)
    return interfaces.some((provided) => satisfiesInterface(provided, requiredInterface));
  if (exact !== undefined) return versions.some((version) => compareVersions(version, exact) === 0);
  if (atLeast !== undefined) return versions.some((version) => compareVersions(version, atLeast) >= 0);
  return interfaces.length + versions.length > 0;
}

export function getAvailableVersions(record: Pick<PackageRecord, "interfaceVersion" | "version">): AvailableVersions {
  return { interfaces: [record.interfaceVersion], versions: [record.version] };
}

export function formatRequirement({ rootName, interface: requiredInterface, exact, atLeast }: Requirement): string {
  if (requiredInterface !== undefined) return `${rootName} interface ${requiredInterface}`;
  if (exact !== undefined) return `${rootName} version ${exact}`;
  return atLeast === undefined ? rootName : `${rootName} version ${atLeast} or later`;
}
