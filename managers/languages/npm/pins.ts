// A pin is the tree that npm resolves for one package in an empty directory.
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { FitoutError, type Json, type PrepareContext } from "fitout/sdk";
import { z } from "zod";
import { resolveDependency, getLocation } from "../shared/node-modules.ts";
import { queryNpm, getProjectFlags } from "./npm-command.ts";
import { isDistTag, parseSpecs, resolveLocalSources, type Spec } from "../shared/npm-specs.ts";
import { readDeclaredDependencies, readLockTree, type LockEntry, type LockTree } from "./project.ts";
import { Settings } from "./settings.ts";

const NAME_PATTERN = String.raw`(@[^/]+/)?[^/.][^/]*`;
const packageName = z.string().regex(new RegExp(`^${NAME_PATTERN}$`));
export const isPackageName = (name: unknown): name is string => packageName.safeParse(name).success;
const dependencies = z.record(packageName, z.string()).optional();
const stringList = z.array(z.string()).optional();

/** The fields of an npm lockfile entry that are independent of the enclosing project. */
const entrySchema = z.object({
  name: packageName.optional(),
  version: z.string().optional(),
  resolved: z.string().optional(),
  integrity: z.string().optional(),
  inBundle: z.boolean().optional(),
  hasInstallScript: z.boolean().optional(),
  hasShrinkwrap: z.boolean().optional(),
  bundleDependencies: stringList,
  os: stringList,
  cpu: stringList,
  libc: stringList,
  bin: z.record(z.string(), z.string()).optional(),
  engines: z.json().optional(),
  dependencies,
  optionalDependencies: dependencies,
  peerDependencies: dependencies,
  peerDependenciesMeta: z.json().optional(),
});

const pinSchema = z
  .object({
    name: packageName,
    /** The version range to write to package.json. This field is set only for a registry package. */
    declared: z.string().optional(),
    commit: z.string().optional(),
    packages: z.record(
      z.string().regex(new RegExp(`^node_modules/${NAME_PATTERN}(/node_modules/${NAME_PATTERN})*$`)),
      entrySchema,
    ),
  })
  .refine(({ name, packages }) => getLocation(name) in packages);

const storedSchema = z.array(pinSchema.nullable()).optional();

export type Pin = z.infer<typeof pinSchema>;

export function computeIntegrity(file: string): string {
  return `sha512-${createHash("sha512").update(fs.readFileSync(file)).digest("base64")}`;
}

/** Creates a temporary project directory with a symlink to the .npmrc in `context.cwd`, and returns its path. */
export async function createTemporaryProject(context: PrepareContext): Promise<string> {
  const temporaryProject = fs.realpathSync(await context.files.stage(path.join(context.cwd, "node_modules")));
  const settings = path.join(context.cwd, ".npmrc");
  if (fs.existsSync(settings)) fs.symlinkSync(settings, path.join(temporaryProject, ".npmrc"));
  return temporaryProject;
}

function assertEntryPortable(spec: Spec, location: string, { link, resolved = "" }: LockEntry): void {
  const hasCredentials = /^(git\+)?https?:\/\/[^/]*@/.test(resolved);
  if (!link && !resolved.startsWith("file:") && !hasCredentials) return;
  const reason = hasCredentials ? "has a URL that contains credentials" : "is a local path";
  throw new FitoutError("ENPM", `${spec.specifier} cannot be pinned: the dependency ${location} ${reason}`);
}

/**
 * Replaces dist-tags such as `latest` in the dependencies of `packages` with the resolved versions. Otherwise, npm
 * would query the registry again to resolve each tag.
 */
function replaceDistTags(packages: LockTree): void {
  for (const [from, entry] of Object.entries(packages)) {
    for (const dependencies of [entry.dependencies ?? {}, entry.optionalDependencies ?? {}]) {
      for (const [name, specifier] of Object.entries(dependencies)) {
        const found = resolveDependency(from, name, (location) => location in packages);
        if (found && isDistTag(specifier)) dependencies[name] = packages[found]!.version!;
      }
    }
  }
}

