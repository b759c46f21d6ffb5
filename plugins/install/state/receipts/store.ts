import fs from "node:fs";
import path from "node:path";
import { getErrorCode, FitoutError } from "../../../../core/util/errors.ts";
import { readRange } from "../../../../core/util/read-range.ts";
import { ignoreMissingPath } from "../../../../core/util/real-path.ts";
import { quoteShellArg } from "../../../../core/util/shell-quote.ts";
import { listRecordNames, quarantineFile, readRecord, writeRecord } from "../../../../core/storage/records.ts";
import { TEMPORARY_SUFFIX } from "../../../../core/storage/replace-file.ts";
import type { Warn } from "../../../../core/storage/stored-files.ts";
import { disk, listDirectory, lstat } from "../disk/calls.ts";
import { removeEmptyDirectories } from "../disk/trees.ts";
import type { Layout } from "../layout.ts";
import { migratePartClaims } from "../migrations/part-claims.ts";
import { decodeInstallation, encodeInstallation, getCheckedPrefix, type Installed } from "./receipt-file.ts";
import type { ReceiptDelta, Header, Receipt } from "./receipt.ts";

export type ReceiptReader = Pick<ReceiptStore, "listIds" | "read">;

/** Reads and writes the receipts on disk, using one JSON file per installation. */
export class ReceiptStore {
  readonly #layout: Layout;
  readonly #warn: Warn | undefined;
  #isReadOnly = false;

  constructor(layout: Layout, warn: Warn | undefined) {
    this.#layout = layout;
    this.#warn = warn;
  }

  listIds(): string[] {
    return listRecordNames(this.#layout.receipts).map(decodeURIComponent);
  }

  read(id: string): Installed | undefined {
    const file = this.#getFilePath(id);
    if (!fs.existsSync(file)) return undefined;
    const consequence = `Its tasks are treated as not installed; the files that they replaced are in ${this.#layout.originals}.`;
    const onCorruptFile = () =>
      this.#isReadOnly
        ? this.#warn?.(`${file} is corrupt. ${consequence}`)
        : quarantineFile(file, consequence, this.#warn);
    try {
      const installed = readRecord(file, { parse: decodeInstallation, onCorruptFile });
      installed?.receipts.forEach((receipt, key, receipts) => receipts.set(key, migratePartClaims(receipt)));
      return installed;
    } catch (cause) {
      if (getErrorCode(cause) !== "EACCES") throw cause;
      throw new FitoutError("EACCES", `cannot read the receipt file ${file}: it is owned by another user`, {
        cause,
        hint: `Restore its ownership with: sudo chown -R "$(id -u):$(id -g)" ${quoteShellArg(this.#layout.root)}`,
      });
    }
  }

  /** Returns a read-only view of the receipts with `deltas` applied. The view does not quarantine corrupt files. */
  static createPreview(layout: Layout, warn: Warn | undefined, deltas: readonly ReceiptDelta[]): ReceiptReader {
    const store = new ReceiptStore(layout, warn);
    store.#isReadOnly = true;
    const touched = store.#mergeDeltas(deltas);
    return {
      listIds: () => [...new Set([...store.listIds(), ...touched.keys()])],
      read: (id) => (touched.has(id) ? touched.get(id) : store.read(id)),
    };
  }

  /** Returns whether the manifest last installed as `id` had `digest`. A corrupt file is reported only by `read`. */
  wasChecked(id: string, digest: string): boolean {
    const prefix = getCheckedPrefix(digest);
    return ignoreMissingPath(() => readRange(this.#getFilePath(id), 0, prefix.length).toString()) === prefix;
  }

  applyDeltas(deltas: readonly ReceiptDelta[]): void {
    for (const [id, installed] of this.#mergeDeltas(deltas)) {
      if (installed) writeRecord(this.#getFilePath(id), encodeInstallation(installed), { compact: true });
      else fs.rmSync(this.#getFilePath(id), { force: true });
    }
    this.#deleteOriginalFiles(deltas.flatMap((delta) => delta.released));
  }

  /** Removes the temporary files of receipt writes in killed processes. The caller must hold the lock. */
  removeTemporaryFiles(): void {
    // Version 0.1 used the suffix `.new`.
    const unfinished = listDirectory(this.#layout.receipts).filter((name) =>
      [TEMPORARY_SUFFIX, ".new"].includes(path.extname(name)),
    );
    for (const name of unfinished) disk.unlink(path.join(this.#layout.receipts, name));
  }

  /** Returns the installations with `deltas` applied. Rereads the receipts, which a nested session may have changed. */
  #mergeDeltas(deltas: readonly ReceiptDelta[]): Map<string, Installed | undefined> {
    const touched = new Map<string, { header?: Header; receipts: Map<string, Receipt> }>();
    for (const { id, header, receipts, removed } of deltas.flatMap((delta) => delta.installations)) {
      const installed = touched.get(id) ?? this.read(id) ?? { receipts: new Map<string, Receipt>() };
      touched.set(id, Object.assign(installed, { header }));
      for (const key of removed) installed.receipts.delete(key);
      for (const receipt of receipts) installed.receipts.set(receipt.key, migratePartClaims(receipt));
    }
    const merged = [...touched].map(([id, { header, receipts }]) => {
      // A first run that finished no task has installed nothing.
      const isInstalled = header && (receipts.size > 0 || header.checked !== undefined);
      return [id, isInstalled ? { header, receipts } : undefined] as const;
    });
    return new Map(merged);
  }

  #deleteOriginalFiles(saved: readonly string[]): void {
    const directories = new Set<string>();
    for (const file of saved.map((name) => path.join(this.#layout.originals, name))) {
      const stats = lstat(file);
      if (stats && !stats.isDirectory()) disk.unlink(file);
      directories.add(stats?.isDirectory() ? file : path.dirname(file));
    }
    for (const directory of directories) removeEmptyDirectories(directory, this.#layout.originals);
  }

  #getFilePath(id: string): string {
    return path.join(this.#layout.receipts, `${encodeURIComponent(id)}.json`);
  }
}
