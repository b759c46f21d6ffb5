import fs from "node:fs";
import path from "node:path";
import { stat } from "../util/file-system.ts";

function findPackageRoot(file: string): string | undefined {
  const directory = path.dirname(file);
  if (directory === file) return undefined;
  return fs.existsSync(path.join(directory, "package.json")) ? directory : findPackageRoot(directory);
}

/**
 * Returns whether every file in `directory` has an identical copy in `otherDirectory`.
 * `otherDirectory` may contain extra files, because npm packs only a subset of a package's files.
 */
function isDirectorySubset(directory: string, otherDirectory: string): boolean {
  return fs.readdirSync(directory, { withFileTypes: true }).every((entry) => {
    if (entry.name === "node_modules") return true;
    const [entryPath, otherPath] = [path.join(directory, entry.name), path.join(otherDirectory, entry.name)];
    if (entry.isDirectory()) return isDirectorySubset(entryPath, otherPath);
    return (
      entry.isFile() &&
      stat(otherPath)?.isFile() === true &&
      fs.readFileSync(entryPath).equals(fs.readFileSync(otherPath))
    );
  });
}

/**
 * Returns whether `runningFile` and `file` are the same file in two copies of one package. Compares file contents,
 * because editing a file does not change the package version.
 */
export function isSamePackageFile(runningFile: string, file: string): boolean {
  const [first, second] = [findPackageRoot(runningFile), findPackageRoot(file)];
  if (first === undefined || second === undefined) return false;
  return path.relative(first, runningFile) === path.relative(second, file) && isDirectorySubset(first, second);
}
