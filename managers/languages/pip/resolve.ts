// Resolves items for the lockfile with a dry run of pip that ignores the installed packages.
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { type PrepareContext, sha256File } from "fitout/sdk";
import { createPackageError } from "../shared/package-error.ts";
import { computeInputsDigest, type Pin, type PinnedPackage } from "./pins.ts";
import { createVenv, type Environment, inspectEnvironment, normalizeName, buildPipCall } from "./python.ts";
import { groupByEnvironment } from "./requests.ts";
import type { Item } from "./types.ts";
import { getVenvPython } from "./venv.ts";

/**
 * A Python script that runs pip and records each index link that pip evaluates. pip's report contains only the hash of
 * the file for the current platform, and no pip option lists the hashes of the other files. If a future pip version has
 * no `LinkEvaluator`, only the hash in the report is pinned.
 */
const RECORD_LINKS = `
import json, os, sys
seed, output, *args = sys.argv[1:]
if seed != "-m":
    sys.path.insert(0, os.path.dirname(seed))
from pip._internal.cli.main import main
links = []
try:
    from pip._internal.index.package_finder import LinkEvaluator
    evaluate = LinkEvaluator.evaluate_link
    def record(self, link):
        links.append({"url": link.url_without_fragment, "filename": link.filename, "sha256": link.hash if link.hash_name == "sha256" else None})
        return evaluate(self, link)
    LinkEvaluator.evaluate_link = record
except (ImportError, AttributeError):
    pass
status = main(args)
with open(output, "w") as file:
    json.dump(links, file)
sys.exit(status)
`;

interface Link {
  url: string;
  filename: string;
  sha256: string | null;
}

interface ReportEntry {
  requested?: boolean;
  is_direct?: boolean;
  metadata: { name: string; version: string; requires_dist?: string[] };
  download_info: { url: string; archive_info?: { hash?: string }; vcs_info?: { commit_id: string } };
}

interface Resolution {
  entries: Map<string, ReportEntry>;
  links: Link[];
}

async function inspectResolverEnvironment(
  item: Item,
  directory: string,
  context: PrepareContext,
): Promise<Environment> {
  const { python, directory: venvDirectory } = groupByEnvironment([item], context)[0]!;
  if (!venvDirectory) return inspectEnvironment(python, context);
  if (fs.existsSync(getVenvPython(venvDirectory))) return inspectEnvironment(getVenvPython(venvDirectory), context);
  await createVenv(python, `${directory}/venv`, context, ["--without-pip"]);
  return inspectEnvironment(getVenvPython(`${directory}/venv`), context);
}

/** Resolves `items` with a pip dry run, constrained to the `preferred` versions unless that causes a conflict. */
async function resolveItems(
  items: Item[],
  preferred: Map<string, string>,
  context: PrepareContext,
): Promise<Resolution> {
  const { requests } = groupByEnvironment(items, context)[0]!;
  const directory = await context.files.stage(context.cwd);
  const [reportFile, linksFile] = [`${directory}/report.json`, `${directory}/links.json`];
  const environment = await inspectResolverEnvironment(items[0]!, directory, context);
  const [launcher] = environment.pip;
  const recording = { ...environment, pip: launcher ? ["-c", RECORD_LINKS, launcher, linksFile] : [] };
  const args = ["install", "--dry-run", "--ignore-installed", `--report=${reportFile}`];
  const runDryRun = (...flags: string[]) =>
    context.query(...buildPipCall(recording, [...args, ...flags, ...requests.flatMap(({ args }) => args)], context));

  const constraints = path.join(directory, "constraints.txt");
  fs.writeFileSync(constraints, [...preferred].map(([name, version]) => `${name}==${version}`).join("\n"));
  let result = preferred.size > 0 ? await runDryRun("--constraint", constraints) : undefined;
  if (result?.exitCode !== 0) result = await runDryRun();
  if (result.exitCode !== 0) {
    const error = createPackageError("EPIP", "pip could not resolve", requests, result.stderr);
    if (result.stderr.includes("no such option")) error.hint = "Locking requires pip 22.2 or later.";
    throw error;
  }
  const { install } = JSON.parse(fs.readFileSync(reportFile, "utf8")) as { install: ReportEntry[] };
  return {
    entries: new Map(install.map((entry) => [normalizeName(entry.metadata.name), entry])),
    links: fs.existsSync(linksFile) ? (JSON.parse(fs.readFileSync(linksFile, "utf8")) as Link[]) : [],
  };
}

