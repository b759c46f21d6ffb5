import fs from "node:fs";
import path from "node:path";
import { type StepResult, readTextIfReadable } from "fitout/sdk";
import { type Environment, inspectEnvironment, backUpEnvironment } from "./python.ts";
import { type InstallGroup, installRequests, groupByEnvironment } from "./requests.ts";
import { registerSourceDependencies } from "./sources.ts";
import type { Item, PipContext, Recorded } from "./types.ts";
import { ensureVenv, installStagedVenv, getVenvPython } from "./venv.ts";

/** Returns `names` with each package after its dependencies, so that a revert in reverse removes dependents first. */
function sortTopologically(names: ReadonlySet<string>, { packages }: Environment): string[] {
  const seen = new Set<string>();
  const visitPackage = (name: string): string[] => {
    if (seen.has(name) || !names.has(name) || !packages.has(name)) return [];
    seen.add(name);
    return [...packages.get(name)!.requires.flatMap(visitPackage), name];
  };
  return [...names].flatMap(visitPackage);
}

/** Returns the absolute paths of the scripts in `<metadata>/RECORD`, whose entries are relative to site-packages. */
function listCommands(metadata: string): string[] {
  const lines = readTextIfReadable(path.join(metadata, "RECORD"));
  return (lines.match(/^(\.\.\/)+bin\/[^/,]+(?=,)/gm) ?? []).map((file) => path.resolve(metadata, "..", file));
}

function recordPackages(
  names: string[],
  oldPackages: Environment["packages"],
  newEnvironment: Environment,
  context: PipContext,
): void {
  const createRecord = (packages: Environment["packages"], name: string): Recorded | undefined => {
    const found = packages.get(name);
    return (
      found && {
        kind: "package",
        python: newEnvironment.python,
        name,
        version: found.version,
        metadata: found.metadata,
      }
    );
  };
  for (const name of sortTopologically(new Set(names), newEnvironment)) {
    const key = path.join(newEnvironment.sites[0]!, name);
    const commands = listCommands(newEnvironment.packages.get(name)!.metadata);
    context.record({
      key,
      label: name,
      before: createRecord(oldPackages, name),
      after: createRecord(newEnvironment.packages, name)!,
      commands,
    });
  }
}

/** Installs the requests of `group`. Returns true if a package changed or a virtual environment was created. */
async function installGroup(group: InstallGroup, context: PipContext): Promise<boolean> {
  const { python, directory } = group;
  const stagedVenv = directory && (await installStagedVenv(python, directory, context));
  if (stagedVenv) {
    const { environment, seeded } = stagedVenv;
    recordPackages(
      [...environment.packages.keys()].filter((name) => !seeded.includes(name)),
      new Map(),
      environment,
      context,
    );
    return true;
  }

  const hadVenv = !directory || fs.existsSync(getVenvPython(directory));
  const oldEnvironment = directory
    ? await ensureVenv(python, directory, context)
    : await inspectEnvironment(python, context);
  if (!directory) {
    for (const installDirectory of [...oldEnvironment.sites, oldEnvironment.commands])
      await context.files.mkdir(installDirectory);
    await backUpEnvironment(oldEnvironment, context);
  }
  const { newEnvironment, present } = await installRequests(oldEnvironment, group, context);
  const changed = [...newEnvironment.packages.values()].filter(
    ({ name, fingerprint }) => oldEnvironment.packages.get(name)?.fingerprint !== fingerprint,
  );
  // Also record the preinstalled requirements in `present`, because the task that installed those packages may be
  // uninstalled before this task.
  recordPackages([...changed.map(({ name }) => name), ...present], oldEnvironment.packages, newEnvironment, context);
  return changed.length > 0 || !hadVenv;
}

export async function installPackages(items: Item[], context: PipContext): Promise<StepResult> {
  let changed = false;
  for (const group of groupByEnvironment(items, context)) changed = (await installGroup(group, context)) || changed;
  for (const item of items) registerSourceDependencies(item, context);
  return { changed };
}
