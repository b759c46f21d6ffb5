import fs from "node:fs";
import path from "node:path";
import { createRequire } from "../util/create-require.ts";
import { FitoutError } from "../util/errors.ts";
import { findFile, isDirectory, isPathSpecifier, getMainFile } from "../loader/resolve.ts";
import { isBundled, packageRoot } from "../util/package-files.ts";
import { readPluginPackage } from "./plugin-package.ts";

export interface PluginFile {
  file: string;
  label: string;
  /** The default options from the plugin's package.json. */
  defaults?: Record<string, unknown>;
}

/**
 * Resolves `specifier`, a path or package name, relative to `directory`. For a package, returns the files in the
 * `plugins` field of its package.json, or its main file if that field is absent.
 */
export async function findPluginFiles(specifier: string, directory: string, home: string): Promise<PluginFile[]> {
  const localPath = path.resolve(
    directory,
    specifier.replace(/^~(?=$|\/)/, () => home),
  );
  const packageCandidates =
    isPathSpecifier(specifier) || specifier.startsWith("~") ? [] : listPackageCandidates(specifier, directory);
  for (const candidate of [localPath, ...packageCandidates]) {
    const found = await resolvePluginFiles(candidate, specifier);
    if (found) return found;
  }
  throw new FitoutError("EINVALID", `cannot find the plugin "${specifier}" from ${directory}`, {
    hint:
      packageCandidates.length > 0
        ? "Check the path, or install the package in that directory with npm."
        : "Check the path.",
  });
}

/**
 * Returns the candidate paths of `specifier` in the node_modules directories above `directory`, followed by the
 * candidate paths next to fitout's own package, which is where npm installs global packages.
 */
function listPackageCandidates(specifier: string, directory: string): string[] {
  return (isBundled ? [directory] : [directory, packageRoot]).flatMap((base) => {
    const { resolve } = createRequire(path.join(base, "package.json"));
    const directories = (resolve.paths(specifier) ?? []).map((modules) => path.join(modules, specifier));
    try {
      // `resolve` handles "exports" subpaths. Package directories take precedence, since they may declare "plugins".
      return [...directories.filter(isDirectory), resolve(specifier)];
    } catch {
      return directories;
    }
  });
}

async function resolvePluginFiles(target: string, label: string): Promise<PluginFile[] | undefined> {
  const manifest = isDirectory(target) ? await readPluginPackage(target) : undefined;
  if (manifest?.plugins) {
    return Object.entries(manifest.plugins).map(([name, defaults]) => {
      const file = findFile(path.resolve(target, name));
      if (file) return { file, defaults, label: path.join(manifest.name ?? label, name) };
      throw new FitoutError("EINVALID", `cannot find the plugin "${name}" of ${label}`, {
        place: { file: path.join(fs.realpathSync(target), "package.json"), path: "plugins" },
        hint: 'Each "plugins" entry must be a file in the package. Check "files", and build the package.',
      });
    });
  }
  const main = manifest && getMainFile(manifest);
  const file = (main ? findFile(path.resolve(target, main)) : undefined) ?? findFile(target);
  return file === undefined ? undefined : [{ file, label, defaults: manifest?.plugin }];
}
