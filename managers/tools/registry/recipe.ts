// Converts a release into a recipe for one machine: a tree of steps, and the links to create afterwards.
import path from "node:path";
import { type Environment, FitoutError, type ToolRelease, type Tree } from "fitout/sdk";
import { z } from "zod";
import { buildServiceUrl } from "../tool/urls.ts";
import { type Command, parseCommand } from "../tool/commands.ts";
import { type Asset, createDownloadSteps } from "../tool/downloads.ts";
import type { Link } from "../tool/links.ts";
import { withEntryErrors } from "./entry.ts";
import { interpolateExpressions } from "./expressions.ts";
import { type PackageUrl, parsePackageUrl, validatePlainName } from "./package-url.ts";
import { type Machine, formatMachine, matchesTarget } from "./platforms.ts";

export interface Recipe {
  /** The install steps, in which paths are relative to the tool's directory. */
  install: Tree;
  commands: Command[];
  links: Link[];
}

const oneOrMore = z.union([z.string().transform((text) => [text]), z.array(z.string()).min(1)]);
const variant = z.looseObject({ target: oneOrMore.optional() });
const variants = z.union([variant.transform((value) => [value]), z.array(variant)]).optional();
/** Matches a local path, which would make a package manager link to or build in a directory of the user. */
const LOCAL_PATH = /[\s@](\/|\.|~(?![\d=>]))|\.\.|\b(file|link):/i;
const packageSpec = z
  .string()
  .refine((spec) => /^[\w@]/.test(spec) && !LOCAL_PATH.test(spec), "expected a package's name");
const text = z.union([z.string(), z.number(), z.boolean()]).transform(String);

const sourceSchema = z.looseObject({
  supported_platforms: oneOrMore.optional(),
  extra_packages: z.array(packageSpec).default([]),
  asset: variants,
  download: variants,
  build: variants,
});
const filesSchema = z.object({ file: oneOrMore, target_platform: z.string().optional() });
const urlsSchema = z.object({ files: z.record(z.string(), z.url({ protocol: /^https?$/ })) });
const buildSchema = z.object({ run: z.string(), env: z.record(z.string(), text).default({}) });

