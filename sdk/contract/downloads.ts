import type { FitoutError } from "../../core/util/errors.ts";
import type { PluginApi } from "../../core/host/types.ts";
import type { Environment } from "./c9.ts";

/**
 * Connection settings from the caller, for example from an .npmrc. Omitted settings are read from the environment.
 */
export interface NetworkSettings {
  proxy?: string;
  /** Hosts that bypass `proxy`, in the format of `NO_PROXY`. */
  noProxy?: string;
  /** The PEM certificates that replace the default trusted certificates. */
  ca?: string | readonly string[];
  /** A client certificate and its key, in PEM form. */
  cert?: string;
  key?: string;
  /** If `false`, any server certificate is accepted. */
  strictSsl?: boolean;
  retries?: number;
}

export interface DownloadRequest {
  /** One URL, or mirrors to try in order. */
  url: string | readonly string[];
  sha256?: string;
  /** A Subresource Integrity hash in npm's format, such as `sha512-…`. It is used only if `sha256` is not set. */
  integrity?: string;
  /** The URL of a SHA256SUMS file that lists this file. Used when there is neither `sha256` nor `integrity`. */
  checksums?: string;
  /** The request headers for each URL in `url`. They are never stored, nor forwarded on a cross-origin redirect. */
  headers?: Readonly<Record<string, string>>;
  network?: NetworkSettings;
  /** If `true`, suppresses progress events. Use this option when downloading many small files. */
  quiet?: boolean;
  /** If `true`, an HTML response, such as a login page, is rejected as an error. */
  binary?: boolean;
}

export interface Progress {
  /** The URL, without credentials. */
  url: string;
  bytes: number;
  total?: number;
  /** Whether this attempt has ended. */
  finished: boolean;
  /** Set if the attempt ended without the complete file. */
  failed?: true;
}

export interface CallOptions {
  signal?: AbortSignal;
  /** If `true`, uses only the cache and sends no network request. */
  offline?: boolean;
  /** The environment that supplies the proxy and certificate variables. The default is the host's environment. */
  env?: Environment;
  /** The number of retries after a temporary failure. Default: `FITOUT_DOWNLOAD_RETRIES`, or 3. */
  retries?: number;
  /** Rejects with ELIMIT as soon as the response exceeds this many bytes. */
  maxBytes?: number;
  /** Receives status messages, such as a retry notice. */
  onMessage?(text: string): void;
}

export interface RequestOptions extends CallOptions, Pick<DownloadRequest, "headers" | "network"> {
  /**
   * The cache policy for a successful response. `revalidate` reuses a response after the server confirms it is current.
   * `fresh` also reuses a response without a request within its `max-age`. `prefer` reuses a response of any age.
   * By default, responses are not cached.
   */
  cache?: "revalidate" | "fresh" | "prefer";
}

export interface Reply {
  status: number;
  /** The response headers, by lower-case name. */
  headers: Record<string, string>;
  text: string;
}

export interface DownloadOptions extends CallOptions {
  /** Read-only directories of files named by SHA-256, such as a bundle's store. They are searched before the cache. */
  stores?: readonly string[];
  onProgress?(progress: Progress): void;
  /**
   * Reports that the file at `path` contains the first `bytes` unverified bytes of the transfer. The callback may open
   * `path`. If the transfer passes verification without a restart, that file is renamed to the final download path.
   */
  onPartialData?(path: string, bytes: number): void;
  /**
   * Validates a `download` that has no checksum, once per mirror response. If the callback resolves to an error, the next
   * mirror is tried. The callback is not called for a cached file that is used offline.
   */
  validateDownload?(download: Download): Promise<FitoutError | undefined>;
}

export interface Download {
  /** The file's path in the cache. Callers must treat the file as read-only. */
  path: string;
  sha256: string;
  size: number;
}

export interface CacheUsage {
  folder: string;
  /** The number of complete downloads. */
  files: number;
  /** The total size, including partial downloads. */
  bytes: number;
}

export interface Downloads extends PluginApi {
  /** Downloads an http:, https: or file: URL. Rejects with EDOWNLOAD, ECHECKSUM or EOFFLINE. */
  fetch(request: DownloadRequest, options?: DownloadOptions): Promise<Download>;
  /** Sends a GET request to `url`. Resolves for any HTTP status. Rejects with EDOWNLOAD or EOFFLINE if none arrives. */
  request(url: string, options?: RequestOptions): Promise<Reply>;
  /** Resolves to the file name under which `fetch` looks up `download` in the `stores` directories. */
  nameInStore(request: DownloadRequest, download: Download): Promise<string>;
  /** Stores `text` in the cache under `key`, if the cache is writable. */
  remember(key: string, text: string): Promise<void>;
  recall(key: string): Promise<string | undefined>;
  /** Preloads the modules that implement this service, so that the first call has no import delay. */
  warmUp(): Promise<void>;
  cacheUsage(): Promise<CacheUsage>;
  /** Empties the cache, and resolves to the count and size of the removed files. Transfers in progress continue. */
  clearCache(): Promise<CacheUsage>;
}

declare module "../../core/host/types.ts" {
  interface Services {
    downloads: Downloads;
  }
}
