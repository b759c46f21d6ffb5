// A pin lists the .gem files that an item resolves to. A pinned install downloads those files and does not query the
// index.
import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext, sha256, sha256File } from "fitout/sdk";
import { z } from "zod";
import { createPackageError } from "../shared/package-error.ts";
import { readPin } from "../shared/read-pin.ts";
import { getGemEnvironment, parseGems, runWithRemoteFallback } from "./command.ts";
import type { GemItem } from "./index.ts";

const gemSchema = z.object({
  name: z.string().regex(/^\w[\w.-]*$/),
  version: z.string().regex(/^\d[\w.]*$/),
  /** The platform of a precompiled gem. If `platform` is set, `sha256` is valid only for that platform. */
  platform: z
    .string()
    .regex(/^[\w.-]+$/)
    .optional(),
  sha256: z.string(),
});
const pinSchema = z.object({ inputs: z.string(), gems: z.array(gemSchema) });

export type Pin = z.infer<typeof pinSchema>;
type Release = Omit<z.infer<typeof gemSchema>, "sha256">;

const formatFileName = ({ name, version, platform }: Release) =>
  `${[name, version, platform ?? []].flat().join("-")}.gem`;

/**
 * Parses `fullName` as `name-version[-platform]`. Names and platforms can contain dashes and digits, so a dotted
 * version is matched first.
 */
function parseFullName(fullName: string): Release {
  const match = /^(.+?)-(\d+\.[\w.]+)(?:-(.+))?$/.exec(fullName) ?? /^(.+)-(\d+)(?:-(.+))?$/.exec(fullName);
  if (!match) throw new FitoutError("EGEM", `cannot parse "${fullName}" in gem's output: expected "name-version"`);
  return { name: match[1]!, version: match[2]!, ...(match[3] && { platform: match[3] }) };
}

const listLocalFiles = (items: readonly GemItem[], context: PrepareContext) =>
  parseGems(items, context).flatMap(({ local, argument }) => (local ? argument : []));

const computeInputsDigest = (item: GemItem, context: PrepareContext) =>
  sha256(
    listLocalFiles([item], context)
      .map((file) => sha256File(file))
      .join(),
  );

async function queryGem(args: string[], cwd: string, context: PrepareContext) {
  const { exitCode, stdout, stderr } = await context.query("gem", args, { cwd, env: getGemEnvironment(context) });
  return { exitCode, output: stdout + stderr };
}

/**
 * Downloads the .gem file of each of `releases` into `directory`, and returns the file paths. A file that already
 * exists in `context.cwd` is copied instead of downloaded.
 */
async function fetchGems(releases: readonly Release[], directory: string, context: PrepareContext): Promise<string[]> {
  const findGemFile = ({ name, version }: Release) =>
    fs.readdirSync(directory).find((file) => `${file.slice(0, -".gem".length)}-`.startsWith(`${name}-${version}-`));
  for (const file of releases.map(formatFileName)) {
    if (fs.existsSync(context.resolve(file))) fs.copyFileSync(context.resolve(file), path.join(directory, file));
  }
  const listMissingReleases = () => releases.filter((release) => !findGemFile(release));
  let output = "";
  for (const { name, version } of context.offline ? [] : listMissingReleases()) {
    const prerelease = /[a-z]/i.test(version) ? ["--prerelease"] : [];
    output += (await queryGem(["fetch", name, "--version", version, ...prerelease], directory, context)).output;
  }
  // `gem fetch` exits with 0 even if the gem is not found.
  const missing = listMissingReleases().map(({ name, version }) => ({ name, specifier: `${name}:${version}` }));
  if (missing.length > 0) throw createPackageError("EGEM", "gem could not fetch", missing, output);
  return releases.map((release) => path.join(directory, findGemFile(release)!));
}

export async function resolvePin(item: GemItem, context: PrepareContext, list: readonly GemItem[]): Promise<Pin> {
  const gems = parseGems([item], context);
  const sameHome = list.filter(({ home }) => home === item.home);
  // The local files of other items may satisfy a dependency.
  const localFiles = listLocalFiles(sameHome, context);
  const directory = await context.files.stage(context.cwd);
  const args = ["install", "--explain", "--no-user-install", "--install-dir", directory];
  const requested = new Set([...gems.map(({ argument }) => argument), ...localFiles]);
  const explainInstall = (...flags: string[]) => queryGem([...args, ...flags, ...requested], context.cwd, context);
  const { exitCode, output } = await runWithRemoteFallback(gems, explainInstall, context);
  if (exitCode !== 0) throw createPackageError("EGEM", "gem could not resolve", gems, output);

  const fullNames = new Set([...output.matchAll(/^ {2}(\w\S*-\d\S*)$/gm)].map(([, fullName]) => fullName!));
  for (const file of localFiles) fullNames.delete(await readFullName(file, context));
  const files = await fetchGems([...fullNames].sort().map(parseFullName), directory, context);
  return {
    inputs: computeInputsDigest(item, context),
    gems: files.map((file) => ({ ...parseFullName(path.basename(file, ".gem")), sha256: sha256File(file) })),
  };
}

/** Returns `name-version` from the specification inside the gem `file`, because the file name can be different. */
async function readFullName(file: string, context: PrepareContext): Promise<string> {
  const code = "print Gem::Package.new(ARGV[0]).spec.full_name";
  return (await context.query("ruby", ["-rrubygems/package", "-e", code, file])).stdout;
}

/** Fetches and verifies the gems of the pinned `items`. Returns the pinned items and the download directory. */
export async function fetchPinnedGems(items: readonly GemItem[], home: string, context: PrepareContext) {
  const pins = new Map<GemItem, Pin>();
  for (const item of items) {
    const isCurrent = ({ inputs }: Pin) => inputs === computeInputsDigest(item, context);
    const pin = readPin(item, { label: item.packages, schema: pinSchema, isCurrent }, context);
    if (pin) pins.set(item, pin);
  }
  if (pins.size === 0) return undefined;
  const gems = [...pins.values()].flatMap((pin) => pin.gems);
  const pinned = [...new Map(gems.map((gem) => [formatFileName(gem), gem])).values()];
  const directory = await context.files.stage(home);
  for (const [index, file] of (await fetchGems(pinned, directory, context)).entries()) {
    const expected = pinned[index]!;
    const isOtherPlatform = expected.platform !== undefined && path.basename(file) !== formatFileName(expected);
    if (isOtherPlatform || sha256File(file) === expected.sha256) continue;
    throw new FitoutError("ECHECKSUM", `checksum mismatch for ${path.basename(file)}`, {
      details: [`expected sha256 ${expected.sha256}, got ${sha256File(file)}`],
      hint: 'If the gem was replaced intentionally, run "fitout lock".',
    });
  }
  return { directory, items: [...pins.keys()] };
}
