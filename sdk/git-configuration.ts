import path from "node:path";
import { readTextIfReadable } from "../core/util/file-system.ts";
import { getConfigHome } from "../core/util/home.ts";
import type { ReadContext } from "./contract/context.ts";
import type { IndexConfiguration } from "./contract/manager.ts";

/** The environment variables that can change which repository a git URL resolves to. */
const GIT_VARIABLES = /^GIT_(CONFIG|SSH)/;

export function listGitConfigFiles({ env, home }: ReadContext): string[] {
  const userFiles = [`${home}/.gitconfig`, `${getConfigHome({ env, home })}/git/config`];
  return [env.GIT_CONFIG_SYSTEM ?? "/etc/gitconfig", ...(env.GIT_CONFIG_GLOBAL ? [env.GIT_CONFIG_GLOBAL] : userFiles)];
}

/** Returns the files that can redirect a git URL: git's configuration with its includes, and SSH's host aliases. */
function listGitRedirectPaths(context: ReadContext): string[] {
  const files = new Set(listGitConfigFiles(context).map((file) => context.resolve(file)));
  for (const file of files) {
    for (const [, included = ""] of readTextIfReadable(file).matchAll(/(?:^|\])\s*path\s*=\s*"?([^"\n;#]+)/gim)) {
      const name = included.trim();
      files.add(name.startsWith("~") ? context.resolve(name) : path.resolve(path.dirname(file), name));
    }
  }
  return [...files, `${context.home}/.ssh/config`];
}

/** Returns the `indexConfiguration` of a manager that fetches only through git. */
export function getGitConfiguration(context: ReadContext): IndexConfiguration {
  return { paths: listGitRedirectPaths(context), variables: GIT_VARIABLES };
}

/** Adds git's files and variables to `configuration`, for a tool that may fetch through git. */
export function withGitConfiguration(
  configuration: Required<IndexConfiguration>,
  context: ReadContext,
): IndexConfiguration {
  const variables = new RegExp(
    `${configuration.variables.source}|${GIT_VARIABLES.source}`,
    configuration.variables.flags,
  );
  return { paths: [...configuration.paths, ...listGitRedirectPaths(context)], variables };
}
