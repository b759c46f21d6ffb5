// Several versions of a gem can coexist, so gems are built in a staging directory with all their dependencies. The
// resulting files are then merged into the gem home directory.
import fs from "node:fs";
import path from "node:path";
import {
  type Context,
  FitoutError,
  groupBy,
  listDirectory,
  lstat,
  type PrepareContext,
  readLink,
  sha256File,
} from "fitout/sdk";
import { listUserConfigPaths, trackBuildSetup } from "../shared/build-setup.ts";
import { notifyIfNotOnPath } from "../shared/local-package.ts";
import { createPackageError } from "../shared/package-error.ts";
import { relocatePaths } from "../shared/relocate.ts";
import { type GemRequest, getGemEnvironment, parseGems, runWithRemoteFallback } from "./command.ts";
import type { GemItem } from "./index.ts";
import { fetchPinnedGems } from "./pins.ts";

/** The staged gems for one gem home. */
export interface StagedGems {
  home: string;
  label: string;
  stage: string;
  hint: boolean;
}

/** Returns `$GEM_HOME`, or else `Gem.user_dir`. Ruby searches these two directories by default. */
async function getUserGemHome(context: PrepareContext): Promise<string> {
  if (context.env.GEM_HOME) return context.env.GEM_HOME;
  const { exitCode, stdout, stderr } = await context.query("ruby", ["-e", "print Gem.user_dir"]);
  if (exitCode === 0) return stdout;
  throw new FitoutError("EGEM", `ruby exited with code ${exitCode} while evaluating Gem.user_dir`, { output: stderr });
}

async function stageGems(home: string, items: GemItem[], context: PrepareContext): Promise<string> {
  const gems = parseGems(items, context);
  const stage = await context.files.stage(home);
  const commands = path.join(stage, "bin");
  const flags = ["--install-dir", stage, "--bindir", commands, "--no-user-install", "--no-document"];
  let output = "";
  async function runGemInstall(requests: GemRequest[], extraFlags: string[], cwd?: string) {
    const args = ["install", ...flags, ...extraFlags, ...requests.map(({ argument }) => argument)];
    return context.run("gem", args, { cwd, env: getGemEnvironment(context), allowFailure: true });
  }
  function assertInstallSucceeded(requests: GemRequest[], result: { exitCode: number | null; output: string }): void {
    output += result.output;
    if (result.exitCode !== 0) throw createPackageError("EGEM", "gem could not install", requests, result.output);
  }

  const pinned = await fetchPinnedGems(items, home, context);
  if (pinned) {
    const requests = parseGems(pinned.items, context);
    // With `--local`, gem resolves dependencies from the .gem files in the working directory, `pinned.directory`.
    assertInstallSucceeded(requests, await runGemInstall(requests, ["--local"], pinned.directory));
  }
  const unpinned = parseGems(
    items.filter((item) => !pinned?.items.includes(item)),
    context,
  );
  if (unpinned.length > 0)
    assertInstallSucceeded(
      unpinned,
      await runWithRemoteFallback(unpinned, (...extraFlags) => runGemInstall(unpinned, extraFlags), context),
    );

  // Verify the result: a .gemrc can redirect the install directory or add `--explain`, which installs nothing.
  const directory = path.join(stage, "specifications");
  const built = fs.existsSync(directory) ? fs.readdirSync(directory) : [];
  const missing = gems.filter(({ name }) => !built.some((file) => !name || file.startsWith(`${name}-`)));
  if (missing.length > 0)
    throw createPackageError("EGEM", "gem reported success, but did not install", missing, output);
  relocatePaths(stage, stage, home);
  return stage;
}

export function getIndexConfiguration(context: PrepareContext) {
  const gemrcFiles = context.env.GEMRC?.split(path.delimiter).filter(Boolean) ?? [];
  const paths = ["/etc/gemrc", `${context.home}/.gemrc`, ...listUserConfigPaths("gem/gemrc", context), ...gemrcFiles];
  return { paths, variables: /^GEMRC$/ };
}

export async function prepareGems(items: GemItem[], context: PrepareContext): Promise<StagedGems[]> {
  const staged = [];
  trackBuildSetup(getIndexConfiguration(context).paths, context);
  for (const [configuredHome, group] of groupBy(items, (item) => item.home ?? "")) {
    const home = context.resolve(configuredHome || (await getUserGemHome(context)));
    const label = group.map(({ packages }) => packages).join(" ");
    staged.push({
      home,
      label,
      stage: await stageGems(home, group, context),
      hint: group.some(({ hint }) => hint !== false),
    });
  }
  return staged;
}

export async function installGems(context: Context<StagedGems[], string[]>): Promise<void> {
  for (const { home, label, stage, hint } of context.prepared) {
    const commands = listDirectory(path.join(stage, "bin"));
    const cache = path.join(stage, "cache");
    const digests = listDirectory(cache).map((name) => sha256File(path.join(cache, name)));
    context.record({ key: `${home} ${label}`, label, after: digests });
    // A wrapper script contains the gem's name, so the script's digest distinguishes gems with the same command.
    for (const name of commands) {
      const file = path.join(home, "bin", name);
      // With `--no-wrappers`, the command is a symlink into `home` that is dangling until `stage` is merged.
      const staged = path.join(stage, "bin", name);
      const key = `${file} ${lstat(staged)?.isSymbolicLink() ? readLink(staged) : sha256File(staged)}`;
      context.record({ key, label: name, after: [], commands: [file] });
    }
    await context.files.place(stage, home, { merge: true });
    if (commands.length > 0 && hint) notifyIfNotOnPath(path.join(home, "bin"), context);
  }
}
