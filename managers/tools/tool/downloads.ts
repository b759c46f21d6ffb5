import path from "node:path";
import type { DownloadRequest, Tree } from "fitout/sdk";
import type { Command } from "./commands.ts";

/** A download and its path in the tool's directory. The extension of `file` determines how it is extracted. */
export interface Asset extends Pick<DownloadRequest, "url" | "sha256" | "headers"> {
  file: string;
}

const TAR = /\.(tar(\.(gz|xz|bz2|zst))?|tgz|txz|tbz2?|tzst)$/i;
const ZIP = /\.(zip|vsix|nupkg)$/i;
const COMPRESSED = /\.(gz|xz|bz2|zst)$/i;

export const isArchive = (file: string) => TAR.test(file) || ZIP.test(file);

/** Returns `file` without its compression extension. */
export const getDecompressedName = (file: string) => file.replace(COMPRESSED, "");

/**
 * Returns the steps that download `assets`: single files first, then archives by descending directory depth. This order
 * prevents a step's `target` from resolving through a symlink that an earlier archive created.
 */
export function createDownloadSteps(assets: readonly Asset[], commands: readonly Command[]): Tree[] {
  const getSortKey = ({ file }: Asset) => (isArchive(file) ? -file.split("/").length : Number.MIN_SAFE_INTEGER);
  return assets
    .toSorted((a, b) => getSortKey(a) - getSortKey(b))
    .map(({ file, ...download }) => {
      if (isArchive(file)) {
        return { [TAR.test(file) ? "fitout:tar.gz" : "fitout:zip"]: { ...download, target: path.dirname(file) } };
      }
      // The file is not decompressed if a command refers to it with its compression extension.
      const target = commands.some((command) => command.file === file) ? file : getDecompressedName(file);
      const mode = commands.some((command) => command.file === target) ? "755" : "644";
      return { "fitout:file": { ...download, target, mode, decompress: target !== file } };
    });
}
