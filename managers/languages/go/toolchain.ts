import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import {
  type Environment,
  FitoutError,
  expandAbsoluteGlob,
  type PrepareContext,
  withGitConfiguration,
} from "fitout/sdk";
import { isLocalPath, type Release, type Toolchain } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";
import { listUserConfigPaths, trackBuildSetup } from "../shared/build-setup.ts";
import { createPackageError } from "../shared/package-error.ts";
import type { GoItem } from "./index.ts";

/** A `go list` template that prints the files of local packages, and omits packages in the module cache. */
const LOCAL_FILES_TEMPLATE = [
  `{{if .Module}}{{if or .Module.Main (and .Module.Replace (not .Module.Replace.Version))}}{{println .Module.GoMod}}`,
  ...["GoFiles", "CgoFiles", "EmbedPatterns"].map((field) => `{{range .${field}}}{{$.Dir}}/{{println .}}{{end}}`),
  `{{end}}{{end}}`,
].join("");

const GO_ARCH: Record<string, string> = { x64: "amd64", ia32: "386", ppc64: "ppc64le" };

/**
 * Splits `specifier` at "@" and returns `name` and `query`. A numeric version is prefixed with "v", because Go treats
 * "1.2.3" as a branch name.
 */
function parsePackage({ package: specifier }: GoItem) {
  const [name = specifier, query = "latest"] = specifier.split("@");
  return { name, query: query.replace(/^(?=\d+(\.\d+|$))(?!\d{7})/, "v") };
}

/**
 * Returns the working directory and the package argument for building `item`. For a remote package, `cwd` is `/`, so
 * that no go.mod or go.work file applies.
 */
function getBuildTarget(item: GoItem, release: Release | undefined, context: PrepareContext) {
  if (!isLocalPath(item.package)) {
    const { name, query } = parsePackage(item);
    return { cwd: "/", argument: `${name}@${release?.version ?? query}` };
  }
  const [directory = "", wildcard = ""] = item.package.split(/(\/\.\.\.)$/);
  return { cwd: context.resolve(directory), argument: `.${wildcard}` };
}

/** Returns the settings from `go env` for `item`, overriding project-specific values that make `go install` fail. */
async function readGoSettings(item: GoItem, context: PrepareContext) {
  const args = ["env", "GOMODCACHE", "GOHOSTOS", "GOHOSTARCH", "GOFLAGS"];
  const { stdout } = await context.query("go", args, { cwd: "/", env: { GO111MODULE: "on" } });
  const [GOMODCACHE = "", GOOS, GOARCH, flags = ""] = stdout.split("\n");
  // `GOFLAGS` must not be empty, or Go falls back to the value saved by `go env -w`.
  const GOFLAGS = isLocalPath(item.package) ? flags : `${flags.replace(/(^|\s)--?mod(file)?=\S*/g, "")} -modcacherw`;
  return { GOMODCACHE, GOOS, GOARCH, GOFLAGS, GO111MODULE: "on", GIT_TERMINAL_PROMPT: "0" };
}

/**
 * Returns the environment for `go`. If the user has no module cache, `GOMODCACHE` is set to fitout's cache, to avoid
 * creating a read-only ~/go.
 */
async function getGoEnvironment(item: GoItem, context: PrepareContext): Promise<Environment> {
  const goSettings = await readGoSettings(item, context);
  const hasUserCache = context.env.GOMODCACHE ?? fs.existsSync(goSettings.GOMODCACHE);
  const cache = hasUserCache ? goSettings.GOMODCACHE : path.join(context.services.c9!.cacheFolder, "go");
  const cached = context.offline ? [path.join(cache, "cache/download")] : [];
  const directories = context.vendored && fs.existsSync(context.vendored) ? [context.vendored] : cached;
  // Skip the checksum database: modules in a bundle or in the cache were verified when they were downloaded.
  const proxyEnv = directories[0] && { GOPROXY: pathToFileURL(directories[0]).href, GONOPROXY: "none", GONOSUMDB: "*" };
  // Go stores the checksum database's state in `GOPATH`, regardless of `GOMODCACHE`.
  const gopathEnv = !hasUserCache && !context.env.GOPATH && { GOPATH: cache };
  return { ...goSettings, GOMODCACHE: cache, ...gopathEnv, ...proxyEnv };
}

async function queryGo(
  args: string[],
  item: GoItem,
  options: { cwd: string; env: Environment },
  context: PrepareContext,
) {
  const { exitCode, stdout, stderr } = await context.query("go", args, options);
  if (exitCode === 0) return stdout;
  throw createPackageError("EGO", `"go ${args[0]}" failed for the package`, [{ specifier: item.package }], stderr);
}

/** Matches the entries of a package directory that are not build inputs: subdirectories, tests and non-source files. */
const NOT_IN_PACKAGE = /_test\.go$|(?<!\.(go|c|cc|cpp|h|s))$/;

/** Matches the directories that `/...` skips, and every file that is not a source file. */
const NOT_IN_PATTERN = /(^|\/)([._][^/]*|testdata|vendor)\/$|_test\.go$|(?<!\/|\.(go|c|cc|cpp|h|s))$/;

