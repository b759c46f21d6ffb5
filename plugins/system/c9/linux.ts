import fs from "node:fs";

function tryReadFile(file: string): string | undefined {
  try {
    return fs.readFileSync(file, "utf8");
  } catch {
    return undefined;
  }
}

export function readDistro(
  osRelease = tryReadFile("/etc/os-release") ?? tryReadFile("/usr/lib/os-release") ?? "",
): string[] {
  const readField = (name: string) => new RegExp(`^${name}=(.*)`, "m").exec(osRelease)?.[1] ?? "";
  return `${readField("ID")} ${readField("ID_LIKE")}`.toLowerCase().match(/[\w.-]+/g) ?? [];
}

/**
 * Returns the libc that this process has loaded, or `undefined` if the platform is not Linux. The installed files are
 * ambiguous: musl can be installed alongside glibc, and Alpine can have the glibc loader.
 */
export function readLibc(): "glibc" | "musl" | undefined {
  if (process.platform !== "linux") return undefined;
  const memoryMaps = tryReadFile("/proc/self/maps") ?? "";
  if (/\/ld-musl-/.test(memoryMaps)) return "musl";
  if (/\/libc(\.so\.6|-2\.)/.test(memoryMaps)) return "glibc";
  // Node is linked statically, or /proc is not mounted.
  return tryReadFile("/usr/bin/ldd")?.includes("musl") ? "musl" : "glibc";
}
