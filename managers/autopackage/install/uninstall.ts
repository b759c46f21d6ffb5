import { type Context, FitoutError } from "fitout/sdk";
import type { Variables } from "../format/shell-text.ts";
import type { ShellCalls } from "../shell/channel.ts";
import { createTempDirectory, runSection, createSectionError, type SectionRun } from "./run-section.ts";

export const LOG_FORMAT = 1;

/**
 * The data that an uninstall requires in addition to the file list in the receipt. The data is persisted because the
 * package file may have been deleted.
 */
export type UninstallLog = {
  format: number;
  script: string;
  globals: string;
  variables: Variables;
  saved: Variables;
  /** The commands passed to `logCommand`, oldest first. */
  commands: string[];
  baselines: string[];
};

/**
 * Runs the [Uninstall] script `log.script`. A nonzero exit status only causes a warning, because many scripts end
 * with a test command and a script failure must not block the uninstall.
 */
export async function runUninstall(log: UninstallLog, context: Context): Promise<void> {
  if (log.format !== LOG_FORMAT) {
    throw new FitoutError(
      "EFORMAT",
      `${log.variables.SHORTNAME} was installed by a newer fitout: the uninstall log has format ${log.format}, expected ${LOG_FORMAT}`,
      {
        hint: "Upgrade fitout.",
      },
    );
  }
  let isLogConsumed = false;
  const calls: ShellCalls = {
    consumeLog() {
      if (isLogConsumed) return false;
      isLogConsumed = true;
      const configs = log.baselines.map((line) => line.slice(line.lastIndexOf("\t") + 1));
      return { variables: { _apkg_configs: configs, _apkg_commands: log.commands.toReversed() } };
    },
    removeFiles: () => context.files.release(),
  };
  const workDirectory = await createTempDirectory(context);
  const run: SectionRun = {
    ...log,
    saved: { ...log.saved },
    name: "Uninstall",
    workDirectory,
    cwd: workDirectory,
    calls,
  };
  const result = await runSection(run, context);
  if (!result.ok) context.notify("warning", `${createSectionError(run, result).message}; its files are removed anyway`);
  if (!isLogConsumed) await runSection({ ...run, script: "uninstallFromLog" }, context);
}
