import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";

export const examples = { task: "tree", failing: "no-such-package", invalid: "--root=/" };

export default defineManager({
  name: "apk",
  description: "Installs Alpine packages",
  // An unprivileged user may not have /sbin on PATH.
  isAvailable: (context) => (context.which("apk") ?? context.which("/sbin/apk")) !== undefined,
  ...createSystemManagerHooks({
    spec: /^\w[\w.+:-]*(@\w[\w-]*)?((=|~|=~)\d[\w.+-]*)?$/,
    example: '"tmux", "tmux=3.3a-r7", "tmux~3.3", "cmd:tmux", "tmux@edge" or "./tool.apk"',
    extension: /\.apk$/,
    importTool: () => import("./tool.ts"),
  }),
});
