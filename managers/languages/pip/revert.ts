import fs from "node:fs";
import path from "node:path";
import type { Change, Context } from "fitout/sdk";
import { createPackageError } from "../shared/package-error.ts";
import { inspectEnvironment, backUpEnvironment, runPip } from "./python.ts";
import type { Recorded } from "./types.ts";

export async function revertChange(
  { before, after, label }: Change<Recorded>,
  context: Context<undefined, Recorded>,
): Promise<void> {
  const previousVersion = before?.kind === "package" ? before.version : undefined;
  const wasPreinstalled = after.kind === "venv" ? Boolean(before) : previousVersion === after.version;
  if (wasPreinstalled || !fs.existsSync(after.python)) return;
  const environment = await inspectEnvironment(after.python, context);
  const reportSkippedRemoval = (reason: string) => context.notify("warning", `${label} was not removed: ${reason}`);

  if (after.kind === "venv") {
    const otherPackages = [...environment.packages.keys()].filter((name) => !after.seeded.includes(name));
    if (otherPackages.length > 0)
      reportSkippedRemoval(`the virtual environment also contains ${otherPackages.join(", ")}`);
    else await context.files.remove(after.folder, { track: false });
    return;
  }

  const { name } = after;
  const { version, metadata } = environment.packages.get(name) ?? {};
  // After a Python upgrade, a package with this name is a separate copy in the new version's site-packages.
  if (!metadata || path.dirname(metadata) !== path.dirname(after.metadata)) return;
  if (version !== after.version)
    return reportSkippedRemoval(`the installed version is ${version}, expected ${after.version}`);
  const dependant = [...environment.packages.values()].find(({ requires }) => requires.includes(name));
  if (dependant && !previousVersion) return reportSkippedRemoval(`${dependant.name} depends on it`);

  await backUpEnvironment(environment, context);
  const args = previousVersion ? ["install", "--no-deps", `${name}==${previousVersion}`] : ["uninstall", "--yes", name];
  const { exitCode, output } = await runPip(environment, args, context);
  const message = previousVersion ? `pip could not restore version ${previousVersion} of` : "pip could not remove";
  if (exitCode !== 0) throw createPackageError("EPIP", message, [{ specifier: name }], output);
}
