import { createNameSchema, defineManager } from "fitout/sdk";
import {
  listDownloads,
  listInputs,
  getOriginName,
  URL_REQUIRED_REFINEMENT,
  type Origin,
  createOriginFields,
} from "../shared/download.ts";
import type { StagedArchive } from "./unpack.ts";

export interface ArchiveItem extends Origin {
  target: string;
  /** A directory in the archive whose content replaces `target`, or `*` for the only top-level directory. */
  dir?: string;
  /** Files to make executable: paths or globs, relative to the target. */
  executable?: string | string[];
}

/** Returns the definition of a manager called `name` that extracts archives of the given `format`. */
function defineArchiveManager(name: string, format: "tar" | "zip", description: string) {
  return defineManager<ArchiveItem, StagedArchive>({
    name,
    description,
    syntax: { fields: { checksums: "identifier", dir: "identifier", executable: "identifier" }, strictVars: true },
    schema(z) {
      const archivePath = createNameSchema(z).refine((dir) => !dir.split("/").includes(".."), {
        error: 'expected a path inside the archive, without ".."',
      });
      return z
        .strictObject({
          ...createOriginFields(z),
          target: createNameSchema(z),
          dir: archivePath.optional(),
          executable: z.union([archivePath, z.array(archivePath)]).optional(),
        })
        .refine((item) => item.url !== undefined || item.source !== undefined, 'either "url" or "source" is required')
        .refine(...URL_REQUIRED_REFINEMENT);
    },
    describe: (item) => `${getOriginName(item)} → ${item.target}`,
    downloads: (item, context) => listDownloads(item, context),
    inputs: listInputs,
    targets: async (item, context) => (await import("./targets.ts")).listTargets(item, format, context),
    prepare: async (item, context) => (await import("./unpack.ts")).stageArchive(item, format, context),
    execute: async (item, context) => (await import("./unpack.ts")).installArchive(item, context),
  });
}

export const tarGz = defineArchiveManager("tar.gz", "tar", "Unpacks a tar archive: plain, gzip, xz, bzip2 or zstd");
export const zip = defineArchiveManager("zip", "zip", "Unpacks a zip archive");
