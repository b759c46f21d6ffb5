import path from "node:path";
import { defineManager, type DownloadRequest, type ReadContext } from "fitout/sdk";
import { listPackageFiles } from "./disk.ts";
import type { OpenedPackage } from "./format/package-file.ts";
import type { UninstallLog } from "./install/uninstall.ts";

interface AutopackageItem {
  source?: string;
  url?: string | string[];
  sha256?: string;
  prefix?: string;
}

const URL_PATTERN = /^(https?|file):\/\//i;

function normalizeItem(task: string | AutopackageItem): AutopackageItem {
  if (typeof task !== "string") return task;
  return URL_PATTERN.test(task) ? { url: task } : { source: task };
}

function getDownloadRequests(task: string | AutopackageItem): DownloadRequest[] {
  const { url, sha256 } = normalizeItem(task);
  if (url === undefined) return [];
  return [{ url, sha256, binary: true }];
}

function getSourcePaths(task: string | AutopackageItem): string[] {
  const { source } = normalizeItem(task);
  return source === undefined ? [] : [source];
}

function resolvePrefix(
  task: string | AutopackageItem,
  context: ReadContext & { prefix: string | undefined },
): string | undefined {
  const { prefix } = normalizeItem(task);
  return prefix === undefined ? context.prefix : context.resolve(prefix);
}

async function openItemPackage(file: string, task: string | AutopackageItem): Promise<OpenedPackage> {
  return (await import("./format/package-file.ts")).openPackage(file, normalizeItem(task).sha256);
}

export default defineManager<string | AutopackageItem, OpenedPackage, UninstallLog>({
  name: "autopackage",
  description: "Installs a distribution-neutral .package and what it requires",
  consumes: ["autopackage", "c9"],
  schema: (z) => {
    const nonEmptyString = z.string().min(1);
    const urlSchema = z.string().regex(URL_PATTERN, 'expected an http:, https: or file: URL; use "source" for a path');
    const itemSchema = z.strictObject({
      source: nonEmptyString.optional(),
      url: z.union([urlSchema, z.array(urlSchema).min(1)]).optional(),
      sha256: z
        .string()
        .regex(/^[0-9a-f]{64}$/i, "expected a SHA-256 checksum of 64 hexadecimal digits")
        .toLowerCase()
        .optional(),
      prefix: nonEmptyString.optional(),
    });
    const hasEitherSourceOrUrl = ({ source, url }: AutopackageItem) => (source === undefined) !== (url === undefined);
    return z.union([
      nonEmptyString,
      itemSchema.refine(hasEitherSourceOrUrl, 'requires exactly one of "source" and "url"'),
    ]);
  },
  isAvailable: (context) => context.platform === "linux" && context.which("bash") !== undefined,
  downloads: getDownloadRequests,

  describe(task) {
    const { source, url } = normalizeItem(task);
    // Return only the file name, because the rest of a URL can contain credentials.
    const name = source ?? [url!].flat()[0]!.replace(/[?#].*/s, "");
    return name.replace(/.*[/@]/s, "");
  },

  // The other packages in the directory of `source` are also inputs, because `source` may depend on them.
  inputs: (task, context) =>
    getSourcePaths(task).flatMap((source) => {
      const directory = path.dirname(source);
      const siblingPackages = listPackageFiles(context.resolve(directory)).map((file) =>
        path.join(directory, path.basename(file)),
      );
      return [source, ...siblingPackages.filter((file) => file !== path.normalize(source))];
    }),

  // If the item has a `url`, the package cannot be identified without a download unless `sha256` is also set.
  async isUnchanged(task, context) {
    const [source] = getSourcePaths(task);
    const { sha256 } =
      source === undefined ? normalizeItem(task) : await openItemPackage(context.resolve(source), task);
    const { isPackageInstalled } = await import("./install/installed.ts");
    return sha256 !== undefined && isPackageInstalled(sha256, resolvePrefix(task, context), context);
  },

  async prepare(task, context) {
    const [request] = getDownloadRequests(task);
    const file = request ? (await context.download(request)).path : context.resolve(getSourcePaths(task)[0]!);
    if (!request) context.dependOn(file);
    return openItemPackage(file, task);
  },

  async execute(task, context) {
    const { installPackage } = await import("./install/package-install.ts");
    const urls = getDownloadRequests(task).flatMap(({ url }) => url);
    return installPackage(context.prepared, { prefix: resolvePrefix(task, context), urls }, context);
  },

  async revert({ after }, context) {
    const { runUninstall } = await import("./install/uninstall.ts");
    await runUninstall(after, context);
  },
});
