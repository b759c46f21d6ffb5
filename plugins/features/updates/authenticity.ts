import { FitoutError } from "../../../core/util/errors.ts";
import { formatUrl } from "./urls.ts";
import type { Package } from "./types.ts";

/** Returns whether `url` uses an authenticated protocol: https, ftps or file. */
const isAuthenticatedUrl = (url: string) => /^(https|ftps|file):/.test(url);

/**
 * Returns the `packages` that cannot be modified in transit, with insecure mirrors removed. An http or ftp mirror is
 * secure only if the package has a `sha256`. Returns an empty array if `repositoryUrl` is unauthenticated.
 */
export function selectAuthenticatedPackages(repositoryUrl: string, packages: readonly Package[]): Package[] {
  if (!isAuthenticatedUrl(repositoryUrl)) return [];
  return packages
    .map((item) => ({ ...item, mirrors: item.mirrors.filter(({ url }) => item.sha256 || isAuthenticatedUrl(url)) }))
    .filter(({ mirrors }) => mirrors.length > 0);
}

/** Creates the error for the package `name` when `selectAuthenticatedPackages` returns no packages. */
export function createUnauthenticatedError(name: string, repositoryUrl: string): FitoutError {
  const cause = isAuthenticatedUrl(repositoryUrl)
    ? "the package has no sha256, and its mirrors use plain http or ftp"
    : `its repository, ${formatUrl(repositoryUrl)}, uses plain http or ftp`;
  return new FitoutError("EUNAUTHENTICATED", `${name} cannot be authenticated: ${cause}`, {
    hint: "The package could be modified in transit. Pass --yes to accept the risk, or ask the maintainers to use https.",
  });
}
