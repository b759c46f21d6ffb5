import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext } from "fitout/sdk";

/** Returns the absolute path of `packagePath`. A package file is registered as a dependency of the task. */
export function resolveLocalPackage(packagePath: string, context: PrepareContext): string {
  const file = context.resolve(packagePath);
  if (!fs.existsSync(file)) {
    throw new FitoutError("ENOENT", `the package ${file} does not exist`, {
      hint: 'A relative path is resolved against the task\'s "cwd".',
    });
  }
  if (fs.statSync(file).isFile()) context.dependOn(file);
  return file;
}

/**
 * Registers `directory` as a dependency of the task. Call this function after the build, so that build output is not
 * detected as a change. `excluded` holds regular expressions for the `exclude` option of `context.dependOn`.
 */
export function registerDirectoryDependency(directory: string, context: PrepareContext, excluded: string[] = []): void {
  context.dependOn(directory, {
    exclude: new RegExp([String.raw`^fitout\.(lock|json|ya?ml)$`, ...excluded].join("|")),
  });
}

export function notifyIfNotOnPath(binDirectory: string, context: PrepareContext): void {
  const searchPath = (context.env.PATH ?? "").split(path.delimiter).map((directory) => path.resolve(directory));
  if (!searchPath.includes(binDirectory))
    context.notify("info", `Add ${binDirectory} to PATH to run the new commands by name.`);
}
