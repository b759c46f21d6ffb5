import type { PrepareContext } from "fitout/sdk";
import npa from "npm-package-arg";
import semver from "semver";
import { getLocation, readPackage } from "../shared/node-modules.ts";
import { parseSpecs, type Spec } from "../shared/npm-specs.ts";
import { toNpmError } from "./direct/failures.ts";
import { resolveManifest } from "./direct/prefetch.ts";
import { Registry } from "./direct/registry.ts";
import { Settings } from "./settings.ts";
import { getNodeVersion } from "./toolchain.ts";

/** Returns the packages in `project` for which the registry has a newer version that satisfies the entry in `specs`. */
export async function findOutdatedSpecs(
  project: string,
  specs: readonly Spec[],
  settings: Settings,
  context: PrepareContext,
) {
  const registry = new Registry(settings, context, true);
  const findNewerVersion = async (spec: Spec) => {
    const name = spec.name!;
    const current = semver.valid(readPackage(project, getLocation(name))?.version);
    if (!current || semver.valid(spec.range)) return [];
    const { version: latest } = await resolveManifest(
      npa(spec.argument),
      registry,
      await getNodeVersion(context),
    ).catch((error: unknown) => Promise.reject(toNpmError(error, [spec], "look up")));
    return semver.gt(latest, current) ? [{ name, current, latest }] : [];
  };
  return (await Promise.all(specs.filter(({ kind }) => kind === "registry").map(findNewerVersion))).flat();
}

/** Lists the packages of `item` that are outdated in the node_modules of `project`. */
export function listOutdatedPackages(item: string, project: string, context: PrepareContext) {
  return findOutdatedSpecs(project, parseSpecs(item, context), new Settings(context, project), context);
}
