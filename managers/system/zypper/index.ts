import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";

export const examples = { task: "tree", failing: "no-such-package", invalid: "--root=/" };

export default defineManager({
  name: "zypper",
  description: "Installs openSUSE and SLES packages",
  isAvailable: (context) => context.which("zypper") !== undefined && context.which("rpm") !== undefined,
  ...createSystemManagerHooks({
    spec: /^(?!.*:\/\/)[\w/][\w.+~^:/()-]*(=[\w.+~^:-]+)?$/,
    example: '"tmux", "tmux=3.3a", "pkgconfig(zlib)", "pattern:devel_basis" or "./tool.rpm"',
    extension: /\.rpm$/,
    importTool: () => import("./tool.ts"),
  }),
});
