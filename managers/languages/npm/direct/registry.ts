// An npm registry client that uses fitout's download service and the registry URLs in npm's settings.
import path from "node:path";
import { FitoutError, type PrepareContext, sha256 } from "fitout/sdk";
import { getPackageName } from "../../shared/node-modules.ts";
import type { LockEntry } from "../project.ts";
import type { Settings } from "../settings.ts";
import { RegistryAccess } from "./access.ts";

const PUBLIC_REGISTRY = "https://registry.npmjs.org";
const ACCEPT_ABBREVIATED = "application/vnd.npm.install-v1+json; q=1.0, application/json; q=0.8, */*";
const ACCEPT_FULL = "application/json";
/** The sentinel that is recorded as the digest of a 401, 403 or 404 response. */
const REFUSED_DIGEST = "refused";

export interface Manifest extends LockEntry {
  name: string;
  version: string;
  _hasShrinkwrap?: boolean;
  dist?: { tarball?: string; integrity?: string; shasum?: string };
}

/** The registry's metadata document for one package. */
export interface Packument {
  "dist-tags"?: Record<string, string>;
  versions?: Record<string, Manifest>;
}

/** A packument request, by package name and `Accept` header, with the digest of its response. */
export type PackumentDigest = [name: string, accept: string, digest: string];

/**
 * A packument response. The body can be several megabytes, so `getPackument` parses the body on the first call and
 * then releases the text.
 */
interface PackumentResponse {
  digest: string;
  getPackument(): Packument;
}

/** A package version to download. If `resolved` is unset, the tarball URL is derived from the configured registry. */
export type Release = Pick<Manifest, "name" | "version" | "resolved" | "integrity">;

export function getManifestRelease({ name, version, dist = {} }: Manifest): Release {
  const sha1 = dist.shasum && `sha1-${Buffer.from(dist.shasum, "hex").toString("base64")}`;
  return { name, version, resolved: dist.tarball, integrity: dist.integrity ?? sha1 };
}

export function getLockedRelease(location: string, entry: LockEntry): Release {
  const { name = getPackageName(location), version = "", resolved, integrity } = entry;
  return { name, version, resolved, integrity };
}

/** Returns whether `versions` has a Linux binary package with no `libc` field, which abbreviated packuments omit. */
function isMissingLibc({ versions = {} }: Packument): boolean {
  return Object.values(versions).some(({ os, cpu, libc }) => cpu && !libc && String(os) === "linux");
}

function createStatusError(name: string, url: string, status: number): FitoutError {
  const problem =
    status === 404
      ? `returned HTTP status 404: package ${name} not found`
      : `returned HTTP status ${status} for ${name}`;
  const hint = status === 401 || status === 403 ? "Check the registry's credentials in .npmrc." : undefined;
  return new FitoutError(`E${status}`, `the registry ${problem} (${url})`, { hint, cause: { status } });
}

function parsePackument(name: string, url: string, text: string): Packument {
  try {
    const packument = JSON.parse(text) as Packument;
    if (typeof packument.versions === "object" || "time" in packument) return packument;
  } catch {
    // Invalid JSON is reported below, like any other response that is not a packument.
  }
  throw new FitoutError("ENPM", `${url} returned invalid metadata for the package ${name}`, {
    hint: "Check the registry URL. The registry may require authentication.",
  });
}

function createPackumentResponse(
  name: string,
  url: string,
  content: string | Packument,
  digest: string,
): PackumentResponse {
  const getPackument = () => (content = typeof content === "string" ? parsePackument(name, url, content) : content);
  return { digest, getPackument };
}

export class Registry {
  /** The version selection options for npm-pick-manifest and arborist. */
  readonly preferences: { before?: Date; defaultTag: string };
  readonly #packuments = new Map<string, Promise<Packument>>();
  readonly #digests = new Map<string, PackumentDigest>();
  readonly #settings: Settings;
  readonly #context: PrepareContext;
  readonly #cacheMode;
  readonly #access: RegistryAccess;

  /** If `revalidate` is true, every cached packument is revalidated with the registry. */
  constructor(settings: Settings, context: PrepareContext, revalidate: boolean) {
    this.#settings = settings;
    this.#context = context;
    const [date, days] = [settings.getString("before"), Number(settings.getString("min-release-age"))];
    const before = date ? new Date(date) : days > 0 ? new Date(Date.now() - days * 86_400_000) : undefined;
    this.preferences = { before, defaultTag: settings.getString("tag") ?? "latest" };
    const defaultCacheMode = settings.getBoolean("prefer-offline") ? ("prefer" as const) : ("fresh" as const);
    this.#cacheMode = revalidate || settings.getBoolean("prefer-online") ? ("revalidate" as const) : defaultCacheMode;
    this.#access = new RegistryAccess(settings, context);
  }

