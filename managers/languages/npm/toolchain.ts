// Locates the npm and Node.js executables on the task's PATH.
import fs from "node:fs";
import path from "node:path";
import type { ReadContext } from "fitout/sdk";
import { readPackage } from "../shared/node-modules.ts";

/** Returns the package directory of the `npm` command, or `undefined` if the command is a version manager's shim. */
export function findNpmDirectory(context: ReadContext): string | undefined {
  const command = context.which("npm");
  const directory = command && path.join(fs.realpathSync.native(command), "../..");
  return directory && readPackage(directory)?.name === "npm" ? directory : undefined;
}

function getCachedOutput(command: string, args: string[], context: ReadContext): Promise<string> {
  const cwd = fs.existsSync(context.cwd) ? context.cwd : context.folder;
  return context.once(JSON.stringify([command, args, cwd]), async () => {
    return (await context.query(command, args, { cwd })).stdout.trim();
  });
}

/**
 * Returns the package directory and version of npm, or `undefined` if npm is not found. Spawns npm only if the `npm`
 * command is a version manager's shim.
 */
export async function findNpm(context: ReadContext): Promise<{ directory: string; version: string } | undefined> {
  const command = context.which("npm");
  if (!command) return undefined;
  const execPathArgs = ["exec", "--offline", "--global=false", "--logs-max=0", "--call", 'printf %s "$npm_execpath"'];
  const directory =
    findNpmDirectory(context) ?? path.join(await getCachedOutput(command, execPathArgs, context), "../..");
  const version = path.isAbsolute(directory) ? readPackage(directory)?.version : undefined;
  return version ? { directory, version } : undefined;
}

/** Whether npm is version 12 or later, which blocks install scripts and URL dependencies by default. */
export async function isNpm12OrLater(context: ReadContext): Promise<boolean> {
  return parseInt((await findNpm(context))?.version ?? "0") >= 12;
}

/** Returns the version of the Node.js executable that will run the packages. */
export async function getNodeVersion(context: ReadContext): Promise<string> {
  const node = context.which("node");
  if (!node || fs.realpathSync.native(node) === process.execPath) return process.version;
  return /^v\S+/.exec(await getCachedOutput(node, ["--version"], context))?.[0] ?? process.version;
}
