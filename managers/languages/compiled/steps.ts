import fs from "node:fs";
import path from "node:path";
import { FitoutError, type PrepareContext, type ReadContext } from "fitout/sdk";
import { getBinDirectory, type BuildRecord, type CompiledContext, type CompiledItem } from "./hooks.ts";
import type { Release, StagedBuild, Toolchain } from "./hooks.ts";

function findInstalledRelease(spec: string, context: ReadContext): Release | undefined {
  return context.previous.map(({ after }) => after as BuildRecord).find((built) => built.spec === spec)?.release;
}

export async function buildCommands<Item extends CompiledItem>(
  toolchain: Toolchain<Item>,
  item: Item,
  context: PrepareContext,
): Promise<StagedBuild> {
  const { name, spec, directory } = toolchain.parseRequest(item);
  if (directory && !fs.existsSync(context.resolve(directory))) {
    throw new FitoutError("ENOENT", `the package directory ${context.resolve(directory)} does not exist`, {
      hint: 'A relative path is resolved against the task\'s "cwd".',
    });
  }
  const pinned = context.pin(item) as Release | undefined;
  if (context.locked && !pinned && !directory) {
    throw new FitoutError("ENOTPINNED", `${spec} is not pinned by the lockfile`, { hint: 'Run "fitout lock".' });
  }
  const requestedRelease = directory
    ? undefined
    : (pinned ?? (context.upgrade ? undefined : findInstalledRelease(spec, context)));
  const stage = await context.files.stage(path.join(getBinDirectory(item, context), path.basename(name)));
  const commands = path.join(stage, "bin");
  context.progress({ text: `building ${name}` });
  const release = await toolchain.buildExecutables(item, requestedRelease, stage, context);
  if (fs.existsSync(commands) && fs.readdirSync(commands).length > 0) return { spec, release, commands };
  throw new FitoutError("EPACKAGE", `the build of ${spec} produced no executables`);
}

export async function installCommands(item: CompiledItem, context: CompiledContext): Promise<void> {
  const { spec, release, commands } = context.prepared;
  const bin = getBinDirectory(item, context);
  for (const name of fs.readdirSync(commands)) {
    await context.files.place(path.join(commands, name), path.join(bin, name));
  }
  context.record({ key: `${bin} ${spec}`, label: spec, after: { spec, release } });
}

export async function resolvePin<Item>(toolchain: Toolchain<Item>, item: Item, context: PrepareContext) {
  return toolchain.parseRequest(item).directory ? undefined : toolchain.resolveLatestRelease(item, context);
}

export function isAtPin(spec: string, pinned: Release, context: ReadContext): boolean {
  const installed = findInstalledRelease(spec, context);
  return (["version", "commit", "sum"] as const).every((field) => installed?.[field] === pinned[field]);
}

export async function listOutdatedPackages<Item>(toolchain: Toolchain<Item>, item: Item, context: PrepareContext) {
  const { name, spec, directory } = toolchain.parseRequest(item);
  const installed = findInstalledRelease(spec, context);
  if (directory || !installed) return [];
  const formatRelease = ({ version, commit }: Release) => commit?.slice(0, 12) ?? version;
  const [current, latest] = [
    formatRelease(installed),
    formatRelease(await toolchain.resolveLatestRelease(item, context)),
  ];
  return current === latest ? [] : [{ name, current, latest }];
}
