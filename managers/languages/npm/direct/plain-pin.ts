// A pin is the tree of one package in an empty project. If no entry depends on the platform or on other packages of the
// project, the pin is used as the lockfile unchanged, and arborist is not loaded.
import fs from "node:fs";
import path from "node:path";
import { readPackage } from "../../shared/node-modules.ts";
import { sortInBuildOrder } from "../commands.ts";
import { HIDDEN_LOCKFILE, type LockEntry, type LockTree } from "../project.ts";
import { hasInstallScripts } from "../scripts.ts";
import type { Installation, BuildOptions } from "./build.ts";
import { getLockedRelease } from "./registry.ts";
import type { StagedProject } from "./staged-project.ts";

const CONDITIONAL_FIELDS = [
  "optionalDependencies",
  "peerDependencies",
  "bundleDependencies",
  "hasShrinkwrap",
  "os",
  "cpu",
  "libc",
];
const RESOLVER_SETTINGS = ["engine-strict", "lockfile-version"];

export function isUnconditionalPin({ requests, settings }: BuildOptions, installed: LockTree): boolean {
  const [{ kind, pin } = {}, ...others] = requests;
  const isUnconditionalEntry = (entry: LockEntry) => !CONDITIONAL_FIELDS.some((field) => field in entry);
  return (
    kind === "registry" &&
    pin !== undefined &&
    others.length + Object.keys(installed).length === 0 &&
    !RESOLVER_SETTINGS.some((key) => settings.getString(key) !== undefined) &&
    Object.values(pin.packages).every(isUnconditionalEntry)
  );
}

export async function installPinnedTree(project: StagedProject): Promise<Installation> {
  const { directory, locked: tree } = project;
  const unpacked = sortInBuildOrder(Object.keys(tree));
  await project.installReleases(unpacked.map((location) => [location, getLockedRelease(location, tree[location]!)]));
  writeLockfiles(directory, tree);
  const scripted = unpacked.filter((location) => hasInstallScripts(path.join(directory, location)));
  return { tree, unpacked, scripted: scripted.map((location) => ({ location })) };
}

function writeLockfiles(project: string, tree: LockTree): void {
  const header = { name: path.basename(project), lockfileVersion: 3, requires: true };
  const writeLockfile = (name: string, packages: LockTree) =>
    fs.writeFileSync(path.join(project, name), `${JSON.stringify({ ...header, packages }, null, 2)}\n`);
  writeLockfile("package-lock.json", { "": { dependencies: readPackage(project)!.dependencies }, ...tree });
  writeLockfile(HIDDEN_LOCKFILE, tree);
}
