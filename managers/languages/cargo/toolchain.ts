import fs from "node:fs";
import path from "node:path";
import { listDirectory, type PrepareContext, withGitConfiguration } from "fitout/sdk";
import type { Release, Toolchain } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";
import { trackBuildSetup } from "../shared/build-setup.ts";
import { createPackageError } from "../shared/package-error.ts";
import { findCrate, resolveRelease, vendorCrate, getVendoredPaths } from "./fetch.ts";
import type { CargoItem } from "./index.ts";
import { getCargoEnvironment, parseRelease, parseRequest, getSourceFields } from "./request.ts";

function getSourceFlags(item: CargoItem, release: Release | undefined, context: PrepareContext): string[] {
  const { name, directory } = parseRequest(item);
  const vendored = context.vendored ? getVendoredPaths(item, context.vendored) : undefined;
  if (vendored && fs.existsSync(vendored.settings)) {
    const crate = directory ? context.resolve(directory) : findCrate(name, vendored.source);
    return ["--offline", `--config=${vendored.settings}`, `--path=${crate}`];
  }
  if (directory) return [`--path=${context.resolve(directory)}`];
  return [...getSourceFields(item, release).map(([flag, value]) => `--${flag}=${value}`), name];
}

/**
 * Registers the manifests and sources of the crate in `directory` as dependencies. The `target` directory is excluded,
 * because every local build modifies it.
 */
function registerCrateDependencies(directory: string, context: PrepareContext): void {
  const workspace = findProjectRoot(directory, "Cargo.toml", /^\[workspace[\].]/m) ?? directory;
  const files = [
    ...["Cargo.toml", "Cargo.lock"].map((name) => path.join(workspace, name)),
    ...["Cargo.toml", "build.rs", "src"].map((name) => path.join(directory, name)),
  ];
  for (const file of new Set(files)) context.dependOn(file);
}

/**
 * Reads cargo's dep-info (`.d`) files in the `target` directory, and registers each local source file that they list
 * as a dependency of the task. This includes the source files of other crates.
 */
function registerSourceDependencies(target: string, context: PrepareContext): void {
  // With `build.target` set, the output is in `<target>/<platform>/release`.
  const directories = ["", ...listDirectory(target)].map((platform) => path.join(target, platform, "release"));
  const files = directories
    .filter(fs.existsSync)
    .flatMap((directory) => listDirectory(directory).map((name) => path.join(directory, name)));
  const tokens = files
    .filter((file) => file.endsWith(".d"))
    .flatMap((rule) =>
      fs
        .readFileSync(rule, "utf8")
        .trim()
        .split(/(?<!\\)\s+/),
    );
  const sources = tokens
    .map((token) => token.replaceAll("\\ ", " "))
    .filter((file) => !file.startsWith(target) && fs.statSync(file, { throwIfNoEntry: false })?.isFile());
  // Dep-info files do not list Cargo.toml, so also register the Cargo.toml of each crate.
  const crates = new Set(sources.flatMap((file) => findProjectRoot(path.dirname(file), "Cargo.toml") ?? []));
  for (const file of new Set([...sources, ...[...crates].map((crate) => `${crate}/Cargo.toml`)]))
    context.dependOn(file);
}

/** Returns the paths of the cargo and rustup config files at user level, in `start` and in each ancestor of `start`. */
function listSettingsFiles(start: string, { env, home }: PrepareContext): string[] {
  const cargoHome = env.CARGO_HOME || `${home}/.cargo`;
  const files = [
    `${cargoHome}/config`,
    `${cargoHome}/config.toml`,
    `${env.RUSTUP_HOME || `${home}/.rustup`}/settings.toml`,
  ];
  for (let directory = start; directory !== "/"; directory = path.dirname(directory)) {
    for (const name of [".cargo/config", "rust-toolchain"])
      files.push(`${directory}/${name}`, `${directory}/${name}.toml`);
  }
  return files;
}

const toolchain: Toolchain<CargoItem> = {
  parseRequest,
  resolveLatestRelease: resolveRelease,
  vendorSources: vendorCrate,

  getIndexConfiguration(item, context) {
    const paths = listSettingsFiles(context.resolve(parseRequest(item).directory ?? "."), context);
    return withGitConfiguration({ paths, variables: /^CARGO_/ }, context);
  },

  async buildExecutables(item, release, stage, context) {
    const { directory } = parseRequest(item);
    trackBuildSetup(listSettingsFiles(context.resolve(directory ?? "."), context), context);
    if (directory) registerCrateDependencies(context.resolve(directory), context);
    const target = path.join(stage, "target");
    const args = ["install", `--root=${stage}`, `--target-dir=${target}`, ...getSourceFlags(item, release, context)];
    if (item.locked !== false) args.push("--locked");
    if (item.features?.length) args.push(`--features=${item.features.join(",")}`);
    // Append `<stage>/bin` to PATH to suppress cargo's warning that the install directory is not on PATH.
    const env = {
      ...getCargoEnvironment(context),
      PATH: [context.env.PATH, path.join(stage, "bin")].join(path.delimiter),
    };
    const { exitCode, output } = await context.run("cargo", args, { env, allowFailure: true });
    if (exitCode !== 0)
      throw createPackageError("ECARGO", "cargo could not build", [{ specifier: item.crate }], output);

    if (directory) registerSourceDependencies(target, context);
    fs.rmSync(target, { recursive: true, force: true });
    const installed = fs.readFileSync(path.join(stage, ".crates.toml"), "utf8");
    const [, version = "", source = ""] = /^"\S+ (\S+) \((.*)\)" =/m.exec(installed) ?? [];
    return release ?? parseRelease(version, source);
  },
};

export default toolchain;
