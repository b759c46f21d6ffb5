import fs from "node:fs/promises";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { getErrorCode, FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import type { Download, DownloadOptions, DownloadRequest } from "../../../sdk/contract/downloads.ts";
import { isFileUrl, formatUrl } from "./urls.ts";
import type { Imports } from "./index.ts";
import { parseRepository } from "./repository/parse.ts";
import type { UpdatesCallOptions, LuauRepository } from "./types.ts";

const STALL_TIMEOUT_SECONDS = 30;
const CURL_FILE_TOO_LARGE = 63;

export interface FetchOptions extends DownloadOptions, Omit<DownloadRequest, "url"> {
  /** Replaces the `downloads` service, so that an install step can use `context.download` instead. */
  download?(request: DownloadRequest): Promise<Download>;
}

export const toFetchOptions = ({ signal, onEvent }: UpdatesCallOptions): FetchOptions => ({
  signal,
  onProgress: (progress) => onEvent?.({ type: "download", ...progress }),
  onMessage: (text) => onEvent?.({ type: "message", level: "warning", text }),
});

const createSizeLimitError = (url: string, maxBytes: number) =>
  new FitoutError("ELIMIT", `${formatUrl(url)} exceeds the size limit of ${maxBytes} bytes`);

async function fetchWithCurl({ proc }: Imports, url: string, target: string, options: FetchOptions) {
  const createDownloadError = (reason: string, hint?: string) =>
    new FitoutError("EDOWNLOAD", `could not download ${url}: ${reason}`, { hint });
  if (options.offline) throw createDownloadError("network access is disabled for this run");
  if (!proc.which("curl"))
    throw createDownloadError("ftp URLs require curl, which is not on PATH", "Install curl and retry.");

  const { signal, maxBytes } = options;
  const args = [
    ...["--disable", "--silent", "--show-error", "--fail", "--globoff", "--proto", "=ftp,ftps"],
    ...[
      "--connect-timeout",
      `${STALL_TIMEOUT_SECONDS}`,
      "--speed-time",
      `${STALL_TIMEOUT_SECONDS}`,
      "--speed-limit",
      "1",
    ],
    ...(maxBytes ? ["--max-filesize", `${maxBytes}`] : []),
    ...["--output", target, "--config", "-"],
  ];
  // Pass `url` on stdin, so that a password in the URL does not appear in the process list.
  const { exitCode, stderr } = await proc.query("curl", args, { input: `url = ${JSON.stringify(url)}\n`, signal });
  throwIfCancelled(signal);
  if (exitCode === CURL_FILE_TOO_LARGE) throw createSizeLimitError(url, maxBytes!);
  if (exitCode !== 0)
    throw createDownloadError(stderr.trim().replace(/^curl: \(\d+\) /, "") || `curl exited with status ${exitCode}`);
}

async function validateFile(file: string, url: string, maxBytes = Infinity) {
  const stats = await fs.stat(file).catch((error: unknown) => {
    throw getErrorCode(error) === "ENOENT" ? new FitoutError("ENOENT", `${formatUrl(url)} does not exist`) : error;
  });
  if (!stats.isFile()) throw new FitoutError("EINVALID", `${formatUrl(url)} is not a regular file`);
  if (stats.size > maxBytes) throw createSizeLimitError(url, maxBytes);
}

/** Calls `callback` with a new temporary directory, deletes the directory, and returns the result of `callback`. */
export async function withTempDirectory<Result>({ c9 }: Imports, callback: (directory: string) => Promise<Result>) {
  await fs.mkdir(c9.cacheFolder, { recursive: true });
  const directory = await fs.mkdtemp(path.join(c9.cacheFolder, "scratch-"));
  try {
    return await callback(directory);
  } finally {
    await fs.rm(directory, { recursive: true, force: true });
  }
}

/** Fetches `url` and calls `callback` with the local file path. `callback` must not modify or retain the file. */
export async function withFetchedFile<Result>(
  imports: Imports,
  url: string,
  options: FetchOptions,
  callback: (file: string) => Promise<Result>,
): Promise<Result> {
  throwIfCancelled(options.signal);
  const validateAndUseFile = (file: string) => validateFile(file, url, options.maxBytes).then(() => callback(file));
  if (isFileUrl(url)) return validateAndUseFile(fileURLToPath(url));
  if (url.startsWith("ftp")) {
    return withTempDirectory(imports, async (directory) => {
      const file = path.join(directory, "download");
      await fetchWithCurl(imports, url, file, options);
      return validateAndUseFile(file);
    });
  }
  const request = { url, sha256: options.sha256, binary: options.binary };
  return validateAndUseFile((await (options.download?.(request) ?? imports.downloads.fetch(request, options))).path);
}

export async function fetchRepository(imports: Imports, url: string, options: FetchOptions): Promise<LuauRepository> {
  const { manifestBytes, nesting } = imports.c9.limits;
  const fetchOptions = { retries: 1, ...options, onProgress: undefined, maxBytes: manifestBytes };
  return parseRepository(await withFetchedFile(imports, url, fetchOptions, (file) => fs.readFile(file)), url, nesting);
}
