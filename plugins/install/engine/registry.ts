import { isBuiltInPlugin } from "../../../core/host/plugin.ts";
import {
  getRegistrationKey,
  getShortestName,
  isQualifiedName,
  qualifyName,
} from "../../../core/util/built-in-names.ts";
import { getErrorCode, FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { withTimeout } from "../../../core/util/async.ts";
import { ResultCache } from "./prepare/dependencies.ts";
import { getBuiltInId, getShadowingId } from "../state/migrations/manager-ids.ts";
import type { ManagerInfo, ManagerRegistration, ReadContext } from "./types.ts";

/** The timeout of `isAvailable`. Exceeds the managers' own timeouts, which produce more specific errors. */
const AVAILABILITY_TIMEOUT_SECONDS = 30;

export interface RegisteredManager extends ManagerRegistration {
  /** The ID stored in receipts. Does not change when the manager is shadowed. */
  readonly id: string;
  /** The value of `definition.name`. */
  name: string;
  /** The name that always resolves to this manager: `fitout:NAME` for a built-in. */
  key: string;
  /** The registered aliases. The aliases that a built-in manager declares have the `fitout:` prefix. */
  aliases: string[];
}

type ContextFactory = (manager: RegisteredManager, searchPath: string | undefined, trusted: boolean) => ReadContext;

/** Stores the managers of one host by name and alias, and caches the availability of each manager. */
export class ManagerRegistry {
  readonly #byName = new Map<string, RegisteredManager>();
  #revision = 0;
  /** The results of `isAvailable`, by manager, PATH and trust. The cache is shared across sessions. */
  readonly #obstacles = new ResultCache<string | undefined>(() => this.#revision);
  readonly #createContext: ContextFactory;

  constructor(createContext: ContextFactory) {
    this.#createContext = createContext;
  }

  findManager(name: string): RegisteredManager | undefined {
    return this.#byName.get(name) ?? this.#byName.get(qualifyName(name));
  }

  /** Returns the manager that receipts identify as `id`. A third-party ID never resolves to a built-in manager. */
  findManagerById(id: string): RegisteredManager | undefined {
    const builtIn = this.#byName.get(qualifyName(id));
    if (builtIn?.id === id) return builtIn;
    return this.#byName.get(id) ?? this.listManagers().find(({ key }) => getShadowingId(key) === id);
  }

  get(name: string): RegisteredManager {
    const manager = this.findManager(name);
    if (manager) return manager;
    throw new FitoutError("EUSAGE", `there is no manager named "${name}"`);
  }

  listManagers(): RegisteredManager[] {
    return [...new Set(this.#byName.values())];
  }

  listLookupNames(): string[] {
    return [...this.#byName.keys()].map((name) => getShortestName(name, this.#byName));
  }

  /** Returns the shortest name and aliases that resolve to each manager. */
  listNames(): { name: string; aliases: string[]; builtIn?: true }[] {
    return this.listManagers().map((manager) => ({
      ...this.#getShortestNames(manager),
      ...(isQualifiedName(manager.key) && { builtIn: true }),
    }));
  }

  addManager(registration: ManagerRegistration): void {
    const { name, aliases = [] } = registration.definition;
    const isBuiltIn = isBuiltInPlugin(registration.owner);
    const key = getRegistrationKey(name, isBuiltIn);
    const aliasKeys = aliases.map((alias) => getRegistrationKey(alias, isBuiltIn));
    const isIdTaken = () => this.#byName.get(qualifyName(name))?.id === name;
    const manager: RegisteredManager = {
      ...registration,
      name,
      key,
      aliases: [],
      get id() {
        if (isBuiltIn) return getBuiltInId(name);
        return isIdTaken() ? getShadowingId(name) : name;
      },
    };
    for (const requested of [key, ...aliasKeys]) this.#assertNameAvailable(requested, manager);
    this.#byName.set(key, manager);
    this.addAliases(key, aliasKeys);
    registration.owner?.addOther(() => this.#byName.get(key) === manager && this.removeManager(key));
  }

  addAliases(name: string, aliases: readonly string[]): void {
    const manager = this.get(name);
    for (const alias of aliases) this.#assertNameAvailable(alias, manager);
    for (const alias of aliases) {
      if (!this.#byName.has(alias)) manager.aliases.push(alias);
      this.#byName.set(alias, manager);
    }
  }

  removeManager(name: string): void {
    const manager = this.#byName.get(name) ?? this.findManagerById(name);
    if (!manager) return;
    for (const registeredName of [manager.key, ...manager.aliases]) this.#byName.delete(registeredName);
  }

  /** Returns the reason why `manager` is unavailable, or `undefined`. `searchPath` overrides PATH. */
  findObstacle(manager: RegisteredManager, searchPath?: string, trusted = true): Promise<string | undefined> {
    const { name, definition } = manager;
    return this.#obstacles.get(manager, JSON.stringify([searchPath, trusted]), async (result) => {
      if (!definition.isAvailable) return undefined;
      try {
        const createTimeoutError = () =>
          new FitoutError("ETIMEOUT", `the "isAvailable" hook timed out after ${AVAILABILITY_TIMEOUT_SECONDS} seconds`);
        const isAvailable = Promise.resolve(definition.isAvailable(this.#createContext(manager, searchPath, trusted)));
        if (await withTimeout(isAvailable, AVAILABILITY_TIMEOUT_SECONDS, createTimeoutError)) return undefined;
        result.trackRevision();
        return `${name} is not available on this machine`;
      } catch (error) {
        // The hook ran a command that an untrusted installer may not run, so the manager is assumed to be available.
        if (getErrorCode(error) === "EUNTRUSTED") return undefined;
        return `the availability check of ${name} failed: ${toFitoutError(error).message}`;
      }
    });
  }

  /** Invalidates the cached "unavailable" results, since a step may have installed a missing tool. */
  invalidateAvailabilityCache(): void {
    this.#revision++;
  }

  describeManagers(): Promise<ManagerInfo[]> {
    return Promise.all(
      this.listManagers().map(async (manager) => ({
        ...this.#getShortestNames(manager),
        description: manager.definition.description,
        available: (await this.findObstacle(manager)) === undefined,
      })),
    );
  }

  #getShortestNames({ key, aliases }: RegisteredManager) {
    const shortenName = (name: string) => getShortestName(name, this.#byName);
    return { name: shortenName(key), aliases: aliases.map(shortenName) };
  }

  #assertNameAvailable(requestedName: string, manager: RegisteredManager): void {
    if (requestedName === "install")
      throw new FitoutError("EINVALID", 'the manager name "install" is reserved for nested trees');
    const existing = this.#byName.get(requestedName);
    if (!existing || existing === manager) return;
    const formatManagerName = ({ name, owner }: RegisteredManager) =>
      `manager "${name}"${owner?.name ? ` of plugin ${owner.name}` : ""}`;
    throw new FitoutError(
      "EINVALID",
      `${formatManagerName(manager)} cannot register the name "${requestedName}": ${formatManagerName(existing)} already uses it`,
      {
        hint: "Rename one of them, or remove one from config.json.",
      },
    );
  }
}
