import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import type { Downloader } from "./downloader.ts";
import { readSettings } from "./settings.ts";
import type { Downloads } from "../../../sdk/contract/downloads.ts";

export default definePlugin({
  consumes: ["Plugin", "c9"],
  provides: ["downloads"],
  setup({ Plugin, c9 }) {
    const settings = readSettings(c9.env);
    const plugin = new Plugin<object>("fitout", ["c9"]);
    let downloader: Promise<Downloader> | undefined;
    const openDownloader = () =>
      (downloader ??= import("./downloader.ts").then(({ Downloader }) => new Downloader(c9, settings)));

    plugin.on("load", () => {
      downloader = undefined;
      plugin.addOther(async () => (await downloader)?.close());
    });

    const downloads = plugin.freezePublicAPI<Omit<Downloads, keyof PluginApi>>({
      fetch: async (request, options = {}) => (await openDownloader()).fetch(request, options),
      request: async (url, options = {}) => (await openDownloader()).request(url, options),
      warmUp: async () => void (await openDownloader()),
      nameInStore: async (request, download) => (await import("./digests.ts")).getStoreFileName(request, download),
      remember: async (key, text) => (await openDownloader()).cache.storeValue(key, text),
      recall: async (key) => (await openDownloader()).cache.loadValue(key),
      cacheUsage: async () => (await openDownloader()).cache.getUsage(),
      clearCache: async () => (await openDownloader()).cache.clear(),
    });
    return { downloads };
  },
});
