import fs from "node:fs";
import path from "node:path";
import { readPackage } from "../shared/node-modules.ts";
import { findLockfile } from "./project.ts";

const LOCKFILES = {
  "pnpm-lock.yaml": "pnpm",
  "pnpm-workspace.yaml": "pnpm",
  "yarn.lock": "yarn",
  "bun.lock": "bun",
  "bun.lockb": "bun",
};

function detectPackageManager(directory: string): string | undefined {
  const declaredManager = /^\w+(?=@)/.exec(String(readPackage(directory)?.packageManager))?.[0];
  if (declaredManager) return declaredManager;
  const readFile = (name: string) => fs.readFileSync(path.join(directory, name), "utf8");
  // npm updates a Yarn 1 lockfile together with package-lock.json, so such a yarn.lock is not a conflict.
  const isMaintainedByNpm = (name: string) =>
    name === "yarn.lock" && findLockfile(directory) && !readFile(name).includes("__metadata");
  const found = Object.entries(LOCKFILES).find(
    ([name]) => fs.existsSync(path.join(directory, name)) && !isMaintainedByNpm(name),
  );
  return found?.[1] ?? (findLockfile(directory) && "npm");
}

/** Returns the nearest ancestor of `directory` that declares workspaces. */
function findWorkspaceRoot(directory: string): string | undefined {
  const parent = path.dirname(directory);
  if (parent === directory) return undefined;
  const isRoot = readPackage(parent)?.workspaces || fs.existsSync(path.join(parent, "pnpm-workspace.yaml"));
  return isRoot ? parent : findWorkspaceRoot(parent);
}

/** Returns an error message if the project in `directory` uses another package manager, or else `undefined`. */
export function findManagerConflict(directory: string): string | undefined {
  const root = readPackage(directory) && findWorkspaceRoot(directory);
  const tool = detectPackageManager(directory) ?? (root && detectPackageManager(root));
  if (!tool || tool === "npm") return undefined;
  return `${directory} is a ${tool} project, whose lockfile npm would invalidate. Run "${tool} add" in a bash step, or set the task's "cwd" to another directory`;
}
