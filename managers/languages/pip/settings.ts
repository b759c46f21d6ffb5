import path from "node:path";
import { type IndexConfiguration, type ReadContext, readTextIfReadable, withGitConfiguration } from "fitout/sdk";
import { listUserConfigPaths } from "../shared/build-setup.ts";
import { listLocalSources, listProjectFiles } from "./sources.ts";
import type { Item } from "./types.ts";

/** Matches the settings whose value may be a local path, including continuation lines. */
const LOCAL_SOURCES = /^(?:find[-_]links|constraint|requirement|(?:extra[-_])?index[-_]url) *[=:](.*(?:\n[ \t].*)*)/gim;

/** Lists pip's configuration files, and the local package sources that they reference. */
export function listSettingsFiles(context: ReadContext): string[] {
  const { env, home } = context;
  const files = ["/etc/pip.conf", "/etc/xdg/pip/pip.conf", `${home}/.pip/pip.conf`]
    .concat(listUserConfigPaths("pip/pip.conf", context))
    .concat(env.PIP_CONFIG_FILE || []);
  const variables = Object.entries(env).flatMap(([name, value]) => /^PIP_(.*)/s.exec(`${name}=${value}`)?.[1] ?? []);
  const settings = [...files.map(readTextIfReadable), ...variables].join("\n");
  const values = [...settings.matchAll(LOCAL_SOURCES)].flatMap(([, value]) => value!.match(/\S+/g) ?? []);
  const paths = values.map((value) => value.replace(/^file:(\/\/)?/, "")).filter((value) => !value.includes("://"));
  return files.concat(paths.map((file) => context.resolve(file)));
}

/**
 * Returns the paths and environment variables that affect how pip resolves `item`. The paths include the candidate
 * interpreters in directories that were newly added to PATH.
 */
export function getIndexConfiguration(item: Item, context: ReadContext): IndexConfiguration {
  const { python = "python3", venv } = item;
  const inherited = context.services.c9!.env.PATH?.split(path.delimiter) ?? [];
  const added = context.env.PATH?.split(path.delimiter).filter((directory) => !inherited.includes(directory)) ?? [];
  const interpreters = python.includes("/") ? [python] : added.map((directory) => path.join(directory, python));
  const environment = venv ?? context.env.VIRTUAL_ENV;
  const { requirementsFiles, packageFiles, projects, linkDirectories } = listLocalSources(item, context);
  const paths = [
    ...listSettingsFiles(context),
    ...(environment ? [path.join(environment, "pip.conf")] : []),
    ...[interpreters, requirementsFiles, packageFiles, linkDirectories].flat(),
    ...projects.flatMap(listProjectFiles),
  ];
  const configuration = { paths, variables: /^PIP_/ };
  const usesGit = [item.packages ?? "", ...requirementsFiles.map(readTextIfReadable)].join().includes("git+");
  return usesGit ? withGitConfiguration(configuration, context) : configuration;
}
