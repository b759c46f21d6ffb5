import fs from "node:fs";
import path from "node:path";
import { listDirectory } from "../../../core/util/file-system.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { listRecordNames, readRecord, writeRecord } from "../../../core/storage/records.ts";
import { createPrivateDirectory } from "../../../core/storage/stored-files.ts";
import type { Leases } from "./leases.ts";

/** The stored metadata of one extension. Each record is a separate file, so corruption affects only one extension. */
export interface ExtensionRecord {
  name: string;
  version?: string;
  description?: string;
  source: string;
  /** The subdirectory of `packages/` that npm installed the package into. */
  prefix: string;
  /** The ISO timestamp at which the extension was first added. Extensions load in ascending `addedAt` order. */
  addedAt: string;
  disabled?: boolean;
}

const PREFIX_PATTERN = /^(\d+)-\w+$/;

/** Stores extension records and packages on disk. A version is activated only when its record is written. */
export class RecordStore {
  readonly directory: string;
  readonly #packagesDirectory: string;

  constructor(directory: string) {
    this.directory = directory;
    this.#packagesDirectory = path.join(directory, "packages");
  }

  listNames(): string[] {
    return listRecordNames(this.directory).map((name) => name.replace("+", "/"));
  }

  /** Returns the record of the extension `name`, or `undefined` if the record is missing or corrupt. */
  findRecord(name: string): ExtensionRecord | undefined {
    const isValidRecord = (stored: Record<string, unknown>) =>
      stored.name === name &&
      typeof stored.source === "string" &&
      typeof stored.addedAt === "string" &&
      PREFIX_PATTERN.test(String(stored.prefix));
    return readRecord(this.getRecordPath(name), {
      parse: (stored) => (isValidRecord(stored) ? (stored as unknown as ExtensionRecord) : undefined),
    });
  }

  async readRequiredRecord(name: string): Promise<ExtensionRecord> {
    const record = this.findRecord(name);
    if (record) return record;
    throw new FitoutError("EINVALID", `the record of the extension "${name}" is missing or corrupt`, {
      place: { file: this.getRecordPath(name) },
      hint: "Remove the extension, and add it again.",
    });
  }

  saveRecord(record: ExtensionRecord): void {
    writeRecord(this.getRecordPath(record.name), record);
  }

  deleteRecord(name: string): void {
    fs.rmSync(this.getRecordPath(name), { force: true });
  }

  /**
   * Creates the directory for a new version, and returns its `prefix` and a function that releases its lease.
   * A separate directory leaves the previous version unmodified and bypasses the Node.js module caches.
   */
  createPrefix(leases: Leases): { prefix: string; release(): void } {
    for (const directory of [path.dirname(this.directory), this.#packagesDirectory]) createPrivateDirectory(directory);
    const prefix = `${process.pid}-${Math.random().toString(36).slice(2)}`;
    // Acquire the lease first, or another host's `removeUnusedPrefixes` could delete the directory as an orphan.
    const release = leases.acquireLease(prefix);
    fs.mkdirSync(this.getPrefixDirectory(prefix));
    return { prefix, release };
  }

  getPrefixDirectory(prefix: string): string {
    return path.join(this.#packagesDirectory, prefix);
  }

  getPackageDirectory({ prefix, name }: Pick<ExtensionRecord, "prefix" | "name">): string {
    return path.join(this.#packagesDirectory, prefix, "node_modules", name);
  }

  getStorageDirectory(name: string): string {
    return path.join(path.dirname(this.directory), "extension-storage", name.replaceAll("/", "+"));
  }

  /** Returns whether the real path `file` is inside any version of the package `name`. */
  containsPath(name: string, file: unknown): boolean {
    if (typeof file !== "string" || !fs.existsSync(this.#packagesDirectory)) return false;
    const [prefix = "", ...segments] = path.relative(fs.realpathSync(this.#packagesDirectory), file).split(path.sep);
    return PREFIX_PATTERN.test(prefix) && `${segments.join("/")}/`.startsWith(`node_modules/${name}/`);
  }

  removePrefix(prefix: string): void {
    fs.rmSync(this.getPrefixDirectory(prefix), { recursive: true, force: true });
  }

  /**
   * Removes each version directory that is referenced by neither a record nor a lease in `leases`.
   * Removes nothing if any record is unreadable, because the `prefix` of that record is unknown.
   */
  async removeUnusedPrefixes(leases: Leases): Promise<void> {
    const unleased = listDirectory(this.#packagesDirectory).filter(
      (prefix) => PREFIX_PATTERN.test(prefix) && !leases.isPrefixLeased(prefix),
    );
    const records = await Promise.all(this.listNames().map((name) => this.readRequiredRecord(name))).catch(
      () => undefined,
    );
    if (!records) return;
    for (const prefix of unleased) if (!records.some((record) => record.prefix === prefix)) this.removePrefix(prefix);
  }

  /**
   * Returns the path of the record file for the extension `name`. The `/` in a scoped name is encoded as `+`,
   * a character that package names cannot contain.
   */
  getRecordPath(name: string): string {
    return path.join(this.directory, `${name.replaceAll("/", "+")}.json`);
  }
}
