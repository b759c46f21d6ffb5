import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import {
  decodeText,
  type Download,
  getErrorCode,
  FitoutError,
  isObject,
  type Services,
  throwIfCancelled,
  type ToolLookupOptions,
} from "fitout/sdk";
import { getMasonRegistryUrl } from "../tool/urls.ts";
import { readFileHeader } from "../tool/commands.ts";

export type RegistryServices = Pick<Services, "c9" | "downloads" | "archives">;

const MAX_BYTES = 64 * 2 ** 20;

/** Returns the checksum of `url` from the adjacent `checksums.txt`, which is required only for mason's registry. */
async function fetchPublishedChecksum(
  url: string,
  { downloads }: RegistryServices,
  { env, signal, offline }: ToolLookupOptions,
) {
  const isRequired = url === getMasonRegistryUrl(env);
  const checksumsUrl = new URL("checksums.txt", url);
  const file = await downloads
    .fetch({ url: checksumsUrl.href }, { signal, offline, maxBytes: MAX_BYTES, retries: isRequired ? undefined : 0 })
    .catch((error: unknown) => {
      throwIfCancelled(signal);
      if (isRequired) throw error;
    });
  const name = path.posix.basename(new URL(url).pathname);
  const lines = file ? fs.readFileSync(file.path, "utf8").matchAll(/^([0-9a-f]{64}) +\*?(?:\.\/)?(\S+)/gim) : [];
  const sha256 = [...lines].find(([, , listed]) => listed === name)?.[1];
  if (sha256 || !isRequired) return sha256;
  throw new FitoutError("ECHECKSUM", `${checksumsUrl.href} has no checksum for ${name}`);
}

async function downloadRegistry(
  url: string,
  services: RegistryServices,
  options: ToolLookupOptions,
): Promise<Download> {
  const { signal, offline, onEvent } = options;
  const sha256 = await fetchPublishedChecksum(url, services, options);
  return services.downloads.fetch(
    { url, sha256, binary: true },
    { signal, offline, maxBytes: MAX_BYTES, onProgress: (progress) => onEvent?.({ type: "download", ...progress }) },
  );
}

async function downloadWithCacheFallback(
  url: string,
  services: RegistryServices,
  options: ToolLookupOptions,
): Promise<Download> {
  try {
    return await downloadRegistry(url, services, options);
  } catch (error) {
    // With `options.fresh`, a stale copy could wrongly report that no tool is outdated.
    if (getErrorCode(error) !== "EDOWNLOAD" || options.fresh || url.startsWith("file:")) throw error;
    const cached = await downloadRegistry(url, services, { ...options, offline: true }).catch(() =>
      Promise.reject(error as Error),
    );
    const text = `Using the cached copy of the tool registry: ${(error as Error).message}`;
    options.onEvent?.({ type: "message", level: "warning", text });
    return cached;
  }
}

async function extractRegistryJson(
  file: string,
  { archives }: RegistryServices,
  { signal }: ToolLookupOptions,
): Promise<Buffer> {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-registry-"));
  try {
    const { inventory } = await archives.unpack({ from: file, into: directory, format: "zip" }, { signal });
    const [name, entry] = inventory.find(([name]) => path.basename(name) === "registry.json") ?? [];
    if (entry?.type !== "file") throw new Error("the zip contains no registry.json");
    if (entry.size > MAX_BYTES) throw new Error(`registry.json is larger than ${MAX_BYTES / 2 ** 20} MiB`);
    return fs.readFileSync(path.join(directory, name!));
  } finally {
    fs.rmSync(directory, { recursive: true, force: true });
  }
}

/** Returns the unvalidated entries of the registry at `url` by name. For duplicate names, the first entry is used. */
export async function readRegistry(
  url: string,
  services: RegistryServices,
  options: ToolLookupOptions,
): Promise<Map<string, unknown>> {
  const hint = "FITOUT_TOOL_REGISTRY sets the URL of the tool registry.";
  const file = await downloadWithCacheFallback(url, services, options).catch((error: unknown) => {
    throw getErrorCode(error) === "EDOWNLOAD" ? Object.assign(error as Error, { hint }) : error;
  });
  try {
    const isZip = readFileHeader(file.path).toString("latin1").startsWith("PK");
    const bytes = isZip ? await extractRegistryJson(file.path, services, options) : fs.readFileSync(file.path);
    const entries: unknown = JSON.parse(decodeText(bytes, url));
    if (!Array.isArray(entries)) throw new Error("expected a JSON array of entries");
    const named = entries.filter(isObject).filter(({ name }) => typeof name === "string");
    return new Map(named.reverse().map((entry) => [entry.name as string, entry]));
  } catch (cause) {
    throwIfCancelled(options.signal);
    throw new FitoutError("EREGISTRY", `${url} is not a tool registry: ${(cause as Error).message}`, { hint, cause });
  }
}
