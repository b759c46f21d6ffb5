import path from "node:path";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { runInDomain } from "../../../core/util/error-domain.ts";
import { runAllActions } from "../../../core/util/run-all.ts";
import { createPrivateDirectory } from "../../../core/storage/stored-files.ts";
import type { Owner, PluginEntry, PluginGroup, Services } from "../../../core/host/types.ts";
import type { InstallEvent, RunOptions, UninstallResult } from "../../install/engine/types.ts";
import type { Installation } from "../../../sdk/contract/state.ts";
import { Leases } from "./leases.ts";
import { createBrokenExtensionError, LazyLoader } from "./lazy-loader.ts";
import { readExtensionPackage, type Offers } from "./package.ts";
import { RecordStore, type ExtensionRecord } from "./records.ts";
import type { Extension } from "./types.ts";

export interface CatalogueEntry {
  name: string;
  /** The stored record of the extension, or `undefined` if the record cannot be read. */
  record?: ExtensionRecord;
  /** The extension's plugin group, or `undefined` if the extension is not loaded. */
  group?: PluginGroup;
  /**
   * The directory prefix of the version that is loaded or deferred in this host.
   * This value differs from `record.prefix` after another host has upgraded the extension.
   */
  runningPrefix?: string;
  /** The `loadOn` field of the extension's package.json. This property is set only while loading is deferred. */
  offers?: Offers;
  /** The callbacks that run on unload to release the extension's lease and to remove its placeholder commands. */
  disposers?: (() => unknown)[];
  error?: FitoutError;
}

export type ExtensionServices = Pick<Services, "c9" | "engine" | "ext" | "proc"> &
  Partial<Pick<Services, "installer" | "cli">>;

/** Tracks the installed extensions and their load state in this host. */
export class Catalogue {
  readonly entries = new Map<string, CatalogueEntry>();
  readonly records: RecordStore;
  readonly leases: Leases;
  readonly services: ExtensionServices;
  readonly lazyLoader = new LazyLoader(this);
  /** The id of the installation that `removeInstallation` is currently removing. */
  #uninstallingId: string | undefined;

  constructor(directory: string, services: ExtensionServices, owner: Owner) {
    this.records = new RecordStore(directory);
    this.services = services;
    this.leases = new Leases(path.join(path.dirname(directory), "extension-leases"));
    owner.addOther(() => this.leases.releaseAllLeases());
    services.ext.onMissingServices(
      async (names) => void (await this.lazyLoader.activateExtensions("services", names)),
      owner,
    );
    // Retry failed loads after startup, because the embedding application may provide a required service later.
    services.ext.afterAllStarted(() => this.loadPendingEntries(), owner);
    services.engine.extend(
      {
        around: (installer, options, proceed) => {
          const onEvent = (event: InstallEvent) => {
            options.onEvent?.(event);
            if (event.type !== "start") return;
            for (const text of this.#listLoadErrorMessages(installer.name))
              options.onEvent?.({ type: "message", level: "warning", text });
          };
          return proceed({ ...options, onEvent });
        },
        missingManagers: async (names) => void (await this.lazyLoader.activateExtensions("managers", names)),
        whyUnknown: () => this.#listLoadErrorMessages(),
        beforeUninstall: (installation) => this.#rejectDirectUninstall(installation),
      },
      owner,
    );
  }

  /** Reads all records and loads the extensions. Never rejects: each failure is stored in `CatalogueEntry.error`. */
  async loadInstalledExtensions(): Promise<void> {
    const entries: CatalogueEntry[] = [];
    try {
      for (const name of this.records.listNames()) entries.push(await this.readEntry(name));
    } catch (error) {
      entries.push({ name: "extensions", error: toFitoutError(error) });
    }
    entries.sort((a, b) => ((a.record?.addedAt ?? "") < (b.record?.addedAt ?? "") ? -1 : 1));
    for (const entry of entries) this.entries.set(entry.name, entry);
    await this.loadPendingEntries();
  }

  readEntry(name: string): Promise<CatalogueEntry> {
    return this.records.readRequiredRecord(name).then(
      (record) => ({ name, record }),
      (error: unknown) => ({ name, error: toFitoutError(error) }),
    );
  }

  /**
   * Returns whether `managers` contains the name or alias of a built-in manager.
   * Such a name already resolves to the built-in manager, so a lookup of the name cannot trigger a lazy load.
   */
  #overridesBuiltInManager({ managers = [] }: Offers): boolean {
    const builtIns = this.services.engine.managerNames().filter(({ builtIn }) => builtIn);
    return builtIns.some(({ name, aliases }) =>
      [name, ...aliases].some((managerName) => managers.includes(managerName)),
    );
  }

