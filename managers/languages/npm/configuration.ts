import path from "node:path";
import { type IndexConfiguration, type ReadContext, withGitConfiguration } from "fitout/sdk";
import { parseSpecs } from "../shared/npm-specs.ts";
import { Settings } from "./settings.ts";

/**
 * Returns the config files and environment variables that affect the resolution of `packages`. The .npmrc in
 * `context.cwd` is included for `npm-g` as well, because the `pin` hook reads that file.
 */
export function getIndexConfiguration(packages: string, context: ReadContext): IndexConfiguration {
  const { userFile, globalFile } = new Settings(context, context.cwd);
  const specs = parseSpecs(packages, context);
  const tarballs = specs.flatMap(({ kind, source }) => (kind === "tarball" ? source! : []));
  const configuration = {
    paths: [path.join(context.cwd, ".npmrc"), userFile, globalFile, ...tarballs],
    variables: /^npm_config_/i,
  };
  return specs.some(({ kind }) => kind === "git") ? withGitConfiguration(configuration, context) : configuration;
}
