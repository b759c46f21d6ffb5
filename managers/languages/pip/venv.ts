import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext, type ReadContext } from "fitout/sdk";
import { trackBuildSetup } from "../shared/build-setup.ts";
import { relocatePaths } from "../shared/relocate.ts";
import { createVenv, type Environment, inspectEnvironment } from "./python.ts";
import { installRequests, groupByEnvironment, type Request } from "./requests.ts";
import { listSettingsFiles } from "./settings.ts";
import type { Item, PipContext, Recorded, StagedVenv } from "./types.ts";

/** The packages that `venv` and similar tools preinstall in a new environment. */
const SEED_PACKAGES = ["pip", "setuptools", "wheel", "pkg-resources"];

/** Matches a path that pip writes into a `#!` line without quoting. */
const PLAIN_PATH = /^[\w./+@-]{1,200}$/;

/** Matches a requirements line that references other local files, which an earlier step might modify. */
const LOCAL_REFERENCE =
  /^\s*(-[ercf]|--(editable|requirement|constraint|find-links)|[./~])|file:|^[^:#\n]*(\/|\.whl|\.tar\.gz)/m;

export const getVenvPython = (directory: string) => path.join(directory, "bin/python");

function resolveInterpreter(python: string, context: ReadContext): string | undefined {
  const file = context.which(python);
  return file && fs.realpathSync(file);
}

function isRequestSelfContained({ file, args }: Request): boolean {
  if (!file) return !args[0]!.includes("file:");
  return args[0] === "--requirement"
    ? !LOCAL_REFERENCE.test(fs.readFileSync(file, "utf8"))
    : fs.statSync(file).isFile();
}

/**
 * Builds each missing virtual environment of `items` in a staging directory, and returns the staged environments. An
 * environment can be relocated, because only the files in `bin` and pyvenv.cfg contain the environment's path.
 */
export async function stageVenvs(items: Item[], context: PrepareContext): Promise<StagedVenv[]> {
  const staged = [];
  trackBuildSetup(listSettingsFiles(context), context);
  for (const group of groupByEnvironment(items, context)) {
    const { python, directory, requests } = group;
    const interpreter = resolveInterpreter(python, context);
    if (
      !directory ||
      !interpreter ||
      fs.existsSync(directory) ||
      !PLAIN_PATH.test(directory) ||
      !requests.every(isRequestSelfContained)
    )
      continue;
    const stage = path.join(await context.files.stage(directory), path.basename(directory));
    await createVenv(python, stage, context);
    const emptyEnvironment = await inspectEnvironment(getVenvPython(stage), context);
    await installRequests(emptyEnvironment, group, context);
    relocatePaths(path.join(stage, "bin"), stage, directory);
    const settings = path.join(stage, "pyvenv.cfg");
    fs.writeFileSync(settings, fs.readFileSync(settings, "utf8").replaceAll(stage, directory));
    staged.push({ directory, stage, interpreter, seeded: [...emptyEnvironment.packages.keys()] });
  }
  return staged;
}

function recordVenv(directory: string, existed: boolean, { packages }: Environment, context: PipContext): void {
  const seeded = SEED_PACKAGES.filter((name) => packages.has(name));
  const after: Recorded = { kind: "venv", python: getVenvPython(directory), folder: directory, seeded };
  context.record({ key: directory, label: directory, before: existed ? after : undefined, after });
}

/**
 * Moves the staged virtual environment to `directory`, and returns the environment and its preinstalled packages.
 * Returns `undefined` if no environment was staged, or if an earlier step has created `directory` or changed `python`.
 */
export async function installStagedVenv(python: string, directory: string, context: PipContext) {
  const staged = context.prepared.find(
    (venv) => venv.directory === directory && venv.interpreter === resolveInterpreter(python, context),
  );
  if (!staged || fs.lstatSync(directory, { throwIfNoEntry: false })) return undefined;
  await context.files.place(staged.stage, directory, { track: false });
  const environment = await inspectEnvironment(getVenvPython(directory), context);
  recordVenv(directory, false, environment, context);
  return { environment, seeded: staged.seeded };
}

/**
 * Returns the `Environment` of the virtual environment in `directory`. Returns `undefined` if the interpreter is
 * missing, or if the interpreter's version differs from the version in pyvenv.cfg.
 */
async function inspectValidVenv(directory: string, context: PipContext): Promise<Environment | undefined> {
  if (!fs.existsSync(getVenvPython(directory))) return undefined;
  const configuredVersion = /^version(?:_info)? *= *(\d+\.\d+)/m.exec(
    fs.readFileSync(path.join(directory, "pyvenv.cfg"), "utf8"),
  )?.[1];
  const environment = await inspectEnvironment(getVenvPython(directory), context);
  return (configuredVersion ?? environment.version) === environment.version ? environment : undefined;
}

/** Creates or repairs the virtual environment in `directory`, without staging. */
export async function ensureVenv(python: string, directory: string, context: PipContext): Promise<Environment> {
  const existed = fs.existsSync(path.join(directory, "pyvenv.cfg"));
  if (!existed && fs.existsSync(directory) && fs.readdirSync(directory).length > 0) {
    throw new FitoutError("EPIP", `${directory} is not a virtual environment, and is not empty`, {
      hint: 'Set "venv" to a new or empty directory.',
    });
  }
  await context.files.protect(directory, { hardLinks: true });
  let environment = existed ? await inspectValidVenv(directory, context) : undefined;
  if (!environment) {
    // Remove the interpreters and activation scripts first: `venv` keeps existing symlinks, and overwrites the scripts
    // in place, which would also modify the hard-linked backup.
    const bin = path.join(directory, "bin");
    const commands = existed && fs.existsSync(bin) ? fs.readdirSync(bin) : [];
    for (const name of commands) if (/^(python[\d.]*|activate(\.\w+)?)$/i.test(name)) fs.rmSync(path.join(bin, name));
    await createVenv(python, directory, context);
    environment = await inspectEnvironment(getVenvPython(directory), context);
  }
  recordVenv(directory, existed, environment, context);
  return environment;
}
