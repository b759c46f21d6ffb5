// Runs the install scripts of packages as npm does, but as child processes that the engine manages.
import fs from "node:fs";
import path from "node:path";
import { type Environment, getErrorCode, type PrepareContext, quoteShellArg } from "fitout/sdk";
import { getPackageName, readPackage, type PackageJson } from "../shared/node-modules.ts";
import { createPackageError } from "../shared/package-error.ts";
import { sortInBuildOrder, removePackages } from "./commands.ts";
import type { LockTree } from "./project.ts";
import { toScriptedPackage, type ScriptedPackage, type ScriptPolicy } from "./script-policy.ts";
import { listParentNpmVariables, type Settings } from "./settings.ts";
import { findNpm, getNodeVersion } from "./toolchain.ts";

const INSTALL_EVENTS = ["preinstall", "install", "postinstall"] as const;

/** Returns the `scripts` of the package in `directory`, plus npm's implicit `node-gyp rebuild` for a native addon. */
function getScripts(directory: string, { scripts = {}, gypfile }: PackageJson): Record<string, string | undefined> {
  const isAddOn = gypfile !== false && !scripts.install && !scripts.preinstall;
  return isAddOn && fs.existsSync(`${directory}/binding.gyp`) ? { ...scripts, install: "node-gyp rebuild" } : scripts;
}

export function hasInstallScripts(directory: string, manifest = readPackage(directory) ?? {}): boolean {
  const scripts = getScripts(directory, manifest);
  return INSTALL_EVENTS.some((event) => scripts[event]);
}

/** Flattens `value` into environment variables: `{ config: { port: 1 } }` becomes `npm_package_config_port`. */
function flattenToVariables(value: unknown, name: string): [string, string][] {
  if (value === undefined) return [];
  if (typeof value !== "object" || value === null) return [[name, value ? `${value as string}` : ""]];
  return Object.entries(value).flatMap(([key, child]) => flattenToVariables(child, `${name}_${key}`));
}

/** Creates a `node` shim for `process.execPath` and returns its path, for scripts that run without `node` on PATH. */
async function createNodeShim(context: PrepareContext): Promise<string> {
  const directory = await context.files.stage(path.join(context.cwd, "node_modules"));
  const code = `#!/bin/sh\nELECTRON_RUN_AS_NODE=1 exec ${quoteShellArg(process.execPath)} "$@"\n`;
  fs.writeFileSync(path.join(directory, "node"), code, { mode: 0o755 });
  return path.join(directory, "node");
}

async function createScriptEnvironment(settings: Settings, context: PrepareContext): Promise<Environment> {
  const npm = await findNpm(context);
  const node = context.which("node") ?? (await createNodeShim(context));
  const resolveNpmPath = (file: string) => npm && path.join(npm.directory, file);
  // Do not export credentials, whose keys start with "/" or "_", to scripts.
  const exported = Object.entries(settings.values).filter(([key]) => /^(?!key$|allow-scripts$)[a-z][\w-]*$/i.test(key));
  const toVariableValue = (value: string | string[] = "") => (value === "false" ? "" : [value].flat().join("\n\n"));
  const versions = `npm/${npm?.version ?? "?"} node/${await getNodeVersion(context)}`;
  const searchPath = [
    resolveNpmPath("node_modules/@npmcli/run-script/lib/node-gyp-bin"),
    context.env.PATH,
    path.dirname(node),
  ];
  return {
    ...Object.fromEntries(listParentNpmVariables(context).map((name) => [name, undefined])),
    npm_config_user_agent: `${versions} ${context.platform} ${context.arch}`,
    npm_config_npm_version: npm?.version,
    npm_config_cache: path.join(context.home, ".npm"),
    npm_config_userconfig: path.join(context.home, ".npmrc"),
    npm_config_globalconfig: settings.globalFile,
    npm_config_prefix: settings.prefix,
    npm_config_global_prefix: settings.prefix,
    npm_config_node_gyp: resolveNpmPath("node_modules/node-gyp/bin/node-gyp.js"),
    ...Object.fromEntries(
      exported.map(([key, value]) => [`npm_config_${key.replaceAll("-", "_")}`, toVariableValue(value)]),
    ),
    NODE_OPTIONS: settings.getString("node-options") ?? context.env.NODE_OPTIONS,
    PATH: searchPath.filter(Boolean).join(path.delimiter),
    INIT_CWD: context.cwd,
    NODE: node,
    npm_node_execpath: node,
    npm_execpath: resolveNpmPath("bin/npm-cli.js"),
    npm_command: "install",
  };
}

