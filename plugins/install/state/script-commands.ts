import fs from "node:fs";
import path from "node:path";
import { listDirectory } from "../../../core/util/file-system.ts";
import { snapshotPackageCode } from "../../../core/util/code-snapshot.ts";
import { isBundled, packageRoot } from "../../../core/util/package-files.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { replaceFile } from "../../../core/storage/replace-file.ts";
import { createPrivateDirectory, readFileIfPresent } from "../../../core/storage/stored-files.ts";

/** Writes wrapper scripts to `directory` that run the current fitout build, which may not be on the user's PATH. */
export function writeScriptCommands(directory: string): void {
  // Snapshot the code before the session's first command, because any command may replace fitout's own files.
  snapshotPackageCode();
  const commands = path.join(packageRoot, "dist", "bin");
  createPrivateDirectory(directory);
  // In an Electron editor, `process.execPath` is the editor, which runs as Node only with `ELECTRON_RUN_AS_NODE`.
  const electronPrefix = process.versions.electron ? "ELECTRON_RUN_AS_NODE=1 " : "";
  // A bundled fitout has no executables, so scripts use the `fitout` executable on the PATH.
  for (const name of isBundled ? [] : listDirectory(commands)) {
    const file = path.join(directory, path.parse(name).name);
    const text = `#!/bin/sh\n${electronPrefix}exec ${quoteShellArg(process.execPath)} ${quoteShellArg(path.join(commands, name))} "$@"\n`;
    if (readFileIfPresent(file) === text) continue;
    replaceFile(file, (temporaryPath) => fs.writeFileSync(temporaryPath, text, { mode: 0o755, flush: true }));
  }
}
