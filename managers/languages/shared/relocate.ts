import fs from "node:fs";
import path from "node:path";

/** Whether the package in `directory` has an install script or a binding.gyp. */
function hasInstallScript(directory: string): boolean {
  if (fs.existsSync(path.join(directory, "binding.gyp"))) return true;
  const manifest = path.join(directory, "package.json");
  return fs.existsSync(manifest) && /"(pre|post)?install"\s*:/.test(fs.readFileSync(manifest, "utf8"));
}

/** Replaces the staging path `from` with `to` in the text files and symlinks below `directory`. */
export function relocatePaths(directory: string, from: string, to: string): void {
  for (const entry of fs.readdirSync(directory, { withFileTypes: true })) {
    const file = path.join(directory, entry.name);
    if (entry.isDirectory()) {
      relocatePaths(file, from, to);
    } else if (entry.isSymbolicLink()) {
      const text = fs.readlinkSync(file);
      if (!text.startsWith(from)) continue;
      fs.unlinkSync(file);
      fs.symlinkSync(to + text.slice(from.length), file);
    } else if (entry.isFile()) {
      const bytes = fs.readFileSync(file);
      if (!bytes.includes(from) || bytes.includes(0)) continue;
      const [oldPath, newPath] = [from, to].map((text) => Buffer.from(text).toString("latin1"));
      fs.writeFileSync(file, bytes.toString("latin1").split(oldPath!).join(newPath), "latin1");
    }
  }
}

/**
 * Replaces the staging path `from` with `to` in each of `directories` that has an install script. A package without an
 * install script cannot contain the staging path.
 */
export function relocatePackages(directories: readonly string[], from: string, to: string): void {
  for (const directory of directories.filter(hasInstallScript)) relocatePaths(directory, from, to);
}
