import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { sha256, sha256File } from "../../../../core/util/digest.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { toSingleLine } from "../../../../core/util/terminal-text.ts";
import type { LoadedInstaller, VisitedStep } from "../../../install/engine/types.ts";
import {
  DESCRIPTION_FILE,
  type BundleDescription,
  DOWNLOADS_DIRECTORY,
  FORMAT_VERSION,
  VENDORED_DIRECTORY,
} from "../layout.ts";
import { type PackedEntry, collectEntries } from "../script/entries.ts";
import { createNodeSettings } from "../script/node-versions.ts";
import { collectFitoutEntries } from "../script/runtime.ts";
import { isSelfExtracting, saveExecutable, generateSelfExtractingFile } from "../script/self-extracting.ts";
import type { BundleOptions, BundleReport, BundleServices } from "../types.ts";
import { omitSecretVars } from "../vars.ts";
import { FileCollector } from "./file-collector.ts";

/**
 * Returns `name` sanitized for use as a directory name. If sanitizing changes `name`, or `name` has 100 or more
 * characters, a digest of `name` is appended to avoid collisions.
 */
function toDirectoryName(name: string): string {
  const sanitized = name.replace(/[^\w.-]+/g, "-").replace(/^[.-]+/, "");
  return sanitized === name && name.length < 100 ? name : `${sanitized.slice(0, 100)}_${sha256(name).slice(0, 8)}`;
}

function validateOutputPath(output: string): void {
  const stats = fs.statSync(output, { throwIfNoEntry: false });
  if (!stats || (stats.isFile() && (stats.size === 0 || isSelfExtracting(output)))) return;
  throw new FitoutError("EUSAGE", `--output: ${output} exists and is not a bundle`, {
    hint: "Remove the file, or pass another path to --output.",
  });
}

/** Returns the archive entries under `start`, with every file world-readable regardless of the process's umask. */
function collectGeneratedEntries(start: string, name: string): PackedEntry[] {
  return collectEntries(start, name).map((entry) =>
    entry.type === "file" ? { ...entry, mode: entry.mode | 0o644 } : entry,
  );
}

const isNetworkRequired = ({ definition, parsed }: VisitedStep) =>
  typeof definition.needsNetwork === "function" ? definition.needsNetwork(parsed) : definition.needsNetwork;

/**
 * Returns `fetchStep` and the collections that `fetchStep` populates. `fetchStep` fetches the packages of a step
 * into the directory `staging`, and the downloads of the step into the download cache.
 */
function createStepFetcher(downloader: BundleServices["downloads"], staging: string) {
  const downloads: PackedEntry[] = [];
  /** The service names of the managers that the steps use. */
  const managers = new Set<string>();
  const network = new Map<string, BundleReport["network"][number]>();

  async function fetchStep(step: VisitedStep) {
    const { definition, parsed, context, manager, task } = step;
    managers.add(`installer.${manager}`);
    if (isNetworkRequired(step)) {
      const key = `${manager}\n${task}`;
      const labels = new Set([...(network.get(key)?.labels ?? []), definition.describe?.(parsed) ?? []].flat());
      network.set(key, { task, manager, labels: [...labels] });
    }
    for (const request of definition.downloads?.(parsed, context) ?? []) {
      const download = await context.download(request);
      const name = await downloader!.nameInStore(request, download);
      downloads.push(...collectGeneratedEntries(download.path, `${DOWNLOADS_DIRECTORY}/${name}`));
    }
    if (!definition.vendor) return;
    await step.requireIndexConfigured();
    const directory = path.join(staging, VENDORED_DIRECTORY, encodeURIComponent(manager));
    fs.mkdirSync(directory, { recursive: true });
    await definition.vendor(parsed, directory, context);
  }
  return { fetchStep, downloads, network, managers };
}

