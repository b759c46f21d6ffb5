import fs from "node:fs";
import path from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { FitoutError } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";

const PROTOCOLS = ["http:", "https:", "ftp:", "ftps:", "file:"];

export const isFileUrl = (url: string) => url.startsWith("file:");

function parseSupportedUrl(text: string, base?: string): URL | undefined {
  const url = URL.canParse(text, base) ? new URL(text, base) : undefined;
  if (!url || !PROTOCOLS.includes(url.protocol)) return undefined;
  return url.protocol === "file:" && (url.host || /%2f/i.test(url.pathname) || !tryDecodeComponent(url.pathname))
    ? undefined
    : url;
}

function tryDecodeComponent(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** Returns whether `text` starts with a host name, as in "example.org/app.xml", which would be parsed as a path. */
export const startsWithHost = (text: string) =>
  /^(localhost|([a-z\d-]+\.)+[a-z]{2,}|\d+(\.\d+){3})(:\d+)?\//i.test(text);

/** Converts the user input `text` to a URL. A path is resolved with `resolvePath` and converted to a `file:` URL. */
export function resolveRepositoryUrl(text: string, resolvePath: (file: string) => string): string {
  const trimmed = text.trim();
  const isPath = trimmed && !/^[a-z][a-z0-9+.-]*:\//i.test(trimmed);
  const lacksProtocol = isPath && startsWithHost(trimmed) && !fs.existsSync(resolvePath(trimmed.split("/")[0]!));
  const url = isPath ? pathToFileURL(resolvePath(trimmed)) : parseSupportedUrl(trimmed);
  if (url && !lacksProtocol) return url.href;
  throw new FitoutError("EINVALID", `"${text}" is not a valid repository URL or path`, {
    hint: lacksProtocol
      ? `Did you mean "https://${trimmed}"?`
      : "Specify an http, https or ftp URL, or the path of a file.",
  });
}

/** Returns the result of `resolveRepositoryUrl`. Throws EINVALID if `text` refers to a nonexistent local file. */
export function resolveExistingRepositoryUrl(text: string, resolvePath: (file: string) => string): string {
  const url = resolveRepositoryUrl(text, resolvePath);
  if (!isFileUrl(url) || fs.existsSync(fileURLToPath(url))) return url;
  throw new FitoutError("EINVALID", `the repository file ${formatUrl(url)} does not exist`, {
    hint: "Check the path.",
  });
}

/** Converts the `Repository` value `text` to a URL. Returns `undefined` unless `text` is a URL or an absolute path. */
export const parseAbsoluteUrl = (text: string) =>
  text.startsWith("/") ? pathToFileURL(text).href : parseSupportedUrl(text)?.href;

/**
 * Resolves `link` against `base` and returns the absolute URL. Returns `undefined` if `link` is invalid, or if `link`
 * is a `file:` URL and `base` is a remote URL.
 */
export function resolveLink(link: string, base: string): string | undefined {
  const url = parseSupportedUrl(link, base)?.href;
  return url && (isFileUrl(base) || !isFileUrl(url)) ? url : undefined;
}

/** Returns the file path if `url` is a `file:` URL. Otherwise returns `url` with the credentials redacted. */
export const formatUrl = (url: string) => (isFileUrl(url) ? fileURLToPath(url) : redact(url));

export const sanitizeFileName = (text: string) => text.slice(-100).replace(/[^\w.+~-]|^[.~-]/g, "_");

/** Returns the last path segment of `url`, sanitized for use as a file name. */
export function getUrlFileName(url: string): string {
  const name = path.posix.basename(new URL(url).pathname);
  return sanitizeFileName(tryDecodeComponent(name) ?? name) || "package";
}
