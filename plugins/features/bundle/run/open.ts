import fs from "node:fs";
import path from "node:path";
import { parseRecord } from "../../../../core/storage/records.ts";
import { FitoutError, toFitoutError } from "../../../../core/util/errors.ts";
import { isObject, readTextFile } from "../../../../core/util/json-file.ts";
import { formatCount } from "../../../../core/util/quantities.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import type { Installable, InstallEvent, InstallOptions } from "../../../install/engine/types.ts";
import { type BundleDescription, DOWNLOADS_DIRECTORY, FILES_DIRECTORY, VENDORED_DIRECTORY } from "../layout.ts";
import type { BundleServices } from "../types.ts";
import { createUnusedTokenDefaults } from "../vars.ts";
import { planCopy, removeCopy } from "./copy.ts";

function readDescription(file: string): BundleDescription {
  const createError = (message: string, hint: string) =>
    new FitoutError("EINVALID", message, { place: { file }, hint });
  const isValidDescription = ({ name, folder: directoryName, entry, plugins, extensions }: Record<string, unknown>) =>
    [name, directoryName, entry].every((field) => typeof field === "string") &&
    Array.isArray(plugins) &&
    isObject(extensions);
  const description = parseRecord(readTextFile(file), file, {
    parse: (stored) => (isValidDescription(stored) ? (stored as unknown as BundleDescription) : undefined),
    createNewerFormatError: () =>
      createError(
        `the "format" of ${path.basename(file)} requires a newer release of fitout`,
        "Run the bundle itself.",
      ),
  });
  if (!description)
    throw createError(`the bundle description ${path.basename(file)} is corrupt`, "Unpack the bundle again.");
  return description;
}

/**
 * Returns the installer of the unpacked bundle whose description file is `descriptionPath`.
 * No file is modified until the `install` method of the result is called.
 */
export async function openBundle(
  services: BundleServices,
  descriptionPath: string,
  targetDirectory: string | undefined,
  vars: Record<string, string>,
): Promise<Installable> {
  const { c9, engine, lockfile } = services;
  const unpackedDirectory = path.dirname(c9.resolve(descriptionPath));
  const description = readDescription(c9.resolve(descriptionPath));
  const { name, version, folder: directoryName, entry } = description;
  const loadedNames =
    services.extensions?.list().flatMap((extension) => (extension.status === "loaded" ? extension.name : [])) ?? [];
  const missingExtensions = Object.entries(description.extensions).filter(
    ([extension]) => !loadedNames.includes(extension),
  );
  const plugins = [...missingExtensions.map(([, specifier]) => specifier), ...description.plugins];
  const lock = await lockfile.read(unpackedDirectory);
  const bundledDirectory = path.join(unpackedDirectory, FILES_DIRECTORY);
  const copyDirectory = realPath(c9.resolve(targetDirectory ?? path.join(c9.stateFolder, "bundles", directoryName)));

  function findVendoredDirectory(manager: string) {
    const packages = path.join(unpackedDirectory, VENDORED_DIRECTORY, encodeURIComponent(manager));
    return fs.existsSync(packages) ? packages : undefined;
  }

  async function openInstaller(root: string) {
    const originalSource = await engine.read(path.join(root, entry));
    const source = {
      ...originalSource,
      manifest: { ...originalSource.manifest, name, version, plugins },
      identity: `bundle:${copyDirectory}`,
    };
    const stores = [path.join(unpackedDirectory, DOWNLOADS_DIRECTORY)];
    if (lock) lockfile.use(source, lock, { stores, vendored: findVendoredDirectory });
    return engine.open(source, {
      vars: { ...createUnusedTokenDefaults(originalSource, c9.env), ...description.vars, ...vars },
    });
  }

  const { changes, isFirst } = planCopy(bundledDirectory, copyDirectory, name);
  let installer = await openInstaller(changes > 0 ? bundledDirectory : copyDirectory);

  /** Updates the persistent copy of the installer's files. Returns the messages to emit, or `[]` if nothing changed. */
  async function updatePersistentCopy({ force }: InstallOptions): Promise<InstallEvent[]> {
    const copy = planCopy(bundledDirectory, copyDirectory, name, force);
    const backupPaths = copy.apply(installer.id);
    if (changes === 0 && copy.changes === 0) return [];
    installer.close();
    installer = await openInstaller(copyDirectory);
    if (copy.changes === 0) return [];
    return [
      { type: "message", level: "info", text: `The installer's files are in ${installer.source.folder}.` },
      ...backupPaths.map((file): InstallEvent => ({
        type: "message",
        level: "warning",
        text: `An existing file was backed up as ${file}.`,
      })),
    ];
  }

  /** Removes the copied files if the first install failed and recorded no installation, then rethrows `error`. */
  function removeUnusedCopy(error: unknown): never {
    const { id } = installer;
    const isInstalled = engine.listNow().some((installation) => installation.id === id);
    if (isFirst && !isInstalled) removeCopy({ id, folder: copyDirectory });
    throw error;
  }

  function createPlatformWarnings(): InstallEvent[] {
    const localPlatform = `${c9.platform}-${c9.arch}`;
    if (
      !lock ||
      lock.platforms.some((platform) => platform === localPlatform || platform === `${localPlatform}-${c9.libc}`)
    )
      return [];
    const text = `This bundle is for ${lock.platforms.join(", ")}. Files specific to ${localPlatform} will be downloaded.`;
    return [{ type: "message", level: "warning", text }];
  }

  return {
    name,
    version,
    introduction: installer.introduction,
    tasks: installer.tasks,
    close: () => installer.close(),

    async plan(options) {
      const plan = await installer.plan(options);
      if (changes === 0) return plan;
      const warning = `${formatCount(changes, "file")} of the installer will be updated in ${copyDirectory}.`;
      return { ...plan, pending: true, warnings: [...plan.warnings, warning] };
    },

    async install(options = {}) {
      const messages = await updatePersistentCopy(options).catch((thrown: unknown) => {
        const error = toFitoutError(thrown);
        options.onEvent?.({ type: "done", ok: false, changed: false, seconds: 0, error: error.toJSON() });
        throw error;
      });
      // A file update sets `changed` even if no task runs, because symlinks to the files resolve to new content.
      const changed = messages.length > 0;
      const result = await installer
        .install({
          ...options,
          onEvent(event) {
            options.onEvent?.(event.type === "done" ? { ...event, changed: changed || event.changed } : event);
            if (event.type === "start")
              for (const message of [...messages, ...createPlatformWarnings()]) options.onEvent?.(message);
          },
        })
        .catch(removeUnusedCopy);
      return { ...result, changed: changed || result.changed };
    },
  };
}
