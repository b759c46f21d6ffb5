import { defineManager } from "fitout/sdk";
import { createSystemManagerHooks } from "../shared/system-manager.ts";
import { findBrew } from "./find.ts";

export default defineManager({
  name: "brew",
  aliases: ["darwin", "osx"],
  description: "Installs Homebrew formulae and casks",
  isAvailable: (context) => findBrew(context) !== undefined,
  ...createSystemManagerHooks({
    spec: /^(\w[\w-]*\/\w[\w.-]*\/)?\w[\w.+@-]*$/,
    example: '"tmux", "node@22" or "owner/tap/name"',
    importTool: () => import("./tool.ts"),
  }),
});