function listAncestorBinDirectories(directory: string): string[] {
  const parent = path.dirname(directory);
  return [
    path.join(directory, "node_modules/.bin"),
    ...(parent === directory ? [] : listAncestorBinDirectories(parent)),
  ];
}

/** Returns a function that runs the `event` script of the package in `directory`, if it is defined. */
export function createScriptRunner(settings: Settings, context: PrepareContext, extraEnv: Environment = {}) {
  let sharedEnv: Environment | undefined;
  return async function runScript(directory: string, event: string): Promise<void> {
    const manifest = readPackage(directory) ?? {};
    const { name = path.basename(directory), version, config, engines, bin } = manifest;
    const code = getScripts(directory, manifest)[event];
    if (!code) return;
    sharedEnv ??= await createScriptEnvironment(settings, context);
    const env = {
      ...sharedEnv,
      ...extraEnv,
      ...Object.fromEntries(flattenToVariables({ name, version, config, engines, bin }, "npm_package")),
      PATH: [...listAncestorBinDirectories(directory), sharedEnv.PATH].join(path.delimiter),
      npm_package_json: path.join(directory, "package.json"),
      npm_lifecycle_event: event,
      npm_lifecycle_script: code,
    };
    context.log(`> ${name}@${version} ${event}: ${code}\n`);
    const shell = settings.getString("script-shell") ?? "/bin/sh";
    const { exitCode, output } = await context.run(shell, ["-c", code], { cwd: directory, env, allowFailure: true });
    if (exitCode === 0) return;
    const error = createPackageError("ENPM", "npm could not install", [{ specifier: name }], output);
    error.details = [`the ${event} script exited with code ${exitCode}: ${code}`];
    if (!sharedEnv.npm_execpath && code.includes("node-gyp")) error.hint = "Install npm, which includes node-gyp.";
    throw error;
  };
}

/**
 * A package whose install scripts have not run. For an optional package, `goesWith` lists the locations to remove if a
 * script fails.
 */
export interface PendingScripts {
  location: string;
  goesWith?: string[];
}

export interface ScriptJob {
  project: string;
  /** The lock tree. `runInstallScripts` deletes the entries of optional packages whose scripts fail. */
  tree: LockTree;
  pending: readonly PendingScripts[];
  policy: ScriptPolicy;
  runScript: ReturnType<typeof createScriptRunner>;
  /**
   * Links the packages' commands. `runInstallScripts` calls this before `install`, as npm does, and again after
   * `postinstall`, to link the commands that scripts created.
   */
  linkCommands(): void;
}

/**
 * Splits `packages` according to `policy`, and returns the `allowed` map, keyed by location, and the `blocked` list.
 * Explicitly denied packages are omitted from the result.
 */
export async function partitionByPolicy(packages: readonly PendingScripts[], tree: LockTree, policy: ScriptPolicy) {
  const allowed = new Map<string, PendingScripts>();
  const blocked: ScriptedPackage[] = [];
  for (const pending of packages) {
    const scripted = toScriptedPackage(pending.location, tree[pending.location] ?? {});
    if (await policy.isAllowed(scripted)) allowed.set(pending.location, pending);
    else if (!policy.isDenied(scripted)) blocked.push(scripted);
  }
  return { allowed, blocked };
}

/** Runs the scripts that `job.policy` allows, and returns the blocked packages. */
export async function runInstallScripts(job: ScriptJob, context: PrepareContext): Promise<ScriptedPackage[]> {
  const { project, tree, pending, policy } = job;
  const { allowed, blocked } = await partitionByPolicy(pending, tree, policy);
  for (const event of INSTALL_EVENTS) {
    if (event === "install") job.linkCommands();
    for (const location of sortInBuildOrder([...allowed.keys()])) {
      await job.runScript(path.join(project, location), event).catch((error: unknown) => {
        const { goesWith } = allowed.get(location)!;
        if (!goesWith || getErrorCode(error) !== "ENPM") throw error;
        context.notify(
          "warning",
          `The optional package ${getPackageName(location)} was skipped: its ${event} script failed.`,
        );
        removePackages(project, goesWith);
        for (const removed of goesWith) delete tree[removed];
      });
    }
  }
  if (allowed.size > 0) job.linkCommands();
  return blocked.filter(({ location }) => location in tree);
}