  /**
   * Loads the plugins of `entry`. If `allowLazy` is `true` and the package has a `loadOn` field, defers the load
   * and only registers the triggers in `loadOn`.
   */
  async loadEntry(entry: CatalogueEntry, allowLazy = false): Promise<void> {
    const directory = this.records.getPackageDirectory(entry.record!);
    const lease = this.leases.acquireLease(entry.record!.prefix);
    this.unloadEntry(entry);
    Object.assign(entry, { disposers: [lease], runningPrefix: entry.record!.prefix });
    try {
      const { hasCode, loadOn } = await readExtensionPackage(directory);
      if (allowLazy && loadOn && !this.#overridesBuiltInManager(loadOn))
        return this.lazyLoader.deferLoad(entry, loadOn);
      const storageDirectory = this.records.getStorageDirectory(entry.name);
      if (hasCode) createPrivateDirectory(storageDirectory);
      await this.#startPlugins(
        entry,
        hasCode ? [{ packagePath: directory, storageFolder: storageDirectory }] : [],
        directory,
      );
    } catch (error) {
      this.unloadEntry(entry);
      throw error;
    }
  }

  async #startPlugins(entry: CatalogueEntry, plugins: PluginEntry[], directory: string): Promise<void> {
    await new Promise<void>((resolve, reject) => {
      let group: PluginGroup | undefined;
      let failed = false;
      const loadGroup = async () => {
        group = await this.services.ext.loadPlugins(plugins, directory);
        if (failed) return group.unload();
        Object.assign(entry, { group, error: undefined });
        resolve();
      };
      // Without `runInDomain`, an exception in an extension's timer would crash every command, even `plugin remove`.
      runInDomain(loadGroup, (thrown) => {
        failed = true;
        reject(toFitoutError(thrown));
        if (!group || entry.group !== group) return;
        entry.error = toFitoutError(thrown);
        runInDomain(() => this.unloadEntry(entry));
      });
    });
  }

  /**
   * Loads each enabled extension in `entries` that is not yet loaded. Retries the failed entries after each
   * successful load, because the loaded extension may provide a missing service.
   */
  async loadPendingEntries(entries: Iterable<CatalogueEntry> = this.entries.values()): Promise<void> {
    const queue = [...entries].filter(({ record, group, offers }) => record && !record.disabled && !group && !offers);
    const failedEntries: CatalogueEntry[] = [];
    for (let entry = queue.shift(); entry; entry = queue.shift()) {
      if (entry.error && entry.error.code !== "EINVALID") continue;
      try {
        await this.loadEntry(entry, true);
        queue.push(...failedEntries.splice(0));
      } catch (error) {
        // Another host may have upgraded the extension and removed the old directory since `entry.record` was read.
        const { record } = await this.readEntry(entry.name);
        if (record && record.prefix !== entry.record?.prefix) {
          entry.record = record;
          if (!record.disabled) queue.unshift(entry);
          continue;
        }
        entry.error = toFitoutError(error);
        failedEntries.push(entry);
      }
    }
  }

  unloadEntry(entry: CatalogueEntry): void {
    const { group, disposers = [] } = entry;
    Object.assign(entry, { group: undefined, offers: undefined, disposers: undefined, runningPrefix: undefined });
    runAllActions([() => group?.unload(), ...disposers]);
  }

  /** Returns the loaded extensions that directly or transitively consume a service of `entry`. */
  findConsumers(entry: CatalogueEntry): CatalogueEntry[] {
    const consumers = new Set([entry]);
    for (const { group } of consumers) {
      for (const candidate of this.entries.values()) {
        if (candidate.group?.consumes.some((service) => group?.provides.includes(service))) consumers.add(candidate);
      }
    }
    return [...consumers].slice(1);
  }

  ownsInstallation(name: string, installation: Installation): boolean {
    return installation.name === name && this.records.containsPath(name, installation.folder);
  }

  async removeInstallation(id: string, options: RunOptions): Promise<UninstallResult> {
    this.#uninstallingId = id;
    return this.services.engine.uninstall(id, options).finally(() => (this.#uninstallingId = undefined));
  }

  describeEntry({ name, record, group, offers, error }: CatalogueEntry): Extension {
    const isDisabled = group ? group.isDisabled : record?.disabled;
    return {
      name,
      version: record?.version,
      description: record?.description,
      source: record?.source,
      folder: record && this.records.getPackageDirectory(record),
      storageFolder: record && this.records.getStorageDirectory(name),
      status: isDisabled ? "disabled" : group ? "loaded" : offers ? "waiting" : "broken",
      provides: [...(group?.provides ?? offers?.services ?? [])],
      error: error?.toJSON(),
    };
  }

  listExtensions(): Extension[] {
    return [...this.entries.values()].map((entry) => this.describeEntry(entry));
  }

  /** Throws if an extension owns `installation`. Such an installation must be removed with `fitout plugin remove`. */
  #rejectDirectUninstall(installation: Installation): void {
    const { id, name } = installation;
    if (
      id === this.#uninstallingId ||
      !this.records.listNames().includes(name) ||
      !this.ownsInstallation(name, installation)
    )
      return;
    throw new FitoutError(
      "EUSAGE",
      `cannot uninstall "${name}": the installation is owned by an extension whose plugins depend on it`,
      {
        hint: `Nothing was changed. \`fitout plugin remove ${name}\` removes the extension and its installation.`,
      },
    );
  }

  #listLoadErrorMessages(excludedName?: string): string[] {
    return [...this.entries.values()].flatMap(({ name, error }) =>
      error && name !== excludedName ? createBrokenExtensionError(name, error).message : [],
    );
  }
}
