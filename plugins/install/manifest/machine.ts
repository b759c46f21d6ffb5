// The platform, architecture and libc names that `when` and the keys of a var's map accept.
import type { TaskOptions } from "../engine/types.ts";

/** A target machine. An undefined `libc` or `distro` matches every value, as lockfiles and bundles require. */
export interface Machine {
  readonly platform: string;
  readonly arch: string;
  readonly libc?: string;
  readonly distro?: readonly string[];
}

export const LIBCS = ["glibc", "musl"];

/** Maps the names that `uname` and package tools use to Node's names. */
const SYNONYMS = new Map(
  Object.entries({
    arm64: ["aarch64"],
    x64: ["x86_64", "amd64"],
    ia32: ["x86", "i386", "i486", "i586", "i686"],
    arm: ["armv5tel", "armv6l", "armv7l", "armv8l", "armv6", "armv7", "armhf", "armel"],
    ppc64: ["ppc64le", "ppc64el"],
    loong64: ["loongarch64"],
    darwin: ["macos", "osx"],
    win32: ["windows"],
    glibc: ["gnu"],
  }).flatMap(([nodeName, synonyms]) => synonyms.map((synonym) => [synonym, nodeName])),
);

/** Returns Node's name for a platform, an arch or a `platform-arch` pair. */
export const normalizeMachineName = (name: string) =>
  String(name)
    .split("-")
    .map((part) => SYNONYMS.get(part) ?? part)
    .join("-");

export const appendSynonyms = (names: string[]) => [
  ...names,
  ...[...SYNONYMS].flatMap(([synonym, nodeName]) => (names.includes(nodeName) ? synonym : [])),
];

export function matchesMachine({ when }: TaskOptions, machine: Machine): boolean {
  const matchesCondition = (key: keyof Machine, getActualNames: () => readonly (string | undefined)[]) => {
    const expected = when?.[key];
    if (expected == null) return true;
    return [expected].flat().some((name) => getActualNames().includes(normalizeMachineName(name).toLowerCase()));
  };
  const isAnyLinux = (key: "libc" | "distro") => machine.platform === "linux" && machine[key] === undefined;
  return (
    matchesCondition("platform", () => [machine.platform]) &&
    matchesCondition("arch", () => [machine.arch]) &&
    (when?.libc == null || isAnyLinux("libc") || matchesCondition("libc", () => [machine.libc])) &&
    (when?.distro == null || isAnyLinux("distro") || matchesCondition("distro", () => machine.distro ?? []))
  );
}
