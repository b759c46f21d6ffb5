import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import type { Archives } from "../../../sdk/contract/archives.ts";
import type { Unpacker } from "./unpacker.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "downloads"],
  provides: ["archives"],
  setup({ Plugin, c9, downloads }) {
    const plugin = new Plugin<object>("fitout", ["c9", "downloads"]);
    let unpacker: Promise<Unpacker> | undefined;
    const openUnpacker = () =>
      (unpacker ??= import("./unpacker.ts").then(({ Unpacker }) => new Unpacker(c9, downloads)));

    plugin.on("load", () => {
      unpacker = undefined;
      plugin.addOther(async () => (await unpacker)?.close());
    });

    const archives = plugin.freezePublicAPI<Omit<Archives, keyof PluginApi>>({
      async unpack(request, options = {}) {
        // Avoids an unhandled rejection while the unpacker loads. `unpack` still reports the error.
        if (request.from instanceof Promise) request.from.catch(() => {});
        return (await openUnpacker()).unpack(request, options);
      },
      warmUp: async () => void (await openUnpacker()),
      list: async (file, format, options) => (await openUnpacker()).listEntries(file, format, options?.signal),
      decompress: async (file, outputPath, options) =>
        (await openUnpacker()).decompressFile(file, outputPath, options?.signal),
    });
    return { archives };
  },
});