/**
 * Registers `paths` as dependencies of the task. Also registers the matches of each embed pattern and the directory of
 * each .go file, so that added or deleted files are detected.
 */
async function registerSourceDependencies(paths: string[], context: PrepareContext): Promise<void> {
  const sources = paths.map((file) => file.replace("/all:", "/"));
  const matches = (await Promise.all(sources.map(expandAbsoluteGlob))).flat();
  for (const file of new Set([...sources, ...matches])) context.dependOn(file);
  const directories = new Set(sources.filter((file) => file.endsWith(".go")).map((file) => path.dirname(file)));
  for (const directory of directories) context.dependOn(directory, { exclude: NOT_IN_PACKAGE });
}

function listSettingsFiles(context: PrepareContext): string[] {
  return context.env.GOENV ? [context.env.GOENV] : listUserConfigPaths("go/env", context);
}

const toolchain: Toolchain<GoItem> = {
  getIndexConfiguration: (_, context) =>
    withGitConfiguration({ paths: listSettingsFiles(context), variables: /^GO/ }, context),

  parseRequest(item) {
    const spec = item.package;
    return isLocalPath(spec)
      ? { name: spec, spec, directory: spec.replace(/\/\.\.\.$/, "") }
      : { name: parsePackage(item).name, spec };
  },

  /**
   * Returns the latest release that satisfies `item`. Queries each prefix of the import path as a module path, longest
   * first, because the longest matching module path provides the package.
   */
  async resolveLatestRelease(item, context) {
    const { name, query } = parsePackage(item);
    const options = { cwd: "/", env: await getGoEnvironment(item, context) };
    const errorMessages = [];
    for (let module = name.replace(/\/\.\.\.$/, ""); module !== "."; module = path.posix.dirname(module)) {
      const args = ["mod", "download", "-modcacherw", "-json", `${module}@${query}`];
      const { exitCode, stdout, stderr } = await context.query("go", args, options);
      const found = JSON.parse(stdout || "{}") as { Version: string; Sum?: string; Error?: string };
      if (exitCode === 0) return { version: found.Version, sum: found.Sum };
      errorMessages.push(found.Error ?? stderr);
    }
    throw createPackageError("EGO", "go could not find", [{ specifier: item.package }], errorMessages.join("\n"));
  },

  async buildExecutables(item, release, stage, context) {
    const { cwd, argument } = getBuildTarget(item, release, context);
    const bin = path.join(stage, "bin");
    trackBuildSetup(listSettingsFiles(context), context);
    const options = { cwd, env: { ...(await getGoEnvironment(item, context)), GOBIN: bin } };
    if (isLocalPath(item.package)) {
      const files = await queryGo(
        ["list", "-modcacherw", "-deps", "-f", LOCAL_FILES_TEMPLATE, argument],
        item,
        options,
        context,
      );
      await registerSourceDependencies(files.split("\n").filter(Boolean), context);
      if (argument.endsWith("...")) context.dependOn(cwd, { exclude: NOT_IN_PATTERN });
      context.dependOn(path.join(findProjectRoot(cwd, "go.work") ?? findProjectRoot(cwd, "go.mod") ?? cwd, "go.work"));
    }
    const args = ["install", "-modcacherw", argument];
    const { exitCode, output } = await context.run("go", args, { ...options, allowFailure: true });
    if (exitCode !== 0) throw createPackageError("EGO", "go could not build", [{ specifier: item.package }], output);

    const { stdout } = await context.query("go", ["version", "-m", bin], options);
    const [, version = "(devel)", sum] = /^\tmod\t\S+\t(\S+)(?:\t(h1:\S+))?/m.exec(stdout) ?? [];
    if (!release?.sum || !sum || sum === release.sum) return { version, sum };
    throw new FitoutError("ECHECKSUM", `checksum mismatch for the source of ${argument}`, {
      details: [`expected ${release.sum}, got ${sum}`],
      hint: 'If the module was replaced intentionally, run "fitout upgrade".',
    });
  },

  /** Writes the build's modules to `directory` in module proxy layout, using a dry run with an empty module cache. */
  async vendorSources(item, release, directory, context) {
    const { cwd, argument } = getBuildTarget(item, release, context);
    const cache = await context.files.stage(directory);
    const target = { GOOS: context.platform, GOARCH: GO_ARCH[context.arch] ?? context.arch, GOBIN: undefined };
    const env = { ...(await readGoSettings(item, context)), ...target, GOMODCACHE: cache, GOPATH: cache };
    await queryGo(["install", "-modcacherw", "-n", argument], item, { cwd, env }, context);
    const downloads = path.join(cache, "cache/download");
    const shouldCopyFile = (file: string) => !/\.(lock|ziphash)$/.test(file) && file !== path.join(downloads, "sumdb");
    if (fs.existsSync(downloads)) fs.cpSync(downloads, directory, { recursive: true, filter: shouldCopyFile });
  },
};

export default toolchain;
