// Installs and uninstalls an extension's installer, and uninstalls the sessions that the extension has created.
import path from "node:path";
import { findFile } from "../../../core/loader/resolve.ts";
import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import type { RunOptions, UninstallResult } from "../../install/engine/types.ts";
import type { Installation } from "../../../sdk/contract/state.ts";
import type { Catalogue } from "./catalogue.ts";
import type { ExtensionRecord } from "./records.ts";
import type { AddOptions } from "./types.ts";

type KeptItems = UninstallResult["kept"];

/**
 * Runs the installer of the extension version in `record`. If this version has no installer, uninstalls the
 * installation of the previous version.
 */
export async function installExtension(
  catalogue: Catalogue,
  record: ExtensionRecord,
  { present, ...installOptions }: AddOptions,
): Promise<void> {
  const { engine } = catalogue.services;
  const { name } = record;
  const directory = catalogue.records.getPackageDirectory(record);
  // Only the `installer` field is used, because many packages have an install.js that is an npm lifecycle script.
  const { installer } = (await readPluginPackage(directory)) ?? {};
  if (installer === undefined) return void (await uninstallExtension(catalogue, name, installOptions));
  const main = path.resolve(directory, typeof installer === "string" ? installer : installer.main);
  const source = await engine.read(findFile(main) ?? main);
  // `identity` is stable across upgrades, so that the engine updates the existing installation.
  const identity = `extension:${name}`;
  const loaded = await engine.open({ ...source, manifest: { ...source.manifest, name }, identity });
  const options = { ...installOptions, atomic: true, prune: true };
  await (present ? present(loaded, options) : loaded.install(options)).finally(() => loaded.close());
}

export function uninstallExtension(catalogue: Catalogue, name: string, options: RunOptions): Promise<KeptItems> {
  return removeMatchingInstallations(
    catalogue,
    (installation) => catalogue.ownsInstallation(name, installation),
    options,
  );
}

export async function abortSessions({ services, records }: Catalogue, name: string): Promise<void> {
  const sessions =
    services.installer?.sessions.filter(({ requestedBy }) => records.containsPath(name, requestedBy)) ?? [];
  await Promise.all(sessions.map((session) => new Promise<void>((resolve) => session.abort(resolve))));
}

export function uninstallSessions(catalogue: Catalogue, name: string, options: RunOptions): Promise<KeptItems> {
  return removeMatchingInstallations(
    catalogue,
    ({ metadata }) => catalogue.records.containsPath(name, metadata.requestedBy),
    options,
  );
}

/**
 * Uninstalls the installations that match `predicate`, from newest to oldest (reverse dependency order).
 * Returns the items that could not be removed.
 */
async function removeMatchingInstallations(
  catalogue: Catalogue,
  predicate: (installation: Installation) => boolean,
  options: RunOptions,
): Promise<KeptItems> {
  const matching = (await catalogue.services.engine.list(options)).filter(predicate);
  const kept: KeptItems = [];
  for (const { id } of matching.sort((a, b) => b.updatedAt.localeCompare(a.updatedAt))) {
    kept.push(...(await catalogue.removeInstallation(id, options)).kept);
  }
  return kept;
}