/**
 * Returns the SHA-256 hashes of the files of the release that `metadata` describes. Uses only the `links` on the same
 * host as `download.url`, to exclude a package with the same name in another index.
 */
function listHashes({ metadata, download_info: download, is_direct }: ReportEntry, links: readonly Link[]): string[] {
  const release = normalizeName(`${metadata.name}-${metadata.version}`);
  const isSameRelease = ({ url, filename }: Link) => {
    const stem = /^[^-]+-[^-]+(?=-.*\.whl$)|^.*(?=\.(tar\.\w+|tgz|zip)$)/.exec(filename)?.[0] ?? "";
    return normalizeName(stem) === release && new URL(url).host === new URL(download.url).host;
  };
  const otherHashes = (is_direct ? [] : links.filter(isSameRelease)).map(
    ({ url, sha256 }) => sha256 ?? (url.startsWith("file:") ? sha256File(fileURLToPath(url)) : undefined),
  );
  const selectedHash = /^sha256=(.*)/.exec(download.archive_info?.hash ?? "")?.[1];
  return [...new Set([selectedHash, ...otherHashes].flatMap((hash) => hash?.toLowerCase() ?? []))].sort();
}

/**
 * Returns a map from each package that is reachable from `roots` to the sets of markers under which the package is
 * required. An empty set means that the package is required unconditionally.
 */
function collectMarkerSets(roots: readonly string[], entries: Resolution["entries"]): Map<string, string[][]> {
  const conditions = new Map<string, string[][]>();
  function visitPackage(name: string, markers: string[]): void {
    const markerSets = conditions.get(name) ?? [];
    if (!entries.has(name) || markerSets.some((set) => set.every((marker) => markers.includes(marker)))) return;
    conditions.set(name, [...markerSets, markers]);
    for (const requirement of entries.get(name)!.metadata.requires_dist ?? []) {
      const [, dependency = "", marker] = /^([\w.-]*)(?:.*;\s*(.+))?/.exec(requirement)!;
      // Skip a marker that references `extra`, because such a marker can be evaluated only for the declaring package.
      visitPackage(normalizeName(dependency), marker && !/\bextra\b/.test(marker) ? [...markers, marker] : markers);
    }
  }
  for (const name of roots) visitPackage(name, []);
  return conditions;
}

function formatMarker(conditions: readonly string[][]): string | undefined {
  if (conditions.some((markers) => markers.length === 0)) return undefined;
  return conditions.map((markers) => markers.map((marker) => `(${marker})`).join(" and ")).join(" or ");
}

/** Returns the pin for `item`, resolved together with the items of `list` that share its environment and pip call. */
export async function resolvePin(item: Item, context: PrepareContext, list: readonly Item[]): Promise<Pin> {
  const items = list.filter(({ venv, python }) => venv === item.venv && python === item.python);
  const { python, directory: venvDirectory, requests } = groupByEnvironment([item], context)[0]!;
  // Prefer the versions that earlier tasks resolved for the same environment, as an install without a lockfile does.
  const versions = await context.once(`versions ${venvDirectory ?? python}`, async () => new Map<string, string>());
  const key = JSON.stringify([items, context.cwd, context.options.env]);
  const { entries, links } = await context.once(key, () => resolveItems(items, versions, context));

  const requested = [...entries].flatMap(([name, entry]) => (entry.requested ? name : []));
  const requestedNames = requests.flatMap(({ name }) => (name ? normalizeName(name) : []));
  const conditions = collectMarkerSets(requestedNames.length === requests.length ? requestedNames : requested, entries);
  const packages: PinnedPackage[] = [];
  for (const name of [...conditions.keys()].sort()) {
    const entry = entries.get(name)!;
    const { is_direct, metadata, download_info } = entry;
    // Skip a local package, because `computeInputsDigest` already hashes its files.
    if (is_direct && download_info.url.startsWith("file:") && !download_info.vcs_info) continue;
    const [marker, commit] = [formatMarker(conditions.get(name)!), download_info.vcs_info?.commit_id];
    const optional = {
      ...(marker && { marker }),
      ...(is_direct && { direct: true as const }),
      ...(commit && { commit }),
    };
    packages.push({ name, version: metadata.version, hashes: listHashes(entry, links), ...optional });
    if (!is_direct) versions.set(name, metadata.version);
  }
  return { inputs: computeInputsDigest(item, context), packages };
}
