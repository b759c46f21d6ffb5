import type { Environment } from "fitout/sdk";

const ALIASES: [RegExp, string][] = [
  [/^(x86[_-]64|x64|amd64)$/, "x86_64"],
  [/^(i[3-6]86|ia32)$/, "x86"],
  [/^arm64$/, "aarch64"],
  [/^armv[5-7]\w*$/, "arm"],
  [/^powerpc$/, "ppc"],
  [/^(powerpc64|ppc64le)$/, "ppc64"],
];

/** Returns the Autopackage equivalent of `name`, an architecture name from Node, `uname` or a distribution. */
export const normalizeArchitecture = (name: string) => ALIASES.find(([pattern]) => pattern.test(name))?.[1] ?? name;

/** Parses the architecture names in `list`. Returns an empty array for an architecture-independent package. */
export function parseArchitectures(list: string): string[] {
  const names = (list.toLowerCase().match(/[^\s,]+/g) ?? []).map(normalizeArchitecture);
  return names.some((name) => ["all", "any", "noarch"].includes(name)) ? [] : [...new Set(names)];
}

/**
 * Returns "native" if `architectures` is empty or includes `arch`. Returns "compatible" for an x86 package on x86_64,
 * which requires the 32-bit system libraries. Otherwise returns `undefined`.
 */
export function getArchitectureCompatibility(
  architectures: readonly string[],
  arch: string,
): "native" | "compatible" | undefined {
  const host = normalizeArchitecture(arch);
  if (architectures.length === 0 || architectures.includes(host)) return "native";
  return host === "x86_64" && architectures.includes("x86") ? "compatible" : undefined;
}

/** Returns the languages in `env` in priority order: the full locale names, then the names without a country code. */
export function getPreferredLanguages(env: Environment): string[] {
  const locales = (env.LANGUAGE || env.LC_ALL || env.LC_MESSAGES || env.LANG || "")
    .split(":")
    .map((name) => name.replace(/[.@].*/, ""))
    .filter((name) => !["", "C", "POSIX"].includes(name));
  return locales.length > 0 ? [...new Set([...locales, ...locales.map((name) => name.replace(/_.*/, ""))])] : ["en"];
}
