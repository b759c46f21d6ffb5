import fs from "node:fs";
import { type Context, isRoot } from "fitout/sdk";
import { BASE_LANGUAGE } from "../format/definition.ts";
import { DEFAULT_VARIABLES, META_VARIABLES } from "../format/meta.ts";
import type { OpenedPackage } from "../format/package-file.ts";
import { scanScript, type Variables } from "../format/shell-text.ts";
import { normalizeArchitecture, getPreferredLanguages } from "../machine.ts";

/** The variables that are set at build time, in addition to the [Meta] keys. */
const BUILD_VARIABLES = ["BUILDHOST", "EXPANDSIZE", "FILETOTAL", "PACKAGELANGUAGES", "TIMESTAMPBUILD"];

export const formatTimestamp = (date: Date) => date.toISOString().replace(/\.\d+/, "");

function getDistributionVariables(context: Context): Variables {
  const file = ["/etc/os-release", "/usr/lib/os-release"].find((candidate) => fs.existsSync(candidate));
  const release = file ? scanScript(fs.readFileSync(file, "utf8")).variables : {};
  const findFirstCommand = (...commands: string[]) => commands.find((command) => context.which(command));
  const distribution = {
    ID: release.ID,
    RELEASE: release.VERSION_ID,
    CODENAME: release.VERSION_CODENAME,
    DESCRIPTION: release.PRETTY_NAME,
    MANAGER: findFirstCommand("dpkg", "rpm", "pacman", "apk"),
    DEPSOLVER: findFirstCommand("apt-get", "dnf", "yum", "zypper", "pacman", "apk"),
    FRONTEND: findFirstCommand("apt", "dnf", "yum", "zypper", "pacman", "apk"),
  };
  return Object.fromEntries(
    Object.entries(distribution).map(([name, value]) => [`AUTOPACKAGE_DISTRIBUTION_${name}`, value ?? ""]),
  );
}

/** Returns the variables that are exported to every script of the package `file`. */
export function getPackageVariables(file: OpenedPackage, prefix: string, context: Context): Variables {
  const language =
    getPreferredLanguages(context.env).find((name) => name === BASE_LANGUAGE || file.translations.has(name)) ??
    BASE_LANGUAGE;
  const declaredVariables = { ...DEFAULT_VARIABLES, ...file.variables, ...file.translations.get(language) };
  const names = [...META_VARIABLES, ...BUILD_VARIABLES];
  return {
    ...Object.fromEntries(names.map((name) => [name, declaredVariables[name] ?? ""])),
    ...getDistributionVariables(context),
    DESCRIPTION: file.descriptions.get(language) ?? file.descriptions.get(BASE_LANGUAGE) ?? "",
    CPUARCHITECTURE: declaredVariables.CPUARCHITECTURE || normalizeArchitecture(context.arch),
    METASIZE: String(file.header.metadata.size),
    DATASIZE: String(file.header.payload.size),
    PREFIX: prefix,
    prefix,
    // Select the terminal front end, so that scripts do not open GUI windows.
    AUTOPACKAGE_FRONTEND: "apkg-ttyfe",
    BACKUP: `${declaredVariables.ROOTNAME}/backup`,
    DATABASE: isRoot() ? "Global" : "User",
    TIMESTAMPINSTALL: formatTimestamp(new Date()),
    EXECUTED_FROM_DIRECTORY: context.services.c9!.cwd,
  };
}
