// Prefetches the URLs that apt prints, because apt's downloader acquires locks that an earlier step may require.
import fs from "node:fs";
import path from "node:path";
import { isRoot, type PrepareContext } from "fitout/sdk";
import { getLastRefreshTime, shouldRefreshLists, listIndexFiles } from "./lists.ts";

const MAX_CONCURRENT_DOWNLOADS = 4;

/** Matches apt's proxy, rate limit and TLS settings, which fitout's downloader would ignore. */
const CUSTOM_TRANSPORT_SETTING = /^Acquire::https?::.*(Proxy|Dl-Limit|CaInfo|SslCert).* ".+";$/im;

/**
 * Prefetches the URLs that `apt-get` prints for `args`, and returns a function that copies the files to apt's cache.
 * Prefetching requires root: apt validates only the size of a cached file, so files from other users are unsafe.
 * Download errors are ignored, because apt downloads any missing file during the install.
 */
export async function prefetchPackages(args: string[], context: PrepareContext): Promise<(() => void) | undefined> {
  // apt derives the index file name of a local source from the source's absolute path, so the name starts with "_".
  if (!isRoot() || context.offline || shouldRefreshLists() || listIndexFiles().every((name) => name.startsWith("_")))
    return;
  const refreshTime = getLastRefreshTime();
  const [settings, cache, uriListing] = await Promise.all([
    context.query("apt-config", ["dump"]),
    context.query("apt-config", ["shell", "FOLDER", "Dir::Cache::archives/d"]),
    context.query("apt-get", ["-o", "Acquire::ForceHash=SHA256", ...args]),
  ]);
  const cacheDirectory = /'(.+)'/.exec(cache.stdout)?.[1];
  if (!cacheDirectory || CUSTOM_TRANSPORT_SETTING.test(settings.stdout)) return;

  const queue = [...uriListing.stdout.matchAll(/^'(https?:\S+)' ([^\s/]+) \d+ SHA256:(\w{64})$/gm)];
  const fetched = new Map<string, string>();
  async function downloadQueuedFiles() {
    for (let next = queue.shift(); next; next = queue.shift()) {
      const [, url = "", name = "", sha256] = next;
      fetched.set(name, (await context.download({ url, sha256 })).path);
    }
  }
  await Promise.allSettled(Array.from({ length: MAX_CONCURRENT_DOWNLOADS }, downloadQueuedFiles));

  return () => {
    if (getLastRefreshTime() !== refreshTime) return;
    fs.mkdirSync(cacheDirectory, { recursive: true });
    for (const [name, file] of fetched) {
      // The file may have been evicted from the download cache. apt downloads missing or truncated files itself.
      if (fs.existsSync(file)) fs.copyFileSync(file, path.join(cacheDirectory, name), fs.constants.COPYFILE_FICLONE);
    }
  };
}