/** Resolves `spec` in an empty project, and returns the directory with its package.json and lockfile. */
async function lockPackage(spec: Spec, settings: Settings, context: PrepareContext): Promise<string> {
  const { buildProject } = await import("./direct/build.ts");
  const options = {
    directory: context.cwd,
    extends: false,
    requests: [spec],
    settings,
    lockOnly: true,
    revalidate: true,
  };
  const built = await buildProject(options, context);
  if (built) return built.project;
  const temporaryProject = await createTemporaryProject(context);
  const lockOnly = ["--package-lock-only", "--package-lock=true", "--lockfile-version=3", "--prefer-online"];
  const flags = [
    ...getProjectFlags(temporaryProject),
    ...lockOnly,
    "--omit-lockfile-registry-resolved",
    "--ignore-scripts",
  ];
  await queryNpm(
    "resolve",
    { command: "install", flags, arguments: [spec.argument], subjects: [spec] },
    temporaryProject,
    context,
  );
  return temporaryProject;
}

async function resolvePin(spec: Spec, settings: Settings, context: PrepareContext): Promise<Pin> {
  const temporaryProject = await lockPackage(spec, settings, context);
  const [name, declared] = Object.entries(readDeclaredDependencies(temporaryProject))[0]!;
  const { "": _project, ...packages } = readLockTree(temporaryProject);
  const root = packages[getLocation(name)]!;
  const commit = spec.kind === "git" ? root.resolved?.split("#")[1] : undefined;
  // Omit `root.resolved`: the installer specifies the source, which may contain a token or a local path.
  delete root.resolved;
  for (const [location, entry] of Object.entries(packages)) assertEntryPortable(spec, location, entry);
  replaceDistTags(packages);
  return pinSchema.parse({ name, declared: spec.kind === "registry" ? declared : undefined, commit, packages });
}

/** Returns one pin for each package of `item`, and `null` for a directory, which is symlinked instead of installed. */
export async function resolvePins(item: string, context: PrepareContext): Promise<Json | undefined> {
  const specs = parseSpecs(item, context);
  resolveLocalSources(
    specs.filter(({ kind }) => kind !== "directory"),
    context,
  );
  const settings = new Settings(context, context.cwd);
  // Omit registry URLs, so that the pin works with any mirror.
  settings.values["omit-lockfile-registry-resolved"] = "true";
  const pins: (Pin | null)[] = [];
  for (const spec of specs) pins.push(spec.kind === "directory" ? null : await resolvePin(spec, settings, context));
  return pins.some(Boolean) ? (JSON.parse(JSON.stringify(pins)) as Json) : undefined;
}

/** Validates the lockfile entry `stored`, and returns the pin for each of `specs`. */
export function parsePins(stored: unknown, specs: readonly Spec[], context: PrepareContext): (Pin | undefined)[] {
  const hint = 'Run "fitout lock".';
  const pins = storedSchema.safeParse(stored);
  if (!pins.success)
    throw new FitoutError("ENOTPINNED", `the lockfile entry for ${specs[0]!.specifier} is invalid`, { hint });
  return specs.map((spec, index) => {
    const pin = pins.data?.[index] ?? undefined;
    const pinned = pin?.packages[getLocation(pin.name)]?.integrity;
    const isStale = spec.kind === "tarball" && pin && pinned !== computeIntegrity(spec.source!);
    if (context.locked && (isStale || (!pin && spec.kind !== "directory"))) {
      const reason = isStale ? "has changed since it was pinned" : "is not pinned by the lockfile";
      throw new FitoutError("ENOTPINNED", `${spec.specifier} ${reason}`, { hint });
    }
    return isStale ? undefined : pin;
  });
}

/** Returns the URL or path of the pinned package at `location`, or `undefined` for a registry package. */
export function getPinnedSource(spec: Spec, pin: Pin, location: string): string | undefined {
  if (location !== getLocation(pin.name)) return pin.packages[location]!.resolved;
  return spec.kind === "git" ? `${spec.source!.split("#")[0]}#${pin.commit}` : spec.source;
}
