import fs from "node:fs";
import path from "node:path";
import { type Context, FitoutError, quoteShellArg } from "fitout/sdk";
import { writeTree } from "../disk.ts";
import { type Variables } from "../format/shell-text.ts";
import { ScriptChanges } from "../shell/changes.ts";
import type { ShellCalls } from "../shell/channel.ts";
import { createFileCalls } from "../shell/file-calls.ts";
import { formatExports, runScript, type ScriptResult } from "../shell/run-script.ts";
import { listInstalledPackages } from "./installed.ts";

export interface SectionRun {
  name: "Prepare" | "Install" | "Uninstall";
  script: string;
  globals: string;
  variables: Variables;
  /** The variables stored by `setVariables`. These values override [Globals], and `runSection` mutates this object. */
  saved: Variables;
  /** The output lines of `getFile --baseline` for the package's configuration files. */
  baselines: readonly string[];
  /** The package's temporary directory. */
  workDirectory: string;
  cwd: string;
  calls: ShellCalls;
}

/**
 * Creates a temporary directory and returns its path. The engine deletes the directory even after a crash. The
 * directory is created under `c9.stateFolder`, because that file system supports named pipes.
 */
export const createTempDirectory = (context: Context) =>
  context.files.stage(path.join(context.services.c9!.stateFolder, "autopackage"));

/**
 * Returns a default value for each `intl_*` variable in `code`. The original Autopackage runtime defined these
 * variables as translated messages. Each value is derived from the variable name: `$intl_DONE` expands to "done".
 */
function generateDefaultMessages(code: string): Variables {
  const names = code.match(/(?<=\$\{?)intl_\w+/g) ?? [];
  const toMessageText = (name: string) =>
    name
      .replace(/^intl_(APKG_)?/, "")
      .replaceAll("_", " ")
      .toLowerCase();
  return Object.fromEntries(names.map((name) => [name, toMessageText(name)]));
}

export async function runSection(run: SectionRun, context: Context): Promise<ScriptResult> {
  const { name, variables, saved, workDirectory } = run;
  const scriptDirectory = fs.mkdtempSync(path.join(workDirectory, "scripts-"));
  // These file names appear in bash's error messages.
  writeTree(scriptDirectory, Object.entries({ Globals: run.globals, [name]: run.script, files: "" }));
  const { PREFIX = "", DISPLAYNAME = "", SUMMARY = "" } = variables;
  const changes = new ScriptChanges(context.files, workDirectory, name !== "Uninstall");
  const code = [
    `source ${quoteShellArg(path.join(scriptDirectory, "Globals"))}`,
    formatExports({ PREFIX, prefix: PREFIX, DISPLAYNAME, SUMMARY, ...saved }),
    // Append to `PATH`, so that the package's executables do not shadow the system's.
    'PATH+=":$PREFIX/bin"',
    `cd ${quoteShellArg(run.cwd)}`,
    "_apkg_wrap_rm",
    `${name === "Uninstall" ? "_apkg_run_section" : "_apkg_run_strict_section"} ${quoteShellArg(path.join(scriptDirectory, name))}`,
  ].join("\n");
  const calls: ShellCalls = {
    ...createFileCalls(changes),
    setVariable([key = "", value = ""]) {
      saved[key] = value;
      if (key === "PREFIX") saved.prefix = value;
    },
    getBaselines([match = ""]) {
      const found = run.baselines.filter((line) => line.split("\t").includes(match));
      return { status: Number(found.length === 0), variables: { _apkg_baselines: found } };
    },
    getPrefix([shortName]) {
      const found = listInstalledPackages(context).find((installed) => installed.shortName === shortName);
      return found ? { output: [found.prefix] } : false;
    },
    ...run.calls,
  };
  // Some published scripts append installed paths to `$apkg_filelist`, a log file that the original runtime provided.
  const scriptVariables = {
    ...generateDefaultMessages(run.globals + run.script),
    ...variables,
    WORKING_DIRECTORY: workDirectory,
    apkg_filelist: path.join(scriptDirectory, "files"),
  };
  const result = await runScript(context, {
    code,
    cwd: workDirectory,
    variables: scriptVariables,
    calls,
    tempDirectory: workDirectory,
  });
  for (const file of fs.readFileSync(scriptVariables.apkg_filelist, "utf8").match(/^\/.+/gm) ?? [])
    changes.claimPath(path.resolve(file));
  // Record the claimed paths in the journal even if the script failed, so that the rollback deletes those paths.
  await changes.journalClaimedPaths();
  return result;
}

export function createSectionError(run: SectionRun, { exitCode, failedAt, errorMessages }: ScriptResult): FitoutError {
  const line = failedAt && path.basename(failedAt.file) === run.name ? failedAt.line : undefined;
  const locationLines = line
    ? [`line ${line} of [${run.name}]: ${run.script.split("\n")[line - 1]?.trim() ?? ""}`]
    : [];
  const statusSuffix = exitCode === 0 ? "" : ` with status ${exitCode}`;
  return new FitoutError("EEXIT", `the [${run.name}] script of ${run.variables.SHORTNAME} failed${statusSuffix}`, {
    details: [...locationLines, ...new Set(errorMessages)],
  });
}