/** Returns `file` normalized, or throws if it could resolve outside its base directory. */
function validateRelativePath(file: string): string {
  // Steps receive the normalized path, in which `./~` is the home directory. `...gz` would be decompressed to `..`.
  if (file === "" || /(^|\/)\.\./.test(file) || /^[/~]|\0|\{\{/.test(path.normalize(file))) {
    throw new Error(`the path "${file}" resolves outside the tool's directory`);
  }
  return path.normalize(file);
}

/** Splits `file` into `remote` and `local` paths. `remote:directory/` sets the directory; `remote:local` renames. */
function parseFileMapping(file: string): { remote: string; local: string } {
  const [remote = "", local = remote] = file.split(":");
  return {
    remote: validateRelativePath(remote),
    local: validateRelativePath(local.endsWith("/") ? local + remote : local),
  };
}

function createPackageSteps(
  { type, name, version, qualifiers, subpath }: PackageUrl,
  extras: string[],
): Tree | undefined {
  const parseQualifierList = (qualifier: string) =>
    qualifiers
      .get(qualifier)
      ?.split(",")
      .map((spec) => validatePlainName(qualifier, spec.trim()));
  switch (type) {
    case "npm": {
      const packages = [`${name}@${version}`, ...extras];
      const allowScripts = packages.map((spec) => spec.replace(/(?<=.)@.*/, ""));
      return { "fitout:npm": { packages: packages.join(" "), allowScripts } };
    }
    case "pypi": {
      const packageSpecifier = `${name}${qualifiers.has("extra") ? `[${parseQualifierList("extra")!.join()}]` : ""}==${version}`;
      return { "fitout:pip": [packageSpecifier, ...extras].map((packages) => ({ packages, venv: "venv" })) };
    }
    case "gem":
      return {
        "fitout:gem": [`${name}:${version}`, ...extras].map((packages) => ({ packages, home: ".", hint: false })),
      };
    case "golang": {
      const packageSpecifier = `${name}${subpath ? `/${subpath}` : ""}@${version}`;
      return { "fitout:go": [packageSpecifier, ...extras].map((modulePath) => ({ package: modulePath, bin: "bin" })) };
    }
    case "cargo": {
      const git = qualifiers.get("repository_url");
      const from = git
        ? { crate: name, git, [qualifiers.get("rev") === "true" ? "rev" : "tag"]: version }
        : { crate: `${name}@${version}` };
      const locked = qualifiers.get("locked") !== "false";
      return { "fitout:cargo": { ...from, features: parseQualifierList("features"), locked, bin: "bin" } };
    }
  }
}

/** Returns steps that run `build` in a copy of the clone, since uninstall keeps a clone that has local changes. */
function createBuildSteps({ type, name, version }: PackageUrl, build: unknown, env: Environment) {
  const { run, env: buildEnv } = buildSchema.parse(build);
  const createScriptStep = (code: string) => ({ "fitout:bash": { code, strict: true, writes: "." } });
  if (type !== "github") return { install: createScriptStep(run), env: buildEnv };
  const target = `../${encodeURIComponent(version)}.source`;
  const clone = { url: buildServiceUrl("FITOUT_GITHUB_URL", env, `${name}.git`), ref: version, depth: 1, target };
  return { install: [{ "fitout:git": clone }, createScriptStep(`cp -Rf "${target}/." .\n${run}`)], env: buildEnv };
}

function listAssets({ type, name, version }: PackageUrl, chosen: unknown, mirrors: Environment[]): Asset[] {
  if (type === "generic") {
    return Object.entries(urlsSchema.parse(chosen).files).map(([file, url]) => ({
      file: validateRelativePath(file),
      url,
    }));
  }
  const { file, target_platform: platform } = filesSchema.parse(chosen);
  const segments = [name, ...(platform ? [validatePlainName("platform", platform)] : []), version, "file"];
  const getAssetUrl = (remote: string, env: Environment) =>
    type === "github"
      ? buildServiceUrl("FITOUT_GITHUB_URL", env, name, "releases/download", version, remote)
      : buildServiceUrl("FITOUT_OPENVSX_URL", env, "api", ...segments, remote);
  return file.map(parseFileMapping).map(({ remote, local }) => {
    const urls = [...new Set(mirrors.map((env) => getAssetUrl(remote, env)))];
    return { file: local, url: urls.length > 1 ? urls : urls[0]! };
  });
}

function readRecipe(
  release: ToolRelease,
  machine: Machine,
  hostEnv: Environment,
): Recipe & { env?: Record<string, string> } {
  const env = { ...release.servers, ...hostEnv };
  const version = validatePlainName("version", release.version);
  const id = { ...parsePackageUrl(release.source.id), version };
  const { asset, download, build, ...fields } = sourceSchema.parse(release.source);
  const createUnavailableError = (reason: string, details?: string[]) =>
    new FitoutError("ENOTAVAILABLE", `${release.name} ${reason}`, { details });
  const createPlatformError = (targets: string[]) =>
    createUnavailableError(`is not available for ${formatMachine(machine)}`, [
      `the registry has it for ${targets.join(", ")}`,
    ]);

  if (fields.supported_platforms && !matchesTarget(fields.supported_platforms, machine)) {
    throw createPlatformError(fields.supported_platforms);
  }
  const offered = Object.entries({ asset, download, build }).find(([, list]) => list) ?? [];
  const [kind, choices] = ["github", "generic", "openvsx"].includes(id.type) ? offered : [];
  const selectedVariant = choices?.find(({ target }) => !target || matchesTarget(target, machine));
  if (choices && !selectedVariant) throw createPlatformError(choices.flatMap(({ target = [] }) => target));

  // `run` is shell code, in which braces are not expressions.
  const { run, ...data } = selectedVariant ?? {};
  const versionScope = { values: { version }, machine };
  const chosen = interpolateExpressions(data, versionScope);
  const source = interpolateExpressions(fields, versionScope);
  const toLocalPath = (file: unknown): unknown =>
    Array.isArray(file) ? file.map(toLocalPath) : typeof file === "string" ? parseFileMapping(file).local : file;
  const values = { version, source: { ...source, [kind ?? "asset"]: { ...chosen, file: toLocalPath(chosen.file) } } };
  const resolveLinks = (table: Record<string, string> = {}) =>
    Object.entries(interpolateExpressions(table, { values, machine })).filter(([, target]) => target !== "");

  const extras = z.array(packageSpec).parse(source.extra_packages);
  const packages = createPackageSteps(id, extras);
  if (!packages && !kind) {
    if (["github", "generic", "openvsx"].includes(id.type))
      throw new Error(`the ${id.type} source has no "asset", "download" or "build" field`);
    throw createUnavailableError(`has the unsupported source type "${id.type}"`);
  }
  const commands = resolveLinks(release.bin).map(([name, target]) => parseCommand(name, target));
  for (const command of commands) command.file = validateRelativePath(command.file);
  const links = (["share", "opt"] as const).flatMap((area) =>
    resolveLinks(release[area]).map(([to, from]) => ({
      from: validateRelativePath(from),
      to: path.join(area, validateRelativePath(to)),
    })),
  );
  const reservedLink = links.find(({ to }) => /^share(\/?$|\/fitout(\/|$))/i.test(to));
  if (reservedLink) throw new Error(`the link path ${reservedLink.to} is reserved for other tools`);

  // Commands are resolved through npm's bin links, so override a `bin-links=false` in the user's .npmrc.
  if (packages) return { install: packages, env: { npm_config_bin_links: "true" }, commands, links };
  if (kind === "build") return { ...createBuildSteps(id, { ...chosen, run }, env), commands, links };
  // A lockfile indexes checksums by URL, so the pinned URL is kept as a fallback after this machine's mirror.
  const mirrors = release.servers ? [env, release.servers] : [env];
  return { install: createDownloadSteps(listAssets(id, chosen, mirrors), commands), commands, links };
}

/** Returns the recipe for `release`. Throws ENOTAVAILABLE if `machine` or the source type is unsupported. */
export function createRecipe(release: ToolRelease, machine: Machine, env: Environment) {
  return withEntryErrors(release.name, () => readRecipe(release, machine, env));
}
