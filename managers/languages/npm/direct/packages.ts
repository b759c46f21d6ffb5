// Extracts each package into a separate staging directory. The build later moves that directory into node_modules.
import { setMaxListeners } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { getErrorCode, FitoutError, type PrepareContext, throwIfCancelled, raceWithSignal } from "fitout/sdk";
import type { Inventory } from "../contents.ts";
import { computeIntegrity } from "../pins.ts";
import type { Registry, Release } from "./registry.ts";

/** The setgid bit. Subdirectories inherit this bit, so that new files are assigned the group of a shared parent. */
const SETGID_BIT = 0o2000;

/**
 * Normalizes the `inventory` entries in `directory` as npm does, and returns the updated inventory. Removes symlinks,
 * adds read permissions, and renames `.gitignore` to `.npmignore`.
 */
function normalizeEntries(directory: string, inventory: Inventory, allowedMode: number): Inventory {
  const normalized: Inventory = [];
  for (const [name, entry] of inventory) if (entry.type === "link") fs.unlinkSync(`${directory}/${name}`);
  for (const [name, entry] of inventory) {
    if (entry.type !== "file" && entry.type !== "folder") continue;
    const file = `${directory}/${name}`;
    const permissions = ((entry.mode | (entry.type === "file" ? 0o666 : 0o777)) & allowedMode) | 0o600;
    const mode = permissions | (entry.mode & SETGID_BIT);
    if (mode !== entry.mode) fs.chmodSync(file, mode);
    const finalName = entry.type === "file" && file.endsWith("/.gitignore") ? renameToNpmIgnore(directory, name) : name;
    if (finalName) normalized.push([finalName, mode === entry.mode ? entry : { ...entry, mode }]);
  }
  return normalized;
}

/**
 * Renames the .gitignore file `name` in `directory` to .npmignore, and returns the new name. If the .npmignore file
 * already exists, deletes `name` and returns `undefined`.
 */
function renameToNpmIgnore(directory: string, name: string): string | undefined {
  const renamed = name.replace(/gitignore$/, "npmignore");
  if (fs.existsSync(`${directory}/${renamed}`)) return void fs.unlinkSync(`${directory}/${name}`);
  fs.renameSync(`${directory}/${name}`, `${directory}/${renamed}`);
  return renamed;
}

export class PackageExtractor {
  readonly #stage: string;
  /** The permission bits that the umask allows. */
  readonly #allowedMode: number;
  readonly #registry: Registry;
  readonly #context: PrepareContext;
  /** The finished and pending extractions that `takePackage` has not consumed, by release key. */
  readonly #available = new Map<string, Promise<string>>();
  readonly #pendingWrites: Promise<unknown>[] = [];
  readonly #inventories = new Map<string, Inventory>();
  #pathCount = 0;
  readonly #closeController = new AbortController();

  constructor(stage: string, registry: Registry, context: PrepareContext) {
    this.#stage = stage;
    fs.mkdirSync(stage);
    this.#allowedMode = fs.statSync(stage).mode & 0o777;
    this.#registry = registry;
    this.#context = context;
    setMaxListeners(0, this.#closeController.signal);
  }

  /**
   * Returns a directory with the extracted files of `release`, and keeps that directory in `#available`. `file` is the
   * path of a local tarball to use instead of a download.
   */
  peekPackage(release: Release, file?: string): Promise<string> {
    let directory = this.#available.get(getReleaseKey(release));
    if (!directory) {
      directory = this.#fetchRelease(release, file);
      // Suppress the unhandled rejection: the error matters only if the package is required later.
      directory.catch(() => {});
      this.#available.set(getReleaseKey(release), directory);
    }
    return directory;
  }

  /** Like `peekPackage`, but deletes `release` from `#available`, so the caller can move the returned directory. */
  takePackage(release: Release, file?: string): Promise<string> {
    const directory = this.peekPackage(release, file);
    this.#available.delete(getReleaseKey(release));
    return directory;
  }

  /** Registers the already populated `directory` as the next result of `takePackage` for `release`. */
  addExtractedPackage(release: Release, directory: string): void {
    this.#available.set(getReleaseKey(release), Promise.resolve(directory));
  }

  /** Returns the inventory of `directory`, or `undefined` if none was recorded during extraction. */
  getInventory(directory: string): Inventory | undefined {
    return this.#inventories.get(directory);
  }

  /** Returns an unused path in the staging directory. */
  allocatePath(): string {
    return path.join(this.#stage, String(this.#pathCount++));
  }

  downloadTarball(release: Release): Promise<string> {
    return this.#registry.downloadTarball(release);
  }

  unpackTarball(file: string | Promise<string>): Promise<string> {
    const unpacking = this.#extractTarball(file, "*").catch(async (error: unknown) => {
      if (getErrorCode(error) !== "EARCHIVE") throw error;
      return this.#mergeTopDirectories(await file);
    });
    this.#pendingWrites.push(unpacking);
    return unpacking;
  }

  /** Aborts the waits for pending downloads, and resolves once all writes to the staging directory have settled. */
  async close(): Promise<void> {
    this.#closeController.abort();
    await Promise.allSettled(this.#pendingWrites);
  }

  async #extractTarball(file: string | Promise<string>, dir?: string): Promise<string> {
    const destination = this.allocatePath();
    fs.mkdirSync(destination);
    const { inventory } = await this.#context.unpack({
      from: file,
      into: destination,
      dir,
      format: "tar",
      times: false,
    });
    const root: Inventory[number] = [".", { type: "folder", mode: fs.statSync(destination).mode & 0o7777 }];
    this.#inventories.set(destination, normalizeEntries(destination, [root, ...inventory], this.#allowedMode).slice(1));
    return destination;
  }

  /**
   * Extracts the tarball `file`, merges its top-level directories into one, and returns the merged directory. This
   * matches npm, which strips the first path segment even if that segment differs between entries.
   */
  async #mergeTopDirectories(file: string): Promise<string> {
    const [extracted, merged] = [await this.#extractTarball(file), this.allocatePath()];
    const topDirectories = fs.readdirSync(extracted, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    if (topDirectories.length === 0)
      throw new FitoutError("EARCHIVE", `${file} is not an npm package: it contains no directory`);
    for (const { name } of topDirectories) fs.cpSync(path.join(extracted, name), merged, { recursive: true });
    return merged;
  }

  async #fetchRelease(release: Release, file: string | undefined): Promise<string> {
    const digests = release.integrity?.match(/sha512-\S+/g);
    if (file && digests && !digests.includes(computeIntegrity(file))) {
      throw new FitoutError("ECHECKSUM", `checksum mismatch for ${file}: the lockfile expects ${digests.join(" or ")}`);
    }
    throwIfCancelled(this.#closeController.signal);
    const tarball = file
      ? Promise.resolve(file)
      : raceWithSignal(this.downloadTarball(release), this.#closeController.signal);
    // Suppress the unhandled rejection: `unpackTarball` may fail before awaiting `tarball`.
    tarball.catch(() => {});
    return this.unpackTarball(tarball).catch((error: unknown) => {
      // `error.message` contains only the path of a cache file, so add the package name and version to `error.details`.
      if (error instanceof FitoutError && error.code === "EARCHIVE")
        error.details = [`in the tarball of ${release.name}@${release.version}`, ...(error.details ?? [])];
      throw error;
    });
  }
}

const getReleaseKey = ({ name, version, integrity }: Release) => `${name}@${version} ${integrity}`;
