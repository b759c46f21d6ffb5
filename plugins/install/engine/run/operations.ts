// The functions that `install.ts` calls to make changes. An install without changes does not load this module.
export { reportHints, warnIfInstallerMoved } from "./hints.ts";
export { runInstallScript } from "./install-script.ts";
export { pruneReceipts } from "../uninstall/prune.ts";
export { runTask, warmUpShell } from "./run-task.ts";
export { selectReceiptsToPruneFirst } from "../uninstall/supersede.ts";
