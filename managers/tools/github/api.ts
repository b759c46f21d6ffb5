import { FitoutError, type PrepareContext } from "fitout/sdk";
import { z } from "zod";
import { buildServiceUrl } from "../tool/urls.ts";
import { isRange } from "../tool/item.ts";
import { findHighestRelease, isWithinRange } from "../tool/versions.ts";
import type { GithubSpec } from "./item.ts";

const MAX_PAGES = 10;

const urlSchema = z.url({ protocol: /^https?$/ });
const releaseSchema = z.object({
  tag_name: z.string().min(1),
  draft: z.boolean().optional(),
  prerelease: z.boolean().optional(),
  assets: z.array(
    z.object({
      name: z.string(),
      browser_download_url: urlSchema,
      url: urlSchema.optional(),
      digest: z.string().nullish(),
      state: z.string().optional(),
    }),
  ),
});
export type ApiRelease = z.infer<typeof releaseSchema>;

const getToken = ({ env }: PrepareContext) => env.GITHUB_TOKEN || env.GH_TOKEN;

/** Returns the `authorization` header if a token is set and `url` has the origin of GitHub or its API. */
export function getAuthHeaders(url: string, context: PrepareContext): Record<string, string> | undefined {
  const services = ["FITOUT_GITHUB_URL", "FITOUT_GITHUB_API_URL"] as const;
  const isGithub = services.some(
    (service) => new URL(buildServiceUrl(service, context.env)).origin === new URL(url).origin,
  );
  return isGithub && getToken(context) ? { authorization: `Bearer ${getToken(context)}` } : undefined;
}

type ApiResponse = Awaited<ReturnType<PrepareContext["request"]>>;

function createApiError({ status, headers, text }: ApiResponse, url: string, context: PrepareContext): FitoutError {
  const retryAfterSeconds = Number(headers["retry-after"]);
  const isRateLimited = headers["x-ratelimit-remaining"] === "0";
  if (status === 429 || (status === 403 && (retryAfterSeconds > 0 || isRateLimited))) {
    const reset = new Date(
      retryAfterSeconds > 0 ? Date.now() + retryAfterSeconds * 1000 : Number(headers["x-ratelimit-reset"]) * 1000,
    );
    const until = Number.isNaN(reset.getTime()) ? "" : ` until ${reset.toISOString().slice(11, 19)} UTC`;
    return new FitoutError("ERATELIMIT", `GitHub's rate limit is exceeded${until} (HTTP ${status} for ${url})`, {
      hint: `${getToken(context) ? "Wait" : "Set GITHUB_TOKEN for a higher limit"}, or run "fitout lock": a pinned release needs no API call.`,
    });
  }
  const apiMessage = /"message": *"([^"]*)"/.exec(text)?.[1];
  return new FitoutError("EGITHUB", `GitHub returned HTTP ${status} for ${url}${apiMessage ? `: ${apiMessage}` : ""}`, {
    hint:
      status === 401 || status === 403 ? "Check that GITHUB_TOKEN is valid, and may read this repository." : undefined,
  });
}

/** Fetches JSON from `url` and validates it with `schema`. Returns `undefined` for HTTP 404 (missing or private). */
async function fetchJson<Value>(url: string, schema: z.ZodType<Value>, context: PrepareContext) {
  const headers = { accept: "application/vnd.github+json", "x-github-api-version": "2022-11-28" };
  const response = await context.request(url, {
    headers: { ...headers, ...getAuthHeaders(url, context) },
    cache: "revalidate",
  });
  if (response.status === 404) return undefined;
  if (response.status !== 200) throw createApiError(response, url, context);
  try {
    const next = /<([^>]+)>; *rel="next"/.exec(String(response.headers.link))?.[1];
    return { value: schema.parse(JSON.parse(response.text)), next: next && new URL(next, url).href };
  } catch (cause) {
    throw new FitoutError("EGITHUB", `${url} did not return a valid GitHub API response`, { cause });
  }
}

/** Returns whether `version` can resolve to a newer release. `1.2` means `1.2.x` unless a tag is named `1.2`. */
export const isFloatingVersion = ({ version = "latest" }: GithubSpec) =>
  version === "latest" || isRange(version) || /^v?\d+(\.\d+)?$/.test(version);

export async function fetchReleaseByTag(repo: string, tag: string, context: PrepareContext) {
  const releases = buildServiceUrl("FITOUT_GITHUB_API_URL", context.env, "repos", repo, "releases");
  return (await fetchJson(`${releases}/tags/${encodeURIComponent(tag)}`, releaseSchema, context))?.value;
}

export async function findRelease({ repo, version = "latest", prerelease }: GithubSpec, context: PrepareContext) {
  const releases = buildServiceUrl("FITOUT_GITHUB_API_URL", context.env, "repos", repo, "releases");
  const isLatest = version === "latest";
  const tags = isLatest || isRange(version) ? [] : [version, ...(/^\d/.test(version) ? [`v${version}`] : [])];
  const latest = isLatest && !prerelease && (await fetchJson(`${releases}/latest`, releaseSchema, context));
  if (latest) return latest.value;
  for (const tag of tags) {
    const release = await fetchReleaseByTag(repo, tag, context);
    if (release) return release;
  }

  const fetchedReleases: ApiRelease[] = [];
  const isExact = !isFloatingVersion({ repo, version });
  const isMatch = (release: ApiRelease) =>
    !release.draft &&
    (!release.prerelease || prerelease || isExact) &&
    (isLatest || isWithinRange(release.tag_name, version, prerelease));
  let next: string | undefined = `${releases}?per_page=100`;
  // Pages are sorted by date, but the highest version in a range may be older than a patch to a lower version.
  const isSearchComplete = () => (isLatest || isExact) && fetchedReleases.some(isMatch);
  for (let page = 0; next && page < MAX_PAGES && !isSearchComplete(); page++) {
    const response: { value: ApiRelease[]; next?: string } | undefined = await fetchJson(
      next,
      z.array(releaseSchema),
      context,
    );
    fetchedReleases.push(...(response?.value ?? []));
    next = response?.next;
  }
  const best = isLatest
    ? fetchedReleases.find(isMatch)
    : findHighestRelease(fetchedReleases.filter(isMatch), (release) => release.tag_name);
  if (best) return best;

  const published = fetchedReleases.filter((release) => !release.draft).map((release) => release.tag_name);
  const hints = {
    none: `Check "repo". A private repository needs GITHUB_TOKEN.`,
    open: 'The repository has only pre-releases: set "version" to one, or add "prerelease": true.',
    other: `Its newest are ${published.slice(0, 5).join(", ")}.`,
  };
  throw new FitoutError("ENOTAVAILABLE", `GitHub has no release of ${repo}${isLatest ? "" : ` for "${version}"`}`, {
    hint: hints[published.length === 0 ? "none" : isLatest ? "open" : "other"],
  });
}
