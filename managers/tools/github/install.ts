import path from "node:path";
import { type Context, FitoutError, type PrepareContext } from "fitout/sdk";
import { addCommands, type Command, isCommandName, findMissingInterpreter } from "../tool/commands.ts";
import { getDecompressedName, createDownloadSteps, isArchive } from "../tool/downloads.ts";
import { createInvalidPinError, getPin } from "../tool/pins.ts";
import { isOlderVersion } from "../tool/versions.ts";
import { type ApiRelease, findRelease, isFloatingVersion, fetchReleaseByTag } from "./api.ts";
import { getProgramName } from "./assets.ts";
import { addMissingChecksums } from "./checksums.ts";
import { findCommands, listDeclaredCommands, assertCompatibleProgram, getRunner } from "./executables.ts";
import type { GithubSpec } from "./item.ts";
import {
  type Asset,
  findCandidateAssets,
  chooseAsset,
  type Release,
  toRelease,
  releaseSchema,
  createDownloadRequest,
} from "./release.ts";

export type ReleaseRecord = { wishes: ReturnType<typeof getSelectionKeys>; tag: string; asset: Asset; node?: string };

export interface ResolvedRelease {
  tag: string;
  asset: Asset;
  directory: string;
  /** The commands to install. `undefined` if `asset` is an archive, because commands are detected after extraction. */
  commands?: Command[];
}

const ARCHES = ["x64", "arm64", "arm", "ia32", "ppc64", "s390x", "riscv64", "loong64"];

/** Returns two keys: `release` serializes the fields that select the release, and `asset` the asset's fields. */
const getSelectionKeys = ({ repo, version, prerelease, asset, bin }: GithubSpec) => ({
  release: JSON.stringify([repo, version, prerelease]),
  asset: JSON.stringify([asset, bin]),
});

/** Returns the installed `tag`, and the installed `asset` unless `task.asset` or `task.bin` has changed. */
function findInstalledRelease(task: GithubSpec, context: PrepareContext): { tag?: string; asset?: Asset } {
  const { release, asset } = getSelectionKeys(task);
  const records = context.previous
    .map(({ after }) => after as ReleaseRecord)
    .filter(({ wishes }) => wishes.release === release);
  return records.find(({ wishes }) => wishes.asset === asset) ?? { tag: records[0]?.tag };
}

/**
 * Fetches the latest release for `task`. GitHub may report a patch to an older series as the latest, so a release older
 * than the installed tag `current` is returned only if `current` was deleted or marked as a pre-release.
 */
async function fetchLatestRelease(task: GithubSpec, context: PrepareContext): Promise<ApiRelease> {
  const [latest, current] = [await findRelease(task, context), findInstalledRelease(task, context).tag];
  if (current === undefined || !isOlderVersion(latest.tag_name, current)) return latest;
  const currentRelease = await fetchReleaseByTag(task.repo, current, context);
  return currentRelease && (!currentRelease.prerelease || task.prerelease) ? currentRelease : latest;
}

/** Fetches the installed release, or the latest one if none is installed or `context.upgrade` is set. */
async function fetchRelease(task: GithubSpec, context: PrepareContext): Promise<Release> {
  const tag = context.upgrade ? undefined : findInstalledRelease(task, context).tag;
  return toRelease(await (tag ? findRelease({ ...task, version: tag }, context) : fetchLatestRelease(task, context)));
}

async function resolveAsset(task: GithubSpec, context: PrepareContext): Promise<{ tag: string; asset: Asset }> {
  const pinned = getPin(task, task.repo, context);
  if (pinned) {
    const { data: release } = releaseSchema.safeParse(pinned);
    if (!release) throw createInvalidPinError(task.repo);
    return { tag: release.tag, asset: chooseAsset(task, release, context) };
  }
  const { tag, asset } = findInstalledRelease(task, context);
  if (tag && asset && !context.upgrade) return { tag, asset };
  const release = await fetchRelease(task, context);
  const [chosen] = await addMissingChecksums([chooseAsset(task, release, context)], release, context);
  return { tag: release.tag, asset: chosen! };
}

/** Returns the commands of an `asset` that is a single executable rather than an archive. */
function listProgramCommands(task: GithubSpec, asset: string): Command[] {
  const file = getDecompressedName(asset);
  const declaredNames = listDeclaredCommands(task).map(([name]) => name);
  const defaultName = [getProgramName(file), path.basename(task.repo)].find(isCommandName)!;
  return (declaredNames.length > 0 ? declaredNames : [defaultName]).map((name) => ({
    name,
    file,
    runner: getRunner(file),
  }));
}

export async function composeSteps(task: GithubSpec, context: PrepareContext) {
  const { tag, asset } = await resolveAsset(task, context);
  const directoryName = [tag, asset.name].map(encodeURIComponent).join("-");
  const directory = path.join(context.installPrefix, "share/fitout/github", task.repo, directoryName);
  const commands = isArchive(asset.name) ? undefined : listProgramCommands(task, asset.name);
  const install = createDownloadSteps([{ ...createDownloadRequest(asset, context), file: asset.name }], commands ?? []);
  return { install, cwd: directory, prepared: { tag, asset, directory, commands } };
}

export async function finishInstall(task: GithubSpec, context: Context<ResolvedRelease, ReleaseRecord>): Promise<void> {
  const { tag, asset, directory, commands = findCommands(task, directory) } = context.prepared;
  const missing = findMissingInterpreter(commands, context);
  if (missing)
    throw new FitoutError("ENOTAVAILABLE", `${asset.name} requires the interpreter ${missing}, which is not on PATH`);
  for (const { file } of commands) assertCompatibleProgram(path.join(directory, file), context);
  const { node } = await addCommands(commands, directory, context);
  const after = { wishes: getSelectionKeys(task), tag, asset, node };
  context.record({ key: directory, label: `${task.repo} ${tag}`, after });
  const checksumStatus = asset.sha256 ? "matches its published checksum" : "has no published checksum";
  const names = commands.map(({ name }) => name).join(", ");
  context.notify("info", `${task.repo} ${tag}: ${names} from ${asset.name}, which ${checksumStatus}`);
}

/** Returns the lockfile pin for `task`, with the assets of all platforms, because all platforms share a lockfile. */
export async function createPin(task: GithubSpec, context: PrepareContext): Promise<Release> {
  const release = await fetchRelease(task, context);
  const machines = ["linux", "darwin", "freebsd", "openbsd", "netbsd"].flatMap((platform) =>
    ARCHES.flatMap((arch) => (["glibc", "musl"] as const).map((libc) => ({ platform, arch, libc }))),
  );
  const used = new Set(machines.flatMap((machine) => findCandidateAssets(task, release, machine)));
  const assets = release.assets.filter((asset) => used.has(asset));
  return { tag: release.tag, assets: await addMissingChecksums(assets, release, context) };
}

export async function findOutdatedReleases(task: GithubSpec, context: PrepareContext) {
  const current = findInstalledRelease(task, context).tag;
  if (current === undefined || !isFloatingVersion(task)) return [];
  const latest = (await fetchLatestRelease(task, context)).tag_name;
  return latest === current ? [] : [{ name: task.repo, current, latest }];
}
