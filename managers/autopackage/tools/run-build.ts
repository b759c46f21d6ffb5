import fs from "node:fs";
import path from "node:path";
import { FitoutError, quoteShellArg } from "fitout/sdk";
import { getAssetDirectory } from "../assets.ts";
import { listEntryNames, writeTree } from "../disk.ts";
import type { PackageSpec } from "../format/spec.ts";
import { ScriptChanges } from "../shell/changes.ts";
import { createFileCalls } from "../shell/file-calls.ts";
import { runScript, type ScriptHost } from "../shell/run-script.ts";

const hint = "No package was written.";
const SECTIONS = ["Globals", "BuildPrepare", "Imports", "BuildUnprepare"];

/** Runs the build sections of `spec`, and returns the payload directory that contains the imported files. */
export async function runBuild(
  spec: PackageSpec,
  sourceDirectory: string,
  workDirectory: string,
  host: ScriptHost,
): Promise<string> {
  const sectionDirectory = path.join(workDirectory, "sections");
  const stagingDirectory = path.join(workDirectory, "root");
  const payloadDirectory = path.join(workDirectory, "payload");
  // Prepend blank lines to each script, so that the line numbers in bash error messages match the spec file.
  const padSectionText = (name: string) =>
    "\n".repeat(spec.sections.get(name)?.line ?? 0) + (spec.sections.get(name)?.text ?? "");
  writeTree(
    sectionDirectory,
    SECTIONS.map((name) => [name, padSectionText(name)]),
  );
  for (const directory of [stagingDirectory, payloadDirectory]) fs.mkdirSync(directory);

  let section = "Globals";
  let firstFailureLine: number | undefined;
  let lastFailureLine: number | undefined;
  const { ok, exitCode, errorMessages, failedAt } = await runScript(host, {
    code: `_apkg_sections=${quoteShellArg(sectionDirectory)} _apkg_staging=${quoteShellArg(stagingDirectory)} _apkg_payload=${quoteShellArg(payloadDirectory)}
      source "$_apkg_api/build.sh"`,
    cwd: sourceDirectory,
    variables: {
      ...spec.variables,
      source_dir: sourceDirectory,
      build_root: stagingDirectory,
      PATH: `${host.env.PATH ?? ""}:${getAssetDirectory("bin")}`,
      // With a relative RPATH, the dynamic linker finds the program's libraries under any install prefix.
      LD_RUN_PATH: host.env.LD_RUN_PATH ?? "$ORIGIN/../lib",
    },
    tempDirectory: workDirectory,
    calls: {
      ...createFileCalls(new ScriptChanges(undefined, workDirectory)),
      startSection([name = ""]) {
        section = name;
        lastFailureLine = undefined;
      },
      reportCommandFailure([line]) {
        lastFailureLine = Number(line);
        firstFailureLine ??= lastFailureLine;
        host.notify("warning", `${spec.file}:${line}: a command in [${section}] failed`);
      },
    },
  });
  const isEmpty = listEntryNames(payloadDirectory).length === 0;
  if (ok && section === "BuildUnprepare") {
    if (isEmpty && firstFailureLine) {
      const location = { file: spec.file, line: firstFailureLine };
      throw new FitoutError(
        "EBUILD",
        `the build command on line ${firstFailureLine} failed, and [Imports] imported no files`,
        {
          place: location,
          hint,
        },
      );
    }
    if (isEmpty) host.notify("warning", "[Imports] imported no files");
    return payloadDirectory;
  }
  const failedSection = failedAt ? path.basename(failedAt.file) : section;
  const outcome =
    exitCode !== 0
      ? `failed with status ${exitCode}`
      : ok
        ? "exited with status 0 before the build completed"
        : "failed";
  throw new FitoutError("EBUILD", `[${failedSection}] ${outcome}`, {
    place: { file: spec.file, line: failedAt?.line ?? lastFailureLine ?? spec.sections.get(section)?.line },
    details: errorMessages,
    hint,
  });
}
