import fs from "node:fs";
import path from "node:path";
import { listEntryNames } from "../disk.ts";
import { readElfFile } from "../format/elf.ts";
import { getArchitectureCompatibility, getPreferredLanguages } from "../machine.ts";
import { compareVersions, listCompatibleInterfaces } from "../versions.ts";
import type { ShellCalls } from "./channel.ts";
import type { ScriptHost } from "./run-script.ts";

/** The linker's search path on systems without a linker cache, such as musl. */
const FALLBACK_DIRECTORIES = ["/lib", "/usr/lib", "/usr/local/lib"];

async function listLinkerCacheLibraries(host: ScriptHost): Promise<string[]> {
  const env = { PATH: `${host.env.PATH ?? ""}:/sbin:/usr/sbin` };
  const { stdout } = await host.query("sh", ["-c", "ldconfig -p"], { env });
  return stdout.match(/(?<= => ).+/g) ?? listFiles(FALLBACK_DIRECTORIES);
}

const listFiles = (directories: string[]) =>
  directories.flatMap((directory) => listEntryNames(directory).map((name) => path.join(directory, name)));

const parseLibraryVersion = (file: string) => /\.so\.(.+)$/.exec(path.basename(file))?.[1];

/** Returns the read-only call handlers, which are available to every script. */
export function createQueryCalls(host: ScriptHost, architectures: readonly string[]): ShellCalls {
  let cachedLibraries: string[] | undefined;
  // A 32-bit package can load only 32-bit libraries, even on a 64-bit machine.
  const bits =
    /64|s390x/.test(host.arch) && getArchitectureCompatibility(architectures, host.arch) !== "compatible" ? 64 : 32;

  /**
   * Returns the paths of the libraries in `searchPath` or the linker cache that match `name`. For example, `libz.so`
   * matches `libz.so.1`, but `libz.so.1` does not match `libz.so.12`.
   */
  async function findLibraries(name: string, searchPath: string, resolve: (file: string) => string) {
    cachedLibraries ??= await listLinkerCacheLibraries(host);
    const candidates = name.includes("/")
      ? [resolve(name)]
      : [...listFiles(searchPath.split(":").filter(Boolean).map(resolve)), ...cachedLibraries].filter((file) =>
          `${path.basename(file)}.`.startsWith(`${name.replace(/\.$/, "")}.`),
        );
    return candidates.filter((file) => fs.existsSync(file) && (readElfFile(file)?.bits ?? bits) === bits);
  }

  return {
    isVersionAtLeast: ([required = "", ...versions]) =>
      versions.some((version) => compareVersions(version, required) >= 0),
    listInterfaces: (args) => ({ output: [args.join(" ").split(/\s+/).flatMap(listCompatibleInterfaces).join(" ")] }),
    getLanguages: ([LANGUAGE, LC_ALL, LC_MESSAGES, LANG]) => ({
      output: [getPreferredLanguages({ LANGUAGE, LC_ALL, LC_MESSAGES, LANG }).join(" ")],
    }),
    isElf: ([file = ""], resolve) => readElfFile(resolve(file)) !== undefined,
    is32Bit([file = ""], resolve) {
      const elf = readElfFile(resolve(file));
      return { status: elf ? Number(elf.bits !== 32) : 2 };
    },
    getSoname: ([file = ""], resolve) => ({
      variables: { _apkg_soname: readElfFile(resolve(file))?.getSoname() ?? "" },
    }),
    async hasSymbol([searchPath = "", name = "", symbol = ""], resolve) {
      return (await findLibraries(name, searchPath, resolve)).some((file) => readElfFile(file)?.exportsSymbol(symbol));
    },
    async findLibrary([searchPath = "", mode, name = ""], resolve) {
      const files = await findLibraries(name, searchPath, resolve);
      if (files.length === 0 || !mode) return files.length > 0;
      const versions = files
        .flatMap((file) => parseLibraryVersion(fs.realpathSync(file)) ?? parseLibraryVersion(file) ?? [])
        .map((version) => (mode === "-i" ? version.split(".", 2).join(".") : version));
      return { output: [[...new Set(versions)].sort(compareVersions).join(" ")] };
    },
  };
}
