import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";

export default defineManager({
  name: "apt",
  aliases: ["ubuntu", "debian"],
  description: "Installs Debian and Ubuntu packages",
  isAvailable: (context) => context.which("apt-get") !== undefined && context.which("dpkg") !== undefined,
  ...createSystemManagerHooks({
    // apt interprets a trailing "-" as a request to remove the package.
    spec: /^[a-z0-9][a-z0-9+.-]*(:[a-z0-9-]+)?(=[\w.+~:*-]+|\/[\w.-]+)?(?<!-)$/,
    example: '"tmux", "tmux=3.3a-3", "libc6:i386" or "./tool.deb"',
    extension: /\.deb$/,
    importTool: () => import("./tool.ts"),
  }),
});
