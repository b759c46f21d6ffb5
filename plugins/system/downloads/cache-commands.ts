import { definePlugin } from "../../../core/host/define-plugin.ts";
import { formatCount, formatBytes } from "../../../core/util/quantities.ts";
import type { CacheUsage } from "../../../sdk/contract/downloads.ts";

const formatUsage = ({ files, bytes }: CacheUsage) => `${formatCount(files, "download")} (${formatBytes(bytes)})`;

/** Registers the `cache` commands. This plugin is separate so that `downloads` does not depend on `cli`. */
export default definePlugin({
  consumes: ["Plugin", "cli", "downloads"],
  provides: [],
  setup({ Plugin, cli, downloads }) {
    const plugin = new Plugin<object>("fitout", ["cli", "downloads"]);
    cli.addCommand(
      {
        name: "cache",
        description: "Show where downloads are kept and how much room they take",
        async run({ print }) {
          const usage = await downloads.cacheUsage();
          print(usage, () => [`${formatUsage(usage)} in ${usage.folder}`]);
        },
      },
      plugin,
    );
    cli.addCommand(
      {
        name: "cache clear",
        description: "Remove every cached download",
        async run({ print }) {
          const removed = await downloads.clearCache();
          print(removed, () => [`Removed ${formatUsage(removed)} from ${removed.folder}`]);
        },
      },
      plugin,
    );
    return {};
  },
});