function* formatSecretWarnings({ leftOut, carried }: BundleReport["secrets"]): Generator<string> {
  if (leftOut.length > 0)
    yield `Excluded credential files: ${leftOut.join(", ")}. Add "!NAME" to .fitoutignore to include one.`;
  if (carried.length > 0)
    yield `Credential files are included because a step or --include names them: ${carried.join(", ")}.`;
}

export async function buildBundle(
  { c9, lockfile, extensions, downloads: downloader }: BundleServices,
  installer: LoadedInstaller,
  options: BundleOptions,
): Promise<BundleReport> {
  const { name, version, source } = installer;
  const { signal, onEvent, offline } = options;
  const output = c9.resolve(options.output);
  const localPlatform = `${c9.platform}-${c9.arch}`;
  const platforms = options.platforms?.length ? options.platforms : [localPlatform];
  const node = { embedded: options.withNode, mirror: options.nodeMirror };
  createNodeSettings(node);
  validateOutputPath(output);
  if (options.withNode && !platforms.includes(localPlatform)) {
    throw new FitoutError(
      "EUSAGE",
      `--with-node embeds Node.js for ${localPlatform}, but --platform is ${platforms.join(", ")}`,
      {
        hint: `Omit --with-node, or build the bundle on ${platforms[0]}.`,
      },
    );
  }

  const staging = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-"));
  try {
    const internalPaths = [output, staging, c9.stateFolder, c9.cacheFolder];
    const collector = new FileCollector(c9, source, [...internalPaths, ...(await installer.installedPaths())]);
    for (const file of options.include ?? []) collector.includePath(file);

    const { fetchStep, downloads, network, managers } = createStepFetcher(downloader, staging);
    const lock = await lockfile.resolve([installer], {
      platforms,
      previous: await lockfile.read(source.folder),
      mode: options.locked ? "locked" : "keep",
      signal,
      onEvent,
      offline,
      skipsPending: options.skipsPending,
      // Skip the steps that fetch packages on the target machine, because the build machine may lack the
      // package manager or the package index.
      shouldResolve: (step) => step.definition.vendor !== undefined || !isNetworkRequired(step),
      async onStep(step) {
        await collector.addStep(step);
        await fetchStep(step);
      },
    });
    await lockfile.write(staging, lock);

    const usedExtensions =
      extensions?.list().filter(({ provides }) => provides.some((service) => managers.has(service))) ?? [];
    const plugins = await collector.addPlugins(options.plugins ?? [], usedExtensions);
    const { entries, base, expects, leftOut, secrets } = collector.buildResult();
    for (const text of formatSecretWarnings(secrets)) onEvent?.({ type: "message", level: "warning", text });
    const entry = path.join(base, path.relative(source.folder, source.file ?? source.folder));
    const directory = toDirectoryName(name);
    const vars = omitSecretVars(options.vars ?? {}, source);
    const description: BundleDescription = {
      format: FORMAT_VERSION,
      name,
      version,
      folder: directory,
      entry,
      ...plugins,
      vars,
    };
    fs.writeFileSync(path.join(staging, DESCRIPTION_FILE), `${JSON.stringify(description, null, 2)}\n`);

    const parts = {
      fitout: collectFitoutEntries("fitout"),
      installer: [...collectGeneratedEntries(staging, "."), ...downloads, ...entries],
    };
    await saveExecutable(
      output,
      generateSelfExtractingFile({
        launcher: "bundle.sh",
        settings: { name, label: toSingleLine(name), default_directory: directory },
        parts,
        node,
        signal,
      }),
    );

    const scripts = (["preInstallScript", "postInstallScript"] as const).filter((key) => source.manifest[key]);
    return {
      file: output,
      name,
      bytes: fs.statSync(output).size,
      sha256: sha256File(output),
      platforms: lock.platforms,
      node: options.withNode ? process.versions.node : undefined,
      network: [...network.values(), ...scripts.map((task) => ({ task, manager: "bash", labels: [] }))],
      expects,
      leftOut,
      secrets,
    };
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}
