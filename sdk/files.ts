import fs from "node:fs";
import path from "node:path";

/** Returns the relative path of every non-directory entry under `directory`. Symlinks are listed but not followed. */
export function listFilesRecursively(directory: string): string[] {
  return fs
    .readdirSync(directory, { withFileTypes: true })
    .flatMap((entry) =>
      entry.isDirectory()
        ? listFilesRecursively(path.join(directory, entry.name)).map((file) => `${entry.name}/${file}`)
        : entry.name,
    );
}
