// Runs the user's npm executable.
import fs from "node:fs";
import path from "node:path";
import { type Environment, FitoutError, type PrepareContext, redact } from "fitout/sdk";
import { createPackageError } from "../shared/package-error.ts";
import { readDeclaredDependencies } from "./project.ts";
import { listParentNpmVariables, Settings } from "./settings.ts";
import { isNpm12OrLater } from "./toolchain.ts";

export const INTEGRITY_HINT =
  'Report the mismatch to the registry operator. If fitout.lock pins a package that was replaced intentionally, run "fitout lock" again.';

/** The flags that override user settings, so that npm installs the packages without audits, notices or progress. */
const COMMON_FLAGS = [
  "--dry-run=false",
  "--audit=false",
  "--fund=false",
  "--update-notifier=false",
  "--progress=false",
];

/** Returns the flags that set npm's project root to `directory`. By default, npm may select an ancestor. */
export function getProjectFlags(directory: string): string[] {
  return [`--prefix=${directory}`, "--global=false", "--location=project", "--save=true"];
}

export interface NpmCall {
  command: string;
  flags: readonly string[];
  arguments: readonly string[];
  /** The packages to list in the error message if the call fails. */
  subjects: readonly { specifier: string; name?: string; kind?: string }[];
}

async function getNpmEnvironment(call: NpmCall, context: PrepareContext): Promise<Environment> {
  if (!context.which("npm")) {
    throw new FitoutError("ENPM", `the project in ${context.cwd} requires npm, which is not on PATH`, {
      hint: "Install npm.",
    });
  }
  const settings = new Settings(context, context.cwd);
  const env: Record<string, string | undefined> = {
    ...Object.fromEntries(listParentNpmVariables(context).map((name) => [name, undefined])),
    // `--prefix` would also change the path of the global npmrc, which often sets the registry.
    NPM_CONFIG_GLOBALCONFIG: settings.globalFile,
    // npm rejects these variables in a project install, so unset them. `ScriptPolicy` applies the value instead.
    ...{ npm_config_allow_scripts: undefined, NPM_CONFIG_ALLOW_SCRIPTS: undefined },
  };
  // Allow the git and remote URLs that the installer or package.json specifies directly.
  const hasUrlDependency = Object.values(readDeclaredDependencies(context.cwd)).some((spec) =>
    /^(git|https?:)/.test(spec),
  );
  if (
    (hasUrlDependency || call.subjects.some(({ kind }) => kind === "git" || kind === "url")) &&
    (await isNpm12OrLater(context))
  ) {
    for (const kind of ["git", "remote"])
      env[`npm_config_allow_${kind}`] = settings.getString(`allow-${kind}`) === "all" ? "all" : "root";
  }
  // `pack` receives one pinned commit, which npm 12 does not treat as a root dependency.
  if (call.command === "pack" && (await isNpm12OrLater(context))) env.npm_config_allow_git = "all";
  return env;
}

function buildNpmArgs(call: NpmCall, context: PrepareContext): string[] {
  return [
    call.command,
    ...COMMON_FLAGS,
    ...call.flags,
    ...(context.offline ? ["--offline"] : []),
    "--",
    ...call.arguments,
  ];
}

function createNpmError(verb: string, call: NpmCall, output: string): FitoutError {
  const lines = output.split("\n").filter((line) => !/^npm (warn|notice)|complete log of this run/i.test(line));
  const error = createPackageError("ENPM", `npm could not ${verb}`, call.subjects, redact(lines.join("\n")));
  if (output.includes("ENOTCACHED"))
    error.hint = "The package is not in npm's cache. Run the install once with network access.";
  if (output.includes("EINTEGRITY")) error.hint = INTEGRITY_HINT;
  const refused = /EALLOW(GIT|REMOTE)/.exec(output)?.[1]?.toLowerCase();
  if (refused) error.hint = `If you trust that dependency's URL, set "allow-${refused}=all" in npm's settings.`;
  return error;
}

/**
 * Renames npm-shrinkwrap.json in `project` to package-lock.json, because npm 12 ignores npm-shrinkwrap.json. Returns a
 * function that restores the original name, or `undefined` if no file was renamed.
 */
async function renameShrinkwrap(project: string, context: PrepareContext): Promise<(() => void) | undefined> {
  const [shrinkwrap, lockfile] = [path.join(project, "npm-shrinkwrap.json"), path.join(project, "package-lock.json")];
  if (!fs.existsSync(shrinkwrap) || !(await isNpm12OrLater(context))) return undefined;
  if (fs.existsSync(lockfile)) {
    throw new FitoutError("ENPM", `${context.cwd} has both npm-shrinkwrap.json and package-lock.json`, {
      hint: "Remove one: npm 12 reads only package-lock.json, and older versions only npm-shrinkwrap.json.",
    });
  }
  fs.renameSync(shrinkwrap, lockfile);
  return () => fs.renameSync(lockfile, shrinkwrap);
}

/** Runs the npm command `call` on `project`, and logs its output. `verb` names the action in the error message. */
export async function runNpm(verb: string, call: NpmCall, project: string, context: PrepareContext): Promise<void> {
  const options = { env: await getNpmEnvironment(call, context), allowFailure: true };
  const restoreShrinkwrap = await renameShrinkwrap(project, context);
  const { exitCode, output } = await context
    .run("npm", buildNpmArgs(call, context), options)
    .finally(restoreShrinkwrap);
  if (exitCode !== 0) throw createNpmError(verb, call, output);
}

/** Runs the npm command `call` in `cwd` and returns its stdout. `call` must not modify the workspace. */
export async function queryNpm(verb: string, call: NpmCall, cwd: string, context: PrepareContext): Promise<string> {
  const result = await context.query("npm", buildNpmArgs(call, context), {
    cwd,
    env: await getNpmEnvironment(call, context),
  });
  if (result.exitCode !== 0) throw createNpmError(verb, call, result.stderr);
  return result.stdout;
}
