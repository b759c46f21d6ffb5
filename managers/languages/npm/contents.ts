// Indexes the files that fitout installed in node_modules. A file that is missing from the index, or that differs from
// its index entry, may have been edited by the user.
import fs from "node:fs";
import path from "node:path";
import { compareEntry, pathExists, lstat, readEntry, type RecordedEntry, type Unpacked } from "fitout/sdk";
import { readJson } from "../shared/node-modules.ts";

export type Inventory = Unpacked["inventory"];
export type Entry = Inventory[number][1];
/** Maps each package location to the inventory of that package, excluding any nested node_modules. */
export type PackageInventories = Map<string, Inventory>;

/**
 * Lists all entries below `location`, with paths relative to `project`. Packages in `inventories` are not read again.
 */
export function readInventory(project: string, location: string, inventories?: PackageInventories): Inventory {
  const inventory: Inventory = [];
  function visitDirectory(directory: string) {
    const absolutePath = `${project}/${directory}`;
    const listed = inventories?.get(directory);
    for (const [name, entry] of listed ?? []) inventory.push([`${directory}/${name}`, entry]);
    const unlisted = listed
      ? ["node_modules"].filter((name) => pathExists(`${absolutePath}/${name}`))
      : fs.readdirSync(absolutePath);
    for (const name of unlisted) {
      const file = `${directory}/${name}`;
      const entry = readEntry(`${absolutePath}/${name}`);
      if (!entry) continue;
      inventory.push([file, entry]);
      if (entry.type === "folder") visitDirectory(file);
    }
  }
  if (lstat(path.join(project, location))?.isDirectory()) visitDirectory(location);
  return inventory;
}

/** Returns a copy of `inventory` with each path relative to `location`. Every path must be below `location`. */
export function toRelativeInventory(location: string, inventory: Inventory): Inventory {
  return inventory.map(([file, entry]) => [file.slice(location.length + 1), entry]);
}

/** Returns the innermost member of `locations` that contains `file`. */
export function findContainingPackage(file: string, locations: { has(location: string): boolean }): string | undefined {
  for (let end = file.lastIndexOf("/"); end > 0; end = file.lastIndexOf("/", end - 1)) {
    if (locations.has(file.slice(0, end))) return file.slice(0, end);
  }
  return undefined;
}

/** Whether `file` is the command link of a nested package, and therefore not part of the enclosing package. */
const isCommandLink = (file: string, entry: Entry) =>
  entry.type === "link" && entry.to.startsWith("../") && file.includes("/node_modules/.bin/");

/** Serializes `entry` as `<size> <sha256>` for a file or `-> <target>` for a symlink, or else returns `undefined`. */
function formatSummary(entry: Entry): string | undefined {
  if (entry.type === "link") return `-> ${entry.to}`;
  return entry.type === "file" ? `${entry.size} ${entry.sha256}` : undefined;
}

/** Parses `text`, the output of `formatSummary`, into a `RecordedEntry`. */
function parseSummary(text: string): RecordedEntry {
  if (text.startsWith("-> ")) return { type: "link", to: text.slice("-> ".length) };
  const [size, sha256 = ""] = text.split(" ");
  return { type: "file", size: Number(size), sha256 };
}

export class ContentIndex {
  readonly #directory: string;
  readonly #files: Map<string, string>;

  /** Loads the index of the project in `directory` from `file`. If `file` does not exist, the index is empty. */
  constructor(directory: string, file: string) {
    this.#directory = directory;
    this.#files = new Map(readJson<{ files?: [string, string][] }>(file)?.files);
  }

  toJSON() {
    return { format: 1, files: [...this.#files] };
  }

  /** Replaces the indexed files of the packages at `locations` with their entries in `inventory`. */
  update(locations: ReadonlySet<string>, inventory: Inventory): void {
    for (const file of this.#files.keys()) if (findContainingPackage(file, locations)) this.#files.delete(file);
    for (const [file, entry] of inventory) {
      const text = formatSummary(entry);
      if (text && !isCommandLink(file, entry) && findContainingPackage(file, locations)) this.#files.set(file, text);
    }
  }

  /** Returns the absolute paths of the files that were added or modified in the indexed packages among `locations`. */
  findUserFiles(locations: readonly string[]): string[] {
    const indexed = locations.filter((location) => this.#files.has(`${location}/package.json`));
    const found = indexed.flatMap((location) => readInventory(this.#directory, location));
    const isUserFile = ([file, entry]: Inventory[number]) =>
      entry.type !== "folder" &&
      !isCommandLink(file, entry) &&
      formatSummary(entry) !== this.#files.get(file) &&
      this.#getFileStatus(file, false) !== "truncated";
    return [...new Set(found.filter(isUserFile).map(([file]) => path.join(this.#directory, file)))];
  }

  /** Returns the files that a power failure truncated. */
  findTruncatedFiles(): string[] {
    return [...this.#files.keys()].filter((file) => this.#getFileStatus(file, false) === "truncated");
  }

  /** Returns the indexed files that are missing or modified, by hashing every file. */
  findModifiedFiles(): string[] {
    return [...this.#files.keys()].filter((file) => this.#getFileStatus(file, true) !== "intact");
  }

  /** Compares `file` on disk with its index entry. Returns the status, or `undefined` if `file` is not indexed. */
  #getFileStatus(file: string, thorough: boolean) {
    const text = this.#files.get(file);
    return text === undefined
      ? undefined
      : compareEntry(`${this.#directory}/${file}`, parseSummary(text), { thorough });
  }
}
