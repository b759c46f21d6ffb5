import { AsyncLocalStorage } from "node:async_hooks";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import type { Catalogue, CatalogueEntry } from "./catalogue.ts";
import type { Offers } from "./package.ts";

interface PendingLoad {
  done: Promise<void>;
  /** The other extensions that this extension's plugins have requested. */
  dependencies: Set<CatalogueEntry>;
}

export const createBrokenExtensionError = (name: string, cause: FitoutError) =>
  new FitoutError(cause.code, `the extension "${name}" failed to load: ${cause.message}`, { cause });

/** Loads an extension on the first request for a service, manager or command listed in its `loadOn` field. */
export class LazyLoader {
  readonly #catalogue: Catalogue;
  readonly #pendingLoads = new Map<CatalogueEntry, PendingLoad>();
  /** The extension that is being loaded in the current async context. */
  readonly #requester = new AsyncLocalStorage<CatalogueEntry>();

  constructor(catalogue: Catalogue) {
    this.#catalogue = catalogue;
  }

  /** Stores `offers` in `entry`, and registers a placeholder for each offered command. */
  deferLoad(entry: CatalogueEntry, offers: Offers): void {
    Object.assign(entry, { offers, error: undefined });
    const owner = { name: entry.name, addOther: (cleanUp: () => unknown) => entry.disposers?.push(cleanUp) };
    const description = `From the extension ${entry.name}`;
    for (const name of offers.commands ?? []) {
      const activateCommand = () => this.activateExtensionOrThrow("commands", name);
      this.#catalogue.services.cli?.addCommand(
        { name, description, load: activateCommand, run: activateCommand },
        owner,
      );
    }
  }

  /**
   * Loads each deferred extension whose `loadOn[kind]` array contains any of `names`.
   * Resolves to the entries that failed to load.
   */
  async activateExtensions(kind: keyof Offers, names: readonly string[]): Promise<CatalogueEntry[]> {
    const requester = this.#requester.getStore();
    const failed: CatalogueEntry[] = [];
    for (const entry of this.#catalogue.entries.values()) {
      const { services = [], managers = [], commands = [] } = entry.offers ?? {};
      const offered = { services: [...services, ...managers.map((name) => `installer.${name}`)], managers, commands };
      if (!offered[kind].some((name) => names.includes(name))) continue;
      // Skip `entry` if it depends on `requester`, because awaiting a cyclic dependency would deadlock.
      if (requester && this.#hasDependency(entry, requester)) continue;
      if (requester) this.#pendingLoads.get(requester)?.dependencies.add(entry);
      await (this.#pendingLoads.get(entry) ?? this.#startLoad(entry)).done;
      if (entry.error) failed.push(entry);
    }
    return failed;
  }

  /** Loads the deferred extension whose `loadOn[kind]` contains `name`. Rejects if the extension fails to load. */
  async activateExtensionOrThrow(kind: keyof Offers, name: string): Promise<void> {
    const [failed] = await this.activateExtensions(kind, [name]);
    if (failed?.error) throw createBrokenExtensionError(failed.name, failed.error);
  }

  #startLoad(entry: CatalogueEntry): PendingLoad {
    const { offers } = entry;
    const done = this.#requester
      .run(entry, () => this.#catalogue.loadEntry(entry))
      .catch((error: unknown) => void (entry.error = toFitoutError(error)))
      .finally(() => {
        entry.offers = undefined;
        this.#pendingLoads.delete(entry);
      });
    // Restore `entry.offers` until `done` settles, so that concurrent callers also await `done`.
    entry.offers = offers;
    const pendingLoad = { done, dependencies: new Set<CatalogueEntry>() };
    this.#pendingLoads.set(entry, pendingLoad);
    return pendingLoad;
  }

  #hasDependency(entry: CatalogueEntry, target: CatalogueEntry): boolean {
    return (
      entry === target ||
      [...(this.#pendingLoads.get(entry)?.dependencies ?? [])].some((dependency) =>
        this.#hasDependency(dependency, target),
      )
    );
  }
}
