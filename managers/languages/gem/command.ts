import path from "node:path";
import { type Environment, FitoutError, type PrepareContext } from "fitout/sdk";
import { resolveLocalPackage } from "../shared/local-package.ts";
import { listSpecifiers, parseLocalPath } from "../shared/package-string.ts";
import type { GemItem } from "./index.ts";

export interface GemRequest {
  /** The specifier as written in the item. */
  specifier: string;
  name?: string;
  /** The argument for `gem install`: `name`, `name:version` or the absolute path of a file. */
  argument: string;
  local: boolean;
}

function parseGem(specifier: string, context: PrepareContext): GemRequest {
  const file = parseLocalPath(specifier, context);
  if (file) return { specifier, argument: resolveLocalPackage(file, context), local: true };
  const [, name, version] = /^(\w[\w.-]*)(?:[:@](.+))?$/.exec(specifier) ?? [];
  if (!name) {
    throw new FitoutError("ESPEC", `"${specifier}" is not a valid gem specifier`, {
      hint: 'Use "name", "name:1.2.0" or a .gem file.',
    });
  }
  return { specifier, name, argument: version ? `${name}:${version}` : name, local: false };
}

export function parseGems(items: readonly GemItem[], context: PrepareContext): GemRequest[] {
  return items
    .flatMap(({ packages }) => listSpecifiers(packages, context))
    .map((specifier) => parseGem(specifier, context));
}

/**
 * Returns the environment variables for the `gem` command. `GEM_SPEC_CACHE` defaults to fitout's cache directory,
 * because uninstall would not remove a spec cache in the user's gem directory.
 */
export function getGemEnvironment({ env, services, resolve }: PrepareContext): Environment {
  // Make the `GEMRC` paths absolute, because gem may run in another working directory.
  const files = env.GEMRC?.split(path.delimiter).filter(Boolean);
  return {
    GEM_SPEC_CACHE: env.GEM_SPEC_CACHE ?? path.join(services.c9!.cacheFolder, "gem"),
    GEMRC: files?.map((file) => resolve(file)).join(path.delimiter),
  };
}

/**
 * Calls `install("--local")` if `offline` is set or all `gems` are files, and falls back to `install()`. Without
 * `--local`, gem queries its remote sources even for dependencies that local files satisfy.
 */
export async function runWithRemoteFallback<Result extends { output: string }>(
  gems: readonly GemRequest[],
  install: (...flags: string[]) => Promise<Result>,
  { offline }: PrepareContext,
): Promise<Result> {
  const result = offline || gems.every(({ local }) => local) ? await install("--local") : undefined;
  return result && (offline || !/could not find|unable to resolve/i.test(result.output)) ? result : install();
}
