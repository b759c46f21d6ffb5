import { createNameSchema, defineManager } from "fitout/sdk";
import {
  listDownloads,
  listInputs,
  getOriginName,
  URL_REQUIRED_REFINEMENT,
  type Origin,
  createOriginFields,
} from "../shared/download.ts";
import { createModeSchema } from "../shared/mode.ts";

/** Exactly one of `content`, `source` and `url` provides the content. `source` may be a directory. */
export interface FileItem<Mode = string | number> extends Origin {
  target: string;
  content?: string;
  /** The file mode in octal, such as `"755"`. */
  mode?: Mode;
  /** If `true`, `{{ name }}` placeholders in the content are replaced with the values of vars. */
  template?: boolean;
  /** If `true`, the file is decompressed from gzip, xz, bzip2 or zstd. */
  decompress?: boolean;
}

export const examples = {
  files: { "settings.conf": "theme = dark\n" },
  task: { source: "settings.conf", target: "out/settings.conf", mode: "600" },
  failing: { source: "missing.conf", target: "out/settings.conf" },
};

/**
 * Returns whether an HTML response is rejected as a probable login page, which is the case unless `item.target` or
 * `item.url` has an HTML extension.
 */
export const shouldRejectHtml = (item: FileItem) =>
  ![item.target, getOriginName(item)].some((name) => /\.(x?html?|php|vue|svelte|tmpl|tpl)$/i.test(name));

export default defineManager<FileItem<number>, string | undefined>({
  name: "file",
  syntax: { fields: { checksums: "identifier" }, strictVars: true },
  description: "Writes, copies or downloads a file",
  schema: (z) =>
    z
      .strictObject({
        target: createNameSchema(z),
        content: z.union([z.string(), z.number().transform(String)]).optional(),
        ...createOriginFields(z),
        mode: createModeSchema(z).optional(),
        template: z.boolean().optional(),
        decompress: z.boolean().optional(),
      })
      .refine(
        ({ content, source, url }) => [content, source, url].filter((value) => value !== undefined).length === 1,
        'exactly one of "content", "source" and "url" is required',
      )
      .refine(
        ({ content, sha256, decompress }) => content === undefined || !(sha256 || decompress),
        '"sha256" and "decompress" require "source" or "url"',
      )
      .refine(...URL_REQUIRED_REFINEMENT),
  describe: (item) => (item.content === undefined ? `${getOriginName(item)} → ${item.target}` : item.target),
  downloads: (item, context) => listDownloads(item, context, shouldRejectHtml(item)),
  inputs: listInputs,
  targets: async (item, context) => (await import("./write.ts")).listTargets(item, context),
  prepare: async (item, context) => (await import("./write.ts")).stageFile(item, context),
  execute: async (item, context) => (await import("./write.ts")).installFile(item, context),
});
