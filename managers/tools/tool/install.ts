import { fileURLToPath } from "node:url";
import {
  type Context,
  FitoutError,
  type InstallEvent,
  isObject,
  type PrepareContext,
  getFileFingerprint,
  type ToolRelease,
} from "fitout/sdk";
import { getMirrorVariables, listRegistryUrls } from "./urls.ts";
import { addCommands, findMissingInterpreter } from "./commands.ts";
import { getVersionDirectory, writeToolMetadata } from "./directory.ts";
import { isRange, parseItem, type ToolItem } from "./item.ts";
import { addLinks } from "./links.ts";
import { getPin } from "./pins.ts";
import { parseRelease } from "../registry/entry.ts";
import { type Recipe, createRecipe } from "../registry/recipe.ts";

/** The release data stored in receipts and lockfiles. */
type StoredRelease = ToolRelease | Pick<ToolRelease, "version">;
export type ToolRecord = { item: ToolItem; release: StoredRelease; node?: string };

export interface ResolvedTool extends Recipe {
  release: ToolRelease;
  directory: string;
  deprecated?: string;
}

const CREDENTIAL = /:\/\/[^/\s"]*@|:\/\/[^\s"]*[?&]([^=&"]*(token|key|sig|secret|pass|auth|credential)|[^=&"]+["&])/i;

/**
 * Returns `release`, or only `release.version` if a URL contains a credential. The omitted fields are read from the
 * registry on the next install.
 */
const toStoredRelease = (release: ToolRelease): StoredRelease =>
  CREDENTIAL.test(JSON.stringify([release.source, release.servers])) ? { version: release.version } : release;

function findInstalledRelease(item: ToolItem, context: PrepareContext): StoredRelease | undefined {
  return context.previous.map(({ after }) => after as ToolRecord).find((recorded) => recorded.item === item)?.release;
}

/** Returns the local registry `files`, and the `cwd` against which a relative registry path resolves. */
function findLocalRegistries({ env, options, folder: directory, services }: PrepareContext) {
  const cwd = options.env?.FITOUT_TOOL_REGISTRY ? directory : services.c9!.cwd;
  const urls = listRegistryUrls({ env, cwd }, services.c9!).filter((url) => url.startsWith("file:///"));
  return { cwd, files: urls.map((url) => fileURLToPath(url)) };
}

export function getIndexConfiguration(item: ToolItem, context: PrepareContext) {
  const pinned = context.pin(item);
  if (isObject(pinned) && pinned.source && !context.upgrade) return { paths: [] };
  return { paths: findLocalRegistries(context).files, variables: /^FITOUT_(TOOL_REGISTRY|GITHUB_URL)$/ };
}

async function findRegistryEntry(name: string, context: PrepareContext, fresh: boolean) {
  const { env, offline, signal, services } = context;
  const { cwd, files } = findLocalRegistries(context);
  context.trackDependency("local registries", () => getFileFingerprint(files));
  const since = await context.once(`first look at ${getFileFingerprint(files)}`, async () => performance.now());
  const onEvent = (event: InstallEvent) => event.type === "message" && context.notify(event.level, event.text);
  return services.toolRegistry!.find(name, { env, cwd, offline, signal, since, fresh, onEvent });
}

const isVersionAllowed = async (range: string | undefined, version: string) =>
  range === undefined || (await import("./versions.ts")).isWithinRange(version, range);

/** Resolves `item` from the lockfile, else from the receipt (unless `context.upgrade`), else from the registry. */
async function resolveRelease(
  item: ToolItem,
  context: PrepareContext,
): Promise<{ release: ToolRelease; deprecated?: string }> {
  const { name, version: requested } = parseItem(item);
  const installed = findInstalledRelease(item, context);
  const loadStoredRelease = async (stored: unknown) =>
    isObject(stored) && typeof stored.version === "string" && !stored.source
      ? { release: await (await findRegistryEntry(name, context, false)).getRelease(stored.version) }
      : { release: parseRelease(name, stored) };
  const stored = getPin(item, name, context) ?? (context.upgrade ? undefined : installed);
  if (stored) return loadStoredRelease(stored);

  const entry = await findRegistryEntry(name, context, context.upgrade);
  const { version, deprecated } = entry.info;
  if (requested !== undefined && !isRange(requested)) return { release: await entry.getRelease(requested), deprecated };
  if (await isVersionAllowed(requested, version)) return { release: await entry.getRelease(), deprecated };
  if (installed) return loadStoredRelease(installed);
  throw new FitoutError(
    "ENOTAVAILABLE",
    `the registry has ${name} ${version}, which is not in the range ${requested}`,
    {
      hint: "A registry lists only the current version. To install an older one, specify its exact version.",
    },
  );
}

export async function composeSteps(item: ToolItem, context: PrepareContext) {
  const { release, deprecated } = await resolveRelease(item, context);
  const { env, ...recipe } = createRecipe(release, context, context.env);
  const directory = getVersionDirectory(context.installPrefix, release.name, release.version);
  return {
    install: recipe.install,
    cwd: directory,
    env,
    prepared: { ...recipe, release, directory, deprecated },
  };
}

export async function findUnmetPrecondition(item: ToolItem, context: PrepareContext): Promise<string | undefined> {
  const { prepared } = await composeSteps(item, context);
  const missing = findMissingInterpreter(prepared.commands, context);
  return missing && `${prepared.release.name} needs ${missing}, which is not on PATH`;
}

export async function finishInstall(item: ToolItem, context: Context<ResolvedTool, ToolRecord>): Promise<void> {
  const { release, directory, commands, links, deprecated } = context.prepared;
  const { name, version } = release;
  const { files, node } = await addCommands(commands, directory, context);
  await addLinks(links, directory, context);
  await writeToolMetadata({ name, version, item, folder: directory, commands: files }, context);
  context.record({
    key: directory,
    label: `${name} ${version}`,
    after: { item, release: toStoredRelease(release), node },
  });
  if (deprecated) context.notify("warning", `${name} is deprecated: ${deprecated}`);
}

export async function createPin(item: ToolItem, context: PrepareContext): Promise<StoredRelease> {
  const { release } = await resolveRelease(item, context);
  return toStoredRelease({ ...release, servers: getMirrorVariables(context.env) });
}

export async function findOutdatedTools(item: ToolItem, context: PrepareContext) {
  const { name, version: requested } = parseItem(item);
  const current = findInstalledRelease(item, context)?.version;
  if (current === undefined || (requested !== undefined && !isRange(requested))) return [];
  const latest = (await findRegistryEntry(name, context, true)).info.version;
  return latest !== current && (await isVersionAllowed(requested, latest)) ? [{ name, current, latest }] : [];
}
