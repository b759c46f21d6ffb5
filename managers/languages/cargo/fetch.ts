// Cargo resolves and fetches only dependencies, so these functions create a temporary project that depends on the
// crate.
import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { PrepareContext } from "fitout/sdk";
import type { Release } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";
import type { CargoItem } from "./index.ts";
import { queryCargo, parseRelease, parseRequest, getSourceFields } from "./request.ts";

const PROBE_PROJECT = "fitout-probe";

async function withProbeProject<Result>(
  item: CargoItem,
  release: Release | undefined,
  callback: (manifest: string) => Promise<Result>,
): Promise<Result> {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), "fitout-cargo-"));
  const fields = getSourceFields(item, release).map(([key, value]) => `${key} = ${JSON.stringify(value)}`);
  const header = [
    "[workspace]",
    "[package]",
    `name = "${PROBE_PROJECT}"`,
    'version = "0.0.0"',
    "[lib]",
    'path = "lib.rs"',
  ];
  const manifest = path.join(directory, "Cargo.toml");
  try {
    fs.writeFileSync(manifest, [...header, `[dependencies.${parseRequest(item).name}]`, ...fields, ""].join("\n"));
    fs.writeFileSync(path.join(directory, "lib.rs"), "");
    return await callback(manifest);
  } finally {
    fs.rmSync(directory, { recursive: true, force: true });
  }
}

/**
 * Returns the release that Cargo.lock records for the only dependency of the project at `manifest`. In a `dependencies`
 * list, Cargo.lock appends the version to a crate name only if the name is ambiguous.
 */
function readLockedRelease(manifest: string): Release {
  const entries = fs.readFileSync(manifest.replace(/toml$/, "lock"), "utf8").split("[[package]]\n");
  const findEntry = (name: string, version = "") =>
    entries.find((text) => text.startsWith(`name = "${name}"\nversion = "${version}`))!;
  const [name, version] = /dependencies = \[\s*"(.*)"/.exec(findEntry(PROBE_PROJECT))![1]!.split(" ");
  const readField = (key: string) => new RegExp(`^${key} = "(.*)"`, "m").exec(findEntry(name!, version))![1]!;
  return parseRelease(readField("version"), readField("source"));
}

export function resolveRelease(item: CargoItem, context: PrepareContext): Promise<Release> {
  return withProbeProject(item, undefined, async (manifest) => {
    await queryCargo(["generate-lockfile", "--manifest-path", manifest], item, context);
    return readLockedRelease(manifest);
  });
}

/** Returns the paths of `item` in a bundle: the crate's source, and the config file that locates its dependencies. */
export function getVendoredPaths(item: CargoItem, directory: string) {
  const root = path.join(directory, createHash("sha256").update(parseRequest(item).spec).digest("hex").slice(0, 16));
  // Cargo resolves a relative path in a config file against the parent of that file's directory.
  return { root, source: path.join(root, "source"), settings: path.join(root, "cargo/config.toml") };
}

/**
 * Returns the path of cargo's git checkout of `commit`. The checkout contains the crate's entire workspace, which
 * `cargo vendor` does not copy.
 */
function findCheckout(commit: string, { env, home }: PrepareContext): string {
  const checkouts = path.join(env.CARGO_HOME ?? path.join(home, ".cargo"), "git/checkouts");
  const listChildPaths = (directory: string) => fs.readdirSync(directory).map((name) => path.join(directory, name));
  const repositories = listChildPaths(checkouts).filter((directory) => fs.statSync(directory).isDirectory());
  return repositories.flatMap(listChildPaths).find((directory) => commit.startsWith(path.basename(directory)))!;
}

/** Returns the directory of the crate `name` in `tree`, which may contain several crates. */
export function findCrate(name: string, tree: string): string {
  const manifests = fs
    .readdirSync(tree, { recursive: true, encoding: "utf8" })
    .filter((file) => /(^|\/)Cargo\.toml$/.test(file));
  const namePattern = new RegExp(`^\\[package\\]\\s*$(?:(?!^\\[)[^])*?^name\\s*=\\s*["']${name}["']`, "m");
  const found = manifests.find((file) => namePattern.test(fs.readFileSync(path.join(tree, file), "utf8")));
  return path.join(tree, path.dirname(found ?? "Cargo.toml"));
}

async function fetchSource(
  item: CargoItem,
  release: Release | undefined,
  destination: string,
  context: PrepareContext,
) {
  await withProbeProject(item, release, async (manifest) => {
    const crates = path.join(path.dirname(manifest), "crates");
    await queryCargo(
      ["vendor", "--respect-source-config", "--versioned-dirs", "--manifest-path", manifest, crates],
      item,
      context,
    );
    const { version, commit } = readLockedRelease(manifest);
    const sourceDirectory = commit
      ? findCheckout(commit, context)
      : path.join(crates, `${parseRequest(item).name}-${version}`);
    fs.cpSync(sourceDirectory, destination, {
      recursive: true,
      verbatimSymlinks: true,
      filter: (file) => path.basename(file) !== ".git",
    });
  });
  // Without a [workspace] table, cargo would search the ancestors of the extracted bundle for a workspace root.
  const manifest = path.join(destination, "Cargo.toml");
  if (fs.existsSync(manifest) && findProjectRoot(destination, "Cargo.toml", /^\[workspace[\].]/m) !== destination) {
    fs.appendFileSync(manifest, "\n[workspace]\n");
  }
}

export async function vendorCrate(
  item: CargoItem,
  release: Release | undefined,
  directory: string,
  context: PrepareContext,
) {
  const { name, directory: localDirectory } = parseRequest(item);
  const { root, source, settings } = getVendoredPaths(item, directory);
  if (fs.existsSync(settings)) return;
  if (!localDirectory) await fetchSource(item, release, source, context);
  const crate = localDirectory ? context.resolve(localDirectory) : findCrate(name, source);
  const manifest = path.join(crate, "Cargo.toml");
  const crates = path.join(root, "crates");
  const hadLock = findProjectRoot(crate, "Cargo.lock") !== undefined;
  const text = await queryCargo(
    ["vendor", "--respect-source-config", "--manifest-path", manifest, crates],
    item,
    context,
  );
  // Remove the Cargo.lock that `cargo vendor` created, because a local project must not be modified.
  const lockfileDirectory = localDirectory && !hadLock && findProjectRoot(crate, "Cargo.lock");
  if (lockfileDirectory) fs.rmSync(path.join(lockfileDirectory, "Cargo.lock"));
  fs.mkdirSync(path.dirname(settings), { recursive: true });
  fs.writeFileSync(settings, text.replace(/^directory = .*/m, 'directory = "crates"'));
}
