import { type DownloadRequest, FitoutError, type PrepareContext } from "fitout/sdk";
import { z } from "zod";
import { type Machine, formatMachine } from "../registry/platforms.ts";
import { type ApiRelease, getAuthHeaders } from "./api.ts";
import { chooseAssets } from "./assets.ts";
import type { GithubSpec } from "./item.ts";

const urlSchema = z.url({ protocol: /^https?$/ });
const assetSchema = z.object({
  name: z.string().regex(/^(?![.~])[^/\0]+$/),
  url: urlSchema,
  /** The API URL of the asset, which is required for a private repository. */
  api: urlSchema.optional(),
  sha256: z.string().optional(),
});
export const releaseSchema = z.object({ tag: z.string().min(1), assets: z.array(assetSchema) });

/** The release data in receipts and lockfiles, sufficient to install on any platform without the API. */
export type Release = z.infer<typeof releaseSchema>;
export type Asset = Release["assets"][number];

export function toRelease({ tag_name: tag, assets }: ApiRelease): Release {
  const uploaded = assets
    .filter(({ state = "uploaded" }) => state === "uploaded")
    .map(({ name, browser_download_url: url, url: api, digest }) => {
      return { name, url, api, sha256: /^sha256:([0-9a-f]{64})$/.exec(digest ?? "")?.[1] };
    });
  return { tag, assets: uploaded.filter((asset) => assetSchema.safeParse(asset).success) };
}

function matchesGlob(name: string, glob: string): boolean {
  const parts = { "*": ".*", "?": ".", "{": "(", "}": ")", ",": "|" } as Record<string, string>;
  const pattern = glob.replace(/\[[\w-]+\]|\W/g, (part) => (part.length > 1 ? part : (parts[part] ?? `\\${part}`)));
  return new RegExp(`^(${pattern})$`, "i").test(name);
}

/** Returns the assets that best match `task` on `machine`. */
export function findCandidateAssets(task: GithubSpec, { tag, assets }: Release, machine: Machine): Asset[] {
  const glob = task.asset;
  const matching = assets.filter(({ name }) => glob === undefined || matchesGlob(name, glob));
  const commands =
    typeof task.bin === "object" && !Array.isArray(task.bin) ? Object.keys(task.bin) : [task.bin ?? []].flat();
  const names = matching.map(({ name }) => name);
  const chooseProjectAssets = (commandNames: string[]) =>
    chooseAssets(names, { names: [...commandNames, task.repo.split("/")[1]!], tag }, machine);
  if (glob !== undefined && matching.length === 1) return matching;
  // An asset named after a command in `bin` takes precedence over one named after the project.
  const commandAssets = names.filter((name) => commands.some((command) => name.startsWith(command)));
  const forCommands = chooseAssets(commandAssets, { names: commands, tag }, machine);
  const chosen = forCommands.length === 1 ? forCommands : chooseProjectAssets(commands);
  return matching.filter(({ name }) => chosen.includes(name));
}

export function chooseAsset(task: GithubSpec, release: Release, context: PrepareContext): Asset {
  const glob = task.asset;
  const best = findCandidateAssets(task, release, context);
  if (best.length === 1) return best[0]!;
  const criteria = `${glob ? ` matching "${glob}"` : ""} for ${formatMachine(context)}`;
  const problem = best.length > 1 ? `has ${best.length} assets${criteria}` : `has no asset${criteria}`;
  const listed = (best.length > 1 ? best : release.assets).map(({ name }) => name).join(", ");
  throw new FitoutError(
    "ENOTAVAILABLE",
    `${task.repo} ${release.tag} ${problem}: ${best.length > 1 ? "" : "it has "}${listed || "none"}`,
    {
      hint: 'Choose one with "asset".',
    },
  );
}

/** Returns the download request for an asset. `url` precedes `api`, so that a token does not change the lockfile. */
export function createDownloadRequest({ url, api, sha256 }: Asset, context: PrepareContext): DownloadRequest {
  const trustedUrls = [url, api].flatMap((candidateUrl) =>
    candidateUrl && getAuthHeaders(candidateUrl, context) ? candidateUrl : [],
  );
  if (trustedUrls.length === 0) return { url, sha256 };
  return {
    url: trustedUrls,
    sha256,
    headers: { ...getAuthHeaders(trustedUrls[0]!, context), accept: "application/octet-stream" },
  };
}