  getPackument(name: string): Promise<Packument> {
    if (!this.#packuments.has(name)) this.#packuments.set(name, this.#fetchPackument(name));
    return this.#packuments.get(name)!;
  }

  /** The digest of every packument response so far, including 401, 403 and 404 responses. */
  get packumentDigests(): PackumentDigest[] {
    return [...this.#digests.values()];
  }

  /** Returns whether the packuments still match `expectedDigests`. Cached responses are used if the settings allow. */
  async areDigestsCurrent(expectedDigests: readonly PackumentDigest[]): Promise<boolean> {
    const digests = await Promise.all(expectedDigests.map(([name, accept]) => this.#fetchDigest(name, accept)));
    return expectedDigests.every(([, , digest], index) => digest === digests[index]);
  }

  /** Registers each requested packument as a dependency of the prefetched build. */
  trackPackuments(): void {
    for (const [name, accept, digest] of this.packumentDigests) {
      const key = `packument ${this.#getRegistryUrl(name)} ${name} ${accept}`;
      this.#context.trackDependency(key, () => this.#fetchDigest(name, accept), digest);
    }
  }

  /**
   * Returns the digest of the packument of `name` for the `accept` header. Returns `REFUSED_DIGEST` for status 401,
   * 403 or 404, and `undefined` for any other failure.
   */
  #fetchDigest(name: string, accept: string): Promise<string | undefined> {
    return this.#requestPackument(name, accept).then(
      ({ digest }) => digest,
      (error: unknown) => (isDeniedOrNotFound(error) ? REFUSED_DIGEST : undefined),
    );
  }

  async #fetchPackument(name: string): Promise<Packument> {
    const needsDates = this.preferences.before !== undefined;
    const abbreviated = needsDates
      ? undefined
      : (await this.#requestPackument(name, ACCEPT_ABBREVIATED)).getPackument();
    return abbreviated && !isMissingLibc(abbreviated)
      ? abbreviated
      : (await this.#requestPackument(name, ACCEPT_FULL)).getPackument();
  }

  /** Requests the packument of `name` once per session. All builds share the response. */
  async #requestPackument(name: string, accept: string): Promise<PackumentResponse> {
    const registry = this.#getRegistryUrl(name);
    const url = `${registry}/${name.replace("/", "%2f")}`;
    const { headers, network } = this.#access.getRequestOptions(url, registry);
    const options = { headers: { ...headers, accept }, cache: this.#cacheMode };
    const recordDigest = (digest: string) => this.#digests.set(`${name} ${accept}`, [name, accept, digest]);
    try {
      const response = await this.#context.once(JSON.stringify([url, options]), async () => {
        const { status, text } = await this.#context.request(url, { ...options, network });
        if (status !== 200) throw createStatusError(name, url, status);
        return createPackumentResponse(name, url, text, sha256(text));
      });
      recordDigest(response.digest);
      return response;
    } catch (error) {
      if (isDeniedOrNotFound(error)) recordDigest(REFUSED_DIGEST);
      throw error;
    }
  }

  /** Downloads `release` into the cache and returns the tarball's path. Verifies `release.integrity` if present. */
  downloadTarball(release: Release): Promise<string> {
    const { name, version, resolved, integrity } = release;
    return this.#context.once(integrity ?? resolved ?? `${name}@${version}`, () =>
      this.#withTarballUrl(release, async (url) => {
        const access = this.#access.getRequestOptions(url, this.#getRegistryUrl(name));
        return (await this.#context.download({ url, integrity, binary: true, quiet: true, ...access })).path;
      }),
    );
  }

  async #withTarballUrl<Result>(release: Release, fetch: (url: string) => Promise<Result>): Promise<Result> {
    const { name, version, resolved } = release;
    if (resolved) return fetch(this.#rewriteRegistryHost(resolved));
    const defaultUrl = `${this.#getRegistryUrl(name)}/${name}/-/${path.basename(name)}-${version}.tgz`;
    try {
      return await fetch(defaultUrl);
    } catch (error) {
      // A pin has no tarball URL, and some registries do not use `defaultUrl`, so read the URL from the packument.
      if (!isDeniedOrNotFound(error)) throw error;
      const listedUrl = (await this.getPackument(name)).versions?.[version]?.dist?.tarball;
      if (!listedUrl || listedUrl === defaultUrl) throw error;
      return fetch(this.#rewriteRegistryHost(listedUrl));
    }
  }

  #getRegistryUrl(name: string): string {
    const getScopeRegistry = (scope?: string) =>
      scope && this.#settings.getString(`${scope.replace(/^@?/, "@")}:registry`);
    const scoped = getScopeRegistry(/^@[^/]+/.exec(name)?.[0]) ?? getScopeRegistry(this.#settings.getString("scope"));
    return (scoped || this.#settings.getString("registry") || PUBLIC_REGISTRY).replace(/\/+$/, "");
  }

  /** Applies `replace-registry-host` to `url`, because mirrors often return the public registry's tarball URLs. */
  #rewriteRegistryHost(url: string): string {
    if (!URL.canParse(url)) return url;
    const { hostname, pathname, search } = new URL(url);
    const setting = this.#settings.getString("replace-registry-host") ?? "npmjs";
    const replaced = setting === "npmjs" ? new URL(PUBLIC_REGISTRY).hostname : setting;
    if (replaced !== hostname && !(setting === "always" && pathname.includes("/-/"))) return url;
    const registry = new URL(this.#getRegistryUrl(""));
    const base = registry.pathname.replace(/\/$/, "");
    return new URL((pathname.startsWith(`${base}/`) ? "" : base) + pathname + search, registry).href;
  }
}

/** Whether `error` is an HTTP 401, 403 or 404 response, as opposed to a network or server failure. */
export function isDeniedOrNotFound(error: unknown): boolean {
  const { status = 0 } = ((error as Error).cause ?? {}) as { status?: number };
  return [401, 403, 404].includes(status);
}
