// The possible values of `{{platform}}` and `{{arch}}`, which match Node's `process.platform` and `process.arch`.
export const PLATFORMS = ["linux", "darwin", "freebsd", "openbsd", "netbsd", "sunos", "aix", "android", "win32"];
export const ARCHES = ["x64", "arm64", "arm", "ia32", "ppc64", "s390x", "riscv64", "loong64", "mips", "mipsel"];

export const MACHINE_PLACEHOLDER = /\{\{\s*(platform|arch)\s*\}\}/g;

/** Returns a pattern that matches every expansion of `template`, or `undefined` if `template` has no placeholder. */
export function createExpansionMatcher(template: string): RegExp | undefined {
  const parts = template.split(MACHINE_PLACEHOLDER);
  if (parts.length === 1) return undefined;
  const patterns = parts.map((part, index) =>
    index % 2 === 0 ? part.replace(/[^\w]/g, "\\$&") : `(${(part === "platform" ? PLATFORMS : ARCHES).join("|")})`,
  );
  return new RegExp(`^${patterns.join("")}$`);
}
