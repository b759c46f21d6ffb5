import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";

export const examples = { task: "tree", failing: "no-such-package", invalid: "--root=/" };

export default defineManager({
  name: "pacman",
  description: "Installs Arch Linux packages",
  // Also require `pacman-conf`, because Debian packages a game whose executable is named `pacman`.
  isAvailable: (context) => context.which("pacman") !== undefined && context.which("pacman-conf") !== undefined,
  ...createSystemManagerHooks({
    spec: /^(\w[\w.-]*\/)?\w[\w@.+-]*(=[\w.+~:-]+)?$/,
    example: '"tmux", "tmux=3.3a-7", "extra/tmux" or "./tool.pkg.tar.zst"',
    extension: /\.pkg\.tar(\.\w+)?$/,
    importTool: () => import("./tool.ts"),
  }),
});
