// Collects the local files that an item references, following requirements files recursively.
import path from "node:path";
import { unescape } from "node:querystring";
import { pathToFileURL } from "node:url";
import { type PrepareContext, type ReadContext, readTextIfReadable, stat } from "fitout/sdk";
import { registerDirectoryDependency } from "../shared/local-package.ts";
import { listSpecifiers, parseLocalPath } from "../shared/package-string.ts";
import type { Item } from "./types.ts";

/** The local files that an item references. Paths are absolute, and may not exist. */
export interface LocalSources {
  /** The paths of the requirements files and constraints files. */
  requirementsFiles: string[];
  packageFiles: string[];
  /** The directories of packages that pip builds. */
  projects: string[];
  /** The values of `--find-links`. */
  linkDirectories: string[];
  /** The option lines that configure pip's package sources, with local paths made absolute. */
  indexOptions: string[];
  /** Whether a requirements file includes another requirements file by URL. Remote files are not parsed. */
  hasRemoteInclude: boolean;
}

export const listProjectFiles = (project: string) =>
  ["pyproject.toml", "setup.py", "setup.cfg"].map((name) => path.join(project, name));

const INDEX_OPTION =
  /^(-[if]|--((extra-)?index-url|no-index|find-links|trusted-host|pre|prefer-binary|(no|only)-binary)\b)/;

const OPTION_LINE =
  /^(?:-([rcef])\s*|--(r)equirement[\s=]+|--(c)onstraint[\s=]+|--(e)ditable[\s=]+|--(f)ind-links[\s=]+)(.+)/;

/** Returns the lines of `file` as pip parses them: continuations joined, comments removed and `${NAME}` expanded. */
function readLogicalLines(file: string, { env }: ReadContext): string[] {
  return readTextIfReadable(file)
    .replace(/\\\r?\n/g, "")
    .replace(/\$\{([A-Z0-9_]+)\}/g, (reference, name: string) => env[name] || reference)
    .split("\n")
    .map((line) => line.replace(/(^|\s)#.*/s, "").trim());
}

const stripFileScheme = (location: string) =>
  location.startsWith("file:") ? unescape(location.replace(/^file:(\/\/)?|#.*/g, "")) : location;

export function listLocalSources({ packages, requirements }: Item, context: ReadContext): LocalSources {
  const sources: LocalSources = {
    requirementsFiles: [],
    packageFiles: [],
    projects: [],
    linkDirectories: [],
    indexOptions: [],
    hasRemoteInclude: false,
  };

  function addPackage(requirement: string): void {
    const location = requirement.replace(/\s+--.*|\s*;.*/s, "").replace(/^[\w.[\],-]+\s*@\s*|\[[^\]]*\]$/g, "");
    const localPath = parseLocalPath(stripFileScheme(location), context);
    if (!localPath) return;
    const file = context.resolve(localPath);
    (stat(file)?.isDirectory() ? sources.projects : sources.packageFiles).push(file);
  }

  function addRequirementsFile(file: string): void {
    if (sources.requirementsFiles.includes(file)) return;
    sources.requirementsFiles.push(file);
    for (const line of readLogicalLines(file, context).filter(Boolean)) {
      const [option, argument] = OPTION_LINE.exec(line)?.slice(1).filter(Boolean) ?? [];
      const value = stripFileScheme(argument?.replace(/^(["'])(.*)\1$/, "$2") ?? "");
      const siblingPath = path.resolve(path.dirname(file), value);
      const isRemote = value.includes("://");
      if (option === "f" && !isRemote) {
        const directory = stat(siblingPath) ? siblingPath : context.resolve(value);
        sources.linkDirectories.push(directory);
        sources.indexOptions.push(`--find-links ${pathToFileURL(directory).href}`);
      } else if (INDEX_OPTION.test(line)) sources.indexOptions.push(line);
      else if (!line.startsWith("-")) addPackage(line);
      else if (option === "e") addPackage(isRemote || /^[./~]/.test(value) ? value : `./${value}`);
      else if (isRemote) sources.hasRemoteInclude = true;
      else if (option !== undefined) addRequirementsFile(siblingPath);
    }
  }

  for (const specifier of packages ? listSpecifiers(packages, context) : []) addPackage(specifier);
  if (requirements) addRequirementsFile(context.resolve(requirements));
  return sources;
}

/** Matches the build output and caches that Python tools write into a project's directory. */
const BUILD_OUTPUT = /(^|\/)(__pycache__|[^/]*\.egg-info|\.[^/]*_cache|\.?venv|\.tox)\/$|^(build|dist)\/$/;

/**
 * Registers the local sources of `item` as dependencies of the task. Call this function after pip has run, because a
 * build may modify the sources.
 */
export function registerSourceDependencies(item: Item, context: PrepareContext): void {
  const { requirementsFiles, packageFiles, projects, linkDirectories } = listLocalSources(item, context);
  for (const file of [...requirementsFiles, ...packageFiles]) context.dependOn(file);
  for (const directory of linkDirectories) context.dependOn(directory, { exclude: /(?<!\.(whl|gz|zip))$/ });
  for (const project of projects) {
    const venv = item.venv && path.relative(project, context.resolve(item.venv)).replace(/[^\w/]/g, "\\$&");
    registerDirectoryDependency(project, context, [BUILD_OUTPUT.source, ...(venv ? [`^${venv}/$`] : [])]);
  }
}
