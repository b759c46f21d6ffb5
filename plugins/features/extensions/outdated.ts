import fs from "node:fs";
import path from "node:path";
import semver from "semver";
import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import { throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import type { RunOptions } from "../../install/engine/types.ts";
import type { Catalogue } from "./catalogue.ts";
import type { ExtensionRecord } from "./records.ts";
import type { OutdatedExtension } from "./types.ts";

/**
 * Returns the extensions in `catalogue` that have a newer version.
 * If the source of an extension cannot be queried, emits a warning to `options.onEvent` and skips the extension.
 */
export async function listOutdatedExtensions(catalogue: Catalogue, options: RunOptions): Promise<OutdatedExtension[]> {
  async function checkForNewerVersion(name: string): Promise<OutdatedExtension[]> {
    try {
      const record = await catalogue.records.readRequiredRecord(name);
      const [current, latest] = [
        semver.valid(record.version),
        semver.valid(await fetchLatestVersion(catalogue, record, options)),
      ];
      return current && latest && semver.gt(latest, current) ? [{ name, current, latest }] : [];
    } catch (error) {
      throwIfCancelled(options.signal);
      const text = `cannot check for a newer version of ${name}: ${toFitoutError(error).message}`;
      options.onEvent?.({ type: "message", level: "warning", text });
      return [];
    }
  }
  return (await Promise.all(catalogue.records.listNames().map(checkForNewerVersion))).flat();
}

/**
 * Returns the latest available version of the extension in `record`.
 * Returns `undefined` if `record.source` is a tarball or a git URL, because such a source has a fixed version.
 */
async function fetchLatestVersion({ records, services }: Catalogue, record: ExtensionRecord, options: RunOptions) {
  const { name, source, prefix } = record;
  if (path.isAbsolute(source))
    return fs.statSync(source).isDirectory() ? (await readPluginPackage(source))?.version : undefined;
  if (source !== name && !source.startsWith(`${name}@`)) return undefined;
  // If `source` specifies an exact version, query by `name` only, so that newer versions are still reported.
  const isExact = semver.valid(source.slice(name.length + 1)) !== null;
  const manifest = { tasks: [{ install: { "fitout:npm": isExact ? name : source } }] };
  const installer = await services.engine.open({
    manifest,
    folder: records.getPrefixDirectory(prefix),
    anonymous: true,
  });
  try {
    let latest: string | undefined;
    await installer.visitSteps(async ({ definition, parsed, context }) => {
      latest = (await definition.outdated?.(parsed, context))?.[0]?.latest;
    }, options);
    return latest;
  } finally {
    installer.close();
  }
}
