// Builds the new state of a project in a staging directory, without running npm or modifying the project.
import fs from "node:fs";
import path from "node:path";
import { getErrorCode, type PrepareContext, throwIfCancelled } from "fitout/sdk";
import type { PackageInventories } from "../contents.ts";
import type { LockTree } from "../project.ts";
import type { Request } from "../requests.ts";
import type { PendingScripts } from "../scripts.ts";
import type { Settings } from "../settings.ts";
import { Builder } from "./builder.ts";
import { toNpmError } from "./failures.ts";
import { NpmRequiredError, assertDirectInstallSupported } from "./unsupported.ts";

export interface BuildOptions {
  /** The directory of the target project. */
  directory: string;
  /** Whether to start from the existing package.json and packages in `directory`. */
  extends: boolean;
  requests: readonly Request[];
  settings: Settings;
  remove?: string[];
  /** The package locations to extract again, even if the installed packages appear intact. */
  reinstall?: readonly string[];
  /** Whether to copy a directory package. If false, the package must be symlinked, which requires npm. */
  copiesDirectories?: boolean;
  /** Whether to write only the lockfile, without installing packages. */
  lockOnly?: boolean;
  /** Whether to revalidate every cached packument with the registry. */
  revalidate?: boolean;
}

export interface Build {
  /** The staged project, with the new package.json, the lockfiles and the packages of `unpacked`. */
  project: string;
  /** The package name of each request. */
  names: string[];
  /** Every package of the resulting installation, whether newly extracted or already installed. */
  tree: LockTree;
  unpacked: string[];
  inventories: PackageInventories;
  /** The unpacked packages that have install scripts. */
  scripted: PendingScripts[];
}

export type Installation = Pick<Build, "tree" | "unpacked" | "scripted">;

async function runBuilder(options: BuildOptions, context: PrepareContext): Promise<Build> {
  const stage = fs.realpathSync(await context.files.stage(path.join(options.directory, "node_modules")));
  return new Builder(options, stage, context).buildStagedProject();
}

/** Builds the project in staging and returns the `Build`, or `undefined` if the build requires the user's npm. */
export async function buildProject(options: BuildOptions, context: PrepareContext): Promise<Build | undefined> {
  try {
    assertDirectInstallSupported(options);
    return await runBuilder(options, context).catch((error: unknown) => {
      // Retry with `revalidate: true`, because the requested version may be newer than the cached packument.
      if (getErrorCode(error) !== "ETARGET" || options.revalidate) throw error;
      return runBuilder({ ...options, revalidate: true }, context);
    });
  } catch (error) {
    throwIfCancelled(context.signal);
    // Fall back to npm on EOFFLINE, because npm's cache may contain a package that fitout's cache lacks, and on
    // EUSAGE, which means that the host has no download plugin.
    const requiresNpm = error instanceof NpmRequiredError || ["EOFFLINE", "EUSAGE"].includes(getErrorCode(error) ?? "");
    if (requiresNpm && context.which("npm")) return undefined;
    throw toNpmError(error, options.requests);
  }
}
